//! Vectors as plain numbers: one to a line, all in one line, or several columns.
//!
//! A table that could as well be a single column in another notation is refused.

use super::lines::{Lines, Parsed, number, quoted};
use super::table::{Table, Wanted, invalid};
use crate::scalar::{ComplexFloat, real};
use std::io::{self, BufRead};

const NOTATION: &str = "write numbers with a decimal point and no thousands separators";
const OTHERWISE: &str = "For several right-hand sides, use Matrix Market or .npy";

pub fn read(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    // A whole vector may stand in one line, at up to 64 bytes for each entry.
    let mut lines = Lines::new(input, (wanted.length().unwrap_or(1 << 24) as u64 * 64).max(1 << 20));
    let table = read_table(&mut lines, wanted).map_err(|cause| lines.locate(cause))?;
    if begins_with_indices(&table) {
        return Err(invalid(format!(
            "the first column counts the lines, so it may be an index: remove it. {OTHERWISE}"
        )));
    }
    table.accepted_as(wanted)
}

fn read_table(lines: &mut Lines<impl BufRead>, wanted: Wanted) -> Parsed<Table> {
    let mut table = Table::default();
    let mut may_be_one_column = true;
    while let Some(line) = lines.next()? {
        let line = line.split('#').next().unwrap_or_default().trim();
        let words = words_of(line);
        if words.iter().all(|word| word.is_empty()) {
            continue;
        }
        may_be_one_column &= may_be_one_number(line);
        let values: Vec<_> = words.into_iter().map(|word| value(word).map(real)).collect::<Parsed<_>>()?;
        table.push_row(&values)?;
        if let Some(length) = wanted.length().filter(|&length| table.rows > length) {
            return Err(format!("the vector has more than the {length} entries that it must have"));
        }
    }
    if table.rows == 0 {
        return Err("the file holds no numbers".into());
    }
    let is_fitting_row = table.rows == 1 && wanted.length() == Some(table.columns);
    if table.columns > 1 && may_be_one_column && !is_fitting_row {
        let doubt = "each line may be one number with a decimal comma or with its thousands marked";
        return Err(format!("{doubt}: {NOTATION}. {OTHERWISE}"));
    }
    Ok(table)
}

/// Divides a line at semicolons, or else at commas, or else at white space. Nothing within quotes divides it.
fn words_of(line: &str) -> Vec<&str> {
    let unquoted = || line.split('"').step_by(2);
    let separator = [';', ','].into_iter().find(|&mark| unquoted().any(|part| part.contains(mark)));
    let mut is_quoted = false;
    let divides = |letter: char| {
        is_quoted ^= letter == '"';
        !is_quoted && separator.map_or(letter.is_whitespace(), |separator| letter == separator)
    };
    let words = line.trim_end_matches([';', ',']).split(divides).map(|word| word.trim().trim_matches('"'));
    words.filter(|word| separator.is_some() || !word.is_empty()).collect()
}

fn value(word: &str) -> Parsed<f64> {
    number(Some(word)).map_err(|cause| {
        if may_be_one_number(word) {
            format!("{} has a decimal comma or its thousands marked: {NOTATION}", quoted(word))
        } else {
            format!("{cause}; expected plain numbers, or Matrix Market")
        }
    })
}

/// Whether some country would read `text` as one number, such as 1,5 or 1,200.5 or 1.200,5 or 1 200.5.
fn may_be_one_number(text: &str) -> bool {
    let are_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let unsigned = mantissa.trim_start_matches(['+', '-']);
    let fits = |decimal_mark: char| {
        let (whole, decimals) = unsigned.split_once(decimal_mark).unwrap_or((unsigned, "0"));
        let groups: Vec<_> = whole.split([',', '.', '\'', ' ', '\u{a0}', '\u{202f}']).collect();
        let are_thousands = groups[0].len() <= 3 && groups[1..].iter().all(|group| group.len() == 3);
        are_digits(decimals) && groups.iter().all(|group| are_digits(group)) && (groups.len() == 1 || are_thousands)
    };
    exponent.parse::<i32>().is_ok() && (fits('.') || fits(','))
}

/// Whether the first of several columns numbers the rows, from 0 or from 1.
fn begins_with_indices(table: &Table) -> bool {
    if table.rows < 2 || table.columns < 2 {
        return false;
    }
    let mut first: Vec<_> = table.triplets.iter().step_by(table.columns).map(|triplet| triplet.value.re()).collect();
    // A few small numbers are in another order by chance.
    if table.rows > 3 {
        first.sort_by(f64::total_cmp);
    }
    [0, 1].into_iter().any(|base| first.iter().zip(base..).all(|(&value, index)| value == f64::from(index)))
}

#[cfg(test)]
mod tests {
    use super::may_be_one_number;

    #[test]
    fn only_what_some_country_writes_may_be_one_number() {
        for one in ["1,5", "-1,5e-3", "1,200.5", "1.200,5", "1,200,300", "1 200.5", "12\u{a0}000,25", "1'200"] {
            assert!(may_be_one_number(one), "{one}");
        }
        for several in ["1.5,2.5", "1,2.5", "1, 5", "1 20", "1234,200.5", "1,-5", "1e3,2", "1,2,3", "1;5"] {
            assert!(!may_be_one_number(several), "{several}");
        }
    }
}

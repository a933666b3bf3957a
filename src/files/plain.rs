//! Vectors as plain numbers: one to a line, all in one line, or several columns.

use super::lines::{Lines, Parsed, number};
use super::{Table, Wanted, invalid};
use crate::petsc::Triplet;
use crate::scalar::real;
use std::io::{self, BufRead};

pub fn read(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    // A whole vector may stand in one line, at up to 64 bytes for each entry.
    let mut lines = Lines::new(input, (wanted.length().unwrap_or(1 << 24) as u64 * 64).max(1 << 20));
    let table = read_table(&mut lines, wanted).map_err(|cause| lines.locate(cause))?;
    wanted.accept(table.rows, table.columns, table.triplets.len()).map_err(invalid)?;
    Ok(table)
}

fn read_table(lines: &mut Lines<impl BufRead>, wanted: Wanted) -> Parsed<Table> {
    let (mut table, mut may_have_decimal_commas) = (Table::default(), true);
    while let Some(line) = lines.next(false)? {
        let line = line.split('#').next().unwrap_or_default().trim();
        let separator = if line.contains(';') { ';' } else { ',' };
        let words: Vec<_> = match line.contains(separator) {
            true => {
                line.trim_end_matches(separator).split(separator).map(|word| word.trim().trim_matches('"')).collect()
            }
            false => line.split_whitespace().map(|word| word.trim_matches('"')).collect(),
        };
        if words.is_empty() || words == [""] {
            continue;
        }
        if table.rows > 0 && words.len() != table.columns {
            return Err(format!("this line has {} numbers, but those before it have {}", words.len(), table.columns));
        }
        let could_be_one = |(_, decimals): (&str, &str)| decimals.starts_with(|first: char| first.is_ascii_digit());
        may_have_decimal_commas &=
            words.len() == 2 && !line.contains(['.', ';']) && line.split_once(',').is_some_and(could_be_one);
        for (column, word) in words.iter().enumerate() {
            let value =
                number(Some(word)).map_err(|cause| format!("{cause}; expected plain numbers, or Matrix Market"))?;
            table.push(Triplet::new(table.rows, column, real(value)), usize::MAX)?;
        }
        (table.rows, table.columns) = (table.rows + 1, words.len());
        if let Some(length) = wanted.length().filter(|&length| table.rows > length) {
            return Err(format!("the vector has more than the {length} entries that it must have"));
        }
    }
    match table.rows {
        0 => Err("the file holds no numbers".into()),
        rows if may_have_decimal_commas && (rows > 1 || wanted.length() != Some(2)) => {
            Err("the commas may be decimal ones or divide two columns: write numbers with a point".into())
        }
        _ => Ok(table),
    }
}

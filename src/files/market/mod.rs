//! The Matrix Market exchange format, as found in practice.

mod header;

use super::lines::{Lines, Parsed, number, quoted};
use super::table::{Layout, Table, Wanted};
use crate::petsc::Triplet;
use crate::scalar::{ComplexFloat, IS_COMPLEX, ONE, Scalar, ZERO, from_parts};
use header::{Field, Header, Symmetry};
use std::io::{self, BufRead, Write};

/// A longer line is no Matrix Market, and is not read into memory.
const LONGEST_LINE: u64 = 1 << 20;
/// Two triangles that were assembled apart and printed with six digits may differ by this share.
const ROUNDING: f64 = 1e-5;

pub fn read(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    let mut lines = Lines::new(input, LONGEST_LINE);
    read_table(&mut lines, wanted).map_err(|cause| lines.locate(cause))
}

fn read_table(lines: &mut Lines<impl BufRead>, wanted: Wanted) -> Parsed<Table> {
    let header = Header::read(lines)?;
    let Header { rows, columns, count, .. } = header;
    wanted.accept(rows, columns, count)?;

    // An array lists its columns in turn; a symmetric one only what is on or below the diagonal.
    let first_row = |column| match header.symmetry {
        Symmetry::General => 0,
        Symmetry::Skew => column + 1,
        _ => column,
    };
    let mut places = (0..columns).flat_map(|column| (first_row(column)..rows).map(move |row| (row, column)));
    let mut table = Table::new(rows, columns);
    for done in 0..count {
        let line = lines.next()?.ok_or_else(|| format!("the file ends after {done} of its {count} entries"))?;
        let mut words = line.split_whitespace();
        let (row, column) = if header.has_coordinates {
            let row = position(words.next(), rows, "row")?;
            (row, if header.is_vector { 0 } else { position(words.next(), columns, "column")? })
        } else {
            places.next().ok_or("the array has more entries than places")?
        };
        let value = match header.field {
            Field::Pattern => ONE,
            Field::Real => from_parts(number(words.next())?, 0.0),
            Field::Complex => from_parts(number(words.next())?, number(words.next())?),
        };
        if let Some(extra) = words.next().filter(|word| !word.starts_with('%')) {
            return Err(format!("unexpected {} after the entry", quoted(extra)));
        }
        if header.symmetry == Symmetry::Skew && row == column && value != ZERO {
            return Err("a skew-symmetric matrix has a zero diagonal".into());
        }
        if header.has_coordinates || value != ZERO || row == column {
            table.push(Triplet::new(row, column, value), count - done)?;
        }
    }
    if lines.next()?.is_some() {
        return Err(format!("there are more entries than the {count} that the size line announces"));
    }
    if header.symmetry != Symmetry::General && !is_whole(&table, header.symmetry)? {
        table.mirror(|value| header.symmetry.mirror(value))?;
    }
    Ok(Table { warnings: header.warnings, ..table })
}

/// Some writers, such as Eigen, put both triangles under a banner that promises one. Tells whether this one has.
fn is_whole(table: &Table, symmetry: Symmetry) -> Parsed<bool> {
    if table.triangles() != [true; 2] {
        return Ok(false);
    }
    let place = |triplet: &Triplet| (triplet.row().max(triplet.column()), triplet.row().min(triplet.column()));
    let mut sorted: Vec<_> = table.triplets.iter().filter(|triplet| triplet.row() != triplet.column()).collect();
    sorted.sort_by_key(|triplet| place(triplet));
    let (mut has_pairs, mut unmatched) = (false, None);
    for group in sorted.chunk_by(|a, b| place(a) == place(b)) {
        let [lower, upper] = [true, false].map(|is_lower| {
            let side = group.iter().filter(|triplet| (triplet.row() > triplet.column()) == is_lower);
            side.map(|triplet| triplet.value).sum::<Scalar>()
        });
        has_pairs |= lower != ZERO && upper != ZERO;
        if (symmetry.mirror(lower) - upper).abs() > ROUNDING * lower.abs() {
            unmatched = unmatched.or(Some(place(group[0])));
        }
    }
    match unmatched.filter(|_| has_pairs) {
        None => Ok(has_pairs),
        Some((row, column)) => Err(format!(
            "the banner promises one triangle, but there are both, and they differ at row {} and column {}: \
             if the file holds the whole matrix, write general in its banner",
            row + 1,
            column + 1
        )),
    }
}

fn position(word: Option<&str>, size: usize, what: &str) -> Parsed<usize> {
    let word = word.ok_or_else(|| format!("the entry lacks its {what}"))?;
    let index = word.parse::<usize>().ok().filter(|index| (1..=size).contains(index));
    index.map(|index| index - 1).ok_or_else(|| format!("the {what} must be from 1 to {size}, not {}", quoted(word)))
}

pub fn write(output: &mut impl Write, table: &Table, layout: Layout) -> io::Result<()> {
    let is_dense = layout == Layout::Dense;
    let field = if IS_COMPLEX { "complex" } else { "real" };
    if is_dense {
        writeln!(output, "%%MatrixMarket matrix array {field} general\n{} {}", table.rows, table.columns)?;
    } else {
        writeln!(output, "%%MatrixMarket matrix coordinate {field} general")?;
        writeln!(output, "{} {} {}", table.rows, table.columns, table.triplets.len())?;
    }
    for triplet in &table.triplets {
        let (row, column, value) = (triplet.row(), triplet.column(), triplet.value);
        if !is_dense {
            write!(output, "{} {} ", row + 1, column + 1)?;
        }
        if IS_COMPLEX {
            writeln!(output, "{:e} {:e}", value.re(), value.im())
        } else {
            writeln!(output, "{:e}", value.re())
        }?;
    }
    Ok(())
}

//! The Matrix Market exchange format, as found in practice.

use super::{COMPLEX_IN_REAL, Table, Wanted, invalid};
use crate::petsc::Triplet;
use crate::scalar::{ComplexFloat, IS_COMPLEX, ONE, Scalar, ZERO, from_parts};
use std::io::{self, BufRead, Read, Write};

/// A longer line is no Matrix Market, and is not read into memory.
const LONGEST_LINE: u64 = 1 << 20;

type Parsed<T> = Result<T, String>;

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Pattern,
    Real,
    Complex,
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

struct Banner {
    is_vector: bool,
    coordinate: bool,
    field: Field,
    symmetry: Symmetry,
}

struct Lines<R> {
    input: R,
    bytes: Vec<u8>,
    number: usize,
}

impl<R: BufRead> Lines<R> {
    /// The next line that is not blank, nor a comment unless those are `wanted`.
    fn next(&mut self, comments_wanted: bool) -> Parsed<Option<&str>> {
        let start = loop {
            self.bytes.clear();
            let length = self.read_line().map_err(|cause| format!("cannot read on: {cause}"))?;
            if length == 0 {
                return Ok(None);
            }
            self.number += 1;
            if length as u64 == LONGEST_LINE {
                return Err("the line is too long for a Matrix Market file".into());
            }
            let start = if self.bytes.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
            match self.bytes[start..].trim_ascii() {
                // 0x1a is the end-of-file mark of DOS.
                [] | [0x1a] => {}
                [b'%', ..] if !comments_wanted => {}
                _ => break start,
            }
        };
        std::str::from_utf8(&self.bytes[start..]).map(Some).map_err(|_| "the line is not text".into())
    }

    /// Reads up to and including LF, CRLF or a lone CR.
    fn read_line(&mut self) -> io::Result<usize> {
        let mut input = (&mut self.input).take(LONGEST_LINE);
        loop {
            let available = input.fill_buf()?;
            let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let taken = end.map_or(available.len(), |end| end + 1);
            self.bytes.extend_from_slice(&available[..taken]);
            input.consume(taken);
            if end.is_some() || taken == 0 {
                if self.bytes.ends_with(b"\r") && input.fill_buf()?.starts_with(b"\n") {
                    input.consume(1);
                }
                return Ok(self.bytes.len());
            }
        }
    }
}

pub fn read(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    let mut lines = Lines { input, bytes: Vec::new(), number: 0 };
    read_table(&mut lines, wanted).map_err(|cause| invalid(format!("line {}: {cause}", lines.number.max(1))))
}

fn read_table(lines: &mut Lines<impl BufRead>, wanted: Wanted) -> Parsed<Table> {
    let banner = Banner::parse(lines.next(true)?.ok_or("the file is empty")?)?;
    let (rows, columns, count) = banner.parse_size(lines.next(false)?.ok_or("the file ends before its size line")?)?;
    wanted.accept(rows, columns, count)?;

    // An array lists its columns in turn; a symmetric one only what is on or below the diagonal.
    let first_row = |column| match banner.symmetry {
        Symmetry::General => 0,
        Symmetry::Skew => column + 1,
        _ => column,
    };
    let mut places = (0..columns).flat_map(|column| (first_row(column)..rows).map(move |row| (row, column)));
    let mut table = Table::new(rows, columns);
    let copies = if banner.symmetry == Symmetry::General { 1 } else { 2 };
    for done in 0..count {
        let line = lines.next(false)?.ok_or_else(|| format!("the file ends after {done} of its {count} entries"))?;
        let mut words = line.split_whitespace();
        let (row, column) = if banner.coordinate {
            let row = position(words.next(), rows, "row")?;
            (row, if banner.is_vector { 0 } else { position(words.next(), columns, "column")? })
        } else {
            places.next().ok_or("the array has more entries than places")?
        };
        let value = match banner.field {
            Field::Pattern => ONE,
            Field::Real => from_parts(number(words.next())?, 0.0),
            Field::Complex => from_parts(number(words.next())?, number(words.next())?),
        };
        if let Some(extra) = words.next().filter(|word| !word.starts_with('%')) {
            return Err(format!("unexpected {} after the entry", quoted(extra)));
        }
        if banner.coordinate || value != ZERO || row == column {
            table.push(Triplet::new(row, column, value), copies * (count - done))?;
            if let Some(mirrored) = banner.mirror(row, column, value)? {
                table.push(mirrored, copies * (count - done))?;
            }
        }
    }
    match lines.next(false)? {
        Some(_) => Err(format!("there are more entries than the {count} that the size line announces")),
        None => Ok(table),
    }
}

impl Banner {
    fn parse(line: &str) -> Parsed<Self> {
        let line = line.to_lowercase();
        let mut words = line.trim_start().trim_start_matches('%').split_whitespace();
        if words.next() != Some("matrixmarket") {
            return Err("this is neither Matrix Market, which begins with %%MatrixMarket, nor PETSc binary".into());
        }
        let unknown = |what, word: Option<&str>| {
            format!("the banner has {} for its {what}", word.map_or("nothing".into(), quoted))
        };
        let is_vector = match words.next() {
            Some("matrix") => false,
            Some("vector") => true,
            other => return Err(unknown("object, which must be matrix or vector", other)),
        };
        let coordinate = match words.next() {
            Some("coordinate") => true,
            Some("array") => false,
            other => return Err(unknown("format, which must be coordinate or array", other)),
        };
        let field = match words.next() {
            Some("real" | "double" | "integer" | "unsigned-integer") => Field::Real,
            Some("complex") if IS_COMPLEX => Field::Complex,
            Some("complex") => return Err(COMPLEX_IN_REAL.into()),
            Some("pattern") if coordinate => Field::Pattern,
            other => {
                return Err(unknown(
                    "field, which must be real, integer, complex or, with coordinates, pattern",
                    other,
                ));
            }
        };
        let symmetry = match words.next() {
            Some("general") | None => Symmetry::General,
            Some("symmetric") => Symmetry::Symmetric,
            Some("skew-symmetric" | "skew") => Symmetry::Skew,
            Some("hermitian") => Symmetry::Hermitian,
            other => {
                return Err(unknown("symmetry, which must be general, symmetric, skew-symmetric or hermitian", other));
            }
        };
        Ok(Self { is_vector, coordinate, field, symmetry })
    }

    /// The rows, the columns, and the entries that follow.
    fn parse_size(&self, line: &str) -> Parsed<(usize, usize, usize)> {
        let size = |word: &str| word.parse::<usize>().map_err(|_| format!("{} is not a possible size", quoted(word)));
        let sizes =
            line.split_whitespace().take_while(|word| !word.starts_with('%')).map(size).collect::<Parsed<Vec<_>>>()?;
        let (rows, columns, count) = match sizes[..] {
            [rows, count] if self.is_vector && self.coordinate => (rows, 1, count),
            [rows] | [rows, 1] if self.is_vector && !self.coordinate => (rows, 1, rows),
            _ if self.is_vector => {
                let rest = if self.coordinate { "and entries" } else { "alone" };
                return Err(format!("the size line of a vector must hold its length {rest}"));
            }
            [rows, columns, count] if self.coordinate => (rows, columns, count),
            [rows, columns] if !self.coordinate => match self.symmetry {
                Symmetry::General => (rows, columns, rows.saturating_mul(columns)),
                Symmetry::Skew => (rows, columns, rows.saturating_mul(rows.saturating_sub(1)) / 2),
                _ => (rows, columns, rows.saturating_mul(rows.saturating_add(1)) / 2),
            },
            _ => {
                return Err(format!(
                    "the size line must hold rows, columns{}",
                    if self.coordinate { " and entries" } else { " and no more" }
                ));
            }
        };
        if self.symmetry != Symmetry::General && rows != columns {
            return Err(format!("the matrix has a symmetry but is not square: it is {rows} by {columns}"));
        }
        if count > super::MOST_ENTRIES {
            return Err(format!("{count} entries are implausibly many"));
        }
        Ok((rows, columns, count))
    }

    /// The entry that the symmetry implies.
    fn mirror(&self, row: usize, column: usize, value: Scalar) -> Parsed<Option<Triplet>> {
        let value = match self.symmetry {
            Symmetry::Skew if row == column && value != ZERO => {
                return Err("a skew-symmetric matrix has a zero diagonal".into());
            }
            _ if row == column => return Ok(None),
            Symmetry::General => return Ok(None),
            Symmetry::Symmetric => value,
            Symmetry::Skew => -value,
            Symmetry::Hermitian => value.conj(),
        };
        Ok(Some(Triplet::new(column, row, value)))
    }
}

fn quoted(word: &str) -> String {
    format!("{:?}", word.chars().take(40).collect::<String>())
}

fn position(word: Option<&str>, size: usize, what: &str) -> Parsed<usize> {
    let word = word.ok_or_else(|| format!("the entry lacks its {what}"))?;
    let index = word.parse::<usize>().ok().filter(|index| (1..=size).contains(index));
    index.map(|index| index - 1).ok_or_else(|| format!("the {what} must be from 1 to {size}, not {}", quoted(word)))
}

fn number(word: Option<&str>) -> Parsed<f64> {
    let word = word.ok_or("the entry lacks a value")?;
    let value = word.parse().ok().or_else(|| fortran_number(word)).filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| format!("{} is not a finite number", quoted(word)))
}

/// Fortran marks an exponent with D, and drops the letter from one of three digits: 1.5D+03, 1.5-100.
fn fortran_number(word: &str) -> Option<f64> {
    let (mantissa, exponent) = word.split_once(['d', 'D']).or_else(|| {
        let (mantissa, exponent) = word.split_at_checked(word.len().checked_sub(4)?)?;
        (exponent.starts_with(['+', '-']) && mantissa.contains('.')).then_some((mantissa, exponent))
    })?;
    format!("{mantissa}e{exponent}").parse().ok()
}

pub fn write(output: &mut impl Write, table: &Table, is_vector: bool) -> io::Result<()> {
    let field = if IS_COMPLEX { "complex" } else { "real" };
    if is_vector {
        writeln!(output, "%%MatrixMarket matrix array {field} general\n{} 1", table.rows)?;
    } else {
        writeln!(output, "%%MatrixMarket matrix coordinate {field} general")?;
        writeln!(output, "{} {} {}", table.rows, table.columns, table.triplets.len())?;
    }
    for triplet in &table.triplets {
        let (row, column, value) = (triplet.row(), triplet.column(), triplet.value);
        if !is_vector {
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

//! The Matrix Market exchange format, as found in practice.

use super::lines::{Lines, Parsed, number, quoted};
use super::{COMPLEX_IN_REAL, Table, Wanted};
use crate::petsc::Triplet;
use crate::scalar::{ComplexFloat, IS_COMPLEX, ONE, Scalar, ZERO, from_parts};
use std::io::{self, BufRead, Write};

/// A longer line is no Matrix Market, and is not read into memory.
const LONGEST_LINE: u64 = 1 << 20;
/// Two triangles that were assembled apart and printed with six digits may differ by this share.
const ROUNDING: f64 = 1e-5;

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

pub fn read(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    let mut lines = Lines::new(input, LONGEST_LINE);
    read_table(&mut lines, wanted).map_err(|cause| lines.locate(cause))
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
        if banner.symmetry == Symmetry::Skew && row == column && value != ZERO {
            return Err("a skew-symmetric matrix has a zero diagonal".into());
        }
        if banner.coordinate || value != ZERO || row == column {
            table.push(Triplet::new(row, column, value), count - done)?;
        }
    }
    if lines.next(false)?.is_some() {
        return Err(format!("there are more entries than the {count} that the size line announces"));
    }
    if banner.symmetry != Symmetry::General && !is_whole(&table, banner.symmetry)? {
        table.mirror(|value| banner.symmetry.mirror(value))?;
    }
    Ok(table)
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

impl Symmetry {
    fn mirror(self, value: Scalar) -> Scalar {
        match self {
            Self::General | Self::Symmetric => value,
            Self::Skew => -value,
            Self::Hermitian => value.conj(),
        }
    }
}

impl Banner {
    fn parse(line: &str) -> Parsed<Self> {
        let line = line.to_lowercase();
        let mut words = line.trim_start().trim_start_matches('%').split_whitespace();
        if words.next() != Some("matrixmarket") {
            return Err(
                "this is neither Matrix Market, which begins with %%MatrixMarket, nor PETSc binary, .npz or .tar.gz"
                    .into(),
            );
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
}

fn position(word: Option<&str>, size: usize, what: &str) -> Parsed<usize> {
    let word = word.ok_or_else(|| format!("the entry lacks its {what}"))?;
    let index = word.parse::<usize>().ok().filter(|index| (1..=size).contains(index));
    index.map(|index| index - 1).ok_or_else(|| format!("the {what} must be from 1 to {size}, not {}", quoted(word)))
}

pub fn write(output: &mut impl Write, table: &Table, is_dense: bool) -> io::Result<()> {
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

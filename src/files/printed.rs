//! What PETSc prints for a Vec or a Mat, in its default form and in that for MATLAB. A file may hold several in a row.

use super::lines::{Lines, Parsed, number, quoted};
use super::table::{COMPLEX_IN_REAL, Companion, Table, Wanted};
use crate::petsc::Triplet;
use crate::scalar::{IS_COMPLEX, Scalar, ZERO, from_parts};
use std::io::{self, BufRead};

/// That of a row of a dense matrix with a million columns.
const LONGEST_LINE: u64 = 1 << 26;

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Vec,
    Mat,
}

/// Where the lines of an object in MATLAB's form have got to.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Heading,
    /// Within the brackets, which hold rows of values, or a row, a column and a value in each line.
    Rows,
    Triplets,
    Closed,
}

struct Object {
    class: Class,
    /// Nothing in the default form.
    stage: Option<Stage>,
    /// Of an SBAIJ matrix, the default form has one triangle.
    is_upper_triangle: bool,
    table: Table,
}

pub fn read(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    let mut lines = Lines::new(input, LONGEST_LINE);
    let table = read_first(&mut lines, wanted).map_err(|cause| lines.locate(cause))?;
    table.accepted_as(wanted)
}

/// The first object of the wanted class.
fn read_first(lines: &mut Lines<impl BufRead>, wanted: Wanted) -> Parsed<Table> {
    let class = if wanted.is_vector() { Class::Vec } else { Class::Mat };
    let mut chosen = None::<Object>;
    let mut is_in_chosen = false;
    let mut has_other_vector = false;
    while let Some(line) = lines.next_with_comments()? {
        let line = line.trim();
        let Some(found) = class_of(line) else {
            if is_in_chosen && let Some(object) = &mut chosen {
                object.take(line)?;
            }
            continue;
        };
        // A vector of a DM repeats its heading.
        let has_begun = chosen.as_ref().is_some_and(|object| object.table.rows > 0);
        is_in_chosen = found == class && !has_begun;
        if is_in_chosen {
            let stage = line.starts_with('%').then_some(Stage::Heading);
            chosen = Some(Object { class, stage, is_upper_triangle: false, table: Table::default() });
        } else {
            has_other_vector |= found == Class::Vec;
        }
    }
    let object = chosen.ok_or(if class == Class::Vec { "the file holds no Vec" } else { "the file holds no Mat" })?;
    Ok(Table { companion: has_other_vector.then_some(Companion::Vector), ..object.finish()? })
}

fn class_of(line: &str) -> Option<Class> {
    let heading = line.trim_start_matches(['%', ' ']);
    if heading.starts_with("Vec Object:") {
        Some(Class::Vec)
    } else if heading.starts_with("Mat Object:") {
        Some(Class::Mat)
    } else {
        None
    }
}

impl Object {
    fn take(&mut self, line: &str) -> Parsed<()> {
        match self.stage {
            None => self.take_default(line),
            Some(Stage::Heading) => self.take_heading(line),
            Some(Stage::Rows | Stage::Triplets) if line.starts_with(']') => {
                self.stage = Some(Stage::Closed);
                Ok(())
            }
            Some(Stage::Rows) => self.push_dense_row(line),
            Some(Stage::Triplets) => self.push_triplet(line),
            Some(Stage::Closed) => Ok(()),
        }
    }

    fn take_default(&mut self, line: &str) -> Parsed<()> {
        if let Some(kind) = line.strip_prefix("type:") {
            self.is_upper_triangle = kind.ends_with("sbaij");
        } else if let Some(row) = line.strip_prefix("row ") {
            self.push_sparse_row(row)?;
        } else if !line.starts_with("Process [") {
            // The form `ascii_index` has each value after its index.
            self.push_dense_row(
                line.split_once(':').filter(|(index, _)| is_index(index)).map_or(line, |parts| parts.1),
            )?;
        }
        Ok(())
    }

    fn take_heading(&mut self, line: &str) -> Parsed<()> {
        if let Some(size) = line.strip_prefix("% Size =") {
            let mut sides = size.split_whitespace();
            self.table.columns = index(sides.next_back())?;
            self.table.rows = index(sides.next())?;
        } else if line == "zzz = [" {
            self.stage = Some(Stage::Triplets);
        } else if line.ends_with("= [") {
            self.table = Table::default();
            self.stage = Some(Stage::Rows);
        }
        Ok(())
    }

    fn push_dense_row(&mut self, line: &str) -> Parsed<()> {
        self.table.push_row(&scalars(line)?)
    }

    /// `3: (2, -1.) (3, 2.)`
    fn push_sparse_row(&mut self, line: &str) -> Parsed<()> {
        let (number, entries) = line.split_once(':').ok_or("the row lacks its colon")?;
        let row = index(Some(number))?;
        if row != self.table.rows {
            return Err(format!("row {row} stands where row {} must", self.table.rows));
        }
        for entry in entries.split('(').skip(1) {
            let inside = entry.trim_end().strip_suffix(')').ok_or("the row ends within an entry")?;
            let (column, value) = inside.split_once(',').ok_or("an entry lacks its comma")?;
            let column = index(Some(column))?;
            let [value] = scalars(value)?[..] else { return Err("an entry must have one value".into()) };
            self.table.columns = self.table.columns.max(column.saturating_add(1));
            if column >= row || !self.is_upper_triangle {
                self.table.push(Triplet::new(row, column, value), usize::MAX)?;
            }
        }
        self.table.rows += 1;
        // The form does not tell the columns of a matrix whose last ones are empty.
        self.table.columns = self.table.columns.max(self.table.rows);
        Ok(())
    }

    /// A row and a column, counted from 1, and the parts of a value.
    fn push_triplet(&mut self, line: &str) -> Parsed<()> {
        let mut words = line.split_whitespace();
        let (row, column) = (index(words.next())?, index(words.next())?);
        if !(1..=self.table.rows).contains(&row) || !(1..=self.table.columns).contains(&column) {
            return Err(format!("the entry at row {row} and column {column} is outside the matrix"));
        }
        let real_part = number(words.next())?;
        let imaginary_part = words.next().map_or(Ok(0.0), |word| number(Some(word)))?;
        self.table.push(Triplet::new(row - 1, column - 1, scalar(real_part, imaginary_part)?), usize::MAX)
    }

    fn finish(mut self) -> Parsed<Table> {
        if self.stage.is_some_and(|stage| stage != Stage::Closed) {
            return Err("the file ends before the closing bracket".into());
        }
        if self.table.rows == 0 {
            return Err("PETSc has printed no entries".into());
        }
        if self.class == Class::Vec && self.table.columns > 1 {
            return Err("a line of the Vec has several values".into());
        }
        if self.is_upper_triangle {
            self.table.mirror(|value| value)?;
        }
        if self.stage.is_none() {
            self.table.warnings.push("PETSc prints few digits in this form; its binary format keeps all".into());
        }
        Ok(self.table)
    }
}

fn is_index(word: &str) -> bool {
    word.trim().parse::<usize>().is_ok()
}

fn index(word: Option<&str>) -> Parsed<usize> {
    let word = word.ok_or("an index is missing")?.trim();
    word.parse().map_err(|_| format!("{} is not an index", quoted(word)))
}

fn scalar(real_part: f64, imaginary_part: f64) -> Parsed<Scalar> {
    if imaginary_part != 0.0 && !IS_COMPLEX {
        return Err(COMPLEX_IN_REAL.into());
    }
    Ok(from_parts(real_part, imaginary_part))
}

/// The values in `text`. A complex one is `1. - 2. i` or `1.0e+00 - 2.0e+00i`.
fn scalars(text: &str) -> Parsed<Vec<Scalar>> {
    let mut values = Vec::new();
    let mut words = text.split_whitespace().filter(|&word| word != "i");
    while let Some(word) = words.next() {
        let sign = match word {
            "+" => 1.0,
            "-" => -1.0,
            _ => {
                values.push(scalar(number(Some(word))?, 0.0)?);
                continue;
            }
        };
        let imaginary_part = sign * number(words.next().map(|word| word.trim_end_matches('i')))?;
        let real_part = values.pop().unwrap_or(ZERO);
        values.push(real_part + scalar(0.0, imaginary_part)?);
    }
    Ok(values)
}

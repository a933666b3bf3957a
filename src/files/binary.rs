//! PETSc's binary format: big-endian objects, one after the other.
//!
//! A vector is its class number, its length and its values. A matrix is its class number, its rows, columns
//! and entries, then the length of each row, all columns, and all values; a dense one has −1 entries, and only
//! values. The file does not say how wide its integers or its values are, so both are inferred.

use super::table::{COMPLEX_IN_REAL, Companion, Layout, Table, Wanted, invalid};
use crate::petsc::Triplet;
use crate::scalar::{ComplexFloat, IS_COMPLEX, Scalar, from_parts};
use petsc_sys::PetscInt;
use std::borrow::Cow;
use std::io::{self, Read, Write};

const MATRIX: i64 = 1_211_216;
const VECTOR: i64 = 1_211_214;
/// All of PETSc's class numbers for files.
const CLASSES: std::ops::Range<i64> = 1_211_200..1_211_300;
const DENSE: i64 = -1;
/// The bytes of a value. A complex one of single precision cannot be told from a real one of double.
const SINGLE: usize = 4;
const DOUBLE: usize = 8;
const COMPLEX: usize = 16;

#[derive(Clone, Copy)]
struct Cursor<'a> {
    rest: &'a [u8],
    integer_bytes: usize,
}

impl<'a> Cursor<'a> {
    fn take(&mut self, count: usize, width: usize, what: &str) -> io::Result<&'a [u8]> {
        let bytes = count.checked_mul(width).and_then(|length| self.rest.split_off(..length));
        bytes.ok_or_else(|| invalid(format!("the file ends within its {what}")))
    }

    fn integers(&mut self, count: usize, what: &str) -> io::Result<impl Iterator<Item = i64> + Clone + use<'a>> {
        let signed =
            |bytes: &[u8]| bytes[1..].iter().fold(i64::from(bytes[0] as i8), |high, &low| high << 8 | i64::from(low));
        Ok(self.take(count, self.integer_bytes, what)?.chunks(self.integer_bytes).map(signed))
    }

    fn integer(&mut self) -> io::Result<i64> {
        Ok(self.integers(1, "header")?.sum())
    }

    /// The bytes of each of `count` values: those after which another object begins, or else the file ends.
    fn value_width(self, count: usize) -> usize {
        let after = |width| {
            let mut cursor = self;
            cursor.take(count, width, "").ok().map(|_| cursor)
        };
        let begins_object = |mut cursor: Self| cursor.integer().is_ok_and(|class| CLASSES.contains(&class));
        let find = |fits: &dyn Fn(Self) -> bool| {
            [SINGLE, DOUBLE, COMPLEX].into_iter().find(|&width| after(width).is_some_and(fits))
        };
        let own = size_of::<Scalar>();
        find(&begins_object).or_else(|| find(&|cursor| cursor.rest.is_empty())).filter(|_| count > 0).unwrap_or(own)
    }

    /// Reads a value for each of `places` into `table`.
    fn values(
        &mut self,
        mut table: Table,
        count: usize,
        places: impl Iterator<Item = io::Result<(usize, usize)>>,
    ) -> io::Result<Table> {
        let width = self.value_width(count);
        if width == COMPLEX && !IS_COMPLEX {
            return Err(invalid(COMPLEX_IN_REAL));
        }
        let double = |bytes: &[u8]| bytes.first_chunk().map_or(0.0, |bytes| f64::from_be_bytes(*bytes));
        for (done, (place, bytes)) in places.zip(self.take(count, width, "values")?.chunks(width)).enumerate() {
            let (row, column) = place?;
            let value = match bytes.try_into() {
                Ok(single) => from_parts(f32::from_be_bytes(single).into(), 0.0),
                Err(_) => from_parts(double(bytes), double(&bytes[DOUBLE..])),
            };
            if !value.is_finite() {
                return Err(invalid(format!("the entry at ({row}, {column}), counted from 0, is not finite")));
            }
            table.push(Triplet::new(row, column, value), count - done).map_err(invalid)?;
        }
        Ok(table)
    }

    /// Whether one follows, beyond any matrices. What cannot be read there is no fault of the object before it.
    fn reaches_vector(&mut self) -> bool {
        loop {
            match self.integer() {
                Ok(MATRIX) if self.object(MATRIX, Wanted::Matrix).is_ok() => {}
                class => return class.is_ok_and(|class| class == VECTOR),
            }
        }
    }

    fn object(&mut self, class: i64, wanted: Wanted) -> io::Result<Table> {
        let rows = size(self.integer()?)?;
        let (columns, stated) = if class == MATRIX { (size(self.integer()?)?, self.integer()?) } else { (1, DENSE) };
        let count = if stated == DENSE { rows.saturating_mul(columns) } else { size(stated)? };
        wanted.accept(rows, columns, count).map_err(invalid)?;
        if stated == DENSE {
            return self.values(Table::new(rows, columns), count, (0..count).map(|k| Ok((k / columns, k % columns))));
        }
        let lengths = self.integers(rows, "row lengths")?;
        if lengths.clone().try_fold(0_usize, |sum, length| size(length).map(|length| sum.saturating_add(length)))?
            != count
        {
            return Err(invalid(format!("the row lengths do not add up to the {count} entries of the header")));
        }
        let inside = |column: i64| {
            let outside = || invalid(format!("column {column} is outside a matrix of {columns} columns"));
            usize::try_from(column).ok().filter(|&column| column < columns).ok_or_else(outside)
        };
        let indices = self.integers(count, "column indices")?.map(inside);
        let row_of_each = lengths.enumerate().flat_map(|(row, length)| std::iter::repeat_n(row, length as usize));
        self.values(Table::new(rows, columns), count, row_of_each.zip(indices).map(|(row, column)| Ok((row, column?))))
    }
}

fn size(stated: i64) -> io::Result<usize> {
    stated.try_into().map_err(|_| invalid(format!("{stated} is not a possible size")))
}

/// Reads the first object of the wanted class. Applications often save a matrix and a vector in one file.
pub fn read(mut input: impl Read, wanted: Wanted) -> io::Result<Table> {
    let mut bytes = Vec::new();
    input.by_ref().take(8).read_to_end(&mut bytes)?;
    let integer_bytes = if bytes.starts_with(&[0; 4]) { 8 } else { 4 };
    if !(Cursor { rest: &bytes, integer_bytes }).integer().is_ok_and(|class| CLASSES.contains(&class)) {
        return Err(invalid("this is neither PETSc binary nor Matrix Market"));
    }
    input.read_to_end(&mut bytes)?;
    let mut cursor = Cursor { rest: &bytes, integer_bytes };
    let (class, name) = if wanted.is_vector() { (VECTOR, "vector") } else { (MATRIX, "matrix") };
    let (mut start, mut has_passed_vector) = (cursor, false);
    let table = loop {
        match cursor.integer() {
            Ok(found) if found == class => break cursor.object(class, wanted)?,
            Ok(found @ (MATRIX | VECTOR)) => {
                has_passed_vector |= found == VECTOR;
                cursor.object(found, Wanted::Matrix)?;
            }
            _ if matches!(wanted, Wanted::ColumnsOf(_)) && start.integer()? == MATRIX => {
                return start
                    .object(MATRIX, wanted)
                    .map_err(|cause| invalid(format!("the file holds no vector; {cause}")));
            }
            _ => return Err(invalid(format!("the file holds no {name}"))),
        }
    };
    let has_vector = has_passed_vector || cursor.reaches_vector();
    Ok(Table { companion: has_vector.then_some(Companion::Vector), ..table })
}

pub fn write(output: &mut impl Write, table: &Table, layout: Layout) -> io::Result<()> {
    let is_dense = layout == Layout::Dense;
    // Several columns come one after the other, and are written by rows, as any matrix is.
    let mut triplets = Cow::from(&table.triplets);
    if is_dense && table.columns > 1 {
        triplets.to_mut().sort_by_key(|triplet| triplet.row());
    }
    let mut integer = |value: usize| {
        let too_large = |_| invalid(format!("{value} is too large for this PETSc's indices"));
        output.write_all(&PetscInt::try_from(value).map_err(too_large)?.to_be_bytes())
    };
    if is_dense && table.columns == 1 {
        [VECTOR as usize, table.rows].into_iter().try_for_each(integer)?;
    } else {
        let mut lengths = vec![0; table.rows];
        table.triplets.iter().for_each(|triplet| lengths[triplet.row()] += 1);
        let header = [MATRIX as usize, table.rows, table.columns, table.triplets.len()];
        header
            .into_iter()
            .chain(lengths)
            .chain(triplets.iter().map(|triplet| triplet.column()))
            .try_for_each(&mut integer)?;
    }
    let parts = triplets
        .iter()
        .flat_map(|triplet| [triplet.value.re(), triplet.value.im()].into_iter().take(1 + usize::from(IS_COMPLEX)));
    parts.into_iter().try_for_each(|part| output.write_all(&part.to_be_bytes()))
}

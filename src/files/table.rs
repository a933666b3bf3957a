//! What a reader is asked for, and what it gives.

use crate::Scalar;
use crate::petsc::Triplet;
use crate::scalar::ZERO;
use std::io;
use std::path::PathBuf;

/// Up to this many rows or columns may be claimed by a file of any length.
const ALWAYS_PLAUSIBLE: usize = 1 << 20;

/// What the command needs for a right-hand side beside its entries: two Vecs, and its report.
const BYTES_OF_A_COLUMN: usize = 16 << 10;

pub const COMPLEX_IN_REAL: &str = "the data are complex, but this PETSc has real scalars";

pub fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

/// How a table is to be written.
#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Sparse,
    /// It has all its entries, column by column.
    Dense,
}

/// The content of a file. A vector is one column.
#[derive(Debug, Default, PartialEq)]
pub struct Table {
    pub rows: usize,
    pub columns: usize,
    pub triplets: Vec<Triplet>,
    pub companion: Option<Companion>,
    /// What its reader has mended, or finds worth knowing.
    pub warnings: Vec<String>,
}

/// What else a file holds.
#[derive(Debug, PartialEq)]
pub enum Companion {
    /// By its name in an archive.
    RightHandSide(PathBuf),
    Vector,
}

impl Table {
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns, ..Self::default() }
    }

    /// `still_announced` is how many entries at most may follow, this one included.
    pub fn push(&mut self, triplet: Triplet, still_announced: usize) -> Result<(), String> {
        let held = self.triplets.len();
        if held == self.triplets.capacity() {
            // A header may lie, so the room only grows with what has been read. Assembly takes as much again.
            let more = (held / 2).max(1 << 12).min(still_announced).max(1);
            let fits = crate::memory::available().is_none_or(|free| (held + 2 * more) * size_of::<Triplet>() <= free);
            if !fits || self.triplets.try_reserve_exact(more).is_err() {
                return Err(format!("there is not enough memory for more than {held} entries"));
            }
        }
        self.triplets.push(triplet);
        Ok(())
    }

    /// Adds a whole row, which must be as long as the others.
    pub fn push_row(&mut self, values: &[Scalar]) -> Result<(), String> {
        if self.rows > 0 && values.len() != self.columns {
            return Err(format!("this line has {} numbers, but those before it have {}", values.len(), self.columns));
        }
        for (column, &value) in values.iter().enumerate() {
            self.push(Triplet::new(self.rows, column, value), usize::MAX)?;
        }
        self.rows += 1;
        self.columns = values.len();
        Ok(())
    }

    /// For a format that tells its size only by its entries.
    pub fn accepted_as(self, wanted: Wanted) -> io::Result<Self> {
        wanted.accept(self.rows, self.columns, self.triplets.len()).map_err(invalid)?;
        Ok(self)
    }

    /// Whether it has anything but zeros below its diagonal, and above.
    pub fn triangles(&self) -> [bool; 2] {
        let has =
            |side| self.triplets.iter().any(|entry| entry.row().cmp(&entry.column()) == side && entry.value != ZERO);
        [std::cmp::Ordering::Greater, std::cmp::Ordering::Less].map(has)
    }

    /// Adds the `image` of each entry on the other side of the diagonal.
    pub fn mirror(&mut self, image: impl Fn(Scalar) -> Scalar) -> Result<(), String> {
        let count = self.triplets.len();
        (0..count).try_for_each(|k| match self.triplets[k] {
            entry if entry.row() == entry.column() => Ok(()),
            entry => self.push(Triplet::new(entry.column(), entry.row(), image(entry.value)), count - k),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Matrix,
    SquareMatrix,
    Vector,
    VectorOf(usize),
    /// One or more vectors of this length.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    ColumnsOf(usize),
}

impl Wanted {
    pub fn is_vector(self) -> bool {
        !matches!(self, Self::Matrix | Self::SquareMatrix)
    }

    pub fn length(self) -> Option<usize> {
        if let Self::VectorOf(length) | Self::ColumnsOf(length) = self { Some(length) } else { None }
    }

    /// Whether a table of this shape is a vector that was saved as a row.
    pub fn takes_as_column(self, rows: usize, columns: usize) -> bool {
        self.is_vector() && rows == 1 && columns > 1 && self != Self::ColumnsOf(1)
    }

    /// Judges a header, before any memory is taken on its word.
    pub fn accept(self, rows: usize, columns: usize, entries: usize) -> Result<(), String> {
        let (rows, columns) = if self.takes_as_column(rows, columns) { (columns, 1) } else { (rows, columns) };
        let (side, places) = (rows.max(columns), rows.saturating_mul(columns));
        // A sparse square one is most likely the matrix itself, and an empty column no right-hand side.
        let are_columns = matches!(self, Self::ColumnsOf(_))
            && (1..=entries).contains(&columns)
            && (rows != columns || entries >= places);
        match self {
            _ if side > petsc_sys::PetscInt::MAX as usize => Err(format!(
                "a size of {rows} by {columns} is too large for this PETSc's {}-bit indices",
                petsc_sys::PetscInt::BITS
            )),
            Self::SquareMatrix if rows != columns => Err(format!("the matrix is not square, but {rows} by {columns}")),
            _ if self.is_vector() && columns != 1 && !are_columns => {
                Err(format!("expected a vector, but found a {rows} by {columns} matrix"))
            }
            Self::VectorOf(length) | Self::ColumnsOf(length) if rows != length => {
                Err(format!("the vector has {rows} entries, but must have {length}"))
            }
            Self::ColumnsOf(_) if !has_room_for_columns(rows, columns) => {
                Err(format!("there is not enough memory for {columns} columns of {rows} entries"))
            }
            Self::VectorOf(_) | Self::ColumnsOf(_) => Ok(()),
            _ if side > entries.saturating_mul(4).max(ALWAYS_PLAUSIBLE) => {
                Err(format!("a size of {rows} by {columns} is implausible for {entries} entries"))
            }
            _ => Ok(()),
        }
    }
}

/// Each has its solution too.
fn has_room_for_columns(rows: usize, columns: usize) -> bool {
    let bytes = rows.saturating_mul(2 * size_of::<Scalar>()).saturating_add(BYTES_OF_A_COLUMN);
    crate::memory::available().is_none_or(|free| bytes.saturating_mul(columns) <= free)
}

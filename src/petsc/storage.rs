//! The arrays in which PETSc keeps a rank's rows, and whether they may be written.

use super::call::{call, fetch};
use super::comm::zeroed;
use super::error::require;
use super::{Matrix, Result};
use crate::bridge;
use crate::scalar::Scalar;
use petsc_sys::{self as sys, PetscInt};
use std::cell::RefCell;
use std::ops::Range;
use std::{ptr, slice};

thread_local! {
    /// The matrices of the solvers that are running, whose closures could reach them.
    static IN_USE: RefCell<Vec<sys::Mat>> = const { RefCell::new(Vec::new()) };
}

/// Keeps matrices from being changed while it lasts.
pub struct InUse(usize);

impl InUse {
    pub fn new<'a, 'p: 'a>(matrices: impl Iterator<Item = &'a Matrix<'p>>) -> Self {
        IN_USE.with_borrow_mut(|in_use| {
            let before = in_use.len();
            in_use.extend(matrices.map(Matrix::as_raw));
            Self(before)
        })
    }
}

impl Drop for InUse {
    fn drop(&mut self) {
        IN_USE.with_borrow_mut(|in_use| in_use.truncate(self.0));
    }
}

/// Compressed rows with rising columns.
#[derive(Default)]
struct Block<'m> {
    matrix: sys::Mat,
    offsets: &'m [PetscInt],
    columns: &'m [PetscInt],
}

impl Block<'_> {
    /// # Safety
    /// It must be an assembled `seqaij` Mat with that many rows, whose pattern outlasts the result.
    unsafe fn new(matrix: sys::Mat, rows: usize) -> Result<Self> {
        let (mut offsets, mut columns) = (ptr::null(), ptr::null());
        // SAFETY: there is an offset for each row and for the end, and a column for each entry.
        unsafe {
            call(|| bridge::pfx_pattern(matrix, &mut offsets, &mut columns))?;
            let offsets = list(offsets, if rows == 0 { 0 } else { rows + 1 });
            Ok(Self { matrix, offsets, columns: list(columns, offsets.last().map_or(0, |&end| end as usize)) })
        }
    }

    #[inline]
    fn place(&self, row: usize, column: usize) -> Option<usize> {
        let (start, column) = (self.offsets[row] as usize, column as PetscInt);
        let columns = &self.columns[start..self.offsets[row + 1] as usize];
        let found = match columns.len() {
            ..32 => columns.iter().position(|&stored| stored == column),
            _ => columns.binary_search(&column).ok(),
        };
        found.map(|within| start + within)
    }
}

/// # Safety
/// Unless `len` is 0, `start` must point to so many items that outlast the result.
unsafe fn list<'a, T>(start: *const T, len: usize) -> &'a [T] {
    // SAFETY: the caller vouches for it.
    if len == 0 { &[] } else { unsafe { slice::from_raw_parts(start, len) } }
}

/// This rank's part of a matrix that may be written. Its values are those of `own`, and then those of `others`.
pub struct Storage<'m> {
    matrix: &'m Matrix<'m>,
    /// The block of the columns that this rank owns.
    own: Block<'m>,
    others: Block<'m>,
    /// The rising numbers of the columns of `others`.
    other_columns: &'m [PetscInt],
    rows: Range<usize>,
    columns: Range<usize>,
}

impl<'m> Storage<'m> {
    pub fn of(matrix: &'m Matrix<'m>) -> Result<Self> {
        let (raw, kind, rows) = (matrix.as_raw(), matrix.object.type_name(), matrix.owned_rows());
        require!(
            !IN_USE.with_borrow(|in_use| in_use.contains(&raw)),
            "a matrix cannot change while a solver runs with it"
        );
        require!(
            kind == "seqaij" || kind == "mpiaij",
            "only sparse (aij) matrices can be changed, and this one is {kind}"
        );
        let (mut own, mut others, mut numbers) = (raw, ptr::null_mut(), ptr::null());
        // SAFETY: the Mat has the type for these calls. No safe code changes its pattern: a solver that would gets a copy.
        let (own, others, other_columns) = unsafe {
            if kind == "mpiaij" {
                call(|| sys::MatMPIAIJGetSeqAIJ(raw, &mut own, &mut others, &mut numbers))?;
                let count = fetch(|count| sys::MatGetSize(others, ptr::null_mut(), count))? as usize;
                (Block::new(own, rows.len())?, Block::new(others, rows.len())?, list(numbers, count))
            } else {
                (Block::new(own, rows.len())?, Block::default(), &[][..])
            }
        };
        Ok(Self { matrix, own, others, other_columns, rows, columns: matrix.column_layout().owned() })
    }

    pub fn len(&self) -> usize {
        self.own.columns.len() + self.others.columns.len()
    }

    /// Where the values have the entry, of a row that this rank owns.
    #[inline]
    pub fn place(&self, row: usize, column: usize) -> Option<usize> {
        let row = row - self.rows.start;
        if self.columns.contains(&column) {
            return self.own.place(row, column - self.columns.start);
        }
        let column = self.other_columns.binary_search(&column.try_into().ok()?).ok()?;
        self.others.place(row, column).map(|place| self.own.columns.len() + place)
    }

    pub fn values(&self) -> Result<Vec<Scalar>> {
        let mut values = zeroed(self.len())?;
        self.with_values(|span, stored| values[span].copy_from_slice(stored))?;
        Ok(values)
    }

    /// Collective.
    pub fn store(self, values: &[Scalar]) -> Result<()> {
        self.with_values(|span, stored| stored.copy_from_slice(&values[span]))?;
        let matrix = self.matrix;
        // Assembling makes PETSc drop what it has derived from the values, such as an inverted diagonal.
        [sys::MatAssemblyBegin, sys::MatAssemblyEnd].into_iter().try_for_each(|step| {
            // SAFETY: the Mat is alive.
            matrix.object.team().call(|| unsafe { step(matrix.as_raw(), sys::MAT_FINAL_ASSEMBLY) })
        })
    }

    fn with_values(&self, mut work: impl FnMut(Range<usize>, &mut [Scalar])) -> Result<()> {
        for (start, block) in [(0, &self.own), (self.own.columns.len(), &self.others)] {
            let len = block.columns.len();
            if len > 0 {
                // SAFETY: PETSc lends a value for each entry, and nothing else runs until they are restored.
                unsafe {
                    let mut values = fetch(|values| sys::MatSeqAIJGetArray(block.matrix, values))?;
                    work(start..start + len, slice::from_raw_parts_mut(values, len));
                    call(|| sys::MatSeqAIJRestoreArray(block.matrix, &mut values))?;
                }
            }
        }
        Ok(())
    }
}

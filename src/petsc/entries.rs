//! Reading and changing the entries of a sparse matrix. Its pattern stays as it was assembled.

use super::assembly::{Triplet, send_to_owners};
use super::call::call;
use super::comm::zeroed;
use super::error::require;
use super::object::Object;
use super::storage::Storage;
use super::{Error, Matrix, Result, Vector};
use crate::bridge;
use crate::scalar::Scalar;
use petsc_sys::{self as sys, PetscInt};
use std::{ptr, slice};

/// Row, column and value.
type Entry = (usize, usize, Scalar);

/// A solver that holds the matrix sees each change, and builds its preconditioner anew unless told to
/// [reuse](crate::Ksp::reuse_preconditioner) it. A change that fails leaves the matrix as it was.
impl<'p> Matrix<'p> {
    /// The columns and values in a row that this rank owns. Not collective.
    ///
    /// # Errors
    /// If another rank owns the row, or the matrix is made of closures.
    #[doc(alias = "MatGetRow")]
    pub fn row(&self, row: usize) -> Result<Vec<(usize, Scalar)>> {
        self.require_owned(row)?;
        let (at, mut count, mut columns, mut values) = (row as PetscInt, 0, ptr::null(), ptr::null());
        let mut entries = Vec::new();
        // SAFETY: this rank owns the row, whose `count` entries PETSc lends until they are restored.
        unsafe {
            call(|| sys::MatGetRow(self.as_raw(), at, &mut count, &mut columns, &mut values))?;
            if count > 0 {
                let columns = slice::from_raw_parts(columns, count as usize).iter().map(|&column| column as usize);
                entries.extend(columns.zip(slice::from_raw_parts(values, count as usize).iter().copied()));
            }
            call(|| sys::MatRestoreRow(self.as_raw(), at, &mut count, &mut columns, &mut values))?;
        }
        Ok(entries)
    }

    fn require_owned(&self, row: usize) -> Result<()> {
        let owned = self.owned_rows();
        require!(owned.contains(&row), "this rank owns the rows {owned:?}, and not row {row}");
        Ok(())
    }

    /// A copy of the entries. It has no null spaces, since it is mostly made to be changed.
    ///
    /// # Errors
    /// If the matrix is made of closures, or there is no memory for a copy.
    #[doc(alias = "MatDuplicate")]
    pub fn try_clone(&self) -> Result<Self> {
        // SAFETY: a duplicate is a new Mat that may live as long as the original.
        let object = unsafe { Object::create(|raw| sys::MatDuplicate(self.as_raw(), sys::MAT_COPY_VALUES, raw)) };
        Ok(Self { object: self.comm().agree(object)?, has_closure: self.has_closure })
    }

    /// Replaces the values by the sums of `entries`, given as row, column and value. Any rank may give any entry
    /// of the pattern, and those that none gives become zero.
    ///
    /// ```
    /// # use pipeflex::{Matrix, Petsc, real};
    /// # let petsc = Petsc::initialize()?;
    /// let mut a = Matrix::from_csr(petsc.this_rank(), 2, &[0, 2, 3], &[0, 1, 1], &[real(1.0); 3])?;
    /// a.refill([(0, 0, real(2.0)), (1, 1, real(3.0))])?;
    /// a.shift(real(1.0))?;
    /// assert_eq!(a.row(0)?, [(0, real(3.0)), (1, real(0.0))]);
    /// assert!(a.refill([(1, 0, real(1.0))]).is_err());
    /// # Ok::<(), pipeflex::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an entry is outside the pattern, or the matrix is made of closures or in use by a solve.
    #[doc(alias("MatZeroEntries", "MatSetValues"))]
    pub fn refill(&mut self, entries: impl IntoIterator<Item = (usize, usize, Scalar)>) -> Result<()> {
        self.rewrite(false, entries.into_iter().map(Ok))
    }

    /// self ← self + factor × other. The pattern must include that of `other`.
    ///
    /// # Errors
    /// If the layouts differ, the pattern lacks an entry of `other`, or the matrix is made of closures or in use by a
    /// solve.
    #[doc(alias = "MatAXPY")]
    pub fn add_scaled(&mut self, factor: Scalar, other: &Matrix<'_>) -> Result<()> {
        let check = || {
            self.row_layout().require_same(other.row_layout(), "the other matrix's range of rows")?;
            self.column_layout().require_same(other.column_layout(), "the other matrix's range of columns")
        };
        self.object.team().agree(check(), false)?;
        self.rewrite(true, other.entries().map(|entry| entry.map(|(row, column, value)| (row, column, factor * value))))
    }

    /// Adds `value` to each diagonal entry. The pattern must have them all.
    ///
    /// # Errors
    /// If the pattern lacks a diagonal entry, or the matrix is made of closures or in use by a solve.
    #[doc(alias = "MatShift")]
    pub fn shift(&mut self, value: Scalar) -> Result<()> {
        self.require_square()?;
        self.rewrite(true, self.owned_rows().map(|row| Ok((row, row, value))))
    }

    /// Multiplies every entry by `factor`.
    ///
    /// # Errors
    /// If the matrix is made of closures or in use by a solve.
    #[doc(alias = "MatScale")]
    pub fn scale(&mut self, factor: Scalar) -> Result<()> {
        let team = self.object.team();
        let storage = team.check(Storage::of(self))?;
        let mut values = team.check(storage.values())?;
        values.iter_mut().for_each(|value| *value *= factor);
        storage.store(&values)
    }

    /// Multiplies each row by its entry of `rows`, and each column by its entry of `columns`.
    ///
    /// # Errors
    /// If a vector does not fit, or the matrix is made of closures or in use by a solve.
    #[doc(alias = "MatDiagonalScale")]
    pub fn scale_rows_and_columns(&mut self, rows: &Vector<'_>, columns: &Vector<'_>) -> Result<()> {
        let check = || {
            self.row_layout().require_same(rows.layout(), "the vector of row factors")?;
            self.column_layout().require_same(columns.layout(), "the vector of column factors")?;
            Storage::of(self).map(drop)
        };
        let team = self.object.team();
        team.agree(check(), false)?;
        // SAFETY: all are alive and fit, and no solver is using the Mat.
        team.call(|| unsafe { sys::MatDiagonalScale(self.as_raw(), rows.as_raw(), columns.as_raw()) })
    }

    /// Makes each of `rows`, which this rank must own, that of the identity times `diagonal`.
    ///
    /// # Errors
    /// If a row is another rank's or lacks its diagonal entry, or the matrix is made of closures or in use by a solve.
    #[doc(alias = "MatZeroRows")]
    pub fn set_boundary_rows(&mut self, rows: &[usize], diagonal: Scalar) -> Result<()> {
        self.zero_rows(rows, diagonal, None)
    }

    /// As [`set_boundary_rows`](Self::set_boundary_rows), but clears their columns too, which keeps symmetry. It
    /// changes `b` so that the solution has the entries of `known` in those rows.
    ///
    /// # Errors
    /// If [`set_boundary_rows`](Self::set_boundary_rows) would, or a vector does not fit.
    #[doc(alias = "MatZeroRowsColumns")]
    pub fn eliminate_boundary_rows(
        &mut self,
        rows: &[usize],
        diagonal: Scalar,
        known: &Vector<'_>,
        b: &mut Vector<'_>,
    ) -> Result<()> {
        self.zero_rows(rows, diagonal, Some([known, b]))
    }

    fn zero_rows(&mut self, rows: &[usize], diagonal: Scalar, vectors: Option<[&Vector<'_>; 2]>) -> Result<()> {
        let check = || {
            self.require_square()?;
            let storage = Storage::of(self)?;
            for vector in vectors.iter().flatten() {
                self.row_layout().require_same(vector.layout(), "the vector")?;
            }
            rows.iter().try_for_each(|&row| {
                self.require_owned(row)?;
                storage.place(row, row).map(drop).ok_or_else(|| outside_pattern(row, row))
            })
        };
        let team = self.object.team();
        team.agree(check(), false)?;
        let mut rows: Vec<_> = rows.iter().map(|&row| row as PetscInt).collect();
        rows.sort_unstable();
        rows.dedup();
        let [known, b] = vectors.map_or([ptr::null_mut(); 2], |vectors| vectors.map(Vector::as_raw));
        // SAFETY: the rows are this rank's and have a diagonal entry, the Vecs fit, and b is ours to write.
        team.call(|| unsafe {
            bridge::pfx_zero_rows(self.as_raw(), rows.len() as PetscInt, rows.as_ptr(), &diagonal, known, b)
        })
    }

    /// Sums the new values aside. PETSc would find an entry outside the pattern on one rank, in mid-assembly.
    fn rewrite(&mut self, keeps_values: bool, mut entries: impl Iterator<Item = Result<Entry>>) -> Result<()> {
        let team = self.object.team();
        let storage = team.check(Storage::of(self))?;
        let ((rows, columns), owned) = (self.shape(), self.owned_rows());
        let add = |values: &mut [Scalar], row, column, value| {
            values[storage.place(row, column).ok_or_else(|| outside_pattern(row, column))?] += value;
            Ok(())
        };
        let (mut values, mut foreign) = (Vec::new(), Vec::new());
        let mut sum_own = || {
            values = if keeps_values { storage.values()? } else { zeroed(storage.len())? };
            entries.try_for_each(|entry| {
                let (row, column, value) = entry?;
                if owned.contains(&row) {
                    return add(&mut values, row, column, value);
                }
                foreign.push(Triplet::within((rows, columns), row, column, value)?);
                Ok(())
            })
        };
        let outcome = sum_own();
        if team.agree(outcome, !foreign.is_empty())? {
            let arrived = send_to_owners(self.comm(), foreign, |row| self.row_layout().owner(row))?;
            let outcome =
                arrived.iter().try_for_each(|entry| add(&mut values, entry.row(), entry.column(), entry.value));
            team.agree(outcome, false)?;
        }
        storage.store(&values)
    }

    /// This rank's entries, read a row at a time.
    fn entries(&self) -> impl Iterator<Item = Result<Entry>> {
        self.owned_rows().flat_map(|row| {
            let (entries, error) = self.row(row).map_or_else(|error| (Vec::new(), Some(error)), |found| (found, None));
            entries.into_iter().map(move |(column, value)| Ok((row, column, value))).chain(error.map(Err))
        })
    }

    pub(crate) fn local_triplets(&self) -> Result<Vec<Triplet>> {
        let mut triplets = Vec::new();
        for entry in self.entries() {
            triplets.try_reserve(1).map_err(|_| Error::no_memory(triplets.len() + 1))?;
            triplets.push(entry.map(|(row, column, value)| Triplet::new(row, column, value))?);
        }
        Ok(triplets)
    }
}

fn outside_pattern(row: usize, column: usize) -> Error {
    Error::invalid(format!("entry ({row}, {column}) is not in the pattern that the matrix was assembled with"))
}

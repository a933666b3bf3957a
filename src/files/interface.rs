//! Loading and saving a [`Matrix`] or a [`Vector`].

use super::formats::{read, write};
use super::table::{Layout, Table, Wanted};
use crate::petsc::{Triplet, zeroed};
use crate::{Comm, Matrix, Result, Scalar, Vector};
use std::path::Path;

impl<'p> Matrix<'p> {
    /// Reads Matrix Market, what PETSc saves or prints, NumPy's `.npy` or a tar file of the SuiteSparse collection,
    /// which may be gzipped, or SciPy's `.npz`. It must fit in the memory of rank 0.
    ///
    /// ```
    /// # use pipeflex::{Matrix, Petsc, real};
    /// # let petsc = Petsc::initialize()?;
    /// # let directory = tempfile::tempdir().unwrap();
    /// # let path = directory.path().join("a.mtx");
    /// Matrix::from_csr(petsc.this_rank(), 3, &[0, 1], &[2], &[real(5.0)])?.save(&path)?;
    /// assert_eq!(Matrix::load(petsc.this_rank(), &path)?.shape(), (1, 3));
    /// # Ok::<(), pipeflex::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read, is damaged or of another format, has values that are not finite or too large a size,
    /// or is complex where PETSc is real.
    #[doc(alias = "MatLoad")]
    pub fn load(comm: Comm<'p>, path: impl AsRef<Path>) -> Result<Self> {
        Self::load_if(comm, path.as_ref(), Wanted::Matrix)
    }

    /// As [`load`](Self::load), but refuses a matrix that is not square.
    ///
    /// # Errors
    /// If [`load`](Self::load) would, or the matrix is not square.
    #[doc(alias = "MatLoad")]
    pub fn load_square(comm: Comm<'p>, path: impl AsRef<Path>) -> Result<Self> {
        Self::load_if(comm, path.as_ref(), Wanted::SquareMatrix)
    }

    fn load_if(comm: Comm<'p>, path: &Path, wanted: Wanted) -> Result<Self> {
        Self::from_table(comm, comm.on_first(|| read(path, wanted))?)
    }

    pub(super) fn from_table(comm: Comm<'p>, table: Table) -> Result<Self> {
        let [rows, columns] = comm.all_gather([table.rows, table.columns])?[0];
        let mut builder = Self::builder(comm, rows, columns);
        builder.triplets = table.triplets;
        builder.assemble()
    }

    /// Writes Matrix Market if `path` ends in `.mtx`, and otherwise PETSc's binary format. A further `.gz` has it
    /// gzipped. The file appears whole or not at all.
    ///
    /// # Errors
    /// If the file cannot be written, or the matrix is made of closures.
    #[doc(alias = "MatView")]
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (comm, (rows, columns)) = (self.comm(), self.shape());
        let triplets = comm.gather(comm.agree(self.local_triplets())?)?;
        comm.on_first(|| write(path.as_ref(), &Table { triplets, ..Table::new(rows, columns) }, Layout::Sparse))
    }
}

impl<'p> Vector<'p> {
    /// Reads a vector from any kind of file that [`Matrix::load`] reads, or from plain numbers, and spreads it evenly.
    /// It may be a column or a row.
    ///
    /// # Errors
    /// If [`Matrix::load`] would, or the file holds no vector.
    #[doc(alias = "VecLoad")]
    pub fn load(comm: Comm<'p>, path: impl AsRef<Path>) -> Result<Self> {
        let table = comm.on_first(|| read(path.as_ref(), Wanted::Vector))?;
        let mut vector = Self::zeros(comm, comm.all_gather(table.rows)?[0])?;
        vector.receive(&table.triplets)?;
        Ok(vector)
    }

    /// Replaces the entries by those in a file, which must have as many.
    ///
    /// # Errors
    /// If [`load`](Self::load) would, or the length differs.
    #[doc(alias = "VecLoad")]
    pub fn fill_from_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let table = self.comm().on_first(|| read(path.as_ref(), Wanted::VectorOf(self.len())))?;
        self.receive(&table.triplets)
    }

    /// Rank 0 has the `triplets`.
    pub(super) fn receive(&mut self, triplets: &[Triplet]) -> Result<()> {
        let comm = self.comm();
        let mut entries = comm.agree(zeroed::<Scalar>(if comm.rank() == 0 { self.len() } else { 0 }))?;
        for triplet in triplets {
            entries[triplet.row()] += triplet.value;
        }
        let count = |rank| if comm.rank() == 0 { self.layout().owned_by(rank).len() } else { 0 };
        let local = comm.exchange(entries, &(0..comm.size()).map(count).collect::<Vec<_>>())?;
        self.view_mut()?.copy_from_slice(&local);
        Ok(())
    }

    /// Writes a Matrix Market array if `path` ends in `.mtx`, a NumPy array for `.npy` or `.npz`, and otherwise PETSc's
    /// binary format. A further `.gz` has it gzipped. The file appears whole or not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    #[doc(alias = "VecView")]
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let entries = self.gather_on_first()?.unwrap_or_default();
        let triplets = entries.into_iter().enumerate().map(|(row, value)| Triplet::new(row, 0, value)).collect();
        self.comm().on_first(|| write(path.as_ref(), &Table { triplets, ..Table::new(self.len(), 1) }, Layout::Dense))
    }
}

//! Making a sparse matrix from rows or from triplets.

use super::call::{call, index};
use super::error::require;
use super::object::Object;
use super::{Comm, Error, Matrix, Result};
use crate::scalar::Scalar;
use petsc_sys::{self as sys, PetscInt};

#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Triplet {
    pub row: usize,
    pub column: usize,
    pub value: Scalar,
}

/// Collects the entries of a [`Matrix`]. Any rank may add any entry, and those at one place are summed.
///
/// ```
/// use pipeflex::{Matrix, Petsc, real};
///
/// let petsc = Petsc::initialize()?;
/// let mut entries = Matrix::builder(petsc.this_rank(), 2, 2);
/// entries.add(0, 0, real(1.0));
/// entries.extend([(0, 0, real(1.0)), (1, 1, real(5.0))]);
/// assert_eq!(*entries.assemble()?.diagonal()?.view()?, [2.0, 5.0].map(real));
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[derive(Debug)]
pub struct MatrixBuilder<'p> {
    comm: Comm<'p>,
    rows: usize,
    columns: usize,
    pub(crate) triplets: Vec<Triplet>,
}

impl<'p> MatrixBuilder<'p> {
    /// Adds `value` to an entry. Indices start at 0, and are checked by [`assemble`](Self::assemble).
    pub fn add(&mut self, row: usize, column: usize, value: Scalar) {
        self.triplets.push(Triplet { row, column, value });
    }

    /// Sends each entry to the rank whose [`Comm::share`] has its row, and makes the matrix. Collective.
    pub fn assemble(self) -> Result<Matrix<'p>> {
        let Self { comm, rows, columns, mut triplets } = self;
        comm.same_everywhere(rows, "the number of rows")?;
        index(rows)?;
        comm.agree(triplets.iter().try_for_each(|&Triplet { row, column, .. }| {
            require!(row < rows && column < columns, "entry ({row}, {column}) is outside a {rows} by {columns} matrix");
            Ok(())
        }))?;
        triplets.sort_by_key(|triplet| triplet.row);
        let before = |rank| triplets.partition_point(|triplet| triplet.row < comm.share_start(rows, rank));
        let counts: Vec<_> = (0..comm.size()).map(|rank| before(rank + 1) - before(rank)).collect();
        let mut triplets = comm.exchange(triplets, &counts)?;
        triplets.sort_by_key(|triplet| triplet.row);

        let mut rest = &triplets[..];
        let local = comm.share(rows).map(|row| {
            let count = rest.iter().take_while(|triplet| triplet.row == row).count();
            rest.split_off(..count).unwrap_or_default().iter().map(|triplet| (triplet.column, triplet.value))
        });
        comm.agree(Rows::new(local, columns))?.into_matrix(comm, columns)
    }
}

impl Extend<(usize, usize, Scalar)> for MatrixBuilder<'_> {
    fn extend<I: IntoIterator<Item = (usize, usize, Scalar)>>(&mut self, triplets: I) {
        triplets.into_iter().for_each(|(row, column, value)| self.add(row, column, value));
    }
}

impl<'p> Matrix<'p> {
    /// Starts a matrix to be made from triplets.
    pub fn builder(comm: Comm<'p>, rows: usize, columns: usize) -> MatrixBuilder<'p> {
        MatrixBuilder { comm, rows, columns, triplets: Vec::new() }
    }

    /// A matrix with `column_count` columns, made of each rank's rows, in the order of the ranks.
    ///
    /// Local row k has the entries `offsets[k]..offsets[k + 1]` of `columns`, which are global, and of `values`.
    /// They need not be sorted, and those at one place are summed.
    pub fn from_csr(
        comm: Comm<'p>,
        column_count: usize,
        offsets: &[usize],
        columns: &[usize],
        values: &[Scalar],
    ) -> Result<Self> {
        let rows = || {
            require!(columns.len() == values.len(), "there are {} columns for {} values", columns.len(), values.len());
            let spans = offsets.first() == Some(&0) && offsets.last() == Some(&values.len()) && offsets.is_sorted();
            require!(spans, "the row offsets must rise from 0 to the number of values, {}", values.len());
            let row = |span: &[usize]| (span[0]..span[1]).map(|k| (columns[k], values[k]));
            Rows::new(offsets.windows(2).map(row), column_count)
        };
        comm.agree(rows())?.into_matrix(comm, column_count)
    }
}

/// This rank's rows, checked, with the columns of each rising.
struct Rows {
    offsets: Vec<PetscInt>,
    columns: Vec<PetscInt>,
    values: Vec<Scalar>,
}

impl Rows {
    fn new(
        rows: impl ExactSizeIterator<Item = impl Iterator<Item = (usize, Scalar)>>,
        column_count: usize,
    ) -> Result<Self> {
        let mut result = Self { offsets: vec![0], columns: Vec::new(), values: Vec::new() };
        let no_memory = Error::invalid(format!("there is not enough memory for {} rows", rows.len()));
        result.offsets.try_reserve_exact(rows.len()).map_err(|_| no_memory)?;
        let mut entries = Vec::new();
        for row in rows {
            entries.clear();
            entries.extend(row);
            entries.sort_by_key(|&(column, _)| column);
            for same in entries.chunk_by(|a, b| a.0 == b.0) {
                let column = same[0].0;
                require!(column < column_count, "column {column} is outside a matrix of {column_count} columns");
                result.columns.push(index(column)?);
                result.values.push(same.iter().map(|&(_, value)| value).sum());
            }
            result.offsets.push(index(result.values.len())?);
        }
        Ok(result)
    }

    fn into_matrix(self, comm: Comm<'_>, column_count: usize) -> Result<Matrix<'_>> {
        comm.same_everywhere(column_count, "the number of columns")?;
        let local_rows = self.offsets.len() - 1;
        let row_count = comm.total(local_rows)?;
        let local_columns = if row_count == column_count { local_rows } else { comm.share(column_count).len() };
        let (rows, columns) = (index(row_count)?, index(column_count)?);
        // SAFETY: the communicator outlives the matrix, the sizes add up, and `new` checked the arrays, which
        // PETSc copies. Only the preallocation that fits the type has any effect.
        let object = unsafe {
            let object = Object::create(|raw| sys::MatCreate(comm.as_raw(), raw))?;
            call(|| sys::MatSetSizes(object.raw(), local_rows as PetscInt, local_columns as PetscInt, rows, columns))?;
            call(|| sys::MatSetType(object.raw(), c"aij".as_ptr()))?;
            for preallocate in [sys::MatSeqAIJSetPreallocationCSR, sys::MatMPIAIJSetPreallocationCSR] {
                call(|| preallocate(object.raw(), self.offsets.as_ptr(), self.columns.as_ptr(), self.values.as_ptr()))?;
            }
            object
        };
        Ok(Matrix { object, has_closure: false })
    }
}

//! Making a sparse matrix from rows or from triplets.

use super::call::{call, index};
use super::comm::zeroed;
use super::error::require;
use super::object::Object;
use super::{Comm, Error, Matrix, Result};
use crate::scalar::Scalar;
use petsc_sys::{self as sys, PetscInt};

/// An entry whose indices are known to be within its matrix.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Triplet {
    row: PetscInt,
    column: PetscInt,
    pub value: Scalar,
}

impl Triplet {
    pub fn new(row: usize, column: usize, value: Scalar) -> Self {
        Self { row: row as PetscInt, column: column as PetscInt, value }
    }

    pub fn within((rows, columns): (usize, usize), row: usize, column: usize, value: Scalar) -> Result<Self> {
        require!(row < rows && column < columns, "entry ({row}, {column}) is outside a {rows} by {columns} matrix");
        Ok(Self::new(row, column, value))
    }

    pub fn row(self) -> usize {
        self.row as usize
    }

    pub fn column(self) -> usize {
        self.column as usize
    }
}

/// Returns the entries of all ranks for the rows that this one owns. Each rank's keep their order. Collective.
pub fn send_to_owners(comm: Comm<'_>, triplets: Vec<Triplet>, owner: impl Fn(usize) -> usize) -> Result<Vec<Triplet>> {
    if comm.size() == 1 {
        return Ok(triplets);
    }
    let mut counts = vec![0; comm.size()];
    triplets.iter().for_each(|triplet| counts[owner(triplet.row())] += 1);
    let mut next: Vec<_> =
        counts.iter().scan(0, |start, count| Some(std::mem::replace(start, *start + count))).collect();
    let mut ordered = comm.agree(zeroed(triplets.len()))?;
    for triplet in triplets {
        let place = &mut next[owner(triplet.row())];
        ordered[*place] = triplet;
        *place += 1;
    }
    comm.exchange(ordered, &counts)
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
    shape: (usize, usize),
    local_rows: Option<usize>,
    block_size: usize,
    pub(crate) triplets: Vec<Triplet>,
    first_error: Option<Error>,
}

impl<'p> MatrixBuilder<'p> {
    /// Gives this rank `count` rows, after those of the ranks before it. The default is [`Comm::share`], in whole
    /// blocks.
    #[doc(alias = "MatSetSizes")]
    #[must_use]
    pub fn local_rows(mut self, count: usize) -> Self {
        self.local_rows = Some(count);
        self
    }

    /// Says that each `size` consecutive rows belong to one node, as algebraic multigrid and field splits use.
    #[doc(alias = "MatSetBlockSize")]
    #[must_use]
    pub fn block_size(mut self, size: usize) -> Self {
        self.block_size = size;
        self
    }

    /// Adds `value` to an entry. Indices start at 0, and are checked by [`assemble`](Self::assemble).
    #[doc(alias("MatSetValue", "MatSetValues"))]
    pub fn add(&mut self, row: usize, column: usize, value: Scalar) {
        let room = self.triplets.try_reserve(1).map_err(|_| Error::no_memory(self.triplets.len() + 1));
        match room.and_then(|()| Triplet::within(self.shape, row, column, value)) {
            Ok(triplet) => self.triplets.push(triplet),
            Err(error) => drop(self.first_error.get_or_insert(error)),
        }
    }

    /// Sends each entry to the rank that owns its row, and makes the matrix. Collective.
    ///
    /// # Errors
    /// If an index is outside the matrix, the sizes do not add up or differ between ranks, or memory runs out.
    #[doc(alias("MatAssemblyBegin", "MatAssemblyEnd"))]
    pub fn assemble(self) -> Result<Matrix<'p>> {
        let Self { comm, shape: (rows, columns), local_rows, block_size, triplets, first_error } = self;
        comm.same_everywhere(rows, "the number of rows")?;
        comm.same_everywhere(columns, "the number of columns")?;
        comm.same_everywhere(block_size, "the block size")?;
        index(rows.max(columns).max(block_size))?;
        let divides = |count: usize| block_size > 0 && count.is_multiple_of(block_size);
        require!(divides(rows) && divides(columns), "a {rows} by {columns} matrix has no blocks of size {block_size}");
        let counts = comm.all_gather(local_rows.unwrap_or(block_size * comm.share(rows / block_size).len()))?;
        let ends: Vec<_> = counts
            .iter()
            .scan(0_usize, |end, &count| {
                *end = end.saturating_add(count);
                Some(*end)
            })
            .collect();
        require!(ends.last() == Some(&rows), "the ranks' rows do not add up to the {rows} of the matrix");
        require!(counts.iter().copied().all(divides), "the block size {block_size} does not divide each rank's rows");
        comm.agree(first_error.map_or(Ok(()), Err))?;

        let triplets = send_to_owners(comm, triplets, |row| ends.partition_point(|&end| end <= row))?;
        let (end, count) = (ends[comm.rank()], counts[comm.rank()]);
        comm.agree(Rows::from_triplets(triplets, end - count, count))?.into_matrix(comm, columns, block_size)
    }
}

impl Extend<(usize, usize, Scalar)> for MatrixBuilder<'_> {
    fn extend<I: IntoIterator<Item = (usize, usize, Scalar)>>(&mut self, triplets: I) {
        triplets.into_iter().for_each(|(row, column, value)| self.add(row, column, value));
    }
}

impl<'p> Matrix<'p> {
    /// Starts a matrix to be made from triplets.
    #[doc(alias("MatCreate", "MatCreateAIJ"))]
    pub fn builder(comm: Comm<'p>, rows: usize, columns: usize) -> MatrixBuilder<'p> {
        MatrixBuilder {
            comm,
            shape: (rows, columns),
            local_rows: None,
            block_size: 1,
            triplets: Vec::new(),
            first_error: None,
        }
    }

    /// A matrix with `column_count` columns, made of each rank's rows, in the order of the ranks.
    ///
    /// Local row k has the entries `offsets[k]..offsets[k + 1]` of `columns`, which are global, and of `values`.
    /// They need not be sorted, and those at one place are summed.
    ///
    /// # Errors
    /// If the three lists do not fit each other, a column is outside the matrix, or memory runs out.
    #[doc(alias = "MatCreateMPIAIJWithArrays")]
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
            if let Some(column) = columns.iter().find(|&&column| column >= column_count) {
                return Err(Error::invalid(format!("column {column} is outside a matrix of {column_count} columns")));
            }
            index(column_count.max(values.len()))?;
            let mut rows = Rows::with_room(offsets.len() - 1, values.len())?;
            for (to, from) in [(&mut rows.offsets, offsets), (&mut rows.columns, columns)] {
                to.iter_mut().zip(from).for_each(|(to, &from)| *to = from as PetscInt);
            }
            rows.values.copy_from_slice(values);
            Ok(rows)
        };
        comm.same_everywhere(column_count, "the number of columns")?;
        comm.agree(rows())?.into_matrix(comm, column_count, 1)
    }
}

/// This rank's rows, with indices that have been checked.
struct Rows {
    offsets: Vec<PetscInt>,
    columns: Vec<PetscInt>,
    values: Vec<Scalar>,
}

impl Rows {
    fn with_room(rows: usize, entries: usize) -> Result<Self> {
        index(entries)?;
        Ok(Self { offsets: zeroed(rows + 1)?, columns: zeroed(entries)?, values: zeroed(entries)? })
    }

    /// A counting sort, which needs no memory beyond its result.
    fn from_triplets(triplets: Vec<Triplet>, first_row: usize, count: usize) -> Result<Self> {
        let mut rows = Self::with_room(count, triplets.len())?;
        triplets.iter().for_each(|triplet| rows.offsets[triplet.row() - first_row] += 1);
        (1..=count).for_each(|row| rows.offsets[row] += rows.offsets[row - 1]);
        for triplet in triplets.into_iter().rev() {
            let place = &mut rows.offsets[triplet.row() - first_row];
            *place -= 1;
            (rows.columns[*place as usize], rows.values[*place as usize]) = (triplet.column, triplet.value);
        }
        Ok(rows)
    }

    /// Makes the columns of each row rise, and sums the entries at one place.
    fn merge(&mut self) {
        let (mut entries, mut kept) = (Vec::new(), 0);
        for row in 0..self.offsets.len() - 1 {
            let span = self.offsets[row] as usize..self.offsets[row + 1] as usize;
            self.offsets[row] = kept as PetscInt;
            entries.clear();
            entries.extend(span.map(|place| (self.columns[place], self.values[place])));
            entries.sort_by_key(|&(column, _)| column);
            for same in entries.chunk_by(|a, b| a.0 == b.0) {
                (self.columns[kept], self.values[kept]) = (same[0].0, same.iter().map(|&(_, value)| value).sum());
                kept += 1;
            }
        }
        self.offsets.pop();
        self.offsets.push(kept as PetscInt);
    }

    fn into_matrix(mut self, comm: Comm<'_>, column_count: usize, block_size: usize) -> Result<Matrix<'_>> {
        self.merge();
        let local_rows = self.offsets.len() - 1;
        let row_count = comm.total(local_rows)?;
        let local_columns = if row_count == column_count {
            local_rows
        } else {
            block_size * comm.share(column_count / block_size).len()
        };
        let (rows, columns) = (index(row_count)?, index(column_count)?);
        // SAFETY: the communicator outlives the matrix, the sizes add up, and the arrays, which PETSc copies, have
        // been checked. Only the preallocation that fits the type has any effect.
        let object = unsafe {
            let object = Object::create(|raw| sys::MatCreate(comm.as_raw(), raw))?;
            let (raw, team) = (object.raw(), object.team());
            call(|| sys::MatSetSizes(raw, local_rows as PetscInt, local_columns as PetscInt, rows, columns))?;
            if block_size > 1 {
                call(|| sys::MatSetBlockSize(raw, block_size as PetscInt))?;
            }
            call(|| sys::MatSetType(raw, c"aij".as_ptr()))?;
            for preallocate in [sys::MatSeqAIJSetPreallocationCSR, sys::MatMPIAIJSetPreallocationCSR] {
                team.call(|| preallocate(raw, self.offsets.as_ptr(), self.columns.as_ptr(), self.values.as_ptr()))?;
            }
            object
        };
        Ok(Matrix { object, has_closure: false })
    }
}

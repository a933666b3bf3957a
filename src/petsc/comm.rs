//! A set of ranks, and the little communication that the wrapper needs.

use super::departure::Collective;
use super::error::require;
use super::finalized::mpi_is_finalized;
use super::{Error, Petsc, Result};
use bytemuck::Pod;
use mpi::ffi;
use mpi::raw::FromRaw;
use mpi::topology::SimpleCommunicator;
use std::ffi::c_int;
use std::marker::PhantomData;
use std::ops::Range;

/// The ranks that an object is spread over. Get one from [`Petsc`].
///
/// ```
/// # let petsc = pipeflex::Petsc::initialize()?;
/// let world = petsc.world();
/// assert_eq!(world.sum(world.share(10).len() as f64)?, 10.0);
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[derive(Clone, Copy)]
#[doc(alias = "MPI_Comm")]
pub struct Comm<'p> {
    raw: ffi::MPI_Comm,
    rank: c_int,
    size: c_int,
    petsc: PhantomData<&'p Petsc>,
}

impl Comm<'_> {
    /// Wraps a communicator from C.
    ///
    /// # Safety
    /// It must be an intra-communicator. It, and a [`Petsc`], must outlive the result and all made from it.
    pub unsafe fn from_raw(raw: ffi::MPI_Comm) -> Self {
        let (mut rank, mut size) = (0, 1);
        if !mpi_is_finalized() {
            // SAFETY: the caller vouches for the communicator.
            unsafe {
                ffi::MPI_Comm_rank(raw, &mut rank);
                ffi::MPI_Comm_size(raw, &mut size);
            }
        }
        Self { raw, rank, size, petsc: PhantomData }
    }

    /// The communicator, for C.
    pub fn as_raw(self) -> ffi::MPI_Comm {
        self.raw
    }

    /// A duplicate of the communicator, for the program's own messages. Drop it before MPI ends. Collective.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "MPI_Comm_dup")]
    pub fn duplicate(self) -> Result<SimpleCommunicator> {
        require!(!mpi_is_finalized(), "MPI has been finalized");
        let _collective = self.enter_collective();
        // SAFETY: the duplicate of a live intra-communicator, which the result alone owns.
        unsafe {
            let mut duplicate = ffi::RSMPI_COMM_NULL;
            ffi::MPI_Comm_dup(self.raw, &mut duplicate);
            Ok(SimpleCommunicator::from_raw(duplicate))
        }
    }

    /// The number of this rank, from 0.
    #[doc(alias = "MPI_Comm_rank")]
    pub fn rank(self) -> usize {
        self.rank as usize
    }

    /// How many ranks there are.
    #[doc(alias = "MPI_Comm_size")]
    pub fn size(self) -> usize {
        self.size as usize
    }

    /// The indices that this rank owns when `count` are spread evenly, as PETSc spreads them.
    #[doc(alias = "PetscSplitOwnership")]
    pub fn share(self, count: usize) -> Range<usize> {
        self.share_start(count, self.rank())..self.share_start(count, self.rank() + 1)
    }

    fn share_start(self, count: usize, rank: usize) -> usize {
        count / self.size() * rank + rank.min(count % self.size())
    }

    /// The sum of `value` over the ranks. Collective.
    ///
    /// # Errors
    /// If MPI has ended.
    pub fn sum(self, value: f64) -> Result<f64> {
        Ok(self.all_gather(value)?.iter().sum())
    }

    /// The largest `value` of any rank, or NaN if any has that. Collective.
    ///
    /// # Errors
    /// If MPI has ended.
    pub fn max(self, value: f64) -> Result<f64> {
        Ok(self
            .all_gather(value)?
            .into_iter()
            .fold(value, |most, other| if other > most || other.is_nan() { other } else { most }))
    }

    /// The smallest `value` of any rank, or NaN if any has that. Collective.
    ///
    /// # Errors
    /// If MPI has ended.
    pub fn min(self, value: f64) -> Result<f64> {
        Ok(-self.max(-value)?)
    }

    /// Returns `result` if it is `Ok` on every rank, and otherwise the error of the lowest rank that has one.
    /// This lets all ranks leave together when one fails. Collective.
    ///
    /// # Errors
    /// If any rank passes an error.
    pub fn agree<T>(self, result: Result<T>) -> Result<T> {
        if self.size == 1 || mpi_is_finalized() {
            return result;
        }
        let (mine, mut first) = (if result.is_ok() { self.size } else { self.rank }, 0);
        let _collective = self.enter_collective();
        // SAFETY: one integer in and one out, on a live communicator.
        unsafe {
            ffi::MPI_Allreduce(
                (&raw const mine).cast(),
                (&raw mut first).cast(),
                1,
                ffi::RSMPI_INT32_T,
                ffi::RSMPI_MIN,
                self.raw,
            )
        };
        if first == self.size {
            return result;
        }
        Err(Error::decode(&self.bytes_of(first, result.err().map(|error| error.encode()).unwrap_or_default())?))
    }

    fn bytes_of(self, root: c_int, mut bytes: Vec<u8>) -> Result<Vec<u8>> {
        bytes.resize(self.all_gather(bytes.len())?[root as usize], 0);
        // SAFETY: every rank has made room for the root's bytes.
        unsafe { ffi::MPI_Bcast(bytes.as_mut_ptr().cast(), bytes.len() as c_int, ffi::RSMPI_UINT8_T, root, self.raw) };
        Ok(bytes)
    }

    /// Marks a call in which its ranks wait for each other.
    pub(super) fn enter_collective(self) -> Collective {
        Collective::of_ranks(self.size())
    }

    /// The `text` of rank 0.
    pub(crate) fn text_of_first(self, text: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.bytes_of(0, text.into())?).into_owned())
    }

    /// Runs `work` on rank 0 alone. The others get a default value, or its error.
    pub(crate) fn on_first<T: Default>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.agree(if self.rank == 0 { work() } else { Ok(T::default()) })
    }

    /// Every rank's `value`, in order.
    pub(crate) fn all_gather<T: Pod>(self, value: T) -> Result<Vec<T>> {
        require!(!mpi_is_finalized(), "MPI has been finalized");
        let mut all = vec![value; self.size()];
        let bytes = size_of::<T>() as c_int;
        let _collective = self.enter_collective();
        // SAFETY: there is room for a value from each rank, and any bytes make a `Pod`.
        unsafe {
            let byte = ffi::RSMPI_UINT8_T;
            ffi::MPI_Allgather((&raw const value).cast(), bytes, byte, all.as_mut_ptr().cast(), bytes, byte, self.raw)
        };
        Ok(all)
    }

    /// For each place in `flags`, whether any rank has raised it.
    pub(super) fn any_of_each(self, flags: &[bool]) -> Result<Vec<bool>> {
        let longest = self.all_gather(flags.len())?.into_iter().max().unwrap_or(0);
        let mut mine: Vec<_> = flags.iter().map(|&flag| u8::from(flag)).collect();
        mine.resize(longest, 0);
        let mut any = vec![0_u8; longest];
        // SAFETY: all ranks have that many bytes in and out.
        unsafe {
            let (from, to) = (mine.as_ptr().cast(), any.as_mut_ptr().cast());
            ffi::MPI_Allreduce(from, to, longest as c_int, ffi::RSMPI_UINT8_T, ffi::RSMPI_MAX, self.raw)
        };
        Ok(any.into_iter().map(|flag| flag != 0).collect())
    }

    /// The sum of every rank's `count`. It saturates, so that an absurd one is refused as too large.
    pub(super) fn total(self, count: usize) -> Result<usize> {
        Ok(self.all_gather(count)?.into_iter().fold(0, usize::saturating_add))
    }

    /// Fails unless all ranks pass the same `value`.
    pub(crate) fn same_everywhere(self, value: usize, what: &str) -> Result<()> {
        require!(self.all_gather(value)?.iter().all(|&other| other == value), "the ranks disagree about {what}");
        Ok(())
    }

    /// Sends the next `counts[k]` of `items` to rank k, and returns what arrives, in the order of the ranks.
    pub(crate) fn exchange<T: Pod>(self, items: Vec<T>, counts: &[usize]) -> Result<Vec<T>> {
        assert!(counts.len() == self.size() && counts.iter().sum::<usize>() == items.len());
        if self.size == 1 {
            return Ok(items);
        }
        require!(!mpi_is_finalized(), "MPI has been finalized");
        let mut arriving = vec![0_usize; self.size()];
        let bytes = size_of::<usize>() as c_int;
        let _collective = self.enter_collective();
        // SAFETY: one count to and from each rank.
        unsafe {
            let byte = ffi::RSMPI_UINT8_T;
            ffi::MPI_Alltoall(counts.as_ptr().cast(), bytes, byte, arriving.as_mut_ptr().cast(), bytes, byte, self.raw)
        };
        let prepare = || Ok((in_words::<T>(counts)?, in_words::<T>(&arriving)?, zeroed::<T>(arriving.iter().sum())?));
        let ((sent, sent_at), (received, received_at), mut result) = self.agree(prepare())?;
        // SAFETY: the counts and offsets, in 8-byte words, cover exactly the two buffers.
        unsafe {
            let (word, from, to) = (ffi::RSMPI_UINT64_T, items.as_ptr().cast(), result.as_mut_ptr().cast());
            ffi::MPI_Alltoallv(
                from,
                sent.as_ptr(),
                sent_at.as_ptr(),
                word,
                to,
                received.as_ptr(),
                received_at.as_ptr(),
                word,
                self.raw,
            )
        };
        Ok(result)
    }

    /// Everyone's `items` on rank 0, and none on the others.
    pub(crate) fn gather<T: Pod>(self, items: Vec<T>) -> Result<Vec<T>> {
        let mut counts = vec![0; self.size()];
        counts[0] = items.len();
        self.exchange(items, &counts)
    }

    /// Whether the two have the same ranks in the same order.
    pub(super) fn matches(self, other: Comm<'_>) -> bool {
        let mut relation = 0;
        self.raw == other.raw
            || !mpi_is_finalized() && {
                // SAFETY: both communicators are alive, and the rest are constants of MPI.
                unsafe {
                    ffi::MPI_Comm_compare(self.raw, other.raw, &mut relation);
                    relation == ffi::RSMPI_IDENT || relation == ffi::RSMPI_CONGRUENT
                }
            }
    }
}

/// `count` zeros, which take memory only once they are written.
pub(crate) fn zeroed<T: Pod>(count: usize) -> Result<Vec<T>> {
    bytemuck::allocation::try_zeroed_vec(count).map_err(|()| Error::no_memory(count))
}

/// The sizes and offsets of consecutive runs of items, as MPI counts them.
fn in_words<T>(counts: &[usize]) -> Result<(Vec<c_int>, Vec<c_int>)> {
    const { assert!(size_of::<T>().is_multiple_of(8)) };
    let words = size_of::<T>() / 8;
    require!(counts.iter().sum::<usize>() * words <= c_int::MAX as usize, "one rank would exchange more than 16 GiB");
    let sizes: Vec<_> = counts.iter().map(|count| (count * words) as c_int).collect();
    let offsets = sizes.iter().scan(0, |offset, size| Some(std::mem::replace(offset, *offset + size))).collect();
    Ok((sizes, offsets))
}

impl std::fmt::Debug for Comm<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Comm(rank {} of {})", self.rank, self.size)
    }
}

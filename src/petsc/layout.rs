//! How indices are spread over ranks.

use super::error::require;
use super::object::Object;
use super::{Comm, Result};
use petsc_sys::{PetscErrorCode, PetscInt};
use std::ops::Range;
use std::{ptr, slice};

/// Every rank knows all of it, so ranks that compare the same two objects find a mismatch alike.
#[derive(Clone, Copy)]
pub(crate) struct Layout<'a> {
    comm: Comm<'a>,
    starts: &'a [PetscInt],
}

impl<'a> Layout<'a> {
    /// # Safety
    /// `ranges` must lend the ownership ranges of `object`.
    pub(super) unsafe fn of<T>(
        object: &'a Object<'_, T>,
        ranges: unsafe extern "C" fn(*mut T, *mut *const PetscInt) -> PetscErrorCode,
    ) -> Self {
        let (comm, mut starts) = (object.comm(), ptr::null());
        // SAFETY: an object that is set up keeps a start for each rank, and the end.
        unsafe {
            ranges(object.raw(), &mut starts);
            Self { comm, starts: slice::from_raw_parts(starts, comm.size() + 1) }
        }
    }

    pub fn len(self) -> usize {
        self.starts[self.comm.size()] as usize
    }

    pub fn owned_by(self, rank: usize) -> Range<usize> {
        self.starts[rank] as usize..self.starts[rank + 1] as usize
    }

    pub fn owned(self) -> Range<usize> {
        self.owned_by(self.comm.rank())
    }

    pub fn owner(self, index: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= index) - 1
    }

    pub fn require_ranks(self, actual: Comm<'_>, what: &str) -> Result<()> {
        require!(self.comm.matches(actual), "{what} is on other ranks than it must be");
        Ok(())
    }

    pub fn require_same(self, actual: Layout<'_>, what: &str) -> Result<()> {
        self.require_ranks(actual.comm, what)?;
        require!(self.len() == actual.len(), "{what} has size {}, but must have size {}", actual.len(), self.len());
        require!(self.starts == actual.starts, "{what} is spread over the ranks differently than it must be");
        Ok(())
    }
}

//! Distributed vectors.

use super::call::{call, fetch, index};
use super::error::require;
use super::object::Object;
use super::{Comm, Petsc, Result};
use crate::bridge;
use crate::scalar::Scalar;
use petsc_sys::{self as sys, PetscErrorCode, PetscInt};
use std::ops::{Deref, DerefMut, Range};
use std::{ptr, slice};

/// How indices are spread over ranks. Every rank knows all of it, so all find a mismatch alike.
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

/// A vector of which each rank owns a contiguous part. All that returns a `Result` is collective, except
/// the views.
///
/// ```
/// use pipeflex::{Petsc, Vector, real};
///
/// let petsc = Petsc::initialize()?;
/// let mut x = Vector::from_local(petsc.this_rank(), &[real(3.0), real(0.0)])?;
/// x.view_mut()?[1] = real(4.0);
/// let mut y = x.try_clone()?;
/// y.add_scaled(real(1.0), &x)?;
/// assert_eq!(y.norm()?, 10.0);
/// # Ok::<(), pipeflex::Error>(())
/// ```
pub struct Vector<'p> {
    pub(super) object: Object<'p, sys::_p_Vec>,
}

impl<'p> Vector<'p> {
    /// A vector of `len` zeros, spread as [`Comm::share`] says.
    pub fn zeros(comm: Comm<'p>, len: usize) -> Result<Self> {
        comm.same_everywhere(len, "the length of the vector")?;
        Self::with_local_len(comm, comm.share(len).len())
    }

    /// A vector made of each rank's `entries`, in the order of the ranks.
    pub fn from_local(comm: Comm<'p>, entries: &[Scalar]) -> Result<Self> {
        let mut vector = Self::with_local_len(comm, entries.len())?;
        vector.view_mut()?.copy_from_slice(entries);
        Ok(vector)
    }

    fn with_local_len(comm: Comm<'p>, local: usize) -> Result<Self> {
        let total = index(comm.total(local)?)?;
        // SAFETY: the communicator outlives 'p, and the sizes add up.
        comm.agree(unsafe {
            let object = Object::create(|raw| sys::VecCreate(comm.as_raw(), raw))?;
            call(|| sys::VecSetSizes(object.raw(), local as PetscInt, total))?;
            call(|| sys::VecSetType(object.raw(), c"standard".as_ptr())).map(|()| Self { object })
        })
    }

    /// Wraps a Vec from C, and counts a reference to it.
    ///
    /// # Safety
    /// It must be a live Vec with a type and a size. While the result is in use, nothing else may write to
    /// its entries, nor read them while the result is borrowed mutably.
    pub unsafe fn from_raw(_petsc: &'p Petsc, raw: sys::Vec) -> Self {
        // SAFETY: passed on to the caller.
        unsafe { Self::share(raw) }
    }

    /// # Safety
    /// As for `from_raw`, and PETSc must outlast 'p.
    pub(super) unsafe fn share(raw: sys::Vec) -> Self {
        // SAFETY: passed on to the caller.
        Self { object: unsafe { Object::share(raw) } }
    }

    /// The Vec, for C. The reference stays with `self`.
    pub fn as_raw(&self) -> sys::Vec {
        self.object.raw()
    }

    /// The ranks that the vector is spread over.
    pub fn comm(&self) -> Comm<'_> {
        self.object.comm()
    }

    pub(crate) fn layout(&self) -> Layout<'_> {
        // SAFETY: the right function for a Vec.
        unsafe { Layout::of(&self.object, sys::VecGetOwnershipRanges) }
    }

    /// The number of entries on all ranks together.
    pub fn len(&self) -> usize {
        self.layout().len()
    }

    /// Whether no rank has an entry.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The indices that this rank owns, and that its views hold.
    pub fn owned(&self) -> Range<usize> {
        self.layout().owned()
    }

    /// Borrows this rank's entries.
    pub fn view(&self) -> Result<View<'_>> {
        // SAFETY: the Vec is alive, and the view gives the array back.
        let entries = fetch(|entries| unsafe { sys::VecGetArrayRead(self.as_raw(), entries) })?;
        Ok(View { vector: self, entries, len: self.owned().len() })
    }

    /// Borrows this rank's entries for writing. If any rank takes this view, all should, because it makes
    /// PETSc forget a cached norm, and computing a norm is collective.
    pub fn view_mut(&mut self) -> Result<ViewMut<'_>> {
        // SAFETY: the Vec is alive, and the view gives the array back.
        let entries = fetch(|entries| unsafe { sys::VecGetArray(self.as_raw(), entries) })?;
        Ok(ViewMut { len: self.owned().len(), vector: self, entries })
    }

    /// A vector of zeros with the same layout.
    pub fn zeros_like(&self) -> Result<Self> {
        // SAFETY: a duplicate is a new Vec that may live as long as the original.
        let mut zeros = Self { object: unsafe { Object::create(|raw| sys::VecDuplicate(self.as_raw(), raw))? } };
        zeros.fill(Scalar::default())?;
        Ok(zeros)
    }

    /// A copy.
    pub fn try_clone(&self) -> Result<Self> {
        let mut copy = self.zeros_like()?;
        copy.copy_from(self)?;
        Ok(copy)
    }

    /// Sets every entry to `value`.
    pub fn fill(&mut self, value: Scalar) -> Result<()> {
        // SAFETY: the Vec is alive and ours to write.
        call(|| unsafe { bridge::pfx_vec_set(self.as_raw(), &value) })
    }

    /// Multiplies every entry by `factor`.
    pub fn scale(&mut self, factor: Scalar) -> Result<()> {
        // SAFETY: the Vec is alive and ours to write.
        call(|| unsafe { bridge::pfx_vec_scale(self.as_raw(), &factor) })
    }

    /// The handle of a vector that can be combined with this one.
    fn partner(&self, other: &Vector<'_>) -> Result<sys::Vec> {
        self.layout().require_same(other.layout(), "the other vector")?;
        Ok(other.as_raw())
    }

    /// self ← other
    pub fn copy_from(&mut self, other: &Vector<'_>) -> Result<()> {
        let other = self.partner(other)?;
        // SAFETY: two live Vecs of one layout, the second ours to write.
        call(|| unsafe { sys::VecCopy(other, self.as_raw()) })
    }

    /// self ← self + factor × other
    pub fn add_scaled(&mut self, factor: Scalar, other: &Vector<'_>) -> Result<()> {
        let mut other = self.partner(other)?;
        // SAFETY: two live Vecs of one layout, the first ours to write.
        call(|| unsafe { sys::VecMAXPY(self.as_raw(), 1, &factor, &mut other) })
    }

    /// Multiplies each entry by that of `other`.
    pub fn multiply_entries(&mut self, other: &Vector<'_>) -> Result<()> {
        let other = self.partner(other)?;
        // SAFETY: two live Vecs of one layout; PETSc lets the result be one of them.
        call(|| unsafe { sys::VecPointwiseMult(self.as_raw(), self.as_raw(), other) })
    }

    /// Σ conj(selfᵢ) otherᵢ
    pub fn dot(&self, other: &Vector<'_>) -> Result<Scalar> {
        let other = self.partner(other)?;
        // SAFETY: two live Vecs of one layout. PETSc conjugates its second argument.
        fetch(|product| unsafe { sys::VecDot(other, self.as_raw(), product) })
    }

    /// The Euclidean norm.
    pub fn norm(&self) -> Result<f64> {
        self.norm_of_type(sys::NORM_2)
    }

    /// The largest modulus of an entry.
    pub fn max_norm(&self) -> Result<f64> {
        self.norm_of_type(sys::NORM_INFINITY)
    }

    fn norm_of_type(&self, kind: sys::NormType) -> Result<f64> {
        // SAFETY: the Vec is alive.
        fetch(|norm| unsafe { sys::VecNorm(self.as_raw(), kind, norm) })
    }
}

impl std::fmt::Debug for Vector<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Vector").field("len", &self.len()).field("owned", &self.owned()).finish()
    }
}

/// This rank's entries of a [`Vector`], as a slice.
#[derive(Debug)]
pub struct View<'v> {
    vector: &'v Vector<'v>,
    entries: *const Scalar,
    len: usize,
}

/// This rank's entries of a [`Vector`], as a mutable slice.
#[derive(Debug)]
pub struct ViewMut<'v> {
    vector: &'v Vector<'v>,
    entries: *mut Scalar,
    len: usize,
}

impl Deref for View<'_> {
    type Target = [Scalar];

    fn deref(&self) -> &[Scalar] {
        // SAFETY: PETSc lent `len` entries, and writing needs the vector mutably. An empty array may be null.
        if self.len == 0 { &[] } else { unsafe { slice::from_raw_parts(self.entries, self.len) } }
    }
}

impl Deref for ViewMut<'_> {
    type Target = [Scalar];

    fn deref(&self) -> &[Scalar] {
        // SAFETY: PETSc lent `len` entries to this view alone. An empty array may be null.
        if self.len == 0 { &[] } else { unsafe { slice::from_raw_parts(self.entries, self.len) } }
    }
}

impl DerefMut for ViewMut<'_> {
    fn deref_mut(&mut self) -> &mut [Scalar] {
        // SAFETY: as for `deref`.
        if self.len == 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(self.entries, self.len) } }
    }
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        // SAFETY: the array came from this Vec.
        let _ = call(|| unsafe { sys::VecRestoreArrayRead(self.vector.as_raw(), &mut self.entries) });
    }
}

impl Drop for ViewMut<'_> {
    fn drop(&mut self) {
        // SAFETY: the array came from this Vec.
        let _ = call(|| unsafe { sys::VecRestoreArray(self.vector.as_raw(), &mut self.entries) });
    }
}

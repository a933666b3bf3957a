//! Distributed vectors.

use super::call::{call, fetch, index};
use super::layout::Layout;
use super::object::Object;
use super::{Comm, Petsc, Result};
use crate::bridge;
use crate::scalar::{ONE, Scalar};
use petsc_sys::{self as sys, PetscInt};
use std::ops::Range;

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
#[doc(alias = "Vec")]
pub struct Vector<'p> {
    pub(super) object: Object<'p, sys::_p_Vec>,
}

impl<'p> Vector<'p> {
    /// A vector of `len` zeros, spread as [`Comm::share`] says.
    ///
    /// # Errors
    /// If the ranks disagree about `len`, or it is too large for the indices or the memory.
    #[doc(alias("VecCreate", "VecCreateMPI"))]
    pub fn zeros(comm: Comm<'p>, len: usize) -> Result<Self> {
        comm.same_everywhere(len, "the length of the vector")?;
        Self::with_local_len(comm, comm.share(len).len())
    }

    /// A vector made of each rank's `entries`, in the order of the ranks.
    ///
    /// # Errors
    /// If the whole is too large for the indices or the memory.
    #[doc(alias = "VecCreateMPI")]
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
    #[doc(alias = "VecGetSize")]
    pub fn len(&self) -> usize {
        self.layout().len()
    }

    /// Whether no rank has an entry.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The indices that this rank owns, and that its views hold.
    #[doc(alias = "VecGetOwnershipRange")]
    pub fn owned(&self) -> Range<usize> {
        self.layout().owned()
    }

    /// A vector of zeros with the same layout.
    ///
    /// # Errors
    /// If there is no memory for it.
    #[doc(alias = "VecDuplicate")]
    pub fn zeros_like(&self) -> Result<Self> {
        // SAFETY: a duplicate is a new Vec that may live as long as the original.
        let object = unsafe { Object::create(|raw| sys::VecDuplicate(self.as_raw(), raw)) };
        let mut zeros = Self { object: self.object.team().check(object)? };
        zeros.fill(Scalar::default())?;
        Ok(zeros)
    }

    /// A copy.
    ///
    /// # Errors
    /// If there is no memory for it.
    #[doc(alias = "VecDuplicate")]
    pub fn try_clone(&self) -> Result<Self> {
        let mut copy = self.zeros_like()?;
        copy.copy_from(self)?;
        Ok(copy)
    }

    /// All entries on rank 0, and `None` on the others.
    ///
    /// # Errors
    /// If they do not fit in the memory of rank 0, or take over 16 GiB.
    #[doc(alias = "VecScatterCreateToZero")]
    pub fn gather_on_first(&self) -> Result<Option<Vec<Scalar>>> {
        let entries = self.comm().gather(self.view()?.to_vec())?;
        Ok((self.comm().rank() == 0).then_some(entries))
    }

    /// Sets every entry to `value`.
    ///
    /// # Errors
    /// If C code has locked the vector.
    #[doc(alias = "VecSet")]
    pub fn fill(&mut self, value: Scalar) -> Result<()> {
        // SAFETY: the Vec is alive and ours to write.
        call(|| unsafe { bridge::pfx_vec_set(self.as_raw(), &value) })
    }

    /// Multiplies every entry by `factor`.
    ///
    /// # Errors
    /// If C code has locked the vector.
    #[doc(alias = "VecScale")]
    pub fn scale(&mut self, factor: Scalar) -> Result<()> {
        // SAFETY: the Vec is alive and ours to write.
        call(|| unsafe { bridge::pfx_vec_scale(self.as_raw(), &factor) })
    }

    /// The handle of a vector that can be combined with this one.
    fn partner(&self, other: &Vector<'_>) -> Result<sys::Vec> {
        self.object.team().check_local(self.layout().require_same(other.layout(), "the other vector"))?;
        Ok(other.as_raw())
    }

    /// self ← other
    ///
    /// # Errors
    /// If the two are laid out differently.
    #[doc(alias = "VecCopy")]
    pub fn copy_from(&mut self, other: &Vector<'_>) -> Result<()> {
        let other = self.partner(other)?;
        // SAFETY: two live Vecs of one layout, the second ours to write.
        call(|| unsafe { sys::VecCopy(other, self.as_raw()) })
    }

    /// self ← self + factor × other
    ///
    /// # Errors
    /// If the two are laid out differently.
    #[doc(alias = "VecAXPY")]
    pub fn add_scaled(&mut self, factor: Scalar, other: &Vector<'_>) -> Result<()> {
        let mut other = self.partner(other)?;
        // SAFETY: two live Vecs of one layout, the first ours to write.
        call(|| unsafe { sys::VecMAXPY(self.as_raw(), 1, &factor, &mut other) })
    }

    /// self ← factor × self + other
    ///
    /// # Errors
    /// If the two are laid out differently.
    #[doc(alias = "VecAYPX")]
    pub fn scale_and_add(&mut self, factor: Scalar, other: &Vector<'_>) -> Result<()> {
        self.partner(other)?;
        self.scale(factor)?;
        self.add_scaled(ONE, other)
    }

    /// Divides each entry by that of `other`.
    ///
    /// # Errors
    /// If the two are laid out differently.
    #[doc(alias = "VecPointwiseDivide")]
    pub fn divide_entries(&mut self, other: &Vector<'_>) -> Result<()> {
        self.partner(other)?;
        self.view_mut()?.iter_mut().zip(other.view()?.iter()).for_each(|(entry, divisor)| *entry /= divisor);
        Ok(())
    }

    /// Multiplies each entry by that of `other`.
    ///
    /// # Errors
    /// If the two are laid out differently.
    #[doc(alias = "VecPointwiseMult")]
    pub fn multiply_entries(&mut self, other: &Vector<'_>) -> Result<()> {
        let other = self.partner(other)?;
        // SAFETY: two live Vecs of one layout; PETSc lets the result be one of them.
        call(|| unsafe { sys::VecPointwiseMult(self.as_raw(), self.as_raw(), other) })
    }

    /// Σ conj(selfᵢ) otherᵢ
    ///
    /// # Errors
    /// If the two are laid out differently.
    #[doc(alias = "VecDot")]
    pub fn dot(&self, other: &Vector<'_>) -> Result<Scalar> {
        self.object.team().check(self.layout().require_same(other.layout(), "the other vector"))?;
        let _collective = self.comm().enter_collective();
        // SAFETY: two live Vecs of one layout. PETSc conjugates its second argument.
        fetch(|product| unsafe { sys::VecDot(other.as_raw(), self.as_raw(), product) })
    }

    /// The sum of the entries.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "VecSum")]
    pub fn sum(&self) -> Result<Scalar> {
        let _collective = self.comm().enter_collective();
        // SAFETY: the Vec is alive.
        fetch(|sum| unsafe { sys::VecSum(self.as_raw(), sum) })
    }

    /// The Euclidean norm.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "VecNorm")]
    pub fn norm(&self) -> Result<f64> {
        self.norm_of_type(sys::NORM_2)
    }

    /// The largest modulus of an entry.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "VecNorm")]
    pub fn max_norm(&self) -> Result<f64> {
        self.norm_of_type(sys::NORM_INFINITY)
    }

    fn norm_of_type(&self, kind: sys::NormType) -> Result<f64> {
        // A cached norm may be stale, or be there on some ranks only, which would then skip the sum.
        self.object.mark_changed();
        let _collective = self.comm().enter_collective();
        // SAFETY: the Vec is alive.
        fetch(|norm| unsafe { sys::VecNorm(self.as_raw(), kind, norm) })
    }
}

impl std::fmt::Debug for Vector<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Vector").field("len", &self.len()).field("owned", &self.owned()).finish()
    }
}

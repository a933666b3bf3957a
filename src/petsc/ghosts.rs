//! Entries of a distributed vector that other ranks may own.

use super::call::{call, index};
use super::error::require;
use super::index_set::index_set;
use super::object::Object;
use super::{Comm, Result, Vector, View};
use crate::scalar::Scalar;
use petsc_sys as sys;
use std::ptr;

/// A plan for reading, or adding to, a fixed list of entries of vectors with one layout. All is collective.
///
/// ```
/// use pipeflex::{Ghosts, Petsc, Vector, real};
///
/// let petsc = Petsc::initialize()?;
/// let mut x = Vector::zeros(petsc.world(), 10)?;
/// let owned = x.owned();
/// x.view_mut()?.iter_mut().zip(owned).for_each(|(entry, index)| *entry = real(index as f64));
/// let mut ends = Ghosts::new(&x, &[9, 0])?;
/// assert_eq!(*ends.gather(&x)?, [9.0, 0.0].map(real));
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[doc(alias = "VecScatter")]
pub struct Ghosts<'p> {
    scatter: Object<'p, sys::_p_PetscSF>,
    /// Only for its layout.
    model: Vector<'p>,
    values: Vector<'p>,
}

impl<'p> Ghosts<'p> {
    /// Each rank names its own `indices` of vectors laid out as `model`, in any order, and with any owner.
    ///
    /// # Errors
    /// If an index is outside the vector.
    #[doc(alias("VecScatterCreate", "VecCreateGhost"))]
    pub fn new(model: &Vector<'p>, indices: &[usize]) -> Result<Self> {
        let check = || {
            let (len, last) = (model.len(), indices.iter().max());
            require!(
                last.is_none_or(|&last| last < len),
                "index {} is outside a vector of size {len}",
                last.unwrap_or(&0)
            );
            index(indices.len()).map(drop)
        };
        model.object.team().agree(check(), false)?;
        // SAFETY: a constant of MPI, and PETSc outlasts the model.
        let this_rank = unsafe { Comm::from_raw(mpi::ffi::RSMPI_COMM_SELF) };
        let (set, values) = (index_set(this_rank, indices)?, Vector::zeros(this_rank, indices.len())?);
        // SAFETY: the indices are within the model, and there is a place for each.
        let scatter = unsafe {
            Object::create(|raw| {
                sys::VecScatterCreate(model.as_raw(), set.raw(), values.as_raw(), ptr::null_mut(), raw)
            })?
        };
        Ok(Self { scatter, model: Vector { object: model.object.clone() }, values })
    }

    /// The entries of `vector` at this rank's indices, in their order.
    ///
    /// # Errors
    /// If the vector is not laid out as the model.
    #[doc(alias("VecScatterBegin", "VecGhostUpdateBegin"))]
    pub fn gather(&mut self, vector: &Vector<'_>) -> Result<View<'_>> {
        self.model.object.team().check(self.model.layout().require_same(vector.layout(), "the vector"))?;
        self.transfer(vector, &self.values, sys::INSERT_VALUES, sys::SCATTER_FORWARD)?;
        self.values.view()
    }

    /// Adds one of `values` to `vector` at each of this rank's indices, as in finite-element assembly.
    ///
    /// # Errors
    /// If there is not one value for each index, or the vector is not laid out as the model.
    #[doc(alias("VecScatterBegin", "VecGhostUpdateBegin"))]
    pub fn add(&mut self, values: &[Scalar], vector: &mut Vector<'_>) -> Result<()> {
        let check = || {
            let (given, needed) = (values.len(), self.values.len());
            require!(given == needed, "there are {given} values for {needed} indices");
            self.model.layout().require_same(vector.layout(), "the vector")
        };
        self.model.object.team().check(check())?;
        self.values.view_mut()?.copy_from_slice(values);
        self.transfer(&self.values, vector, sys::ADD_VALUES, sys::SCATTER_REVERSE)
    }

    fn transfer(&self, from: &Vector<'_>, to: &Vector<'_>, mode: sys::InsertMode, way: sys::ScatterMode) -> Result<()> {
        let _collective = self.model.comm().enter_collective();
        [sys::VecScatterBegin, sys::VecScatterEnd].into_iter().try_for_each(|step| {
            // SAFETY: both callers have checked the layouts, and hold `to` mutably.
            call(|| unsafe { step(self.scatter.raw(), from.as_raw(), to.as_raw(), mode, way) })
        })
    }
}

impl std::fmt::Debug for Ghosts<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Ghosts").field("count", &self.values.len()).finish_non_exhaustive()
    }
}

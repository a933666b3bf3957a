//! Lists of indices, as PETSc takes them.

use super::call::index;
use super::object::Object;
use super::{Comm, Result};
use petsc_sys::{self as sys, PetscInt};

pub type IndexSet<'p> = Object<'p, sys::_p_IS>;

/// The `indices` must have been checked against a layout. Collective.
pub fn index_set<'p>(comm: Comm<'p>, indices: &[usize]) -> Result<IndexSet<'p>> {
    let count = index(indices.len())?;
    let indices: Vec<_> = indices.iter().map(|&index| index as PetscInt).collect();
    // SAFETY: PETSc copies the `count` indices.
    unsafe {
        Object::create(|raw| sys::ISCreateGeneral(comm.as_raw(), count, indices.as_ptr(), sys::PETSC_COPY_VALUES, raw))
    }
}

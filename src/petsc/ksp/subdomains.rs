//! Subdomains of the user's choice for additive Schwarz.

use crate::petsc::call::{call, index};
use crate::petsc::error::require;
use crate::petsc::object::Object;
use crate::{Matrix, Pc, Result};
use petsc_sys::{self as sys, PetscInt};

/// Collective.
pub fn assign(pc: &mut Pc<'_>, operator: &Matrix<'_>, subdomains: &[Vec<usize>]) -> Result<()> {
    operator.comm().agree(check(operator, subdomains))?;
    // A rank without rows still needs one subdomain.
    let nothing = [Vec::new()];
    let subdomains = if subdomains.is_empty() { &nothing } else { subdomains };
    let sets = || subdomains.iter().map(|rows| index_set(rows)).collect::<Result<Vec<_>>>();
    // PETSc grows the first sets by the overlap, and restricts to the second.
    let (grown, owned) = (sets()?, sets()?);
    let [mut grown_handles, mut owned_handles] =
        [&grown, &owned].map(|sets| sets.iter().map(Object::raw).collect::<Vec<_>>());
    let count = index(subdomains.len())?;
    // SAFETY: two lists of `count` live index sets within the matrix, to which PETSc counts references.
    unsafe {
        call(|| {
            sys::PCASMSetLocalSubdomains(pc.as_raw(), count, grown_handles.as_mut_ptr(), owned_handles.as_mut_ptr())
        })?;
        // That made PETSc forget the overlap.
        call(|| sys::PCSetFromOptions(pc.as_raw()))
    }
}

fn check(operator: &Matrix<'_>, subdomains: &[Vec<usize>]) -> Result<()> {
    let (mut rows, owned) = (subdomains.concat(), operator.owned_rows());
    rows.sort_unstable();
    require!(rows.into_iter().eq(owned.clone()), "the subdomains must hold each of the rows {owned:?} exactly once");
    Ok(())
}

fn index_set<'p>(rows: &[usize]) -> Result<Object<'p, sys::_p_IS>> {
    let mut rows: Vec<_> = rows.iter().map(|&row| row as PetscInt).collect();
    rows.sort_unstable();
    // SAFETY: PETSc copies the rows, and the set is dropped before `assign` returns.
    unsafe {
        Object::create(|raw| {
            sys::ISCreateGeneral(
                mpi::ffi::RSMPI_COMM_SELF,
                rows.len() as PetscInt,
                rows.as_ptr(),
                sys::PETSC_COPY_VALUES,
                raw,
            )
        })
    }
}

//! Subdomains and fields of the user's choice. All is collective.

use crate::petsc::call::{c_string, call, fetch, index};
use crate::petsc::database::key;
use crate::petsc::error::require;
use crate::petsc::index_set::{IndexSet, index_set};
use crate::{Comm, Matrix, Pc, Result};
use petsc_sys as sys;
use std::hash::{DefaultHasher, Hash, Hasher};

pub fn assign_subdomains(pc: &mut Pc<'_>, operator: &Matrix<'_>, subdomains: &[Vec<usize>]) -> Result<()> {
    operator.comm().agree(require_partition(operator, subdomains.iter(), "subdomains"))?;
    // A rank without rows still needs one subdomain.
    let nothing = [Vec::new()];
    let subdomains = if subdomains.is_empty() { &nothing } else { subdomains };
    // SAFETY: a constant of MPI, and PETSc outlasts the operator.
    let this_rank = unsafe { Comm::from_raw(mpi::ffi::RSMPI_COMM_SELF) };
    let sets = || subdomains.iter().map(|rows| sorted_set(this_rank, rows)).collect::<Result<Vec<_>>>();
    // PETSc grows the first sets by the overlap, and restricts to the second.
    let (grown, owned) = (sets()?, sets()?);
    let [mut grown_handles, mut owned_handles] =
        [&grown, &owned].map(|sets| sets.iter().map(IndexSet::raw).collect::<Vec<_>>());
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

pub fn assign_fields(
    pc: &mut Pc<'_>,
    operator: &Matrix<'_>,
    fields: &[(String, Vec<usize>)],
    schur_matrix: Option<&Matrix<'_>>,
) -> Result<()> {
    let (comm, mut names) = (operator.comm(), DefaultHasher::new());
    fields.iter().for_each(|(name, _)| name.hash(&mut names));
    comm.same_everywhere(names.finish() as usize, "the names of the fields")?;
    let check = || {
        require_partition(operator, fields.iter().map(|(_, rows)| rows), "fields")?;
        fields.iter().try_for_each(|(name, _)| key(&format!("fieldsplit_{name}_")).map(drop))?;
        let Some(matrix) = schur_matrix else { return Ok(()) };
        require!(fields.len() == 2, "a Schur complement needs two fields, and there are {}", fields.len());
        matrix.require_square()?;
        operator.row_layout().require_ranks(matrix.comm(), "the Schur preconditioning matrix")?;
        let (rows, needed) = (matrix.owned_rows().len(), fields[1].1.len());
        require!(
            rows == needed,
            "the Schur preconditioning matrix has {rows} rows on a rank that has {needed} of the second field"
        );
        Ok(())
    };
    comm.agree(check())?;
    for (name, rows) in fields {
        let (name, set) = (c_string(name)?, sorted_set(comm, rows)?);
        // SAFETY: the set is within the matrix, and PETSc counts a reference to it.
        call(|| unsafe { sys::PCFieldSplitSetIS(pc.as_raw(), name.as_ptr(), set.raw()) })?;
    }
    if let Some(matrix) = schur_matrix {
        // SAFETY: the Mat fits the second field, and PETSc counts a reference to it.
        unsafe {
            call(|| sys::PCFieldSplitSetSchurPre(pc.as_raw(), sys::PC_FIELDSPLIT_SCHUR_PRE_USER, matrix.as_raw()))?;
            // An option may override that.
            call(|| sys::PCSetFromOptions(pc.as_raw()))?;
        }
    }
    Ok(())
}

/// Puts `matrix` in the place of one with the same layout, unless an option has chosen to do without.
pub fn replace_schur_matrix(pc: &mut Pc<'_>, matrix: &Matrix<'_>) -> Result<()> {
    if pc.kind() != "fieldsplit" {
        return Ok(());
    }
    // SAFETY: the PC has the type for these calls, and counts a reference to the Mat.
    unsafe {
        let mut present = std::ptr::null_mut();
        let choice = fetch(|choice| sys::PCFieldSplitGetSchurPre(pc.as_raw(), choice, &mut present))?;
        call(|| sys::PCFieldSplitSetSchurPre(pc.as_raw(), choice, matrix.as_raw()))
    }
}

fn require_partition<'a>(operator: &Matrix<'_>, parts: impl Iterator<Item = &'a Vec<usize>>, what: &str) -> Result<()> {
    let (mut rows, owned) = (parts.flatten().copied().collect::<Vec<_>>(), operator.owned_rows());
    rows.sort_unstable();
    require!(rows.into_iter().eq(owned.clone()), "the {what} must hold each of the rows {owned:?} exactly once");
    Ok(())
}

fn sorted_set<'p>(comm: Comm<'p>, rows: &[usize]) -> Result<IndexSet<'p>> {
    let mut rows = rows.to_vec();
    rows.sort_unstable();
    index_set(comm, &rows)
}

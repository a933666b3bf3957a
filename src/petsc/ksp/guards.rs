//! Options that an optimized PETSc takes on trust. They are looked up while the solver's own are lent.

use super::Method;
use super::limit::require_relative_tolerance;
use crate::petsc::database;
use crate::petsc::error::require;
use crate::{Matrix, Result};
use petsc_sys::{PETSC_VERSION_MINOR, PETSC_VERSION_SUBMINOR, PetscInt};

/// PETSc squares these lengths in its index type, to size a dense matrix.
const SQUARED: [&str; 7] = [
    "ksp_gmres_restart",
    "ksp_lgmres_augment",
    "ksp_dgmres_max_eigen",
    "ksp_bcgsl_ell",
    "ksp_pipelcg_pipel",
    "ksp_guess_pod_size",
    "ksp_guess_fischer_model",
];
/// With these a solver writes to its matrices.
const OVERWRITING: [&str; 2] = ["ksp_diagonal_scale", "pc_factor_in_place"];

/// Refuses what would corrupt memory or the result, and returns whether the solver needs matrices of its own.
/// Collective.
pub fn review(prefix: &str, matrix: &Matrix<'_>) -> Result<bool> {
    let overwrites = review_here(prefix, matrix);
    matrix.object.team().agree(overwrites.clone().map(drop), overwrites == Ok(true))
}

fn review_here(prefix: &str, matrix: &Matrix<'_>) -> Result<bool> {
    let (prefix, mut overwrites) = (prefix.to_lowercase(), false);
    for name in database::names()?.iter().filter(|name| name.starts_with(&prefix)) {
        overwrites |= OVERWRITING.iter().any(|option| name.ends_with(option));
        if let Some(solver) = SQUARED.iter().find_map(|option| name.strip_suffix(option)) {
            require_modest(name, solver)?;
        }
        // A newer PETSc refuses it too, but leaks memory in doing so. It reads a negative value as "the default".
        if &name[prefix.len()..] == "ksp_rtol" {
            for factor in numbers(name)? {
                require_relative_tolerance(factor.max(0.0))?;
            }
        }
        // Solvers nested by `-pc_type ksp` have the same rows.
        if name[prefix.len()..].trim_start_matches("ksp_") == "pc_fieldsplit_block_size" {
            let rows = matrix.owned_rows().len();
            for size in numbers(name)? {
                let divides = size >= 1.0 && rows.is_multiple_of(size as usize);
                require!(divides, "-{name} {size} does not divide the {rows} rows of a rank");
            }
        }
    }
    Ok(overwrites)
}

/// An older `fcg` hands its data to the code of `cg`, which reads them as its own.
pub fn require_estimates(kind: &str) -> Result<()> {
    let is_mended = (PETSC_VERSION_MINOR, PETSC_VERSION_SUBMINOR) >= (20, 5);
    require!(kind != "fcg" || is_mended, "the fcg of this PETSc cannot estimate eigenvalues, but cgfcg can");
    Ok(())
}

fn numbers(name: &str) -> Result<Vec<f64>> {
    Ok(database::get(name)?.unwrap_or_default().split(',').filter_map(|word| word.parse().ok()).collect())
}

fn require_modest(name: &str, solver: &str) -> Result<()> {
    let method = database::get(&format!("{solver}ksp_type"))?.map(|kind| Method::from_name(&kind));
    let reads_it = method.is_none_or(|method| matches!(method, Method::Petsc(kind) if kind.contains("gmres")));
    if name.ends_with("ksp_gmres_restart") && !reads_it {
        return Ok(());
    }
    // Half the root leaves room for the sums of two lengths that some methods square.
    let most = (PetscInt::MAX as f64).sqrt().min(1e8) as usize / 2;
    for length in numbers(name)? {
        require!(
            (0.0..=most as f64).contains(&length),
            "-{name} must be from 0 to {most} for PETSc's methods, not {length}"
        );
    }
    Ok(())
}

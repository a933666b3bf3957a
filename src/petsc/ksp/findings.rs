//! What a KSP can tell after a solve.

use super::{Condition, Handle, PreconditionerFailure, Reason, Report};
use crate::petsc::call::{call, fetch, index};
use crate::{Pc, Result};
use num_complex::Complex64;
use petsc_sys as sys;

/// The causes that PETSc tells apart, the most specific first.
const FAILURES: [(sys::PCFailedReason, PreconditionerFailure); 4] = [
    (sys::PC_FACTOR_STRUCT_ZEROPIVOT, PreconditionerFailure::MissingPivot),
    (sys::PC_FACTOR_NUMERIC_ZEROPIVOT, PreconditionerFailure::ZeroPivot),
    (sys::PC_FACTOR_OUTMEMORY, PreconditionerFailure::OutOfMemory),
    (sys::PC_SUBPC_ERROR, PreconditionerFailure::NestedSolver),
];

/// The report, but for its history and unused options. Collective.
pub fn report(ksp: &Handle<'_>, condition: &Condition, with_eigenvalues: bool) -> Result<Report> {
    // SAFETY: the KSP is alive.
    let (reason, iterations, residual_norm) = unsafe {
        (
            Reason::from_code(fetch(|reason| sys::KSPGetConvergedReason(ksp.raw(), reason))?),
            fetch(|count| sys::KSPGetIterationNumber(ksp.raw(), count))?.max(0) as usize,
            fetch(|norm| sys::KSPGetResidualNorm(ksp.raw(), norm))?,
        )
    };
    let has_failed = reason == Reason::PreconditionerFailed;
    let has_spectrum = with_eigenvalues && iterations > 0 && !has_failed && reason != Reason::NotFinite;
    Ok(Report {
        reason,
        iterations,
        residual_norm,
        history: Vec::new(),
        eigenvalues: if has_spectrum { eigenvalues(ksp, iterations + 2)? } else { Vec::new() },
        preconditioner_failure: has_failed.then(|| failure(ksp, condition)).transpose()?,
        unused_options: Vec::new(),
    })
}

fn eigenvalues(ksp: &Handle<'_>, room: usize) -> Result<Vec<Complex64>> {
    let (mut re, mut im, mut count, room) = (vec![0.0; room], vec![0.0; room], 0, index(room)?);
    // SAFETY: the KSP has just solved with estimates on, and has at most one for each iteration.
    call(|| unsafe { sys::KSPComputeEigenvalues(ksp.raw(), room, re.as_mut_ptr(), im.as_mut_ptr(), &mut count) })?;
    Ok(re.into_iter().zip(im).take(count as usize).map(|(re, im)| Complex64::new(re, im)).collect())
}

fn failure(ksp: &Handle<'_>, condition: &Condition) -> Result<PreconditionerFailure> {
    let place_of = |pc: &Pc<'_>| {
        // SAFETY: the PC is alive.
        let code = fetch(|code| unsafe { sys::PCGetFailedReason(pc.as_raw(), code) })?;
        Result::Ok(FAILURES.iter().position(|known| known.0 == code).unwrap_or(FAILURES.len()))
    };
    // SAFETY: the preconditioner is dropped at once.
    let mut pc = unsafe { Pc::of(ksp.raw(), condition)? };
    let mut first = place_of(&pc)?;
    if matches!(pc.kind().as_str(), "bjacobi" | "asm") {
        for mut block in pc.nested_solvers()? {
            first = first.min(place_of(&block.preconditioner()?)?);
        }
    }
    let first = ksp.comm().all_gather(first)?.into_iter().fold(first, usize::min);
    Ok(FAILURES.get(first).map_or(PreconditionerFailure::Other, |known| known.1))
}

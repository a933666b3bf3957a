//! The tolerances of a solver that has been built.

use super::{Handle, Method};
use crate::Result;
use crate::petsc::call::{call, fetch, index};
use crate::petsc::error::require;
use petsc_sys::{self as sys, PetscInt};

#[derive(Clone, Copy)]
pub enum Limit {
    Relative(f64),
    Absolute(f64),
    Iterations(usize),
}

#[derive(Default)]
struct Limits {
    relative: f64,
    absolute: f64,
    divergence: f64,
    iterations: PetscInt,
}

impl Limits {
    fn of(ksp: &Handle<'_>) -> Self {
        let mut limits = Self::default();
        let Self { relative, absolute, divergence, iterations } = &mut limits;
        // SAFETY: the KSP is alive, and this only reads four numbers.
        unsafe { sys::KSPGetTolerances(ksp.raw(), relative, absolute, divergence, iterations) };
        limits
    }

    fn impose(&self, ksp: &Handle<'_>) -> Result<()> {
        // SAFETY: the KSP is alive, and this only writes four numbers.
        call(|| unsafe {
            sys::KSPSetTolerances(ksp.raw(), self.relative, self.absolute, self.divergence, self.iterations)
        })
    }
}

pub fn require_relative_tolerance(factor: f64) -> Result<()> {
    require!((0.0..1.0).contains(&factor), "a relative tolerance must be at least 0 and below 1, not {factor}");
    Ok(())
}

impl Limit {
    pub fn set(self, ksp: &Handle<'_>) -> Result<()> {
        let mut limits = Limits::of(ksp);
        match self {
            Self::Relative(factor) => {
                require_relative_tolerance(factor)?;
                limits.relative = factor;
            }
            Self::Absolute(norm) => {
                require!((0.0..).contains(&norm), "an absolute tolerance must be at least 0, not {norm}");
                limits.absolute = norm;
            }
            Self::Iterations(count) => {
                // SAFETY: the KSP is alive.
                let estimates = fetch(|flag| unsafe { sys::KSPGetComputeSingularValues(ksp.raw(), flag) })?;
                // PETSc's CG makes room for its Lanczos matrix once, and does not check it again.
                let has_room = estimates == sys::PetscBool::default()
                    || count <= limits.iterations as usize
                    || !matches!(Method::from_name(&ksp.type_name()), Method::Petsc(_));
                require!(
                    has_room,
                    "the iteration limit cannot rise while one of PETSc's methods estimates eigenvalues"
                );
                limits.iterations = index(count)?;
            }
        }
        limits.impose(ksp)
    }

    /// An option is not checked as a call is. A tolerance of 1e8, for 1e-8, would be met at once.
    pub fn review(ksp: &Handle<'_>) -> Result<()> {
        Self::Relative(Limits::of(ksp).relative).set(ksp)
    }

    pub fn iterations(ksp: &Handle<'_>) -> usize {
        Limits::of(ksp).iterations as usize
    }

    /// `count` must not exceed a limit that the KSP has had.
    pub fn force_iterations(ksp: &Handle<'_>, count: usize) {
        let _ = Limits { iterations: count as PetscInt, ..Limits::of(ksp) }.impose(ksp);
    }

    pub fn copy_all(from: &Handle<'_>, to: &Handle<'_>) -> Result<()> {
        Limits::of(from).impose(to)
    }
}

//! How a solve ended.

use num_complex::Complex64;
use petsc_sys::{self as sys, KSPConvergedReason};

/// What [`Ksp::solve`](crate::Ksp::solve) did. It is the same on all ranks.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[must_use = "the solve may not have converged"]
pub struct Report {
    /// Why it stopped.
    #[doc(alias = "KSPGetConvergedReason")]
    pub reason: Reason,
    /// How many iterations it took.
    #[doc(alias = "KSPGetIterationNumber")]
    pub iterations: usize,
    /// The last residual norm, of the solver's norm type.
    #[doc(alias = "KSPGetResidualNorm")]
    pub residual_norm: f64,
    /// The residual norm at each iteration, from 0. Empty for a solver from [`Ksp::from_raw`](crate::Ksp::from_raw).
    #[doc(alias = "KSPGetResidualHistory")]
    pub history: Vec<f64>,
    /// Estimates of the eigenvalues of the preconditioned operator, if the builder
    /// [asked for them](crate::KspBuilder::estimate_eigenvalues) and the method has any.
    #[doc(alias = "KSPComputeEigenvalues")]
    pub eigenvalues: Vec<Complex64>,
    /// The cause of [`Reason::PreconditionerFailed`].
    #[doc(alias = "PCGetFailedReason")]
    pub preconditioner_failure: Option<PreconditionerFailure>,
    /// The names, with their dash, of those given to [`option`](crate::KspBuilder::option) or
    /// [`options`](crate::KspBuilder::options) that no rank has read. They may be misspelt.
    pub unused_options: Vec<String>,
}

/// Why a preconditioner failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PreconditionerFailure {
    /// A factorization needs a pivot where the pattern has no entry.
    MissingPivot,
    /// A factorization met a pivot of zero.
    ZeroPivot,
    /// A factorization ran out of memory.
    OutOfMemory,
    /// A solver inside the preconditioner failed.
    NestedSolver,
    /// Any other cause.
    Other,
}

impl std::fmt::Display for PreconditionerFailure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(match self {
            Self::MissingPivot => "a missing pivot",
            Self::ZeroPivot => "a zero pivot",
            Self::OutOfMemory => "too little memory",
            Self::NestedSolver => "a nested solver failed",
            Self::Other => "an unnamed cause",
        })
    }
}

/// Why a solve stopped. It displays as PETSc's name for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// Converged: the residual norm fell by the relative tolerance.
    RelativeTolerance,
    /// Converged: the residual norm is below the absolute tolerance.
    AbsoluteTolerance,
    /// Converged: the fixed number of iterations is done.
    FixedIterations,
    /// Converged: the solution is as exact as rounding allows.
    HappyBreakdown,
    /// The iteration limit came first.
    IterationLimit,
    /// The residual grew beyond the divergence tolerance.
    Diverged,
    /// The method could not go on.
    Breakdown,
    /// The method needs a definite matrix.
    IndefiniteMatrix,
    /// The method needs a definite preconditioner.
    IndefinitePreconditioner,
    /// A NaN or an infinity turned up.
    NotFinite,
    /// The preconditioner failed, as at a zero pivot.
    PreconditionerFailed,
    /// Any other of PETSc's reasons. A positive one means convergence.
    Other(OtherReason),
}

/// One of PETSc's rarer reasons.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OtherReason(KSPConvergedReason);

const NAMED: [(Reason, KSPConvergedReason, &str); 11] = [
    (Reason::RelativeTolerance, sys::KSP_CONVERGED_RTOL, "CONVERGED_RTOL"),
    (Reason::AbsoluteTolerance, sys::KSP_CONVERGED_ATOL, "CONVERGED_ATOL"),
    (Reason::FixedIterations, sys::KSP_CONVERGED_ITS, "CONVERGED_ITS"),
    (Reason::HappyBreakdown, sys::KSP_CONVERGED_HAPPY_BREAKDOWN, "CONVERGED_HAPPY_BREAKDOWN"),
    (Reason::IterationLimit, sys::KSP_DIVERGED_ITS, "DIVERGED_ITS"),
    (Reason::Diverged, sys::KSP_DIVERGED_DTOL, "DIVERGED_DTOL"),
    (Reason::Breakdown, sys::KSP_DIVERGED_BREAKDOWN, "DIVERGED_BREAKDOWN"),
    (Reason::IndefiniteMatrix, sys::KSP_DIVERGED_INDEFINITE_MAT, "DIVERGED_INDEFINITE_MAT"),
    (Reason::IndefinitePreconditioner, sys::KSP_DIVERGED_INDEFINITE_PC, "DIVERGED_INDEFINITE_PC"),
    (Reason::NotFinite, sys::KSP_DIVERGED_NANORINF, "DIVERGED_NANORINF"),
    (Reason::PreconditionerFailed, sys::KSP_DIVERGED_PC_FAILED, "DIVERGED_PC_FAILED"),
];

impl Reason {
    /// Whether the solve succeeded.
    pub fn is_converged(self) -> bool {
        self.code() > 0
    }

    /// PETSc's `KSPConvergedReason`.
    pub fn code(self) -> i32 {
        match self {
            Self::Other(OtherReason(code)) => code,
            _ => NAMED.iter().find(|named| named.0 == self).map_or(0, |named| named.1),
        }
    }

    pub(super) fn from_code(code: KSPConvergedReason) -> Self {
        NAMED.iter().find(|named| named.1 == code).map_or(Self::Other(OtherReason(code)), |named| named.0)
    }
}

impl std::fmt::Display for Reason {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match NAMED.iter().find(|named| named.0 == *self) {
            Some(named) => formatter.pad(named.2),
            None => formatter.pad(&format!(
                "{}({})",
                if self.is_converged() { "CONVERGED" } else { "DIVERGED" },
                self.code()
            )),
        }
    }
}

//! The methods of Sanan, Schnepp and May, *Pipelined, Flexible Krylov Subspace Methods*,
//! SIAM J. Sci. Comput. 38(5), 2016. They reach the outside world only through a [`Host`].

#![forbid(unsafe_code)]

pub mod conjugate;
pub mod gmres;
mod host;
mod pacing;
mod supervisor;

pub use host::{Host, HostError, Result, Verdict};
pub use pacing::Refresh;

/// The residual norm that monitors and the convergence test see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// No norm is taken.
    None,
    /// ‖B(r)‖, where B is the preconditioner.
    Preconditioned,
    /// ‖r‖
    Unpreconditioned,
    /// √⟨r, B(r)⟩ in FCG, and √|⟨r, A B(r)⟩| in GCR.
    Natural,
}

/// What a solve is asked for, whatever the method.
#[derive(Clone, Copy, Debug)]
pub struct Task {
    pub norm: Norm,
    pub max_iterations: usize,
    /// The solution vector starts at zero.
    pub zero_guess: bool,
}

/// Why a solve stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The host's convergence test said so.
    Judged,
    /// The true residual is zero.
    Exact,
    /// The true residual is mere rounding error, yet above the tolerance.
    RoundingFloor,
    IterationLimit,
    Breakdown,
    IndefiniteOperator,
    NotFinite,
}

/// What a solve did, for `-ksp_view`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics {
    /// Restarts forced by breakdown or a failed confirmation.
    pub restarts: usize,
    pub refreshes: usize,
    /// The latest theta or shift.
    pub shift: crate::scalar::Scalar,
}

//! What a solve reports.

use crate::settings::Role;

/// Why a solve has ended in the fallback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Objection {
    Declared,
    NotHermitian,
    /// FCG has found the matrix indefinite, or has stalled or failed.
    FcgDidBadly,
}

impl Role {
    /// The fallback runs if there is an `objection` to FCG.
    pub fn given(objection: Option<Objection>) -> Self {
        if objection.is_some() { Self::Fallback } else { Self::Method }
    }
}

/// Why a solve stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The host's convergence test said so.
    Tested,
    /// The true residual is zero.
    Exact,
    /// The true residual is mere error of the operator or of rounding, yet above the tolerance.
    AttainableAccuracy,
    IterationLimit,
    Breakdown,
    /// FCG has broken down or diverged, on directions of both signs.
    IndefiniteOperator,
    NotFinite,
}

/// What a solve did, for `-ksp_view`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics<T> {
    pub iterations: usize,
    /// Nothing unless the solve has ended in the fallback.
    pub objection: Option<Objection>,
    /// Restarts forced by a breakdown, or by a true residual that failed the test.
    pub restarts: usize,
    pub replacements: usize,
    /// The latest θ or shift.
    pub shift: T,
    /// The most directions that a new one was made conjugate to.
    pub window: usize,
    /// The most iterations that shared a reduction.
    pub steps: usize,
    pub recycling: RecyclingStatistics,
    pub guess: GuessStatistics,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct GuessStatistics {
    /// The solutions that the solve has left.
    pub kept: usize,
    /// By which its first residual was below that of the application's guess.
    pub digits: f64,
}

/// What is being done with the recycled space.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// No space is kept from one solve to the next.
    #[default]
    Resting,
    Improving,
    Settled,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RecyclingStatistics {
    /// The vectors that the solve began with, and those that it left.
    pub used: usize,
    pub kept: usize,
    pub phase: Phase,
    /// Those that began with a space.
    pub solves: usize,
    /// The iterations for each digit of the norm: in this solve, and in the latest that began without a space.
    pub rate: f64,
    pub plain_rate: f64,
}

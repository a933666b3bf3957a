//! Pipelined FGMRES and single-reduction FGMRES (the paper's section 4).
//!
//! Column i of a cycle starts from z̄ = A uᵢ − Σ cₖ pₖ, where c is a guess at that column of H:
//!
//! ```text
//! start the sum   h̄ₖ = ⟨pₖ, z̄⟩, ‖z̄‖²
//! meanwhile       q = B(z̄), w̄ = A q
//! finish the sum  Hₖᵢ = h̄ₖ + cₖ, h = √(‖z̄‖² − Σ |h̄ₖ|²)
//! one sweep       pᵢ₊₁ = (z̄ − Σ h̄ₖ pₖ)/h, and the next z̄ from A uᵢ₊₁ = (w̄ − Σ h̄ₖ A uₖ)/h
//! ```
//!
//! The paper's guess is a constant shift σ on the diagonal. The better the guess, the closer z̄ is to a
//! multiple of pᵢ₊₁, and uᵢ₊₁ to B(pᵢ₊₁). The single-reduction method waits, and applies B to pᵢ₊₁.

mod arnoldi;
mod cycle;
mod guess;

use super::{Ending, Host, Result, Task};
use crate::kernels::{Sweep, Term};
use crate::scalar::Scalar;
use arnoldi::Arnoldi;
use cycle::Cycles;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub pipelined: bool,
    pub restart: usize,
    /// `None` for automatic.
    pub shift: Option<Scalar>,
    /// A subdiagonal entry below this share of its column ends the cycle.
    pub happy_tolerance: f64,
}

/// The bookkeeping of a solve, kept so that the next allocates nothing.
pub struct Solver {
    arnoldi: Arnoldi,
    sweep: Sweep,
    /// The current column of H above the subdiagonal: at first the guess c.
    column: Vec<Scalar>,
    /// h̄
    reduced: Vec<Scalar>,
    correction: Vec<Term>,
    vectors: usize,
}

impl Solver {
    /// Room for cycles of `restart` iterations, if memory allows.
    pub fn new(restart: usize) -> Option<Self> {
        let arnoldi = Arnoldi::new(restart)?;
        let vectors = 2 * restart.max(2) + 2;
        Some(Self {
            arnoldi,
            sweep: Sweep::for_vectors(vectors),
            column: Vec::with_capacity(restart),
            reduced: Vec::with_capacity(restart),
            correction: Vec::with_capacity(restart),
            vectors,
        })
    }

    /// The work vectors that a solve may name.
    pub fn vectors(&self) -> usize {
        self.vectors
    }

    pub fn solve(&mut self, host: &mut impl Host, settings: Settings, task: Task) -> Result<Ending> {
        Cycles::new(self, host, settings, task).run()
    }
}

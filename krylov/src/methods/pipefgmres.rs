//! Pipelined flexible GMRES: the paper's listing PIPEFGMRES. The paper's pᵢ is vᵢ here.
//!
//! The listing applies B to z̄ = A uᵢ₋₁ − σ vᵢ₋₁, with a constant shift σ. Here that is generalized to
//!
//! ```text
//! z̄ = (A uᵢ₋₁ − ĥᵢ₋₂ vᵢ₋₂ − ĥᵢ₋₁ vᵢ₋₁)/ĥᵢ
//! ```
//!
//! Unless the shift is fixed, the ĥ are [predictions](super::predictions) of the column of H. Then z̄ is a prediction of
//! vᵢ, and a right one gives the step of plain FGMRES with any B. Where predicting is too risky, an iteration waits, and
//! applies B to vᵢ itself.

use super::handover::Handover;
use super::lookahead::consult;
use super::predictions::ColumnPredictions;
use crate::cycle::Cycle;
use crate::policy::{Schedule, cancels};
use crate::scalar::{Scalar, dot};
use crate::settings::Settings;
use crate::solve::{Flow, Solve};

pub struct PipeFgmres<T> {
    predictions: ColumnPredictions<T>,
}

impl<T: Scalar> PipeFgmres<T> {
    pub fn new(settings: &Settings<T>) -> Self {
        Self { predictions: ColumnPredictions::new(settings) }
    }

    pub fn iterate(&mut self, solve: &mut Solve<'_, T>, cycle: &mut Cycle<T>) -> Flow<Handover> {
        // u₀ = B(v₀), A u₀
        self.begin(solve, cycle)?;
        loop {
            // z̄ = A uᵢ₋₁ − σ vᵢ₋₁
            let shift = self.predictions.column();
            cycle.arnoldi.shift(&mut solve.space, shift);
            solve.statistics.shift = shift.diagonal;

            // h̄ₖ = ⟨vₖ, z̄⟩ and ‖z̄‖². While they are reduced: q̄ = B(z̄), w̄ = A q̄
            cycle.request_products(&mut solve.space);
            let schedule = self.schedule(solve, cycle);
            if schedule != Schedule::Wait {
                solve.space.start_reduction();
                cycle.extend(solve)?;
            }
            solve.reduce()?;
            self.predictions.read_probe(&solve.space);
            cycle.measure_earlier_vectors(solve)?;
            let products = cycle.next_products();
            let (h, z_squared) = cycle.arnoldi.project(&solve.space[products]);

            // t = ‖z̄‖² − Σ |h̄ₖ|², h̄ᵢ = √t. Where the listing breaks down, a further reduction measures h̄ᵢ.
            let t = z_squared - dot(h, h).re();
            let mut candidate = cycle.candidate(z_squared.sqrt(), t.max(0.0).sqrt());
            if candidate.cancels() {
                candidate = cycle.project_again(solve, candidate)?;
            }

            // The column of H is h̄ with the shift added back. With the same h̄, the small matrices take note that
            // uᵢ = (q̄ − Σ h̄ₖ uₖ)/h̄ᵢ and A uᵢ = (w̄ − Σ h̄ₖ A uₖ)/h̄ᵢ, so that neither has to be formed.
            cycle.append_column(solve, candidate)?;
            let earlier_amplification = self.predictions.replacement.amplification();
            self.predictions.record(cycle, candidate);
            cycle.test(solve)?;

            // vᵢ = (z̄ − Σ h̄ₖ vₖ)/h̄ᵢ
            cycle.orthonormalize(&mut solve.space);

            if schedule == Schedule::Probe {
                self.predictions.probe(&mut solve.space, cycle, earlier_amplification)?;
            }
            let u_cancels = cancels(candidate.amplification.powi(2));
            if u_cancels && !self.predictions.has_fixed_shift() {
                cycle.drop_pending_vectors();
            }
            if cycle.has_no_pending_vector() {
                // uᵢ = B(vᵢ), A uᵢ
                self.predictions.replacement.observe_replacement();
                cycle.extend(solve)?;
            }
        }
    }

    /// Applies B and A to the last vector. After a restart that is r, and they hide the reduction of its norm.
    fn begin(&mut self, solve: &mut Solve<'_, T>, cycle: &mut Cycle<T>) -> Flow<()> {
        self.predictions.begin_cycle();
        self.predictions.replacement.observe_replacement();
        let is_restart = self.predictions.is_informed() && !solve.is_tested();
        if !is_restart {
            return cycle.extend(solve);
        }
        let r_squared = solve.space.square(solve.r());
        solve.space.start_reduction();
        cycle.extend(solve)?;
        solve.reduce()?;
        solve.test(solve.norms().scaled_to(solve.space.length(r_squared)))
    }

    /// That of the next iteration. Work ahead is wasted if the cycle or the solve ends first.
    fn schedule(&mut self, solve: &mut Solve<'_, T>, cycle: &Cycle<T>) -> Schedule {
        if cycle.room() == 0 || solve.remaining() <= 1 {
            Schedule::Wait
        } else if self.predictions.has_fixed_shift() {
            // The listing never waits.
            Schedule::Overlap
        } else if !self.predictions.is_informed() || solve.is_converging_within(1) {
            Schedule::Wait
        } else {
            consult(&mut self.predictions.replacement, solve)
        }
    }
}

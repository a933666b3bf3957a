//! Flexible GMRES with one reduction for a block of s iterations.
//!
//! As in the communication-avoiding GMRES of Hoemmen (2010), s vectors are made with no inner product, and then
//! orthonormalized by block Gram-Schmidt and a Cholesky factor. They are no fixed polynomial basis, but predictions of
//! the Arnoldi vectors, and the outputs of B are kept, so that it may be nonlinear. The size of the blocks adapts, as in
//! Imberti and Erhel (2017).

use super::handover::Handover;
use super::predictions::ColumnPredictions;
use crate::cycle::Cycle;
use crate::policy::{BlockSize, Schedule, exceeds};
use crate::scalar::{Scalar, dot};
use crate::settings::Settings;
use crate::solve::{Flow, Solve};
use crate::tuning::blocks::MOST_AMPLIFICATION;

pub struct SStepFgmres<T> {
    predictions: ColumnPredictions<T>,
    block_size: BlockSize,
}

/// How a block has gone.
#[derive(Default)]
struct Tally {
    columns: usize,
    /// The leading vectors to which B could be applied before they were orthonormalized.
    tolerated: usize,
    /// In the u of the latest vector, and of the one before.
    amplification: f64,
    earlier_amplification: f64,
}

impl<T: Scalar> SStepFgmres<T> {
    pub fn new(settings: &Settings<T>) -> Self {
        Self {
            predictions: ColumnPredictions::new(settings),
            block_size: BlockSize::new(settings.steps, settings.history),
        }
    }

    pub fn iterate(&mut self, solve: &mut Solve<'_, T>, cycle: &mut Cycle<T>) -> Flow<Handover> {
        self.predictions.begin_cycle();
        loop {
            // zₖ = B(tₖ), tₖ₊₁ = (A zₖ − ĥₖ₋₁ tₖ₋₁ − ĥₖ tₖ)/ĥₖ₊₁, from the latest basis vector on
            let length = solve.iterations_left(self.block_size.current()).clamp(1, cycle.room());
            let was_informed = self.predictions.is_informed();
            let shift = self.predictions.column();
            for _ in 0..length {
                cycle.extend(solve)?;
                cycle.arnoldi.shift(&mut solve.space, shift);
                solve.statistics.shift = shift.diagonal;
            }

            // One reduction: ⟨vⱼ, tₖ⟩, and ⟨tⱼ, tₖ⟩ for j ≤ k
            cycle.request_products(&mut solve.space);
            let mut tally = Tally::default();
            let outcome = self.take_columns(solve, cycle, length, &mut tally);
            // The first input of a block is a basis vector.
            let tolerated_inputs = 1 + tally.tolerated;
            solve.statistics.steps = solve.statistics.steps.max(tally.columns);
            self.block_size.observe(length, tolerated_inputs);
            outcome?;

            // vₖ = (tₖ − Σ hⱼ vⱼ)/hₖ
            cycle.orthonormalize(&mut solve.space);

            let is_held_back = was_informed && tolerated_inputs <= length && !self.block_size.is_fixed();
            let replacement = &mut self.predictions.replacement;
            if is_held_back && replacement.probe_or_wait(|| solve.would_repay_probe()) == Schedule::Probe {
                self.predictions.probe(&mut solve.space, cycle, tally.earlier_amplification)?;
            }
        }
    }

    /// Takes the reduction, and makes a column of H of each of the block's vectors, up to the first that cancels.
    fn take_columns(
        &mut self,
        solve: &mut Solve<'_, T>,
        cycle: &mut Cycle<T>,
        length: usize,
        tally: &mut Tally,
    ) -> Flow<()> {
        solve.reduce()?;
        self.predictions.read_probe(&solve.space);
        cycle.measure_earlier_vectors(solve)?;
        for k in 0..length {
            // hₖ = √(‖tₖ‖² − Σ |hⱼ|²)
            let products = cycle.next_products();
            let (h, t_squared) = cycle.arnoldi.project(&solve.space[products]);
            let new_squared = t_squared - dot(h, h).re();
            let mut candidate = cycle.candidate(t_squared.sqrt(), new_squared.max(0.0).sqrt());
            if k > 0 && exceeds(candidate.amplification.max(candidate.prediction_error), MOST_AMPLIFICATION) {
                cycle.reject(candidate);
                break;
            }
            let has_cancelled = candidate.cancels();
            if has_cancelled {
                candidate = cycle.project_again(solve, candidate)?;
            }

            cycle.append_column(solve, candidate)?;
            self.predictions.record(cycle, candidate);
            if tally.tolerated == k && self.predictions.replacement.tolerates(candidate.amplification) {
                tally.tolerated += 1;
            }
            tally.columns += 1;
            tally.earlier_amplification = std::mem::replace(&mut tally.amplification, candidate.amplification);
            cycle.test(solve)?;
            if has_cancelled {
                break;
            }
        }
        Ok(())
    }
}

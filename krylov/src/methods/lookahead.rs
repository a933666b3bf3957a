//! When the pipelined recurrences apply B ahead of their reduction, and how they measure the error of doing so.

use crate::policy::{Conjugacy, Replacement, Schedule};
use crate::pool::{Pair, Part};
use crate::scalar::Scalar;
use crate::settings::Settings;
use crate::solve::{Flow, Solve};
use crate::space::{Dot, Space};

/// In FCG and GCR, B is applied to t = σ (w − θ r + β̂ s), with the w, r and s from before the step.
#[derive(Clone, Copy)]
pub struct Input<T> {
    pub sigma: T,
    pub theta: T,
    pub beta: T,
}

/// What `replacement` decides for the next iteration, which is counted if it replaces a vector.
pub fn consult<T: Scalar>(replacement: &mut Replacement, solve: &mut Solve<'_, T>) -> Schedule {
    let schedule = replacement.schedule(|| solve.would_repay_probe());
    if schedule != Schedule::Overlap {
        solve.statistics.replacements += 1;
    }
    schedule
}

/// The error of a recurred u that has been requested, and the amplification that this u had.
struct Probe {
    squared_error: Dot,
    amplification: f64,
}

/// For FCG and GCR.
pub struct Lookahead<T> {
    pub replacement: Replacement,
    fixed_theta: Option<T>,
    y: Part,
    /// The iteration at which u was first B(r).
    first_iteration: usize,
    probe: Option<Probe>,
}

impl<T: Scalar> Lookahead<T> {
    pub fn new(settings: &Settings<T>) -> Self {
        Self {
            replacement: Replacement::new(settings.refresh),
            fixed_theta: settings.shift,
            y: Part::for_products_of(settings.family()),
            first_iteration: 0,
            probe: None,
        }
    }

    /// Takes note that the recurrence starts, with u = B(r).
    pub fn begin(&mut self, solve: &Solve<'_, T>) {
        self.first_iteration = solve.iteration();
        self.probe = None;
        self.replacement.observe_replacement();
    }

    /// That of the listings, if the user has fixed θ. They begin with m = B(w).
    pub fn fixed_input(&self, solve: &Solve<'_, T>) -> Option<Input<T>> {
        let fixed = self.fixed_theta?;
        let theta = if solve.iteration() == 0 { T::ZERO } else { fixed };
        Some(Input { sigma: T::ONE, theta, beta: T::ZERO })
    }

    /// That of the next iteration. Work ahead is wasted if the solve ends first.
    pub fn schedule(&mut self, solve: &mut Solve<'_, T>) -> Schedule {
        let needs_no_further_u = solve.remaining() == 0 || solve.remaining() == 1 && !solve.residual_norm.needs_u();
        if needs_no_further_u {
            return Schedule::Wait;
        }
        if solve.iteration() == self.first_iteration {
            // An automatic θ has nothing to go by yet.
            let is_start_of_listing = self.fixed_theta.is_some() && solve.iteration() == 0;
            return if is_start_of_listing { Schedule::Overlap } else { Schedule::Wait };
        }
        // Only ‖r‖ lets the last step do without a new u, which is foreseen a step earlier. The listings never wait for that.
        let horizon = if solve.tests_residual_alone() { 2 } else { 1 };
        if self.fixed_theta.is_none() && solve.is_converging_within(horizon) {
            return Schedule::Wait;
        }
        consult(&mut self.replacement, solve)
    }

    /// Takes note of a step that was taken on this `schedule`, and of the error of its prediction if that is known.
    pub fn learn(&mut self, schedule: Schedule, prediction_error: Option<f64>, conjugacy: &Conjugacy) {
        if let Some(error) = prediction_error {
            self.replacement.observe_prediction_error(error);
        }
        if schedule == Schedule::Wait {
            self.replacement.observe_replacement();
        } else {
            self.replacement.observe_recurrence(prediction_error.unwrap_or(0.0));
        }
        self.replacement.observe_linearity(conjugacy);
    }

    /// Replaces the `current` u and w by B(r) and its image, and requests the square of what that changes, in the norm
    /// of the method.
    pub fn probe(&mut self, solve: &mut Solve<'_, T>, current: &mut Pair, spare: &mut Pair) -> Flow<()> {
        std::mem::swap(current, spare);
        solve.space.precondition(solve.r(), *current.vector)?;
        solve.space.multiply(*current.vector, *current.image)?;
        let error = spare;
        for &part in Part::BOTH {
            solve.space.add(error.slot(part), [(-T::ONE, current.slot(part))]);
        }
        let squared_error = solve.space.dot(error.slot(self.y), *error.image);
        self.probe = Some(Probe { squared_error, amplification: self.replacement.amplification() });
        self.replacement.observe_replacement();
        Ok(())
    }

    /// After a reduction, learns from the probe that it carried, if any. `delta` is the square of u in the same norm.
    pub fn read_probe(&mut self, space: &Space<'_, T>, delta: Dot) {
        if let Some(Probe { squared_error, amplification }) = self.probe.take() {
            let relative_error = (space[squared_error] / space[delta]).abs().sqrt();
            self.replacement.calibrate(relative_error, amplification);
        }
    }
}

//! Pipelined FCG and GCR: Sanan, Schnepp and May (2016), the listings PIPEFCG, PIPEGCR and PIPEGCR_w. They are one
//! recurrence, whose inner products are taken with y = u in FCG and with y = w in GCR.
//!
//! The paper applies B to t = w − r. Here t is a [guess](super::guesses) at the vector that the plain method would give
//! it, and an iteration waits for its reduction where [`Replacement`](crate::policy::Replacement) finds guessing too risky.

use super::Method;
use crate::basis::{Input, Step};
use crate::kernels::Slot;
use crate::policy::{Pace, Safeguard, Source};
use crate::pool::Pair;
use crate::scalar::Scalar;
use crate::settings::Refresh;
use crate::solve::{Flow, Solve};
use crate::space::Dot;
use crate::types::Family;
use std::convert::Infallible;

impl<T: Scalar> Method<'_, T> {
    pub(super) fn pipefcg_or_pipegcr(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        // u = B(r), w = A u
        let (r, mut current, mut ahead) = (solve.r(), solve.space.pair(), solve.space.pair());
        solve.precondition_residual(*current.vector)?;
        solve.space.multiply(*current.vector, *current.image)?;
        let (mut source, mut probe) = (Source::Measured, None::<(Dot, f64)>);
        let first_iteration = solve.iteration();
        self.replacement.amplification = 0.0;
        loop {
            // Start the reduction: γ = ⟨y, r⟩, δ = ⟨y, w⟩, ⟨y, sₖ⟩
            let mut products = self.window.ask_about_r(&mut solve.space, r);
            self.window.ask_about_y(solve, &mut products, &current, &[]);
            self.window.ask_about_w(&mut solve.space, &mut products, &current, &[]);

            // Meanwhile t = σ (w − θ r + β̂ s), m = B(t), n = A m. Until then t lies in the place of n.
            let pace = self.conjugate_pace(solve, first_iteration);
            let guess @ Input { sigma, theta, beta } = self.guess(solve);
            if pace != Pace::Wait {
                let (t, of_s) = (*ahead.image, self.window.steps().next().map(|(_, [_, s])| (sigma * beta, s)));
                solve.space.assign(t, [(sigma, *current.image), (-sigma * theta, r)].into_iter().chain(of_s));
                solve.space.start_reduction();
                self.apply_to(solve, t, &ahead)?;
            }
            solve.reduce()?;
            if let Some((error, amplification)) = probe.take() {
                self.replacement
                    .calibrate((solve.space[error] / solve.space[products.delta]).abs().sqrt(), amplification);
            }
            let norms = self.window.norms(solve, &products, source)?;
            solve.test(norms)?;
            solve.adapt_preconditioner(0, self.window.len())?;

            // βₖ = −⟨yₖ, w⟩/ηₖ, p = u + Σ βₖ pₖ, s = w + Σ βₖ sₖ, η = δ + Σ βₖ ⟨y, sₖ⟩, α = γ/η
            let replaces_u = pace == Pace::Wait && self.replaces_u();
            let step = self.window.conjugate(solve, current, &products)?;
            solve.space.add(solve.x(), [(step.alpha, step.p)]);
            solve.space.add(r, [(-step.alpha, step.s)]);
            solve.count_iteration();
            self.learn(solve, step, guess, pace);
            if self.settings.family == Family::Fcg && solve.iteration() > 1 {
                self.replacement.observe_asymmetry(self.window.conjugacy.latest.asymmetry);
            }

            if self.is_in_trouble(&step) {
                drop(ahead);
                return self.step_down(solve, step);
            }
            let input =
                if pace == Pace::Wait { self.apply_after_waiting(solve, &step, &ahead, replaces_u)? } else { guess };
            solve.statistics.shift = input.theta;
            source = if replaces_u { Source::Measured } else { Source::Estimated };

            // q = θ u + m/σ + Σ (βₖ − β̂ₖ) qₖ, u ← u − α q, and z and w likewise, or else w = A u
            let sides = 1 + usize::from(self.settings.recurs_w);
            current = self.window.recur(&mut solve.space, input, &mut ahead, sides, pace == Pace::Wait)?;
            if !self.settings.recurs_w {
                solve.space.multiply(*current.vector, *current.image)?;
            }
            if pace == Pace::Probe {
                probe =
                    Some((self.replace_and_compare(solve, &mut current, &mut ahead)?, self.replacement.amplification));
                source = Source::Measured;
                self.replacement.amplification = 0.0;
            }
        }
    }

    fn guess(&self, solve: &Solve<'_, T>) -> Input<T> {
        match self.settings.shift {
            // The listings begin with m = B(w).
            Some(theta) => {
                Input { sigma: T::ONE, theta: if solve.iteration() == 0 { T::ZERO } else { theta }, beta: T::ZERO }
            }
            None => self.steps.input(self.settings.family),
        }
    }

    /// m = B(t), n = A m
    fn apply_to(&self, solve: &mut Solve<'_, T>, t: Slot, ahead: &Pair) -> Flow<()> {
        solve.space.precondition(t, *ahead.vector)?;
        self.multiply_ahead(solve, ahead)
    }

    /// n = A m, if w is recurred. Either way the reduction starts.
    fn multiply_ahead(&self, solve: &mut Solve<'_, T>, ahead: &Pair) -> Flow<()> {
        Ok(if self.settings.recurs_w {
            solve.space.multiply(*ahead.vector, *ahead.image)
        } else {
            solve.space.flush()
        }?)
    }

    fn conjugate_pace(&mut self, solve: &mut Solve<'_, T>, first_iteration: usize) -> Pace {
        if solve.remaining() + usize::from(solve.residual_norm.needs_u()) <= 1 || self.is_truncating_gcr() {
            Pace::Wait
        } else if solve.iteration() == first_iteration {
            // An automatic θ has nothing to go by yet.
            if self.settings.shift.is_some() && solve.iteration() == 0 { Pace::Ahead } else { Pace::Wait }
        } else {
            // Only ‖r‖ lets the last step do without a new u, which is foreseen a step earlier.
            self.pace(solve, if solve.tests_residual_alone() { 2 } else { 1 })
        }
    }

    /// The gap between u and B(r) is harmless to GCR only while the directions that it came from are kept.
    fn is_truncating_gcr(&self) -> bool {
        (self.settings.family, self.settings.refresh) == (Family::Gcr, Refresh::Automatic)
            && self.window.len() >= self.window.limit()
            && !self.replacement.is_linear
            && Safeguard::ReplacementAtTruncation.is_on()
    }

    /// Whether an iteration that waits applies B to the next residual, and not to the next Arnoldi vector.
    fn replaces_u(&self) -> bool {
        (self.settings.family, self.settings.refresh) != (Family::Gcr, Refresh::Automatic)
            || self.is_truncating_gcr()
            || !Safeguard::ArnoldiInput.is_on()
    }

    /// Applies B to what a right guess would have been, and returns which that is.
    fn apply_after_waiting(
        &self,
        solve: &mut Solve<'_, T>,
        step: &Step<T>,
        ahead: &Pair,
        replaces_u: bool,
    ) -> Flow<Input<T>> {
        // A step that leaves only rounding error has met the tolerance, and an inner solve may fail on such a vector.
        let falls_sharply = self.settings.family == Family::Gcr && 1.0 - step.gain() < 1e3 * f64::EPSILON;
        if falls_sharply && solve.tolerance() > 0.0 && Safeguard::SharpFall.is_on() {
            solve.test_early()?;
        }
        solve.test_if_last()?;
        let (r, t, sigma) = (solve.r(), *ahead.image, -step.alpha);
        let theta = if replaces_u { step.alpha.recip() } else { step.arnoldi_theta() };
        if !replaces_u {
            // σ (s − θ r), with the r from before the step
            solve.space.assign(t, [(-sigma * theta, r), (sigma * (T::ONE - step.alpha * theta), step.s)]);
        }
        if replaces_u {
            solve.precondition_residual(*ahead.vector)?;
            self.multiply_ahead(solve, ahead)?;
        } else {
            self.apply_to(solve, t, ahead)?;
        }
        Ok(Input { sigma, theta, beta: step.beta })
    }

    fn learn(&mut self, solve: &mut Solve<'_, T>, step: Step<T>, guess: Input<T>, pace: Pace) {
        let (replacement, miss) = (&mut self.replacement, self.steps.record(self.settings.family, step, guess));
        miss.inspect(|&miss| replacement.observe_miss(miss));
        // The miss lies along vectors whose own errors it takes over.
        let amplification = miss.unwrap_or_default() * replacement.amplification.hypot(1.0);
        replacement.amplification = if pace == Pace::Wait { 0.0 } else { amplification };
        replacement.is_linear = self.window.conjugacy.is_symmetric();
        match self.settings.family {
            Family::Gcr => replacement.observe_gain(step.gain()),
            _ => self.lanczos.extend(solve, step.alpha, step.alpha * step.eta),
        }
    }

    fn is_in_trouble(&self, step: &Step<T>) -> bool {
        let conjugacy = &self.window.conjugacy;
        conjugacy.needs_single_reduction()
            || conjugacy.needs_plain_method()
            || self.settings.family == Family::Gcr && step.stagnates()
    }

    /// GCR goes on with one exposed reduction until it restarts, and FCG until the solve ends.
    fn step_down(&mut self, solve: &mut Solve<'_, T>, step: Step<T>) -> Flow<Infallible> {
        solve.test_if_last()?;
        if self.settings.family == Family::Gcr {
            return self.cggcr(solve, Some(step));
        }
        self.stop_guessing();
        self.window.keep(&mut solve.space, self.window.survivors())?;
        self.cgfcg(solve)
    }

    /// u = B(r), w = A u. Asks for the square of what that changes, in the norm of the method.
    fn replace_and_compare(&self, solve: &mut Solve<'_, T>, current: &mut Pair, spare: &mut Pair) -> Flow<Dot> {
        std::mem::swap(current, spare);
        solve.space.precondition_and_multiply(solve.r(), current.slots())?;
        let error = spare.slots();
        error
            .into_iter()
            .zip(current.slots())
            .for_each(|(recurred, fresh)| solve.space.add(recurred, [(-T::ONE, fresh)]));
        Ok(solve.space.dot(error[usize::from(self.settings.family == Family::Gcr)], error[1]))
    }
}

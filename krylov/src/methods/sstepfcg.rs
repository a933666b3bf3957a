//! Flexible CG with one reduction for a block of s iterations.
//!
//! As in the s-step CG of Chronopoulos and Gear (1989), s candidates are made with no inner product, and then made
//! conjugate from one Gram matrix. They are no fixed polynomial basis: B gets guesses at the residuals to come. Every pair
//! (u, w) is exact and every step minimizes along its direction, so a wrong guess costs iterations, never correctness.
//! The size of the blocks adapts, as in Carson (2018).

use super::Method;
use crate::basis::{Products, Step};
use crate::policy::{Norms, Source};
use crate::scalar::Scalar;
use crate::settings::MOST_STEPS;
use crate::solve::{Flow, Solve};
use crate::space::Dot;
use std::convert::Infallible;
use std::iter::once;

/// The steps that x has taken, but whose iterates are yet to be tested.
#[derive(Default)]
struct Untested {
    count: usize,
    /// ‖r‖² after each but the last.
    squares: [Dot; MOST_STEPS],
}

impl<T: Scalar> Method<'_, T> {
    pub(super) fn sstepfcg(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        let (r, mut untested, mut previous_gamma) = (solve.r(), Untested::default(), None::<T>);
        while !self.window.conjugacy.needs_plain_method() {
            // Even with a linear B, a block of s is conjugate to all but the last s directions only.
            let (previous_length, wanted) = (untested.count, self.block_size.current().min(self.window.len()));
            let length = solve.iterations_left(previous_length + wanted).saturating_sub(previous_length).max(1);

            // uᵢ = B(r̂ᵢ), wᵢ = A uᵢ
            let mut products = [Products::default(); MOST_STEPS];
            products[0] = self.window.ask_about_r(&mut solve.space, r);
            let guessed @ [guessed_alpha, _] = self.apply_to_guesses(solve, length, previous_length)?;

            // One reduction: ⟨uᵢ, r⟩, ⟨uᵢ, sₖ⟩, ⟨uᵢ, wⱼ⟩ for j ≤ i, and the norms of the previous block
            for (i, candidate) in self.block.iter().enumerate() {
                self.window.ask_about_y(solve, &mut products[i], candidate, &self.block[..i]);
                self.window.ask_about_w(&mut solve.space, &mut products[i], candidate, &self.block[..i]);
            }
            solve.reduce()?;
            let norms = self.window.norms(solve, &products[0], Source::Measured);
            self.test_block(solve, &mut untested, norms)?;
            solve.adapt_preconditioner(0, self.window.len())?;

            // Each direction is this multiple of the one that CG would have.
            let (mut sound, mut scale) = (0, T::ONE);
            for (i, candidate) in self.block.drain(..).enumerate().take(solve.remaining()) {
                // βₖ = −⟨pₖ, wᵢ⟩/ηₖ, p = uᵢ + Σ βₖ pₖ, s = wᵢ + Σ βₖ sₖ, η = δᵢ + Σ βₖ ⟨uᵢ, sₖ⟩, α = γᵢ/η
                let Some(&delta) = solve.space.get(products[i].delta) else { break };
                let step = match i {
                    0 => Some(self.window.conjugate(solve, candidate, &products[0])?),
                    _ => self.window.conjugate_later(&mut solve.space, candidate, &products[i], i, guessed),
                };
                let Some(Step { p, s, alpha, eta, .. }) = step else { break };
                if i > 0 {
                    untested.squares[i - 1] = solve.space.square(r);
                }
                solve.space.add(solve.x(), [(alpha, p)]);
                solve.space.add(r, [(-alpha, s)]);
                untested.count += 1;

                let gamma = alpha * eta / scale;
                self.lanczos.extend(solve, alpha * scale, gamma);
                self.steps.alpha.record(alpha * scale);
                previous_gamma.replace(gamma).inspect(|&previous| self.steps.beta.record(gamma / previous));
                scale = guessed_alpha / alpha;
                // The amplification is |δ/η|². B's asymmetry stands for its nonlinearity.
                self.replacement.calibrate(self.window.conjugacy.latest.asymmetry, 0.0);
                sound += usize::from(sound == i && self.replacement.tolerates((delta / eta).abs2()));
            }
            solve.statistics.steps = solve.statistics.steps.max(untested.count);
            self.block_size.observe(length, sound + usize::from(sound == length));
            self.block_size.observe_overshoot(previous_length, self.window.conjugacy.latest.overshoot);
            self.window
                .keep(&mut solve.space, self.window.survivors().max(self.block_size.current()).max(untested.count))?;
            self.test_block_if_last(solve, &mut untested)?;
        }
        // The block that tried the operator had one step.
        (0..untested.count).for_each(|_| solve.count_iteration());
        self.fcg(solve)
    }

    /// Runs CG with the guesses α̂ and β̂ for its coefficients, from r̂₀ = r, and returns them:
    /// ```text
    /// uᵢ = B(r̂ᵢ)      wᵢ = A uᵢ      ŝ ← wᵢ + β̂ ŝ      r̂ᵢ₊₁ = r̂ᵢ − α̂ ŝ
    /// ```
    fn apply_to_guesses(&mut self, solve: &mut Solve<'_, T>, length: usize, untested: usize) -> Flow<[T; 2]> {
        let (alpha, beta, guesses) = (self.steps.alpha.guess(), self.steps.beta.guess(), solve.space.pair());
        let ([next_r, next_s], mut r) = (guesses.slots(), solve.r());
        // α s is what CG's would be, however the direction is scaled.
        let mut of_s = self.window.steps().next().map(|(latest, [_, s])| (beta * latest / alpha, s));
        for i in 0..length {
            if let Some(previous) = self.block.last() {
                solve.space.assign(next_s, once((T::ONE, *previous.image)).chain(of_s));
                solve.space.assign(next_r, [(T::ONE, r), (-alpha, next_s)]);
                (r, of_s) = (next_r, Some((beta, next_s)));
                solve.adapt_preconditioner(untested + i - 1, self.window.len())?;
            }
            self.block.push(solve.space.pair());
            let [u, w] = self.block[i].slots();
            match i {
                0 => solve.precondition_residual(u)?,
                _ => solve.space.precondition(r, u)?,
            }
            solve.space.multiply(u, w)?;
        }
        Ok([alpha, beta])
    }

    /// Tests the iterates up to the present one, whose norms are the `last`. Where the solve halts, x and r go back.
    fn test_block(&self, solve: &mut Solve<'_, T>, untested: &mut Untested, last: Flow<Norms>) -> Flow<()> {
        let of_x = |later| self.window.steps().take(later).map(|(alpha, [p, _])| (-alpha, p));
        let undo = |solve: &mut Solve<'_, T>, later| {
            solve.space.add(solve.x(), of_x(later));
            solve.space.add(solve.r(), self.window.steps().take(later).map(|(alpha, [_, s])| (alpha, s)));
        };
        let count = std::mem::take(&mut untested.count);
        let last = last.inspect_err(|_| undo(solve, count))?;
        for (later, square) in (0..count).rev().zip(untested.squares) {
            solve.count_iteration();
            if solve.task.is_observed {
                solve.publish_iterate(of_x(later));
            }
            if later > 0 {
                solve.test(last.scaled_to(solve.space.length(square))).inspect_err(|_| undo(solve, later))?;
            }
        }
        solve.test(last)
    }

    /// Tests a block with a reduction of its own, if it is probably the last and ‖r‖ alone can show that.
    fn test_block_if_last(&self, solve: &mut Solve<'_, T>, untested: &mut Untested) -> Flow<()> {
        let is_first = solve.iteration() == 0;
        let converges = solve.tests_residual_alone() && (is_first || solve.is_converging_within(untested.count));
        if solve.residual_norm.needs_u() || !(converges || solve.remaining() <= untested.count) {
            return Ok(());
        }
        let norms = solve.scaled_norms()?;
        self.test_block(solve, untested, Ok(norms))
    }
}

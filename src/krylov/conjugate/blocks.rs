//! Single-reduction FCG (the paper's listing CGFCG), and its extension to s iterations for one sum.
//!
//! ```text
//! for i = 0 … s−1   uᵢ = B(r̂ᵢ), wᵢ = A uᵢ              r̂₀ = r, and the later r̂ are guesses at the residuals to come
//! one sum           ⟨uᵢ, r⟩, ⟨uᵢ, sₖ⟩, ⟨uᵢ, wⱼ⟩, norms
//! for i = 0 … s−1   βₖ = −⟨sₖ, uᵢ⟩/ηₖ, η = ⟨uᵢ, wᵢ⟩ − Σ |βₖ|² ηₖ, α = ⟨uᵢ, r⟩/η, from those sums alone
//! one sweep         p = uᵢ + Σ βₖ pₖ,  s = wᵢ + Σ βₖ sₖ,  x ← x + α p,  r ← r − α s
//! ```
//!
//! Every pair (uᵢ, wᵢ) is exact and every step minimizes along a conjugate direction, so a wrong guess costs
//! iterations, never correctness. The norms of a block's residuals arrive with the next sum.

use super::Truncation;
use super::directions::{Directions, Step};
use super::gauge::Sums;
use super::window::Pair;
use crate::kernels::{Slot, Term};
use crate::krylov::recent::Recent;
use crate::krylov::stride::Stride;
use crate::krylov::supervisor::{Flow, Halt, Method, Norms, RESIDUAL, Supervisor};
use crate::krylov::{MOST_STEPS, Norm, Steps};
use crate::scalar::{ComplexFloat, ONE, Scalar, ZERO, real};
use std::convert::Infallible;
use std::iter::once;

/// A block ends before a direction whose η is below this share of δ.
const LEAST_ETA: f64 = 1e-6;
/// A guess was sound if this share of the direction that it led to is new, against about 0.7 in CG itself,
const LEAST_NOVELTY: f64 = 0.35;
/// and the asymmetry is at most this share of that.
const MOST_ERROR: f64 = 0.1;
/// Rounding errors may raise the asymmetry to this, or to the margin times what single steps have shown,
const HARMLESS_ASYMMETRY: f64 = 1e-11;
const ASYMMETRY_MARGIN: f64 = 1e3;
/// and then by this factor for each halving of the blocks.
const ASYMMETRY_GROWTH: f64 = 10.0;
/// A peak in the residual says little about the β to come.
const MOST_BETA: f64 = 2.0;

pub struct Blocks<'a> {
    directions: Directions<'a>,
    stride: Stride,
    /// The uᵢ and wᵢ. The first `length` are in use.
    pairs: [Pair; MOST_STEPS],
    length: usize,
    /// Steps that x has taken, but whose residuals are yet to be judged.
    unjudged: usize,
    /// The α and β that CG would have had.
    alphas: Recent,
    betas: Recent,
    previous_gamma: Option<f64>,
    explained_asymmetry: f64,
    sums: &'a mut Vec<Scalar>,
}

impl Method for Blocks<'_> {
    fn minimizes(&self) -> bool {
        false
    }

    fn run(&mut self, solve: &mut Supervisor<'_>) -> Flow<Infallible> {
        let Err(halt) = self.iterate(solve);
        self.directions.settle(solve, halt)
    }
}

impl<'a> Blocks<'a> {
    pub fn new(directions: Directions<'a>, steps: Steps, sums: &'a mut Vec<Scalar>) -> Self {
        Self {
            stride: Stride::new(steps, directions.history.limit),
            directions,
            pairs: [Pair { vector: RESIDUAL, image: RESIDUAL }; MOST_STEPS],
            length: 0,
            unjudged: 0,
            alphas: Recent::default(),
            betas: Recent::default(),
            previous_gamma: None,
            explained_asymmetry: HARMLESS_ASYMMETRY,
            sums,
        }
    }

    fn iterate(&mut self, solve: &mut Supervisor<'_>) -> Flow<Infallible> {
        self.give_back_pairs(0);
        self.unjudged = 0;
        self.directions.ask_about_residual(solve.sweep.clear(), false);
        loop {
            let length = self.next_length(solve);
            let previous_length = self.unjudged;
            let guessed_alpha = self.apply_to_guesses(solve, length)?;
            self.multiply_and_ask_for_products(solve)?;
            let (sums, first_row) = self.sum_and_judge(solve)?;
            self.watch_rounding(previous_length);
            self.step_through_block(solve, sums, first_row, guessed_alpha)?;
            if self.may_close(solve) {
                self.close(solve)?;
            }
        }
    }

    /// Even with a linear B, a block of s is conjugate to all but the last s directions only.
    fn next_length(&self, solve: &Supervisor<'_>) -> usize {
        if solve.is_fresh() && self.unjudged == 0 {
            return 1;
        }
        self.stride.next(solve, self.unjudged).min(self.directions.window.active().len().max(1))
    }

    /// Runs CG with the means α̂ and β̂ for its coefficients, up to the last u, and returns α̂:
    /// ```text
    /// uᵢ = B(r̂ᵢ)      wᵢ = A uᵢ      ŝ ← wᵢ + β̂ ŝ      r̂ᵢ₊₁ = r̂ᵢ − α̂ ŝ
    /// ```
    fn apply_to_guesses(&mut self, solve: &mut Supervisor<'_>, length: usize) -> Flow<f64> {
        let (alpha, beta) = (self.alphas.mean(), self.betas.mean());
        let window = &mut *self.directions.window;
        self.length = length;
        self.pairs[..length].fill_with(|| window.pool.take_pair());
        let guesses @ Pair { vector: next_r, image: next_s } = window.pool.take_pair();
        window.pool.give_pair(guesses);

        // α s is what CG's would be, however the direction is scaled.
        let mut s = window.active().last().map(|latest| (beta * latest.alpha / alpha, latest.pair.image));
        let mut r = RESIDUAL;
        for (i, &Pair { vector: u, image: w }) in self.pairs[..length].iter().enumerate() {
            if i > 0 {
                solve.sweep.assign(next_s, once((ONE, self.pairs[i - 1].image)).chain(s));
                solve.sweep.assign(next_r, [(ONE, r), (-alpha, next_s)]);
                (r, s) = (next_r, Some((beta, next_s)));
                let iteration = solve.iteration() + self.unjudged + i - 1;
                solve.adapt_preconditioner(iteration, window.active().len())?;
            }
            solve.precondition(r, u)?;
            if i + 1 < length {
                solve.multiply(u, w)?;
            }
        }
        Ok(alpha.re())
    }

    /// ‖u₀‖², and then row i: ⟨uᵢ, r⟩, the ⟨uᵢ, sₖ⟩, and the ⟨uᵢ, wⱼ⟩ for j ≤ i. Only the last of all needs the last w,
    /// so the others can share the pass that makes its u.
    fn multiply_and_ask_for_products(&self, solve: &mut Supervisor<'_>) -> Flow<()> {
        let (window, last) = (self.directions.window.active(), self.length - 1);
        solve.sweep.square(self.pairs[0].vector);
        for (i, pair) in self.pairs[..=last].iter().enumerate() {
            let known = window.iter().map(|direction| &direction.pair).chain(&self.pairs[..last.min(i + 1)]);
            solve.sweep.products(pair.vector, once(RESIDUAL).chain(known.map(|pair| pair.image)));
        }
        let Pair { vector: u, image: w } = self.pairs[last];
        solve.multiply(u, w)?;
        solve.sweep.products(u, [w]);
        Ok(())
    }

    /// Takes the sum, and has the residuals up to the present one judged. Returns that one's sums, and where its row
    /// begins.
    fn sum_and_judge(&mut self, solve: &mut Supervisor<'_>) -> Flow<(Sums, usize)> {
        solve.sum()?.clone_into(self.sums);

        let (held, stepped) = (self.directions.window.active().len(), self.unjudged > 0 || !solve.is_fresh());
        let mut rest = self.sums[self.unjudged.saturating_sub(1)..].iter().copied();
        let r_squared = self.directions.read_about_residual(&mut rest, stepped);
        let u_squared = rest.next().expect("it was asked for").re();
        let row = self.sums.len() - rest.len();
        let sums = Sums { gamma: self.sums[row], delta: self.sums[row + 1 + held].re(), r_squared, u_squared };
        self.judge_inside_block(solve, |directions, r_squared| directions.norms_like(&sums, r_squared))?;
        self.directions.judge(solve, &sums, &self.sums[row + 1..][..held], None)?;
        Ok((sums, row))
    }

    /// Has all residuals of the previous block judged but its last. Where the solve halts, x goes back to that iterate.
    fn judge_inside_block(
        &mut self,
        solve: &mut Supervisor<'_>,
        norms: impl Fn(&mut Directions<'_>, f64) -> Norms,
    ) -> Flow<()> {
        let count = std::mem::take(&mut self.unjudged);
        for done in 1..=count {
            solve.count_iteration();
            let mut undoing = [(ZERO, RESIDUAL); MOST_STEPS];
            let undoing: &mut [Term] = &mut undoing[..count - done];
            for (term, later) in undoing.iter_mut().zip(self.directions.window.active().iter().rev()) {
                *term = (-later.alpha, later.pair.vector);
            }
            if count > 1 {
                solve.host.publish_correction(undoing);
            }
            if done == count {
                break;
            }
            if let Err(halt) = solve.judge(norms(&mut self.directions, self.sums[done - 1].re())) {
                if !matches!(halt, Halt::Failed(_)) {
                    solve.sweep.assign(Slot::SOLUTION, once((ONE, Slot::SOLUTION)).chain(undoing.iter().copied()));
                    solve.run_sweep()?;
                    self.directions.window.drop_newest(undoing.len());
                }
                return Err(halt);
            }
        }
        Ok(())
    }

    /// Makes the directions of the block, and adds the steps along them to the sweep.
    fn step_through_block(
        &mut self,
        solve: &mut Supervisor<'_>,
        mut sums: Sums,
        mut row: usize,
        guessed_alpha: f64,
    ) -> Flow<()> {
        let held = self.directions.window.active().len();
        let mut step = self.directions.next_step(solve, self.pairs[0], &sums, &self.sums[row + 1..][..held])?;
        let may_owe = self.length == 1 && !solve.task.is_observed;
        // The direction is this multiple of CG's.
        let (mut scale, mut sound) = (1.0, usize::from(self.was_sound(&step, &sums)));
        loop {
            let i = self.unjudged;
            self.observe(solve, &step, scale);
            if i == 0 {
                self.directions.finish_if_last(solve, self.pairs[0], &step)?;
                solve.adapt_preconditioner(solve.iteration(), held)?;
            }
            let direction = self.directions.advance(solve.sweep, self.pairs[i], &step, may_owe);
            self.directions.window.push(direction);
            self.unjudged += 1;
            if self.unjudged == self.length.min(solve.remaining()) || step.image.is_some() {
                break;
            }

            // The later rows learn of the step: ⟨u, s⟩ = ⟨u, wᵢ⟩ + Σ βₖ ⟨u, sₖ⟩, and ⟨u, r⟩ ← ⟨u, r⟩ − α ⟨u, s⟩.
            row += 2 + held + i;
            let mut later = &mut self.sums[row..];
            for j in i + 1..self.length {
                let products = later.split_off_mut(..2 + held + j).expect("it was asked for");
                let of_earlier: Scalar = self
                    .directions
                    .window
                    .betas()
                    .iter()
                    .zip(&products[1..])
                    .map(|(beta, product)| beta * product)
                    .sum();
                products[1 + held + i] += of_earlier;
                products[0] -= step.alpha * products[1 + held + i];
            }
            (sums.gamma, sums.delta, scale) =
                (self.sums[row], self.sums[row + 2 + held + i].re(), guessed_alpha / step.alpha.re());
            let Some(next) = self.directions.coefficients(&sums, &self.sums[row + 1..][..held + i + 1], LEAST_ETA)
            else {
                break;
            };
            step = next;
            sound += usize::from(sound == i + 1 && self.was_sound(&step, &sums));
            solve.sweep.square(RESIDUAL);
        }
        self.stride.observe(self.length, sound + usize::from(sound == self.length));
        solve.statistics.steps = solve.statistics.steps.max(self.unjudged);
        self.give_back_pairs(self.unjudged);
        self.truncate();
        self.directions.ask_about_residual(solve.sweep, true);
        Ok(())
    }

    /// Long blocks can amplify rounding errors from one to the next, until conjugacy is lost. That shows as an asymmetry
    /// far above what B itself has.
    fn watch_rounding(&mut self, previous_length: usize) {
        let asymmetry = self.directions.asymmetry;
        if previous_length <= 1 {
            self.explained_asymmetry = self.explained_asymmetry.max(ASYMMETRY_MARGIN * asymmetry);
        } else if asymmetry > self.explained_asymmetry {
            self.stride.halve_for_good(previous_length);
            self.explained_asymmetry = ASYMMETRY_GROWTH * asymmetry;
        }
    }

    fn was_sound(&self, step: &Step, sums: &Sums) -> bool {
        let novelty = (step.eta / sums.delta).sqrt();
        novelty >= LEAST_NOVELTY && self.directions.asymmetry / novelty <= MOST_ERROR
    }

    /// Works out the coefficients that CG would have had.
    fn observe(&mut self, solve: &mut Supervisor<'_>, step: &Step, scale: f64) {
        let (alpha, gamma) = (step.alpha.re() * scale, step.alpha.re() * step.eta / scale);
        self.directions.lanczos.extend(solve, alpha, gamma);
        let beta = self.previous_gamma.replace(gamma).map(|previous| gamma / previous);
        // A rough preconditioner can give them any sign, and they would then mislead.
        if self.alphas.is_empty() || (alpha / self.alphas.mean().re() > 0.0 && alpha.is_finite()) {
            self.alphas.push(real(alpha));
            if let Some(beta) = beta.filter(|&beta| beta > 0.0) {
                self.betas.push(real(beta.min(MOST_BETA)));
            }
        }
    }

    fn give_back_pairs(&mut self, used: usize) {
        let length = std::mem::take(&mut self.length);
        self.pairs[used..length].iter().rev().for_each(|&pair| self.directions.window.pool.give_pair(pair));
    }

    /// Keeps the directions that the next block needs, and those that may yet be undone.
    fn truncate(&mut self) {
        let (history, least) = (self.directions.history, self.stride.current().max(self.unjudged));
        let count = match history.truncation {
            _ if self.directions.is_narrow() => least,
            Truncation::Notay if self.directions.window.active().len() > history.limit => least,
            _ => history.limit.max(least),
        };
        self.directions.window.keep_newest(count);
    }

    /// Whether the block just taken is probably the last, and ‖r‖ alone can show it.
    fn may_close(&self, solve: &mut Supervisor<'_>) -> bool {
        solve.norms().proportional
            && (solve.remaining() <= self.unjudged
                || (solve.task.norm == Norm::Unpreconditioned && solve.expects_convergence(self.unjudged)))
    }

    /// Has the block's residuals judged with a sum of their own, before B is applied again.
    fn close(&mut self, solve: &mut Supervisor<'_>) -> Flow<()> {
        solve.sum()?.clone_into(self.sums);
        let last = self.sums[self.unjudged - 1].re();
        self.judge_inside_block(solve, |_, r_squared| Norms::of_residual(r_squared.sqrt()))?;
        solve.judge(Norms::of_residual(last.sqrt()))?;
        self.directions.ask_about_residual(solve.sweep, true);
        Ok(())
    }
}

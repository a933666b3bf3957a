//! A cycle of pipelined, single-reduction or s-step FGMRES.
//!
//! Column i starts from z̄ = A uᵢ − a pᵢ − b pᵢ₋₁, where a and b are a guess at that column of H. The paper's listing
//! PIPEFGMRES has a constant shift for a, and b = 0:
//!
//! ```text
//! start the sum   h̄ₖ = ⟨pₖ, z̄⟩, ‖z̄‖²
//! meanwhile       q = B(z̄), w̄ = A q
//! finish the sum  column i of H is h̄ plus the guess, and h = √(‖z̄‖² − Σ |h̄ₖ|²)
//! one sweep       pᵢ₊₁ = (z̄ − Σ h̄ₖ pₖ)/h, and the next z̄ from A uᵢ₊₁ = (w̄ − Σ h̄ₖ A uₖ)/h
//! ```
//!
//! The better the guess, the closer z̄ is to a multiple of pᵢ₊₁, and uᵢ₊₁ to B(pᵢ₊₁). The single-reduction method
//! waits, and applies B to pᵢ₊₁. The s-step method applies B to s such guesses in a row, and then takes one sum.

use super::Settings;
use super::arnoldi::{Arnoldi, length};
use super::block::Block;
use super::guess::{Guess, Guesser};
use crate::kernels::{Slot, Term};
use crate::krylov::pacing::{Pace, Pacing};
use crate::krylov::stride::Stride;
use crate::krylov::supervisor::{Cause, Flow, Halt, Method, Norms, Supervisor};
use crate::krylov::{Ending, Refresh, Steps};
use crate::scalar::{ComplexFloat, ONE};
use std::convert::Infallible;
use std::iter::once;

/// With less than this share of a vector new, h is lost to cancellation (the paper's norm breakdown).
const CANCELLED: f64 = 1e-3;
/// The error of h² is that of the basis, so it must be this many times larger too.
const ABOVE_SKEW: f64 = 1e4;
/// Less than this share is cancellation, and more never is.
const SURELY_NEW: f64 = 0.1;
/// A basis vector whose squared length is this far from 1 shows that orthogonality is lost.
const SKEWED: f64 = 1e-2;
/// Entries above the three diagonals that are below this share of their column show B to be linear.
const TRIDIAGONAL: f64 = 1e-6;

/// A block is not continued from a vector with less than this share new, which would amplify rounding errors.
const LEAST_NOVELTY: f64 = 0.05;
/// A block cannot refresh half-way, so the excess amplification of its guesses counts this many times.
const CAUTION: f64 = 4.0;
/// By then H has shown whether it is tridiagonal. Later checks are ever further apart.
const FIRST_CHECK: usize = 3;
const CHECK_SPACING: usize = 4;

/// Basis vector k. It holds w̄, and then z̄, on its way there. The first is the supervisor's residual.
fn p(k: usize) -> Slot {
    Slot::work(2 * k)
}

/// Output k of the preconditioner.
fn q(k: usize) -> Slot {
    Slot::work(2 * k + 1)
}

/// What the sum of a block has shown.
struct Measure {
    /// The length of the basis vector that it started from.
    scale: f64,
    /// Its leading vectors that did not cancel.
    kept: usize,
    /// z̄ has changed since B was applied to it.
    reorthogonalized: bool,
}

pub struct Cycle<'a> {
    arnoldi: &'a mut Arnoldi,
    block: &'a mut Block,
    correction: &'a mut Vec<Term>,
    settings: Settings,
    guesser: Guesser,
    pacing: Pacing,
    stride: Stride,
    /// That of a check, with whose squared gap the sum to come begins.
    checked_amplification: Option<f64>,
    /// The iteration from which automatic steps measure B again.
    next_check: usize,
    /// The largest error in the squared length of a basis vector.
    skew: f64,
}

impl Method for Cycle<'_> {
    fn minimizes(&self) -> bool {
        true
    }

    fn recurs_residual(&self) -> bool {
        false
    }

    fn run(&mut self, solve: &mut Supervisor<'_>) -> Flow<Infallible> {
        let Err(halt) = self.iterate(solve);
        if !matches!(halt, Halt::Failed(_)) && self.arnoldi.columns() > 0 {
            if self.arnoldi.is_nearly_singular() {
                solve.doubt();
            }
            // x ← x + Σ yₖ qₖ
            self.gather_correction();
            solve
                .sweep
                .clear()
                .assign(Slot::SOLUTION, once((ONE, Slot::SOLUTION)).chain(self.correction.iter().copied()));
            let is_closing =
                matches!(halt, Halt::Restart(Cause::Claim) | Halt::End(Ending::Judged | Ending::IterationLimit));
            if is_closing && solve.could_vouch() { self.form_residual(solve) } else { solve.run_sweep() }?;
        }
        Err(halt)
    }
}

impl<'a> Cycle<'a> {
    pub fn new(
        arnoldi: &'a mut Arnoldi,
        block: &'a mut Block,
        correction: &'a mut Vec<Term>,
        settings: Settings,
    ) -> Self {
        Self {
            arnoldi,
            block,
            correction,
            settings,
            guesser: Guesser::new(settings.shift),
            pacing: Pacing::new(if settings.shift.is_some() { Refresh::Never } else { Refresh::Automatic }),
            stride: Stride::new(settings.steps, settings.restart),
            checked_amplification: None,
            next_check: FIRST_CHECK,
            skew: 0.0,
        }
    }

    fn iterate(&mut self, solve: &mut Supervisor<'_>) -> Flow<Infallible> {
        self.open(solve)?;
        self.extend(solve, 0)?;
        loop {
            let first = self.arnoldi.columns();
            let pace = self.pace(solve);
            self.ask_for_products(solve, first);
            if pace.is_ahead() {
                // q = B(z̄) and w̄ = A q, while the sum is in flight
                if self.settings.pipelined {
                    solve.start_sum();
                }
                self.apply_both(solve, first + 1)?;
            }
            let measure = self.finish_sum(solve, first)?;
            self.append_columns(solve, &measure)?;
            self.orthonormalize(solve, first, measure.kept);

            let next = first + measure.kept;
            let is_recurred = pace.is_ahead() && !measure.reorthogonalized;
            if self.settings.pipelined {
                self.observe_drift(solve, pace, is_recurred);
            }
            match pace {
                Pace::Ahead if is_recurred => self.recur(solve, next),
                Pace::AheadAndCheck if is_recurred => self.check(solve, next)?,
                _ => self.go_on_afresh(solve, next)?,
            }
        }
    }

    /// Applies B and A to the true residual. Its norm comes with the first block's sum, unless it is needed before, or
    /// can be hidden here.
    fn open(&mut self, solve: &mut Supervisor<'_>) -> Flow<()> {
        self.arnoldi.clear();
        (self.checked_amplification, self.skew) = (None, 0.0);
        let needs_norm = solve.remaining() == 0 || solve.task.adapts_preconditioner;
        let overlaps = !needs_norm && self.settings.pipelined && self.guesser.is_informed();
        if !solve.awaits_judgement() || !(needs_norm || overlaps) {
            return self.apply_both(solve, 0);
        }
        solve.sweep.square(p(0));
        if overlaps {
            solve.start_sum();
            self.apply_both(solve, 0)?;
        }
        let norm = solve.sum()?[0].re().sqrt();
        solve.judge(Norms::of_residual(norm))?;
        if overlaps { Ok(()) } else { self.apply_both(solve, 0) }
    }

    /// qₖ = B(vₖ), and A qₖ in the place of the next vector.
    fn apply_both(&mut self, solve: &mut Supervisor<'_>, k: usize) -> Flow<()> {
        if solve.task.adapts_preconditioner {
            solve.run_sweep()?;
            solve.adapt_preconditioner(solve.iteration() + k - self.arnoldi.columns(), k)?;
        }
        solve.apply_both(p(k), q(k), p(k + 1))
    }

    /// Makes a block from basis vector `first`, to which B and A have been applied:
    /// ```text
    /// vₖ₊₁ = (A B(vₖ) − a vₖ − b vₖ₋₁)/c
    /// ```
    fn extend(&mut self, solve: &mut Supervisor<'_>, first: usize) -> Flow<()> {
        let length = if self.is_check_due(solve) || self.checked_amplification.is_some() {
            1
        } else {
            self.stride.next(solve, 0)
        };
        let end = self.settings.restart.min(first + length);
        self.block.begin(first);
        for k in first..end {
            if k > first {
                self.apply_both(solve, k)?;
            }
            let mut guess = self.guesser.guess(k);
            let is_last = k + 1 == end || !guess.below.is_normal();
            if is_last {
                guess.below = 1.0;
            }
            let terms = [(ONE, p(k + 1)), (-guess.diagonal, p(k)), (-guess.above, p(k.saturating_sub(1)))];
            solve.sweep.assign(p(k + 1), terms.map(|(factor, vector)| (factor / guess.below, vector)));
            self.push(solve, guess);
            if is_last {
                break;
            }
        }
        Ok(())
    }

    fn push(&mut self, solve: &mut Supervisor<'_>, guess: Guess) {
        solve.statistics.shift = guess.diagonal;
        self.block.push(guess);
    }

    /// The length of the vector that the block starts from, and each of its own against all up to itself.
    fn ask_for_products(&self, solve: &mut Supervisor<'_>, first: usize) {
        solve.sweep.square(p(first));
        for k in first + 1..=first + self.block.len() {
            solve.sweep.products(p(k), (0..=k).map(p));
        }
    }

    fn finish_sum(&mut self, solve: &mut Supervisor<'_>, first: usize) -> Flow<Measure> {
        let checked = self.checked_amplification.take();
        let (gap, sums) = solve.sum()?.split_at(usize::from(checked.is_some()));
        let (gap, measured) = (gap.first().map(|gap| gap.re().sqrt()), self.block.receive(sums));
        if first == 0 {
            solve.judge(Norms::of_residual(measured))?;
            self.arnoldi.begin(measured);
        } else {
            self.skew = self.skew.max((measured * measured - 1.0).abs());
            if self.skew > SKEWED {
                return Err(solve.breakdown());
            }
        }
        let scale = if first == 0 { measured } else { 1.0 };
        let kept = self.block.factor(scale, (ABOVE_SKEW * self.skew).sqrt().clamp(CANCELLED, SURELY_NEW));
        if let Some((gap, amplification)) = gap.zip(checked) {
            self.pacing.calibrate(gap / (length(self.block.image(0)) * amplification));
        }
        if kept > 0 {
            return Ok(Measure { scale, kept, reorthogonalized: false });
        }

        // z̄ ← z̄ − Σ h̄ₖ pₖ, and one more sum
        let known = self.block.coordinates(1)[..=first].iter().enumerate().map(|(k, &part)| (-part / scale, p(k)));
        solve.sweep.assign(p(first + 1), once((ONE, p(first + 1))).chain(known));
        self.stride.observe(self.block.len(), 1);
        self.block.remove_known_part();
        self.ask_for_products(solve, first);
        self.block.receive(solve.sum()?);
        self.block.factor(scale, 0.0);
        Ok(Measure { scale, kept: 1, reorthogonalized: true })
    }

    /// Adds the block's columns to H, and has the iterate of each judged.
    fn append_columns(&mut self, solve: &mut Supervisor<'_>, measure: &Measure) -> Flow<()> {
        let mut sound = 1;
        for i in 0..measure.kept {
            if i > 0 {
                let coordinates = self.block.coordinates(i);
                self.arnoldi.take_mixed(coordinates, self.arnoldi.gap(coordinates));
            }
            let column = self.block.image(i);
            // The first is A u already, but for its scale.
            if i > 0 {
                self.arnoldi.unmix(column)
            } else {
                column.iter_mut().for_each(|entry| *entry /= measure.scale)
            }
            let before = self.arnoldi.residual_norm();
            if !self.arnoldi.append(column) {
                return Err(solve.breakdown());
            }
            self.guesser.observe(column);
            self.pacing.observe_gain(1.0 - (self.arnoldi.residual_norm() / before).powi(2));
            let (whole, subdiagonal) = (length(column), column[column.len() - 1].re());
            if let Some(above) = column.len().checked_sub(3).filter(|&above| above > 0) {
                self.pacing.observe_symmetry(length(&column[..above]) <= TRIDIAGONAL * whole);
            }
            sound += usize::from(!self.settings.pipelined && sound == i + 1 && self.is_sound_input(i + 1));

            solve.count_iteration();
            solve.statistics.steps = solve.statistics.steps.max(i + 1);
            self.publish(solve);
            solve.judge(Norms::of_residual(self.arnoldi.residual_norm()))?;
            if subdiagonal <= self.settings.happy_tolerance.max(f64::EPSILON) * whole {
                return Err(solve.breakdown());
            }
        }
        if !measure.reorthogonalized {
            self.stride.observe(
                self.block.len(),
                if measure.kept < self.block.len() { sound.min(measure.kept) } else { sound },
            );
        }
        if self.arnoldi.columns() == self.settings.restart { Err(Halt::Restart(Cause::FullCycle)) } else { Ok(()) }
    }

    /// Whether vector `i` of the block is near enough to its basis vector for B to be applied to it instead.
    fn is_sound_input(&self, i: usize) -> bool {
        let amplification = ComplexFloat::abs(self.arnoldi.gap(self.block.coordinates(i)));
        self.block.novelty(i) >= LEAST_NOVELTY && self.pacing.tolerates(1.0 + CAUTION * (amplification - 1.0))
    }

    /// pₖ = (vₖ − Σ h̄ⱼ pⱼ)/h, for each vector of the block in turn
    fn orthonormalize(&self, solve: &mut Supervisor<'_>, first: usize, count: usize) {
        for i in usize::from(first > 0)..=count {
            let (known, own) = self.block.coordinates(i).split_at(first + i);
            let scale = own[0].recip();
            let known = known.iter().enumerate().map(|(k, &part)| (-part * scale, p(k)));
            solve.sweep.assign(p(first + i), once((scale, p(first + i))).chain(known));
        }
    }

    /// Makes the z̄ of column `next` from w̄:
    /// ```text
    /// z̄ = (w̄ − Σ h̄ₖ A uₖ)/h − a pₙ − b pₙ₋₁,  where A uₖ = Σ Hⱼₖ pⱼ
    /// ```
    fn form_recurred(&mut self, solve: &mut Supervisor<'_>, next: usize, target: Slot) -> Guess {
        let guess = Guess { below: 1.0, ..self.guesser.guess(next) };
        let (known, own) = self.block.coordinates(1).split_at(next);
        let scale = own[0].recip();
        let guessed = |k| if k == next { guess.diagonal } else { guess.above * f64::from(k + 1 == next) };
        let terms =
            self.arnoldi.image_of(known).iter().enumerate().map(|(k, &part)| (-part * scale - guessed(k), p(k)));
        solve.sweep.assign(target, once((scale, p(next + 1))).chain(terms));
        guess
    }

    fn recur(&mut self, solve: &mut Supervisor<'_>, next: usize) {
        let guess = self.form_recurred(solve, next, p(next + 1));
        let coordinates = self.block.coordinates(1);
        self.arnoldi.take_mixed(coordinates, self.arnoldi.gap(coordinates));
        self.block.begin(next);
        self.push(solve, guess);
    }

    /// Applies B to the basis vector itself.
    fn go_on_afresh(&mut self, solve: &mut Supervisor<'_>, next: usize) -> Flow<()> {
        self.arnoldi.take_fresh();
        self.apply_both(solve, next)?;
        self.extend(solve, next)
    }

    /// Goes on afresh, and measures how far the recurred z̄ is from that. It lies in the place of the next output of B.
    fn check(&mut self, solve: &mut Supervisor<'_>, next: usize) -> Flow<()> {
        let recurred = q(next + 1);
        self.checked_amplification = Some(ComplexFloat::abs(self.arnoldi.gap(self.block.coordinates(1))));
        self.form_recurred(solve, next, recurred);
        self.go_on_afresh(solve, next)?;
        solve.sweep.assign(recurred, [(ONE, recurred), (-ONE, p(next + 1))]).square(recurred);
        Ok(())
    }

    /// Whether to work ahead of the next sum.
    fn pace(&mut self, solve: &mut Supervisor<'_>) -> Pace {
        if self.arnoldi.columns() + 1 == self.settings.restart || solve.remaining() <= 1 || !self.guesser.is_informed()
        {
            Pace::Wait
        } else if self.is_check_due(solve) && self.block.len() == 1 {
            self.next_check = CHECK_SPACING * (solve.iteration() + CHECK_SPACING);
            Pace::AheadAndCheck
        } else if self.settings.pipelined && (self.settings.shift.is_some() || !solve.expects_convergence(1)) {
            self.pacing.next(solve.is_nearly_over(), false)
        } else {
            Pace::Wait
        }
    }

    /// Automatic steps need to know B's nonlinearity, which a single step measures by working ahead once.
    fn is_check_due(&self, solve: &Supervisor<'_>) -> bool {
        self.settings.steps == Steps::Automatic
            && solve.iteration() >= self.next_check
            && !self.pacing.is_linear()
            && !solve.is_nearly_over()
    }

    fn observe_drift(&mut self, solve: &mut Supervisor<'_>, pace: Pace, is_recurred: bool) {
        let miss = if self.arnoldi.columns() == 1 && !pace.is_ahead() { 1.0 } else { self.block.novelty(1).recip() };
        let gap = if is_recurred && pace == Pace::Ahead {
            ComplexFloat::abs(self.arnoldi.gap(self.block.coordinates(1)))
        } else {
            1.0
        };
        self.pacing.observe(miss, self.arnoldi.latent_gap().max(gap));
        solve.statistics.refreshes += usize::from(pace != Pace::Wait && !(is_recurred && pace == Pace::Ahead));
    }

    /// r = Σ cₖ pₖ, which costs less than b − A x.
    fn form_residual(&mut self, solve: &mut Supervisor<'_>) -> Flow<()> {
        let first = self.block.first();
        self.orthonormalize(solve, first, self.arnoldi.columns() - first);
        solve.sweep.assign(p(0), self.arnoldi.residual().iter().enumerate().map(|(k, &part)| (part, p(k))));
        solve.vouch()
    }

    fn gather_correction(&mut self) {
        self.correction.clear();
        self.correction.extend(self.arnoldi.correction().iter().enumerate().map(|(k, &weight)| (weight, q(k))));
    }

    fn publish(&mut self, solve: &mut Supervisor<'_>) {
        if solve.task.is_observed {
            self.gather_correction();
            solve.host.publish_correction(self.correction);
            solve.host.publish_hessenberg(self.arnoldi.columns(), self.arnoldi.hessenberg());
        }
    }
}

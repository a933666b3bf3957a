//! Pipelined FCG and both forms of pipelined GCR (the paper's listings PIPEFCG, PIPEGCR and PIPEGCR_w).
//!
//! ```text
//! start the sum   γ = ⟨y, r⟩, δ = ⟨y, w⟩, ⟨y, sₖ⟩, norms
//! meanwhile       m = B(t), n = A m                     with t = w − θ r + β̂ s
//! finish the sum  βₖ = −⟨sₖ, y⟩/ηₖ, η = δ − Σ |βₖ|² ηₖ, α = γ/η
//! one sweep       q = θ u + m + Σ (βₖ − β̂ₖ) qₖ          u ← u − α q
//!                 z = θ w + n + Σ (βₖ − β̂ₖ) zₖ          w ← w − α z
//!                 p = u + Σ βₖ pₖ                       x ← x + α p
//!                 s = w + Σ βₖ sₖ                       r ← r − α s
//! ```
//!
//! The paper has θ = 1 and β̂ = 0. Here [`Steering`] guesses them, and tells when to wait for the sum instead.

use super::directions::{Directions, Step};
use super::gauge::Sums;
use super::steering::{Guess, Input, Steering};
use super::window::{Pair, Side};
use super::{Family, Pipelining, Truncation};
use crate::kernels::Slot;
use crate::krylov::Norm;
use crate::krylov::pacing::Pace;
use crate::krylov::supervisor::{Flow, Method, Norms, RESIDUAL, Supervisor};
use crate::scalar::{ComplexFloat, ONE, Scalar, ZERO, real};
use std::convert::Infallible;
use std::iter::once;

/// A GCR step that leaves less than this share of ‖r‖ may leave mere rounding error, on which B can fail.
const SHARP_FALL: f64 = 1e-3;

/// Where the u and w at hand come from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// From the true residual.
    Start,
    /// From a step, by recurrence or afresh.
    Step,
    /// From a step that waited after all. The sum has their distance from those of the guess.
    Check,
    /// After a stagnating step u is B(s) instead of B(r), as it would be in GMRES.
    Detour,
}

pub struct Pipelined<'a> {
    directions: Directions<'a>,
    settings: Pipelining,
    steering: Steering,
    /// u and w
    current: Pair,
    /// m and n, or the place for them.
    ahead: Pair,
    /// Holds the y that a check has set aside.
    checked: Option<Slot>,
    overlaps: &'a mut Vec<Scalar>,
}

impl Method for Pipelined<'_> {
    fn minimizes(&self) -> bool {
        self.settings.family == Family::Gcr
    }

    fn run(&mut self, solve: &mut Supervisor<'_>) -> Flow<Infallible> {
        let Err(halt) = self.iterate(solve);
        self.directions.settle(solve, halt)
    }
}

impl<'a> Pipelined<'a> {
    pub fn new(directions: Directions<'a>, settings: Pipelining, overlaps: &'a mut Vec<Scalar>) -> Self {
        let (current, ahead) = (directions.window.pool.take_pair(), directions.window.pool.take_pair());
        Self { directions, settings, steering: Steering::new(settings), current, ahead, checked: None, overlaps }
    }

    fn iterate(&mut self, solve: &mut Supervisor<'_>) -> Flow<Infallible> {
        // u = B(r), w = A u
        solve.apply_both(RESIDUAL, self.current.vector, self.current.image)?;
        self.directions.ask_about_residual(solve.sweep.clear(), false);
        let mut origin = Origin::Start;
        loop {
            let pace = self.pace(solve, origin);
            let guess = pace.is_ahead().then(|| self.steering.guess());

            self.ask_for_products(solve, origin);
            if let Some(guess) = guess {
                self.look_ahead(solve, guess)?;
            }
            let sums = self.finish_sum(solve, origin)?;

            let step = self.judge_and_conjugate(solve, &sums, origin, guess)?;
            self.directions.finish_if_last(solve, self.current, &step)?;
            solve.adapt_preconditioner(solve.iteration(), self.directions.window.active().len())?;

            origin = if guess.is_none() && self.may_close(solve, &step, origin) {
                self.close(solve, &step, &sums, origin)?
            } else {
                let input = match guess {
                    Some(guess) if pace == Pace::Ahead => Input::Guessed(guess),
                    Some(guess) => self.check(solve, &step, guess, origin)?,
                    None => self.look_ahead_after_waiting(solve, &step, origin, pace)?,
                };
                self.step(solve, &step, input, origin);
                self.complete_u_and_w(solve, &step, origin)?
            };
        }
    }

    /// γ = ⟨y, r⟩, δ = ⟨y, w⟩, ⟨y, sₖ⟩, ‖u‖²
    fn ask_for_products(&self, solve: &mut Supervisor<'_>, origin: Origin) {
        let Pair { vector: u, image: w } = self.current;
        let images = self.directions.window.active().iter().map(|direction| direction.pair.image);
        solve.sweep.products(self.directions.tested(self.current), [RESIDUAL, w].into_iter().chain(images));
        if self.settings.family == Family::Fcg || solve.task.norm == Norm::Preconditioned || origin == Origin::Check {
            solve.sweep.square(u);
        }
    }

    /// m = B(t) and n = A m while the sum is in flight. To save a vector and its traffic, t takes the place of w.
    fn look_ahead(&mut self, solve: &mut Supervisor<'_>, guess: Guess) -> Flow<()> {
        self.shift_w(solve, guess, 1.0);
        solve.start_sum();
        self.apply_to(solve, self.current.image)
    }

    /// w ← w ∓ (θ r − β̂ s), which makes t of w, and w of t.
    fn shift_w(&self, solve: &mut Supervisor<'_>, Guess { theta, beta }: Guess, sign: f64) {
        let (w, latest) = (self.current.image, self.directions.window.active().last());
        let of_latest = latest.map(|direction| (beta * sign, direction.pair.image));
        solve.sweep.assign(w, [(ONE, w), (-theta * sign, RESIDUAL)].into_iter().chain(of_latest));
    }

    /// m = B(t), n = A m
    fn apply_to(&self, solve: &mut Supervisor<'_>, t: Slot) -> Flow<()> {
        solve.precondition(t, self.ahead.vector)?;
        if self.settings.recurs_w { solve.multiply(self.ahead.vector, self.ahead.image) } else { solve.run_sweep() }
    }

    fn finish_sum(&mut self, solve: &mut Supervisor<'_>, origin: Origin) -> Flow<Sums> {
        let mut values = solve.sum()?.iter().copied();
        let r_squared = self.directions.read_about_residual(&mut values, origin != Origin::Start);
        let gap_squared = (origin == Origin::Check).then(|| values.next()).flatten();
        let [gamma, delta] = [(); 2].map(|()| values.next().expect("it was asked for"));
        self.overlaps.clear();
        self.overlaps.extend(values.by_ref().take(self.directions.window.active().len()));
        let u_squared = values.next().map_or(0.0, |value| value.re());
        if let Some(gap_squared) = gap_squared {
            let whole = if self.checked_side() == Side::Image { delta.re() } else { u_squared };
            self.steering.calibrate((gap_squared.re() / whole).sqrt());
        }
        Ok(Sums { gamma, delta: delta.re(), r_squared, u_squared })
    }

    /// βₖ, η and α, unless the solve ends or restarts at this residual.
    fn judge_and_conjugate(
        &mut self,
        solve: &mut Supervisor<'_>,
        sums: &Sums,
        origin: Origin,
        guess: Option<Guess>,
    ) -> Flow<Step> {
        let last = solve.norms();
        let unguided = (origin == Origin::Detour && !last.proportional)
            .then_some(Norms { residual: sums.r_squared.sqrt(), ..last });
        let overlaps = self.directions.judge(solve, sums, self.overlaps, unguided)?;
        if origin == Origin::Start {
            if overlaps.is_empty() { self.steering.restarted() } else { self.steering.refreshed() }
        } else {
            self.steering.pacing.observe_symmetry(self.directions.is_symmetric());
        }
        self.steering.observe_sums(sums);
        if let Some(guess) = guess {
            self.shift_w(solve, guess, -1.0);
        }
        let step = self.directions.next_step(solve, self.current, sums, overlaps)?;
        if self.settings.family == Family::Fcg {
            self.directions.lanczos.extend(solve, step.alpha.re(), sums.gamma.re());
        }
        Ok(step)
    }

    /// The one sweep of an iteration.
    fn step(&mut self, solve: &mut Supervisor<'_>, step: &Step, input: Input, origin: Origin) {
        let (Pair { vector: u, image: w }, Pair { vector: m, image: n }) = (self.current, self.ahead);
        let (recurs_w, stores_q) = (self.settings.recurs_w, self.stores_q(step, origin));
        self.steering.observe(step, input);

        // q = θ u + c m + Σ (βₖ − β̂ₖ) qₖ, and z likewise. Unless they are stored, u − α q and w − α z are formed at once.
        let (theta, of_m, guessed_beta) = match input {
            Input::Guessed(guess) => (guess.theta, ONE, Some(guess.beta)),
            Input::Exact { theta } => (theta, ONE, None),
            Input::Residual => (ONE / step.alpha, -ONE / step.alpha, None),
        };
        solve.statistics.shift = theta;
        let mut next = self.ahead;
        if stores_q || !matches!(input, Input::Residual) {
            let is_passive_leaving = !stores_q && self.survivors() == 0;
            let window = &mut *self.directions.window;
            // m and n keep their place where they can: PETSc keeps its MPI requests while A is given the same array.
            next = window.passive_pair().filter(|_| is_passive_leaving).unwrap_or(next);
            let (factor, keep) = if stores_q { (ONE, ZERO) } else { (-step.alpha, ONE) };
            let (of_m, of_u) = (factor * of_m, keep + factor * (theta + window.expand(guessed_beta)));
            let terms = |m, u, side| [(of_m, m), (of_u, u)].into_iter().chain(window.q_terms(side, factor));
            solve.sweep.assign(next.vector, terms(m, u, Side::Vector));
            if recurs_w {
                solve.sweep.assign(next.image, terms(n, w, Side::Image));
            }
            if next.vector != m {
                window.move_passive(self.ahead);
            }
        }

        // u ← u − α q, w ← w − α z. Where GCR stagnates, q itself leads on.
        if stores_q {
            let survivors = self.survivors();
            let window = &mut *self.directions.window;
            window.keep_stored_of_newest(survivors);
            next = Pair { vector: window.pool.take(), image: if recurs_w { window.pool.take() } else { n } };
            let stagnates = self.directions.stagnates(step);
            let (keep, reach) =
                if stagnates { (ZERO, real((step.r_squared / step.eta).sqrt())) } else { (ONE, -step.alpha) };
            solve.sweep.assign(next.vector, [(keep, u), (reach, m)]);
            if recurs_w {
                solve.sweep.assign(next.image, [(keep, w), (reach, n)]);
            }
        }

        // p, s, x and r
        self.advance(solve, step, next, stores_q.then_some((m, recurs_w.then_some(n))), true);
    }

    /// Steps along the new direction, with its q and z if those are stored, and makes `next` the place of u and w.
    fn advance(
        &mut self,
        solve: &mut Supervisor<'_>,
        step: &Step,
        next: Pair,
        stored: Option<(Slot, Option<Slot>)>,
        may_owe: bool,
    ) {
        let may_owe = may_owe && !solve.task.is_observed;
        let mut direction = self.directions.advance(solve.sweep, self.current, step, may_owe);
        (direction.q, direction.z) = stored.map_or((None, None), |(q, z)| (Some(q), z));
        let (survivors, is_notay) = (self.survivors(), self.directions.history.truncation == Truncation::Notay);
        let window = &mut *self.directions.window;
        if survivors == 0 && stored.is_none() {
            window.keep_one_passive()
        } else {
            window.keep_newest(survivors)
        }
        window.push(direction);
        if is_notay {
            window.record_betas();
        }
        (self.current, self.ahead) = (next, window.pool.take_pair());
        solve.count_iteration();
        self.directions.ask_about_residual(solve.sweep, true);
    }

    /// How many of the directions stay beside the next one.
    fn survivors(&self) -> usize {
        let history = self.directions.history;
        match history.truncation {
            _ if self.directions.is_narrow() => 0,
            _ if self.directions.window.active().len() < history.limit => usize::MAX,
            Truncation::Notay => 0,
            Truncation::Standard => history.limit - 1,
        }
    }

    /// Whether q cannot be told from the u before and after.
    fn is_off_course(&self, step: &Step, origin: Origin) -> bool {
        self.directions.stagnates(step) || origin == Origin::Detour || step.alpha == ZERO
    }

    fn stores_q(&self, step: &Step, origin: Origin) -> bool {
        let loses_its_makers = self.survivors() == 0 && self.directions.window.active().len() > 1;
        self.directions.history.truncation == Truncation::Standard
            || loses_its_makers
            || self.is_off_course(step, origin)
    }

    /// Whether to work ahead of the next sum.
    fn pace(&mut self, solve: &mut Supervisor<'_>, origin: Origin) -> Pace {
        let norm_needs_u = matches!(solve.task.norm, Norm::Preconditioned | Norm::Natural);
        let is_published = self.settings.theta.is_some();
        if solve.remaining() + usize::from(norm_needs_u) <= 1 || origin == Origin::Detour {
            return Pace::Wait;
        }
        if origin == Origin::Start {
            // An automatic theta has nothing to go by yet.
            return if is_published && solve.iteration() == 0 { Pace::Ahead } else { Pace::Wait };
        }
        // Only the plain residual norm lets the last step do without a new u, which is foreseen a step earlier.
        // The published method never waits to see whether it is done.
        let horizon = if solve.task.norm == Norm::Unpreconditioned { 2 } else { 1 };
        if !is_published && solve.expects_convergence(horizon) {
            return Pace::Wait;
        }
        // The gap that GCR's refreshes leave in u is harmless only while the directions that it came from are kept.
        let empties = self.settings.family == Family::Gcr && self.survivors() == 0 && !self.directions.is_narrow();
        let pace = self.steering.pacing.next(solve.is_nearly_over(), empties);
        solve.statistics.refreshes += usize::from(pace != Pace::Ahead);
        pace
    }

    /// Applies B to what the coefficients now show to be the right vector, and returns which that is.
    fn look_ahead_after_waiting(
        &mut self,
        solve: &mut Supervisor<'_>,
        step: &Step,
        origin: Origin,
        pace: Pace,
    ) -> Flow<Input> {
        let is_off_course = self.is_off_course(step, origin);
        let theta = match self.settings.family {
            Family::Gcr if is_off_course || pace != Pace::Reset => Some(step.arnoldi_theta()),
            Family::Fcg if is_off_course => Some(ZERO),
            _ => None,
        };
        // t = s − θ r, or the next residual r − α s
        let (of_r, of_s) = theta.map_or((ONE, -step.alpha), |theta| (-theta, ONE));
        let window = &mut *self.directions.window;
        let t = window.pool.take();
        window.pool.give(t);
        let s = once((ONE, self.current.image)).chain(window.conjugation(Side::Image));
        solve.sweep.assign(t, once((of_r, RESIDUAL)).chain(s.map(|(beta, s)| (of_s * beta, s))));
        self.apply_to(solve, t)?;
        Ok(theta.map_or(Input::Residual, |theta| Input::Exact { theta }))
    }

    /// Sets aside the y that the guess leads to, and applies B again as if the iteration had waited.
    fn check(&mut self, solve: &mut Supervisor<'_>, step: &Step, guess: Guess, origin: Origin) -> Flow<Input> {
        let (side, recurred) = (self.checked_side(), self.directions.window.pool.take());
        let window = &mut *self.directions.window;
        let of_u = ONE - step.alpha * (guess.theta + window.expand(Some(guess.beta)));
        let own = [(-step.alpha, side.of(self.ahead)), (of_u, side.of(self.current))];
        solve.sweep.assign(recurred, own.into_iter().chain(window.q_terms(side, -step.alpha)));
        self.checked = Some(recurred);
        self.steering.prepare_check(step, guess);
        self.look_ahead_after_waiting(solve, step, origin, Pace::Refresh)
    }

    fn checked_side(&self) -> Side {
        if self.settings.family == Family::Gcr && self.settings.recurs_w { Side::Image } else { Side::Vector }
    }

    /// Computes whichever of u and w the step has not recurred, or that must be fresh.
    fn complete_u_and_w(&mut self, solve: &mut Supervisor<'_>, step: &Step, origin: Origin) -> Flow<Origin> {
        let (checked, stagnates) = (self.checked.take(), self.directions.stagnates(step));
        if (origin == Origin::Detour || self.steering.pacing.is_ruined()) && !stagnates {
            self.refresh(solve)?;
        } else if !self.settings.recurs_w {
            solve.multiply(self.current.vector, self.current.image)?;
        }
        let Some(recurred) = checked else { return Ok(if stagnates { Origin::Detour } else { Origin::Step }) };
        self.directions.window.pool.give(recurred);
        if stagnates {
            return Ok(Origin::Detour);
        }
        solve.sweep.assign(recurred, [(ONE, recurred), (-ONE, self.checked_side().of(self.current))]).square(recurred);
        Ok(Origin::Check)
    }

    /// u = B(r), w = A u
    fn refresh(&mut self, solve: &mut Supervisor<'_>) -> Flow<()> {
        self.steering.refreshed();
        solve.apply_both(RESIDUAL, self.current.vector, self.current.image)
    }

    /// Whether this step will probably be the last, and ‖r‖ alone can show it.
    fn may_close(&self, solve: &mut Supervisor<'_>, step: &Step, origin: Origin) -> bool {
        let left = (1.0 - step.cosine_squared()).max(0.0).sqrt();
        let falls_sharply = self.settings.family == Family::Gcr
            && left < SHARP_FALL
            && solve.tolerance().is_some_and(|goal| (left - f64::EPSILON.sqrt() * 4.0) * solve.norms().tested <= goal);
        let is_due = |solve: &mut Supervisor<'_>| {
            solve.remaining() == 1 || (!self.stores_q(step, origin) && solve.expects_convergence(1))
        };
        falls_sharply || (solve.task.norm == Norm::Unpreconditioned && is_due(solve))
    }

    /// Takes a step that makes no new u, and has ‖r‖ judged. If the solve goes on after all, u is computed afresh.
    fn close(&mut self, solve: &mut Supervisor<'_>, step: &Step, sums: &Sums, origin: Origin) -> Flow<Origin> {
        let lacks_q = self.stores_q(step, origin);
        self.advance(solve, step, self.ahead, None, false);
        if lacks_q {
            self.directions.window.keep_newest(0);
        }
        let r_squared = solve.sum()?[0].re();
        solve.judge(Norms { proportional: true, ..self.directions.norms_like(sums, r_squared) })?;
        self.directions.ask_about_residual(solve.sweep, true);
        self.refresh(solve)?;
        Ok(Origin::Step)
    }
}

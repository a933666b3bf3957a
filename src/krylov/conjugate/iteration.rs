//! The loop of the conjugate-direction methods.

use super::steering::{Guess, Steering, Step};
use super::sums::{Gauge, Sums};
use super::window::{Direction, Pair, Pool, Window};
use super::{Method, Recurred, Settings, Solver, Truncation};
use crate::kernels::{Slot, Sweep};
use crate::krylov::pacing::Pace;
use crate::krylov::supervisor::{Restart, Supervisor};
use crate::krylov::{Ending, Host, Norm, Result, Task, Verdict};
use crate::scalar::{ComplexFloat, ONE, Scalar, ZERO, real};
use std::iter::once;

/// η below this share of δ is lost to cancellation: the paper's norm breakdown.
const LEAST_ETA: f64 = 1e-8;
/// A GCR step that changes r by less than this share stagnates: B(r) brings no new direction, and
/// (u − u₊)/α would cancel.
const LEAST_STEP: f64 = 1e-3;
/// The directions survive a failed confirmation if the recurred r was true to within this share.
const FAITHFUL: f64 = 0.1;

/// Why the residual is recomputed.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Confirmation,
    Breakdown,
}

pub struct Iteration<'a, H> {
    host: &'a mut H,
    window: &'a mut Window,
    pool: &'a mut Pool,
    sweep: &'a mut Sweep,
    settings: Settings,
    supervisor: Supervisor,
    steering: Steering,
    gauge: Gauge,
    r: Slot,
    t: Slot,
    /// u and w
    current: Pair,
    /// B(t) and A B(t)
    ahead: Pair,
    /// The coefficients of t, if it was formed together with the sum in flight.
    guess: Option<Guess>,
    pace: Pace,
    /// The sum in flight ends with ‖u_recurred − u_fresh‖².
    measures_gap: bool,
    /// r, u and w come straight from x.
    fresh: bool,
    restarted: bool,
    /// After a stagnating step, u is B(s) instead of B(r), as it would be in GMRES.
    detour: bool,
    /// ‖r‖² when r was last fresh.
    fresh_squared: f64,
    /// The sign of A, which FCG needs to be definite.
    sign: Option<f64>,
}

impl<'a, H: Host> Iteration<'a, H> {
    pub fn new(solver: &'a mut Solver, host: &'a mut H, settings: Settings, task: Task) -> Self {
        let Solver { window, pool, sweep, .. } = solver;
        Self {
            r: pool.take(),
            t: pool.take(),
            current: pool.take_pair(),
            ahead: pool.take_pair(),
            host,
            window,
            pool,
            sweep,
            settings,
            supervisor: Supervisor::new(task),
            steering: Steering::new(settings),
            gauge: Gauge::new(settings.method, task.norm),
            guess: None,
            pace: Pace::Wait,
            measures_gap: false,
            fresh: true,
            restarted: false,
            detour: false,
            fresh_squared: 0.0,
            sign: None,
        }
    }

    pub fn run(mut self) -> Result<Ending> {
        self.start()?;
        loop {
            if self.guess.is_some() {
                self.look_ahead()?;
            }
            let Some((sums, eta)) = self.finish_sum()? else { return Ok(Ending::NotFinite) };
            if let Some(ending) = self.iterate(&sums, eta)? {
                return Ok(ending);
            }
        }
    }

    /// Acts on a finished sum. Unless the solve ends, the next sum is in flight afterwards.
    fn iterate(&mut self, sums: &Sums, eta: f64) -> Result<Option<Ending>> {
        let u_is_no_guide = self.detour && self.supervisor.task.norm != Norm::Unpreconditioned;
        let norm = if u_is_no_guide { self.supervisor.norm() } else { self.gauge.read(sums) };
        if norm == 0.0 && !self.detour && sums.r_squared > 0.0 {
            // B or A has annihilated the residual, which is no convergence.
            return self.recover();
        }
        match self.supervisor.report(self.host, norm)? {
            Verdict::WithinTolerance if !self.fresh => return self.restart(Cause::Confirmation),
            Verdict::WithinTolerance | Verdict::Stop => return Ok(Some(Ending::Judged)),
            Verdict::Continue if self.supervisor.remaining() == 0 => return Ok(Some(Ending::IterationLimit)),
            Verdict::Continue => {}
        }
        if self.fresh {
            self.fresh_squared = sums.r_squared;
            if let Some(ending) = self.review(sums.r_squared.sqrt())? {
                return Ok(Some(ending));
            }
        } else if sums.r_squared <= (4.0 * f64::EPSILON).powi(2) * self.fresh_squared {
            // Nothing but rounding error is left in the recurred residual.
            return self.restart(Cause::Breakdown);
        }

        let sign = *self.sign.get_or_insert(sums.delta.signum());
        if sign * eta <= LEAST_ETA * sums.delta.abs() {
            let indefinite = self.settings.method == Method::Fcg && self.curvature_is_wrong(sign)?;
            return if indefinite { Ok(Some(Ending::IndefiniteOperator)) } else { self.recover() };
        }
        let step = Step { alpha: sums.gamma / eta, beta: self.window.latest_beta(), eta, r_squared: sums.r_squared };
        if !step.alpha.is_finite() {
            return self.recover();
        }
        if self.is_last_without_norm() {
            return self.finish_with(step.alpha).map(Some);
        }
        self.host.adapt_preconditioner(self.supervisor.iteration, self.window.len(), self.supervisor.norm())?;
        self.advance(&step)?;
        Ok(None)
    }

    /// r = b − A x, u = B(r), w = A u
    fn start(&mut self) -> Result<()> {
        let image = (!self.supervisor.task.zero_guess).then_some((-ONE, self.t));
        if image.is_some() {
            self.host.multiply(Slot::Solution, self.t)?;
        }
        self.host.sweep(self.sweep.clear().assign(self.r, once((ONE, Slot::RightHandSide)).chain(image)))?;
        self.apply_both(self.r, self.current)?;
        // An automatic theta has nothing to go by yet, so it waits for the first sum.
        let early = self.settings.theta.is_some() && self.needs_look_ahead();
        self.sweep.clear();
        self.start_sum(early.then(Guess::default))
    }

    fn apply_both(&mut self, from: Slot, to: Pair) -> Result<()> {
        self.host.precondition(from, to.vector)?;
        self.host.multiply(to.vector, to.image)
    }

    fn look_ahead(&mut self) -> Result<()> {
        match self.settings.recurred {
            Recurred::UAndW => self.apply_both(self.t, self.ahead),
            _ => self.host.precondition(self.t, self.ahead.vector),
        }
    }

    fn is_last_without_norm(&self) -> bool {
        self.supervisor.remaining() == 1 && self.supervisor.task.norm == Norm::None
    }

    fn needs_look_ahead(&self) -> bool {
        self.settings.recurred != Recurred::Neither && self.supervisor.remaining() > 0 && !self.is_last_without_norm()
    }

    /// Adds t = w − θ r + β̂ s to the sweep.
    fn form_t(&mut self, guess: Guess) {
        let latest = self.window.latest().map(|direction| (guess.beta, direction.pair.image));
        self.sweep.assign(self.t, [(ONE, self.current.image), (-guess.theta, self.r)].into_iter().chain(latest));
    }

    /// Adds the products of the next sum to the sweep, with t if there is a guess, and runs it.
    fn start_sum(&mut self, guess: Option<Guess>) -> Result<()> {
        let method = self.settings.method;
        let tested = |pair: Pair| if method == Method::Fcg { pair.vector } else { pair.image };
        self.sweep.products(tested(self.current), [self.r, self.current.image].into_iter().chain(self.window.images()));
        self.sweep.square(self.r).square(self.current.vector);
        if let Some(latest) = self.window.latest() {
            self.sweep.products(tested(latest.pair), [latest.pair.image]);
        }
        if let Some(guess) = guess {
            self.form_t(guess);
        }
        if self.measures_gap {
            self.sweep.square(self.ahead.vector);
        }
        self.guess = guess;
        self.host.sweep(self.sweep)
    }

    /// Waits for the products that `start_sum` asked for, and works out β and η, if all is finite.
    fn finish_sum(&mut self) -> Result<Option<(Sums, f64)>> {
        let values = self.host.sums()?;
        if !values.iter().all(|value| value.is_finite()) {
            return Ok(None);
        }
        let (overlaps, rest) = values[2..].split_at(self.window.len());
        let mut rest = rest.iter().map(|value| value.re());
        let mut next = || rest.next().expect("start_sum asked for it");
        let (r_squared, u_squared) = (next(), next());
        if let Some(latest) = self.window.latest_mut() {
            // The measured η stops rounding errors from building up in the recurred one.
            let measured = next();
            if measured / latest.eta > 0.0 {
                latest.eta = measured;
            }
        }

        if std::mem::take(&mut self.measures_gap) {
            self.steering.pacing.calibrate((next() / u_squared).sqrt());
        }
        let sums = Sums { gamma: values[0], delta: values[1].re(), r_squared, u_squared };
        Ok(Some((sums, self.window.conjugate(overlaps, sums.delta))))
    }

    /// Takes the step, and starts the next sum in the same sweep where it can.
    fn advance(&mut self, step: &Step) -> Result<()> {
        let Settings { recurred, truncation, directions, .. } = self.settings;
        let leaving = self.window.leaving(truncation, directions);
        let mut direction = Direction { pair: self.current, q: None, z: None, alpha: step.alpha, eta: step.eta };
        let stagnates = self.settings.method == Method::Gcr && step.cosine_squared() < LEAST_STEP * LEAST_STEP;
        let next = if recurred == Recurred::Neither {
            self.sweep.clear();
            self.ahead
        } else {
            self.recur(step, stagnates, leaving, &mut direction)?
        };
        let Pair { vector: p, image: s } = direction.pair;
        self.sweep
            .assign(p, once((ONE, p)).chain(self.window.conjugation(|pair| pair.vector)))
            .assign(Slot::Solution, [(ONE, Slot::Solution), (step.alpha, p)])
            .assign(s, once((ONE, s)).chain(self.window.conjugation(|pair| pair.image)))
            .assign(self.r, [(ONE, self.r), (-step.alpha, s)]);
        self.window.release(leaving, self.pool);
        self.window.push(direction, truncation);
        (self.current, self.ahead) = (next, self.pool.take_pair());
        self.supervisor.iteration += 1;
        self.fresh = false;

        let rejoin = std::mem::replace(&mut self.detour, stagnates) && !stagnates;
        let check = self.pace == Pace::AheadAndCheck && !stagnates;
        if rejoin || check || recurred != Recurred::UAndW {
            self.host.sweep(self.sweep)?;
            self.sweep.clear();
        }
        match recurred {
            _ if rejoin => {
                self.apply_both(self.r, self.current)?;
                self.steering.refreshed();
            }
            _ if check => self.check_u()?,
            Recurred::Neither => self.apply_both(self.r, self.current)?,
            Recurred::U => self.host.multiply(self.current.vector, self.current.image)?,
            Recurred::UAndW => {}
        }
        // A fixed theta asks for the published method, which never waits to see whether it is done.
        let ahead = self.needs_look_ahead()
            && !self.detour
            && (self.settings.theta.is_some() || !self.supervisor.expects_convergence(self.host));
        self.pace = if ahead { self.steering.pacing.next() } else { Pace::Wait };
        self.host.statistics().refreshes += usize::from(matches!(self.pace, Pace::Refresh | Pace::AheadAndCheck));
        self.start_sum(self.pace.is_ahead().then(|| self.steering.guess()))
    }

    /// Applies B now, unless that was done while the sum was in flight. Returns the guess that went into t,
    /// or none if t is the new residual itself.
    fn finish_look_ahead(&mut self, step: &Step, off_course: bool) -> Result<Option<Guess>> {
        if self.guess.is_some() {
            return Ok(self.guess);
        }
        let guess = off_course.then(Guess::default);
        self.sweep.clear();
        match guess {
            Some(guess) => self.form_t(guess),
            None => {
                let earlier = self.window.conjugation(|pair| pair.image).map(|(beta, s)| (-step.alpha * beta, s));
                self.sweep
                    .assign(self.t, [(ONE, self.r), (-step.alpha, self.current.image)].into_iter().chain(earlier));
            }
        }
        self.host.sweep(self.sweep)?;
        self.look_ahead()?;
        Ok(guess)
    }

    /// Begins the sweep with u − α q and w − α z, and returns where they go.
    fn recur(&mut self, step: &Step, stagnates: bool, leaving: usize, direction: &mut Direction) -> Result<Pair> {
        let Settings { recurred, truncation, .. } = self.settings;
        let (Pair { vector: u, image: w }, Pair { vector: m, image: n }) = (self.current, self.ahead);
        let off_course = stagnates || self.detour || step.alpha == ZERO;
        let store = truncation == Truncation::Standard || leaving > 0 || off_course;
        let with_w = recurred == Recurred::UAndW;
        let used = self.finish_look_ahead(step, off_course)?;
        self.steering.observe(step, used);
        self.sweep.clear();
        if used.is_none() && !store {
            return Ok(self.ahead);
        }

        // q = θ u + B(t) + Σ (βₖ − β̂ₖ) qₖ, or (u − B(t))/α if t is the new residual.
        let (theta, of_ahead) = used.map_or((step.alpha.recip(), -step.alpha.recip()), |guess| (guess.theta, ONE));
        self.host.statistics().shift = theta;
        let of_current = theta + self.window.expand(used.map(|guess| guess.beta));
        // m and n become q and z if those are stored, and otherwise the new u and w at once.
        let (factor, keep) = if store { (ONE, ZERO) } else { (-step.alpha, ONE) };
        let (of_ahead, of_current) = (factor * of_ahead, keep + factor * of_current);
        self.sweep.assign(m, [(of_ahead, m), (of_current, u)].into_iter().chain(self.window.q_terms(factor)));
        if with_w {
            self.sweep.assign(n, [(of_ahead, n), (of_current, w)].into_iter().chain(self.window.z_terms(factor)));
        }
        if !store {
            return Ok(self.ahead);
        }
        self.window.release_stored(leaving, self.pool);
        let next = Pair { vector: self.pool.take(), image: if with_w { self.pool.take() } else { n } };
        let (keep, reach) =
            if stagnates { (ZERO, real((step.r_squared / step.eta).sqrt())) } else { (ONE, -step.alpha) };
        self.sweep.assign(next.vector, [(keep, u), (reach, m)]);
        if with_w {
            self.sweep.assign(next.image, [(keep, w), (reach, n)]);
        }
        (direction.q, direction.z) = (Some(m), with_w.then_some(n));
        Ok(next)
    }

    /// Replaces the recurred u and w, and begins the sweep with the gap in u.
    fn check_u(&mut self) -> Result<()> {
        std::mem::swap(&mut self.current, &mut self.ahead);
        self.apply_both(self.r, self.current)?;
        self.sweep.assign(self.ahead.vector, [(ONE, self.ahead.vector), (-ONE, self.current.vector)]);
        self.measures_gap = true;
        self.steering.refreshed();
        Ok(())
    }

    /// The last step of a solve that takes no norms needs x alone.
    fn finish_with(&mut self, alpha: Scalar) -> Result<Ending> {
        let earlier = self.window.conjugation(|pair| pair.vector).map(|(beta, p)| (alpha * beta, p));
        let terms = [(ONE, Slot::Solution), (alpha, self.current.vector)].into_iter().chain(earlier);
        self.host.sweep(self.sweep.clear().assign(Slot::Solution, terms))?;
        self.supervisor.iteration += 1;
        Ok(match self.supervisor.report(self.host, 0.0)? {
            Verdict::Continue => Ending::IterationLimit,
            _ => Ending::Judged,
        })
    }

    /// Whether ⟨p, A p⟩, computed afresh for the direction that broke down, shows A to be indefinite.
    fn curvature_is_wrong(&mut self, sign: f64) -> Result<bool> {
        let Pair { vector: p, image: s } = self.ahead;
        let terms = once((ONE, self.current.vector)).chain(self.window.conjugation(|pair| pair.vector));
        self.host.sweep(self.sweep.clear().assign(p, terms))?;
        self.host.multiply(p, s)?;
        self.host.sweep(self.sweep.clear().products(p, [s]).square(s))?;
        let sums = self.host.sums()?;
        Ok(sums[1].re() > 0.0 && sign * sums[0].re() <= 0.0)
    }

    /// Restarts after a breakdown, unless a restart has just failed to help.
    fn recover(&mut self) -> Result<Option<Ending>> {
        if self.fresh && self.window.len() == 0 {
            return Ok(Some(Ending::Breakdown));
        }
        self.restart(Cause::Breakdown)
    }

    /// Goes back to the true residual, and starts a sum with the u and w that belong to it.
    fn restart(&mut self, cause: Cause) -> Result<Option<Ending>> {
        let (r, t) = (self.r, self.t);
        self.host.multiply(Slot::Solution, t)?;
        self.sweep.clear().assign(t, [(ONE, Slot::RightHandSide), (-ONE, t)]).assign(r, [(ONE, r), (-ONE, t)]);
        self.host.sweep(self.sweep.square(t).square(r))?;
        (self.r, self.t) = (t, r);

        let residual_suffices = cause == Cause::Confirmation && self.supervisor.task.norm == Norm::Unpreconditioned;
        if !residual_suffices {
            self.apply_both(self.r, self.current)?;
        }
        let sums = self.host.sums()?;
        let (norm, gap) = (sums[0].re().sqrt(), sums[1].re().sqrt());
        if !norm.is_finite() {
            return Ok(Some(Ending::NotFinite));
        }
        if residual_suffices {
            if self.supervisor.report(self.host, norm)? != Verdict::Continue {
                return Ok(Some(Ending::Judged));
            }
            self.apply_both(self.r, self.current)?;
        }
        self.fresh = true;
        self.restarted = cause == Cause::Breakdown || gap > FAITHFUL * norm;
        if self.restarted {
            self.window.release(self.window.len(), self.pool);
            self.steering.restarted();
        }
        self.steering.refreshed();
        (self.pace, self.detour) = (Pace::Wait, false);
        self.sweep.clear();
        self.start_sum(None)?;
        Ok(None)
    }

    /// Decides whether to go on from a true residual that did not satisfy the test.
    fn review(&mut self, norm: f64) -> Result<Option<Ending>> {
        if norm == 0.0 {
            return Ok(Some(Ending::Exact));
        }
        if !std::mem::take(&mut self.restarted) {
            return Ok(None);
        }
        self.host.statistics().restarts += 1;
        let restart = Restart { residual: self.r, norm, forced: true, scratch: [self.t, self.ahead.vector] };
        self.supervisor.review(self.host, self.sweep, restart)
    }
}

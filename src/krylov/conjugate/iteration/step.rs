//! One step: the sweep that makes a direction and moves x, r, u and w along it.

use super::{Cause, Iteration};
use crate::kernels::Slot;
use crate::krylov::conjugate::steering::{Input, Step};
use crate::krylov::conjugate::window::{Direction, Pair};
use crate::krylov::conjugate::{Method, Recurred, Settings, Truncation};
use crate::krylov::pacing::Pace;
use crate::krylov::{Ending, Host, Norm, Result, Verdict};
use crate::scalar::{ONE, Scalar, ZERO, real};
use std::iter::once;

/// A GCR step that changes r by less than this share stagnates: u − α q would bring no new direction, and
/// (u − u₊)/α would cancel.
const LEAST_STEP: f64 = 1e-3;

/// What kind of step this is.
#[derive(Clone, Copy)]
struct Shape {
    /// Directions that leave the window.
    leaving: usize,
    stagnates: bool,
    /// q does not follow from the u before and after.
    off_course: bool,
    stores_q: bool,
}

impl<H: Host> Iteration<'_, H> {
    /// Takes the step, and starts the next sum in the same sweep where it can.
    pub(super) fn advance(&mut self, step: &Step) -> Result<Option<Ending>> {
        let shape = self.shape_of(step);
        let recurred = self.settings.recurred;
        // If the step is to be the last, the true residual will show it, and no new u is needed.
        let closes = self.guess.is_none()
            && !shape.stores_q
            && self.supervisor.task.norm == Norm::Unpreconditioned
            && self.supervisor.expects_convergence(self.host, 1);
        let mut direction = Direction { pair: self.current, q: None, z: None, alpha: step.alpha, eta: step.eta };
        self.sweep.clear();
        let next =
            if closes || recurred == Recurred::Neither { self.ahead } else { self.recur(step, shape, &mut direction)? };
        let Pair { vector: p, image: s } = direction.pair;
        self.sweep
            .assign(p, once((ONE, p)).chain(self.window.conjugation(|pair| pair.vector)))
            .assign(Slot::Solution, [(ONE, Slot::Solution), (step.alpha, p)])
            .assign(s, once((ONE, s)).chain(self.window.conjugation(|pair| pair.image)))
            .assign(self.r, [(ONE, self.r), (-step.alpha, s)]);
        self.window.release(shape.leaving, self.pool);
        self.window.push(direction, self.settings.truncation);
        (self.current, self.ahead) = (next, self.pool.take_pair());
        self.supervisor.iteration += 1;
        self.fresh = false;
        if closes {
            self.host.sweep(self.sweep)?;
            return self.restart(Cause::Confirmation);
        }
        self.complete_u_and_w(shape.stagnates)?;
        self.pace = self.next_pace();
        self.host.statistics().refreshes += usize::from(!matches!(self.pace, Pace::Ahead | Pace::Wait));
        self.start_sum(self.pace.is_ahead().then(|| self.steering.guess()))?;
        Ok(None)
    }

    fn shape_of(&self, step: &Step) -> Shape {
        let Settings { method, recurred, truncation, directions, .. } = self.settings;
        let leaving = self.window.leaving(truncation, directions);
        let stagnates = method == Method::Gcr && step.cosine_squared() < LEAST_STEP * LEAST_STEP;
        let off_course = stagnates || self.detour || step.alpha == ZERO;
        let stores_q =
            recurred != Recurred::Neither && (truncation == Truncation::Standard || leaving > 0 || off_course);
        Shape { leaving, stagnates, off_course, stores_q }
    }

    /// Adds t to the sweep.
    pub(super) fn form_t(&mut self, input: Input, alpha: Scalar) {
        let (r, w) = (self.r, self.current.image);
        let s = |factor: Scalar| {
            once((ONE, w)).chain(self.window.conjugation(|pair| pair.image)).map(move |(beta, s)| (factor * beta, s))
        };
        match input {
            Input::Guessed(guess) => {
                let latest = self.window.latest().map(|direction| (guess.beta, direction.pair.image));
                self.sweep.assign(self.t, [(ONE, w), (-guess.theta, r)].into_iter().chain(latest))
            }
            Input::Exact { theta } => self.sweep.assign(self.t, once((-theta, r)).chain(s(ONE))),
            Input::Residual => self.sweep.assign(self.t, once((ONE, r)).chain(s(-alpha))),
        };
    }

    /// Applies B now, unless that was done while the sum was in flight. Returns what it was applied to.
    fn finish_look_ahead(&mut self, step: &Step, shape: Shape) -> Result<Input> {
        let input = match (self.guess, self.settings.method) {
            (Some(guess), _) => return Ok(Input::Guessed(guess)),
            (None, Method::Gcr) if shape.off_course || self.pace != Pace::Reset => {
                Input::Exact { theta: step.arnoldi_theta() }
            }
            (None, Method::Fcg) if shape.off_course => Input::Exact { theta: ZERO },
            (None, _) => Input::Residual,
        };
        self.form_t(input, step.alpha);
        self.host.sweep(self.sweep)?;
        self.sweep.clear();
        self.look_ahead()?;
        Ok(input)
    }

    /// Begins the sweep with u − α q and w − α z, and returns where they go.
    fn recur(&mut self, step: &Step, shape: Shape, direction: &mut Direction) -> Result<Pair> {
        let (Pair { vector: u, image: w }, Pair { vector: m, image: n }) = (self.current, self.ahead);
        let with_w = self.settings.recurred == Recurred::UAndW;
        let input = self.finish_look_ahead(step, shape)?;
        self.steering.observe(step, input);

        // q = θ u + c B(t) + Σ (βₖ − β̂ₖ) qₖ
        let (theta, of_ahead, guessed_beta) = match input {
            Input::Guessed(guess) => (guess.theta, ONE, Some(guess.beta)),
            Input::Exact { theta } => (theta, ONE, None),
            Input::Residual => (ONE / step.alpha, -ONE / step.alpha, None),
        };
        self.host.statistics().shift = theta;
        if matches!(input, Input::Residual) && !shape.stores_q {
            return Ok(self.ahead);
        }
        let of_current = theta + self.window.expand(guessed_beta);
        // m and n become q and z if those are stored, and otherwise the new u and w at once.
        let (factor, keep) = if shape.stores_q { (ONE, ZERO) } else { (-step.alpha, ONE) };
        let (of_ahead, of_current) = (factor * of_ahead, keep + factor * of_current);
        self.sweep.assign(m, [(of_ahead, m), (of_current, u)].into_iter().chain(self.window.q_terms(factor)));
        if with_w {
            self.sweep.assign(n, [(of_ahead, n), (of_current, w)].into_iter().chain(self.window.z_terms(factor)));
        }
        if !shape.stores_q {
            return Ok(self.ahead);
        }
        self.window.release_stored(shape.leaving, self.pool);
        let next = Pair { vector: self.pool.take(), image: if with_w { self.pool.take() } else { n } };
        let (keep, reach) =
            if shape.stagnates { (ZERO, real((step.r_squared / step.eta).sqrt())) } else { (ONE, -step.alpha) };
        self.sweep.assign(next.vector, [(keep, u), (reach, m)]);
        if with_w {
            self.sweep.assign(next.image, [(keep, w), (reach, n)]);
        }
        (direction.q, direction.z) = (Some(m), with_w.then_some(n));
        Ok(next)
    }

    /// Computes whichever of u and w the sweep has not recurred, or that must be fresh.
    fn complete_u_and_w(&mut self, stagnates: bool) -> Result<()> {
        let recurred = self.settings.recurred;
        let rejoins = std::mem::replace(&mut self.detour, stagnates) && !stagnates;
        self.measures_gap = self.pace == Pace::AheadAndCheck && !stagnates;
        let fresh_u = rejoins || self.measures_gap || recurred == Recurred::Neither;
        if !fresh_u && recurred == Recurred::UAndW {
            return Ok(());
        }
        self.host.sweep(self.sweep)?;
        self.sweep.clear();
        if !fresh_u {
            return self.host.multiply(self.current.vector, self.current.image);
        }
        if self.measures_gap {
            std::mem::swap(&mut self.current, &mut self.ahead);
            self.sweep.assign(self.ahead.vector, [(ONE, self.ahead.vector), (-ONE, self.current.vector)]);
        }
        self.steering.refreshed();
        self.apply_both(self.r, self.current)
    }

    fn next_pace(&mut self) -> Pace {
        // Only the plain residual norm lets the last step do without a new u, which is foreseen a step earlier.
        let horizon = if self.supervisor.task.norm == Norm::Unpreconditioned { 2 } else { 1 };
        // A fixed theta asks for the published method, which never waits to see whether it is done.
        let may_end =
            |this: &mut Self| this.settings.theta.is_none() && this.supervisor.expects_convergence(this.host, horizon);
        if !self.needs_look_ahead() || self.detour || may_end(self) {
            return Pace::Wait;
        }
        self.steering.pacing.next(self.supervisor.is_nearly_over(self.host))
    }

    /// The last step of a solve that takes no norms needs x alone.
    pub(super) fn finish_with(&mut self, alpha: Scalar) -> Result<Ending> {
        let earlier = self.window.conjugation(|pair| pair.vector).map(|(beta, p)| (alpha * beta, p));
        let terms = [(ONE, Slot::Solution), (alpha, self.current.vector)].into_iter().chain(earlier);
        self.host.sweep(self.sweep.clear().assign(Slot::Solution, terms))?;
        self.supervisor.iteration += 1;
        Ok(match self.supervisor.report(self.host, 0.0)? {
            Verdict::Continue => Ending::IterationLimit,
            _ => Ending::Judged,
        })
    }
}

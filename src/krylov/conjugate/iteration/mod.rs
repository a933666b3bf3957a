//! The loop of the conjugate-direction methods.

mod recovery;
mod step;

use super::steering::{Guess, Input, Steering, Step};
use super::sums::{Gauge, Sums};
use super::window::{Pair, Pool, Window};
use super::{Method, Recurred, Settings, Solver};
use crate::kernels::{Slot, Sweep};
use crate::krylov::pacing::Pace;
use crate::krylov::supervisor::Supervisor;
use crate::krylov::{Ending, Host, Norm, Result, Task, Verdict};
use crate::scalar::{ComplexFloat, ONE, ZERO};
use recovery::Cause;
use std::iter::once;

/// η below this share of δ is lost to cancellation: the paper's norm breakdown.
const LEAST_ETA: f64 = 1e-8;
/// A step that misses the minimum along its direction by more than this share of its length shows that r is no
/// longer orthogonal to the window. Beyond 1 the error would grow.
const MOST_OVERSHOOT: f64 = 0.5;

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
    /// |γ| of the latest step, or its rounding error if that is more.
    previous_gamma: f64,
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
            previous_gamma: 0.0,
            sign: None,
        }
    }

    pub fn run(mut self) -> Result<Ending> {
        self.start()?;
        loop {
            if self.guess.is_some() {
                self.host.start_sum()?;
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
        if norm == 0.0 && !self.detour && sums.r_squared > f64::EPSILON * self.fresh_squared {
            // B or A has annihilated a residual that is not small, which is no convergence.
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
        } else if self.is_spent(sums) {
            return self.restart(Cause::Breakdown);
        }
        self.previous_gamma = self.gauge.gamma_with_floor(sums);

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
        self.advance(&step)
    }

    /// Whether the recurred residual has nothing but rounding error left, or has lost its orthogonality.
    fn is_spent(&self, sums: &Sums) -> bool {
        sums.r_squared <= (4.0 * f64::EPSILON).powi(2) * self.fresh_squared
            || sums.leftover > MOST_OVERSHOOT * self.previous_gamma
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

    /// Adds the products of the next sum to the sweep, with t if there is a guess, and runs it.
    fn start_sum(&mut self, guess: Option<Guess>) -> Result<()> {
        let method = self.settings.method;
        let tested = |pair: Pair| if method == Method::Fcg { pair.vector } else { pair.image };
        self.sweep.products(tested(self.current), [self.r, self.current.image].into_iter().chain(self.window.images()));
        self.sweep.square(self.r).square(self.current.vector);
        if let Some(latest) = self.window.latest() {
            self.sweep.products(tested(latest.pair), [latest.pair.image, self.r]);
        }
        if let Some(guess) = guess {
            self.form_t(Input::Guessed(guess), ZERO);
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
        let mut rest = rest.iter().copied();
        let mut next = || rest.next().expect("start_sum asked for it");
        let (r_squared, u_squared) = (next().re(), next().re());
        let mut leftover = 0.0;
        if let Some(latest) = self.window.latest_mut() {
            // The measured η stops rounding errors from building up in the recurred one.
            let measured = next().re();
            leftover = ComplexFloat::abs(next());
            if measured / latest.eta > 0.0 {
                latest.eta = measured;
            }
        }

        if std::mem::take(&mut self.measures_gap) {
            self.steering.pacing.calibrate((next().re() / u_squared).sqrt());
        }
        let sums = Sums { gamma: values[0], delta: values[1].re(), r_squared, u_squared, leftover };
        Ok(Some((sums, self.window.conjugate(overlaps, sums.delta))))
    }
}

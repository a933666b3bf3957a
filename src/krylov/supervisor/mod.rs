//! Runs a method from one true residual to the next, and decides how the solve ends.
//!
//! ```text
//! r = b − A x ──► the method iterates, and has each iteration judged ──► halted ──► ended
//!      ▲                                                                   │
//!      └───────── to confirm a tolerance, recover, or begin a cycle ───────┘
//! ```

mod best;
mod floor;
mod forecast;
mod services;
mod symmetry;

use super::{Ending, Host, HostError, Limits, Norm, Statistics, Task, Verdict};
use crate::kernels::{Slot, Sweep};
use crate::scalar::{ComplexFloat, ONE};
use best::Best;
use forecast::Forecast;
use std::convert::Infallible;

/// Where a method finds the true residual. It is the method's to change.
pub const RESIDUAL: Slot = Slot::work(0);
/// The work vectors that the supervisor needs beyond the method's. Most solves touch none.
pub const SPARE_VECTORS: usize = 4;

/// Forced restarts in a row that may bring no progress.
const FUTILE_RESTARTS: usize = 20;
/// Below this share of the true norm that it started from, a recurred norm is only rounding error.
const SPENT: f64 = 4.0 * f64::EPSILON;
/// Above this multiple of any true norm so far, a recurred norm may be mere drift, and is about to count as divergence.
const SOARING: f64 = 1e3;
/// Once a true norm has come near that, a recurred one is believed up to this multiple of it.
const RISING: f64 = 4.0;
/// A recurred ‖r‖ that was true to within this share shows that the method's history is still good.
const FAITHFUL: f64 = 0.005;
/// A solve that takes no norms is checked at its end only if it is longer than this, or was troubled.
const SMOOTHING: usize = 10;

/// Why a method stops iterating.
#[derive(Debug)]
pub enum Halt {
    Restart(Cause),
    End(Ending),
    Failed(HostError),
}

impl From<HostError> for Halt {
    fn from(error: HostError) -> Self {
        Self::Failed(error)
    }
}

/// A value, if the method is to go on.
pub type Flow<T> = Result<T, Halt>;

/// Why the true residual is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Start,
    /// The recurred norm meets the tolerance, or is too small or large to be believed.
    Claim,
    Breakdown,
    FullCycle,
}

#[derive(Clone, Copy, Debug)]
pub struct Norms {
    /// Of the type that the task names.
    pub tested: f64,
    /// ‖r‖
    pub residual: f64,
    /// The first is a known multiple of the second, so confirming it needs no preconditioner.
    pub proportional: bool,
}

impl Norms {
    pub fn of_residual(residual: f64) -> Self {
        Self { tested: residual, residual, proportional: true }
    }
}

pub trait Method {
    /// Whether it minimizes ‖r‖, and so promises an x no worse than the guess.
    fn minimizes(&self) -> bool;

    /// Whether it keeps the recurred residual in [`RESIDUAL`].
    fn recurs_residual(&self) -> bool {
        true
    }

    /// Iterates from the true residual in [`RESIDUAL`]. Unless the host fails, it leaves the iterate that was judged
    /// last, or a later one, in the solution vector.
    fn run(&mut self, solve: &mut Supervisor<'_>) -> Flow<Infallible>;
}

/// What is known of the residual at hand.
#[derive(Clone, Copy, PartialEq)]
enum Residual {
    True(Cause),
    /// True, and judged already.
    Judged,
    Recurred,
}

pub struct Supervisor<'a> {
    pub host: &'a mut dyn Host,
    pub sweep: &'a mut Sweep,
    pub task: Task,
    pub statistics: Statistics,
    /// As of the latest test.
    limits: Limits,
    /// The sum is to start once the sweep has run.
    is_sum_due: bool,
    iteration: usize,
    /// The latest iteration that the monitors have seen.
    monitored: Option<usize>,
    residual: Residual,
    next_cause: Cause,
    /// As judged last.
    norms: Norms,
    /// A recurred norm below this is confirmed at once.
    least_meaningful: f64,
    /// One above this is confirmed before it is reported.
    most_credible: f64,
    /// What the true ‖r‖ of the iterate judged last is proven not to exceed.
    residual_bound: f64,
    recurs_residual: bool,
    faithful: bool,
    troubled: bool,
    futile_restarts: usize,
    first_spare: usize,
    best: Best,
    forecast: Forecast,
}

impl<'a> Supervisor<'a> {
    /// The spare vectors follow the `method_vectors`.
    pub fn new(host: &'a mut dyn Host, sweep: &'a mut Sweep, task: Task, method_vectors: usize) -> Self {
        Self {
            limits: host.limits(),
            host,
            sweep,
            task,
            statistics: Statistics::default(),
            is_sum_due: false,
            iteration: 0,
            monitored: None,
            residual: Residual::True(Cause::Start),
            next_cause: Cause::Start,
            norms: Norms::of_residual(f64::INFINITY),
            least_meaningful: 0.0,
            most_credible: f64::INFINITY,
            residual_bound: f64::INFINITY,
            recurs_residual: false,
            faithful: false,
            troubled: false,
            futile_restarts: 0,
            first_spare: method_vectors,
            best: Best::new(Slot::work(method_vectors + SPARE_VECTORS - 1)),
            forecast: Forecast::default(),
        }
    }

    pub fn solve(mut self, method: &mut dyn Method) -> Result<(Ending, Statistics), HostError> {
        loop {
            let halt = self.run(method);
            if let Some(ending) = self.heed(halt, method)? {
                return Ok((ending, self.statistics));
            }
        }
    }

    /// Runs the method from a true residual until it halts.
    fn run(&mut self, method: &mut dyn Method) -> Halt {
        self.recurs_residual = method.recurs_residual();
        let Err(halt) = self.restart().and_then(|()| method.run(self));
        self.host.publish_correction(&[]);
        halt
    }

    /// Returns how the solve ends, unless it is to restart.
    fn heed(&mut self, halt: Halt, method: &dyn Method) -> Result<Option<Ending>, HostError> {
        match halt {
            Halt::Restart(Cause::Claim) if self.is_surely_within_tolerance() => Ok(Some(Ending::Judged)),
            Halt::Restart(cause) => {
                self.next_cause = cause;
                Ok(None)
            }
            Halt::End(ending) if method.minimizes() => self.keep_the_better_iterate().map(|()| Some(ending)),
            Halt::End(ending) => Ok(Some(ending)),
            Halt::Failed(error) => Err(error),
        }
    }

    /// Computes the true residual, and judges it at once if that alone can confirm a claim.
    fn restart(&mut self) -> Flow<()> {
        let cause = self.next_cause;
        (self.residual, self.faithful) = (Residual::True(cause), false);
        self.form_true_residual(cause == Cause::Start && self.task.zero_guess)?;
        let Norms { tested, residual: recurred, proportional } = self.norms;
        if cause != Cause::Claim || !proportional {
            return self.run_sweep();
        }
        self.sweep.square(RESIDUAL);
        let residual = self.sum()?[0].re().sqrt();
        let scale = if recurred > 0.0 { tested / recurred } else { 1.0 };
        self.judge(Norms { tested: scale * residual, residual, proportional })
    }

    /// Leaves the sweep that finishes it to be run.
    fn form_true_residual(&mut self, x_is_zero: bool) -> Result<(), HostError> {
        let image = (!x_is_zero).then_some((-ONE, RESIDUAL));
        if image.is_some() {
            self.host.multiply(Slot::SOLUTION, RESIDUAL)?;
        }
        self.sweep.clear().assign(RESIDUAL, std::iter::once((ONE, Slot::RIGHT_HAND_SIDE)).chain(image));
        Ok(())
    }

    /// Judges the current iterate. The sweep is the supervisor's meanwhile, and [`RESIDUAL`] must hold the residual
    /// unless the method has stepped since it was given that.
    pub fn judge(&mut self, norms: Norms) -> Flow<()> {
        let is_new = self.monitored.replace(self.iteration) != Some(self.iteration);
        let Residual::True(cause) = self.residual else {
            // A norm is judged once, though a method may come by it twice.
            return if is_new { self.judge_recurred(norms) } else { Ok(()) };
        };
        self.residual = Residual::Judged;
        let recurred = std::mem::replace(&mut self.norms, norms).residual;
        if self.report(is_new)? != Verdict::Continue {
            return Err(Halt::End(Ending::Judged));
        }
        if norms.residual == 0.0 {
            return Err(Halt::End(Ending::Exact));
        }
        self.check_limit()?;
        self.review(cause, recurred)
    }

    fn judge_recurred(&mut self, norms: Norms) -> Flow<()> {
        self.norms = norms;
        if norms.tested > self.most_credible || norms.tested >= self.limits.divergence {
            (self.monitored, self.residual_bound) = (None, f64::INFINITY);
            return Err(Halt::Restart(Cause::Claim));
        }
        self.residual_bound =
            if self.recurs_residual { norms.residual + self.host.residual_gap() } else { f64::INFINITY };
        match self.report(true)? {
            Verdict::WithinTolerance => return Err(Halt::Restart(Cause::Claim)),
            Verdict::Stop => return Err(Halt::End(Ending::Judged)),
            Verdict::Continue => self.check_limit()?,
        }
        if norms.tested > self.least_meaningful {
            return Ok(());
        }
        self.residual_bound = f64::INFINITY;
        Err(Halt::Restart(Cause::Claim))
    }

    fn report(&mut self, is_new: bool) -> Result<Verdict, HostError> {
        let has_norm = self.task.norm != Norm::None;
        let norm = if has_norm { self.norms.tested } else { 0.0 };
        self.forecast.record(norm, is_new);
        if is_new {
            self.host.monitor(self.iteration, norm)?;
        }
        let verdict = self.host.test(self.iteration, norm)?;
        self.limits = self.host.limits();
        Ok(if verdict == Verdict::WithinTolerance && !has_norm { Verdict::Stop } else { verdict })
    }

    fn check_limit(&self) -> Flow<()> {
        if self.remaining() == 0 { Err(Halt::End(Ending::IterationLimit)) } else { Ok(()) }
    }

    fn is_surely_within_tolerance(&self) -> bool {
        let Norms { tested, residual, proportional } = self.norms;
        let bound = tested / residual * self.residual_bound;
        proportional && self.limits.tolerance.is_some_and(|goal| bound <= goal)
    }

    /// Decides whether to go on from a true residual that did not satisfy the test.
    fn review(&mut self, cause: Cause, recurred: f64) -> Flow<()> {
        let Norms { tested, residual, .. } = self.norms;
        self.faithful = cause == Cause::Claim && (residual - recurred).abs() <= FAITHFUL * residual;
        let has_lied = cause != Cause::Start && residual > 2.0 * recurred;
        let forced = has_lied || cause == Cause::Breakdown || (cause == Cause::Claim && !self.faithful);
        self.statistics.restarts += usize::from(forced);
        self.troubled |= forced;

        let progress = self.best.progress(self.norms);
        self.least_meaningful = SPENT * tested;
        self.most_credible = self.most_credible.min(SOARING * tested).max(RISING * tested);
        // Rounding is not suspected while restarts still help. The error of an inexact operator shows at once.
        if has_lied || (forced && progress > 0.5) || progress > 0.99 {
            self.look_for_floor(progress, has_lied)?;
        }
        self.futile_restarts = if progress < 0.9999 { 0 } else { self.futile_restarts + usize::from(forced) };
        if self.futile_restarts >= FUTILE_RESTARTS {
            self.host.note(c"Restarts make no progress; stopping at the true residual norm", residual)?;
            return Err(Halt::End(Ending::Breakdown));
        }
        Ok(self.best.offer(self.host, self.sweep, self.norms, cause == Cause::Start && self.task.zero_guess)?)
    }

    fn spares<const N: usize>(&self) -> [Slot; N] {
        // The last one holds the best iterate.
        const { assert!(N < SPARE_VECTORS) };
        std::array::from_fn(|k| Slot::work(self.first_spare + k))
    }

    fn look_for_floor(&mut self, progress: f64, has_lied: bool) -> Flow<()> {
        let scratch = self.spares();
        let floor = floor::measure(self.host, self.sweep, scratch, self.best.iterate(), self.norms.residual)?;
        if floor.is_reached(progress, has_lied) {
            self.host.note(floor.description(), self.norms.residual)?;
            return Err(Halt::End(Ending::Floor));
        }
        self.least_meaningful = self.least_meaningful.max(floor.reachable_share() * self.norms.tested);
        Ok(())
    }

    /// A singular system can make x grow until its true residual is above that of an earlier iterate.
    fn keep_the_better_iterate(&mut self) -> Result<(), HostError> {
        if !self.best.exists() {
            return Ok(());
        }
        let mut residual = self.norms.residual;
        if self.residual == Residual::Recurred {
            let is_smoothing = self.task.norm == Norm::None && self.iteration <= SMOOTHING && !self.troubled;
            if is_smoothing || self.residual_bound <= self.best.norms().residual {
                return Ok(());
            }
            self.form_true_residual(false)?;
            self.host.sweep(self.sweep.square(RESIDUAL).square(Slot::SOLUTION))?;
            let sums = self.host.sums()?;
            residual = match (sums[0].is_finite(), sums[1].is_finite()) {
                (true, _) => sums[0].re().sqrt(),
                // The operator has failed, which says nothing against x.
                (false, true) => return Ok(()),
                (false, false) => f64::INFINITY,
            };
        } else if self.limits.tolerance.is_some_and(|goal| self.norms.tested <= goal) {
            return Ok(());
        }
        if residual > self.best.norms().residual {
            self.host.note(c"Going back to an earlier iterate, from the true residual norm", residual)?;
            self.best.restore(self.host, self.sweep)?;
            self.host.set_norm(if self.task.norm == Norm::None { 0.0 } else { self.best.norms().tested });
        }
        Ok(())
    }
}

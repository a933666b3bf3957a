//! The solve in progress: the iterate and its residual, which every method works on.
//!
//! | Module | Job |
//! |---|---|
//! | `convergence` | The convergence test of the iterates. |
//! | `foresight` | Foresees the end, so that no application of B is wasted on it. |
//! | `norms` | Measures the norms of r outside a method's own reduction. |
//! | `unit` | Rescales a b that is too long or too short. |
//! | `halt` | Why a method stops iterating. |

mod convergence;
mod foresight;
mod halt;
mod norms;
mod unit;

pub use halt::{Cause, Flow, Halt};

use crate::host::Result;
use crate::kernels::{Slot, Term};
use crate::null_space::NullSpace;
use crate::policy::{Best, Forecast, Norms, ResidualNorm, Stall};
use crate::pool::Vector;
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::settings::{Limits, Task};
use crate::space::{B, Space, X};
use crate::statistics::{Ending, Statistics};
use crate::types::{Family, Norm};

/// What the convergence test has made of the latest norms.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Unconverged,
    /// It has accepted ‖r‖, but not ‖B(r)‖.
    AwaitsSecondNorm,
    Accepted,
}

pub struct Solve<'a, T> {
    pub space: Space<'a, T>,
    pub task: Task,
    pub statistics: Statistics<T>,
    pub residual_norm: ResidualNorm,
    pub best: Best,
    pub null_space: NullSpace,

    /// b, where that is not the application's own.
    b: Option<Vector>,
    /// What x and b have been divided by. Nothing while the solve has had no cause to look at their scale.
    unit: Option<f64>,
    residual: Vector,
    /// B(r), if a norm has needed it before the method does.
    preconditioned: Option<Vector>,
    /// The steps since the latest restart, where they are summed apart from x.
    steps: Option<Vector>,
    is_in_doubt: bool,
    /// The correction to x is free of the null space.
    is_clean: bool,
    may_search: bool,
    has_formed_residual: bool,

    iteration: usize,
    /// The iteration at which r was last b − A x.
    restarted_at: usize,
    /// The latest iteration that the monitors have seen.
    monitored: Option<usize>,
    is_tested: bool,
    /// As tested last.
    norms: Norms,
    first_norms: Norms,
    standing: Standing,
    has_diverged: bool,
    /// A recurred norm below this is checked on the true residual.
    least_meaningful: f64,
    forecast: Forecast,
    /// Of the tested norm.
    stall: Stall,
    /// The history of a method that never restarts by itself, and is to be halted if it stalls.
    halts_at_stall: Option<usize>,
    limits: Limits,
}

impl<'a, T: Scalar> Solve<'a, T> {
    pub fn new(space: Space<'a, T>, family: Family, task: Task) -> Self {
        let limits = space.host.limits();
        Self {
            task,
            statistics: Statistics::default(),
            residual_norm: ResidualNorm::new(family, &task, limits),
            best: Best::new(task),
            null_space: NullSpace::default(),
            b: None,
            unit: None,
            residual: space.vector(),
            preconditioned: None,
            steps: None,
            is_in_doubt: false,
            is_clean: true,
            may_search: task.norm != Norm::None && Safeguard::Filter.is_on(),
            has_formed_residual: false,
            iteration: 0,
            restarted_at: 0,
            monitored: None,
            is_tested: false,
            norms: Norms::of_residual(f64::INFINITY),
            first_norms: Norms::of_residual(0.0),
            standing: Standing::Unconverged,
            has_diverged: false,
            least_meaningful: 0.0,
            forecast: Forecast::default(),
            stall: Stall::default(),
            halts_at_stall: None,
            limits,
            space,
        }
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Where a method finds the true residual. It is the method's to change.
    pub fn r(&self) -> Slot {
        *self.residual
    }

    pub fn b(&self) -> Slot {
        self.b.as_deref().copied().unwrap_or(B)
    }

    pub fn replace_b(&mut self, b: Vector) {
        self.b = Some(b);
    }

    /// What FCG and GCR add their steps to.
    pub fn x(&self) -> Slot {
        self.steps.as_deref().copied().unwrap_or(X)
    }

    /// Has the steps that follow summed apart. Each would round x anew, and hundreds leave it several times as far from
    /// the attainable accuracy as their sum does.
    pub fn sum_steps_apart(&mut self) {
        let steps = self.space.vector();
        self.space.assign(*steps, []);
        self.steps = Some(steps);
        self.publish_iterate([]);
    }

    /// Makes the solution vector the current iterate.
    pub fn collect_steps(&mut self) {
        if let Some(steps) = self.steps.take() {
            self.space.add(X, [(T::ONE, *steps)]);
        }
        self.publish_iterate([]);
    }

    /// Tells the host that the current iterate is [`x`](Self::x) plus `terms`.
    pub fn publish_iterate(&mut self, terms: impl IntoIterator<Item = Term<T>>) {
        let apart = self.steps.as_deref().map(|&steps| (T::ONE, steps));
        self.space.host.publish_correction(&mut terms.into_iter().chain(apart));
    }

    /// Takes note that a nearly singular step may have spoiled x.
    pub fn doubt_iterate(&mut self) {
        self.is_in_doubt = true;
    }

    pub fn is_in_doubt(&self) -> bool {
        self.is_in_doubt
    }

    /// Takes note that x has changed by something that may have a part in the null space.
    pub fn observe_new_iterate(&mut self) {
        self.is_clean = false;
    }

    /// Removes the null space from the correction to x.
    pub fn clean_iterate(&mut self) -> Result<()> {
        self.is_clean = true;
        self.null_space.clean_solution(&mut self.space)
    }

    pub fn is_clean(&self) -> bool {
        self.is_clean
    }

    /// Whether it may yet look for null vectors that nobody has declared.
    pub fn may_search(&self) -> bool {
        self.may_search
    }

    pub fn forbid_search(&mut self) {
        self.may_search = false;
    }

    /// `to` ← B(r)
    #[inline]
    pub fn precondition_residual(&mut self, to: Slot) -> Flow<()> {
        match self.preconditioned.take() {
            Some(known) => self.space.assign(to, [(T::ONE, *known)]),
            None => self.space.precondition(self.r(), to)?,
        }
        Ok(())
    }

    /// r ← b − A x
    pub fn form_true_residual(&mut self) -> Result<()> {
        self.space.true_residual(self.b(), X, self.r())?;
        self.has_formed_residual = true;
        self.count_restart();
        Ok(())
    }

    /// Whether that has been done at any time.
    pub fn has_formed_residual(&self) -> bool {
        self.has_formed_residual
    }

    /// Makes `residual` the true one.
    pub fn replace_residual(&mut self, residual: Vector) {
        self.count_restart();
        self.residual = residual;
    }

    pub fn iteration(&self) -> usize {
        self.iteration
    }

    /// The iterations up to the limit.
    pub fn remaining(&self) -> usize {
        self.limits.iterations.saturating_sub(self.iteration)
    }

    /// Takes note of a step, whose iterate is to be tested next.
    pub fn count_iteration(&mut self) {
        self.iteration += 1;
        self.is_tested = false;
        self.preconditioned = None;
        self.observe_new_iterate();
    }

    /// Takes note that r is b − A x, and yet to be tested.
    fn count_restart(&mut self) {
        self.restarted_at = self.iteration;
        self.is_tested = false;
        self.preconditioned = None;
    }

    /// Whether the method has not stepped since it was given the true residual.
    pub fn is_fresh(&self) -> bool {
        self.iteration == self.restarted_at
    }

    /// A breakdown is cured by a restart, unless the method has just had one.
    pub fn breakdown(&self) -> Halt {
        if self.is_fresh() { Halt::End(Ending::Breakdown) } else { Halt::Restart(Cause::Breakdown) }
    }

    /// Takes or finishes the reduction.
    pub fn reduce(&mut self) -> Flow<()> {
        let is_finite = self.space.reduce()?;
        if is_finite { Ok(()) } else { Err(Halt::End(Ending::NotFinite)) }
    }

    /// Lets the application change the preconditioner, `ahead` iterations beyond the one tested last.
    pub fn adapt_preconditioner(&mut self, ahead: usize, in_cycle: usize) -> Flow<()> {
        if self.task.adapts_preconditioner {
            self.space.flush()?;
            self.preconditioned = None;
            let norm = self.shown(self.norms);
            self.space.host.adapt_preconditioner(self.iteration + ahead, in_cycle, norm)?;
        }
        Ok(())
    }
}

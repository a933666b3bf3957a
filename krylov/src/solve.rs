//! The solve in progress: what every method works on, and the convergence test of its iterates.

use crate::host::{HostError, Limits, Verdict};
use crate::kernels::Slot;
use crate::null_space::NullSpace;
use crate::policy::{Best, Forecast, Norms, ResidualNorm, Safeguard};
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::settings::{Ending, Norm, Statistics, Task};
use crate::space::{B, Space};
use crate::types::Family;

/// Why a method stops iterating. Unless the host failed, it leaves the iterate that was tested last in x.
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
    FullCycle,
    /// The recurred norm would end the solve, or is not to be believed.
    Check,
    Breakdown,
}

pub struct Solve<'a, T> {
    pub space: Space<'a, T>,
    pub task: Task,
    pub statistics: Statistics<T>,
    pub residual_norm: ResidualNorm,
    /// As tested last.
    pub norms: Norms,
    pub best: Best,
    pub null_space: NullSpace,
    /// b, where that is not the application's own.
    pub b: Option<Vector>,
    /// A nearly singular step may have spoiled x.
    pub is_in_doubt: bool,
    /// The correction to x is free of the null space.
    pub is_clean: bool,
    /// The test has found a true norm too large.
    pub has_diverged: bool,
    residual: Vector,
    /// A recurred norm below this is checked on the true residual.
    least_meaningful: f64,
    first_norm: f64,
    forecast: Forecast,
    limits: Limits,
    iteration: usize,
    /// The iteration at which r was last b − A x.
    restarted_at: usize,
    /// The latest iteration that the monitors have seen.
    monitored: Option<usize>,
    is_tested: bool,
}

impl<'a, T: Scalar> Solve<'a, T> {
    pub fn new(space: Space<'a, T>, family: Family, task: Task) -> Self {
        Self {
            task,
            statistics: Statistics::default(),
            residual_norm: ResidualNorm::new(family, task.norm),
            norms: Norms::of_residual(f64::INFINITY),
            best: Best::default(),
            null_space: NullSpace::default(),
            b: None,
            least_meaningful: 0.0,
            first_norm: 0.0,
            is_in_doubt: false,
            is_clean: true,
            has_diverged: false,
            residual: space.vector(),
            forecast: Forecast::default(),
            limits: space.host.limits(),
            iteration: 0,
            restarted_at: 0,
            monitored: None,
            is_tested: false,
            space,
        }
    }

    /// Where a method finds the true residual. It is the method's to change.
    pub fn r(&self) -> Slot {
        *self.residual
    }

    pub fn b(&self) -> Slot {
        self.b.as_deref().map_or(B, |&b| b)
    }

    pub fn iteration(&self) -> usize {
        self.iteration
    }

    pub fn remaining(&self) -> usize {
        self.limits.iterations.saturating_sub(self.iteration)
    }

    /// Takes note of a step, whose iterate is to be tested next.
    pub fn count_iteration(&mut self) {
        (self.iteration, self.is_tested, self.is_clean) = (self.iteration + 1, false, false);
    }

    /// Takes note that r is b − A x, and yet to be tested.
    pub fn count_restart(&mut self) {
        (self.restarted_at, self.is_tested) = (self.iteration, false);
    }

    /// Whether the method has not stepped since it was given the true residual.
    pub fn is_fresh(&self) -> bool {
        self.iteration == self.restarted_at
    }

    pub fn is_tested(&self) -> bool {
        self.is_tested
    }

    /// A breakdown is cured by a restart, unless the method has just had one.
    pub fn breakdown(&self) -> Halt {
        if self.is_fresh() { Halt::End(Ending::Breakdown) } else { Halt::Restart(Cause::Breakdown) }
    }

    /// Takes or finishes the reduction.
    pub fn reduce(&mut self) -> Flow<()> {
        if self.space.reduce()? { Ok(()) } else { Err(Halt::End(Ending::NotFinite)) }
    }

    /// Lets the application change the preconditioner, `ahead` iterations beyond the one tested last.
    pub fn adapt_preconditioner(&mut self, ahead: usize, in_cycle: usize) -> Flow<()> {
        if self.task.adapts_preconditioner {
            self.space.flush()?;
            self.space.host.adapt_preconditioner(self.iteration + ahead, in_cycle, self.norms.tested)?;
        }
        Ok(())
    }

    /// Tests the current iterate, unless that has been done.
    pub fn test(&mut self, norms: Norms) -> Flow<()> {
        if self.is_tested {
            return Ok(());
        }
        // B or A has annihilated a residual that is not small, which is no convergence.
        let small = self.best.norms().map_or(0.0, |best| f64::EPSILON.sqrt() * best.residual);
        if norms.tested == 0.0 && norms.residual > small && Safeguard::Annihilation.is_on() {
            return Err(self.breakdown());
        }
        if self.is_fresh() {
            let recurred = self.norms;
            self.test_true_residual(norms)?;
            // A cycle that gains nothing, or less than it thought, may have reached the attainable accuracy.
            if (norms.has_gap_to(recurred) || self.best.progress(norms) >= 1.0) && Safeguard::CheckAtRestart.is_on() {
                self.norms = recurred;
                return Err(Halt::Restart(Cause::Check));
            }
            self.best.offer(&mut self.space, norms, self.iteration == 0 && self.task.zero_guess);
            return Ok(());
        }
        match self.report(norms)? {
            Verdict::Converged if Safeguard::TrueResidual.is_on() => Err(Halt::Restart(Cause::Check)),
            // One wrong output of B, or a drifted u, must not end the solve.
            Verdict::Diverged if Safeguard::TrueDivergence.is_on() => {
                self.norms.is_measured = false;
                Err(Halt::Restart(Cause::Check))
            }
            Verdict::Continue if self.remaining() == 0 => Err(Halt::End(Ending::IterationLimit)),
            Verdict::Continue if norms.tested <= self.least_meaningful => Err(Halt::Restart(Cause::Check)),
            Verdict::Continue => Ok(()),
            _ => Err(Halt::End(Ending::Tested)),
        }
    }

    /// Tests the norms of b − A x.
    pub fn test_true_residual(&mut self, norms: Norms) -> Flow<()> {
        let verdict = self.report(norms)?;
        self.has_diverged = verdict == Verdict::Diverged;
        if verdict != Verdict::Continue {
            return Err(Halt::End(Ending::Tested));
        }
        if norms.residual == 0.0 {
            return Err(Halt::End(Ending::Exact));
        }
        if self.remaining() == 0 {
            return Err(Halt::End(Ending::IterationLimit));
        }
        // The updates of r round at this size, so that a recurred norm below it says nothing of x.
        self.least_meaningful = if Safeguard::SpentResidual.is_on() { 4.0 * f64::EPSILON * norms.tested } else { 0.0 };
        Ok(())
    }

    fn report(&mut self, norms: Norms) -> Flow<Verdict> {
        let has_norm = self.task.norm != Norm::None;
        let norm = if has_norm { norms.tested } else { 0.0 };
        (self.norms, self.is_tested) = (norms, true);
        if self.iteration == 0 {
            self.first_norm = norms.tested;
        }
        if self.monitored.replace(self.iteration) != Some(self.iteration) {
            self.forecast.record(norm);
            self.space.host.monitor(self.iteration, norm)?;
        }
        let verdict = self.space.host.test(self.iteration, norm)?;
        self.limits = self.space.host.limits();
        Ok(if has_norm || verdict == Verdict::Continue { verdict } else { Verdict::Stop })
    }

    /// Those that the norm has fallen by.
    pub fn digits(&self) -> f64 {
        -(self.norms.tested / self.first_norm).max(f64::EPSILON).log10()
    }

    pub fn tolerance(&self) -> f64 {
        self.limits.tolerance.unwrap_or(0.0)
    }

    /// How many iterations after the one tested last the solve will probably end, looking no further than `horizon`.
    pub fn iterations_left(&self, horizon: usize) -> usize {
        self.forecast.iterations_to(self.tolerance(), horizon).min(self.remaining())
    }

    /// Whether it will probably converge within `iterations` of that one, so that B had better wait for the test.
    pub fn is_converging_within(&self, iterations: usize) -> bool {
        self.forecast.iterations_to(self.tolerance(), iterations + 1) <= iterations
    }

    /// Tests the iterate before B is applied to its residual, if it is probably the last and ‖r‖ alone can show that.
    pub fn test_if_last(&mut self) -> Flow<()> {
        match self.task.norm {
            Norm::None if self.remaining() == 0 => self.test(self.norms),
            Norm::Unpreconditioned if self.remaining() == 0 || self.is_converging_within(1) => self.test_early(),
            _ => Ok(()),
        }
    }

    /// Tests the iterate with a reduction of its own, taking its norm to have fallen as ‖r‖ has.
    pub fn test_early(&mut self) -> Flow<()> {
        let norms = self.scaled_norms()?;
        self.test(Norms { is_measured: true, ..norms })
    }

    /// The norms of r, for an application of B and a reduction.
    pub fn measure_norms(&mut self) -> Flow<Norms> {
        let (r, pair) = (self.r(), self.space.pair());
        let [mut u, mut y] = [r; 2];
        if self.residual_norm.needs_u() {
            [u, y] = [*pair.vector; 2];
            self.space.precondition(r, u)?;
            self.null_space.remove_from(&mut self.space, u)?;
        }
        if self.residual_norm.needs_w() {
            y = *pair.image;
            self.space.multiply(u, y)?;
        }
        let (gamma, squares) = (self.space.dot(y, r), [r, u, y].map(|vector| self.space.square(vector)));
        self.reduce()?;
        Ok(self.residual_norm.of(self.space[gamma].abs(), squares.map(|square| self.space.length(square)), true))
    }

    /// Takes a reduction for ‖r‖, and returns the norms that were tested last, scaled to that.
    pub fn scaled_norms(&mut self) -> Flow<Norms> {
        let square = self.space.square(self.r());
        self.reduce()?;
        Ok(self.norms.scaled_to(self.space.length(square)))
    }
}

//! Counts and reports iterations, and decides when going on is pointless.

use super::{Ending, Host, Norm, Result, Task, Verdict};
use crate::kernels::{Slot, Sweep};
use crate::scalar::{ComplexFloat, ONE, real};

/// Forced restarts in a row that may bring no progress.
const FUTILE_RESTARTS: usize = 20;
/// A residual within this factor of its own rounding error cannot be improved.
const FLOOR_MARGIN: f64 = 4.0;
/// How often a solve may act on the expectation that it is about to converge.
const ALARMS: usize = 4;
const FEW_ITERATIONS: f64 = 8.0;

pub struct Supervisor {
    pub task: Task,
    pub iteration: usize,
    monitored: Option<usize>,
    /// The norms of the latest iteration and of the one before.
    norms: [f64; 2],
    alarms: usize,
    best_residual: f64,
    futile_restarts: usize,
}

/// A freshly computed residual at a restart.
pub struct Restart {
    pub residual: Slot,
    pub norm: f64,
    /// Breakdown or a failed confirmation caused it, not the end of a cycle.
    pub forced: bool,
    /// Two vectors that may be overwritten.
    pub scratch: [Slot; 2],
}

impl Supervisor {
    pub fn new(task: Task) -> Self {
        Self {
            task,
            iteration: 0,
            monitored: None,
            norms: [f64::INFINITY; 2],
            alarms: 0,
            best_residual: f64::INFINITY,
            futile_restarts: 0,
        }
    }

    pub fn remaining(&self) -> usize {
        self.task.max_iterations.saturating_sub(self.iteration)
    }

    pub fn norm(&self) -> f64 {
        self.norms[0]
    }

    /// Shows the current iteration's norm to the monitors, unless they have seen one, and to the test.
    pub fn report(&mut self, host: &mut impl Host, norm: f64) -> Result<Verdict> {
        let has_norm = self.task.norm != Norm::None;
        let norm = if has_norm { norm } else { 0.0 };
        if self.monitored.replace(self.iteration) != Some(self.iteration) {
            self.norms[1] = self.norms[0];
            host.monitor(self.iteration, norm)?;
        }
        self.norms[0] = norm;
        Ok(match host.test(self.iteration, norm)? {
            Verdict::WithinTolerance if !has_norm => Verdict::Stop,
            verdict => verdict,
        })
    }

    /// How many iterations after the latest report the tolerance will be met, if the latest rate holds.
    fn iterations_to_tolerance(&self, host: &impl Host) -> f64 {
        let [latest, before] = self.norms;
        match host.tolerance() {
            Some(goal) if latest < before && before.is_finite() => (goal / latest).ln() / (latest / before).ln(),
            _ => f64::INFINITY,
        }
    }

    /// Whether the solve will probably converge within `iterations`, so that working ahead would be wasted.
    pub fn expects_convergence(&mut self, host: &impl Host, iterations: u8) -> bool {
        let likely = self.alarms < ALARMS && self.iterations_to_tolerance(host) <= iterations.into();
        self.alarms += usize::from(likely);
        likely
    }

    /// Whether too little of the solve is left to repay an extra application of the preconditioner.
    pub fn is_nearly_over(&self, host: &impl Host) -> bool {
        self.iterations_to_tolerance(host).min(self.remaining() as f64) < FEW_ITERATIONS
    }

    /// Ends a solve whose restarts have stopped bringing the true residual down.
    pub fn review(&mut self, host: &mut impl Host, sweep: &mut Sweep, restart: Restart) -> Result<Option<Ending>> {
        let progress = restart.norm / self.best_residual;
        self.best_residual = self.best_residual.min(restart.norm);
        if progress < 0.9999 {
            self.futile_restarts = 0;
        } else if restart.forced {
            self.futile_restarts += 1;
        }
        let suspect = progress > if restart.forced { 0.5 } else { 0.99 };
        if suspect && restart.norm <= FLOOR_MARGIN * rounding_error(host, sweep, &restart)? {
            host.note(
                c"The tolerance is below what rounding allows; stopping at the true residual norm",
                restart.norm,
            )?;
            return Ok(Some(Ending::RoundingFloor));
        }
        if self.futile_restarts >= FUTILE_RESTARTS {
            host.note(c"Restarts make no progress; stopping at the true residual norm", restart.norm)?;
            return Ok(Some(Ending::Breakdown));
        }
        Ok(None)
    }
}

/// Evaluates the residual again, as b − A(c x)/c, which differs from b − A x only by rounding.
fn rounding_error(host: &mut impl Host, sweep: &mut Sweep, restart: &Restart) -> Result<f64> {
    const FACTOR: f64 = std::f64::consts::FRAC_1_SQRT_2;
    let [scaled, image] = restart.scratch;
    host.sweep(sweep.clear().assign(scaled, [(real(FACTOR), Slot::Solution)]))?;
    host.multiply(scaled, image)?;
    let difference = [(ONE, Slot::RightHandSide), (real(-1.0 / FACTOR), image), (-ONE, restart.residual)];
    host.sweep(sweep.clear().assign(image, difference).square(image))?;
    Ok(host.sums()?[0].re().sqrt())
}

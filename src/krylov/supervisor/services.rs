//! What a method may ask of its supervisor.

use super::{Cause, Flow, Halt, Norms, RESIDUAL, Residual, Supervisor};
use crate::kernels::Slot;
use crate::krylov::Ending;
use crate::scalar::{ComplexFloat, Scalar};

const FEW_LEFT: usize = 8;

impl Supervisor<'_> {
    pub fn iteration(&self) -> usize {
        self.iteration
    }

    /// Takes note of a step, whose iterate is to be judged next.
    pub fn count_iteration(&mut self) {
        self.iteration += 1;
        self.residual = Residual::Recurred;
    }

    pub fn remaining(&self) -> usize {
        self.limits.iterations.saturating_sub(self.iteration)
    }

    /// The norm at which the test will be satisfied, if that is known.
    pub fn tolerance(&self) -> Option<f64> {
        self.limits.tolerance
    }

    /// As judged last.
    pub fn norms(&self) -> Norms {
        self.norms
    }

    /// Whether the method has not stepped since it was given the true residual.
    pub fn is_fresh(&self) -> bool {
        self.residual != Residual::Recurred
    }

    /// Whether it was given a true residual that is yet to be judged.
    pub fn awaits_judgement(&self) -> bool {
        matches!(self.residual, Residual::True(_))
    }

    /// Whether the true residual, once judged, has borne out the recurred one.
    pub fn was_faithful(&self) -> bool {
        self.faithful
    }

    /// Whether a bound on the rounding errors is being kept, so that `vouch` may spare a product with A.
    pub fn could_vouch(&self) -> bool {
        self.host.residual_gap().is_finite()
    }

    /// Runs the sweep, which leaves x up to date and its residual in [`RESIDUAL`], and takes note of how true that is.
    pub fn vouch(&mut self) -> Flow<()> {
        self.sweep.square(RESIDUAL);
        self.residual_bound = self.sum()?[0].re().sqrt() + self.host.residual_gap();
        Ok(())
    }

    /// Takes note of a step so nearly singular that it may have spoiled x.
    pub fn doubt(&mut self) {
        self.troubled = true;
    }

    /// A breakdown is cured by a restart, unless the method has just had one.
    pub fn breakdown(&self) -> Halt {
        if self.is_fresh() && !self.faithful { Halt::End(Ending::Breakdown) } else { Halt::Restart(Cause::Breakdown) }
    }

    /// Lets the application change the preconditioner, if it wants to.
    pub fn adapt_preconditioner(&mut self, iteration: usize, in_cycle: usize) -> Flow<()> {
        if self.task.adapts_preconditioner {
            self.host.adapt_preconditioner(iteration, in_cycle, self.norms.tested)?;
        }
        Ok(())
    }

    /// `to` ← B(`from`), after the sweep. A diagonal B needs no pass of its own, and joins the sweep instead.
    pub fn precondition(&mut self, from: Slot, to: Slot) -> Flow<()> {
        let [scratch] = self.spares();
        if self.host.offer_diagonal(scratch)? {
            self.sweep.scale(to, Slot::DIAGONAL, from);
        } else {
            self.run_sweep()?;
            self.host.precondition(from, to)?;
        }
        Ok(())
    }

    /// `to` ← A `from`, after the sweep. One that only takes products, none of them with `to`, waits for those to come.
    pub fn multiply(&mut self, from: Slot, to: Slot) -> Flow<()> {
        if self.sweep.targets().next().is_some() {
            self.run_sweep()?;
        }
        Ok(self.host.multiply(from, to)?)
    }

    /// `to` ← B(`from`), `image` ← A `to`
    pub fn apply_both(&mut self, from: Slot, to: Slot, image: Slot) -> Flow<()> {
        self.precondition(from, to)?;
        self.multiply(to, image)
    }

    /// Runs the sweep, and clears it.
    pub fn run_sweep(&mut self) -> Flow<()> {
        if !self.sweep.is_empty() {
            self.host.sweep(self.sweep)?;
        }
        self.sweep.clear();
        if std::mem::take(&mut self.is_sum_due) {
            self.host.start_sum()?;
        }
        Ok(())
    }

    /// Has the sum start as soon as the sweep has run, so that it overlaps the B and A that follow.
    pub fn start_sum(&mut self) {
        self.is_sum_due = true;
    }

    /// Runs what is left of the sweep, and finishes the sum.
    pub fn sum(&mut self) -> Flow<&[Scalar]> {
        self.run_sweep()?;
        let sums = self.host.sums()?;
        if sums.iter().all(|sum| sum.is_finite()) { Ok(sums) } else { Err(Halt::End(Ending::NotFinite)) }
    }

    /// How many iterations after the latest judged one will meet the tolerance, if the rate of the last `span` holds.
    pub fn iterations_to_tolerance(&self, span: usize) -> f64 {
        self.limits.tolerance.map_or(f64::INFINITY, |goal| self.forecast.iterations_to(goal, span))
    }

    /// Whether the solve will probably converge within `iterations`, so that working ahead would be wasted.
    pub fn expects_convergence(&mut self, iterations: usize) -> bool {
        self.meets_tolerance(iterations, iterations) && self.forecast.may_raise_alarm()
    }

    /// Whether too little of the solve is left to repay an extra application of the preconditioner.
    pub fn is_nearly_over(&self) -> bool {
        self.remaining() < FEW_LEFT || self.meets_tolerance(1, FEW_LEFT)
    }

    fn meets_tolerance(&self, span: usize, iterations: usize) -> bool {
        self.limits.tolerance.is_some_and(|goal| self.forecast.meets(goal, span, iterations))
    }
}

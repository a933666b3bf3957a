//! Foresees the end of the solve. A method tests an iterate after it has applied B to its residual, which is wasted on
//! the last one.

use super::{Flow, Solve};
use crate::policy::Source;
use crate::scalar::Scalar;
use crate::tuning::forecast::NEAR_THE_END;
use crate::tuning::pipelining::PROBE_PAYBACK;
use crate::tuning::stopping::SMOOTHING_ITERATIONS;
use crate::types::Norm;

impl<T: Scalar> Solve<'_, T> {
    /// Zero if it is not known.
    pub fn tolerance(&self) -> f64 {
        self.limits.tolerance.unwrap_or(0.0)
    }

    /// The ‖r‖ at which the solve will probably end, whatever norm it tests. Zero if that is not known.
    pub fn residual_tolerance(&self) -> f64 {
        self.tolerance() * self.norms.residual / self.norms.tested
    }

    /// How many iterations after the one tested last the solve will probably end, looking no further than `horizon`.
    pub fn iterations_left(&self, horizon: usize) -> usize {
        self.forecast.iterations_to(self.tolerance(), horizon).min(self.remaining())
    }

    /// Whether it will probably converge within `iterations` of that one, so that B had better wait for the test.
    pub fn is_converging_within(&self, iterations: usize) -> bool {
        self.forecast.iterations_to(self.tolerance(), iterations + 1) <= iterations
    }

    /// Whether it will probably go on for long enough to gain by a probe of B.
    pub fn would_repay_probe(&self) -> bool {
        self.iterations_left(PROBE_PAYBACK) == PROBE_PAYBACK
    }

    /// Whether ‖r‖ alone can show that the solve has converged.
    pub fn tests_residual_alone(&self) -> bool {
        self.task.norm == Norm::Unpreconditioned && !self.task.tests_both_norms
    }

    /// Whether the iterate that is to be tested next may well be the last. A wrong yes costs a reduction, and a wrong no
    /// an application of B and a product.
    fn may_be_last(&self) -> bool {
        if self.remaining() == 0 || self.iteration == 1 || self.is_converging_within(1) {
            return true;
        }
        let is_worth_asking = self.task.has_quick_reductions && !self.space.has_fused_preconditioner();
        is_worth_asking && (self.iteration <= SMOOTHING_ITERATIONS || self.is_converging_within(NEAR_THE_END))
    }

    /// Tests the iterate before the method works on its residual, if it may be the last.
    pub fn test_if_last(&mut self) -> Flow<()> {
        if self.task.norm == Norm::None && self.remaining() == 0 {
            self.test(self.norms)
        } else if self.tests_residual_alone() && self.may_be_last() {
            self.test_early()
        } else if self.task.tests_both_norms && self.may_be_last() && !self.is_tested {
            // The method gets that B(r), so this only risks the reduction.
            let norms = self.measure_norms()?;
            self.test(norms)
        } else {
            Ok(())
        }
    }

    /// Tests the iterate with a reduction of its own, taking its norm to have fallen as ‖r‖ has.
    pub fn test_early(&mut self) -> Flow<()> {
        let mut norms = self.scaled_norms()?;
        if norms.source == Source::Estimated && !self.task.tests_both_norms {
            norms.source = Source::Measured;
        }
        self.test(norms)
    }
}

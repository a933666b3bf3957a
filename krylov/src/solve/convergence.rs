//! The convergence test. A recurred norm can only halt the method; it is the true residual that ends the solve.

use super::{Cause, Flow, Halt, Solve, Standing};
use crate::host::Verdict;
use crate::policy::{Norms, Source, Stall};
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::statistics::Ending;
use crate::tuning::stopping::NOISE_MARGIN;
use crate::types::Norm;

impl<T: Scalar> Solve<'_, T> {
    pub fn is_tested(&self) -> bool {
        self.is_tested
    }

    /// Whether the latest norms meet the tolerances.
    pub fn is_accepted(&self) -> bool {
        self.standing == Standing::Accepted
    }

    /// Whether ‖r‖ meets them, but ‖B(r)‖ does not.
    pub fn awaits_second_norm(&self) -> bool {
        self.standing == Standing::AwaitsSecondNorm
    }

    /// Whether the test has found the latest true norm too large.
    pub fn has_diverged(&self) -> bool {
        self.has_diverged
    }

    /// Whether a solve with this `ending` has neither failed nor run out of iterations.
    pub fn has_ended_well(&self, ending: Ending) -> bool {
        matches!(ending, Ending::Tested | Ending::Exact | Ending::AttainableAccuracy) && !self.has_diverged
    }

    /// The share that the latest norms have left of the best earlier ones.
    pub fn progress(&self) -> f64 {
        self.best.progress(self.norms)
    }

    /// Begins to watch a new method for a stall. If it is to be halted at one, this takes its `history`.
    pub fn watch_for_stall(&mut self, history: Option<usize>) {
        self.stall = Stall::default();
        self.halts_at_stall = history;
    }

    /// Whether the tested norm has ceased to fall, in a method with this `history`.
    pub fn has_stalled(&self, history: usize) -> bool {
        self.stall.has_lasted(history)
    }

    /// Tests the current iterate, unless that has been done.
    pub fn test(&mut self, norms: Norms) -> Flow<()> {
        if self.is_tested {
            return Ok(());
        }
        if self.monitored.is_none() {
            self.keep_unit_if_ordinary(norms.residual)?;
        }
        if self.is_annihilated(norms) {
            return Err(self.breakdown());
        }
        if self.is_fresh() { self.test_at_restart(norms) } else { self.test_recurred_residual(norms) }
    }

    /// Whether B or A has annihilated a residual that is not small, which is no convergence.
    fn is_annihilated(&self, norms: Norms) -> bool {
        let small = self.best.norms().map_or(0.0, |best| f64::EPSILON.sqrt() * best.residual);
        norms.tested == 0.0 && norms.residual > small && Safeguard::Annihilation.is_on()
    }

    fn test_at_restart(&mut self, norms: Norms) -> Flow<()> {
        let recurred = self.norms;
        self.test_true_residual(norms)?;
        // A cycle that gains nothing, or less than it thought, may have reached the attainable accuracy.
        let has_gap = self.iteration > 0 && norms.has_gap_to(recurred);
        let is_suspect = has_gap || self.progress() >= 1.0;
        if is_suspect && Safeguard::CheckAtRestart.is_on() {
            self.norms = recurred;
            return Err(Halt::Restart(Cause::Check));
        }
        self.offer_as_best();
        Ok(())
    }

    fn test_recurred_residual(&mut self, norms: Norms) -> Flow<()> {
        match self.report(norms)? {
            Verdict::Converged if Safeguard::TrueResidual.is_on() => Err(Halt::Restart(Cause::Check)),
            // One wrong output of B, or a drifted u, must not end the solve.
            Verdict::Diverged if Safeguard::TrueDivergence.is_on() => {
                self.doubt_norms();
                Err(Halt::Restart(Cause::Check))
            }
            Verdict::Continue if self.remaining() == 0 => Err(Halt::End(Ending::IterationLimit)),
            Verdict::Continue if self.is_residual_spent() => Err(Halt::Restart(Cause::Check)),
            Verdict::Continue if self.halts_at_stall.is_some_and(|history| self.has_stalled(history)) => {
                Err(Halt::Restart(Cause::Stall))
            }
            Verdict::Continue => self.stop_chasing_noise(),
            _ => Err(Halt::End(Ending::Tested)),
        }
    }

    /// The residual of a guess has rounding errors along a null vector. If B magnifies them, x grows to remove them.
    fn stop_chasing_noise(&mut self) -> Flow<()> {
        let has_guess = self.best.first().is_some();
        let may_chase = has_guess && self.may_search && Safeguard::ChasedNoise.is_on();
        if !may_chase || !self.residual_norm.wants_noise_measured(self.norms) {
            return Ok(());
        }
        self.aside(Self::discount_rounding_error)?;
        let was_noise = self.norms.tested <= self.norms.residual;
        if was_noise { Err(Halt::Restart(Cause::Breakdown)) } else { Ok(()) }
    }

    /// Keeps x, whose true residual was tested last, if it is the best so far.
    pub fn offer_as_best(&mut self) {
        self.best.offer(&mut self.space, self.norms, self.iteration);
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
        if Safeguard::SpentResidual.is_on() {
            // The updates of r round at this size, so that a recurred norm below it says nothing of x.
            self.least_meaningful = NOISE_MARGIN * f64::EPSILON * self.norms.tested;
        }
        Ok(())
    }

    /// Shows the norms to the monitors, once in an iteration, and to the host's test.
    fn report(&mut self, norms: Norms) -> Flow<Verdict> {
        let shown = self.shown(norms);
        let has_norm = self.task.norm != Norm::None;
        self.norms = norms;
        self.is_tested = true;
        if self.iteration == 0 {
            self.first_norms = norms;
        }
        if self.monitored != Some(self.iteration) {
            self.monitored = Some(self.iteration);
            self.forecast.record(if has_norm { norms.tested } else { 0.0 });
            self.stall.observe(norms.tested);
            self.space.host.monitor(self.iteration, shown)?;
        }

        let verdict = self.space.host.test(self.iteration, shown)?;
        self.read_limits();
        self.standing = if verdict == Verdict::Converged { self.test_second_norm()? } else { Standing::Unconverged };
        let is_overruled = self.awaits_second_norm() || verdict == Verdict::Diverged && !self.confirm_divergence()?;
        Ok(match verdict {
            _ if is_overruled => Verdict::Continue,
            Verdict::Converged | Verdict::Diverged if !has_norm => Verdict::Stop,
            verdict => verdict,
        })
    }

    /// After the host's test has found convergence, asks it about ‖B(r)‖ too, if that is to be tested.
    fn test_second_norm(&mut self) -> Flow<Standing> {
        if !self.task.tests_both_norms || self.norms.residual == 0.0 {
            return Ok(Standing::Accepted);
        }
        self.measure_second_norm_of_true_residual()?;
        if self.residual_norm.wants_noise_measured(self.norms) {
            self.aside(Self::discount_rounding_error)?;
        }
        let second = if self.is_fresh() { self.norms.lenient() } else { self.norms.tested };
        let shown = second * self.unit();
        let passes = second <= self.norms.residual || self.space.host.confirm(self.iteration, shown)?;
        Ok(if passes { Standing::Accepted } else { Standing::AwaitsSecondNorm })
    }

    /// After the host's test has found divergence, asks it about ‖B(r)‖ too, if that is to be tested. Rows in large units
    /// can make ‖r‖ far longer than b, for an x that is near the solution.
    fn confirm_divergence(&mut self) -> Flow<bool> {
        if !self.task.tests_both_norms || !Safeguard::DivergenceOfBoth.is_on() {
            return Ok(true);
        }
        self.measure_second_norm_of_true_residual()?;
        let Some(second) = self.residual_norm.second(self.norms) else { return Ok(true) };
        let shown = second * self.unit();
        Ok(self.space.host.confirm(self.iteration, shown)?)
    }

    /// An estimate will do for a recurred residual, which ends no solve.
    fn measure_second_norm_of_true_residual(&mut self) -> Flow<()> {
        if self.is_fresh() && self.norms.source != Source::Measured {
            self.norms = self.aside(Self::measure_norms)?;
        }
        Ok(())
    }

    /// Whether the recurred residual has fallen so far that it says nothing more of x.
    pub fn is_residual_spent(&self) -> bool {
        self.norms.tested <= self.least_meaningful
    }

    /// Has the true residual checked again once the recurred ‖r‖ has fallen to this length.
    pub fn check_at(&mut self, residual: f64) {
        self.least_meaningful = self.norms.scaled_to(residual).tested;
    }

    /// Tests the true residual before a method has seen it. The method gets the B(r) that this may take.
    pub fn test_before_method(&mut self) -> Flow<()> {
        if self.is_tested {
            return Ok(());
        }
        let norms = self.measure_norms()?;
        self.test(norms)
    }
}

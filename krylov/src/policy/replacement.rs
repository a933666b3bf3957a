//! Decides whether B may be applied to a predicted vector, or must wait for the reduction that tells the right one.
//!
//! The result for a prediction is corrected as if B were linear. Its error is then B's nonlinearity times an
//! *amplification*. That grows with each *prediction error*, the tangent of the angle between the predicted vector and
//! the right one. Waiting replaces the recurred vector at no extra application of B, but exposes one reduction.

use super::conjugacy::Conjugacy;
use super::predictor::Predictor;
use crate::safeguard::Safeguard;
use crate::settings::Refresh;
use crate::tuning::pipelining::{DRIFT_GROWTH, FIRST_PROBE, MOST_AMPLIFICATION, MOST_DRIFT, MOST_ERROR, PROBE_SPACING};

/// What an iteration does while its reduction is in flight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schedule {
    /// It applies B and A to a predicted vector.
    Overlap,
    /// The same, and afterwards it spends one more application of B on measuring its nonlinearity.
    Probe,
    Wait,
}

pub struct Replacement {
    refresh: Refresh,
    /// Taken to be 1 until it is measured.
    nonlinearity: f64,
    /// The reductions show B to be linear, so that it need not be measured.
    is_linear: bool,
    /// That of the latest recurred vector.
    amplification: f64,
    /// These two hold logarithms, so that one outlier does not rule their means.
    prediction_errors: Predictor<f64>,
    /// The shares of ‖r‖² that the iterations of a minimizing method remove.
    gains: Predictor<f64>,
    /// The asymmetry before any u was recurred, and whether the latest is far more.
    first_asymmetry: Option<f64>,
    has_drifted: bool,
    since_replacement: usize,
    waits: usize,
    next_probe: usize,
}

impl Replacement {
    pub fn new(refresh: Refresh) -> Self {
        Self {
            refresh,
            nonlinearity: 1.0,
            is_linear: false,
            amplification: 0.0,
            prediction_errors: Predictor::default(),
            gains: Predictor::default(),
            first_asymmetry: None,
            has_drifted: false,
            since_replacement: 0,
            waits: 0,
            next_probe: FIRST_PROBE,
        }
    }

    pub fn is_automatic(&self) -> bool {
        self.refresh == Refresh::Automatic
    }

    pub fn is_linear(&self) -> bool {
        self.is_linear
    }

    /// That of the latest recurred vector.
    pub fn amplification(&self) -> f64 {
        self.amplification
    }

    /// Takes note that the latest vector is an output of B itself.
    pub fn observe_replacement(&mut self) {
        self.amplification = 0.0;
    }

    /// Takes note of a prediction, whether it was used or not.
    pub fn observe_prediction_error(&mut self, error: f64) {
        self.prediction_errors.record(error.ln());
    }

    /// Takes note that FCG or GCR has recurred u, from a prediction with this `error`.
    pub fn observe_recurrence(&mut self, error: f64) {
        self.amplification = self.amplification_after(error);
    }

    /// Takes note of the amplification of a recurred vector, where the method can work it out.
    pub fn observe_amplification(&mut self, amplification: f64) {
        self.amplification = amplification;
    }

    /// The error of a prediction lies along vectors whose own errors it takes over.
    fn amplification_after(&self, prediction_error: f64) -> f64 {
        prediction_error * self.amplification.hypot(1.0)
    }

    pub fn observe_linearity(&mut self, conjugacy: &Conjugacy) {
        self.is_linear = conjugacy.is_symmetric();
    }

    /// Takes note of the [asymmetry](super::Defects) that a reduction has shown.
    pub fn observe_asymmetry(&mut self, asymmetry: f64) {
        let first = *self.first_asymmetry.get_or_insert(asymmetry);
        let has_grown = asymmetry > MOST_DRIFT.max(DRIFT_GROWTH * first);
        self.has_drifted = self.is_linear && has_grown && Safeguard::MeasuredDrift.is_on();
    }

    pub fn observe_gain(&mut self, gain: f64) {
        self.gains.record(gain.max(f64::EPSILON).ln());
    }

    /// Takes note of the relative error that was found in a vector of this `amplification`.
    pub fn calibrate(&mut self, error: f64, amplification: f64) {
        self.nonlinearity = error / amplification.hypot(1.0);
    }

    pub fn tolerates(&self, amplification: f64) -> bool {
        let typical_gain = self.gains.predict().exp();
        let is_accurate = self.is_linear || amplification * self.nonlinearity <= MOST_ERROR * typical_gain;
        let keeps_gap_small = amplification <= MOST_AMPLIFICATION;
        (is_accurate || !Safeguard::NonlinearDrift.is_on()) && (keeps_gap_small || !Safeguard::RoundingDrift.is_on())
    }

    /// Takes note that a prediction was not tolerated, and returns what to do instead: to probe B, or to wait.
    pub fn probe_or_wait(&mut self, would_repay_probe: impl FnOnce() -> bool) -> Schedule {
        self.waits += 1;
        let is_due = self.waits >= self.next_probe && !self.is_linear && would_repay_probe();
        if !is_due || !Safeguard::Probe.is_on() {
            return Schedule::Wait;
        }
        self.next_probe = PROBE_SPACING * (self.waits + FIRST_PROBE);
        Schedule::Probe
    }

    /// That of the next iteration.
    pub fn schedule(&mut self, would_repay_probe: impl FnOnce() -> bool) -> Schedule {
        self.since_replacement += 1;
        let schedule = match self.refresh {
            Refresh::Automatic => self.automatic_schedule(would_repay_probe),
            Refresh::Every(period) if period > 0 && self.since_replacement >= period => Schedule::Wait,
            Refresh::Every(_) | Refresh::Never => Schedule::Overlap,
        };
        if schedule != Schedule::Overlap {
            self.since_replacement = 0;
        }
        schedule
    }

    fn automatic_schedule(&mut self, would_repay_probe: impl FnOnce() -> bool) -> Schedule {
        let errors = &self.prediction_errors;
        let typical_error = if errors.is_informed() { errors.predict().exp() } else { 0.0 };
        let expected = self.amplification.max(self.amplification_after(typical_error));
        if self.has_drifted {
            Schedule::Wait
        } else if self.tolerates(expected) {
            Schedule::Overlap
        } else if expected <= MOST_AMPLIFICATION {
            self.probe_or_wait(would_repay_probe)
        } else {
            Schedule::Wait
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Schedule::{Overlap, Probe, Wait};
    use super::{Refresh, Replacement};

    #[test]
    fn poor_predictions_wait_until_a_probe_finds_b_nearly_linear() {
        let mut replacement = Replacement::new(Refresh::Automatic);
        replacement.observe_prediction_error(2.0);
        assert_eq!([(); 3].map(|()| replacement.schedule(|| true)), [Wait, Probe, Wait]);
        replacement.calibrate(1e-3, 2.0);
        assert_eq!(replacement.schedule(|| true), Overlap);
        replacement.observe_gain(1e-4);
        assert_eq!(replacement.schedule(|| true), Wait);
    }

    #[test]
    fn a_period_is_kept_whatever_the_predictions() {
        for (period, expected) in [(0, [Overlap; 4]), (1, [Wait; 4]), (2, [Overlap, Wait, Overlap, Wait])] {
            let mut replacement = Replacement::new(Refresh::Every(period));
            replacement.observe_prediction_error(1e6);
            assert_eq!([(); 4].map(|()| replacement.schedule(|| true)), expected);
        }
    }
}

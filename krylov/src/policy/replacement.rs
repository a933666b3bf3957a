//! Decides whether B may be applied to a guess, or must wait for the reduction that tells the right vector.
//!
//! The result for a guess is corrected as if B were linear. Its error is then B's nonlinearity times an
//! *amplification*, which grows with the tangent of the angle by which each guess *missed*. Waiting replaces the
//! recurred vector at no extra application of B, but exposes one reduction.

use super::{Predictor, Safeguard};
use crate::settings::Refresh;

/// The relative error that a recurred vector may have. FCG keeps its rate under errors in B well below 1 (Notay 2000).
/// For a method that minimizes ‖r‖ this is a share of what an iteration gains, which near stagnation is little.
const MOST_ERROR: f64 = 0.25;
/// Rounding errors in the images are amplified too, and stay in the gap between r and b − A x.
const MOST_AMPLIFICATION: f64 = 30.0;
/// With a linear B, a recurred u is replaced when the reduction shows it to be this far from B(r), and a hundred times
/// further than the first seemed. Such drift can grow a thousandfold before the replacement takes effect.
const MOST_DRIFT: f64 = 1e-12;
/// B is probed at the second wait, so that short solves do not pay for that, and then this many times more rarely.
const PROBE_SPACING: usize = 4;
/// A probe is not repaid in fewer iterations.
const FEW_LEFT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    Ahead,
    /// Work ahead, and spend one more application of B on measuring its nonlinearity.
    Probe,
    Wait,
}

pub struct Replacement {
    refresh: Refresh,
    /// Taken to be 1 until it is measured.
    nonlinearity: f64,
    /// The reductions show B to be linear, so that it need not be measured.
    pub is_linear: bool,
    /// That of the latest recurred vector.
    pub amplification: f64,
    /// These two hold logarithms, so that one outlier does not rule their means.
    misses: Predictor<f64>,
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
            misses: Predictor::default(),
            gains: Predictor::default(),
            first_asymmetry: None,
            has_drifted: false,
            since_replacement: 0,
            waits: 0,
            next_probe: 2,
        }
    }

    /// Takes note of a guess, whether it was used or not.
    pub fn observe_miss(&mut self, miss: f64) {
        self.misses.record(miss.ln());
    }

    /// Takes note of the [asymmetry](super::Defects) that a reduction has shown.
    pub fn observe_asymmetry(&mut self, asymmetry: f64) {
        let first = *self.first_asymmetry.get_or_insert(asymmetry);
        let has_drifted = self.is_linear && asymmetry > MOST_DRIFT.max(100.0 * first);
        self.has_drifted = has_drifted && Safeguard::MeasuredDrift.is_on();
    }

    pub fn observe_gain(&mut self, gain: f64) {
        self.gains.record(gain.max(f64::EPSILON).ln());
    }

    /// Takes note of the relative error that was found in a vector of this `amplification`.
    pub fn calibrate(&mut self, error: f64, amplification: f64) {
        self.nonlinearity = error / amplification.hypot(1.0);
    }

    pub fn tolerates(&self, amplification: f64) -> bool {
        let is_accurate = self.is_linear || amplification * self.nonlinearity <= MOST_ERROR * self.gains.guess().exp();
        (is_accurate || !Safeguard::NonlinearDrift.is_on())
            && (amplification <= MOST_AMPLIFICATION || !Safeguard::RoundingDrift.is_on())
    }

    /// Takes note that a guess was not tolerated, and tells whether to probe B. `iterations_left` looks as far as it is told.
    pub fn count_wait(&mut self, iterations_left: impl FnOnce(usize) -> usize) -> bool {
        self.waits += 1;
        let is_due = self.waits >= self.next_probe && !self.is_linear && iterations_left(FEW_LEFT) == FEW_LEFT;
        if is_due {
            self.next_probe = PROBE_SPACING * (self.waits + 2);
        }
        is_due && Safeguard::Probe.is_on()
    }

    /// That of the next iteration.
    pub fn pace(&mut self, iterations_left: impl FnOnce(usize) -> usize) -> Pace {
        self.since_replacement += 1;
        let miss = if self.misses.is_informed() { self.misses.guess().exp() } else { 0.0 };
        let expected = self.amplification.max(miss * self.amplification.hypot(1.0));
        let refresh = self.refresh;
        let pace = match refresh {
            Refresh::Every(period) if (1..=self.since_replacement).contains(&period) => Pace::Wait,
            Refresh::Automatic if self.has_drifted => Pace::Wait,
            Refresh::Automatic if self.tolerates(expected) => return Pace::Ahead,
            Refresh::Automatic if expected <= MOST_AMPLIFICATION && self.count_wait(iterations_left) => Pace::Probe,
            Refresh::Automatic => Pace::Wait,
            _ => return Pace::Ahead,
        };
        self.since_replacement = 0;
        pace
    }
}

#[cfg(test)]
mod tests {
    use super::Pace::{Ahead, Probe, Wait};
    use super::{Refresh, Replacement};

    #[test]
    fn poor_guesses_wait_until_a_probe_finds_b_nearly_linear() {
        let mut replacement = Replacement::new(Refresh::Automatic);
        replacement.observe_miss(2.0);
        assert_eq!([(); 3].map(|()| replacement.pace(|horizon| horizon)), [Wait, Probe, Wait]);
        replacement.calibrate(1e-3, 2.0);
        assert_eq!(replacement.pace(|horizon| horizon), Ahead);
        replacement.observe_gain(1e-4);
        assert_eq!(replacement.pace(|horizon| horizon), Wait);
    }

    #[test]
    fn a_period_is_kept_whatever_the_guesses() {
        for (period, expected) in [(0, [Ahead; 4]), (1, [Wait; 4]), (2, [Ahead, Wait, Ahead, Wait])] {
            let mut replacement = Replacement::new(Refresh::Every(period));
            replacement.observe_miss(1e6);
            assert_eq!([(); 4].map(|()| replacement.pace(|horizon| horizon)), expected);
        }
    }
}

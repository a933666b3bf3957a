//! When the tolerance will be met.

/// How often a solve may act on the expectation that it is about to converge.
const ALARMS: usize = 4;
const MEMORY: usize = 9;

#[derive(Default)]
pub struct Forecast {
    /// The newest first.
    norms: [f64; MEMORY],
    known: usize,
    alarms: usize,
}

impl Forecast {
    /// Takes note of a new iteration's norm, or corrects that of the latest.
    pub fn record(&mut self, norm: f64, is_new: bool) {
        if is_new {
            self.norms.copy_within(..MEMORY - 1, 1);
            self.known += 1;
        }
        self.norms[0] = norm;
    }

    pub fn iterations_to(&self, goal: f64, span: usize) -> f64 {
        let span = span.min(self.known.saturating_sub(1)).min(MEMORY - 1);
        let (latest, before) = (self.norms[0], self.norms[span]);
        if latest < before { span as f64 * (goal / latest).ln() / (latest / before).ln() } else { f64::INFINITY }
    }

    pub fn may_raise_alarm(&mut self) -> bool {
        self.alarms += 1;
        self.alarms <= ALARMS
    }
}

//! When the tolerance will be met.

use crate::tuning::forecast::MEMORY;

#[derive(Default)]
pub struct Forecast {
    /// The newest first.
    norms: [f64; MEMORY + 1],
    known: usize,
}

impl Forecast {
    pub fn record(&mut self, norm: f64) {
        self.norms.copy_within(..MEMORY, 1);
        self.norms[0] = norm;
        self.known += 1;
    }

    /// How many more iterations will bring the norm to `goal`, or the `horizon` if that is fewer.
    pub fn iterations_to(&self, goal: f64, horizon: usize) -> usize {
        // The rate is taken from as many iterations as it is carried on for.
        let wanted_span = horizon.saturating_sub(1).max(1);
        let span = wanted_span.min(self.known.saturating_sub(1)).min(MEMORY);
        let fall = self.norms[0] / self.norms[span];
        // After k iterations the norm has fallen by fall^(k/span). Every iteration asks, so this takes no root.
        let needed = (goal / self.norms[0]).powi(span as i32);
        (1..horizon).find(|&k| fall < 1.0 && fall.powi(k as i32) <= needed).unwrap_or(horizon)
    }
}

#[cfg(test)]
mod tests {
    use super::Forecast;

    #[test]
    fn a_steady_rate_is_carried_on_and_a_rise_meets_nothing() {
        let mut forecast = Forecast::default();
        assert_eq!(forecast.iterations_to(0.5, 8), 8);
        for norm in [64.0, 32.0, 16.0, 8.0] {
            forecast.record(norm);
        }
        assert_eq!([1.1, 0.9, 0.0].map(|goal| forecast.iterations_to(goal, 8)), [3, 4, 8]);
        assert_eq!([0, 1, 2].map(|horizon| forecast.iterations_to(1.1, horizon)), [0, 1, 2]);
        forecast.record(100.0);
        assert_eq!(forecast.iterations_to(99.0, 8), 8);
    }
}

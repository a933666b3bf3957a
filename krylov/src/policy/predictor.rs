//! Predicts a coefficient from its past.

use crate::scalar::Scalar;
use crate::tuning::pipelining::AVERAGED_VALUES;

#[derive(Default)]
pub struct Predictor<T> {
    values: [T; AVERAGED_VALUES],
    recorded: usize,
}

impl<T: Scalar> Predictor<T> {
    pub fn record(&mut self, value: T) {
        if value.is_finite() {
            self.values[self.recorded % AVERAGED_VALUES] = value;
            self.recorded += 1;
        }
    }

    pub fn is_informed(&self) -> bool {
        self.recorded > 0
    }

    /// The mean of the latest few values. It is zero until there is one.
    pub fn predict(&self) -> T {
        let count = self.recorded.clamp(1, AVERAGED_VALUES);
        self.values.iter().copied().sum::<T>() / count as f64
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn old_values_and_those_that_are_not_finite_are_left_out() {
        let mut predictor = super::Predictor::default();
        for value in [100.0, 1.0, 2.0, f64::NAN, 3.0, 4.0, 5.0] {
            predictor.record(value);
        }
        assert_eq!(predictor.predict(), 3.0);
    }
}

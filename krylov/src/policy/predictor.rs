//! Guesses a coefficient from its past.

use crate::scalar::Scalar;

/// The mean of the latest few values. It is zero until there is one.
#[derive(Default)]
pub struct Predictor<T> {
    values: [T; 5],
    recorded: usize,
}

impl<T: Scalar> Predictor<T> {
    pub fn record(&mut self, value: T) {
        if value.is_finite() {
            self.values[self.recorded % self.values.len()] = value;
            self.recorded += 1;
        }
    }

    pub fn is_informed(&self) -> bool {
        self.recorded > 0
    }

    pub fn guess(&self) -> T {
        self.values.iter().copied().sum::<T>() / self.recorded.clamp(1, self.values.len()) as f64
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn old_values_and_those_that_are_not_finite_are_left_out() {
        let mut predictor = super::Predictor::default();
        [100.0, 1.0, 2.0, f64::NAN, 3.0, 4.0, 5.0].into_iter().for_each(|value| predictor.record(value));
        assert_eq!(predictor.guess(), 3.0);
    }
}

//! Guessing a coefficient from its past.

use crate::scalar::Scalar;

/// The latest few values of a coefficient, whose mean is the guess at its next value.
#[derive(Default)]
pub struct Recent {
    values: [Scalar; 5],
    pushed: usize,
}

impl Recent {
    pub fn push(&mut self, value: Scalar) {
        self.values[self.pushed % self.values.len()] = value;
        self.pushed += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.pushed == 0
    }

    pub fn mean(&self) -> Scalar {
        self.values.iter().sum::<Scalar>() / self.pushed.clamp(1, self.values.len()) as f64
    }
}

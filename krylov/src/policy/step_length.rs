//! Bounds a step that comes from memory, by what solves without memory have needed.
//!
//! A small residual does not vouch for such a step. It may run along a null vector that nobody declared, or along rows
//! whose units are too small to show in ‖r‖.

use crate::safeguard::Safeguard;
use crate::tuning::memory::MOST_STEP_GROWTH;

#[derive(Clone, Copy, Default)]
pub struct StepLength {
    /// The length of the correction to x over that of the first residual, in the latest solve without memory.
    response: f64,
}

impl StepLength {
    pub fn observe(&mut self, correction: f64, residual: f64) {
        self.response = correction / residual;
    }

    /// Whether a correction of this length is ordinary for a first residual of that one.
    pub fn is_ordinary(&self, correction: f64, residual: f64) -> bool {
        correction <= MOST_STEP_GROWTH * self.response * residual || !Safeguard::StepLength.is_on()
    }

    /// Whether to take a step of this length, whose `image` under A has that one. Along it, the solve may leave an error
    /// whose image is as long as the `tolerance`, and that error must be shorter than an ordinary correction.
    pub fn allows(&self, step: f64, image: f64, residual: f64, tolerance: f64) -> bool {
        let error = if step > 0.0 { step * tolerance / image } else { 0.0 };
        self.is_ordinary(step, residual) && self.is_ordinary(MOST_STEP_GROWTH * error, residual)
    }
}

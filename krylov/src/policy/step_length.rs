//! Bounds a step that comes from memory, by what solves without memory have needed.
//!
//! A small residual does not vouch for such a step. It may run along a null vector that nobody declared, or along rows
//! whose units are too small to show in ‖r‖.

use super::norms::Norms;
use crate::safeguard::Safeguard;
use crate::tuning::memory::MOST_STEP_GROWTH;

/// The length of the correction to x over the first ‖r‖ and the first ‖B(r)‖, in the latest solve without memory. Only the
/// second ratio holds for a later residual that lies in rows of other units.
#[derive(Clone, Copy, Default)]
pub struct StepLength {
    response_to_r: f64,
    response_to_u: f64,
}

impl StepLength {
    pub fn observe(&mut self, correction: f64, first: Norms) {
        self.response_to_r = correction / first.residual;
        self.response_to_u = correction / first.preconditioned;
    }

    /// Whether a correction of this length is ordinary for a residual with these `norms`.
    pub fn is_ordinary(&self, correction: f64, norms: Norms) -> bool {
        let mut expected = self.response_to_r * norms.residual;
        if Safeguard::StepInEachNorm.is_on() {
            expected = expected.min(self.response_to_u * norms.preconditioned);
        }
        correction <= MOST_STEP_GROWTH * expected || !Safeguard::StepLength.is_on()
    }

    /// Whether to take a step of this length, whose `image` under A has that one. Along it, the solve may leave an error
    /// whose image is as long as the `tolerance`, and that error must be shorter than an ordinary correction.
    pub fn allows(&self, step: f64, image: f64, norms: Norms, tolerance: f64) -> bool {
        let error = if step > 0.0 { step * tolerance / image } else { 0.0 };
        self.is_ordinary(step, norms) && self.is_ordinary(MOST_STEP_GROWTH * error, norms)
    }
}

//! The test of ‖B(r)‖ that the type `pipeflex` adds to that of ‖r‖, where the user has chosen no norm.
//!
//! ‖r‖ alone is blind to rows that are in smaller units than the others, and ‖B(r)‖ alone to what B annihilates. The
//! second norm is put into the units of the first, so that one number, the larger, tells how far the solve has to go.

use crate::safeguard::Safeguard;
use crate::settings::Limits;
use crate::tuning::stopping::SPREAD_OF_NOISE;

/// The norms that the relative tolerance is relative to.
#[derive(Clone, Copy)]
struct Reference {
    residual: f64,
    preconditioned: f64,
}

pub struct SecondTest {
    relative: f64,
    absolute: f64,
    reference: Option<Reference>,
    /// A second norm below this is what B makes of rounding errors. Nothing until that has been measured.
    floor: Option<f64>,
}

impl SecondTest {
    pub fn new(limits: Limits) -> Self {
        Self { relative: limits.relative, absolute: limits.absolute, reference: None, floor: None }
    }

    /// The second norm of the reference.
    pub fn reference(&self) -> Option<f64> {
        self.reference.map(|reference| reference.preconditioned)
    }

    /// The larger of ‖r‖ and of ‖B(r)‖ in its units. The first norms that are not zero become the reference.
    pub fn combine(&mut self, residual: f64, preconditioned: f64) -> f64 {
        if self.reference.is_none() && residual > 0.0 {
            self.reference = Some(Reference { residual, preconditioned });
        }
        self.in_units_of_r(preconditioned).map_or(residual, |second| second.max(residual))
    }

    /// ‖B(r)‖ in the units of ‖r‖. Nothing where it is mere noise, or has no reference.
    pub fn in_units_of_r(&self, preconditioned: f64) -> Option<f64> {
        let is_meaningful = preconditioned > self.floor() && self.weight() > 0.0;
        is_meaningful.then(|| preconditioned * self.weight())
    }

    /// The ratio of the two tolerances.
    fn weight(&self) -> f64 {
        let Some(reference) = self.reference.filter(|reference| reference.preconditioned > 0.0) else { return 0.0 };
        let first = (self.relative * reference.residual).max(self.absolute);
        let second = (self.relative * reference.preconditioned).max(self.absolute);
        if second > 0.0 { first / second } else { reference.residual / reference.preconditioned }
    }

    fn floor(&self) -> f64 {
        self.floor.unwrap_or(0.0)
    }

    pub fn has_floor(&self) -> bool {
        self.floor.is_some()
    }

    /// Takes note of the length of B applied to a rounding error.
    pub fn raise_floor(&mut self, noise: f64) {
        let measured = if Safeguard::NoiseOfB.is_on() { SPREAD_OF_NOISE * noise } else { 0.0 };
        self.floor = Some(measured.max(self.floor()));
    }

    /// Whether a `combined` norm is below the floor.
    pub fn is_noise(&self, combined: f64) -> bool {
        combined <= self.floor() * self.weight()
    }
}

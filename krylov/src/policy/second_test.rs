//! The test of ‖B(r)‖ that the type `pipeflex` adds to that of ‖r‖, where the user has chosen no norm.
//!
//! ‖r‖ alone is blind to rows that are in smaller units than the others, and ‖B(r)‖ alone to what B annihilates. The
//! second norm is put into the units of the first, so that one number, the larger, tells how far the solve has to go.

use super::{Norms, Safeguard};
use crate::host::Limits;

/// A second norm that is this many times further from its tolerance than the first may be magnified rounding error.
const LAG: f64 = 100.0;
/// B of one sample of the rounding error may be this many times shorter than B of another. A nearly singular B sees a
/// single component of it, and the ratio of two such is below this in 49 cases of 50.
const SPREAD_OF_NOISE: f64 = 30.0;
/// A true residual may miss the second tolerance by this factor, which is not worth a restart.
const SLACK: f64 = 3.0;

pub struct SecondTest {
    relative: f64,
    absolute: f64,
    /// The two norms that the relative tolerance is relative to.
    reference: Option<[f64; 2]>,
    /// A second norm below this is what B makes of rounding errors. Nothing until that has been measured.
    floor: Option<f64>,
}

impl SecondTest {
    pub fn new(limits: Limits) -> Self {
        Self { relative: limits.relative, absolute: limits.absolute, reference: None, floor: None }
    }

    pub fn has_reference(&self) -> bool {
        self.reference.is_some()
    }

    /// The second norm of the reference.
    pub fn reference(&self) -> Option<f64> {
        self.reference.map(|[_, second]| second)
    }

    /// The larger of ‖r‖ and of ‖B(r)‖ in its units. The first norms that are not zero become the reference.
    pub fn combine(&mut self, residual: f64, preconditioned: f64) -> f64 {
        if self.reference.is_none() && residual > 0.0 {
            self.reference = Some([residual, preconditioned]);
        }
        if preconditioned <= self.floor.unwrap_or(0.0) {
            return residual;
        }
        residual.max(preconditioned * self.weight())
    }

    /// The ratio of the two tolerances.
    fn weight(&self) -> f64 {
        let Some(reference) = self.reference.filter(|reference| reference[1] > 0.0) else { return 0.0 };
        let [first, second] = reference.map(|norm| (self.relative * norm).max(self.absolute));
        if second > 0.0 { first / second } else { reference[0] / reference[1] }
    }

    /// What the convergence test has to accept as well as the ‖r‖ of a true residual.
    pub fn lenient(norms: Norms) -> f64 {
        norms.tested / SLACK
    }

    /// Whether B may be so nearly singular that the second norm will never meet its tolerance.
    pub fn wants_floor(&self, norms: Norms) -> bool {
        self.floor.is_none() && norms.tested > LAG * norms.residual
    }

    /// Takes note of the length of B applied to a rounding error, and returns what becomes of the `norms`.
    pub fn set_floor(&mut self, noise: f64, norms: Norms) -> Norms {
        let measured = if Safeguard::NoiseOfB.is_on() { SPREAD_OF_NOISE * noise } else { 0.0 };
        let floor = measured.max(self.floor.unwrap_or(0.0));
        self.floor = Some(floor);
        if norms.tested <= floor * self.weight() { Norms { tested: norms.residual, ..norms } } else { norms }
    }
}

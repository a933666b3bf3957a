//! The Lanczos matrix of the preconditioned operator, from the α and γ of CG. It gives the eigenvalue estimates.

use crate::host::Host;

#[derive(Default)]
pub enum Lanczos {
    #[default]
    Empty,
    /// With the scalars of the latest step.
    Growing { alpha: f64, gamma: f64 },
    /// A restart has begun another Krylov space.
    Complete,
}

impl Lanczos {
    pub fn extend<T>(&mut self, host: &mut dyn Host<T>, alpha: f64, gamma: f64) {
        // With β = γ/γ₋, the row is √β/α₋, 1/α + β/α₋.
        let (beta, earlier_alpha) = match *self {
            Self::Empty => (0.0, 1.0),
            Self::Growing { alpha: earlier_alpha, gamma: earlier_gamma } => (gamma / earlier_gamma, earlier_alpha),
            Self::Complete => return,
        };
        let diagonal = alpha.recip() + beta / earlier_alpha;
        let coupling_squared = beta / (earlier_alpha * earlier_alpha);
        if diagonal.is_finite() && coupling_squared >= 0.0 {
            host.publish_lanczos(diagonal, coupling_squared);
            *self = Self::Growing { alpha, gamma };
        } else {
            *self = Self::Complete;
        }
    }

    pub fn complete(&mut self) {
        if !matches!(self, Self::Empty) {
            *self = Self::Complete;
        }
    }
}

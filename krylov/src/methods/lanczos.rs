//! The Lanczos matrix of the preconditioned operator, from the α and γ of CG. It gives the eigenvalue estimates.

use crate::scalar::Scalar;
use crate::solve::Solve;

#[derive(Default)]
pub enum Lanczos {
    #[default]
    Empty,
    Growing {
        alpha: f64,
        gamma: f64,
    },
    /// A restart has begun another Krylov space.
    Complete,
}

impl Lanczos {
    pub fn extend<T: Scalar>(&mut self, solve: &mut Solve<'_, T>, alpha: T, gamma: T) {
        let (alpha, gamma) = (alpha.re(), gamma.re());
        // With β = γ/γ₋, the row is √β/α₋, 1/α + β/α₋.
        let (inherited, coupling_squared) = match *self {
            _ if !solve.task.is_observed => return,
            Self::Empty => (0.0, 0.0),
            Self::Growing { alpha, gamma: earlier } => (gamma / earlier / alpha, gamma / earlier / (alpha * alpha)),
            Self::Complete => return,
        };
        let diagonal = alpha.recip() + inherited;
        if diagonal.is_finite() && coupling_squared >= 0.0 {
            solve.space.host.publish_lanczos(diagonal, coupling_squared);
            *self = Self::Growing { alpha, gamma };
        } else {
            *self = Self::Complete;
        }
    }

    pub fn restart(&mut self) {
        if !matches!(self, Self::Empty) {
            *self = Self::Complete;
        }
    }
}

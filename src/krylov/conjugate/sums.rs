//! The one global sum of an iteration, and the residual norms that follow from it.

use super::Method;
use crate::krylov::Norm;
use crate::scalar::{ComplexFloat, Scalar};

/// ⟨y, r⟩ counts as at least this share of ‖y‖ ‖r‖, wherever it serves as a measure.
const LEAST_COSINE: f64 = 1e-6;
/// GCR's natural norm may fall this many times further than the residual does.
const NATURAL_LEAD: f64 = 30.0;

/// With y = u in FCG and y = w in GCR.
#[derive(Clone, Copy)]
pub struct Sums {
    /// ⟨y, r⟩
    pub gamma: Scalar,
    /// ⟨y, w⟩
    pub delta: f64,
    pub r_squared: f64,
    pub u_squared: f64,
    /// |⟨p, r⟩| in FCG and |⟨s, r⟩| in GCR for the latest direction, which an exact step leaves at zero.
    pub leftover: f64,
}

/// Works out the chosen norm.
pub struct Gauge {
    method: Method,
    norm: Norm,
    /// The first natural norm over the first ‖r‖.
    first_ratio: Option<f64>,
}

impl Gauge {
    pub fn new(method: Method, norm: Norm) -> Self {
        Self { method, norm, first_ratio: None }
    }

    pub fn read(&mut self, sums: &Sums) -> f64 {
        let residual = sums.r_squared.sqrt();
        match self.norm {
            Norm::None | Norm::Unpreconditioned => residual,
            Norm::Preconditioned => sums.u_squared.sqrt(),
            Norm::Natural => self.natural(sums, residual),
        }
    }

    pub fn gamma_with_floor(&self, sums: &Sums) -> f64 {
        let y_squared = if self.method == Method::Fcg { sums.u_squared } else { sums.delta };
        ComplexFloat::abs(sums.gamma).max(LEAST_COSINE * y_squared.sqrt() * sums.r_squared.sqrt())
    }

    /// √|⟨y, r⟩| is a norm only for a definite preconditioned operator. Otherwise it can vanish while
    /// r does not, so it is held up by lower bounds.
    fn natural(&mut self, sums: &Sums, residual: f64) -> f64 {
        let natural = self.gamma_with_floor(sums).sqrt();
        if self.method == Method::Fcg || residual == 0.0 {
            return natural;
        }
        natural.max(residual * *self.first_ratio.get_or_insert(natural / residual) / NATURAL_LEAD)
    }
}

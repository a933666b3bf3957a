//! The residual norms that follow from the reduction of an iteration.

use super::{Safeguard, SecondTest};
use crate::settings::Norm;
use crate::types::Family;

/// In a natural norm, ⟨y, r⟩ counts as at least this share of ‖y‖ ‖r‖. A definite B of condition up to 4e12 has more
/// (Kantorovich's inequality).
const LEAST_COSINE: f64 = 1e-6;
/// That of GCR may fall this many times further than ‖r‖ has. It vanishes where GCR merely stagnates.
const NATURAL_LEAD: f64 = 30.0;

/// How the tested norm is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// It is ‖r‖.
    Residual,
    /// From B(r) itself.
    Measured,
    /// From a recurrence, or from its ratio to ‖r‖ at another iterate.
    Estimated,
}

#[derive(Clone, Copy, Debug)]
pub struct Norms {
    /// Of the type that the task names. Where it tests both norms, the one that is further from its tolerance.
    pub tested: f64,
    /// ‖r‖
    pub residual: f64,
    pub source: Source,
}

impl Norms {
    pub fn of_residual(residual: f64) -> Self {
        Self { tested: residual, residual, source: Source::Residual }
    }

    /// Those of a residual of another length, if they keep their ratio. A residual that has vanished tells no ratio.
    pub fn scaled_to(self, residual: f64) -> Self {
        if self.source == Source::Residual {
            return Self::of_residual(residual);
        }
        let ratio = if self.residual > 0.0 { self.tested / self.residual } else { 0.0 };
        Self { tested: ratio * residual, residual, source: Source::Estimated }
    }

    /// Whether most of this true residual is gap, which the `recurred` one knows nothing of.
    pub fn has_gap_to(self, recurred: Self) -> bool {
        self.residual > 2.0 * recurred.residual
    }
}

pub struct ResidualNorm {
    family: Family,
    norm: Norm,
    /// The first natural norm over the first ‖r‖.
    first_ratio: Option<f64>,
    /// Where both norms are tested.
    pub second_test: Option<SecondTest>,
}

impl ResidualNorm {
    pub fn new(family: Family, norm: Norm, second_test: Option<SecondTest>) -> Self {
        Self { family, norm, first_ratio: None, second_test }
    }

    pub fn needs_u(&self) -> bool {
        matches!(self.norm, Norm::Preconditioned | Norm::Natural) || self.second_test.is_some()
    }

    /// From γ = ⟨y, r⟩ and the lengths of r, u and y, where y is u in FCG and w in GCR. `source` is that of u.
    pub fn of(&mut self, gamma: f64, [residual, u, y]: [f64; 3], source: Source) -> Norms {
        let tested = match (self.norm, &mut self.second_test) {
            (_, Some(second_test)) => second_test.combine(residual, u),
            (Norm::None | Norm::Unpreconditioned, _) => return Norms::of_residual(residual),
            (Norm::Preconditioned, _) => u,
            (Norm::Natural, _) if !Safeguard::NaturalBounds.is_on() => gamma.sqrt(),
            (Norm::Natural, _) => self.natural(gamma, y, residual),
        };
        Norms { tested, residual, source }
    }

    /// √|⟨y, r⟩| is a norm only for a definite preconditioned operator. Otherwise it can vanish while r does not, so it
    /// is held up by lower bounds.
    fn natural(&mut self, gamma: f64, y: f64, residual: f64) -> f64 {
        let natural = gamma.max(LEAST_COSINE * y * residual).sqrt();
        if self.family == Family::Fcg || natural == 0.0 && self.first_ratio.is_none() {
            return natural;
        }
        natural.max(residual * *self.first_ratio.get_or_insert(natural / residual) / NATURAL_LEAD)
    }

    pub fn needs_w(&self) -> bool {
        (self.family, self.norm) == (Family::Gcr, Norm::Natural)
    }
}

#[cfg(test)]
mod tests {
    use super::{Family, Norm, ResidualNorm, Source};

    #[test]
    fn a_residual_that_has_reached_the_null_space_is_not_small() {
        let mut norm = ResidualNorm::new(Family::Gcr, Norm::Natural, None);
        assert_eq!(norm.of(4.0, [1.0; 3], Source::Measured).tested, 2.0);
        assert_eq!(norm.of(0.0, [0.3, 0.3, 0.0], Source::Measured).tested, 0.02);
    }
}

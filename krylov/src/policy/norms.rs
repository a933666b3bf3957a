//! The residual norms that follow from the reduction of an iteration.

use super::second_test::SecondTest;
use crate::safeguard::Safeguard;
use crate::settings::{Limits, Task};
use crate::tuning::stopping::{CLEAR_CHANGE, LEAST_COSINE, NATURAL_LEAD, SECOND_NORM_LAG, SECOND_NORM_SLACK};
use crate::types::{Family, Norm};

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
    /// ‖B(r)‖ if the task needs that, and otherwise ‖r‖ again.
    pub preconditioned: f64,
    pub source: Source,
}

impl Norms {
    pub fn of_residual(residual: f64) -> Self {
        Self { tested: residual, residual, preconditioned: residual, source: Source::Residual }
    }

    /// Those of a residual of another length, if they keep their ratio. A residual that has vanished tells no ratio.
    pub fn scaled_to(self, residual: f64) -> Self {
        if self.source == Source::Residual {
            return Self::of_residual(residual);
        }
        let scale = |norm: f64| if self.residual > 0.0 { norm / self.residual * residual } else { 0.0 };
        Self {
            tested: scale(self.tested),
            residual,
            preconditioned: scale(self.preconditioned),
            source: Source::Estimated,
        }
    }

    /// Whether most of this true residual is gap, which the `recurred` one knows nothing of.
    pub fn has_gap_to(self, recurred: Self) -> bool {
        self.residual > CLEAR_CHANGE * recurred.residual
    }

    /// Whether one of the two residuals is mostly a part that the other lacks. Their ratios of norms may then differ at will.
    pub fn is_unlike(self, other: Self) -> bool {
        self.has_gap_to(other) || other.has_gap_to(self)
    }

    /// Where both norms are tested: what the convergence test has to accept as well as the ‖r‖ of a true residual.
    pub fn lenient(self) -> f64 {
        self.tested / SECOND_NORM_SLACK
    }
}

/// What a reduction gives for the norms. With u = B(r), y is u in FCG and A u in GCR.
#[derive(Clone, Copy, Default)]
pub struct Lengths {
    pub r: f64,
    pub u: f64,
    pub y: f64,
    /// |⟨y, r⟩|
    pub gamma: f64,
}

pub struct ResidualNorm {
    family: Family,
    norm: Norm,
    /// The first natural norm over the first ‖r‖.
    first_ratio: Option<f64>,
    /// Where both norms are tested.
    second_test: Option<SecondTest>,
}

impl ResidualNorm {
    pub fn new(family: Family, task: &Task, limits: Limits) -> Self {
        let second_test = task.tests_both_norms.then(|| SecondTest::new(limits));
        Self { family, norm: task.norm, first_ratio: None, second_test }
    }

    pub fn needs_u(&self) -> bool {
        matches!(self.norm, Norm::Preconditioned | Norm::Natural) || self.second_test.is_some()
    }

    pub fn needs_w(&self) -> bool {
        self.family == Family::Gcr && self.norm == Norm::Natural
    }

    /// `source` is that of u.
    pub fn of(&mut self, lengths: Lengths, source: Source) -> Norms {
        let tested = match (self.norm, &mut self.second_test) {
            (_, Some(second_test)) => second_test.combine(lengths.r, lengths.u),
            (Norm::None | Norm::Unpreconditioned, _) => return Norms::of_residual(lengths.r),
            (Norm::Preconditioned, _) => lengths.u,
            (Norm::Natural, _) => self.natural(lengths),
        };
        Norms { tested, residual: lengths.r, preconditioned: lengths.u, source }
    }

    /// Where both norms are tested, the second of these `norms` in the units of the first.
    pub fn second(&self, norms: Norms) -> Option<f64> {
        self.second_test.as_ref()?.in_units_of_r(norms.preconditioned)
    }

    /// √|⟨y, r⟩| is a norm only for a definite preconditioned operator. Otherwise it can vanish while r does not, so it
    /// is held up by lower bounds.
    fn natural(&mut self, Lengths { r, y, gamma, .. }: Lengths) -> f64 {
        if !Safeguard::NaturalBounds.is_on() {
            return gamma.sqrt();
        }
        let natural = gamma.max(LEAST_COSINE * y * r).sqrt();
        let has_no_ratio = natural == 0.0 && self.first_ratio.is_none();
        if self.family == Family::Fcg || has_no_ratio {
            return natural;
        }
        let first_ratio = *self.first_ratio.get_or_insert(natural / r);
        natural.max(r * first_ratio / NATURAL_LEAD)
    }

    /// Where both norms are tested, the ‖B(r)‖ that the relative tolerance is relative to, once it is known.
    pub fn second_reference(&self) -> Option<f64> {
        self.second_test.as_ref()?.reference()
    }

    /// Whether B may be so nearly singular that ‖B(r)‖ will never meet its tolerance, and nobody has looked yet.
    pub fn wants_noise_measured(&self, norms: Norms) -> bool {
        let is_unmeasured = self.second_test.as_ref().is_some_and(|test| !test.has_floor());
        is_unmeasured && norms.tested > SECOND_NORM_LAG * norms.residual
    }

    /// Takes note of the length of B applied to a rounding error, and returns what becomes of the `norms`.
    pub fn discount_noise(&mut self, noise: f64, norms: Norms) -> Norms {
        let Some(second_test) = &mut self.second_test else { return norms };
        second_test.raise_floor(noise);
        if second_test.is_noise(norms.tested) { Norms { tested: norms.residual, ..norms } } else { norms }
    }
}

#[cfg(test)]
mod tests {
    use super::{Family, Lengths, Norm, ResidualNorm, Source};

    #[test]
    fn a_residual_that_has_reached_the_null_space_is_not_small() {
        let mut norm = ResidualNorm { family: Family::Gcr, norm: Norm::Natural, first_ratio: None, second_test: None };
        assert_eq!(norm.of(Lengths { r: 1.0, u: 1.0, y: 1.0, gamma: 4.0 }, Source::Measured).tested, 2.0);
        assert_eq!(norm.of(Lengths { r: 0.3, u: 0.3, y: 0.0, gamma: 0.0 }, Source::Measured).tested, 0.02);
    }
}

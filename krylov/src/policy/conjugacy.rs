//! Watches what each reduction of FCG or GCR shows about the step before it.

use super::cancellation::exceeds;
use super::stall::Stall;
use crate::safeguard::Safeguard;
use crate::tuning::conjugacy::{FUTILE, LARGE, MORE_PATIENCE, MOST_RESPONSE_GROWTH, SYMMETRIC, UNRELIABLE};
use crate::tuning::null_space::OBLIQUE;
use crate::tuning::rounding::ACCUMULATION;

/// Relative sizes of what vanishes in CG and CR. Inner products are taken with y = u in FCG, and with y = w in GCR.
#[derive(Clone, Copy, Default)]
pub struct Defects {
    /// ⟨y, r₋⟩ over γ, as in Powell's (1977) test. It shows a B that is not linear and symmetric.
    pub asymmetry: f64,
    /// ⟨p₋, A u⟩ − ⟨A p₋, u⟩, if that was measured. It shows the same of A.
    pub skew: Option<f64>,
    /// ⟨y₋, r⟩ over γ₋: by what share of its length the step was off the minimum. It shows an error in η.
    pub orthogonality_loss: f64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Operator {
    #[default]
    Untested,
    Exact,
    /// A combination of images is not the image of the combination.
    Inexact,
}

#[derive(Default)]
pub struct Conjugacy {
    latest: Defects,
    /// For how many more reductions the window stays open.
    open_for: usize,
    history: usize,
    operator: Operator,
    has_positive_curvature: bool,
    has_negative_curvature: bool,
    is_skew: bool,
    first_skew: Option<f64>,
    /// The first δ/‖r‖², and whether the latest is far more.
    first_response: Option<f64>,
    has_outgrown_residual: bool,
    /// The latest u was nearly orthogonal to r.
    is_oblique: bool,
    /// Of ‖r‖.
    stall: Stall,
}

impl Conjugacy {
    /// Symmetry is assumed only once the first step has shown it.
    pub fn new(history: usize) -> Self {
        Self { open_for: 1, history, ..Self::default() }
    }

    pub fn set_history(&mut self, history: usize) {
        self.history = history;
    }

    pub fn latest(&self) -> Defects {
        self.latest
    }

    /// Takes note of a reduction that had no step before it.
    pub fn observe_first_reduction(&mut self) {
        self.latest = Defects::default();
    }

    pub fn observe(&mut self, defects: Defects) {
        self.latest = defects;
        self.first_skew = self.first_skew.or(defects.skew);
        let skew = defects.skew.unwrap_or(0.0);
        self.is_skew |= skew > UNRELIABLE;
        // An inexact operator shows at once. Skew that comes later is the rounding of the recurrences.
        if self.operator == Operator::Untested && defects.skew.is_some() && skew <= SYMMETRIC {
            self.operator = Operator::Exact;
        }

        // If A is Hermitian but for rounding, the loss is rounding too, and a window would only keep it in r.
        let loss = if self.is_hermitian_to_rounding() { 0.0 } else { defects.orthogonality_loss };
        let is_as_in_cg = defects.asymmetry <= SYMMETRIC && skew <= SYMMETRIC && loss <= SYMMETRIC;
        if is_as_in_cg || !Safeguard::OpenWindow.is_on() {
            self.open_for = self.open_for.saturating_sub(1);
        } else {
            self.open_for = self.history;
        }
    }

    /// Takes note of the square of the length of u, in the norm of the method, over that of r.
    pub fn observe_response(&mut self, response: f64) {
        let first = *self.first_response.get_or_insert(response);
        self.has_outgrown_residual = exceeds(response / first, MOST_RESPONSE_GROWTH);
    }

    /// Takes note of the cosine of the angle between u and r.
    pub fn observe_cosine(&mut self, cosine: f64) {
        self.is_oblique = exceeds(cosine.recip(), OBLIQUE.recip());
    }

    pub fn observe_residual(&mut self, residual: f64) {
        self.stall.observe(residual);
    }

    pub fn observe_curvature(&mut self, eta: f64) {
        if eta < 0.0 {
            self.has_negative_curvature = true;
        } else {
            self.has_positive_curvature = true;
        }
    }

    /// An operator that seems skew may be inexact instead, as one with an inner solve is. One product with p tells.
    pub fn wants_operator_tested(&self) -> bool {
        self.operator == Operator::Untested && self.latest.skew > Some(LARGE) && Safeguard::PlainMethod.is_on()
    }

    /// Takes note of how far the η of that product was from the recurred one.
    pub fn observe_operator_test(&mut self, mismatch: f64) {
        self.operator = if mismatch > UNRELIABLE { Operator::Inexact } else { Operator::Exact };
    }

    /// Whether the output of B does not fall with r, as if it started from its last one. The window then holds all that B
    /// remembers only if no vectors from elsewhere join it.
    pub fn suspects_warm_start(&self) -> bool {
        self.has_outgrown_residual && self.latest.asymmetry > LARGE && Safeguard::WarmStart.is_on()
    }

    /// Whether the skew may be rounding error, of directions that a nearly singular B has filled with a null vector.
    pub fn suspects_null_vector(&self) -> bool {
        self.is_skew && self.is_oblique
    }

    /// Whether FCG is in a trouble that another method, or doing without a recycled space, may end. It bears an
    /// indefinite A, or a B that is not linear and symmetric, and with neither it is optimal however long it seems to stall.
    pub fn does_badly(&self) -> bool {
        if self.needs_plain_method() {
            // An inexact operator seems to have every fault, and FGMRES bears it worse.
            return self.is_stalled();
        }
        let is_truly_skew = self.is_skew && !self.wants_operator_tested();
        let faults = [self.is_stalled(), self.latest.asymmetry > LARGE, self.is_indefinite()];
        let fault_count = faults.into_iter().filter(|&fault| fault).count();
        is_truly_skew || fault_count > 1
    }

    /// Whether FCG had better go on all the same. With such an A each step lowers the error, however ‖r‖ swings, while a
    /// restarted method that minimizes ‖r‖ may stall for good.
    pub fn deserves_patience(&self) -> bool {
        let is_patience_spent = self.stall.has_lasted(MORE_PATIENCE * self.history);
        self.is_exact_and_definite() && !is_patience_spent && Safeguard::MorePatience.is_on()
    }

    pub fn has_met_skew_operator(&self) -> bool {
        self.is_skew
    }

    /// Whether the first step has shown that, before any recurrence could have drifted.
    pub fn was_skew_at_once(&self) -> bool {
        self.first_skew > Some(UNRELIABLE)
    }

    pub fn is_stalled(&self) -> bool {
        self.stall.has_lasted(self.history)
    }

    /// FCG goes on with such a matrix, as the plain method does, but names it if the solve fails.
    pub fn is_indefinite(&self) -> bool {
        self.has_positive_curvature && self.has_negative_curvature
    }

    /// Whether ⟨·, A ·⟩ has behaved as an inner product, up to its sign.
    pub fn is_definite(&self) -> bool {
        !self.is_skew && !self.is_indefinite()
    }

    /// Whether A is exact, Hermitian and definite. FCG then converges with any window, and a longer one only saves iterations.
    pub fn is_exact_and_definite(&self) -> bool {
        self.is_definite() && self.is_hermitian_to_rounding()
    }

    fn is_hermitian_to_rounding(&self) -> bool {
        self.first_skew.is_some_and(|skew| !exceeds(skew / f64::EPSILON, ACCUMULATION))
    }

    /// Whether A and B have behaved as a symmetric linear pair for a whole window. One direction is then enough.
    pub fn is_symmetric(&self) -> bool {
        self.open_for == 0
    }

    /// Whether the recurrence of w has spoiled η.
    pub fn needs_single_reduction(&self) -> bool {
        self.latest.orthogonality_loss > UNRELIABLE && Safeguard::SingleReduction.is_on()
    }

    /// Whether r is no longer orthogonal to the window, so that further steps would make the error grow.
    pub fn needs_restart(&self) -> bool {
        self.latest.orthogonality_loss > FUTILE && Safeguard::RestartAtLostOrthogonality.is_on()
    }

    /// Whether s must be A p itself.
    pub fn needs_plain_method(&self) -> bool {
        self.operator == Operator::Inexact
    }
}

#[cfg(test)]
mod tests {
    use super::{Conjugacy, Defects};

    fn with_skew(skew: f64) -> Defects {
        Defects { skew: Some(skew), ..Defects::default() }
    }

    #[test]
    fn a_defect_keeps_the_window_open_for_its_length() {
        let mut conjugacy = Conjugacy::new(3);
        let mut after = |asymmetry, skew| {
            conjugacy.observe(Defects { asymmetry, ..with_skew(skew) });
            conjugacy.is_symmetric()
        };
        assert!(after(1e-9, 1e-9));
        for (asymmetry, skew) in [(0.1, 0.0), (0.0, 0.1), (f64::NAN, 0.0)] {
            assert_eq!(
                [after(asymmetry, skew), after(0.0, 0.0), after(0.0, 0.0), after(0.0, 0.0)],
                [false, false, false, true]
            );
        }
    }

    #[test]
    fn a_skew_operator_is_tested_once() {
        let mut conjugacy = Conjugacy::new(3);
        conjugacy.observe(with_skew(1e-15));
        conjugacy.observe(with_skew(0.1));
        assert!(!conjugacy.wants_operator_tested());
        for (mismatch, is_inexact) in [(1e-12, false), (1e-2, true)] {
            let mut conjugacy = Conjugacy::new(3);
            conjugacy.observe(with_skew(0.1));
            assert!(conjugacy.wants_operator_tested());
            conjugacy.observe_operator_test(mismatch);
            assert!(!conjugacy.wants_operator_tested() && conjugacy.needs_plain_method() == is_inexact);
            assert_eq!(conjugacy.does_badly(), !is_inexact);
        }
    }
}

//! Watches what each reduction of FCG or GCR shows about the step before it.

use super::{Safeguard, cancels};

/// Up to this defect, A and B count as a symmetric linear pair. It lies above the errors of rounding and of finite
/// differences, √ε, and far below any that slows CG.
const SYMMETRIC: f64 = 1e-6;
/// Beyond this defect, a recurrence no longer delivers what it predicts.
const UNSOUND: f64 = 1e-4;
/// Below this skew, semi-conjugate directions do better than the plain method even if the operator is inexact.
const SKEW: f64 = 1e-2;
/// A step that misses the minimum along its direction by its own length gains nothing. This is half of that.
const FUTILE: f64 = 0.5;
/// FCG has stalled if ‖r‖ has not halved in this many windows.
const PATIENCE: usize = 2;

/// Relative sizes of what vanishes in CG and CR.
#[derive(Clone, Copy, Default)]
pub struct Defects {
    /// ⟨y, r₋⟩ over γ, as in Powell's (1977) test. It shows a B that is not linear and symmetric.
    pub asymmetry: f64,
    /// ⟨p₋, A u⟩ − ⟨A p₋, u⟩, if that was measured. It shows the same of A.
    pub skew: Option<f64>,
    /// ⟨y₋, r⟩ over γ₋: by what share of its length the step missed. It shows an error in η.
    pub overshoot: f64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Operator {
    #[default]
    Untried,
    Exact,
    Inexact,
}

#[derive(Default)]
pub struct Conjugacy {
    pub latest: Defects,
    /// For how many more reductions the window stays open.
    open_for: usize,
    history: usize,
    operator: Operator,
    /// Whether a positive η has been seen, and a negative one.
    signs: [bool; 2],
    is_skew: bool,
    first_skew: Option<f64>,
    /// The first δ/‖r‖², and whether the latest is far more.
    first_response: Option<f64>,
    has_outgrown_residual: bool,
    /// The latest u was nearly orthogonal to r.
    is_oblique: bool,
    /// ‖r‖ when it last halved, and the reductions since.
    halved_to: Option<f64>,
    since_halved: usize,
}

impl Conjugacy {
    /// Symmetry is assumed only once the first step has shown it.
    pub fn new(history: usize) -> Self {
        Self { open_for: 1, history, ..Self::default() }
    }

    pub fn set_history(&mut self, history: usize) {
        self.history = history;
    }

    /// Takes note of the square of the length of u, in the norm of the method, over that of r.
    pub fn observe_response(&mut self, response: f64) {
        self.has_outgrown_residual = cancels(response / *self.first_response.get_or_insert(response));
    }

    /// Whether the output of B does not fall with r, as if it started from its last one. The window then holds all that B
    /// remembers only if no vectors from elsewhere join it.
    pub fn suspects_warm_start(&self) -> bool {
        self.has_outgrown_residual && self.latest.asymmetry > SKEW && Safeguard::WarmStart.is_on()
    }

    /// Takes note of the cosine of the angle between u and r.
    pub fn observe_cosine(&mut self, cosine: f64) {
        self.is_oblique = cancels(cosine.powi(-2));
    }

    /// Whether the skew may be rounding error, of directions that a nearly singular B has filled with a null vector.
    pub fn suspects_null_vector(&self) -> bool {
        self.is_skew && self.is_oblique
    }

    pub fn observe(&mut self, defects: Defects) {
        self.first_skew = self.first_skew.or(defects.skew);
        let skew = defects.skew.unwrap_or(0.0);
        // If A is Hermitian but for rounding, so is the overshoot, and a window would only keep in r what the steps left.
        let overshoot = if self.is_hermitian_to_rounding() { 0.0 } else { defects.overshoot };
        let holds = [defects.asymmetry, skew, overshoot].iter().all(|&defect| defect <= SYMMETRIC)
            || !Safeguard::OpenWindow.is_on();
        self.is_skew |= skew > UNSOUND;
        // An inexact operator shows at once. Skew that comes later is the rounding of the recurrences.
        if self.operator == Operator::Untried && defects.skew.is_some() && skew <= SYMMETRIC {
            self.operator = Operator::Exact;
        }
        (self.latest, self.open_for) = (defects, if holds { self.open_for.saturating_sub(1) } else { self.history });
    }

    pub fn observe_residual(&mut self, residual: f64) {
        self.since_halved += 1;
        if self.halved_to.is_none_or(|earlier| residual <= 0.5 * earlier) {
            (self.halved_to, self.since_halved) = (Some(residual), 0);
        }
    }

    /// Whether FCG is in a trouble that another method, or doing without a recycled space, may end. It bears an
    /// indefinite A, or a B that is not linear and symmetric, and with neither it is optimal however long it seems to stall.
    pub fn does_badly(&self) -> bool {
        if self.needs_plain_method() {
            // An inexact operator seems to have every fault, and FGMRES bears it worse.
            return self.is_stalled();
        }
        let faults = [self.is_stalled(), self.latest.asymmetry > SKEW, self.is_indefinite()];
        self.is_skew && !self.wants_operator_tried() || faults.into_iter().filter(|&fault| fault).count() > 1
    }

    pub fn has_met_skew_operator(&self) -> bool {
        self.is_skew
    }

    /// Whether the first step has shown that, before any recurrence could have drifted.
    pub fn was_skew_at_once(&self) -> bool {
        self.first_skew > Some(UNSOUND)
    }

    pub fn is_stalled(&self) -> bool {
        self.since_halved > PATIENCE * self.history
    }

    pub fn observe_curvature(&mut self, eta: f64) {
        self.signs[usize::from(eta < 0.0)] = true;
    }

    /// FCG goes on with such a matrix, as the plain method does, but names it if the solve fails.
    pub fn is_indefinite(&self) -> bool {
        self.signs == [true; 2]
    }

    /// Whether ⟨·, A ·⟩ has behaved as an inner product, up to its sign.
    pub fn is_definite(&self) -> bool {
        !self.is_skew && !self.is_indefinite()
    }

    /// Whether A is exact, Hermitian and definite. FCG then converges with any window, and a longer one only saves iterations.
    pub fn suits_short_window(&self) -> bool {
        self.is_definite() && self.is_hermitian_to_rounding()
    }

    fn is_hermitian_to_rounding(&self) -> bool {
        self.first_skew.is_some_and(|skew| !cancels((skew / f64::EPSILON).powi(2)))
    }

    /// Whether A and B have behaved as a symmetric linear pair for a whole window. One direction is then enough.
    pub fn is_symmetric(&self) -> bool {
        self.open_for == 0
    }

    /// Whether the recurrence of w has spoiled η.
    pub fn needs_single_reduction(&self) -> bool {
        self.latest.overshoot > UNSOUND && Safeguard::SingleReduction.is_on()
    }

    /// Whether r is no longer orthogonal to the window, so that further steps would make the error grow.
    pub fn needs_restart(&self) -> bool {
        self.latest.overshoot > FUTILE && Safeguard::RestartAtOvershoot.is_on()
    }

    /// An operator that seems skew may be inexact instead, as one with an inner solve is. One product with p tells.
    pub fn wants_operator_tried(&self) -> bool {
        self.operator == Operator::Untried && self.latest.skew > Some(SKEW) && Safeguard::PlainMethod.is_on()
    }

    /// Takes note of how far the η of that product was from the recurred one.
    pub fn try_operator(&mut self, mismatch: f64) {
        self.operator = if mismatch > UNSOUND { Operator::Inexact } else { Operator::Exact };
    }

    /// Whether a combination of images is not the image of the combination, so that s must be A p itself.
    pub fn needs_plain_method(&self) -> bool {
        self.operator == Operator::Inexact
    }
}

#[cfg(test)]
mod tests {
    use super::{Conjugacy, Defects};

    #[test]
    fn a_defect_keeps_the_window_open_for_its_length() {
        let mut conjugacy = Conjugacy::new(3);
        let mut after = |asymmetry, skew| {
            conjugacy.observe(Defects { asymmetry, skew: Some(skew), overshoot: 0.0 });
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
    fn a_skew_operator_is_tried_once() {
        let mut conjugacy = Conjugacy::new(3);
        [1e-15, 0.1].into_iter().for_each(|skew| conjugacy.observe(Defects { skew: Some(skew), ..Defects::default() }));
        assert!(!conjugacy.wants_operator_tried());
        for (mismatch, is_inexact) in [(1e-12, false), (1e-2, true)] {
            let mut conjugacy = Conjugacy::new(3);
            conjugacy.observe(Defects { skew: Some(0.1), ..Defects::default() });
            assert!(conjugacy.wants_operator_tried());
            conjugacy.try_operator(mismatch);
            assert!(!conjugacy.wants_operator_tried() && conjugacy.needs_plain_method() == is_inexact);
            assert_eq!(conjugacy.does_badly(), !is_inexact);
        }
    }
}

//! The attainable accuracy: the size below which a true residual cannot be told from the error of computing it.
//!
//! Plain CG reports convergence to any tolerance, since its recurred residual goes on falling (Greenbaum 1997). A solve
//! that checks the true one must instead know when to stop, and must not take a system with no solution for such a case.

use super::cancellation::exceeds;
use crate::host::Result;
use crate::kernels::Slot;
use crate::pool::Vector;
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::space::{Space, X};
use crate::tuning::rounding::ACCUMULATION;
use crate::tuning::stopping::{
    CLEAR_CHANGE, INEXACT_OPERATOR, LARGEST_ATTAINED, LARGEST_ATTAINED_INEXACTLY, NOISE_MARGIN, SURELY_IN_RANGE,
};
use std::ffi::CStr;

/// A factor that changes every rounding error of a product.
const C: f64 = std::f64::consts::FRAC_1_SQRT_2;

pub struct Accuracy {
    residual: f64,
    /// The error of a product with x.
    noise: f64,
    is_inexact: bool,
    b: f64,
    /// The part of b along x.
    along_x: f64,
}

/// What the latest restart has shown.
#[derive(Clone, Copy)]
pub struct Restart {
    /// The share of the norm that it has left.
    pub progress: f64,
    /// The recurred residual went well below the true one or below the noise, as it cannot while a part of b is out of reach.
    pub has_outrun_x: bool,
    /// The ‖r‖ that the solve aims at.
    pub goal: f64,
}

/// Whether a restart that leaves this share of the norm has ceased to refine x.
pub fn is_stalled(progress: f64) -> bool {
    CLEAR_CHANGE * progress > 1.0
}

/// A sample of the rounding error of a product with `x`: A(c x)/c − A x.
pub fn rounding_error<T: Scalar>(space: &mut Space<'_, T>, x: Slot) -> Result<Vector> {
    let [error, scaled, image] = space.vectors();
    space.assign(*scaled, [(T::real(C), x)]);
    space.multiply(*scaled, *error)?;
    space.multiply(x, *image)?;
    space.assign(*error, [(T::real(C.recip()), *error), (-T::ONE, *image)]);
    Ok(error)
}

impl Accuracy {
    /// Measures the operator's error as A(c x + κ r) − c A x − κ A r. The factor c reveals rounding, and the second
    /// term the error of finite differences, which are exactly homogeneous. That sample of the error is returned too.
    pub fn measure<T: Scalar>(space: &mut Space<'_, T>, r: Slot, b: Slot, residual: f64) -> Result<(Self, Vector)> {
        let [image_of_r, moved, error] = space.vectors();
        space.multiply(r, *image_of_r)?;
        let squares = [*image_of_r, X, b].map(|vector| space.square(vector));
        let x_b = space.dot(X, b);
        space.reduce()?;
        let [a_r_norm, x_norm, b_norm] = squares.map(|square| space.length(square));
        let along_x = space[x_b].abs() / x_norm;

        // The images of the two terms are equally long.
        let kappa = b_norm / a_r_norm;
        space.assign(*moved, [(T::real(C), X), (T::real(kappa), r)]);
        space.multiply(*moved, *error)?;
        let terms = [(C.recip(), *error), (-kappa / C, *image_of_r), (-1.0, b), (1.0, r)];
        space.assign(*error, terms.map(|(factor, vector)| (T::real(factor), vector)));

        // The error is noise, which A stretches by about ‖A‖. It would not stretch an r that lies in its null space.
        let image_of_error = image_of_r;
        space.multiply(*error, *image_of_error)?;
        let [noise, a_error_norm, moved_norm] = space.lengths([*error, *image_of_error, *moved])?;
        let scale_of_product = (moved_norm * a_error_norm / noise).max(b_norm);
        let exceeds_rounding = noise > INEXACT_OPERATOR * f64::EPSILON * scale_of_product;
        let is_inexact = exceeds_rounding && Safeguard::InexactOperator.is_on();
        Ok((Self { residual, noise, is_inexact, b: b_norm, along_x }, error))
    }

    /// The error of A x in each row, given the `sample` that `measure` has returned. That one has the rounding errors of κ r
    /// too, which are far larger than those of x in rows with small units.
    pub fn error_of_product<T: Scalar>(&self, space: &mut Space<'_, T>, sample: Vector) -> Result<Vector> {
        if self.is_inexact { Ok(sample) } else { rounding_error(space, X) }
    }

    pub fn is_attained(&self, restart: Restart) -> bool {
        let largest_share = if self.is_inexact { LARGEST_ATTAINED_INEXACTLY } else { LARGEST_ATTAINED };
        let is_small_noise = self.residual <= (NOISE_MARGIN * self.noise).min(largest_share * self.b);
        // Rounding is not blamed while a restart may help. The error of an inexact operator shows at once.
        is_small_noise && (self.is_inexact || self.is_restart_futile(restart) && self.is_b_in_range(restart))
    }

    fn is_restart_futile(&self, restart: Restart) -> bool {
        is_stalled(restart.progress) || self.is_goal_out_of_reach(restart) && self.is_at_noise()
    }

    fn is_goal_out_of_reach(&self, restart: Restart) -> bool {
        NOISE_MARGIN * restart.goal <= self.noise
    }

    fn is_at_noise(&self) -> bool {
        self.residual <= CLEAR_CHANGE * self.noise
    }

    /// The ‖r‖ to aim at instead of a goal that is out of reach. A recurred residual below the noise improves no true one.
    pub fn goal_within_reach(&self, restart: Restart) -> Option<f64> {
        let is_worth_setting = self.is_goal_out_of_reach(restart) && !self.is_at_noise();
        (is_worth_setting && Safeguard::GoalWithinReach.is_on()).then_some(self.noise)
    }

    fn is_b_in_range(&self, restart: Restart) -> bool {
        // An x that has grown along a null vector buries the part of b along that in rounding error, and shows it.
        let resolves_b = self.along_x > NOISE_MARGIN * self.residual.max(self.noise) || !Safeguard::RangeTest.is_on();
        restart.has_outrun_x && resolves_b || self.residual <= SURELY_IN_RANGE * self.b
    }

    /// Whether the residual may be rounding errors that have added up over a solve.
    pub fn is_near_noise(&self) -> bool {
        !self.is_inexact && !exceeds(self.residual / self.noise, ACCUMULATION)
    }

    pub fn description(&self) -> &'static CStr {
        if self.is_inexact {
            c"The tolerance is below the error of the operator; stopping at the true residual norm"
        } else {
            c"The tolerance is below what rounding allows; stopping at the true residual norm"
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Accuracy, Restart};

    const AT_NOISE: Accuracy = Accuracy { residual: 1e-6, noise: 1e-6, is_inexact: false, b: 1.0, along_x: 0.1 };
    const STALLED: Restart = Restart { progress: 0.9, has_outrun_x: true, goal: 5e-7 };
    const PROGRESSING: Restart = Restart { progress: 0.1, ..STALLED };

    #[test]
    fn noise_that_is_far_below_a_b_in_the_range_is_convergence() {
        assert!(AT_NOISE.is_attained(STALLED));
        assert!(AT_NOISE.is_attained(Restart { goal: 1e-8, ..PROGRESSING }));
        let tiny = Accuracy { residual: 1e-12, noise: 1e-12, along_x: 0.0, ..AT_NOISE };
        assert!(tiny.is_attained(Restart { has_outrun_x: false, ..STALLED }));
        assert!(Accuracy { residual: 1e-2, noise: 1e-2, is_inexact: true, ..AT_NOISE }.is_attained(PROGRESSING));
    }

    #[test]
    fn nothing_else_is() {
        assert!(!AT_NOISE.is_attained(PROGRESSING));
        assert!(!Accuracy { noise: 1e-7, ..AT_NOISE }.is_attained(STALLED));
        assert!(!Accuracy { along_x: 1e-6, ..AT_NOISE }.is_attained(STALLED));
        assert!(!Accuracy { residual: 1e-2, noise: 1e-2, ..AT_NOISE }.is_attained(STALLED));
        assert!(!Accuracy { residual: 0.1, noise: 0.1, is_inexact: true, ..AT_NOISE }.is_attained(STALLED));
    }
}

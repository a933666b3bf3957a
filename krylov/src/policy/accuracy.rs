//! The attainable accuracy: the size below which a true residual cannot be told from the error of computing it.
//!
//! Plain CG reports convergence to any tolerance, since its recurred residual goes on falling (Greenbaum 1997). A solve
//! that checks the true one must instead know when to stop, and must not take a system with no solution for such a case.

use super::{Safeguard, cancels};
use crate::host::Result;
use crate::kernels::Slot;
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::space::{Space, X};
use std::ffi::CStr;

/// Lengths within this factor cannot be told apart, where one is a single sample of an error.
const MARGIN: f64 = 4.0;
/// An operator whose error is this many times that of rounding is inexact: halfway, in digits, to finite differences.
const INEXACT: f64 = 1e4;
/// The attainable accuracy is convergence only below this share of ‖b‖, for an exact operator and for an inexact one.
const FAR_BELOW: [f64; 2] = [1e-3, 3e-2];
/// A part of b outside the range is taken for rounding error below this share of it.
const SURELY_IN_RANGE: f64 = 1e-10;

pub struct Accuracy {
    residual: f64,
    /// The error of a product with x.
    noise: f64,
    is_inexact: bool,
    b: f64,
    /// The part of b along x.
    along_x: f64,
}

/// A factor that changes every rounding error of a product.
const C: f64 = std::f64::consts::FRAC_1_SQRT_2;

/// A sample of the rounding error of a product with `x`: A(c x)/c − A x.
pub fn rounding_error<T: Scalar>(space: &mut Space<'_, T>, x: Slot) -> Result<Vector> {
    let [error, scaled, image] = [(); 3].map(|()| space.vector());
    space.assign(*scaled, [(T::real(C), x)]);
    space.multiply(*scaled, *error)?;
    space.multiply(x, *image)?;
    space.assign(*error, [(T::real(C.recip()), *error), (-T::ONE, *image)]);
    Ok(error)
}

impl Accuracy {
    /// Whether a restart that leaves this share of the norm has ceased to refine x.
    pub fn is_stalled(progress: f64) -> bool {
        progress > 0.5
    }

    /// Measures the operator's error as A(c x + κ r) − c A x − κ A r. The factor c reveals rounding, and the second
    /// term the error of finite differences, which are exactly homogeneous. That sample of the error is returned too.
    pub fn measure<T: Scalar>(space: &mut Space<'_, T>, r: Slot, b: Slot, residual: f64) -> Result<(Self, Vector)> {
        let [image_of_r, moved, image] = [(); 3].map(|()| space.vector());
        space.multiply(r, *image_of_r)?;
        let (squares, x_b) = ([*image_of_r, X, b].map(|vector| space.square(vector)), space.dot(X, b));
        space.reduce()?;
        let [a_r, x, b_norm] = squares.map(|square| space.length(square));
        let along_x = space[x_b].abs() / x;

        // Small on both sides of A, so that it adds no error of its own.
        let kappa = (b_norm / a_r).min(0.1 * x / residual);
        space.assign(*moved, [(T::real(C), X), (T::real(kappa), r)]);
        space.multiply(*moved, *image)?;
        let terms = [(C.recip(), *image), (-kappa / C, *image_of_r), (-1.0, b), (1.0, r)];
        space.assign(*image, terms.map(|(factor, vector)| (T::real(factor), vector)));
        let [noise] = space.lengths([*image])?;
        // Near its limit r is noise, so that ‖A r‖/‖r‖ is about ‖A‖.
        let is_inexact =
            noise > INEXACT * f64::EPSILON * (x * a_r / residual).max(b_norm) && Safeguard::InexactOperator.is_on();
        Ok((Self { residual, noise, is_inexact, b: b_norm, along_x }, image))
    }

    /// `progress` is the share of the norm that the latest restart has left. `has_gap`: the recurred residual went well
    /// below the true one, as it cannot while a part of b is out of reach. `goal` is the ‖r‖ that the solve aims at.
    pub fn is_attained(&self, progress: f64, has_gap: bool, goal: f64) -> bool {
        // An x that has grown along a null vector buries the part of b along that in rounding error, and shows it.
        let resolves_b = self.along_x > MARGIN * self.residual.max(self.noise) || !Safeguard::RangeTest.is_on();
        let is_in_range = (has_gap && resolves_b) || self.residual <= SURELY_IN_RANGE * self.b;
        // Rounding is not blamed while a restart may help. The error of an inexact operator shows at once.
        let is_futile = Self::is_stalled(progress) || self.residual <= 2.0 * self.noise && MARGIN * goal <= self.noise;
        let is_final = self.is_inexact || (is_futile && is_in_range);
        is_final && self.residual <= (MARGIN * self.noise).min(FAR_BELOW[usize::from(self.is_inexact)] * self.b)
    }

    /// Whether the residual may be rounding errors that have added up over a solve.
    pub fn is_near_noise(&self) -> bool {
        !self.is_inexact && !cancels((self.residual / self.noise).powi(2))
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
    use super::Accuracy;

    #[test]
    fn only_noise_that_is_far_below_a_b_in_the_range_is_convergence() {
        let at = |residual, noise, is_inexact, along_x| Accuracy { residual, noise, is_inexact, b: 1.0, along_x };
        assert!(
            at(1e-6, 1e-6, false, 0.1).is_attained(0.9, true, 0.0)
                && at(1e-12, 1e-12, false, 0.0).is_attained(0.9, false, 0.0)
        );
        assert!(at(1e-2, 1e-2, true, 0.1).is_attained(0.1, true, 0.0));
        assert!(at(1e-6, 1e-6, false, 0.1).is_attained(0.1, true, 1e-8));
        for (accuracy, progress) in [
            (at(1e-6, 1e-6, false, 0.1), 0.1),
            (at(1e-6, 1e-7, false, 0.1), 0.9),
            (at(1e-6, 1e-6, false, 1e-6), 0.9),
            (at(1e-2, 1e-2, false, 0.1), 0.9),
            (at(0.1, 0.1, true, 1.0), 0.9),
        ] {
            assert!(!accuracy.is_attained(progress, true, 5e-7));
        }
    }
}

//! Whether A is to blame when a method for symmetric matrices loses its way.

use super::RESIDUAL;
use crate::kernels::{Slot, Sweep};
use crate::krylov::{Host, Result};
use crate::scalar::ComplexFloat;

/// Above the errors of rounding and of finite differences.
const MOST_SKEW: f64 = 1e-6;

/// Holds ⟨x, A r⟩ − ⟨A x, r⟩ against the lengths of x and r in the inner product of A.
pub fn is_skew(host: &mut dyn Host, sweep: &mut Sweep, [image_of_x, image_of_r]: [Slot; 2]) -> Result<bool> {
    let (x, r) = (Slot::Solution, RESIDUAL);
    host.multiply(x, image_of_x)?;
    host.multiply(r, image_of_r)?;
    host.sweep(sweep.clear().products(x, [image_of_r, image_of_x]).products(r, [image_of_x, image_of_r]))?;
    sweep.clear();
    let sums = host.sums()?;
    let [x_length, r_length] = [1, 3].map(|k| ComplexFloat::abs(sums[k]).sqrt());
    Ok(ComplexFloat::abs(sums[0] - ComplexFloat::conj(sums[2])) > MOST_SKEW * x_length * r_length)
}

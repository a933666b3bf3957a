//! The unit in which a solve measures x and b.
//!
//! An inner product holds the square of the scale of b, times that of A or B up to twice. So a b of an extreme scale is
//! divided by a power of two, which changes no digit of any iterate.

use crate::safeguard::Safeguard;
use crate::tuning::rounding::LONGEST_ORDINARY_B;

/// Whether a solve whose first residual has this length needs another unit than 1.
pub fn is_extreme(length: f64) -> bool {
    let is_ordinary = (LONGEST_ORDINARY_B.recip()..=LONGEST_ORDINARY_B).contains(&length);
    length.is_normal() && !is_ordinary && Safeguard::Unit.is_on()
}

/// The unit for a b of this length.
pub fn unit_for(length: f64) -> f64 {
    if is_extreme(length) { 2_f64.powi(length.log2() as i32) } else { 1.0 }
}

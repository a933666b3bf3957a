//! Whether what is new in a vector is lost in its rounding errors.

use crate::safeguard::Safeguard;
use crate::tuning::rounding::CANCELLATION;

/// Whether a vector cancels, given the square of its length over that of what is new in it.
pub fn cancels(squared_ratio: f64) -> bool {
    exceeds(squared_ratio, CANCELLATION * CANCELLATION)
}

/// Whether a `ratio` is beyond its `limit`. NaN is, since it comes of 0/0.
pub fn exceeds(ratio: f64, limit: f64) -> bool {
    let limit = if Safeguard::Cancellation.is_on() { limit } else { f64::MAX };
    ratio > limit || ratio.is_nan()
}

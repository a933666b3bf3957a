//! The decisions that steer a method. None of them uses a clock, so a run repeats exactly.

mod accuracy;
mod best;
mod block_size;
mod conjugacy;
mod family;
mod forecast;
mod guessing;
mod norms;
mod predictor;
mod recycling;
mod replacement;
mod safeguard;
mod second_test;
mod step_length;
mod unit;

pub use accuracy::{Accuracy, rounding_error};
pub use best::Best;
pub use block_size::BlockSize;
pub use conjugacy::{Conjugacy, Defects};
pub use family::FamilyChoice;
pub use forecast::Forecast;
pub use guessing::Guessing;
pub use norms::{Norms, ResidualNorm, Source};
pub use predictor::Predictor;
pub use recycling::{Effort, Phase, Recycling};
pub use replacement::{Pace, Replacement};
pub use safeguard::Safeguard;
pub use second_test::SecondTest;
pub use step_length::StepLength;
pub use unit::{is_extreme, unit_for};

/// A vector *cancels* if it is this many times longer than what is new in it. A length by Pythagoras then errs by
/// 10⁶ ε, and its image under A by 10³ ε, which is what a tolerance of 1e-9 can bear on a matrix of condition 10⁴.
const CANCELLATION: f64 = 1e3;

/// A part below this share of a vector is not subtracted, so that its vector is not read. That is well within the √ε
/// of orthogonality which keeps the iterates of the Lanczos process (Simon 1984).
pub const NEGLIGIBLE: f64 = 1e-10;

/// Whether a vector cancels, given the square of that ratio. NaN does.
pub fn cancels(squared: f64) -> bool {
    let most = if Safeguard::Cancellation.is_on() { CANCELLATION * CANCELLATION } else { f64::MAX };
    squared > most || squared.is_nan()
}

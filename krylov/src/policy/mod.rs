//! The decisions that steer a method. Each policy owns its state, and none uses a clock, so a run repeats exactly.

mod accuracy;
mod best;
mod block_size;
mod cancellation;
mod conjugacy;
mod family;
mod forecast;
mod guessing;
mod norms;
mod predictor;
mod recycling;
mod replacement;
mod rest;
mod second_test;
mod stall;
mod step_length;
mod unit;

pub use accuracy::{Accuracy, Restart, is_stalled, rounding_error};
pub use best::Best;
pub use block_size::BlockSize;
pub use cancellation::{cancels, exceeds};
pub use conjugacy::{Conjugacy, Defects};
pub use family::FamilyChoice;
pub use forecast::Forecast;
pub use guessing::Guessing;
pub use norms::{Lengths, Norms, ResidualNorm, Source};
pub use predictor::Predictor;
pub use recycling::{Effort, Recycling};
pub use replacement::{Replacement, Schedule};
pub use stall::Stall;
pub use step_length::StepLength;
pub use unit::{is_extreme, unit_for};

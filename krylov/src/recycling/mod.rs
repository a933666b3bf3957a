//! The recycled space, and how each family improves it.

mod deflation;
mod harvest;
mod recycled;
mod ritz;
mod subspace;

pub use deflation::deflate;
pub use harvest::most_vectors;
pub use recycled::Recycled;
pub use ritz::{PredictedStep, Ritz};

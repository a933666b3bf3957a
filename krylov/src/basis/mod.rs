//! How directions and bases are stored and orthogonalized.

mod arnoldi;
mod conjugation;
mod deflation;
mod dense;
mod harvest;
mod least_squares;
mod packed;
mod recurred;
mod recycled;
mod ritz;
mod solutions;
mod window;

pub use arnoldi::{Arnoldi, Column, Side};
pub use conjugation::{Products, Step};
pub use harvest::Harvest;
pub use recurred::Input;
pub use recycled::Recycled;
pub use solutions::{Remainder, Solutions};
pub use window::Window;

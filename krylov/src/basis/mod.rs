//! How directions and bases are stored and orthogonalized.

mod arnoldi;
mod conjugation;
mod least_squares;
mod packed;
mod recurred;
mod window;

pub use arnoldi::{Arnoldi, Column};
pub use conjugation::{Products, Step};
pub use recurred::Input;
pub use window::Window;

//! Stores of directions, bases and solutions, with their small matrices. They test nothing and count no iteration.

mod arnoldi;
pub mod dense;
mod least_squares;
mod packed;
mod recurred;
mod solutions;
mod window;

pub use arnoldi::{Arnoldi, Tridiagonal};
pub use least_squares::LeastSquares;
pub use packed::Triangle;
pub use recurred::{Expansion, Q};
pub use solutions::{Remainder, Solutions};
pub use window::{Direction, Window};

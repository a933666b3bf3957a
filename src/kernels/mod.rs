//! Vector work, described once as a [`Sweep`] and carried out in one pass over memory.

mod compiled;
mod fused;
mod interpreted;
mod lanes;
mod plan;
mod slab;
mod sweep;
#[cfg(test)]
mod tests;

pub use fused::{Columns, Kernel};
pub use slab::Slab;
pub use sweep::{Operation, Slot, Sweep, Term};

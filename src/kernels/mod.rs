//! Vector work, described once as a [`Sweep`] and carried out in one pass over memory.

mod binding;
mod columns;
mod compiled;
mod forms;
mod fused;
mod interpreter;
mod lanes;
mod slab;
mod sweep;
#[cfg(test)]
mod tests;

pub use columns::Columns;
pub use fused::Kernel;
pub use slab::Slab;
pub use sweep::{Operation, Slot, Sweep, Term};

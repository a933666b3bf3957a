//! Vector work, described once as a fused [`Kernel`] and carried out in one pass over memory.

mod binding;
mod columns;
mod compiled;
mod executor;
mod forms;
mod interpreter;
mod kernel;
mod lanes;
mod slab;
#[cfg(test)]
pub(crate) mod tests;

pub use columns::Columns;
pub use executor::Executor;
pub use kernel::{Kernel, Operation, Slot, Term};
pub(crate) use lanes::{Cache, Vectorized, prefetch, width};
pub use slab::Slab;

//! Vector work, described once as a fused [`Kernel`] and carried out in one pass over memory.

mod binding;
mod columns;
mod compiled;
mod executor;
mod forms;
mod interpreter;
mod kernel;
mod slab;
#[cfg(test)]
pub(crate) mod tests;

pub use columns::Columns;
pub use executor::{Execution, Executor};
pub use kernel::{Kernel, Operation, Slot, Term};
pub use slab::Slab;

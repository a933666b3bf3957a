//! What the command shares with the benchmarks and examples. None of it is part of the library's interface, and any
//! release may change it.

#![allow(missing_docs)]

pub mod network;
pub mod plot;
pub mod problem;
pub mod sums;
pub mod timing;

pub use crate::kernels::{Columns, Kernel, Slab, Slot, Sweep};

//! What the command shares with the benchmarks. It is no part of the library.

pub mod network;
pub mod plot;
pub mod problem;
pub mod timing;

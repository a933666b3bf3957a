//! The five methods, through the safe wrapper.

#[path = "../common/mod.rs"]
mod common;

mod convergence;
mod endings;
mod listings;
mod paper;
mod property;
mod storage;

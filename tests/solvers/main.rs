//! The methods, through the safe wrapper.

#[path = "../common/mod.rs"]
mod common;

mod convergence;
mod endings;
mod hard;
mod listings;
mod paper;
mod property;
mod s_step;
mod storage;
mod window;

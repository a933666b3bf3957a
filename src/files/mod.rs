//! Matrices and vectors in files.
//!
//! Rank 0 does all reading and writing, so that no bad file can leave the other ranks waiting.

#![forbid(unsafe_code)]

mod allowance;
mod archive;
pub mod atomic;
mod binary;
mod formats;
mod interface;
mod lines;
mod market;
mod numpy;
mod plain;
mod printed;
mod stream;
#[cfg(feature = "cli")]
pub mod systems;
mod table;
mod text;
mod utf16;

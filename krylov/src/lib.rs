//! The flexible Krylov methods of pipeflex, and their fused kernels. They reach vectors, the operator A, the
//! preconditioner B and other ranks only through a [`Host`].
//!
//! This crate serves `pipeflex` alone, and any release may change it. Imports go one way, down this list:
//!
//! | Module | Job |
//! |---|---|
//! | `choice` | The rule by which the type `pipeflex` chooses a form. |
//! | `driver` | Decides which method runs, and what happens when it fails. |
//! | `restart` | The true residual, with which a solve begins, restarts and ends. |
//! | `search` | Tests whether A is Hermitian, and finds null vectors that nobody has declared. |
//! | `methods` | One file for each recurrence. |
//! | `history` | Starts a solve from the earlier solutions. |
//! | `recycler` | Carries the recycled space from one solve to the next. |
//! | `basis` | How directions and bases are stored and orthogonalized. |
//! | `solve` | The solve in progress, and its convergence test. |
//! | `null_space` | Keeps a declared null space out of the norms and of x. |
//! | `policy` | Prediction, replacement, block size and stopping. |
//! | `space` | Vectors and reductions, as the methods see them. |
//! | `filter` | Keeps null vectors away from a preconditioner that magnifies them. |
//! | [`sparse`] | A sparse matrix product for SIMD, which a host may use. |
//! | [`kernels`] | Fused vector kernels. |

#![allow(missing_docs)]
#![deny(unsafe_code)]

mod basis;
mod choice;
mod driver;
mod filter;
mod history;
mod host;
#[allow(unsafe_code)]
pub mod kernels;
mod methods;
mod null_space;
mod policy;
mod pool;
mod recycler;
mod restart;
mod scalar;
mod search;
mod settings;
mod solve;
mod space;
pub mod sparse;
#[cfg(test)]
mod testbed;
mod types;

pub use choice::{Choice, Times};
pub use driver::Solver;
pub use host::{Host, HostError, Limits, Result, Verdict};
pub use policy::Phase;
pub use scalar::Scalar;
pub use settings::{
    Ending, Guess, GuessStatistics, MOST_STEPS, Norm, NullSpaceKind, Objection, OptionValue, Plan, Recycle,
    RecyclingStatistics, Reference, Refresh, Settings, Statistics, Steps, Task, Truncation,
};
pub use types::{CHOOSER, Family, Form, TYPES, Type};

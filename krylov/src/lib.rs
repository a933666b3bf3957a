//! The flexible Krylov methods of pipeflex, and their fused kernels. They reach vectors, the operator A, the
//! preconditioner B and other ranks only through a [`Host`].
//!
//! This crate serves `pipeflex` alone, and any release may change it. Imports go one way, down this list:
//!
//! | Module | Job |
//! |---|---|
//! | `choice` | The rule by which the type `pipeflex` chooses a form. |
//! | `driver` | Decides which method runs, and what happens when it fails. |
//! | `start` | How a solve begins. |
//! | `restart` | The true residual, with which a solve restarts and ends. |
//! | `search` | Tests the properties of A and B, and finds null vectors that nobody has declared. |
//! | `method` | Runs the recurrence that the plan calls for, from one restart to the next. |
//! | `methods` | One struct and one file for each recurrence. |
//! | `history` | Starts a solve from the earlier solutions. |
//! | `recycler` | Carries the recycled space from one solve to the next. |
//! | `conjugation` | What the FCG and GCR recurrences share: checks, truncation and estimates. |
//! | `cycle` | What the FGMRES recurrences share: the second pass, the least-squares problem and its test. |
//! | `recycling` | The recycled space, and how each family improves it. |
//! | `solve` | The solve in progress, and its convergence test. |
//! | `null_space` | Keeps a declared null space out of the norms and of x. |
//! | `basis` | Stores directions, bases and solutions. |
//! | `policy` | Small objects that decide: replacement, block size, stopping and what to remember. |
//! | `space` | Vectors and reductions, as the methods see them. |
//! | `filter` | Keeps null vectors away from a preconditioner that magnifies them. |
//! | `pool` | Work vectors that are owned. |
//! | `host` | What a method needs from the program that it runs in. |
//! | [`sparse`] | A sparse matrix product for SIMD, which a host may use. |
//! | [`kernels`] | Fused vector kernels. |
//! | `statistics` | What a solve reports. |
//! | `settings` | What a solve is asked for. |
//! | `types` | The table of the solver types. |
//! | [`tuning`] | Every tuned number, with its reason. |
//! | `safeguard` | The list of the safeguards. |
//! | `scalar` | Real and complex numbers. |
//! | `simd` | Registers full of them. |

#![allow(missing_docs)]
#![deny(unsafe_code)]

mod basis;
mod choice;
mod conjugation;
mod cycle;
mod driver;
mod filter;
mod history;
mod host;
#[allow(unsafe_code)]
pub mod kernels;
mod method;
mod methods;
mod null_space;
mod policy;
mod pool;
mod recycler;
mod recycling;
mod restart;
mod safeguard;
mod scalar;
mod search;
mod settings;
#[allow(unsafe_code)]
mod simd;
mod solve;
mod space;
pub mod sparse;
mod start;
mod statistics;
#[cfg(test)]
mod testbed;
pub mod tuning;
mod types;

pub use choice::{Choice, Times};
pub use driver::Solver;
pub use host::{Eigenpair, Host, HostError, Result, Symmetry, Verdict, Work};
pub use scalar::Scalar;
pub use settings::{
    Guess, Limits, MOST_SOLUTIONS, MOST_STEPS, NullSpaceKind, OptionValue, Plan, Recycle, Reference, Refresh, Role,
    Settings, Steps, Task, Truncation,
};
pub use statistics::{Ending, GuessStatistics, Objection, Phase, RecyclingStatistics, Statistics};
pub use types::{CHOOSER, CHOOSER_NORMS, Family, Form, Norm, Recurrence, Setters, Side, TYPES, Type, TypeOption};

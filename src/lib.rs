//! Pipelined flexible Krylov methods for PETSc, and a safe interface to PETSc's linear solvers.
//!
//! The methods hide their one global reduction per iteration behind the preconditioner, which may be
//! nonlinear, or share it among several iterations. [`Petsc::initialize`] registers them; a C, Fortran or Python program gets the same
//! code by loading `libpipeflex.so`.
//!
//! ```
#![doc = include_str!("../examples/poisson.rs")]
//! ```
//!
//! # Ranks
//!
//! Under `mpirun`, every rank runs the same program. A function that makes, combines or solves with
//! distributed objects is *collective*: all ranks of the communicator must call it, in the same order.
//! If it fails on any rank, it returns the same [`Error`] on all. Where the other ranks cannot be told, because
//! they have gone on or are waiting inside PETSc, the job ends with the message.
//!
//! Run `main` through [`Petsc::run`], which reports the error of any rank.
//!
//! # What convergence means
//!
//! Before a method of pipeflex reports convergence, it computes b − A x with the solver's own operator. In the
//! unpreconditioned norm, that residual meets the tolerance, or else is mere error of rounding (below 1e-3 ‖b‖) or of an
//! inexact operator (below 3e-2 ‖b‖). In another [`Norm`], the recurred norm meets it once it is scaled by the true ‖r‖
//! over the recurred one. A singular preconditioner can then hide a large residual.
//!
//! # Scalars
//!
//! [`Scalar`] is `f64` or `Complex64`, as the PETSc installation has it.

#![warn(clippy::missing_errors_doc)]

mod bridge;
mod files;
mod memory;
mod petsc;
mod scalar;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod support;

pub use mpi;
pub use petsc::{
    Comm, Error, ErrorKind, Ghosts, Ksp, KspBuilder, Matrix, MatrixBuilder, Method, NestedSolver, NullSpace,
    OperatorBuilder, Options, OtherReason, Pc, Petsc, PreconditionerFailure, Progress, Reason, Report, Result, Vector,
    View, ViewMut,
};
pub use petsc_sys as sys;
pub use pipeflex_krylov::{Guess, Norm, Recycle, Refresh, Steps, Truncation};
pub use scalar::{Scalar, real};

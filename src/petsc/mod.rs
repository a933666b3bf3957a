//! The safe wrapper around PETSc's Vec, Mat, PC and KSP.

mod assembly;
mod call;
mod comm;
mod error;
mod ksp;
mod matrix;
mod null_space;
mod object;
mod options;
mod pc;
mod runtime;
mod shell;
mod vector;

pub use assembly::MatrixBuilder;
pub(crate) use assembly::Triplet;
#[cfg(any(test, feature = "cli"))]
pub(crate) use call::call;
#[cfg(feature = "cli")]
pub(crate) use call::text;
pub use comm::Comm;
pub use error::{Error, ErrorKind, Result};
pub use ksp::{Ksp, KspBuilder, Method, OtherReason, Progress, Reason, Report};
pub use matrix::Matrix;
pub use null_space::NullSpace;
pub use options::Options;
pub use pc::{NestedSolver, Pc};
pub use runtime::Petsc;
pub use vector::{Vector, View, ViewMut};

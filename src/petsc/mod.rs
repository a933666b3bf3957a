//! The safe wrapper around PETSc's Vec, Mat, PC and KSP.

mod assembly;
mod call;
mod comm;
mod database;
mod departure;
mod entries;
mod error;
mod finalized;
mod ghosts;
mod index_set;
mod ksp;
mod last_error;
mod layout;
mod matrix;
mod null_space;
mod object;
mod operator;
mod options;
mod pc;
mod process_lifetime;
mod runtime;
mod scoped_options;
mod shell;
mod storage;
mod together;
mod vector;
mod view;

pub use assembly::MatrixBuilder;
pub(crate) use assembly::Triplet;
#[cfg(any(test, feature = "cli"))]
pub(crate) use call::call;
#[cfg(feature = "cli")]
pub(crate) use call::text;
pub use comm::Comm;
pub(crate) use comm::zeroed;
pub use error::{Error, ErrorKind, Result};
pub use ghosts::Ghosts;
pub use ksp::{Ksp, KspBuilder, Method, OtherReason, PreconditionerFailure, Progress, Reason, Report};
pub use matrix::Matrix;
pub use null_space::NullSpace;
pub use operator::OperatorBuilder;
pub use options::Options;
pub use pc::{NestedSolver, Pc};
pub use runtime::Petsc;
pub use vector::Vector;
pub use view::{View, ViewMut};

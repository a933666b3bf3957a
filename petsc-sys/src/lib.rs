//! Raw bindings to `petscksp.h`, generated for the PETSc installation at hand.
//!
//! PETSc is taken from `PETSC_DIR` (with `PETSC_ARCH`, if set), or else from pkg-config. The scalar
//! type and the index width are that installation's. A dependent build script can read
//! `DEP_PETSC_INCLUDE` (a path list), `DEP_PETSC_COMPLEX`, `DEP_PETSC_LIBRARY` (a path), `DEP_PETSC_MPICC` and
//! `DEP_PETSC_PACKAGE` (for pkg-config).
//!
//! Rust has no C-compatible complex type. In a complex build, call a function that takes a
//! [`PetscScalar`] by value only through C code that takes it by pointer.

#[allow(warnings, missing_docs, clippy::all, clippy::undocumented_unsafe_blocks)]
mod generated {
    use super::{PetscComplex, PetscScalar};
    use mpi_sys::*;
    include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
}

pub use generated::*;
pub use mpi_sys::MPI_Comm;

/// Laid out as C's `double complex`.
pub type PetscComplex = num_complex::Complex64;

/// The entries of vectors and matrices.
#[cfg(petsc_complex)]
pub type PetscScalar = PetscComplex;

/// The entries of vectors and matrices.
#[cfg(not(petsc_complex))]
pub type PetscScalar = f64;

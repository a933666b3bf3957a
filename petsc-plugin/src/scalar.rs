//! The number type of the PETSc that this is built for.

#[cfg(petsc_complex)]
pub type Scalar = num_complex::Complex64;
#[cfg(not(petsc_complex))]
pub type Scalar = f64;

pub const ZERO: Scalar = <Scalar as pipeflex_krylov::Scalar>::ZERO;
pub const ONE: Scalar = <Scalar as pipeflex_krylov::Scalar>::ONE;

pub fn real(value: f64) -> Scalar {
    pipeflex_krylov::Scalar::real(value)
}

//! The number types of the PETSc installation, and arithmetic that reads alike for real and complex.

pub(crate) use num_complex::ComplexFloat;

/// An entry of a vector or matrix: `f64`, or `num_complex::Complex64` with a complex PETSc.
pub type Scalar = petsc_sys::PetscScalar;

/// The scalar with real part `value`, for code that is to build with real and complex PETSc alike.
#[cfg(not(petsc_complex))]
pub const fn real(value: f64) -> Scalar {
    value
}

/// The scalar with real part `value`, for code that is to build with real and complex PETSc alike.
#[cfg(petsc_complex)]
pub const fn real(value: f64) -> Scalar {
    Scalar::new(value, 0.0)
}

pub(crate) const IS_COMPLEX: bool = cfg!(petsc_complex);

/// With real scalars the imaginary part must be zero.
pub(crate) fn from_parts(re: f64, im: f64) -> Scalar {
    debug_assert!(IS_COMPLEX || im == 0.0);
    *bytemuck::from_bytes(&bytemuck::bytes_of(&[re, im])[..size_of::<Scalar>()])
}

pub(crate) const ZERO: Scalar = real(0.0);
pub(crate) const ONE: Scalar = real(1.0);

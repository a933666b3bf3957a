//! Real and complex numbers in double precision.

use crate::simd::Vectorized;
use num_complex::{Complex64, ComplexFloat};
use std::fmt::{Debug, Display};
use std::iter::{Product, Sum};
use std::ops::{Div, Mul};

pub trait Scalar:
    ComplexFloat<Real = f64>
    + num_traits::NumAssign
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
    + Sum
    + Product
    + Default
    + Debug
    + Display
    + bytemuck::Pod
    + Vectorized
{
    const ZERO: Self;
    const ONE: Self;

    /// A real type drops the imaginary part.
    fn from_parts(re: f64, im: f64) -> Self;

    #[inline]
    fn real(value: f64) -> Self {
        Self::from_parts(value, 0.0)
    }

    /// The squared modulus.
    #[inline]
    fn abs2(self) -> f64 {
        (self.conj() * self).re()
    }
}

impl Scalar for f64 {
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;

    #[inline]
    fn from_parts(re: f64, _: f64) -> Self {
        re
    }
}

impl Scalar for Complex64 {
    const ZERO: Self = Self::new(0.0, 0.0);
    const ONE: Self = Self::new(1.0, 0.0);

    #[inline]
    fn from_parts(re: f64, im: f64) -> Self {
        Self::new(re, im)
    }
}

/// Σ conj(aₖ) bₖ, over the shorter of the two.
pub fn dot<T: Scalar>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).map(|(a, &b)| a.conj() * b).sum()
}

pub fn norm<T: Scalar>(entries: &[T]) -> f64 {
    dot(entries, entries).re().sqrt()
}

/// y ← y + factor x, over the shorter of the two.
pub fn axpy<T: Scalar>(y: &mut [T], factor: T, x: &[T]) {
    if factor == T::ZERO {
        return;
    }
    for (y, &x) in y.iter_mut().zip(x) {
        *y += factor * x;
    }
}

pub fn conjugated<T: Scalar>(entries: &[T]) -> Vec<T> {
    entries.iter().map(|entry| entry.conj()).collect()
}

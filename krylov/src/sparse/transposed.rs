//! y = y + Aᵀ x on the same packed matrix. Each step scales eight entries of x, and adds them to y at its columns.

use super::LANES;
use super::packed::{Packed, Step, fetch_ahead, is_padding, load};
use super::pattern::{Columns, StepColumns};
use crate::scalar::Scalar;
use pulp::{Arch, Simd, WithSimd};

impl<T: Scalar> Packed<T> {
    /// # Panics
    /// If a length does not fit the matrix.
    pub fn add_transposed(&self, arch: Arch, x: &[T], y: &mut [T]) {
        assert_eq!([x.len(), y.len()], self.pattern.shape());
        arch.dispatch(TransposedProduct { matrix: self, x, y });
    }
}

/// Its y is as long as the matrix is wide.
struct TransposedProduct<'a, T> {
    matrix: &'a Packed<T>,
    x: &'a [T],
    y: &'a mut [T],
}

impl<T: Scalar> WithSimd for TransposedProduct<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { matrix, x, y } = self;
        for ((columns, steps), x) in matrix.slices().zip(x.chunks(LANES)) {
            let factors = load(x);
            if are_finite(&factors) {
                // SAFETY: the columns are those of a pattern, so they are below its width, which is the length of y.
                unsafe { add_rows(columns, steps, &factors, y) };
            } else {
                add_rows_without_padding(columns, steps, &factors, y);
            }
        }
    }
}

#[inline(always)]
fn are_finite<T: Scalar>(factors: &[T; LANES]) -> bool {
    let mut are_all = true;
    for part in bytemuck::cast_slice::<T, f64>(factors) {
        are_all &= part.is_finite();
    }
    are_all
}

/// Adds each row of a slice to y, times its factor.
///
/// # Safety
/// Every column must be an index of y.
#[inline(always)]
unsafe fn add_rows<T: Scalar>(columns: Columns<'_>, steps: &[Step<T>], factors: &[T; LANES], y: &mut [T]) {
    match columns {
        Columns::Diagonals(diagonals) => {
            for (step, &first) in steps.iter().zip(diagonals) {
                let first = first as usize;
                // SAFETY: the caller vouches for the eight columns from `first` on.
                let sums = unsafe { y.get_unchecked_mut(first..first + LANES) };
                for (sum, term) in sums.iter_mut().zip(terms(step, factors)) {
                    *sum += term;
                }
            }
        }
        // SAFETY: the caller vouches for the columns.
        Columns::Near(base, columns) => unsafe { scatter(columns, steps, factors, &mut y[base..]) },
        // SAFETY: as above.
        Columns::Far(columns) => unsafe { scatter(columns, steps, factors, y) },
    }
}

/// # Safety
/// Every column must be an index of y.
#[inline(always)]
unsafe fn scatter<T: Scalar>(columns: &[impl StepColumns], steps: &[Step<T>], factors: &[T; LANES], y: &mut [T]) {
    for (step, columns) in steps.iter().zip(columns) {
        for (column, term) in columns.unpack().into_iter().zip(terms(step, factors)) {
            // SAFETY: the caller vouches for the column.
            let sum = unsafe { y.get_unchecked_mut(column as usize) };
            *sum += term;
        }
    }
}

#[inline(always)]
fn terms<T: Scalar>(step: &Step<T>, factors: &[T; LANES]) -> [T; LANES] {
    fetch_ahead(step);
    let mut terms = *step;
    for (term, &factor) in terms.iter_mut().zip(factors) {
        *term *= factor;
    }
    terms
}

/// Padding times an Inf or a NaN of x is a NaN, in a column that may have nothing to do with that entry.
#[cold]
#[inline(never)]
fn add_rows_without_padding<T: Scalar>(columns: Columns<'_>, steps: &[Step<T>], factors: &[T; LANES], y: &mut [T]) {
    for (index, step) in steps.iter().enumerate() {
        for (lane, &value) in step.iter().enumerate().filter(|&(_, &value)| !is_padding(value)) {
            y[columns.at(index, lane)] += value * factors[lane];
        }
    }
}

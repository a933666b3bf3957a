//! y = A x + z on a packed matrix. Each lane sums one row in the order of its entries, as a plain loop does.

use super::LANES;
use super::packed::{Packed, Step, fetch_ahead, is_padding, load};
use super::pattern::{Columns, StepColumns};
use crate::scalar::Scalar;
use crate::simd::width;
use pulp::{Arch, Simd, WithSimd};

/// What is added to A x.
#[derive(Clone, Copy)]
pub enum Addend<'a, T> {
    Nothing,
    /// What y holds.
    InPlace,
    Other(&'a [T]),
}

impl<T: Scalar> Packed<T> {
    /// # Panics
    /// If a length does not fit the matrix.
    pub fn multiply(&self, arch: Arch, x: &[T], addend: Addend<'_, T>, y: &mut [T]) {
        assert_eq!([y.len(), x.len()], self.pattern.shape());
        if let Addend::Other(z) = addend {
            y.copy_from_slice(z);
        }
        let adds_to_y = !matches!(addend, Addend::Nothing);
        arch.dispatch(Product { matrix: self, x, adds_to_y, y });
    }
}

/// Its x is as long as the matrix is wide.
struct Product<'a, T> {
    matrix: &'a Packed<T>,
    x: &'a [T],
    adds_to_y: bool,
    y: &'a mut [T],
}

impl<T: Scalar> WithSimd for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, x, adds_to_y, y } = self;
        let mut slices = matrix.slices();
        // A last slice with fewer rows stays out of the loop, whose sums would otherwise pass through memory.
        let (whole, rest) = y.as_chunks_mut();
        for y in whole {
            let Some((columns, steps)) = slices.next() else { return };
            let start = if adds_to_y { *y } else { [T::ZERO; LANES] };
            // SAFETY: the columns are those of a pattern, so they are below its width, which is the length of x.
            *y = unsafe { multiply_slice(simd, start, columns, steps, x) };
        }
        if let Some((columns, steps)) = slices.next() {
            let start = if adds_to_y { load(rest) } else { [T::ZERO; LANES] };
            // SAFETY: as above.
            let sums = unsafe { multiply_slice(simd, start, columns, steps, x) };
            rest.copy_from_slice(&sums[..rest.len()]);
        }
    }
}

/// # Safety
/// Every column must be an index of x.
#[inline(always)]
unsafe fn multiply_slice<T: Scalar, S: Simd>(
    simd: S,
    start: [T; LANES],
    columns: Columns<'_>,
    steps: &[Step<T>],
    x: &[T],
) -> [T; LANES] {
    // SAFETY: the caller vouches for the columns.
    let sums = unsafe { sum_rows(simd, start, columns, steps, x) };
    if has_nan(&sums) { sum_rows_without_padding(start, columns, steps, x) } else { sums }
}

#[inline(always)]
fn has_nan<T: Scalar>(sums: &[T; LANES]) -> bool {
    let mut found = false;
    for part in bytemuck::cast_slice::<T, f64>(sums) {
        found |= part.is_nan();
    }
    found
}

/// sums += values × factors, in as many registers as that takes.
#[inline(always)]
fn add_products<T: Scalar, S: Simd>(simd: S, sums: &mut [T; LANES], step: &Step<T>, factors: &[T; LANES]) {
    fetch_ahead(step);
    let read = |lanes: &[T]| bytemuck::pod_read_unaligned::<T::Lanes<S>>(bytemuck::cast_slice(lanes));
    let width = width::<T, S>();
    for first in (0..LANES).step_by(width) {
        let part = first..first + width;
        let total =
            T::lanes_mul_add(simd, read(&step[part.clone()]), read(&factors[part.clone()]), read(&sums[part.clone()]));
        bytemuck::cast_slice_mut(&mut sums[part]).copy_from_slice(bytemuck::bytes_of(&total));
    }
}

/// # Safety
/// Every column must be an index of x.
#[inline(always)]
unsafe fn sum_rows<T: Scalar, S: Simd>(
    simd: S,
    mut sums: [T; LANES],
    columns: Columns<'_>,
    steps: &[Step<T>],
    x: &[T],
) -> [T; LANES] {
    match columns {
        Columns::Diagonals(diagonals) => {
            for (step, &first) in steps.iter().zip(diagonals) {
                // SAFETY: the caller vouches for the eight columns from `first` on.
                let factors = unsafe { x.as_ptr().add(first as usize).cast::<[T; LANES]>().read() };
                add_products(simd, &mut sums, step, &factors);
            }
        }
        // SAFETY: the caller vouches for the columns.
        Columns::Near(base, columns) => unsafe { gather(simd, &mut sums, columns, steps, &x[base..]) },
        // SAFETY: as above.
        Columns::Far(columns) => unsafe { gather(simd, &mut sums, columns, steps, x) },
    }
    sums
}

/// # Safety
/// Every column must be an index of x.
#[inline(always)]
unsafe fn gather<T: Scalar, S: Simd>(
    simd: S,
    sums: &mut [T; LANES],
    columns: &[impl StepColumns],
    steps: &[Step<T>],
    x: &[T],
) {
    for (step, columns) in steps.iter().zip(columns) {
        let mut factors = [T::ZERO; LANES];
        for (factor, column) in factors.iter_mut().zip(columns.unpack()) {
            // SAFETY: the caller vouches for the column.
            *factor = unsafe { *x.get_unchecked(column as usize) };
        }
        add_products(simd, sums, step, &factors);
    }
}

/// Padding times an Inf or a NaN of x is a NaN, in a row that may have nothing to do with that entry.
#[cold]
#[inline(never)]
fn sum_rows_without_padding<T: Scalar>(
    mut sums: [T; LANES],
    columns: Columns<'_>,
    steps: &[Step<T>],
    x: &[T],
) -> [T; LANES] {
    for (index, step) in steps.iter().enumerate() {
        for (lane, &value) in step.iter().enumerate().filter(|&(_, &value)| !is_padding(value)) {
            sums[lane] += value * x[columns.at(index, lane)];
        }
    }
    sums
}

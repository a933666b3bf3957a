//! y = A x + z on a packed matrix. Each lane sums one row in the order of its entries, as a plain loop does.

use super::LANES;
use super::packed::{Packed, Step, is_padding};
use super::pattern::Columns;
use crate::scalar::Scalar;
use crate::simd::{Cache, prefetch, width};
use pulp::{Arch, Simd, WithSimd};

/// The steps by which the values are fetched ahead.
const AHEAD: usize = 96;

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
        arch.dispatch(Product { matrix: self, x, addend, y });
    }
}

/// Its x is as long as the matrix is wide.
struct Product<'a, T> {
    matrix: &'a Packed<T>,
    x: &'a [T],
    addend: Addend<'a, T>,
    y: &'a mut [T],
}

impl<T: Scalar> WithSimd for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, x, addend, y } = self;
        let mut values = matrix.values();
        for (slice, (columns, y)) in matrix.pattern.slices().zip(y.chunks_mut(LANES)).enumerate() {
            let steps;
            (steps, values) = values.split_at(columns.steps());
            let start = match addend {
                Addend::Nothing => [T::ZERO; LANES],
                Addend::InPlace => load(y),
                Addend::Other(z) => load(&z[LANES * slice..][..y.len()]),
            };
            // SAFETY: the columns are those of a pattern, so they are below its width, which is the length of x.
            let mut sums = unsafe { sum_rows(simd, start, columns, steps, x) };
            if has_nan(&sums) {
                sums = sum_rows_without_padding(start, columns, steps, x);
            }
            match y.first_chunk_mut() {
                Some(whole) => *whole = sums,
                None => y.copy_from_slice(&sums[..y.len()]),
            }
        }
    }
}

/// The last slice may have fewer rows than lanes.
#[inline(always)]
fn load<T: Scalar>(entries: &[T]) -> [T; LANES] {
    match entries.first_chunk() {
        Some(whole) => *whole,
        None => std::array::from_fn(|lane| entries.get(lane).copied().unwrap_or(T::ZERO)),
    }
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
    prefetch(std::ptr::from_ref(step).wrapping_add(AHEAD), Cache::Second);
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
        Columns::Near(base, columns) => {
            for (step, columns) in steps.iter().zip(columns) {
                let mut factors = [T::ZERO; LANES];
                for (factor, &column) in factors.iter_mut().zip(columns) {
                    // SAFETY: the caller vouches for the column.
                    *factor = unsafe { *x.get_unchecked(base + usize::from(column)) };
                }
                add_products(simd, &mut sums, step, &factors);
            }
        }
        Columns::Far(columns) => {
            for (step, columns) in steps.iter().zip(columns) {
                let mut factors = [T::ZERO; LANES];
                for (factor, &column) in factors.iter_mut().zip(columns) {
                    // SAFETY: the caller vouches for the column.
                    *factor = unsafe { *x.get_unchecked(column as usize) };
                }
                add_products(simd, &mut sums, step, &factors);
            }
        }
    }
    sums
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

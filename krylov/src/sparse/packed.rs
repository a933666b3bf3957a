//! The values of a matrix, in the order of its [`Pattern`].

use super::pattern::{Columns, Pattern};
use super::{Csr, Index, LANES};
use crate::scalar::Scalar;
use crate::simd::{Cache, prefetch};
use memmap2::MmapMut;
use std::marker::PhantomData;

/// The values of a step.
pub type Step<T> = [T; LANES];

/// The steps by which the values are fetched ahead.
const AHEAD: usize = 96;

#[inline(always)]
pub fn fetch_ahead<T>(step: &Step<T>) {
    prefetch(std::ptr::from_ref(step).wrapping_add(AHEAD), Cache::Second);
}

/// The entries of a vector in the rows of a slice. The last slice may have fewer rows than lanes.
#[inline(always)]
pub fn load<T: Scalar>(entries: &[T]) -> [T; LANES] {
    match entries.first_chunk() {
        Some(whole) => *whole,
        None => std::array::from_fn(|lane| entries.get(lane).copied().unwrap_or(T::ZERO)),
    }
}

/// Padding is −0, and a true entry never is, so the two can be told apart with no mask.
fn padding<T: Scalar>() -> T {
    T::real(-0.0)
}

pub fn is_padding<T: Scalar>(value: T) -> bool {
    value.re().to_bits() == (-0.0_f64).to_bits()
}

/// The value, but +0 for −0.
fn entry<T: Scalar>(value: T) -> T {
    value + T::ZERO
}

pub struct Packed<T> {
    pub pattern: Pattern,
    values: MmapMut,
    scalar: PhantomData<T>,
}

impl<T: Scalar> Packed<T> {
    pub fn bytes_for(pattern: &Pattern) -> usize {
        pattern.bytes() + pattern.steps() * size_of::<Step<T>>()
    }

    /// Nothing if there is no memory.
    pub fn new<I: Index>(pattern: Pattern, matrix: Csr<'_, T, I>) -> Option<Self> {
        let values = MmapMut::map_anon(pattern.steps() * size_of::<Step<T>>()).ok()?;
        // Huge pages spare packing most of its page faults. A system without them refuses the hint.
        #[cfg(target_os = "linux")]
        let _ = values.advise(memmap2::Advice::HugePage);
        let mut packed = Self { pattern, values, scalar: PhantomData };
        packed.fill(matrix);
        Some(packed)
    }

    /// The columns and the values of one slice after another.
    #[inline(always)]
    pub fn slices(&self) -> impl Iterator<Item = (Columns<'_>, &[Step<T>])> {
        let mut rest: &[Step<T>] = bytemuck::cast_slice(&self.values);
        self.pattern.slices().map(
            #[inline(always)]
            move |columns| {
                let steps;
                (steps, rest) = rest.split_at(columns.steps());
                (columns, steps)
            },
        )
    }

    /// Takes the values of a matrix with the same pattern.
    pub fn fill<I: Index>(&mut self, matrix: Csr<'_, T, I>) {
        let mut rest: &mut [Step<T>] = bytemuck::cast_slice_mut(&mut self.values);
        for (slice, columns) in self.pattern.slices().enumerate() {
            let steps;
            (steps, rest) = rest.split_at_mut(columns.steps());
            steps.fill([padding(); LANES]);
            for lane in 0..LANES {
                let row = matrix.row(LANES * slice + lane);
                let values = &matrix.values[row.clone()];
                match columns {
                    Columns::Diagonals(diagonals) if row.len() < diagonals.len() => {
                        let mut entries = matrix.columns[row].iter().zip(values).peekable();
                        for (step, &diagonal) in steps.iter_mut().zip(diagonals) {
                            let wanted = i64::from(diagonal) + lane as i64;
                            if let Some((_, &value)) = entries.next_if(|&(&column, _)| column.into() == wanted) {
                                step[lane] = entry(value);
                            }
                        }
                    }
                    _ => {
                        for (step, &value) in steps.iter_mut().zip(values) {
                            step[lane] = entry(value);
                        }
                    }
                }
            }
        }
    }
}

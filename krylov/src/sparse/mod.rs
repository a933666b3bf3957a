//! A sparse matrix product for SIMD, on a packed copy of a matrix in compressed rows.
//!
//! | Module | Job |
//! |---|---|
//! | `replica` | Decides when a copy is made, and keeps it up to date. |
//! | `outlook` | Foresees the rest of a solve. |
//! | `transposed` | The kernel for Aᵀ x. |
//! | `product` | The kernel for A x. |
//! | `packed` | The format, and its values. |
//! | `pattern` | Where the entries of each slice lie. |

mod outlook;
mod packed;
mod pattern;
#[allow(unsafe_code)]
mod product;
mod replica;
#[cfg(test)]
mod tests;
#[allow(unsafe_code)]
mod transposed;

pub use outlook::Outlook;
pub use product::Addend;
pub use replica::{Demand, Operation, Replica};

use std::ops::Range;

/// The rows in a slice. Eight doubles fill a register of AVX-512, and a cache line.
const LANES: usize = 8;

/// An index of 32 or 64 bits.
pub trait Index: bytemuck::Pod + Into<i64> {}

impl Index for i32 {}
impl Index for i64 {}

/// A matrix in compressed sparse rows.
#[derive(Clone, Copy)]
pub struct Csr<'a, T, I> {
    /// Where each row begins, and where the last one ends.
    pub offsets: &'a [I],
    pub columns: &'a [I],
    pub values: &'a [T],
    /// The number of columns.
    pub width: usize,
}

impl<T, I: Index> Csr<'_, T, I> {
    fn rows(&self) -> usize {
        self.offsets.len().saturating_sub(1)
    }

    /// The places of the entries of a row. One beyond the last has none.
    #[inline]
    fn row(&self, row: usize) -> Range<usize> {
        match self.offsets.get(row..row + 2) {
            Some(&[begin, end]) => begin.into() as usize..end.into() as usize,
            _ => 0..0,
        }
    }
}

//! Small triangular and Hessenberg matrices that grow by columns.

use crate::scalar::{Scalar, axpy, dot};
use std::ops::{Index, IndexMut, Range};

/// Column k has k + `EXTRA` entries.
#[derive(Default)]
pub struct Packed<T, const EXTRA: usize> {
    entries: Vec<T>,
    columns: usize,
}

pub type StrictTriangle<T> = Packed<T, 0>;
pub type Triangle<T> = Packed<T, 1>;
pub type Hessenberg<T> = Packed<T, 2>;

impl<T: Scalar, const EXTRA: usize> Packed<T, EXTRA> {
    fn range(column: usize) -> Range<usize> {
        let start = column * column.saturating_sub(1) / 2 + column * EXTRA;
        start..start + column + EXTRA
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The entries of the first `columns`.
    pub fn leading(&self, columns: usize) -> &[T] {
        &self.entries[..Self::range(columns).start]
    }

    /// Adds a column of zeros.
    pub fn push(&mut self) -> &mut [T] {
        let range = Self::range(self.columns);
        self.columns += 1;
        self.entries.resize(range.end, T::ZERO);
        &mut self.entries[range]
    }

    pub fn truncate(&mut self, columns: usize) {
        self.columns = self.columns.min(columns);
        self.entries.truncate(Self::range(self.columns).start);
    }

    /// Removes `count` rows and columns, from the `first` on.
    pub fn remove(&mut self, first: usize, count: usize) {
        for column in first + count..self.columns {
            let from = Self::range(column);
            let to = Self::range(column - count).start;
            self.entries.copy_within(from.start..from.start + first, to);
            self.entries.copy_within(from.start + first + count..from.end, to + first);
        }
        self.truncate(self.columns - count);
    }

    /// The columns before `column`, and that one.
    pub fn split(&mut self, column: usize) -> (Leading<'_, T, EXTRA>, &mut [T]) {
        let range = Self::range(column);
        let (earlier, own) = self.entries[..range.end].split_at_mut(range.start);
        (Leading(earlier), own)
    }

    pub fn all(&self) -> Leading<'_, T, EXTRA> {
        Leading(&self.entries)
    }
}

/// Some leading columns.
#[derive(Clone, Copy)]
pub struct Leading<'a, T, const EXTRA: usize>(&'a [T]);

impl<'a, T: Scalar, const EXTRA: usize> Leading<'a, T, EXTRA> {
    pub fn column(self, column: usize) -> &'a [T] {
        &self.0[Packed::<T, EXTRA>::range(column)]
    }

    /// `sum` ← `sum` + `factor` M `weights`
    pub fn add_product(self, sum: &mut [T], factor: T, weights: &[T]) {
        for (k, &weight) in weights.iter().enumerate() {
            axpy(sum, factor * weight, self.column(k));
        }
    }
}

impl<T: Scalar> Leading<'_, T, 1> {
    /// Solves with the leading block that matches `values`, in place.
    pub fn solve(self, values: &mut [T]) {
        for k in (0..values.len()).rev() {
            let column = self.column(k);
            values[k] /= column[k];
            let unknown = values[k];
            axpy(&mut values[..k], -unknown, column);
        }
    }

    /// The same with its adjoint.
    pub fn solve_adjoint(self, values: &mut [T]) {
        for k in 0..values.len() {
            let column = self.column(k);
            values[k] = (values[k] - dot(column, &values[..k])) / column[k].conj();
        }
    }
}

impl<T: Scalar, const EXTRA: usize> Index<usize> for Packed<T, EXTRA> {
    type Output = [T];

    fn index(&self, column: usize) -> &[T] {
        &self.entries[Self::range(column)]
    }
}

impl<T: Scalar, const EXTRA: usize> IndexMut<usize> for Packed<T, EXTRA> {
    fn index_mut(&mut self, column: usize) -> &mut [T] {
        &mut self.entries[Self::range(column)]
    }
}

//! Small dense matrices, as lists of columns.

use crate::scalar::{Scalar, axpy, dot, norm};

pub type Dense<T> = Vec<Vec<T>>;

/// Σ weightₖ columnₖ, with so many `rows`. A shorter column goes on with zeros.
pub fn times<T: Scalar>(columns: &[Vec<T>], weights: &[T], rows: usize) -> Vec<T> {
    let mut sum = vec![T::ZERO; rows];
    for (column, &weight) in columns.iter().zip(weights) {
        axpy(&mut sum, weight, column);
    }
    sum
}

/// The products of `columns` with `vector`.
pub fn adjoint_times<T: Scalar>(columns: &[Vec<T>], vector: &[T]) -> Vec<T> {
    columns.iter().map(|column| dot(column, vector)).collect()
}

/// The conjugate transpose of a matrix that has a column.
pub fn adjoint<T: Scalar>(columns: &[Vec<T>]) -> Dense<T> {
    let row = |i: usize| columns.iter().map(|column| column[i].conj()).collect();
    (0..columns[0].len()).map(row).collect()
}

/// Wᴴ M W
pub fn restrict<T: Scalar>(matrix: &[Vec<T>], weights: &[Vec<T>]) -> Dense<T> {
    weights.iter().map(|column| adjoint_times(weights, &times(matrix, column, matrix.len()))).collect()
}

/// Column `k` of the identity of this `order`.
pub fn unit_vector<T: Scalar>(k: usize, order: usize) -> Vec<T> {
    let mut vector = vec![T::ZERO; order];
    vector[k] = T::ONE;
    vector
}

/// Makes `vector` a unit vector orthogonal to `basis`, by two passes of Gram-Schmidt. Returns its coordinates in both.
pub fn orthonormalize<T: Scalar>(basis: &[Vec<T>], vector: &mut [T]) -> Vec<T> {
    let mut coordinates = vec![T::ZERO; basis.len()];
    for _pass in 0..2 {
        for (coordinate, earlier) in coordinates.iter_mut().zip(basis) {
            let part = dot(earlier, vector);
            axpy(vector, -part, earlier);
            *coordinate += part;
        }
    }
    let length = norm(vector);
    for entry in vector {
        *entry = *entry / length;
    }
    coordinates.push(T::real(length));
    coordinates
}

/// A Givens rotation, which takes (a, b) to (conj(c) a + conj(s) b, c b − s a).
#[derive(Clone, Copy)]
pub struct Rotation<T> {
    pub c: T,
    pub s: T,
}

impl<T: Scalar> Rotation<T> {
    /// The one that takes (a, b) to (length, 0). They must not both be zero.
    pub fn that_zeroes(a: T, b: T) -> Self {
        let length = a.abs().hypot(b.abs());
        Self { c: a / length, s: b / length }
    }

    pub fn apply(self, a: T, b: T) -> (T, T) {
        (self.c.conj() * a + self.s.conj() * b, self.c * b - self.s * a)
    }

    /// Applies it to entries k and k + 1.
    pub fn apply_at(self, entries: &mut [T], k: usize) {
        (entries[k], entries[k + 1]) = self.apply(entries[k], entries[k + 1]);
    }
}

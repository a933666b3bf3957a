//! min ‖ρ e₀ − H y‖ for a growing Hessenberg matrix, by Givens rotations.

use super::packed::Triangle;
use crate::policy::Safeguard;
use crate::scalar::{Scalar, norm};

/// A pivot below this share of the longest column is the rounding error of the rotations, and dividing by it spoils x.
const DEPENDENT: f64 = 1e-14;

/// Takes (a, b) to (conj(c) a + s b, c b − s a).
#[derive(Clone, Copy)]
struct Rotation<T> {
    c: T,
    s: f64,
}

impl<T: Scalar> Rotation<T> {
    fn apply(self, a: T, b: T) -> (T, T) {
        (self.c.conj() * a + b * self.s, self.c * b - a * self.s)
    }
}

#[derive(Default)]
pub struct LeastSquares<T> {
    /// H and ρ e₀ after the rotations.
    triangle: Triangle<T>,
    right_hand_side: Vec<T>,
    rotations: Vec<Rotation<T>>,
    longest_column: f64,
    least_pivot: f64,
}

impl<T: Scalar> LeastSquares<T> {
    pub fn begin(&mut self, residual_norm: f64) {
        self.triangle.truncate(0);
        self.rotations.clear();
        self.right_hand_side.clear();
        self.right_hand_side.push(T::real(residual_norm));
        (self.longest_column, self.least_pivot) = (0.0, f64::INFINITY);
    }

    pub fn columns(&self) -> usize {
        self.rotations.len()
    }

    pub fn residual_norm(&self) -> f64 {
        self.right_hand_side[self.columns()].abs()
    }

    /// Whether y may be so long that its rounding errors matter.
    pub fn is_nearly_singular(&self) -> bool {
        self.least_pivot <= f64::EPSILON.sqrt() * self.longest_column
    }

    /// Appends a column of H, whose last entry is real, unless it depends on the others.
    pub fn append(&mut self, whole: &[T]) -> bool {
        let last = self.columns();
        self.longest_column = self.longest_column.max(norm(whole));
        let column = self.triangle.push();
        column.copy_from_slice(&whole[..=last]);
        for (k, rotation) in self.rotations.iter().enumerate() {
            (column[k], column[k + 1]) = rotation.apply(column[k], column[k + 1]);
        }
        let subdiagonal = whole[last + 1].re();
        let pivot = column[last].abs().hypot(subdiagonal);
        if pivot <= DEPENDENT * self.longest_column && Safeguard::Dependence.is_on() {
            self.triangle.truncate(last);
            return false;
        }
        let rotation = Rotation { c: column[last] / pivot, s: subdiagonal / pivot };
        (column[last], self.least_pivot) = (T::real(pivot), self.least_pivot.min(pivot));
        self.rotations.push(rotation);
        let (kept, left) = rotation.apply(self.right_hand_side[last], T::ZERO);
        self.right_hand_side[last] = kept;
        self.right_hand_side.push(left);
        true
    }

    pub fn solve(&self, y: &mut Vec<T>) {
        self.right_hand_side[..self.columns()].clone_into(y);
        self.triangle.all().solve(y);
    }
}

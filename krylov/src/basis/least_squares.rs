//! min ‖ρ e₀ − H y‖ for a growing Hessenberg matrix, by Givens rotations.

use super::dense::Rotation;
use super::packed::Triangle;
use crate::safeguard::Safeguard;
use crate::scalar::{Scalar, norm};
use crate::tuning::rounding::LEAST_PIVOT;

/// A column that depends on the others, up to the rounding errors of the rotations.
pub struct DependentColumn;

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
        self.longest_column = 0.0;
        self.least_pivot = f64::INFINITY;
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

    /// Appends a column of H, whose last entry is real.
    pub fn append(&mut self, whole: &[T]) -> Result<(), DependentColumn> {
        let last = self.columns();
        self.longest_column = self.longest_column.max(norm(whole));
        let column = self.triangle.push();
        column.copy_from_slice(&whole[..=last]);
        for (k, rotation) in self.rotations.iter().enumerate() {
            rotation.apply_at(column, k);
        }
        let subdiagonal = T::real(whole[last + 1].re());
        let pivot = column[last].abs().hypot(subdiagonal.re());
        if pivot <= LEAST_PIVOT * self.longest_column && Safeguard::Dependence.is_on() {
            self.triangle.truncate(last);
            return Err(DependentColumn);
        }
        let rotation = Rotation::that_zeroes(column[last], subdiagonal);
        column[last] = T::real(pivot);
        self.least_pivot = self.least_pivot.min(pivot);
        self.rotations.push(rotation);
        self.right_hand_side.push(T::ZERO);
        rotation.apply_at(&mut self.right_hand_side, last);
        Ok(())
    }

    pub fn solve(&self, y: &mut Vec<T>) {
        self.right_hand_side[..self.columns()].clone_into(y);
        self.triangle.all().solve(y);
    }
}

//! The latest solutions X, with a QR factorization of their images: A X = Q R.
//!
//! The combination of them that fits b best is X R⁻¹ Qᴴ b (Fischer 1998; with the rolling factorization, Austin, Chalmers
//! and Warburton 2021). The images are nearly dependent, and the gain lies in their last digits, so each is orthogonalized
//! twice. Neither pass takes a reduction of its own: the first is the fit of its own b, and the second shares the
//! reduction of the next fit. X itself is never combined, so no rounding error outlives its solution.

use super::dense::Rotation;
use super::packed::Triangle;
use crate::kernels::Slot;
use crate::policy::cancels;
use crate::pool::{Vector, slots};
use crate::scalar::{Scalar, axpy, conjugated, dot, norm};
use crate::space::{Dot, Dots, Space};
use crate::tuning::rounding::LEAST_PIVOT;
use std::iter::once;

#[derive(Default)]
pub struct Solutions<T> {
    /// X, the oldest first. If there is a `newest` image, it has one more than Q.
    solutions: Vec<Vector>,
    /// Q
    basis: Vec<Vector>,
    /// R
    triangle: Triangle<T>,
    newest: Option<Remainder<T>>,
}

/// A vector as Q `coordinates` + `rest`, after one pass of Gram-Schmidt.
pub struct Remainder<T> {
    coordinates: Vec<T>,
    rest: Vector,
}

/// The inner products that a fit has requested.
pub struct FitProducts {
    of_b: Dots,
    of_newest: Option<RestProducts>,
}

/// Those of the rest of the newest image.
struct RestProducts {
    with_basis: Dots,
    square: Dot,
    with_b: Dot,
}

impl<T: Scalar> Solutions<T> {
    pub fn len(&self) -> usize {
        self.solutions.len()
    }

    pub fn latest(&self) -> Option<Slot> {
        self.solutions.last().map(|solution| **solution)
    }

    fn basis(&self) -> impl Iterator<Item = Slot> {
        slots(&self.basis)
    }

    /// Requests what [`coordinates`](Self::coordinates) needs.
    pub fn request(&self, space: &mut Space<'_, T>, b: Slot) -> FitProducts {
        let of_b = space.dots(b, self.basis());
        let Some(newest) = &self.newest else { return FitProducts { of_b, of_newest: None } };
        let with_basis = space.dots(*newest.rest, self.basis());
        let square = space.square(*newest.rest);
        let with_b = space.dot(*newest.rest, b);
        FitProducts { of_b, of_newest: Some(RestProducts { with_basis, square, with_b }) }
    }

    /// Qᴴ b, after the second pass has made the newest image a column of Q. An image that adds nothing is dropped.
    pub fn coordinates(&mut self, space: &mut Space<'_, T>, products: FitProducts) -> Vec<T> {
        let mut of_b = conjugated(&space[products.of_b]);
        let Some(Remainder { mut coordinates, rest }) = self.newest.take() else { return of_b };
        let Some(RestProducts { with_basis, square, with_b }) = products.of_newest else { return of_b };
        let known = conjugated(&space[with_basis]);
        let square = space[square].re();
        let length = (square - dot(&known, &known).re()).max(0.0).sqrt();
        if cancels(square / (length * length)) || length <= LEAST_PIVOT * norm(&coordinates) {
            self.solutions.pop();
            return of_b;
        }
        of_b.push((space[with_b] - dot(&known, &of_b)) / length);

        let parts = known.iter().map(|&part| -part / length).zip(self.basis());
        space.assign(*rest, once((T::real(length.recip()), *rest)).chain(parts));
        self.basis.push(rest);
        axpy(&mut coordinates, T::ONE, &known);
        coordinates.push(T::real(length));
        self.triangle.push().copy_from_slice(&coordinates);
        of_b
    }

    /// A lower bound on the residual that the latest solution leaves of a b with these `coordinates`.
    pub fn least_residual_of_latest(&self, coordinates: &[T]) -> f64 {
        let mut difference = coordinates.to_vec();
        axpy(&mut difference, -T::ONE, &self.triangle[self.len() - 1]);
        norm(&difference)
    }

    /// `to` ← X R⁻¹ `coordinates`
    pub fn combine(&self, space: &mut Space<'_, T>, coordinates: &[T], to: Slot) {
        let mut weights = coordinates.to_vec();
        self.triangle.all().solve(&mut weights);
        space.assign(to, weights.into_iter().zip(slots(&self.solutions)));
    }

    /// Drops the oldest solution. Rotations make R a triangle again, and change Q and the `coordinates` to match.
    pub fn drop_oldest(&mut self, space: &mut Space<'_, T>, coordinates: &mut Vec<T>) {
        let mut columns: Vec<_> = (1..self.len()).map(|k| self.triangle[k].to_vec()).collect();
        self.solutions.remove(0);
        self.triangle.truncate(0);
        // What the rotations so far have left of the first columns of Q.
        let carried = space.copy_of(*self.basis[0]);
        for k in 0..columns.len() {
            let rotation @ Rotation { c, s } = Rotation::that_zeroes(columns[k][k], columns[k][k + 1]);
            for column in &mut columns[k..] {
                rotation.apply_at(column, k);
            }
            rotation.apply_at(coordinates, k);
            self.triangle.push().copy_from_slice(&columns[k][..=k]);
            let next = *self.basis[k + 1];
            space.assign(*self.basis[k], [(c, *carried), (s, next)]);
            space.assign(*carried, [(-s.conj(), *carried), (c.conj(), next)]);
        }
        self.basis.pop();
        coordinates.pop();
    }

    /// The first pass, for the image of the solution to come: takes the part of these `coordinates` out of b.
    pub fn remainder(&self, space: &mut Space<'_, T>, b: Slot, coordinates: Vec<T>) -> Remainder<T> {
        let rest = space.vector();
        let parts = coordinates.iter().map(|&part| -part).zip(self.basis());
        space.assign(*rest, once((T::ONE, b)).chain(parts));
        Remainder { coordinates, rest }
    }

    /// Keeps `x`, whose image is b − `r`.
    pub fn push(&mut self, space: &mut Space<'_, T>, x: Slot, r: Slot, of_b: Remainder<T>) {
        self.solutions.push(space.copy_of(x));
        space.add(*of_b.rest, [(-T::ONE, r)]);
        self.newest = Some(of_b);
    }
}

//! The flexible Arnoldi relation of a GMRES cycle.
//!
//! B may be applied to any vector tₖ, such as a prediction of the basis vector vₖ. With its outputs zₖ = B(tₖ),
//!
//! ```text
//! [t₀ t₁ …] = V M        U = Z M⁻¹        A U = V H
//! ```
//!
//! where M is upper triangular, and uₖ = B(vₖ) if B is linear. Neither U nor A U is stored. Whenever a vector is
//! replaced by a combination, M and H change to match, and that is the recurrence of U and A U.
//!
//! A new vector is *pending* until a reduction has measured it and it has been orthonormalized. The next reduction
//! measures it again, for the Gram matrix VᴴV = RᴴR, and later vectors are projected with R. So the loss of orthogonality
//! does not compound, at any restart length. This is a delayed second pass of Gram-Schmidt (Świrydowicz, Langou,
//! Ananthan, Yang and Thomas 2020), carried out on the small matrices alone.
//!
//! The images S of a recycled space lead V, and its vectors lead Z. Their columns of M are those of the identity, and their
//! columns of H are zero, since A B nearly annihilates S. A step along them cancels the leading rows of H.

use super::packed::{Hessenberg, Triangle};
use crate::kernels::Slot;
use crate::pool::{Pair, Vector, pair_up, slots};
use crate::scalar::{Scalar, axpy, dot, norm};
use crate::space::Space;
use crate::tuning::rounding::NEGLIGIBLE;
use std::iter::once;
use std::ops::Range;

/// The entries of a column of H above, on and below the diagonal.
#[derive(Clone, Copy)]
pub struct Tridiagonal<T> {
    pub above: T,
    pub diagonal: T,
    pub below: T,
}

#[derive(Default)]
pub struct Arnoldi<T> {
    /// V, and then the pending vectors. That of the residual is its own place, and the others are among the `owned`.
    basis: Vec<Slot>,
    owned: Vec<Vector>,
    /// Z
    outputs: Vec<Vector>,
    recycled: usize,
    /// How many of `basis` are not pending.
    orthonormal: usize,
    /// R. Until the pending vectors are orthonormalized, it goes on with their coordinates.
    gram: Triangle<T>,
    /// M and H. A column that is not finished has the coordinates of tₖ or A zₖ in `basis`.
    inputs: Triangle<T>,
    hessenberg: Hessenberg<T>,
    /// The ‖tₖ‖ of inputs that were pending; 1 for others.
    input_lengths: Vec<f64>,
    /// Those of one pending vector in V and itself.
    coordinates: Vec<T>,
    scratch: Vec<T>,
}

/// The vectors.
impl<T: Scalar> Arnoldi<T> {
    /// Lets recycled `pairs` lead the next cycle.
    pub fn lead_with(&mut self, pairs: Vec<Pair>) {
        for (k, pair) in pairs.into_iter().enumerate() {
            self.push(pair);
            self.hessenberg[k][k + 1] = T::ZERO;
        }
    }

    /// Begins a cycle, with the `residual` as a pending vector.
    pub fn open(&mut self, residual: Slot) {
        self.recycled = self.last();
        self.orthonormal = self.last();
        self.basis.push(residual);
    }

    /// Adds an output z of B for the last vector, and A z as a pending one.
    pub fn push(&mut self, pair: Pair) {
        let k = self.last();
        self.inputs.push()[k] = T::ONE;
        self.hessenberg.push()[k + 1] = T::ONE;
        self.input_lengths.push(1.0);
        self.basis.push(*pair.image);
        self.owned.push(pair.image);
        self.outputs.push(pair.vector);
    }

    /// Keeps the first `count` vectors, and the outputs of B that led to them.
    pub fn keep(&mut self, count: usize) {
        let columns = count.saturating_sub(1);
        while self.outputs.len() > columns {
            self.owned.pop();
            self.outputs.pop();
        }
        self.basis.truncate(count);
        self.input_lengths.truncate(columns);
        self.inputs.truncate(columns);
        self.hessenberg.truncate(columns);
    }

    /// Ends the cycle, and returns the pairs that it was led with.
    pub fn take_recycled(&mut self) -> Vec<Pair> {
        self.keep(self.recycled + 1);
        pair_up(self.outputs.drain(..).collect(), self.owned.drain(..).collect())
    }

    /// Frees V, at the end of a cycle.
    pub fn release_basis(&mut self) {
        self.owned.clear();
    }

    /// Frees Z, after V.
    pub fn release_outputs(&mut self) {
        self.outputs.clear();
    }

    pub fn clear(&mut self) {
        self.keep(0);
        self.gram.truncate(0);
    }

    pub fn basis(&self) -> &[Slot] {
        &self.basis
    }

    pub fn outputs(&self) -> impl Iterator<Item = Slot> {
        slots(&self.outputs)
    }

    /// How many vectors are recycled, which is the index of the residual.
    pub fn recycled(&self) -> usize {
        self.recycled
    }

    /// How many vectors are not pending.
    pub fn orthonormal(&self) -> usize {
        self.orthonormal
    }

    /// The index of the last vector.
    pub fn last(&self) -> usize {
        self.outputs.len()
    }

    /// Turns the last vector, A zₖ, into (A uₖ − `above` vₖ₋₁ − `diagonal` vₖ)/`below`. Pending vectors stand in for their v.
    pub fn shift(&mut self, space: &mut Space<'_, T>, shift: Tridiagonal<T>) {
        let k = self.last() - 1;
        // A zₖ = Σ Mⱼₖ A uⱼ
        let of_own = self.inputs[k][k];
        self.coordinates.clear();
        self.coordinates.resize(k + 2, T::ZERO);
        self.hessenberg.all().add_product(&mut self.coordinates, T::ONE, &self.inputs[k][..k]);
        self.coordinates[k + 1] += of_own * shift.below;
        self.coordinates[k] += of_own * shift.diagonal;
        if k > self.recycled {
            self.coordinates[k - 1] += of_own * shift.above;
        }
        prune(&mut self.coordinates);
        self.substitute();
        self.solve_for_vector(space);
    }

    /// Orthonormalizes the pending vectors before `end`, which have been measured: v = (t − Σ hₖ vₖ)/h.
    pub fn orthonormalize(&mut self, space: &mut Space<'_, T>, end: usize) {
        for k in self.orthonormal..end {
            self.load_coordinates(k);
            if self.coordinates[k] == T::ZERO {
                space.assign(self.basis[k], []);
            } else {
                self.solve_for_vector(space);
            }
        }
        self.gram.truncate(self.orthonormal);
        self.orthonormal = end;
    }

    /// Takes the known part out of the vector whose coordinates are loaded, and drops all later ones. It is then pending
    /// and unmeasured again. `along_recycled` has the coordinates of the residual along the recycled images.
    pub fn subtract_known_part(&mut self, space: &mut Space<'_, T>, along_recycled: &[T]) {
        let k = self.coordinates.len() - 1;
        self.keep(k + 1);
        self.coordinates[k] = T::ONE;
        self.substitute();
        if self.orthonormal == self.recycled {
            // The residual is still pending.
            let residual = self.recycled;
            self.coordinates[residual] /= self.gram[residual][residual];
            let of_residual = self.coordinates[residual];
            axpy(&mut self.coordinates, -of_residual, along_recycled);
        }
        self.solve_for_vector(space);
        self.gram.truncate(k);
    }

    /// Replaces the vector at the last of the coordinates by the one that it has them in: v ← (v − Σ cₖ vₖ)/c.
    fn solve_for_vector(&self, space: &mut Space<'_, T>) {
        let k = self.coordinates.len() - 1;
        let scale = self.coordinates[k].recip();
        let known = self.coordinates[..k].iter().zip(&self.basis).map(|(&part, &v)| (-part * scale, v));
        space.assign(self.basis[k], once((scale, self.basis[k])).chain(known));
    }
}

/// The Cholesky factor R.
impl<T: Scalar> Arnoldi<T> {
    /// The vectors that it lacks.
    pub fn unmeasured(&self) -> Range<usize> {
        self.gram.columns()..self.basis.len()
    }

    /// Begins the column of the next unmeasured vector t, from the products ⟨t, ·⟩ with all vectors up to itself.
    /// Returns its coordinates hₖ along an orthonormal basis of the earlier ones, and ‖t‖².
    pub fn project(&mut self, products: &[T]) -> (&[T], f64) {
        let k = self.gram.columns();
        for (entry, product) in self.gram.push().iter_mut().zip(products) {
            *entry = product.conj();
        }
        let (earlier, column) = self.gram.split(k);
        earlier.solve_adjoint(&mut column[..k]);
        (&column[..k], column[k].re())
    }

    /// Ends that column with the length of what is new in t.
    pub fn set_new_length(&mut self, length: f64) {
        let k = self.gram.columns() - 1;
        self.gram[k][k] = T::real(length);
    }

    /// Both, with that length by Pythagoras. Returns ‖t‖.
    pub fn measure(&mut self, products: &[T]) -> f64 {
        let (h, t_squared) = self.project(products);
        let new_length = (t_squared - dot(h, h).re()).max(0.0).sqrt();
        self.set_new_length(new_length);
        t_squared.sqrt()
    }

    /// Takes the next unmeasured vector to be orthonormal, unseen.
    pub fn assume_orthonormal(&mut self) {
        let k = self.gram.columns();
        self.gram.push()[k] = T::ONE;
    }

    /// Works out the coordinates of the measured vector `k`, in the vectors as they will be once it is orthonormalized.
    pub fn load_coordinates(&mut self, k: usize) -> &[T] {
        self.gram[k].clone_into(&mut self.coordinates);
        self.gram.all().solve(&mut self.coordinates[..self.orthonormal]);
        prune(&mut self.coordinates);
        &self.coordinates
    }
}

/// The matrices M and H.
impl<T: Scalar> Arnoldi<T> {
    /// By how much an error of B is amplified in the u of the vector whose coordinates are loaded, if B is applied to it
    /// while it is pending. That u is (z − Σ gⱼ zⱼ)/h, where M g has its other coordinates, and each zⱼ errs by its ‖tⱼ‖.
    pub fn amplification(&mut self) -> f64 {
        let k = self.coordinates.len() - 1;
        self.coordinates[..k].clone_into(&mut self.scratch);
        self.inputs.all().solve(&mut self.scratch);
        for (weight, &length) in self.scratch.iter_mut().zip(&self.input_lengths) {
            *weight = *weight * length;
        }
        norm(&self.scratch) / self.coordinates[k].re()
    }

    /// Writes M and H in terms of what the vector whose coordinates are loaded will become. It has this `length` now.
    pub fn accept(&mut self, length: f64) {
        if let Some(input_length) = self.input_lengths.get_mut(self.coordinates.len() - 1) {
            *input_length = length;
        }
        self.substitute();
    }

    /// Takes note that the vector at the last of the coordinates is about to be replaced by one that it has them in.
    fn substitute(&mut self) {
        let k = self.coordinates.len() - 1;
        let change = |column: &mut [T]| {
            let weight = std::mem::take(&mut column[k]);
            axpy(column, weight, &self.coordinates);
        };
        for j in k..self.outputs.len() {
            change(&mut self.inputs[j]);
        }
        for j in k.saturating_sub(1)..self.outputs.len() {
            change(&mut self.hessenberg[j]);
        }
    }

    /// Finishes column `k` of H, once vector k + 1 is accepted: A uₖ = (A zₖ − Σ Mⱼₖ A uⱼ)/Mₖₖ.
    pub fn finish_column(&mut self, k: usize) {
        let (earlier, column) = self.hessenberg.split(k);
        earlier.add_product(column, -T::ONE, &self.inputs[k][..k]);
        for entry in column {
            *entry /= self.inputs[k][k];
        }
    }

    pub fn inputs(&self) -> &Triangle<T> {
        &self.inputs
    }

    pub fn hessenberg(&self) -> &Hessenberg<T> {
        &self.hessenberg
    }
}

/// Zeroes the coordinates that need not be subtracted, so that their vectors are not read.
fn prune<T: Scalar>(coordinates: &mut [T]) {
    let Some((last, others)) = coordinates.split_last_mut() else { return };
    let least = NEGLIGIBLE * NEGLIGIBLE * last.abs2();
    for entry in others {
        if entry.abs2() < least {
            *entry = T::ZERO;
        }
    }
}

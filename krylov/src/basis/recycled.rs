//! The recycled space: vectors U that stand for the slowest modes, kept from one solve to the next.
//!
//! With its images S = A U, each is one more member of the window or the basis. With Y = U in FCG and Y = S in the
//! others, Yᴴ S = ±I. A solve begins with the best step in the space, and its directions stay conjugate to it: the
//! deflated CG of Saad, Yeung, Erhel and Guyomarc'h (2000), and the GCRO-DR of Parks and others (2006).

use super::dense::Dense;
use super::packed::Triangle;
use crate::host::Result;
use crate::kernels::Slot;
use crate::policy::{NEGLIGIBLE, cancels};
use crate::pool::{Pair, Vector};
use crate::scalar::{Scalar, dot, norm};
use crate::solve::{Flow, Solve};
use crate::space::{Space, X};
use crate::types::Family;
use std::iter::once;

/// Yᴴ A B S still serves for new images whose Yᴴ S is this near the identity. It only ranks the vectors.
const NEARLY_THE_SAME: f64 = 0.1;

#[derive(Default)]
pub struct Recycled<T> {
    /// U and S. They are in the window or the basis while a method runs.
    pub(super) pairs: Vec<Pair>,
    /// W, of which B has made U. FGMRES alone has them.
    pub(super) inputs: Vec<Vector>,
    /// Yᴴ A B S in FCG and GCR. It is empty once it is out of date.
    pub(super) projection: Dense<T>,
    /// FCG takes negative definite matrices too.
    pub(super) is_negative: bool,
    /// The images are missing, or are combinations with the rounding errors of those.
    pub is_stale: bool,
}

/// New vectors, one for each column of `weights`, that combine the `sources`.
pub(super) fn combine<T: Scalar>(space: &mut Space<'_, T>, sources: &[Slot], weights: &[Vec<T>]) -> Vec<Vector> {
    let combination = |column: &Vec<T>| {
        let vector = space.vector();
        space.assign(*vector, column.iter().copied().zip(sources.iter().copied()));
        vector
    };
    weights.iter().map(combination).collect()
}

pub(super) fn pair_up(vectors: Vec<Vector>, images: Vec<Vector>) -> Vec<Pair> {
    vectors.into_iter().zip(images).map(|(vector, image)| Pair { image, vector }).collect()
}

impl<T: Scalar> Recycled<T> {
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// ⟨y, s⟩ of each pair.
    pub(super) fn eta(&self) -> T {
        if self.is_negative { -T::ONE } else { T::ONE }
    }

    /// Keeps the slowest `count`.
    pub fn truncate(&mut self, count: usize) {
        self.pairs.truncate(count);
        self.inputs.truncate(count);
        self.projection.truncate(count);
        self.projection.iter_mut().for_each(|column| column.truncate(count));
    }

    /// The step U Yᴴ r.
    pub fn best_step(&self, solve: &mut Solve<'_, T>, family: Family) -> Flow<StepInSpace> {
        let products = solve.space.dots(solve.r(), self.pairs.iter().map(|pair| y(pair, family)));
        solve.reduce()?;
        let weights: Vec<_> = solve.space[products].iter().map(|product| product.conj() * self.eta()).collect();
        let step = solve.space.pair();
        let weighted = || weights.iter().copied().zip(&self.pairs);
        solve.space.assign(*step.vector, weighted().map(|(weight, pair)| (weight, *pair.vector)));
        solve.space.assign(*step.image, weighted().map(|(weight, pair)| (weight, *pair.image)));
        solve.null_space.remove_from(&mut solve.space, *step.vector)?;
        Ok(StepInSpace { step })
    }

    /// S = A U, and a Cholesky factor of Yᴴ S makes them conjugate again. A vector that cancels is dropped.
    pub fn renew_images(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Result<()> {
        let Solve { space, null_space, .. } = solve;
        for pair in &self.pairs {
            // A long part in the null space would leave its rounding errors in the image.
            null_space.remove_from(space, *pair.vector)?;
            space.multiply(*pair.vector, *pair.image)?;
        }
        let ask = |k: usize| space.dots(*self.pairs[k].image, self.pairs[..=k].iter().map(|pair| y(pair, family)));
        let asked: Vec<_> = (0..self.len()).map(ask).collect();
        space.reduce()?;
        self.is_negative = space[asked[0]][0].re() < 0.0;
        self.is_stale = false;

        let mut factor = Triangle::<T>::default();
        let mut kept: Vec<usize> = Vec::new();
        for (k, products) in asked.into_iter().enumerate() {
            let entry = |j: usize| space[products][j].conj() * self.eta();
            let square = entry(k).re();
            let mut known: Vec<_> = kept.iter().map(|&j| entry(j)).collect();
            factor.all().solve_adjoint(&mut known);
            let rest = square - dot(&known, &known).re();
            if (square - 1.0).abs().max(norm(&known)) > NEARLY_THE_SAME {
                self.projection.clear();
            }
            if rest <= 0.0 || cancels(square / rest) {
                self.remove(kept.len());
                continue;
            }
            self.orthonormalize(space, &known, rest.sqrt());
            known.push(T::real(rest.sqrt()));
            factor.push().copy_from_slice(&known);
            kept.push(k);
        }
        Ok(())
    }

    fn remove(&mut self, k: usize) {
        self.pairs.remove(k);
        if k < self.inputs.len() {
            self.inputs.remove(k);
        }
        self.projection.clear();
    }

    /// Takes the `known` parts of the earlier members out of the next one, and divides the rest by its `length`.
    fn orthonormalize(&self, space: &mut Space<'_, T>, known: &[T], length: f64) {
        let vectors = self.pairs.iter().map(|pair| *pair.vector).collect();
        let images = self.pairs.iter().map(|pair| *pair.image).collect();
        let inputs = self.inputs.iter().map(|input| **input).collect();
        let lists: [Vec<Slot>; 3] = [vectors, images, inputs];
        for list in &lists {
            let Some(&target) = list.get(known.len()) else { continue };
            let parts = known.iter().zip(list).filter(|(part, _)| part.abs() > NEGLIGIBLE * length);
            let others = parts.map(|(&part, &earlier)| (-part / length, earlier));
            space.assign(target, once((T::real(length.recip()), target)).chain(others));
        }
    }

    /// Measures Yᴴ A B S unless it is known. That costs an application of B for each vector.
    pub fn complete_projection(&mut self, space: &mut Space<'_, T>, family: Family) -> Result<()> {
        if self.projection.len() == self.len() {
            return Ok(());
        }
        let (output, mut asked) = (space.pair(), Vec::new());
        for pair in &self.pairs {
            space.precondition(*pair.image, *output.vector)?;
            if family != Family::Fcg {
                space.multiply(*output.vector, *output.image)?;
            }
            asked.push(space.dots(y(&output, family), self.pairs.iter().map(|pair| *pair.image)));
        }
        space.reduce()?;
        self.projection = asked.iter().map(|&row| space[row].iter().map(|entry| entry.conj()).collect()).collect();
        Ok(())
    }
}

/// The side of a pair that inner products are taken with.
fn y(pair: &Pair, family: Family) -> Slot {
    if family == Family::Fcg { *pair.vector } else { *pair.image }
}

/// A combination of U, and the same one of S.
pub struct StepInSpace {
    step: Pair,
}

impl StepInSpace {
    /// Those of the step and of its image.
    pub fn lengths<T: Scalar>(&self, solve: &mut Solve<'_, T>) -> Result<[f64; 2]> {
        solve.space.lengths(self.step.slots())
    }

    /// The same, and how far that image is from A times the step. It takes a product.
    pub fn lengths_and_error<T: Scalar>(&self, solve: &mut Solve<'_, T>) -> Result<[f64; 3]> {
        let (error, [step, image]) = (solve.space.vector(), self.step.slots());
        solve.space.multiply(step, *error)?;
        solve.space.add(*error, [(-T::ONE, image)]);
        solve.space.lengths([step, image, *error])
    }

    pub fn take<T: Scalar>(self, solve: &mut Solve<'_, T>) {
        solve.space.add(X, [(T::ONE, *self.step.vector)]);
        solve.space.add(solve.r(), [(-T::ONE, *self.step.image)]);
        solve.count_iteration();
    }
}

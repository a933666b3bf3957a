//! The recycled space: vectors U that stand for the slowest modes, kept from one solve to the next.
//!
//! With its images S = A U, each is one more member of the window or the basis. With Y = U in FCG and Y = S in the
//! others, Yᴴ S = ±I. A solve begins with the best step in the space, and its directions stay conjugate to it: the
//! deflated CG of Saad, Yeung, Erhel and Guyomarc'h (2000), and the GCRO-DR of Parks and others (2006).

use crate::basis::Triangle;
use crate::basis::dense::Dense;
use crate::host::Result;
use crate::kernels::Slot;
use crate::policy::cancels;
use crate::pool::{Pair, Part, Vector, slots};
use crate::scalar::{Scalar, conjugated, dot, norm};
use crate::solve::{Flow, Solve};
use crate::space::Space;
use crate::tuning::recycling::NEARLY_THE_SAME;
use crate::tuning::rounding::NEGLIGIBLE;
use crate::types::Family;
use std::iter::once;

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
    pub(super) is_stale: bool,
}

/// New vectors, one for each column of `weights`, that combine the `sources`.
pub(super) fn combine<T: Scalar>(space: &mut Space<'_, T>, sources: &[Slot], weights: &[Vec<T>]) -> Vec<Vector> {
    let mut combinations = Vec::new();
    for column in weights {
        let vector = space.vector();
        space.assign(*vector, column.iter().copied().zip(sources.iter().copied()));
        combinations.push(vector);
    }
    combinations
}

/// The same, after which the `sources` are free for the next vectors to take their places.
pub(super) fn replace<T: Scalar>(space: &mut Space<'_, T>, sources: Vec<Vector>, weights: &[Vec<T>]) -> Vec<Vector> {
    combine(space, &slots(&sources).collect::<Vec<_>>(), weights)
}

impl<T: Scalar> Recycled<T> {
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// Whether the images are missing, or are combinations with the rounding errors of those.
    pub fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// ⟨y, s⟩ of each pair.
    pub fn eta(&self) -> T {
        if self.is_negative { -T::ONE } else { T::ONE }
    }

    /// Gives its pairs to a method.
    pub fn lend(&mut self) -> Vec<Pair> {
        std::mem::take(&mut self.pairs)
    }

    /// Takes them back as they were.
    pub fn take_back(&mut self, pairs: Vec<Pair>) {
        self.pairs = pairs;
    }

    /// Takes back other ones, which GCR has combined of them.
    pub fn take_back_combined(&mut self, pairs: Vec<Pair>) {
        self.pairs = pairs;
        self.projection.clear();
        self.is_stale = true;
    }

    /// Keeps the slowest `count`.
    pub fn truncate(&mut self, count: usize) {
        self.pairs.truncate(count);
        self.inputs.truncate(count);
        self.projection.truncate(count);
        for column in &mut self.projection {
            column.truncate(count);
        }
    }

    fn parts(&self, part: Part) -> impl Iterator<Item = Slot> {
        self.pairs.iter().map(move |pair| pair.slot(part))
    }

    /// The step U Yᴴ r, and the same combination of S.
    pub fn best_step(&self, solve: &mut Solve<'_, T>, family: Family) -> Flow<Pair> {
        let products = solve.space.dots(solve.r(), self.parts(Part::for_products_of(family)));
        solve.reduce()?;
        let weights: Vec<_> = solve.space[products].iter().map(|product| product.conj() * self.eta()).collect();
        let step = solve.space.pair();
        for &part in Part::BOTH {
            solve.space.assign(step.slot(part), weights.iter().copied().zip(self.parts(part)));
        }
        solve.null_space.remove_from(&mut solve.space, *step.vector)?;
        Ok(step)
    }

    /// S = A U, and a Cholesky factor of Yᴴ S makes them conjugate again. A vector that cancels is dropped.
    pub fn renew_images(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Result<()> {
        let Solve { space, null_space, .. } = solve;
        for pair in &self.pairs {
            // A long part in the null space would leave its rounding errors in the image.
            null_space.remove_from(space, *pair.vector)?;
            space.multiply(*pair.vector, *pair.image)?;
        }
        let mut columns = Vec::new();
        for (k, pair) in self.pairs.iter().enumerate() {
            columns.push(space.dots(*pair.image, self.parts(Part::for_products_of(family)).take(k + 1)));
        }
        space.reduce()?;
        self.is_negative = space[columns[0]][0].re() < 0.0;
        self.is_stale = false;

        let mut factor = Triangle::<T>::default();
        let mut kept: Vec<usize> = Vec::new();
        for (k, products) in columns.into_iter().enumerate() {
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
        let vectors: Vec<_> = self.parts(Part::Vector).collect();
        let images = self.parts(Part::Image).collect();
        let inputs = slots(&self.inputs).collect();
        for list in [vectors, images, inputs] {
            let Some(&target) = list.get(known.len()) else { continue };
            let parts = known.iter().zip(&list).filter(|(part, _)| part.abs() > NEGLIGIBLE * length);
            let others = parts.map(|(&part, &earlier)| (-part / length, earlier));
            space.assign(target, once((T::real(length.recip()), target)).chain(others));
        }
    }

    /// Measures Yᴴ A B S unless it is known. That costs an application of B for each vector.
    pub fn complete_projection(&mut self, space: &mut Space<'_, T>, family: Family) -> Result<()> {
        if self.projection.len() == self.len() {
            return Ok(());
        }
        let y = Part::for_products_of(family);
        let output = space.pair();
        let mut columns = Vec::new();
        for pair in &self.pairs {
            space.precondition(*pair.image, *output.vector)?;
            if y == Part::Image {
                space.multiply(*output.vector, *output.image)?;
            }
            columns.push(space.dots(output.slot(y), self.parts(Part::Image)));
        }
        space.reduce()?;
        self.projection = columns.into_iter().map(|products| conjugated(&space[products])).collect();
        Ok(())
    }
}

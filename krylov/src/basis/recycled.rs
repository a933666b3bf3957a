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
use crate::scalar::{Scalar, dot};
use crate::solve::{Flow, Solve};
use crate::space::{Space, X};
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
    /// The images are combinations, with the rounding errors of those, or belong to another operator.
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

    /// Tests the guess, and takes the step x ← x + U Yᴴ r, which counts as an iteration.
    pub fn project(&mut self, solve: &mut Solve<'_, T>, family: Family, will_improve: bool) -> Flow<()> {
        let changes = solve.space.tally(f64::from(solve.task.has_new_operator))?;
        let norms = solve.measure_norms()?;
        if solve.space[changes] != T::ZERO {
            self.is_stale = true;
            self.projection.clear();
        }
        solve.test(norms)?;

        let (r, side) = (solve.r(), usize::from(family != Family::Fcg));
        if self.is_stale {
            self.renew_images(&mut solve.space, side)?;
        }
        if will_improve && family != Family::Fgmres && self.projection.len() != self.len() {
            self.measure_projection(&mut solve.space, side)?;
        }
        let products = solve.space.dots(r, self.pairs.iter().map(|pair| pair.slots()[side]));
        solve.reduce()?;
        let weights: Vec<_> = solve.space[products].iter().map(|product| product.conj() * self.eta()).collect();
        solve.space.add(X, weights.iter().zip(&self.pairs).map(|(&weight, pair)| (weight, *pair.vector)));
        solve.space.add(r, weights.iter().zip(&self.pairs).map(|(&weight, pair)| (-weight, *pair.image)));
        solve.count_iteration();
        solve.test_if_last()
    }

    /// S = A U, and a Cholesky factor of Yᴴ S makes them conjugate again. It drops those from the first that cancels on.
    fn renew_images(&mut self, space: &mut Space<'_, T>, side: usize) -> Result<()> {
        self.pairs.iter().try_for_each(|pair| space.multiply(*pair.vector, *pair.image))?;
        let ask = |k: usize| space.dots(*self.pairs[k].image, self.pairs[..=k].iter().map(|pair| pair.slots()[side]));
        let asked: Vec<_> = (0..self.len()).map(ask).collect();
        space.reduce()?;
        (self.is_negative, self.is_stale) = (space[asked[0]][0].re() < 0.0, false);

        let mut factor = Triangle::<T>::default();
        for (k, products) in asked.into_iter().enumerate() {
            factor
                .push()
                .iter_mut()
                .zip(&space[products])
                .for_each(|(entry, product)| *entry = product.conj() * self.eta());
            let (earlier, column) = factor.split(k);
            let (known, own) = column.split_at_mut(k);
            earlier.solve_adjoint(known);
            let rest = own[0].re() - dot(known, known).re();
            if rest <= 0.0 || cancels(own[0].re() / rest) {
                self.truncate(k);
                break;
            }
            own[0] = T::real(rest.sqrt());
            let vectors = |j: usize| self.pairs[j].slots().into_iter().chain(self.inputs.get(j).map(|input| **input));
            for (which, target) in vectors(k).enumerate() {
                let parts = known.iter().enumerate().filter(|(_, part)| part.abs() > NEGLIGIBLE * own[0].re());
                let others = parts.filter_map(|(j, &part)| Some((-part / own[0], vectors(j).nth(which)?)));
                space.assign(target, once((own[0].recip(), target)).chain(others));
            }
        }
        Ok(())
    }

    /// It costs an application of B for each vector.
    fn measure_projection(&mut self, space: &mut Space<'_, T>, side: usize) -> Result<()> {
        let (output, mut asked) = (space.pair(), Vec::new());
        for pair in &self.pairs {
            space.precondition(*pair.image, *output.vector)?;
            if side == 1 {
                space.multiply(*output.vector, *output.image)?;
            }
            asked.push(space.dots(output.slots()[side], self.pairs.iter().map(|pair| *pair.image)));
        }
        space.reduce()?;
        self.projection = asked.iter().map(|&row| space[row].iter().map(|entry| entry.conj()).collect()).collect();
        Ok(())
    }
}

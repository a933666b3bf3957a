//! The small matrix from which FCG and GCR improve the recycled space, and the thick restart of GCR.
//!
//! The Ritz vectors of B A in the span of the window come from F = Yᴴ A B S, and F follows from the β with no further
//! vector. If the inputs of B for two candidates differ by S d, and g = Yᴴ w holds the −β η of a candidate, then
//!
//! ```text
//! F d = g₊ − g
//! ```
//!
//! which gives the column of the newest direction. Its row follows by symmetry in FCG, and is zero in GCR.

use super::dense::{Dense, Symmetry, adjoint_times, invariant_subspace};
use super::harvest::Harvest;
use super::recycled::{combine, pair_up};
use super::window::{Direction, Window};
use crate::host::Result;
use crate::scalar::{Scalar, axpy, dot};
use crate::space::Space;

pub(super) struct Ritz<T> {
    /// How many vectors to keep.
    count: usize,
    /// F. The column of the newest direction lacks g₊.
    pub projection: Dense<T>,
    /// d
    difference: Vec<T>,
    /// The coordinates of the latest guessed step α̂ ŝ, in a block.
    guessed_step: Vec<T>,
    /// That of FCG.
    pub harvest: Option<Harvest<T>>,
    /// The oldest directions in the window, which were made before it began to learn.
    unknown: usize,
}

impl<T: Scalar> Ritz<T> {
    pub fn new(count: usize, projection: Dense<T>, harvest: Option<Harvest<T>>, unknown: usize) -> Self {
        Self { count, projection, difference: Vec::new(), guessed_step: Vec::new(), harvest, unknown }
    }

    /// Takes the oldest direction, which follows the `held` vectors, out of F and into the harvest.
    pub fn gather(&mut self, space: &mut Space<'_, T>, held: usize, direction: Direction<T>) -> Result<()> {
        let is_known = self.unknown == 0;
        self.unknown = self.unknown.saturating_sub(1);
        if self.projection.len() <= held {
            return Ok(());
        }
        let column = self.projection.remove(held);
        for coordinates in self.projection.iter_mut().chain([&mut self.difference, &mut self.guessed_step]) {
            if coordinates.len() > held {
                coordinates.remove(held);
            }
        }
        let Some(harvest) = self.harvest.as_mut().filter(|_| is_known) else { return Ok(()) };
        harvest.push(direction.pair.vector, direction.eta, held, column);
        if harvest.is_full() { harvest.compress(space, &self.projection[..held]) } else { Ok(()) }
    }

    /// Adds to column `n` what `g` contributes to it.
    fn contribute(&mut self, n: usize, g: &[T], is_hermitian: bool) {
        let (d, pivot) = (&self.difference[..n], self.difference[n]);
        let mut change: Vec<_> = g.iter().map(|&entry| entry / pivot).collect();
        if is_hermitian {
            change.truncate(n + 1);
            change[n] = change[n] - dot(&change, d) / pivot;
            self.projection[..n].iter_mut().zip(&change).for_each(|(column, entry)| column[n] += entry.conj());
        }
        axpy(&mut self.projection[n], T::ONE, &change);
    }

    /// Begins column `n` afresh, for the present d. `w` holds the coordinates of that direction's candidate.
    fn begin_column(&mut self, n: usize, w: &[T], directions: &[Direction<T>], is_hermitian: bool) {
        self.projection[n].fill(T::ZERO);
        if is_hermitian {
            self.projection.iter_mut().for_each(|column| column[n] = T::ZERO);
        }
        let mut known: Vec<_> = w.iter().zip(directions).map(|(&part, direction)| -part * direction.eta).collect();
        self.projection[..n].iter().zip(&self.difference).for_each(|(column, &d)| axpy(&mut known, -d, column));
        self.contribute(n, &known, is_hermitian);
    }
}

impl<T: Scalar> Window<T> {
    /// Those of the w that became direction `k`: w = sₖ − Σ β s.
    fn candidate(&self, k: usize) -> Vec<T> {
        self.betas[k].iter().map(|&beta| -beta).chain([T::ONE]).collect()
    }

    /// Takes the newest direction into F. It came of the residual, or in a block of one `guessed` with α̂ and β̂.
    pub(super) fn extend_projection(&mut self, guessed: Option<[T; 2]>) {
        let Some(mut ritz) = self.ritz.take() else { return };
        let (n, is_hermitian) = (self.directions.len() - 1, !self.is_gcr);
        // From the input of B to the residual
        let mut gap = vec![T::ZERO; n + 1];
        if let Some([alpha, beta]) = guessed {
            let previous = self.candidate(n - 1);
            ritz.guessed_step.iter_mut().for_each(|entry| *entry *= beta);
            ritz.guessed_step.resize(n, T::ZERO);
            axpy(&mut ritz.guessed_step, alpha, &previous);
            axpy(&mut gap, T::ONE, &ritz.difference);
            axpy(&mut gap, T::ONE, &ritz.guessed_step);
            ritz.difference = ritz.guessed_step.iter().map(|&entry| -entry).collect();
            ritz.begin_column(n - 1, &previous, &self.directions, is_hermitian);
        } else {
            ritz.guessed_step = vec![T::ZERO; n];
            ritz.guessed_step.last_mut().zip(self.steps().nth(1)).into_iter().for_each(|(entry, step)| *entry = step.0);
        }
        ritz.projection.resize(n + 1, Vec::new());
        ritz.projection.iter_mut().for_each(|column| column.resize(n + 1, T::ZERO));
        let w = self.candidate(n);
        if n > self.held && ritz.difference.len() >= n {
            let g: Vec<_> = w.iter().zip(&self.directions).map(|(&part, direction)| part * direction.eta).collect();
            ritz.contribute(n - 1, &g, is_hermitian);
        }
        gap[n] = -self.directions[n].alpha;
        ritz.difference = gap;
        ritz.begin_column(n, &w, &self.directions, is_hermitian);
        self.ritz = Some(ritz);
    }

    /// In GCR, replaces the recycled vectors and the oldest `count` directions by their slowest Ritz vectors.
    pub(super) fn compress(&mut self, space: &mut Space<'_, T>, count: usize) -> Result<()> {
        let Some(ritz) = &mut self.ritz else { return Ok(()) };
        let order = self.held + count;
        let lengths: Vec<_> = self.directions[..order].iter().map(|direction| direction.eta.abs().sqrt()).collect();
        let scaled =
            |vector: &[T], by: f64| vector.iter().zip(&lengths).map(|(&entry, length)| entry / (length * by)).collect();
        let matrix: Dense<T> = ritz.projection.iter().zip(&lengths).map(|(column, &by)| scaled(column, by)).collect();
        let vectors = invariant_subspace(space.host, &matrix, Symmetry::General, ritz.count, |modulus| modulus)?;
        let weights: Dense<T> = vectors.iter().map(|vector| scaled(vector, 1.0)).collect();

        // Twice the adjoint of Xᴴ F, where X leaves the directions that stay as they are.
        let restrict = |column: &Vec<T>| [&adjoint_times(&weights, column), &column[order..]].concat();
        for _ in 0..2 {
            let rows: Dense<T> = ritz.projection.iter().map(restrict).collect();
            ritz.projection = (0..rows[0].len()).map(|i| rows.iter().map(|row| row[i].conj()).collect()).collect();
        }
        ritz.difference.iter_mut().zip(&lengths).for_each(|(entry, length)| *entry = *entry * (length * length));
        ritz.difference = restrict(&ritz.difference);

        // One side after the other, so that the second takes the places of the first.
        let (vectors, images): (Vec<_>, Vec<_>) =
            self.directions.drain(..order).map(|direction| (direction.pair.vector, direction.pair.image)).unzip();
        let [vectors, images] = [vectors, images]
            .map(|old| combine(space, &old.iter().map(|vector| **vector).collect::<Vec<_>>(), &weights));
        self.hold(pair_up(vectors, images), T::ONE);
        self.is_improved = true;
        Ok(())
    }
}

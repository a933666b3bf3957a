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

use super::harvest::Harvest;
use super::recycled::{Recycled, replace};
use super::subspace::{Slowest, invariant_subspace};
use crate::basis::dense::{Dense, adjoint, adjoint_times};
use crate::basis::{Direction, Window};
use crate::host::{Result, Symmetry};
use crate::pool::{Pair, pair_up};
use crate::scalar::{Scalar, axpy, dot};
use crate::space::Space;
use crate::types::Family;

/// The α̂ and β̂ with which a block of FCG predicts its residuals.
#[derive(Clone, Copy)]
pub struct PredictedStep<T> {
    pub alpha: T,
    pub beta: T,
}

/// Its rows, columns and coordinates go by the positions in the window.
pub struct Ritz<T> {
    /// How many vectors to keep.
    count: usize,
    /// F. The column of the newest direction lacks g₊.
    projection: Dense<T>,
    /// d
    difference: Vec<T>,
    /// The coordinates of the latest predicted step α̂ ŝ, in a block.
    predicted_step: Vec<T>,
    /// That of FCG. GCR has none.
    harvest: Option<Harvest<T>>,
    /// The oldest directions in the window, which were made before it began to learn.
    unknown: usize,
}

impl<T: Scalar> Ritz<T> {
    /// Begins to improve the space that `window` has borrowed from `recycled`, to `count` vectors, if that can be done.
    pub fn new(family: Family, window: &Window<T>, recycled: &Recycled<T>, count: usize) -> Option<Self> {
        let unknown = window.steps().count();
        let has_projection = recycled.projection.len() == window.recycled();
        if !has_projection || family == Family::Gcr && unknown > 0 {
            return None;
        }
        let harvest = (family == Family::Fcg).then(|| Harvest::new(count));
        let projection = recycled.projection.clone();
        Some(Self { count, projection, difference: Vec::new(), predicted_step: Vec::new(), harvest, unknown })
    }

    fn is_hermitian(&self) -> bool {
        self.harvest.is_some()
    }

    /// Takes the newest direction into F. It came of the residual, or in a block of a `predicted` one.
    pub fn extend(&mut self, window: &Window<T>, predicted: Option<PredictedStep<T>>) {
        let n = window.directions().len() - 1;
        let mut from_input_to_residual = vec![T::ZERO; n + 1];
        if let Some(predicted) = predicted {
            self.advance_predicted_step(window, predicted);
            axpy(&mut from_input_to_residual, T::ONE, &self.difference);
            axpy(&mut from_input_to_residual, T::ONE, &self.predicted_step);
            self.difference = self.predicted_step.iter().map(|&entry| -entry).collect();
            self.begin_column(window, n - 1);
        } else {
            self.predicted_step = vec![T::ZERO; n];
            if let Some(previous) = window.steps().nth(1) {
                self.predicted_step[n - 1] = previous.alpha;
            }
        }

        self.projection.resize(n + 1, Vec::new());
        for column in &mut self.projection {
            column.resize(n + 1, T::ZERO);
        }
        let has_previous_column = n > window.recycled() && self.difference.len() >= n;
        if has_previous_column {
            self.contribute(n - 1, &g_of(window, n));
        }
        from_input_to_residual[n] = -window.directions()[n].alpha;
        self.difference = from_input_to_residual;
        self.begin_column(window, n);
    }

    /// α̂ ŝ ← α̂ w + β̂ α̂ ŝ, with the w before the newest.
    fn advance_predicted_step(&mut self, window: &Window<T>, predicted: PredictedStep<T>) {
        let n = window.directions().len() - 1;
        for entry in &mut self.predicted_step {
            *entry *= predicted.beta;
        }
        self.predicted_step.resize(n, T::ZERO);
        axpy(&mut self.predicted_step, predicted.alpha, &candidate(window, n - 1));
    }

    /// Begins column `n` afresh, for the present d.
    fn begin_column(&mut self, window: &Window<T>, n: usize) {
        self.projection[n].fill(T::ZERO);
        if self.is_hermitian() {
            for column in &mut self.projection {
                column[n] = T::ZERO;
            }
        }
        let mut known: Vec<_> = g_of(window, n).into_iter().map(|entry| -entry).collect();
        for (column, &d) in self.projection[..n].iter().zip(&self.difference) {
            axpy(&mut known, -d, column);
        }
        self.contribute(n, &known);
    }

    /// Adds to column `n` what `g` contributes to it.
    fn contribute(&mut self, n: usize, g: &[T]) {
        let pivot = self.difference[n];
        let mut change: Vec<_> = g.iter().map(|&entry| entry / pivot).collect();
        if self.is_hermitian() {
            change.truncate(n + 1);
            let of_row = dot(&change, &self.difference[..n]) / pivot;
            change[n] -= of_row;
            for (column, entry) in self.projection[..n].iter_mut().zip(&change) {
                column[n] += entry.conj();
            }
        }
        axpy(&mut self.projection[n], T::ONE, &change);
    }

    /// In FCG, takes the oldest `direction`, which followed so many `recycled` ones, out of F and into the harvest.
    pub fn gather(&mut self, space: &mut Space<'_, T>, recycled: usize, direction: Direction<T>) -> Result<()> {
        let is_known = self.unknown == 0;
        self.unknown = self.unknown.saturating_sub(1);
        if self.projection.len() <= recycled {
            return Ok(());
        }
        let column = self.projection.remove(recycled);
        for coordinates in self.projection.iter_mut().chain([&mut self.difference, &mut self.predicted_step]) {
            if coordinates.len() > recycled {
                coordinates.remove(recycled);
            }
        }
        if is_known && let Some(harvest) = &mut self.harvest {
            harvest.push(direction.pair.vector, direction.eta, recycled, column);
            if harvest.is_full() {
                harvest.compress(space, &self.projection[..recycled])?;
            }
        }
        Ok(())
    }

    /// In GCR, replaces the recycled vectors and the oldest `count` directions by their slowest Ritz vectors.
    pub fn restart_thickly(&mut self, space: &mut Space<'_, T>, window: &mut Window<T>, count: usize) -> Result<()> {
        let order = window.recycled() + count;
        let lengths: Vec<_> = window.directions()[..order].iter().map(|direction| direction.eta.abs().sqrt()).collect();
        // The rows of images of length 1, and a further factor for the column.
        let normalized = |vector: &[T], divisor: f64| -> Vec<T> {
            vector.iter().zip(&lengths).map(|(&entry, length)| entry / (length * divisor)).collect()
        };
        let columns = self.projection.iter().zip(&lengths);
        let matrix: Dense<T> = columns.map(|(column, &length)| normalized(column, length)).collect();
        let eigenvectors = invariant_subspace(space.host, &matrix, Symmetry::General, self.count, Slowest::Smallest)?;
        let weights: Dense<T> = eigenvectors.iter().map(|vector| normalized(vector, 1.0)).collect();

        // F ← Xᴴ F X, where X has the weights, and leaves the directions that stay as they are.
        let x_adjoint_times = |column: &Vec<T>| [&adjoint_times(&weights, column), &column[order..]].concat();
        let x_adjoint_f: Dense<T> = self.projection.iter().map(x_adjoint_times).collect();
        let adjoint_of_result: Dense<T> = adjoint(&x_adjoint_f).iter().map(x_adjoint_times).collect();
        self.projection = adjoint(&adjoint_of_result);
        for (entry, length) in self.difference.iter_mut().zip(&lengths) {
            *entry = *entry * (length * length);
        }
        self.difference = x_adjoint_times(&self.difference);

        let (vectors, images) = window.take_leading(count).into_iter().map(|pair| (pair.vector, pair.image)).unzip();
        let vectors = replace(space, vectors, &weights);
        let images = replace(space, images, &weights);
        window.lead_with(pair_up(vectors, images), T::ONE);
        Ok(())
    }

    /// Leaves the next space in `recycled`. The window had these `pairs` at its head.
    pub fn finish(self, space: &mut Space<'_, T>, pairs: Vec<Pair>, recycled: &mut Recycled<T>) -> Result<()> {
        let count = pairs.len();
        if let Some(harvest) = self.harvest {
            *recycled = harvest.finish(space, pairs, &self.projection[..count])?;
        } else {
            recycled.take_back_combined(pairs);
            recycled.projection = self.projection;
            recycled.truncate(count);
        }
        Ok(())
    }
}

/// The coordinates of the w that became direction `k`: w = sₖ − Σ β s.
fn candidate<T: Scalar>(window: &Window<T>, k: usize) -> Vec<T> {
    window.betas(k).iter().map(|&beta| -beta).chain([T::ONE]).collect()
}

/// Yᴴ w for that w.
fn g_of<T: Scalar>(window: &Window<T>, k: usize) -> Vec<T> {
    candidate(window, k).into_iter().zip(window.directions()).map(|(part, direction)| part * direction.eta).collect()
}

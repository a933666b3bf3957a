//! How FCG gathers the next recycled space: on the side, so that learning never changes an iterate.
//!
//! As in eigCG (Stathopoulos and Orginos 2010), it keeps the directions that leave the window, but not their images. They
//! are conjugate to each other and to U, so the Ritz vectors of B A in the span of all are the eigenvectors of the
//! [small matrix F](super::ritz). After each batch it keeps only what the slowest of those are made of.

use super::recycled::{Recycled, replace};
use super::subspace::{Slowest, invariant_subspace};
use crate::basis::dense::{Dense, Rotation, orthonormalize, restrict, times};
use crate::host::{Result, Symmetry};
use crate::pool::{Pair, Vector};
use crate::scalar::Scalar;
use crate::space::Space;
use crate::tuning::recycling::BATCH;
use crate::tuning::rounding::NEGLIGIBLE;

/// The vectors of a space of this `size` with its images, and those gathered beside it. No method's space needs more.
pub fn most_vectors(size: usize) -> usize {
    (3 + BATCH) * size
}

pub struct Harvest<T> {
    /// How many vectors the next space is to have.
    size: usize,
    vectors: Vec<Vector>,
    /// Each has to be multiplied by this to have ⟨p, A p⟩ = ±1. The small matrices belong to those multiples.
    scales: Vec<f64>,
    /// F between the vectors.
    inner: Dense<T>,
    /// For each vector, its column of F in the rows of U and of the directions that were in the window when it left.
    outer: Dense<T>,
}

impl<T: Scalar> Harvest<T> {
    pub fn new(size: usize) -> Self {
        Self { size, vectors: Vec::new(), scales: Vec::new(), inner: Dense::new(), outer: Dense::new() }
    }

    /// Takes the oldest direction of the window, which follows so many `recycled` ones. `column` is its column of F.
    pub fn push(&mut self, p: Vector, eta: T, recycled: usize, mut column: Vec<T>) {
        let scale = eta.abs().sqrt().recip();
        let mut own = Vec::new();
        for (inner, outer) in self.inner.iter_mut().zip(&mut self.outer) {
            let entry = if outer.len() > recycled { outer.remove(recycled) * scale } else { T::ZERO };
            inner.push(entry);
            own.push(entry.conj());
        }
        own.push(column.remove(recycled) * scale * scale);
        self.inner.push(own);
        self.outer.push(column.iter().map(|&entry| entry * scale).collect());
        self.vectors.push(p);
        self.scales.push(scale);
    }

    pub fn is_full(&self) -> bool {
        self.vectors.len() >= (1 + BATCH) * self.size
    }

    /// F in the span of U and of the vectors. `of_recycled` is that in the span of U.
    fn whole(&self, of_recycled: &[Vec<T>]) -> Dense<T> {
        let recycled = of_recycled.len();
        let mut whole = Dense::new();
        for (k, column) in of_recycled.iter().enumerate() {
            let couplings = self.outer.iter().map(|outer| outer[k].conj());
            whole.push(column[..recycled].iter().copied().chain(couplings).collect());
        }
        for (inner, outer) in self.inner.iter().zip(&self.outer) {
            whole.push([&outer[..recycled], inner].concat());
        }
        whole
    }

    fn slowest(&self, space: &mut Space<'_, T>, whole: &[Vec<T>]) -> Result<Dense<T>> {
        invariant_subspace(space.host, whole, Symmetry::Hermitian, self.size, Slowest::Smallest)
    }

    /// Replaces the vectors by a basis of what they contribute to the slowest Ritz vectors.
    pub fn compress(&mut self, space: &mut Space<'_, T>, of_recycled: &[Vec<T>]) -> Result<()> {
        let mut weights = Dense::new();
        for ritz_vector in self.slowest(space, &self.whole(of_recycled))? {
            let mut part = ritz_vector[of_recycled.len()..].to_vec();
            let new_length = orthonormalize(&weights, &mut part)[weights.len()];
            if new_length.re() > NEGLIGIBLE {
                weights.push(part);
            }
        }
        // With a triangle at the top, each new vector can take the place of the first one that it is made of.
        make_lower_triangular(&mut weights);
        for (k, column) in weights.iter().enumerate() {
            let terms = (k..column.len()).map(|j| (column[j] * self.scales[j], *self.vectors[j]));
            space.assign(*self.vectors[k], terms);
        }
        self.vectors.truncate(weights.len());
        self.scales = vec![1.0; weights.len()];
        let rows = self.outer.iter().map(Vec::len).max().unwrap_or(0);
        self.outer = weights.iter().map(|column| times(&self.outer, column, rows)).collect();
        self.inner = restrict(&self.inner, &weights);
        Ok(())
    }

    /// Makes the slowest Ritz vectors the next space. `present` is the present one.
    pub fn finish(self, space: &mut Space<'_, T>, present: Vec<Pair>, of_recycled: &[Vec<T>]) -> Result<Recycled<T>> {
        let whole = self.whole(of_recycled);
        let mut weights = self.slowest(space, &whole)?;
        let projection = restrict(&whole, &weights);
        for column in &mut weights {
            for (weight, &scale) in column[present.len()..].iter_mut().zip(&self.scales) {
                *weight = *weight * scale;
            }
        }
        // The new vectors take the places of the old images.
        let mut sources: Vec<_> = present.into_iter().map(|pair| pair.vector).collect();
        sources.extend(self.vectors);
        let vectors = replace(space, sources, &weights);
        let pairs = vectors.into_iter().map(|vector| Pair { image: space.vector(), vector }).collect();
        Ok(Recycled { pairs, projection, is_stale: true, ..Recycled::default() })
    }
}

/// Rotates orthonormal `columns` among themselves, until column k begins with k zeros.
fn make_lower_triangular<T: Scalar>(columns: &mut [Vec<T>]) {
    for row in 0..columns.len() {
        let (earlier, later) = columns.split_at_mut(row + 1);
        let pivot = &mut earlier[row];
        for other in later {
            if pivot[row] == T::ZERO && other[row] == T::ZERO {
                continue;
            }
            let rotation = Rotation::that_zeroes(pivot[row], other[row]);
            for (a, b) in pivot.iter_mut().zip(other.iter_mut()) {
                (*a, *b) = rotation.apply(*a, *b);
            }
        }
    }
}

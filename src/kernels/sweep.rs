//! The description of one pass over the vectors.

use crate::scalar::{Scalar, ZERO};
use std::ops::Range;

/// Names a vector of a solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Solution,
    /// Never written.
    RightHandSide,
    Work(usize),
}

/// A coefficient and the vector that it multiplies.
pub type Term = (Scalar, Slot);

/// Linear combinations, carried out in order, and then inner products of the results.
#[derive(Default)]
pub struct Sweep {
    assignments: Vec<(Slot, Range<usize>)>,
    terms: Vec<Term>,
    products: Vec<(Slot, Slot)>,
}

impl Sweep {
    /// Room for any sweep of a method with `vectors` work vectors, so that iterating allocates nothing.
    pub fn capacity_for(vectors: usize) -> usize {
        3 * vectors + 32
    }

    pub fn for_vectors(vectors: usize) -> Self {
        let capacity = Self::capacity_for(vectors);
        Self {
            assignments: Vec::with_capacity(16),
            terms: Vec::with_capacity(capacity),
            products: Vec::with_capacity(capacity),
        }
    }

    pub fn clear(&mut self) -> &mut Self {
        self.assignments.clear();
        self.terms.clear();
        self.products.clear();
        self
    }

    /// `target` ← Σ terms. The target may be among them. A vector whose coefficient is zero is not read.
    pub fn assign(&mut self, target: Slot, terms: impl IntoIterator<Item = Term>) -> &mut Self {
        let start = self.terms.len();
        self.terms.extend(terms.into_iter().filter(|&(coefficient, _)| coefficient != ZERO));
        self.assignments.push((target, start..self.terms.len()));
        self
    }

    /// Asks for ⟨left, right⟩ = Σ conj(leftᵢ) rightᵢ with each of `rights`.
    pub fn products(&mut self, left: Slot, rights: impl IntoIterator<Item = Slot>) -> &mut Self {
        self.products.extend(rights.into_iter().map(|right| (left, right)));
        self
    }

    /// Asks for ‖vector‖².
    pub fn square(&mut self, vector: Slot) -> &mut Self {
        self.products(vector, [vector])
    }

    pub fn assignments(&self) -> impl Iterator<Item = (Slot, &[Term])> {
        self.assignments.iter().map(|(target, terms)| (*target, &self.terms[terms.clone()]))
    }

    /// The products in the order asked for, in runs that share their left vector.
    pub fn product_runs(&self) -> impl Iterator<Item = &[(Slot, Slot)]> {
        self.products.chunk_by(|one, next| one.0 == next.0)
    }

    pub fn product_count(&self) -> usize {
        self.products.len()
    }

    /// Multiply-adds for each entry of a vector.
    pub fn operations(&self) -> usize {
        self.terms.len() + self.products.len()
    }
}

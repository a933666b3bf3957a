//! The description of one pass over the vectors.

use crate::scalar::{ONE, Scalar, ZERO};

/// Names a vector of a solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Solution,
    /// Never written.
    RightHandSide,
    Work(usize),
}

impl Slot {
    /// Numbers the slots from 0.
    pub fn number(self) -> usize {
        match self {
            Self::Solution => 0,
            Self::RightHandSide => 1,
            Self::Work(index) => index + 2,
        }
    }
}

/// A coefficient and the vector that it multiplies.
pub type Term = (Scalar, Slot);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// The slot becomes the sum of the terms.
    Assign(Slot),
    /// The inner products of the slot with the vector of each term.
    Products(Slot),
}

/// Linear combinations and inner products, carried out in order.
#[derive(Default)]
pub struct Sweep {
    /// Each with its number of terms.
    operations: Vec<(Operation, usize)>,
    terms: Vec<Term>,
    products: usize,
}

impl Sweep {
    pub fn clear(&mut self) -> &mut Self {
        self.operations.clear();
        self.terms.clear();
        self.products = 0;
        self
    }

    /// `target` ← Σ terms. The target may be among them. A vector whose coefficient is zero is not read.
    pub fn assign(&mut self, target: Slot, terms: impl IntoIterator<Item = Term>) -> &mut Self {
        let start = self.terms.len();
        // `for_each` unrolls the chains that callers build, which `extend` would step through.
        terms.into_iter().filter(|&(coefficient, _)| coefficient != ZERO).for_each(|term| self.terms.push(term));
        if self.terms[start..] == [(ONE, target)] {
            self.terms.pop();
        } else {
            self.operations.push((Operation::Assign(target), self.terms.len() - start));
        }
        self
    }

    /// Asks for ⟨left, right⟩ = Σ conj(leftᵢ) rightᵢ with each of `rights`.
    pub fn products(&mut self, left: Slot, rights: impl IntoIterator<Item = Slot>) -> &mut Self {
        let start = self.terms.len();
        self.terms.extend(rights.into_iter().map(|right| (ONE, right)));
        let count = self.terms.len() - start;
        self.products += count;
        match self.operations.last_mut() {
            Some((Operation::Products(same), earlier)) if *same == left => *earlier += count,
            _ => self.operations.push((Operation::Products(left), count)),
        }
        self
    }

    /// Asks for ‖vector‖².
    pub fn square(&mut self, vector: Slot) -> &mut Self {
        self.products(vector, [vector])
    }

    pub fn operations(&self) -> impl Iterator<Item = (Operation, &[Term])> {
        let mut rest = &self.terms[..];
        self.operations.iter().map(move |&(operation, count)| (operation, rest.split_off(..count).unwrap_or_default()))
    }

    /// The slots that it writes.
    pub fn targets(&self) -> impl Iterator<Item = Slot> {
        self.operations
            .iter()
            .filter_map(|operation| if let Operation::Assign(slot) = operation.0 { Some(slot) } else { None })
    }

    pub fn names(&self, slot: Slot) -> bool {
        let leads = |&(Operation::Assign(first) | Operation::Products(first), _): &(Operation, usize)| first == slot;
        self.operations.iter().any(leads) || self.terms.iter().any(|term| term.1 == slot)
    }

    pub fn is_empty(&self) -> bool {
        self.operations.is_empty()
    }

    pub fn product_count(&self) -> usize {
        self.products
    }

    /// For each entry of a vector.
    pub fn multiply_adds(&self) -> usize {
        self.terms.len()
    }
}

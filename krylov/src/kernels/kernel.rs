//! The description of a fused kernel: one pass over the vectors.

use crate::scalar::Scalar;

/// Names a vector of a solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(usize);

impl Slot {
    pub const SOLUTION: Self = Self(0);
    /// Never written.
    pub const RIGHT_HAND_SIDE: Self = Self(1);
    /// That of a preconditioner which only scales the entries. Never written.
    pub const DIAGONAL: Self = Self(2);
    /// The vectors before it are the application's.
    pub const FIRST_WORK: usize = 3;

    pub const fn work(index: usize) -> Self {
        Self(Self::FIRST_WORK + index)
    }

    pub fn work_index(self) -> Option<usize> {
        self.0.checked_sub(Self::FIRST_WORK)
    }

    /// Numbers all slots from 0.
    pub fn number(self) -> usize {
        self.0
    }

    #[inline(always)]
    fn assert_writable(self) {
        assert!(self != Self::RIGHT_HAND_SIDE && self != Self::DIAGONAL, "{self:?} is never written");
    }
}

/// A coefficient and the vector that it multiplies.
pub type Term<T> = (T, Slot);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// The slot becomes the sum of the terms.
    Assign(Slot),
    /// The slot becomes the product, entry by entry, of the vectors of two terms.
    Scale(Slot),
    /// The inner products of the slot with the vector of each term.
    Products(Slot),
}

impl Operation {
    pub fn slot(self) -> Slot {
        let (Self::Assign(slot) | Self::Scale(slot) | Self::Products(slot)) = self;
        slot
    }
}

/// Linear combinations, scalings and inner products, carried out in order.
#[derive(Default)]
pub struct Kernel<T> {
    operations: Vec<(Operation, usize)>,
    terms: Vec<Term<T>>,
    products: usize,
    scalings: usize,
    names_system: [bool; Slot::FIRST_WORK],
}

impl<T: Scalar> Kernel<T> {
    pub fn clear(&mut self) -> &mut Self {
        self.operations.clear();
        self.terms.clear();
        self.products = 0;
        self.scalings = 0;
        self.names_system = Default::default();
        self
    }

    /// `target` ← Σ terms. The target may be among them. A vector whose coefficient is zero is not read.
    #[inline(always)]
    pub fn assign(&mut self, target: Slot, terms: impl IntoIterator<Item = Term<T>>) -> &mut Self {
        target.assert_writable();
        let start = self.terms.len();
        self.append(target, terms.into_iter().filter(|&(coefficient, _)| coefficient != T::ZERO));
        if self.terms[start..] == [(T::ONE, target)] {
            self.terms.pop();
        } else {
            self.operations.push((Operation::Assign(target), self.terms.len() - start));
        }
        self
    }

    /// `target` ← `factors` × `source`, entry by entry. The target may be either of them.
    #[inline(always)]
    pub fn scale(&mut self, target: Slot, factors: Slot, source: Slot) -> &mut Self {
        target.assert_writable();
        self.append(target, [(T::ONE, factors), (T::ONE, source)].into_iter());
        self.operations.push((Operation::Scale(target), 2));
        self.scalings += 1;
        self
    }

    /// Requests ⟨left, right⟩ = Σ conj(leftᵢ) rightᵢ with each of `rights`.
    #[inline(always)]
    pub fn products(&mut self, left: Slot, rights: impl IntoIterator<Item = Slot>) -> &mut Self {
        let start = self.terms.len();
        self.append(left, rights.into_iter().map(|right| (T::ONE, right)));
        let count = self.terms.len() - start;
        self.products += count;
        match self.operations.last_mut() {
            Some((Operation::Products(same), earlier)) if *same == left => *earlier += count,
            _ if count == 0 => {}
            _ => self.operations.push((Operation::Products(left), count)),
        }
        self
    }

    #[inline(always)]
    fn append(&mut self, first: Slot, terms: impl Iterator<Item = Term<T>>) {
        let mut note = |slot: Slot| {
            if let Some(named) = self.names_system.get_mut(slot.number()) {
                *named = true;
            }
        };
        note(first);
        // `for_each` unrolls the chains that callers build, which `extend` would step through.
        terms.for_each(|term| {
            note(term.1);
            self.terms.push(term);
        });
    }

    /// Requests ‖vector‖².
    pub fn square(&mut self, vector: Slot) -> &mut Self {
        self.products(vector, [vector])
    }

    pub fn operations(&self) -> impl Iterator<Item = (Operation, &[Term<T>])> {
        let mut rest = &self.terms[..];
        self.operations.iter().map(move |&(operation, count)| (operation, rest.split_off(..count).unwrap_or_default()))
    }

    /// Each operation with its number of terms.
    pub fn outline(&self) -> &[(Operation, usize)] {
        &self.operations
    }

    /// Those of all operations, in order.
    pub fn terms(&self) -> &[Term<T>] {
        &self.terms
    }

    /// The slots that it writes.
    pub fn targets(&self) -> impl Iterator<Item = Slot> {
        self.operations.iter().filter_map(|&(operation, _)| match operation {
            Operation::Assign(target) | Operation::Scale(target) => Some(target),
            Operation::Products(_) => None,
        })
    }

    /// Whether it names each of the application's vectors, by slot number.
    pub fn names_system(&self) -> [bool; Slot::FIRST_WORK] {
        self.names_system
    }

    /// Whether it writes nothing, and does not read `slot`.
    pub fn only_reads_other_than(&self, slot: Slot) -> bool {
        self.operations.iter().all(|&(operation, _)| matches!(operation, Operation::Products(left) if left != slot))
            && self.terms.iter().all(|term| term.1 != slot)
    }

    pub fn is_empty(&self) -> bool {
        self.operations.is_empty()
    }

    pub fn product_count(&self) -> usize {
        self.products
    }

    /// For each entry of a vector.
    pub fn flops(&self) -> usize {
        2 * (self.terms.len() - 2 * self.scalings) + self.scalings
    }
}

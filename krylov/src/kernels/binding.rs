//! Holds a kernel against a [form](super::forms).

#![expect(clippy::needless_range_loop, reason = "loops over indices unroll early enough for these to become constants")]

use super::forms::{COEFFICIENTS, Form, Reader, VECTORS};
use super::{Kernel, Operation, Slot, Term};
use crate::scalar::Scalar;

/// What a form consists of. The compiler works it out.
#[derive(Default)]
pub struct Size {
    pub operations: usize,
    terms: usize,
    pub products: usize,
    pub reads: [bool; VECTORS],
    pub writes: [bool; VECTORS],
}

impl Size {
    #[inline(always)]
    pub fn of<F: Form>() -> Self {
        let mut size = Self::default();
        F::read(&mut size);
        size
    }

    #[inline(always)]
    pub fn is_that_of<T: Scalar>(&self, kernel: &Kernel<T>) -> bool {
        kernel.outline().len() == self.operations && kernel.terms().len() == self.terms
    }
}

impl Reader for Size {
    #[inline(always)]
    fn assign<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        for k in 0..N {
            self.reads[terms[k].1] = true;
        }
        self.writes[target] = true;
        self.operations += 1;
        self.terms += N;
    }

    #[inline(always)]
    fn add<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        self.assign(target, terms);
        self.reads[target] = true;
        self.terms += 1;
    }

    #[inline(always)]
    fn scale(&mut self, target: usize, factors: usize, source: usize) {
        self.assign(target, [(0, factors), (0, source)]);
    }

    #[inline(always)]
    fn products<const N: usize>(&mut self, left: usize, rights: [usize; N]) {
        for k in 0..N {
            self.reads[rights[k]] = true;
        }
        self.reads[left] = true;
        self.operations += 1;
        self.terms += N;
        self.products += N;
    }
}

/// The values of the variables that a form names. No two vectors have the same slot.
#[derive(Default)]
pub struct Binding<T> {
    pub slots: [Option<Slot>; VECTORS],
    pub coefficients: [Option<T>; COEFFICIENTS],
}

impl<T: Scalar> Binding<T> {
    #[inline(always)]
    pub fn new<F: Form>(kernel: &Kernel<T>) -> Option<Self> {
        if !Size::of::<F>().is_that_of(kernel) {
            return None;
        }
        let outline = kernel.outline();
        let terms = kernel.terms();
        let mut comparison = Comparison { outline, terms, binding: Self::default(), differences: 0 };
        F::read(&mut comparison);
        let Comparison { binding, differences, .. } = comparison;
        // Slots that share a bit are taken for the same, which errs on the safe side.
        let mut bits = 0_u64;
        let mut repeated = 0;
        for vector in 0..VECTORS {
            let bit = binding.slots[vector].map_or(0, |slot| 1 << (slot.number() % 64));
            repeated |= bits & bit;
            bits |= bit;
        }
        (differences == 0 && repeated == 0).then_some(binding)
    }
}

struct Comparison<'a, T> {
    /// What is yet to be read.
    outline: &'a [(Operation, usize)],
    terms: &'a [Term<T>],
    binding: Binding<T>,
    /// Zero while all fits. They are gathered in bits, so that comparing takes no branch.
    differences: usize,
}

impl<T: Scalar> Comparison<'_, T> {
    #[inline(always)]
    fn bind(&mut self, vector: usize, slot: Slot) {
        self.differences |= self.binding.slots[vector].get_or_insert(slot).number() ^ slot.number();
    }

    /// Takes the next operation, which must have `count` terms.
    #[inline(always)]
    fn operation(&mut self, kind: fn(Slot) -> Operation, first: usize, count: usize) {
        let (operation, actual) = self.outline[0];
        self.outline = &self.outline[1..];
        self.differences |= usize::from(operation != kind(operation.slot())) | (actual ^ count);
        self.bind(first, operation.slot());
    }

    /// Takes the next term, and returns its coefficient.
    #[inline(always)]
    fn term(&mut self, vector: usize) -> T {
        let (coefficient, slot) = self.terms[0];
        self.terms = &self.terms[1..];
        self.bind(vector, slot);
        coefficient
    }

    #[inline(always)]
    fn combination<const N: usize>(&mut self, terms: [(usize, usize); N]) {
        for k in 0..N {
            let (coefficient, vector) = terms[k];
            let value = self.term(vector);
            let known = self.binding.coefficients[coefficient].replace(value);
            self.differences |= usize::from(known.is_some_and(|known| known != value));
        }
    }
}

impl<T: Scalar> Reader for Comparison<'_, T> {
    #[inline(always)]
    fn assign<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        self.operation(Operation::Assign, target, N);
        self.combination(terms);
    }

    #[inline(always)]
    fn add<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        self.operation(Operation::Assign, target, 1 + N);
        self.differences |= usize::from(self.term(target) != T::ONE);
        self.combination(terms);
    }

    #[inline(always)]
    fn scale(&mut self, target: usize, factors: usize, source: usize) {
        self.operation(Operation::Scale, target, 2);
        self.term(factors);
        self.term(source);
    }

    #[inline(always)]
    fn products<const N: usize>(&mut self, left: usize, rights: [usize; N]) {
        self.operation(Operation::Products, left, N);
        for k in 0..N {
            self.term(rights[k]);
        }
    }
}

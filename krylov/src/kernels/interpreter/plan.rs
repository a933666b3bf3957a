//! A kernel with addresses for slots.

use crate::kernels::columns::Addresses;
use crate::kernels::{Kernel, Operation, Slot, Term};
use crate::scalar::Scalar;

/// A short tile has at least as many cache lines.
const MOST_PARTS: usize = 4;

/// Its addresses are valid only within `Interpreter::run`.
#[derive(Default)]
pub struct Plan<T> {
    instructions: Vec<Instruction<T>>,
    operands: Vec<Operand<T>>,
    /// By slot number.
    seen: Vec<bool>,
    /// Into how many parts a tile is cut for prefetching; none without it.
    pub prefetch_parts: usize,
}

pub struct Instruction<T> {
    pub operation: Operation,
    /// The target, or the left vector of the products.
    pub address: *mut T,
    /// A second left vector, which shares the loads of the operands.
    pub twin: Option<*const T>,
    /// Where the products of each left vector begin among those of the kernel.
    pub first_products: [usize; 2],
    operands: usize,
}

pub struct Operand<T> {
    pub coefficient: T,
    pub address: *const T,
    /// While it is used, this part of a later tile of this vector is asked for.
    pub prefetch: Option<(*const T, usize)>,
}

impl<T: Scalar> Plan<T> {
    pub fn clear(&mut self) {
        self.prefetch_parts = 0;
        self.instructions.clear();
        self.operands.clear();
    }

    /// The target collects the terms, the `most` at a time. So its own must come first.
    pub fn push_chain(&mut self, target: Slot, terms: &[Term<T>], addresses: &Addresses<'_, T>, most: usize) {
        let mut own = terms.iter().filter(|term| term.1 == target).map(|term| term.0).reduce(|a, b| a + b);
        let mut others = terms.iter().copied().filter(|term| term.1 != target).peekable();
        loop {
            let some = own.map(|own| (own, target)).into_iter().chain(others.by_ref()).take(most);
            self.push(Operation::Assign(target), some, addresses);
            own = Some(T::ONE);
            if others.peek().is_none() {
                return;
            }
        }
    }

    pub fn push(
        &mut self,
        operation: Operation,
        terms: impl Iterator<Item = Term<T>>,
        addresses: &Addresses<'_, T>,
    ) -> &mut Instruction<T> {
        let start = self.operands.len();
        let operand = |(coefficient, slot)| Operand { coefficient, address: addresses.of(slot), prefetch: None };
        self.operands.extend(terms.map(operand));
        self.instructions.push(Instruction {
            operation,
            address: addresses.of(operation.slot()),
            twin: None,
            first_products: [0; 2],
            operands: self.operands.len() - start,
        });
        self.instructions.last_mut().expect("it has just been pushed")
    }

    /// Gives each vector that is read to one of the leading operands to prefetch, and returns how many there are.
    /// No operation of `kernel` may have been cut.
    pub fn list_streams(&mut self, kernel: &Kernel<T>) -> usize {
        self.seen.clear();
        let mut streams = 0;
        for (k, (_, slot)) in kernel.terms().iter().enumerate() {
            if slot.number() >= self.seen.len() {
                self.seen.resize(slot.number() + 1, false);
            }
            if !self.seen[slot.number()] {
                self.seen[slot.number()] = true;
                self.operands[streams].prefetch = Some((self.operands[k].address, 0));
                streams += 1;
            }
        }
        streams
    }

    /// Shares the listed streams among the operands, so that requests to memory flow evenly through a tile.
    pub fn share_prefetching(&mut self, streams: usize) {
        self.prefetch_parts = 1 << (self.operands.len() / streams).clamp(1, MOST_PARTS).ilog2();
        for k in streams..streams * self.prefetch_parts {
            self.operands[k].prefetch = self.operands[k - streams].prefetch.map(|(address, part)| (address, part + 1));
        }
    }

    #[inline(always)]
    pub fn instructions(&self) -> impl Iterator<Item = (&Instruction<T>, &[Operand<T>])> {
        let mut rest = &self.operands[..];
        self.instructions.iter().map(move |instruction| {
            let operands;
            (operands, rest) = rest.split_at(instruction.operands);
            (instruction, operands)
        })
    }
}

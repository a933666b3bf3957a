//! A sweep with addresses for slots.

use crate::kernels::columns::Addresses;
use crate::kernels::{Operation, Slot, Sweep, Term};
use crate::scalar::{ONE, Scalar};

/// A short tile has at least as many cache lines.
const MOST_PARTS: usize = 4;

/// Its addresses are valid only within `Interpreter::run`.
#[derive(Default)]
pub struct Plan {
    instructions: Vec<Instruction>,
    operands: Vec<Operand>,
    /// By slot number.
    seen: Vec<bool>,
    /// Into how many parts a tile is cut for prefetching; none without it.
    pub prefetch_parts: usize,
}

pub struct Instruction {
    pub operation: Operation,
    /// The target, or the left vector of the products.
    pub address: *mut Scalar,
    operands: usize,
}

pub struct Operand {
    pub coefficient: Scalar,
    pub address: *const Scalar,
    /// While it is used, this part of a later tile of this vector is asked for.
    pub prefetch: Option<(*const Scalar, usize)>,
}

impl Plan {
    /// An operation with more than the `most` operands becomes several instructions.
    pub fn resolve(&mut self, sweep: &Sweep, addresses: &Addresses<'_>, most: usize) {
        self.prefetch_parts = 0;
        self.instructions.clear();
        self.operands.clear();
        for (operation, terms) in sweep.operations() {
            match operation {
                Operation::Assign(target) if terms.len() > most => self.push_chain(target, terms, addresses, most),
                Operation::Products(_) if terms.len() > most => {
                    terms.chunks(most).for_each(|some| self.push(operation, some.iter().copied(), addresses));
                }
                _ => self.push(operation, terms.iter().copied(), addresses),
            }
        }
    }

    /// The target collects the terms, a few at a time. So its own must come first.
    fn push_chain(&mut self, target: Slot, terms: &[Term], addresses: &Addresses<'_>, most: usize) {
        let mut own = terms.iter().filter(|term| term.1 == target).map(|term| term.0).reduce(|a, b| a + b);
        let mut others = terms.iter().copied().filter(|term| term.1 != target).peekable();
        loop {
            let some = own.map(|own| (own, target)).into_iter().chain(others.by_ref()).take(most);
            self.push(Operation::Assign(target), some, addresses);
            own = Some(ONE);
            if others.peek().is_none() {
                return;
            }
        }
    }

    fn push(&mut self, operation: Operation, terms: impl Iterator<Item = Term>, addresses: &Addresses<'_>) {
        let start = self.operands.len();
        let operand = |(coefficient, slot)| Operand { coefficient, address: addresses.of(slot), prefetch: None };
        self.operands.extend(terms.map(operand));
        self.instructions.push(Instruction {
            operation,
            address: addresses.of(operation.slot()),
            operands: self.operands.len() - start,
        });
    }

    /// Gives each vector that is read to one of the leading operands to prefetch, and returns how many there are.
    /// No operation of `sweep` may have been cut.
    pub fn list_streams(&mut self, sweep: &Sweep) -> usize {
        self.seen.clear();
        let mut streams = 0;
        for (k, (_, slot)) in sweep.terms().iter().enumerate() {
            if slot.number() >= self.seen.len() {
                self.seen.resize(slot.number() + 1, false);
            }
            if !std::mem::replace(&mut self.seen[slot.number()], true) {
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
    pub fn instructions(&self) -> impl Iterator<Item = (&Instruction, &[Operand])> {
        let mut rest = &self.operands[..];
        self.instructions.iter().map(move |instruction| {
            let operands;
            (operands, rest) = rest.split_at(instruction.operands);
            (instruction, operands)
        })
    }
}

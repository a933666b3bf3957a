//! Carries out a whole sweep tile by tile, so that each vector comes from memory once.

use super::lanes::{self, Lanes};
use super::{Slot, Sweep};
use crate::scalar::{Scalar, ZERO};
use pulp::{Arch, Simd, WithSimd};
use std::ops::Range;

/// Registers in a tile: enough independent multiply-adds to fill the pipelines of current processors.
const TILE: usize = 8;
/// Scalars in the widest register.
const MAX_WIDTH: usize = 64 / size_of::<Scalar>();

/// A sweep reads more streams than hardware prefetchers follow, so it asks for each this many bytes ahead,
const LEAD: usize = 1024;
/// unless a vector has fewer bytes than this, so that all are in cache anyway.
const CACHED: usize = 64 << 10;

/// This rank's part of every vector of a solve.
pub struct Columns<'a> {
    pub solution: &'a mut [Scalar],
    pub right_hand_side: &'a [Scalar],
    /// Work vector k starts at entry k × `stride`.
    pub work: &'a mut [Scalar],
    pub stride: usize,
}

/// Runs sweeps with the best instruction set of this processor.
pub struct Kernel {
    arch: Arch,
    plan: Plan,
    accumulators: Vec<Scalar>,
}

/// A sweep with addresses for slots. They are valid only within `Kernel::run`.
struct Plan {
    assignments: Vec<(*mut Scalar, Range<usize>)>,
    terms: Vec<(Scalar, Operand)>,
    runs: Vec<(Operand, Range<usize>)>,
    rights: Vec<Operand>,
    /// Which vectors the sweep has named so far: the solution, the right-hand side, and the work vectors.
    named: Vec<bool>,
}

#[derive(Clone, Copy)]
struct Operand {
    address: *const Scalar,
    /// This is the sweep's first use of a vector that comes from memory.
    prefetch: bool,
}

impl Kernel {
    pub fn for_vectors(vectors: usize) -> Self {
        Self::with_arch(Arch::new(), vectors)
    }

    pub(super) fn with_arch(arch: Arch, vectors: usize) -> Self {
        let capacity = Sweep::capacity_for(vectors);
        let plan = Plan {
            assignments: Vec::with_capacity(16),
            terms: Vec::with_capacity(capacity),
            runs: Vec::with_capacity(16),
            rights: Vec::with_capacity(capacity),
            named: Vec::with_capacity(vectors + 2),
        };
        Self { arch, plan, accumulators: Vec::with_capacity(capacity * MAX_WIDTH) }
    }

    /// Updates `columns`, and leaves this rank's share of each inner product in `products`.
    pub fn run(&mut self, sweep: &Sweep, columns: Columns<'_>, products: &mut [Scalar]) {
        let length = columns.solution.len();
        assert!(columns.right_hand_side.len() == length && length <= columns.stride);
        assert_eq!(products.len(), sweep.product_count());
        let count = columns.work.len() / columns.stride;
        let (solution, work) = (columns.solution.as_mut_ptr(), columns.work.as_mut_ptr());
        let address = |slot| match slot {
            Slot::Solution => solution,
            Slot::RightHandSide => columns.right_hand_side.as_ptr().cast_mut(),
            Slot::Work(index) => {
                assert!(index < count);
                work.wrapping_add(index * columns.stride)
            }
        };
        self.plan.resolve(sweep, address, size_of_val(columns.right_hand_side) >= CACHED);
        self.accumulators.clear();
        self.accumulators.resize(products.len() * MAX_WIDTH, ZERO);
        self.arch.dispatch(Pass { plan: &self.plan, length, accumulators: &mut self.accumulators, products });
    }
}

impl Plan {
    fn resolve(&mut self, sweep: &Sweep, address: impl Fn(Slot) -> *mut Scalar, from_memory: bool) {
        self.named.clear();
        let mut operand = |slot| {
            let address = address(slot).cast_const();
            let index = match slot {
                Slot::Solution => 0,
                Slot::RightHandSide => 1,
                Slot::Work(index) => index + 2,
            };
            if index >= self.named.len() {
                self.named.resize(index + 1, false);
            }
            Operand { address, prefetch: from_memory && !std::mem::replace(&mut self.named[index], true) }
        };
        self.assignments.clear();
        self.terms.clear();
        for (target, terms) in sweep.assignments() {
            assert_ne!(target, Slot::RightHandSide);
            let start = self.terms.len();
            self.terms.extend(terms.iter().map(|&(coefficient, slot)| (coefficient, operand(slot))));
            self.assignments.push((address(target), start..self.terms.len()));
        }
        self.runs.clear();
        self.rights.clear();
        for run in sweep.product_runs() {
            let start = self.rights.len();
            self.rights.extend(run.iter().map(|&(_, right)| operand(right)));
            self.runs.push((operand(run[0].0), start..self.rights.len()));
        }
    }

    /// Carries out the sweep on `N` registers' worth of entries from `offset`.
    ///
    /// # Safety
    /// Those entries must be valid at every address of the plan, and writable at every target.
    #[inline(always)]
    unsafe fn tile<S: Simd, const N: usize>(&self, simd: S, offset: usize, accumulators: &mut [Lanes<S>]) {
        let zero = lanes::splat(simd, ZERO);
        for (target, terms) in &self.assignments {
            let mut sum = [zero; N];
            for &(coefficient, vector) in &self.terms[terms.clone()] {
                let coefficient = lanes::splat(simd, coefficient);
                // SAFETY: the caller vouches for these entries.
                let entries = unsafe { load::<S, N>(vector, offset) };
                for k in 0..N {
                    sum[k] = lanes::mul_add(simd, coefficient, entries[k], sum[k]);
                }
            }
            // SAFETY: as above; every term has been read by now, so the target may be one of them.
            unsafe { target.add(offset).cast::<[Lanes<S>; N]>().write_unaligned(sum) };
        }
        for (left, run) in &self.runs {
            // SAFETY: the caller vouches for these entries.
            let left = unsafe { load::<S, N>(*left, offset) };
            for (&right, accumulator) in self.rights[run.clone()].iter().zip(&mut accumulators[run.clone()]) {
                // SAFETY: as above.
                let right = unsafe { load::<S, N>(right, offset) };
                let mut sums = [*accumulator, zero];
                for k in 0..N {
                    sums[k % 2] = lanes::conj_mul_add(simd, left[k], right[k], sums[k % 2]);
                }
                *accumulator = lanes::add(simd, sums[0], sums[1]);
            }
        }
    }
}

/// # Safety
/// `N` registers' worth of entries from `offset` must be valid at `vector`.
#[inline(always)]
unsafe fn load<S: Simd, const N: usize>(vector: Operand, offset: usize) -> [Lanes<S>; N] {
    if vector.prefetch {
        for line in (0..size_of::<[Lanes<S>; N]>()).step_by(64) {
            lanes::prefetch(vector.address.wrapping_add(offset).wrapping_byte_add(LEAD + line));
        }
    }
    // SAFETY: the caller vouches for the entries, and any bits make a valid register.
    std::array::from_fn(|k| unsafe { vector.address.add(offset).cast::<Lanes<S>>().add(k).read_unaligned() })
}

/// One run of a plan whose addresses all hold `length` entries.
struct Pass<'a> {
    plan: &'a Plan,
    length: usize,
    accumulators: &'a mut [Scalar],
    products: &'a mut [Scalar],
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { plan, length, accumulators, products } = self;
        let width = lanes::width::<S>();
        let accumulators: &mut [Lanes<S>] = bytemuck::cast_slice_mut(accumulators);
        let mut offset = 0;
        while offset + TILE * width <= length {
            // SAFETY: the tile ends within `length`.
            unsafe { plan.tile::<S, TILE>(simd, offset, accumulators) };
            offset += TILE * width;
        }
        while offset + width <= length {
            // SAFETY: the register ends within `length`.
            unsafe { plan.tile::<S, 1>(simd, offset, accumulators) };
            offset += width;
        }
        for (product, accumulator) in products.iter_mut().zip(accumulators) {
            *product = lanes::total(simd, *accumulator);
        }
        for offset in offset..length {
            // SAFETY: one entry, within `length`.
            unsafe { plan.tile::<_, 1>(pulp::Scalar, offset, products) };
        }
    }
}

//! Tiles of a page, through which a few operands advance together, so that the hardware prefetches them.

use super::plan::{Instruction, Operand, Plan};
use crate::kernels::Operation;
use crate::kernels::lanes;
use crate::scalar::Scalar;
use pulp::Simd;
use std::ops::Range;

/// Bytes in a tile: long enough for the hardware to prefetch, while those of a whole history stay in the second cache.
const TILE: usize = 4096;
/// As many streams as hardware prefetchers follow well, and as many addresses as there are registers for.
pub const MOST_OPERANDS: usize = 8;

/// Carries out the plan on the whole registers of `entries`, and removes those from it. Each product has an accumulator.
///
/// # Safety
/// The entries must be valid at every address of the plan, and writable at every target.
#[inline(always)]
pub unsafe fn run<T: Scalar, S: Simd>(
    simd: S,
    plan: &Plan<T>,
    entries: &mut Range<usize>,
    accumulators: &mut [T::Lanes<S>],
) {
    while entries.len() >= lanes::width::<T, S>() {
        let tile = entries.start
            ..entries.start + (TILE / size_of::<T>()).min(entries.len() - entries.len() % lanes::width::<T, S>());
        let mut accumulators = &mut *accumulators;
        for (instruction, operands) in plan.instructions() {
            macro_rules! for_counts {
                ($($count:literal)+) => {
                    match operands.len() {
                        // SAFETY: passed on from the caller.
                        $($count => unsafe { instruction.run::<S, $count>(simd, operands, tile.clone(), &mut accumulators) },)+
                        _ => unreachable!("an instruction has at most {MOST_OPERANDS} operands"),
                    }
                };
            }
            for_counts!(0 1 2 3 4 5 6 7 8);
        }
        entries.start = tile.end;
    }
}

impl<T: Scalar> Instruction<T> {
    /// All `N` operands advance together. Products take the leading `accumulators` away.
    ///
    /// # Safety
    /// As for `run` above, for the entries of `tile`.
    #[inline(always)]
    unsafe fn run<S: Simd, const N: usize>(
        &self,
        simd: S,
        operands: &[Operand<T>],
        tile: Range<usize>,
        accumulators: &mut &mut [T::Lanes<S>],
    ) {
        let (first, zero) = (self.address, T::splat(simd, T::ZERO));
        let addresses: [_; N] = std::array::from_fn(|k| operands[k].address);
        // SAFETY: the caller vouches for the tile, and any bits make a valid register.
        let load = |address: *const T, offset| unsafe { address.add(offset).cast::<T::Lanes<S>>().read_unaligned() };
        let Range { start: mut offset, end } = tile;
        // SAFETY: as above. An operation reads its operands before it stores, so its target may be one of them.
        let store = |offset, value| unsafe { first.add(offset).cast::<T::Lanes<S>>().write_unaligned(value) };
        match self.operation {
            Operation::Assign(_) => {
                let mut coefficients = [zero; N];
                for k in 0..N {
                    coefficients[k] = T::splat(simd, operands[k].coefficient);
                }
                while offset < end {
                    let mut sum = zero;
                    for k in 0..N {
                        sum = T::lanes_mul_add(simd, coefficients[k], load(addresses[k], offset), sum);
                    }
                    store(offset, sum);
                    offset += lanes::width::<T, S>();
                }
            }
            Operation::Scale(_) => {
                let [factors, source] = addresses[..] else { unreachable!("a scaling has two operands") };
                while offset < end {
                    store(offset, T::lanes_mul(simd, load(factors, offset), load(source, offset)));
                    offset += lanes::width::<T, S>();
                }
            }
            Operation::Products(_) => {
                let (mut sums, mut resting) = ([zero; N], [zero; N]);
                while offset < end {
                    let left = load(first, offset);
                    for k in 0..N {
                        sums[k] = T::lanes_conj_mul_add(simd, left, load(addresses[k], offset), sums[k]);
                    }
                    // So few sums would wait for their own latency, so two sets take turns.
                    if 2 * N <= MOST_OPERANDS {
                        std::mem::swap(&mut sums, &mut resting);
                    }
                    offset += lanes::width::<T, S>();
                }
                let own = accumulators.split_off_mut(..N).expect("each product has an accumulator");
                for k in 0..N {
                    own[k] = T::lanes_add(simd, own[k], T::lanes_add(simd, sums[k], resting[k]));
                }
            }
        }
    }
}

//! Tiles of a few registers, one operand after another, with prefetching spread over the work.

use super::plan::{Operand, Plan};
use crate::kernels::columns::Addresses;
use crate::kernels::{Kernel, Operation};
use crate::scalar::Scalar;
use crate::simd::{CACHE_LINE, Cache, prefetch, width};
use pulp::Simd;
use std::ops::Range;

/// Registers in a tile: enough independent multiply-adds to fill the pipelines of current processors.
const TILE: usize = 8;
/// How many bytes ahead a stream is asked for.
const LEAD: usize = 2048;
/// Hardware prefetchers follow about this many streams, and do it better than software.
const FOLLOWED_STREAMS: usize = 8;
/// Streams with fewer bytes than this, all together, are in cache anyway.
const CACHED: usize = 2 << 20;

const PREFETCHING: bool = true;
pub const NOT_PREFETCHING: bool = false;

pub fn prepare<T: Scalar>(plan: &mut Plan<T>, kernel: &Kernel<T>, addresses: &Addresses<'_, T>) {
    for (operation, terms) in kernel.operations() {
        plan.push(operation, terms.iter().copied(), addresses);
    }
    let need_help = |streams| streams > FOLLOWED_STREAMS && addresses.length() * size_of::<T>() * streams >= CACHED;
    if need_help(kernel.terms().len()) {
        let streams = plan.list_streams(kernel);
        if need_help(streams) {
            plan.share_prefetching(streams);
        }
    }
}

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
    // SAFETY: passed on from the caller.
    unsafe {
        if plan.prefetch_parts > 0 {
            run_in::<T, S, TILE, PREFETCHING>(simd, plan, entries, accumulators);
        }
        run_in::<T, S, TILE, NOT_PREFETCHING>(simd, plan, entries, accumulators);
        run_in::<T, S, 1, NOT_PREFETCHING>(simd, plan, entries, accumulators);
    }
}

/// The same for whole tiles of `N` registers.
///
/// # Safety
/// As for `run`.
#[inline(always)]
pub unsafe fn run_in<T: Scalar, S: Simd, const N: usize, const PREFETCH: bool>(
    simd: S,
    plan: &Plan<T>,
    entries: &mut Range<usize>,
    accumulators: &mut [T::Lanes<S>],
) {
    while entries.len() >= N * width::<T, S>() {
        // SAFETY: the tile ends within `entries`.
        unsafe { tile::<T, S, N, PREFETCH>(simd, plan, entries.start, accumulators) };
        entries.start += N * width::<T, S>();
    }
}

/// # Safety
/// As for `run`, for `N` registers' worth of entries from `offset`.
#[inline(always)]
unsafe fn tile<T: Scalar, S: Simd, const N: usize, const PREFETCH: bool>(
    simd: S,
    plan: &Plan<T>,
    offset: usize,
    accumulators: &mut [T::Lanes<S>],
) {
    let zero = T::splat(simd, T::ZERO);
    let part_bytes = if PREFETCH { size_of::<[T::Lanes<S>; N]>() >> plan.prefetch_parts.ilog2() } else { 0 };
    let mut accumulators = accumulators.iter_mut();
    for (instruction, operands) in plan.instructions() {
        // SAFETY: the caller vouches for these entries, and any bits make a valid register.
        let first = unsafe { instruction.address.add(offset).cast::<T::Lanes<S>>() };
        let mut result = [zero; N];
        match instruction.operation {
            Operation::Assign(_) => {
                for operand in operands {
                    let coefficient = T::splat(simd, operand.coefficient);
                    // SAFETY: as above.
                    let entries = unsafe { operand.load::<S, N, PREFETCH>(offset, part_bytes) };
                    for k in 0..N {
                        result[k] = T::lanes_mul_add(simd, coefficient, entries[k], result[k]);
                    }
                }
            }
            Operation::Scale(_) => {
                // SAFETY: as above.
                let (factors, source) = unsafe {
                    (
                        operands[0].load::<S, N, PREFETCH>(offset, part_bytes),
                        operands[1].load::<S, N, PREFETCH>(offset, part_bytes),
                    )
                };
                for k in 0..N {
                    result[k] = T::lanes_mul(simd, factors[k], source[k]);
                }
            }
            Operation::Products(_) => {
                // SAFETY: as above.
                let left: [_; N] = std::array::from_fn(|k| unsafe { first.add(k).read_unaligned() });
                for (operand, accumulator) in operands.iter().zip(&mut accumulators) {
                    // SAFETY: as above.
                    let right = unsafe { operand.load::<S, N, PREFETCH>(offset, part_bytes) };
                    let mut sums = [*accumulator, zero];
                    for k in 0..N {
                        sums[k % 2] = T::lanes_conj_mul_add(simd, left[k], right[k], sums[k % 2]);
                    }
                    *accumulator = T::lanes_add(simd, sums[0], sums[1]);
                }
                continue;
            }
        }
        for (k, register) in result.into_iter().enumerate() {
            // SAFETY: as above; every operand has been read by now, so the target may be one of them.
            unsafe { first.add(k).write_unaligned(register) };
        }
    }
}

impl<T: Scalar> Operand<T> {
    /// # Safety
    /// `N` registers' worth of entries from `offset` must be valid.
    #[inline(always)]
    unsafe fn load<S: Simd, const N: usize, const PREFETCH: bool>(
        &self,
        offset: usize,
        part_bytes: usize,
    ) -> [T::Lanes<S>; N] {
        if let Some((address, part)) = self.prefetch.filter(|_| PREFETCH) {
            let start = address.wrapping_add(offset).wrapping_byte_add(LEAD + part * part_bytes);
            for line in (0..part_bytes).step_by(CACHE_LINE) {
                prefetch(start.wrapping_byte_add(line), Cache::Second);
            }
        }
        // SAFETY: the caller vouches for the entries, and any bits make a valid register.
        std::array::from_fn(|k| unsafe { self.address.add(offset).cast::<T::Lanes<S>>().add(k).read_unaligned() })
    }
}

//! Carries out any plan tile by tile, so that each vector comes from memory once.

use super::lanes::{self, Lanes};
use super::plan::{Operand, Plan};
use crate::scalar::ZERO;
use pulp::Simd;

/// How many bytes ahead a stream is asked for.
const LEAD: usize = 2048;

impl Plan {
    /// Carries out the sweep on `N` registers' worth of entries from `offset`.
    ///
    /// # Safety
    /// Those entries must be valid at every address of the plan, and writable at every target.
    #[inline(always)]
    unsafe fn tile<S: Simd, const N: usize, const PREFETCH: bool>(
        &self,
        simd: S,
        offset: usize,
        accumulators: &mut [Lanes<S>],
    ) {
        let zero = lanes::splat(simd, ZERO);
        let part_bytes = if PREFETCH { size_of::<[Lanes<S>; N]>() >> self.prefetch_parts.ilog2() } else { 0 };
        let mut accumulators = accumulators.iter_mut();
        for (instruction, operands) in self.instructions() {
            // SAFETY: the caller vouches for these entries, and any bits make a valid register.
            let first = unsafe { instruction.address.add(offset).cast::<[Lanes<S>; N]>() };
            if instruction.assigns {
                let mut sum = [zero; N];
                for operand in operands {
                    let coefficient = lanes::splat(simd, operand.coefficient);
                    // SAFETY: as above.
                    let entries = unsafe { operand.load::<S, N, PREFETCH>(offset, part_bytes) };
                    for k in 0..N {
                        sum[k] = lanes::mul_add(simd, coefficient, entries[k], sum[k]);
                    }
                }
                // SAFETY: as above; every term has been read by now, so the target may be one of them.
                (0..N).for_each(|k| unsafe { first.cast::<Lanes<S>>().add(k).write_unaligned(sum[k]) });
            } else {
                // SAFETY: as above.
                let left: [_; N] = std::array::from_fn(|k| unsafe { first.cast::<Lanes<S>>().add(k).read_unaligned() });
                for (operand, accumulator) in operands.iter().zip(&mut accumulators) {
                    // SAFETY: as above.
                    let right = unsafe { operand.load::<S, N, PREFETCH>(offset, part_bytes) };
                    let mut sums = [*accumulator, zero];
                    for k in 0..N {
                        sums[k % 2] = lanes::conj_mul_add(simd, left[k], right[k], sums[k % 2]);
                    }
                    *accumulator = lanes::add(simd, sums[0], sums[1]);
                }
            }
        }
    }

    /// Carries out the sweep on as many whole tiles of `entries` as there are, and removes those from it.
    ///
    /// # Safety
    /// As for `tile`, for all of `entries`.
    #[inline(always)]
    pub unsafe fn tiles<S: Simd, const N: usize, const PREFETCH: bool>(
        &self,
        simd: S,
        entries: &mut std::ops::Range<usize>,
        accumulators: &mut [Lanes<S>],
    ) {
        while entries.len() >= N * lanes::width::<S>() {
            // SAFETY: the tile ends within `entries`.
            unsafe { self.tile::<S, N, PREFETCH>(simd, entries.start, accumulators) };
            entries.start += N * lanes::width::<S>();
        }
    }
}

impl Operand {
    /// # Safety
    /// `N` registers' worth of entries from `offset` must be valid.
    #[inline(always)]
    unsafe fn load<S: Simd, const N: usize, const PREFETCH: bool>(
        &self,
        offset: usize,
        part_bytes: usize,
    ) -> [Lanes<S>; N] {
        if let Some((address, part)) = self.prefetch.filter(|_| PREFETCH) {
            let start = address.wrapping_add(offset).wrapping_byte_add(LEAD + part * part_bytes);
            (0..part_bytes).step_by(64).for_each(|line| lanes::prefetch(start.wrapping_byte_add(line)));
        }
        // SAFETY: the caller vouches for the entries, and any bits make a valid register.
        std::array::from_fn(|k| unsafe { self.address.add(offset).cast::<Lanes<S>>().add(k).read_unaligned() })
    }
}

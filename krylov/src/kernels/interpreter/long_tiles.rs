//! Tiles of a page, through which a few operands advance together, so that the hardware prefetches them.

use super::plan::{Instruction, Operand, Plan};
use crate::kernels::columns::Addresses;
use crate::kernels::{Kernel, Operation};
use crate::scalar::Scalar;
use crate::simd::width;
use pulp::Simd;
use std::ops::Range;

/// Bytes in a tile: long enough for the hardware to prefetch, while those of a whole history stay in the second cache.
const TILE: usize = 4096;
/// As many streams as hardware prefetchers follow well, and as many addresses as there are registers for.
const MOST_OPERANDS: usize = 8;
/// With two left vectors each operand has two sums, and all must fit sixteen registers.
const MOST_SHARED: usize = 6;

/// Cuts long operations into several instructions. Where products are with the same vectors as those before, as in the
/// rows of a Gram matrix, the two share their loads.
pub fn prepare<T: Scalar>(plan: &mut Plan<T>, kernel: &Kernel<T>, addresses: &Addresses<'_, T>) {
    let mut operations = kernel.operations().peekable();
    let mut product = 0;
    while let Some((mut operation, mut terms)) = operations.next() {
        match operation {
            Operation::Assign(target) if terms.len() > MOST_OPERANDS => {
                plan.push_chain(target, terms, addresses, MOST_OPERANDS);
            }
            Operation::Assign(_) | Operation::Scale(_) => {
                plan.push(operation, terms.iter().copied(), addresses);
            }
            Operation::Products(_) => {
                let twin =
                    operations.next_if(|next| matches!(next.0, Operation::Products(_)) && next.1.starts_with(terms));
                if let Some((twin, longer)) = twin {
                    for some in terms.chunks(MOST_SHARED) {
                        let instruction = plan.push(operation, some.iter().copied(), addresses);
                        instruction.twin = Some(addresses.of(twin.slot()));
                        instruction.first_products = [product, product + terms.len()];
                        product += some.len();
                    }
                    // The twin goes on with the terms that it alone has.
                    product += terms.len();
                    operation = twin;
                    terms = &longer[terms.len()..];
                }
                for some in terms.chunks(MOST_OPERANDS) {
                    plan.push(operation, some.iter().copied(), addresses).first_products[0] = product;
                    product += some.len();
                }
            }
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
    while entries.len() >= width::<T, S>() {
        let in_whole_registers = entries.len() - entries.len() % width::<T, S>();
        let tile = entries.start..entries.start + in_whole_registers.min(TILE / size_of::<T>());
        for (instruction, operands) in plan.instructions() {
            macro_rules! for_counts {
                ($($count:literal)+) => {
                    match operands.len() {
                        // SAFETY: passed on from the caller.
                        $($count => unsafe { instruction.run::<S, $count>(simd, operands, tile.clone(), accumulators) },)+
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
    /// All `N` operands advance together.
    ///
    /// # Safety
    /// As for `run` above, for the entries of `tile`.
    #[inline(always)]
    unsafe fn run<S: Simd, const N: usize>(
        &self,
        simd: S,
        operands: &[Operand<T>],
        tile: Range<usize>,
        accumulators: &mut [T::Lanes<S>],
    ) {
        let first = self.address;
        let zero = T::splat(simd, T::ZERO);
        let addresses: [_; N] = std::array::from_fn(|k| operands[k].address);
        // SAFETY: the caller vouches for the tile, and any bits make a valid register.
        let load = |address: *const T, offset| unsafe { address.add(offset).cast::<T::Lanes<S>>().read_unaligned() };
        let Range { start: mut offset, end } = tile;
        // SAFETY: as above. An operation reads its operands before it stores, so its target may be one of them.
        let store = |offset, value| unsafe { first.add(offset).cast::<T::Lanes<S>>().write_unaligned(value) };
        match (self.operation, self.twin) {
            (Operation::Assign(_), _) => {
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
                    offset += width::<T, S>();
                }
            }
            (Operation::Scale(_), _) => {
                let [factors, source] = addresses[..] else { unreachable!("a scaling has two operands") };
                while offset < end {
                    store(offset, T::lanes_mul(simd, load(factors, offset), load(source, offset)));
                    offset += width::<T, S>();
                }
            }
            (Operation::Products(_), Some(twin)) => {
                let mut sums = [[zero; N]; 2];
                while offset < end {
                    let lefts = [load(first, offset), load(twin, offset)];
                    for k in 0..N {
                        let right = load(addresses[k], offset);
                        sums[0][k] = T::lanes_conj_mul_add(simd, lefts[0], right, sums[0][k]);
                        sums[1][k] = T::lanes_conj_mul_add(simd, lefts[1], right, sums[1][k]);
                    }
                    offset += width::<T, S>();
                }
                accumulate::<T, S, N>(simd, &mut accumulators[self.first_products[0]..], sums[0]);
                accumulate::<T, S, N>(simd, &mut accumulators[self.first_products[1]..], sums[1]);
            }
            (Operation::Products(_), None) => {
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
                    offset += width::<T, S>();
                }
                for k in 0..N {
                    sums[k] = T::lanes_add(simd, sums[k], resting[k]);
                }
                accumulate::<T, S, N>(simd, &mut accumulators[self.first_products[0]..], sums);
            }
        }
    }
}

#[inline(always)]
fn accumulate<T: Scalar, S: Simd, const N: usize>(simd: S, accumulators: &mut [T::Lanes<S>], sums: [T::Lanes<S>; N]) {
    for (accumulator, sum) in accumulators[..N].iter_mut().zip(sums) {
        *accumulator = T::lanes_add(simd, *accumulator, sum);
    }
}

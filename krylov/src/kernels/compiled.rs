//! The few kernels that carry the time of a solve with a linear preconditioner, compiled instead of interpreted.
//!
//! Interpreting loads a vector anew for each term. Here each vector is loaded and stored once, and the values in between
//! stay in registers. A kernel that has none of the [forms](super::forms) is interpreted, so they affect speed alone.
//! Once a form is inlined into a reader, the numbers of its variables are constants.

#![expect(clippy::needless_range_loop, reason = "loops over indices unroll early enough for these to become constants")]

use super::Kernel;
use super::binding::{Binding, Size};
use super::columns::Addresses;
use super::forms::{self, COEFFICIENTS, Form, MOST_PRODUCTS, Reader, Search, VECTORS};
use crate::scalar::Scalar;
use crate::simd::{CACHE_LINE, Cache, prefetch, width};
use pulp::{Arch, Simd, WithSimd};
use std::marker::PhantomData;
use std::ops::Range;

/// How far ahead a kernel asks for its vectors, in bytes. From the slab's spacing on, the gain turns into a loss.
const LEAD: usize = 6 * CACHE_LINE;
/// Beyond this many bytes a tail has a loop of its own, tile by tile. It overwrites the input of A, whose halo another rank of
/// the node has read in place. A loop that stores to one vector gets those lines back several times as fast.
const MOST_IN_ONE_LOOP: usize = 32 << 10;
/// Bytes in such a tile: those of all vectors stay in the first cache.
const TILE: usize = 1024;

/// Carries out the kernel if it has one of the forms, and tells whether it has.
pub fn run<T: Scalar>(arch: Arch, kernel: &Kernel<T>, addresses: &Addresses<'_, T>, products: &mut [T]) -> bool {
    forms::find(&mut Attempt { arch, kernel, addresses, products })
}

struct Attempt<'a, T> {
    arch: Arch,
    kernel: &'a Kernel<T>,
    addresses: &'a Addresses<'a, T>,
    products: &'a mut [T],
}

impl<T: Scalar> Search for Attempt<'_, T> {
    #[inline(always)]
    fn accepts<F: Form, Tail: Form>(&mut self) -> bool {
        Size::of::<(F, Tail)>().is_that_of(self.kernel) && self.run_as::<F, Tail>()
    }
}

impl<T: Scalar> Attempt<'_, T> {
    #[inline(never)]
    fn run_as<F: Form, Tail: Form>(&mut self) -> bool {
        let Some(Binding { slots, coefficients }) = Binding::new::<(F, Tail)>(self.kernel) else { return false };
        let mut addresses = [std::ptr::null_mut(); VECTORS];
        for vector in 0..VECTORS {
            if let Some(slot) = slots[vector] {
                addresses[vector] = self.addresses.of(slot);
            }
        }
        let length = self.addresses.length();
        let products = &mut *self.products;
        let coefficients = coefficients.map(Option::unwrap_or_default);
        self.arch.dispatch(Pass { form: PhantomData::<(F, Tail)>, addresses, length, coefficients, products });
        true
    }
}

/// One run of a kernel that has the form `F`. The address of each vector that it names holds `length` entries, and those
/// of the targets may be written.
struct Pass<'a, T, F> {
    form: PhantomData<F>,
    addresses: [*mut T; VECTORS],
    length: usize,
    coefficients: [T; COEFFICIENTS],
    products: &'a mut [T],
}

impl<T: Scalar, F: Form, Tail: Form> WithSimd for Pass<'_, T, (F, Tail)> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let whole = self.length - self.length % width::<T, S>();
        let mut totals = [T::ZERO; MOST_PRODUCTS];
        self.cover(simd, 0..whole, &mut totals);
        if whole < self.length {
            self.cover(pulp::Scalar, whole..self.length, &mut totals);
        }
        self.products.copy_from_slice(&totals[..Size::of::<(F, Tail)>().products]);
    }
}

impl<T: Scalar, F: Form, Tail: Form> Pass<'_, T, (F, Tail)> {
    /// Carries out the kernel on `entries`, which are whole registers, and adds their share of the products to `totals`.
    #[inline(always)]
    fn cover<S: Simd>(&self, simd: S, entries: Range<usize>, totals: &mut [T; MOST_PRODUCTS]) {
        let zero = T::splat(simd, T::ZERO);
        let mut registers = Registers::<T, S> {
            simd,
            values: [zero; VECTORS],
            coefficients: [zero; COEFFICIENTS],
            accumulators: [zero; MOST_PRODUCTS],
            product: 0,
        };
        for k in 0..COEFFICIENTS {
            registers.coefficients[k] = T::splat(simd, self.coefficients[k]);
        }
        let addresses = self.addresses;
        let head = Size::of::<F>();
        let whole = Size::of::<(F, Tail)>();
        // SAFETY: these entries are within the `length`.
        unsafe {
            if head.operations == whole.operations || self.length * size_of::<T>() <= MOST_IN_ONE_LOOP {
                registers.run::<(F, Tail)>(&addresses, entries, 0, whole.reads);
            } else {
                for start in entries.clone().step_by(TILE / size_of::<T>()) {
                    let tile = start..entries.end.min(start + TILE / size_of::<T>());
                    registers.run::<F>(&addresses, tile.clone(), 0, whole.reads);
                    registers.run::<Tail>(&addresses, tile, head.products, [false; VECTORS]);
                }
            }
        }
        for product in 0..whole.products {
            totals[product] += T::total(simd, registers.accumulators[product]);
        }
    }
}

/// One register of every variable.
struct Registers<T: Scalar, S: Simd> {
    simd: S,
    values: [T::Lanes<S>; VECTORS],
    coefficients: [T::Lanes<S>; COEFFICIENTS],
    accumulators: [T::Lanes<S>; MOST_PRODUCTS],
    /// The accumulator that comes next.
    product: usize,
}

impl<T: Scalar, S: Simd> Registers<T, S> {
    /// Carries out `F` on `entries`, which are whole registers, and asks ahead for the vectors that are `prefetched`.
    ///
    /// # Safety
    /// The entries must be valid at the address of each vector that `F` names, and writable at those of its targets.
    #[inline(always)]
    unsafe fn run<F: Form>(
        &mut self,
        addresses: &[*mut T; VECTORS],
        entries: Range<usize>,
        first_product: usize,
        prefetched: [bool; VECTORS],
    ) {
        let size = Size::of::<F>();
        let mut offset = entries.start;
        while offset < entries.end {
            let place = |vector: usize| addresses[vector].wrapping_add(offset).cast::<T::Lanes<S>>();
            for vector in 0..VECTORS {
                // With narrower registers it would be asked for several times, by a loop that is short of loads.
                if prefetched[vector] && size_of::<T::Lanes<S>>() == CACHE_LINE {
                    prefetch(place(vector).wrapping_byte_add(LEAD), Cache::First);
                }
                if size.reads[vector] {
                    // SAFETY: the caller vouches for the entries, and any bits make a valid register.
                    self.values[vector] = unsafe { place(vector).read_unaligned() };
                }
            }
            self.product = first_product;
            F::read(self);
            for vector in 0..VECTORS {
                if size.writes[vector] {
                    // SAFETY: as above, and this is a target.
                    unsafe { place(vector).write_unaligned(self.values[vector]) };
                }
            }
            offset += width::<T, S>();
        }
    }

    #[inline(always)]
    fn plus(&self, sum: T::Lanes<S>, (coefficient, vector): (usize, usize)) -> T::Lanes<S> {
        T::lanes_mul_add(self.simd, self.coefficients[coefficient], self.values[vector], sum)
    }
}

impl<T: Scalar, S: Simd> Reader for Registers<T, S> {
    #[inline(always)]
    fn assign<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        let mut sum = T::lanes_mul(self.simd, self.coefficients[terms[0].0], self.values[terms[0].1]);
        for k in 1..N {
            sum = self.plus(sum, terms[k]);
        }
        self.values[target] = sum;
    }

    #[inline(always)]
    fn add<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        let mut sum = self.values[target];
        for k in 0..N {
            sum = self.plus(sum, terms[k]);
        }
        self.values[target] = sum;
    }

    #[inline(always)]
    fn scale(&mut self, target: usize, factors: usize, source: usize) {
        self.values[target] = T::lanes_mul(self.simd, self.values[factors], self.values[source]);
    }

    #[inline(always)]
    fn products<const N: usize>(&mut self, left: usize, rights: [usize; N]) {
        for k in 0..N {
            let accumulator = &mut self.accumulators[self.product + k];
            *accumulator = T::lanes_conj_mul_add(self.simd, self.values[left], self.values[rights[k]], *accumulator);
        }
        self.product += N;
    }
}

//! The few sweeps that carry the time of a solve with a linear preconditioner, compiled instead of interpreted.
//!
//! Interpreting loads a vector anew for each term. Here each vector is loaded and stored once, and the values in between
//! stay in registers. A sweep that has none of the [forms](super::forms) is interpreted, so they affect speed alone.
//! Once a form is inlined into a reader, the numbers of its variables are constants.

#![expect(clippy::needless_range_loop, reason = "loops over indices unroll early enough for these to become constants")]

use super::Sweep;
use super::binding::{Binding, Size};
use super::columns::Addresses;
use super::forms::{self, COEFFICIENTS, Form, MOST_PRODUCTS, Reader, Search, VECTORS};
use super::lanes::{self, CACHE_LINE, Cache, Lanes};
use crate::scalar::{Scalar, ZERO};
use pulp::{Arch, Simd, WithSimd};
use std::marker::PhantomData;
use std::ops::Range;

/// How far ahead a sweep asks for its vectors, in bytes. From the slab's spacing on, the gain turns into a loss.
const LEAD: usize = 6 * CACHE_LINE;
/// Beyond this length a tail has a loop of its own, tile by tile. It overwrites the input of A, whose halo another rank of
/// the node has read in place. A loop that stores to one vector gets those lines back several times as fast.
const MOST_IN_ONE_LOOP: usize = (32 << 10) / size_of::<Scalar>();
/// Entries in such a tile: those of all vectors stay in the first cache.
const TILE: usize = 1024 / size_of::<Scalar>();

/// Carries out the sweep if it has one of the forms, and tells whether it has.
pub fn run(arch: Arch, sweep: &Sweep, addresses: &Addresses<'_>, products: &mut [Scalar]) -> bool {
    forms::find(&mut Attempt { arch, sweep, addresses, products })
}

struct Attempt<'a> {
    arch: Arch,
    sweep: &'a Sweep,
    addresses: &'a Addresses<'a>,
    products: &'a mut [Scalar],
}

impl Search for Attempt<'_> {
    #[inline(always)]
    fn accepts<F: Form, Tail: Form>(&mut self) -> bool {
        Size::of::<(F, Tail)>().is_that_of(self.sweep) && self.run_as::<F, Tail>()
    }
}

impl Attempt<'_> {
    #[inline(never)]
    fn run_as<F: Form, Tail: Form>(&mut self) -> bool {
        let Some(Binding { slots, coefficients }) = Binding::new::<(F, Tail)>(self.sweep) else { return false };
        let mut addresses = [std::ptr::null_mut(); VECTORS];
        for vector in 0..VECTORS {
            if let Some(slot) = slots[vector] {
                addresses[vector] = self.addresses.of(slot);
            }
        }
        let (length, products) = (self.addresses.length(), &mut *self.products);
        let coefficients = coefficients.map(Option::unwrap_or_default);
        self.arch.dispatch(Pass { form: PhantomData::<(F, Tail)>, addresses, length, coefficients, products });
        true
    }
}

/// One run of a sweep that has the form `F`. The address of each vector that it names holds `length` entries, and those
/// of the targets may be written.
struct Pass<'a, F> {
    form: PhantomData<F>,
    addresses: [*mut Scalar; VECTORS],
    length: usize,
    coefficients: [Scalar; COEFFICIENTS],
    products: &'a mut [Scalar],
}

impl<F: Form, Tail: Form> WithSimd for Pass<'_, (F, Tail)> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let whole = self.length - self.length % lanes::width::<S>();
        let mut totals = [ZERO; MOST_PRODUCTS];
        self.cover(simd, 0..whole, &mut totals);
        if whole < self.length {
            self.cover(pulp::Scalar, whole..self.length, &mut totals);
        }
        self.products.copy_from_slice(&totals[..Size::of::<(F, Tail)>().products]);
    }
}

impl<F: Form, Tail: Form> Pass<'_, (F, Tail)> {
    /// Carries out the sweep on `entries`, which are whole registers, and adds their share of the products to `totals`.
    #[inline(always)]
    fn cover<S: Simd>(&self, simd: S, entries: Range<usize>, totals: &mut [Scalar; MOST_PRODUCTS]) {
        let zero = lanes::splat(simd, ZERO);
        let (coefficients, accumulators) = ([zero; COEFFICIENTS], [zero; MOST_PRODUCTS]);
        let mut registers = Registers { simd, values: [zero; VECTORS], coefficients, accumulators, product: 0 };
        for k in 0..COEFFICIENTS {
            registers.coefficients[k] = lanes::splat(simd, self.coefficients[k]);
        }
        let (addresses, head, whole) = (self.addresses, Size::of::<F>(), Size::of::<(F, Tail)>());
        // SAFETY: these entries are within the `length`.
        unsafe {
            if head.operations == whole.operations || self.length <= MOST_IN_ONE_LOOP {
                registers.run::<(F, Tail)>(&addresses, entries, 0, whole.reads);
            } else {
                for start in entries.clone().step_by(TILE) {
                    let tile = start..entries.end.min(start + TILE);
                    registers.run::<F>(&addresses, tile.clone(), 0, whole.reads);
                    registers.run::<Tail>(&addresses, tile, head.products, [false; VECTORS]);
                }
            }
        }
        for product in 0..whole.products {
            totals[product] += lanes::total(simd, registers.accumulators[product]);
        }
    }
}

/// One register of every variable.
struct Registers<S: Simd> {
    simd: S,
    values: [Lanes<S>; VECTORS],
    coefficients: [Lanes<S>; COEFFICIENTS],
    accumulators: [Lanes<S>; MOST_PRODUCTS],
    /// The accumulator that comes next.
    product: usize,
}

impl<S: Simd> Registers<S> {
    /// Carries out `F` on `entries`, which are whole registers, and asks ahead for the vectors that are `prefetched`.
    ///
    /// # Safety
    /// The entries must be valid at the address of each vector that `F` names, and writable at those of its targets.
    #[inline(always)]
    unsafe fn run<F: Form>(
        &mut self,
        addresses: &[*mut Scalar; VECTORS],
        entries: Range<usize>,
        first_product: usize,
        prefetched: [bool; VECTORS],
    ) {
        let size = Size::of::<F>();
        let mut offset = entries.start;
        while offset < entries.end {
            let place = |vector: usize| addresses[vector].wrapping_add(offset).cast::<Lanes<S>>();
            for vector in 0..VECTORS {
                // With narrower registers it would be asked for several times, by a loop that is short of loads.
                if prefetched[vector] && size_of::<Lanes<S>>() == CACHE_LINE {
                    lanes::prefetch(place(vector).wrapping_byte_add(LEAD).cast(), Cache::First);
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
            offset += lanes::width::<S>();
        }
    }

    #[inline(always)]
    fn plus(&self, sum: Lanes<S>, (coefficient, vector): (usize, usize)) -> Lanes<S> {
        lanes::mul_add(self.simd, self.coefficients[coefficient], self.values[vector], sum)
    }
}

impl<S: Simd> Reader for Registers<S> {
    #[inline(always)]
    fn assign<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        let mut sum = lanes::mul(self.simd, self.coefficients[terms[0].0], self.values[terms[0].1]);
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
        self.values[target] = lanes::mul(self.simd, self.values[factors], self.values[source]);
    }

    #[inline(always)]
    fn products<const N: usize>(&mut self, left: usize, rights: [usize; N]) {
        for k in 0..N {
            let accumulator = &mut self.accumulators[self.product + k];
            *accumulator = lanes::conj_mul_add(self.simd, self.values[left], self.values[rights[k]], *accumulator);
        }
        self.product += N;
    }
}

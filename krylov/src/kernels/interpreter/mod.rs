//! Carries out any kernel tile by tile, so that each vector comes from memory once.

mod long_tiles;
mod plan;
mod short_tiles;

use super::Kernel;
use super::columns::Addresses;
use crate::scalar::Scalar;
use plan::Plan;
use pulp::{Arch, Simd, WithSimd};
use short_tiles::NOT_PREFETCHING;

/// A history is more streams than the hardware prefetches. These are two ways to keep the memory busy all the same.
#[derive(Clone, Copy, Debug)]
pub enum Tiles {
    /// The kernel asks for its vectors ahead. That is the quicker way where a prefetch can stop at the second cache.
    Short,
    /// The kernel stays with a few vectors for long enough that the hardware follows.
    Long,
}

impl Tiles {
    /// AMD's processors prefetch into the second cache since Zen 4, which also brought AVX-512.
    pub fn for_this_processor() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512f") {
            return Self::Short;
        }
        Self::Long
    }
}

/// Room for the widest register.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Register([u8; 64]);

pub struct Interpreter<T> {
    tiles: Tiles,
    plan: Plan<T>,
    accumulators: Vec<Register>,
}

impl<T: Scalar> Interpreter<T> {
    pub fn new(tiles: Tiles) -> Self {
        Self { tiles, plan: Plan::default(), accumulators: Vec::new() }
    }

    #[inline(never)]
    pub fn run(&mut self, arch: Arch, kernel: &Kernel<T>, addresses: &Addresses<'_, T>, products: &mut [T]) {
        self.plan.clear();
        match self.tiles {
            Tiles::Short => short_tiles::prepare(&mut self.plan, kernel, addresses),
            Tiles::Long => long_tiles::prepare(&mut self.plan, kernel, addresses),
        }
        self.accumulators.clear();
        self.accumulators.resize(products.len(), Register([0; 64]));
        arch.dispatch(Pass { interpreter: self, length: addresses.length(), products });
    }
}

/// One run of a plan whose addresses all hold `length` entries.
struct Pass<'a, T> {
    interpreter: &'a mut Interpreter<T>,
    length: usize,
    products: &'a mut [T],
}

impl<T: Scalar> WithSimd for Pass<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { interpreter: Interpreter { tiles, plan, accumulators }, length, products } = self;
        let accumulators: &mut [T::Lanes<S>] = bytemuck::cast_slice_mut(accumulators);
        let rest = &mut (0..length);
        // SAFETY: every address holds `length` entries.
        unsafe {
            match tiles {
                Tiles::Short => short_tiles::run(simd, plan, rest, accumulators),
                Tiles::Long => long_tiles::run(simd, plan, rest, accumulators),
            }
        }
        for (product, accumulator) in products.iter_mut().zip(accumulators) {
            *product = T::total(simd, *accumulator);
        }
        let products = bytemuck::cast_slice_mut(products);
        // SAFETY: as above.
        unsafe {
            match tiles {
                Tiles::Short => short_tiles::run_in::<T, _, 1, NOT_PREFETCHING>(pulp::Scalar, plan, rest, products),
                Tiles::Long => long_tiles::run(pulp::Scalar, plan, rest, products),
            }
        }
    }
}

//! SIMD registers of real or complex scalars, and prefetching.

use bytemuck::Pod;
use num_complex::Complex64;
use pulp::Simd;

/// The arithmetic of a register full of `Self`.
pub trait Vectorized: Sized {
    type Lanes<S: Simd>: Pod;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Lanes<S>;
    fn total<S: Simd>(simd: S, a: Self::Lanes<S>) -> Self;
    fn lanes_add<S: Simd>(simd: S, a: Self::Lanes<S>, b: Self::Lanes<S>) -> Self::Lanes<S>;
    fn lanes_mul<S: Simd>(simd: S, a: Self::Lanes<S>, b: Self::Lanes<S>) -> Self::Lanes<S>;
    /// a b + c
    fn lanes_mul_add<S: Simd>(simd: S, a: Self::Lanes<S>, b: Self::Lanes<S>, c: Self::Lanes<S>) -> Self::Lanes<S>;
    /// conj(a) b + c
    fn lanes_conj_mul_add<S: Simd>(simd: S, a: Self::Lanes<S>, b: Self::Lanes<S>, c: Self::Lanes<S>) -> Self::Lanes<S>;
}

macro_rules! vectorize {
    ($scalar:ty, $lanes:ident, $splat:ident, $total:ident, $($name:ident($($argument:ident),*) = $operation:ident),*) => {
        impl Vectorized for $scalar {
            type Lanes<S: Simd> = S::$lanes;

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$lanes {
                simd.$splat(value)
            }

            #[inline(always)]
            fn total<S: Simd>(simd: S, a: S::$lanes) -> Self {
                simd.$total(a)
            }

            $(#[inline(always)]
            fn $name<S: Simd>(simd: S, $($argument: S::$lanes),*) -> S::$lanes {
                simd.$operation($($argument),*)
            })*
        }
    };
}

vectorize! {
    f64, f64s, splat_f64s, reduce_sum_f64s,
    lanes_add(a, b) = add_f64s,
    lanes_mul(a, b) = mul_f64s,
    lanes_mul_add(a, b, c) = mul_add_e_f64s,
    lanes_conj_mul_add(a, b, c) = mul_add_e_f64s
}

vectorize! {
    Complex64, c64s, splat_c64s, reduce_sum_c64s,
    lanes_add(a, b) = add_c64s,
    lanes_mul(a, b) = mul_e_c64s,
    lanes_mul_add(a, b, c) = mul_add_e_c64s,
    lanes_conj_mul_add(a, b, c) = conj_mul_add_e_c64s
}

/// In bytes.
pub const CACHE_LINE: usize = 64;

pub const fn width<T: Vectorized, S: Simd>() -> usize {
    size_of::<T::Lanes<S>>() / size_of::<T>()
}

/// How near to the processor a prefetch brings its line.
#[derive(Clone, Copy)]
pub enum Cache {
    /// For a few lines ahead only: each ties up one of the few buffers that the loads themselves need.
    First,
    Second,
}

/// Asks for the cache line of `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T, cache: Cache) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        match cache {
            Cache::First => _mm_prefetch::<_MM_HINT_T0>(address.cast()),
            Cache::Second => _mm_prefetch::<_MM_HINT_T1>(address.cast()),
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (address, cache);
}

//! One SIMD register of scalars, real or complex.

use crate::scalar::Scalar;
use pulp::Simd;

#[cfg(not(petsc_complex))]
pub type Lanes<S> = <S as Simd>::f64s;
#[cfg(petsc_complex)]
pub type Lanes<S> = <S as Simd>::c64s;

macro_rules! operation {
    ($(#[$doc:meta])* $name:ident($($argument:ident: $type:ty),*) -> $output:ty = $real:ident | $complex:ident) => {
        $(#[$doc])*
        #[inline(always)]
        pub fn $name<S: Simd>(simd: S, $($argument: $type),*) -> $output {
            #[cfg(not(petsc_complex))]
            return simd.$real($($argument),*);
            #[cfg(petsc_complex)]
            return simd.$complex($($argument),*);
        }
    };
}

operation!(splat(value: Scalar) -> Lanes<S> = splat_f64s | splat_c64s);
operation!(add(a: Lanes<S>, b: Lanes<S>) -> Lanes<S> = add_f64s | add_c64s);
operation!(mul(a: Lanes<S>, b: Lanes<S>) -> Lanes<S> = mul_f64s | mul_e_c64s);
operation!(total(a: Lanes<S>) -> Scalar = reduce_sum_f64s | reduce_sum_c64s);
operation!(
    /// a b + c
    mul_add(a: Lanes<S>, b: Lanes<S>, c: Lanes<S>) -> Lanes<S> = mul_add_e_f64s | mul_add_e_c64s
);
operation!(
    /// conj(a) b + c
    conj_mul_add(a: Lanes<S>, b: Lanes<S>, c: Lanes<S>) -> Lanes<S> = mul_add_e_f64s | conj_mul_add_e_c64s
);

/// In bytes.
pub const CACHE_LINE: usize = 64;

pub const fn width<S: Simd>() -> usize {
    size_of::<Lanes<S>>() / size_of::<Scalar>()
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
pub fn prefetch(address: *const Scalar, cache: Cache) {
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

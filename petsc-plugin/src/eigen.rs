//! Small eigenproblems, by the LAPACK of PETSc.

use crate::bridge::{self, PfxComplex, PfxSymmetry};
use crate::errors::check;
use crate::scalar::Scalar;
use num_complex::Complex64;
use pipeflex_krylov::{Eigenpair, Result, Symmetry};

/// As [`Host::eigenpairs`](pipeflex_krylov::Host::eigenpairs).
pub fn eigenpairs(entries: &[Scalar], order: usize, symmetry: Symmetry) -> Result<Vec<Eigenpair>> {
    assert!(order > 0 && entries.len() == order * order);
    let symmetry = match symmetry {
        Symmetry::General => PfxSymmetry::PFX_GENERAL,
        Symmetry::Hermitian => PfxSymmetry::PFX_HERMITIAN,
    };
    let zero = PfxComplex { re: 0.0, im: 0.0 };
    let mut matrix = entries.to_vec();
    let mut values = vec![zero; order];
    let mut vectors = vec![zero; order * order];
    let mut are_found = false;
    // SAFETY: the arrays have the lengths that this order needs.
    check(unsafe {
        let values = values.as_mut_ptr();
        let vectors = vectors.as_mut_ptr();
        bridge::pfx_eigenpairs(order, matrix.as_mut_ptr(), symmetry, values, vectors, &mut are_found)
    })?;
    if !are_found {
        return Ok(Vec::new());
    }
    let complex = |number: &PfxComplex| Complex64::new(number.re, number.im);
    let pair =
        |(value, vector): (_, &[_])| Eigenpair { value: complex(value), vector: vector.iter().map(complex).collect() };
    Ok(values.iter().zip(vectors.chunks(order)).map(pair).collect())
}

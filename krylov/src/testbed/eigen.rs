//! The eigensolver of the serial host, which has no LAPACK.

use crate::{Eigenpair, Scalar, Symmetry};
use num_complex::Complex64;

pub fn eigenpairs<T: Scalar>(entries: &[T], order: usize, symmetry: Symmetry) -> Vec<Eigenpair> {
    let entry = |i: usize, j: usize| Complex64::new(entries[i + j * order].re(), entries[i + j * order].im());
    let matrix = faer::Mat::from_fn(order, order, entry);
    let pairs = |values: faer::diag::DiagRef<'_, Complex64>, vectors: faer::MatRef<'_, Complex64>| {
        let normalized = |k: usize| vectors.col(k).iter().map(|entry| entry / vectors.col(k).norm_l2()).collect();
        (0..order).map(|k| Eigenpair { value: values[k], vector: normalized(k) }).collect()
    };
    match symmetry {
        Symmetry::General => matrix.eigen().map_or_else(|_| Vec::new(), |eigen| pairs(eigen.S(), eigen.U())),
        Symmetry::Hermitian => matrix
            .self_adjoint_eigen(faer::Side::Lower)
            .map_or_else(|_| Vec::new(), |eigen| pairs(eigen.S(), eigen.U())),
    }
}

//! The eigensolver of the serial host, which has no LAPACK.

use crate::{Eigenpair, Scalar, Symmetry};
use faer::MatRef;
use faer::diag::DiagRef;
use num_complex::Complex64;

pub fn eigenpairs<T: Scalar>(entries: &[T], order: usize, symmetry: Symmetry) -> Vec<Eigenpair> {
    let entry = |i: usize, j: usize| Complex64::new(entries[i + j * order].re(), entries[i + j * order].im());
    let matrix = faer::Mat::from_fn(order, order, entry);
    let found = match symmetry {
        Symmetry::General => matrix.eigen().map(|eigen| pairs(eigen.S(), eigen.U())),
        Symmetry::Hermitian => matrix.self_adjoint_eigen(faer::Side::Lower).map(|eigen| pairs(eigen.S(), eigen.U())),
    };
    found.unwrap_or_default()
}

/// The last digits of faer depend on the processor, and a long solve magnifies them until its iterations differ. So the
/// vectors get a fixed phase, and are rounded to single precision.
fn pairs(values: DiagRef<'_, Complex64>, vectors: MatRef<'_, Complex64>) -> Vec<Eigenpair> {
    const GRID: f64 = (1 << 24) as f64;
    let round = |entry: Complex64| Complex64::new((GRID * entry.re).round(), (GRID * entry.im).round()) / GRID;
    let pair = |k: usize| {
        let vector = vectors.col(k);
        let largest = vector.iter().copied().max_by(|a, b| a.norm().total_cmp(&b.norm())).unwrap_or_default();
        let factor = largest.conj() / (largest.norm() * vector.norm_l2());
        Eigenpair { value: values[k], vector: vector.iter().map(|entry| round(entry * factor)).collect() }
    };
    (0..vectors.ncols()).map(pair).collect()
}

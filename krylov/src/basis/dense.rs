//! Small dense matrices, as lists of columns, and the invariant subspaces that recycling keeps.

use crate::host::{Host, Result};
use crate::policy::cancels;
use crate::scalar::{Scalar, axpy, dot, norm};
use num_complex::Complex64;

pub type Dense<T> = Vec<Vec<T>>;

/// Σ weightₖ columnₖ, with so many `rows`. A shorter column goes on with zeros.
pub fn times<T: Scalar>(columns: &[Vec<T>], weights: &[T], rows: usize) -> Vec<T> {
    let mut sum = vec![T::ZERO; rows];
    columns.iter().zip(weights).for_each(|(column, &weight)| axpy(&mut sum, weight, column));
    sum
}

/// The products of `columns` with `vector`.
pub fn adjoint_times<T: Scalar>(columns: &[Vec<T>], vector: &[T]) -> Vec<T> {
    columns.iter().map(|column| dot(column, vector)).collect()
}

/// Makes `vector` a unit vector orthogonal to `basis`, by two passes of Gram-Schmidt. Returns its coordinates in both.
pub fn orthonormalize<T: Scalar>(basis: &[Vec<T>], vector: &mut [T]) -> Vec<T> {
    let mut coordinates = vec![T::ZERO; basis.len()];
    for k in (0..basis.len()).chain(0..basis.len()) {
        let part = dot(&basis[k], vector);
        axpy(vector, -part, &basis[k]);
        coordinates[k] += part;
    }
    let length = norm(vector);
    vector.iter_mut().for_each(|entry| *entry = *entry / length);
    coordinates.push(T::real(length));
    coordinates
}

#[derive(Clone, Copy)]
pub enum Symmetry {
    General,
    Hermitian,
}

/// An orthonormal basis of up to `count` eigenvectors, those whose eigenvalues have the least `rank` by their modulus.
/// It is the same on all ranks, though their processors may round differently.
pub fn invariant_subspace<T: Scalar>(
    host: &mut dyn Host<T>,
    matrix: &[Vec<T>],
    symmetry: Symmetry,
    count: usize,
    rank: fn(f64) -> f64,
) -> Result<Dense<T>> {
    let order = matrix.len();
    if order == 0 {
        return Ok(Dense::new());
    }
    let mut entries = leading_eigenvectors(matrix, symmetry, count, rank).concat();
    entries.resize(order * count, T::ZERO);
    host.broadcast(&mut entries)?;
    Ok(entries.chunks(order).filter(|column| norm(column) > 0.0).map(<[T]>::to_vec).collect())
}

/// The moduli of the eigenvalues, and the eigenvectors.
fn eigenpairs<T: Scalar>(matrix: &[Vec<T>], symmetry: Symmetry) -> Option<(Vec<f64>, faer::Mat<Complex64>)> {
    let order = matrix.len();
    let largest = matrix.iter().flatten().map(|entry| entry.abs()).fold(0.0, f64::max);
    let entry = |i: usize, j: usize| Complex64::new(matrix[j][i].re(), matrix[j][i].im()) / largest;
    let scaled = Some(faer::Mat::from_fn(order, order, entry)).filter(|scaled| scaled.is_all_finite())?;
    let moduli = |values: faer::diag::DiagRef<'_, Complex64>| (0..order).map(|k| values[k].norm()).collect();
    match symmetry {
        Symmetry::General => scaled.eigen().ok().map(|eigen| (moduli(eigen.S()), eigen.U().to_owned())),
        Symmetry::Hermitian => {
            let eigen = scaled.self_adjoint_eigen(faer::Side::Lower).ok()?;
            Some((moduli(eigen.S()), eigen.U().to_owned()))
        }
    }
}

fn leading_eigenvectors<T: Scalar>(
    matrix: &[Vec<T>],
    symmetry: Symmetry,
    count: usize,
    rank: fn(f64) -> f64,
) -> Dense<T> {
    let mut basis = Dense::new();
    let Some((moduli, vectors)) = eigenpairs(matrix, symmetry) else { return basis };
    let mut by_rank: Vec<_> = moduli.into_iter().map(rank).zip(0..).collect();
    by_rank.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (_, k) in by_rank {
        let (earlier, vector) = (basis.len(), vectors.col(k));
        // A real type gets the real and the imaginary part. For a complex one, the second repeats the first.
        for phase in [Complex64::ONE, Complex64::I] {
            let turned = vector.iter().map(|entry| entry * phase / vector.norm_l2());
            let mut part: Vec<_> = turned.map(|entry| T::from_parts(entry.re, entry.im)).collect();
            if !cancels(orthonormalize(&basis, &mut part)[basis.len()].abs2().recip()) {
                basis.push(part);
            }
        }
        if basis.len() >= count {
            // A conjugate pair stays together.
            basis.truncate(if basis.len() > count { earlier } else { count });
            break;
        }
    }
    basis
}

#[cfg(test)]
mod tests {
    use super::Symmetry::General;
    use super::leading_eigenvectors;

    #[test]
    fn a_real_basis_has_all_of_a_conjugate_pair_or_none() {
        // The eigenvalues are 9, 1 ± 2i and 0.1.
        let columns = [[9.0, 0.0, 0.0, 0.0], [0.0, 1.0, 2.0, 0.0], [0.0, -2.0, 1.0, 0.0], [0.0, 0.0, 0.0, 0.1]];
        let basis = |count| leading_eigenvectors::<f64>(&columns.map(Vec::from), General, count, |modulus| modulus);
        assert_eq!([1, 2, 3, 4, 5].map(|count| basis(count).len()), [1, 1, 3, 4, 4]);
        assert!(basis(3).iter().all(|vector| vector[0].abs() < 1e-14) && basis(1)[0][3].abs() > 1.0 - 1e-14);
        assert!(leading_eigenvectors(&[vec![f64::NAN]], General, 1, |modulus| modulus).is_empty());
    }
}

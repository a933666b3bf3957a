//! The eigensolver of the serial host, which has no LAPACK.
//!
//! It is scalar code, which rounds alike on all processors. A long solve magnifies the last digits of an eigenvector until
//! its iterations differ, so with SIMD code chosen at run time the means of the survey would depend on the machine.

use crate::{Eigenpair, Scalar, Symmetry};
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use rand::prelude::*;

/// For each eigenvalue. The QR algorithm usually takes two or three.
const MOST_SWEEPS: usize = 100;

pub fn eigenpairs<T: Scalar>(entries: &[T], order: usize, symmetry: Symmetry) -> Vec<Eigenpair> {
    let complex = entries.iter().map(|entry| Complex64::new(entry.re(), entry.im()));
    let matrix = DMatrix::from_iterator(order, order, complex);
    let found = match symmetry {
        Symmetry::General => of_general(matrix),
        Symmetry::Hermitian => of_hermitian(matrix),
    };
    found.expect("the QR algorithm converges")
}

fn of_hermitian(matrix: DMatrix<Complex64>) -> Option<Vec<Eigenpair>> {
    let order = matrix.nrows();
    let found = matrix.try_symmetric_eigen(f64::EPSILON, MOST_SWEEPS * order)?;
    Some((0..order).map(|k| normalized(found.eigenvalues[k].into(), found.eigenvectors.column(k).into())).collect())
}

fn of_general(matrix: DMatrix<Complex64>) -> Option<Vec<Eigenpair>> {
    let order = matrix.nrows();
    let (unitary, triangle) = matrix.try_schur(f64::EPSILON, MOST_SWEEPS * order)?.unpack();
    Some((0..order).map(|k| normalized(triangle[(k, k)], &unitary * back_substitute(&triangle, k))).collect())
}

/// The eigenvector of an upper triangle for its k-th diagonal entry.
fn back_substitute(triangle: &DMatrix<Complex64>, k: usize) -> DVector<Complex64> {
    let least_gap = f64::EPSILON * triangle.norm();
    let mut vector = DVector::zeros(triangle.nrows());
    vector[k] = Complex64::ONE;
    for row in (0..k).rev() {
        let known: Complex64 = (row + 1..=k).map(|column| triangle[(row, column)] * vector[column]).sum();
        let gap = triangle[(k, k)] - triangle[(row, row)];
        vector[row] = if gap.norm() < least_gap { known / least_gap } else { known / gap };
    }
    vector
}

/// As in LAPACK, the vector gets a length of one, and its largest entry is real.
fn normalized(value: Complex64, vector: DVector<Complex64>) -> Eigenpair {
    let largest = vector.iter().copied().max_by(|a, b| a.norm().total_cmp(&b.norm())).unwrap_or_default();
    let factor = largest.conj() / (largest.norm() * vector.norm());
    Eigenpair { value, vector: vector.iter().map(|entry| entry * factor).collect() }
}

#[test]
fn each_pair_is_an_eigenpair() {
    let mut random = StdRng::seed_from_u64(0);
    for order in 1..=30 {
        let general = DMatrix::from_fn(order, order, |_, _| Complex64::from(random.random_range(-1.0..1.0)));
        let hermitian = &general + general.adjoint();
        let repeated = DMatrix::identity(order, order);
        let cases = [(general, Symmetry::General), (hermitian, Symmetry::Hermitian), (repeated, Symmetry::General)];
        for (matrix, symmetry) in cases {
            let pairs = eigenpairs(matrix.as_slice(), order, symmetry);
            let trace: Complex64 = pairs.iter().map(|pair| pair.value).sum();
            assert!((trace - matrix.trace()).norm() < 1e-12);
            for Eigenpair { value, vector } in pairs {
                let vector = DVector::from(vector);
                assert!((&matrix * &vector - &vector * value).norm() < 1e-12);
            }
        }
    }
}

//! The invariant subspace of a small matrix that stands for the slowest modes.

use crate::basis::dense::{Dense, orthonormalize};
use crate::host::{Eigenpair, Host, Result, Symmetry};
use crate::policy::cancels;
use crate::scalar::{Scalar, norm};
use num_complex::Complex64;

/// Which eigenvalues belong to the slowest modes, by their modulus.
#[derive(Clone, Copy, PartialEq)]
pub enum Slowest {
    Smallest,
    Largest,
}

/// An orthonormal basis of up to `count` eigenvectors. It is the same on all ranks, though their processors may round
/// differently.
pub fn invariant_subspace<T: Scalar>(
    host: &mut dyn Host<T>,
    matrix: &[Vec<T>],
    symmetry: Symmetry,
    count: usize,
    slowest: Slowest,
) -> Result<Dense<T>> {
    let order = matrix.len();
    if order == 0 {
        return Ok(Dense::new());
    }
    let largest = matrix.iter().flatten().map(|entry| entry.abs()).fold(0.0, f64::max);
    let scaled: Vec<T> = matrix.iter().flat_map(|column| &column[..order]).map(|&entry| entry / largest).collect();
    let is_finite = scaled.iter().all(|entry| entry.is_finite());
    let eigenpairs = if is_finite { host.eigenpairs(&scaled, order, symmetry)? } else { Vec::new() };

    let mut entries = basis_of_slowest(eigenpairs, count, slowest).concat();
    entries.resize(order * count, T::ZERO);
    host.broadcast(&mut entries)?;
    Ok(entries.chunks(order).filter(|column| norm(column) > 0.0).map(<[T]>::to_vec).collect())
}

fn basis_of_slowest<T: Scalar>(mut eigenpairs: Vec<Eigenpair>, count: usize, slowest: Slowest) -> Dense<T> {
    let rank =
        |pair: &Eigenpair| if slowest == Slowest::Smallest { pair.value.norm() } else { pair.value.norm().recip() };
    eigenpairs.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
    let mut basis = Dense::new();
    for Eigenpair { vector, .. } in eigenpairs {
        let earlier = basis.len();
        // A real type gets the real and the imaginary part. For a complex one, the second repeats the first.
        for phase in [Complex64::ONE, Complex64::I] {
            let turned = vector.iter().map(|entry| entry * phase);
            let mut part: Vec<_> = turned.map(|entry| T::from_parts(entry.re, entry.im)).collect();
            let new_length = orthonormalize(&basis, &mut part)[basis.len()];
            if !cancels(new_length.abs2().recip()) {
                basis.push(part);
            }
        }
        if basis.len() > count {
            // A conjugate pair stays together.
            basis.truncate(earlier);
            break;
        }
        if basis.len() == count {
            break;
        }
    }
    basis
}

#[cfg(test)]
mod tests {
    use super::{Slowest, Symmetry, basis_of_slowest};
    use crate::testbed::eigenpairs;

    #[test]
    fn a_real_basis_has_all_of_a_conjugate_pair_or_none() {
        // The eigenvalues are 9, 1 ± 2i and 0.1.
        let columns = [[9.0, 0.0, 0.0, 0.0], [0.0, 1.0, 2.0, 0.0], [0.0, -2.0, 1.0, 0.0], [0.0, 0.0, 0.0, 0.1]];
        let pairs = eigenpairs(columns.as_flattened(), 4, Symmetry::General);
        let basis = |count| basis_of_slowest::<f64>(pairs.clone(), count, Slowest::Smallest);
        assert_eq!([1, 2, 3, 4, 5].map(|count| basis(count).len()), [1, 1, 3, 4, 4]);
        assert!(basis(3).iter().all(|vector| vector[0].abs() < 1e-14) && basis(1)[0][3].abs() > 1.0 - 1e-14);
    }
}

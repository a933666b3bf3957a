//! How FGMRES improves the recycled space: the deflated restart of Morgan (2002), in the flexible form of Giraud, Gratton,
//! Pinel and Vasseur (2010).
//!
//! B has made the cycle's U of inputs T, and A U = V G, where G is H after the columns of the recycled images. The
//! harmonic Ritz vectors of the map from T to V G solve Gᴴ G y = θ Gᴴ Vᴴ T y. With G = Q R and z = R y, that is
//!
//! ```text
//! Qᴴ Vᴴ T R⁻¹ z = z/θ        U ← U y        S ← V Q z        W ← T y
//! ```

use super::recycled::{Recycled, combine};
use super::subspace::{Slowest, invariant_subspace};
use crate::basis::dense::{Dense, adjoint_times, orthonormalize, times, unit_vector};
use crate::basis::{Arnoldi, Triangle};
use crate::host::{Result, Symmetry};
use crate::pool::{pair_up, slots};
use crate::scalar::{Scalar, axpy, conjugated};
use crate::space::Space;

/// Ends a cycle of so many `columns`, and leaves its `count` slowest harmonic Ritz vectors in `recycled`.
pub fn deflate<T: Scalar>(
    space: &mut Space<'_, T>,
    arnoldi: &mut Arnoldi<T>,
    columns: usize,
    recycled: &mut Recycled<T>,
    count: usize,
) -> Result<()> {
    let leading = arnoldi.recycled();
    let order = leading + columns;
    arnoldi.keep(order + 1);
    arnoldi.orthonormalize(space, order + 1);

    let (q, r) = factor_g(arnoldi, order);
    let mut matrix = Dense::<T>::new();
    for (k, input) in coordinates_of_inputs(space, arnoldi, recycled, order)?.iter().enumerate() {
        let mut column = adjoint_times(&q, input);
        axpy(&mut column, -T::ONE, &times(&matrix, &r[k], order));
        matrix.push(column.iter().map(|&entry| entry / r[k][k]).collect());
    }

    let mut weights_of_images = Dense::new();
    let mut weights_of_inputs = Dense::new();
    let mut weights_of_vectors = Dense::new();
    for z in invariant_subspace(space.host, &matrix, Symmetry::General, count, Slowest::Largest)? {
        weights_of_images.push(times(&q, &z, order + 1));
        let mut y = z;
        r.all().solve(&mut y);
        let output = Output::of(arnoldi, &y);
        weights_of_inputs.push([&y[..leading], &output.input_in_v].concat());
        weights_of_vectors.push(output.in_z);
    }

    // One after the other, so that each takes the places that the one before has left.
    let w_and_v: Vec<_> = slots(&recycled.inputs).chain(arnoldi.basis().iter().copied()).collect();
    recycled.inputs = combine(space, &w_and_v, &weights_of_inputs);
    let images = combine(space, arnoldi.basis(), &weights_of_images);
    arnoldi.release_basis();
    let vectors = combine(space, &arnoldi.outputs().collect::<Vec<_>>(), &weights_of_vectors);
    arnoldi.release_outputs();
    recycled.take_back_combined(pair_up(vectors, images));
    Ok(())
}

/// G = Q R
fn factor_g<T: Scalar>(arnoldi: &Arnoldi<T>, order: usize) -> (Dense<T>, Triangle<T>) {
    let mut q = Dense::new();
    let mut r = Triangle::default();
    for k in 0..order {
        let mut column = if k < arnoldi.recycled() { unit_vector(k, order) } else { arnoldi.hessenberg()[k].to_vec() };
        column.resize(order + 1, T::ZERO);
        r.push().copy_from_slice(&orthonormalize(&q, &mut column));
        q.push(column);
    }
    (q, r)
}

/// Vᴴ T. The columns of the recycled inputs W take a reduction.
fn coordinates_of_inputs<T: Scalar>(
    space: &mut Space<'_, T>,
    arnoldi: &Arnoldi<T>,
    recycled: &Recycled<T>,
    order: usize,
) -> Result<Dense<T>> {
    let mut of_recycled = Vec::new();
    for input in slots(&recycled.inputs) {
        of_recycled.push(space.dots(input, arnoldi.basis().iter().copied()));
    }
    if arnoldi.recycled() > 0 {
        space.reduce()?;
    }
    let column = |k: usize| match of_recycled.get(k) {
        Some(&products) => conjugated(&space[products]),
        None => Output::of(arnoldi, &unit_vector(k, order)).input_in_v,
    };
    Ok((0..order).map(column).collect())
}

/// A combination U y of the cycle's outputs.
struct Output<T> {
    /// Its weights in Z.
    in_z: Vec<T>,
    /// The coordinates in V of the part of its input that is not in W.
    input_in_v: Vec<T>,
}

impl<T: Scalar> Output<T> {
    fn of(arnoldi: &Arnoldi<T>, y: &[T]) -> Self {
        let leading = arnoldi.recycled();
        let mut in_z = [&vec![T::ZERO; leading], &y[leading..]].concat();
        arnoldi.inputs().all().solve(&mut in_z);
        let input_in_v = in_z[..leading].iter().map(|&part| -part).chain(y[leading..].iter().copied()).collect();
        in_z[..leading].copy_from_slice(&y[..leading]);
        Self { in_z, input_in_v }
    }
}

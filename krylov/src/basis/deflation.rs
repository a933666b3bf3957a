//! How FGMRES improves the recycled space: the deflated restart of Morgan (2002), in the flexible form of Giraud, Gratton,
//! Pinel and Vasseur (2010).
//!
//! B has made the cycle's U of inputs T, and A U = V G, where G is H after the columns of the recycled images. The
//! harmonic Ritz vectors of the map from T to V G solve Gᴴ G y = θ Gᴴ Vᴴ T y. With G = Q R and z = R y, that is
//!
//! ```text
//! Qᴴ Vᴴ T R⁻¹ z = z/θ        U ← U y        S ← V Q z        W ← T y
//! ```

use super::arnoldi::Arnoldi;
use super::dense::{Dense, Symmetry, adjoint_times, invariant_subspace, orthonormalize, times};
use super::packed::Triangle;
use super::recycled::{Recycled, combine, pair_up};
use crate::host::Result;
use crate::scalar::{Scalar, axpy};
use crate::space::Space;

impl<T: Scalar> Arnoldi<T> {
    /// Ends the cycle, and leaves its `count` slowest harmonic Ritz vectors in `recycled`.
    pub fn deflate(&mut self, space: &mut Space<'_, T>, recycled: &mut Recycled<T>, count: usize) -> Result<()> {
        let (held, order) = (self.held, self.held + self.columns());
        self.keep(order + 1);
        self.finish_raw_vectors(space, order + 1);
        let asked: Vec<_> =
            recycled.inputs.iter().map(|input| space.dots(**input, self.basis.iter().copied())).collect();
        if held > 0 {
            space.reduce()?;
        }

        // Of an output U y: its weights in Z, and the coordinates in V of the part of its input that is not in W.
        let split = |y: &[T]| {
            let mut weights = [&vec![T::ZERO; held], &y[held..]].concat();
            self.inputs.all().solve(&mut weights);
            let of_v: Vec<_> = weights[..held].iter().map(|&part| -part).chain(y[held..].iter().copied()).collect();
            weights[..held].copy_from_slice(&y[..held]);
            (weights, of_v)
        };
        let unit = |k: usize| (0..order).map(|i| T::real(f64::from(i == k))).collect::<Vec<_>>();
        let (mut q, mut r, mut inputs) = (Dense::new(), Triangle::default(), Dense::new());
        for k in 0..order {
            let (mut image, input) = match asked.get(k) {
                Some(&products) => (unit(k), space[products].iter().map(|product| product.conj()).collect()),
                None => (self.hessenberg[k].to_vec(), split(&unit(k)).1),
            };
            image.resize(order + 1, T::ZERO);
            r.push().copy_from_slice(&orthonormalize(&q, &mut image));
            q.push(image);
            inputs.push(input);
        }
        let mut matrix = Dense::<T>::new();
        for (k, input) in inputs.iter().enumerate() {
            let mut column = adjoint_times(&q, input);
            axpy(&mut column, -T::ONE, &times(&matrix, &r[k], order));
            matrix.push(column.iter().map(|&entry| entry / r[k][k]).collect());
        }

        let [mut of_z, mut of_t, mut of_v]: [Dense<T>; 3] = Default::default();
        for mut z in invariant_subspace(space.host, &matrix, Symmetry::General, count, f64::recip)? {
            of_v.push(times(&q, &z, order + 1));
            r.all().solve(&mut z);
            let (weights, rest) = split(&z);
            of_t.push([&z[..held], &rest].concat());
            of_z.push(weights);
        }
        // One after the other, so that each takes the places that the one before has left.
        let sources: Vec<_> = recycled.inputs.iter().map(|input| **input).chain(self.basis.iter().copied()).collect();
        recycled.inputs = combine(space, &sources, &of_t);
        let images = combine(space, &self.basis, &of_v);
        self.owned.clear();
        let vectors = combine(space, &self.outputs.iter().map(|z| **z).collect::<Vec<_>>(), &of_z);
        self.outputs.clear();
        (recycled.pairs, recycled.is_stale) = (pair_up(vectors, images), true);
        Ok(())
    }
}

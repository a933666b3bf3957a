//! The flexible Arnoldi relation of a GMRES cycle.
//!
//! B may be applied to any vector tₖ, such as a guess at the basis vector vₖ. With its outputs zₖ = B(tₖ),
//!
//! ```text
//! [t₀ t₁ …] = V M        U = Z M⁻¹        A U = V H
//! ```
//!
//! where M is upper triangular, and uₖ = B(vₖ) if B is linear. Neither U nor A U is stored.
//!
//! A vector joins V *raw*, as A z. It is orthonormalized by Gram-Schmidt once a reduction has measured it, with its
//! length by Pythagoras. The next reduction measures it again, for the Gram matrix VᴴV = RᴴR, and later vectors are
//! projected with R. So the loss of orthogonality does not compound, at any restart length. This is a delayed second
//! pass (Świrydowicz, Langou, Ananthan, Yang and Thomas 2020), carried out on the small matrices alone.
//!
//! The images S of a recycled space lead V, and its vectors lead Z. Their columns of M are those of the identity, and their
//! columns of H are zero, since A B nearly annihilates S. A step along them cancels the leading rows of H.

use super::least_squares::LeastSquares;
use super::packed::{Hessenberg, Triangle};
use super::recycled::{Recycled, pair_up};
use crate::kernels::{Slot, Term};
use crate::policy::{NEGLIGIBLE, Safeguard, cancels};
use crate::pool::{Pair, Vector};
use crate::scalar::{Scalar, axpy, dot, norm};
use crate::settings::Settings;
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::{Dot, Dots, Space, X};
use std::iter::once;

#[derive(Default)]
pub struct Arnoldi<T> {
    /// V, and then the raw vectors. That of the residual is its own place, and the others are among the `owned`.
    pub(super) basis: Vec<Slot>,
    pub(super) owned: Vec<Vector>,
    /// Z
    pub(super) outputs: Vec<Vector>,
    /// How many are recycled, and the coordinates of the first residual along those.
    pub(super) held: usize,
    along_held: Vec<T>,
    /// How many of `basis` are not raw.
    orthonormal: usize,
    /// R. Between `factor` and `orthonormalize` it goes on with the coordinates of the raw vectors.
    gram: Triangle<T>,
    /// M and H. A column that is not yet in the least-squares problem has the coordinates of tₖ or A zₖ in `basis`.
    pub(super) inputs: Triangle<T>,
    pub(super) hessenberg: Hessenberg<T>,
    /// The ‖tₖ‖ of raw inputs; 1 for others.
    lengths: Vec<f64>,
    least_squares: LeastSquares<T>,
    asked: Vec<Dots>,
    coordinates: Vec<T>,
    scratch: Vec<T>,
    restart: usize,
    happy_tolerance: f64,
    side: Side,
}

/// Where B stands.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Side {
    /// The cycle minimizes ‖r‖, and B may be nonlinear.
    #[default]
    Right,
    /// The cycle is one of plain GMRES for B A, and minimizes ‖B r‖.
    Left,
}

/// What a new column has shown.
pub struct Column<'a, T> {
    /// Of H.
    pub entries: &'a [T],
    /// The share of ‖r‖² that it removed.
    pub gain: f64,
    /// The tangent of the angle between the raw vector and its basis vector.
    pub miss: f64,
    /// By how much the error of B would be amplified in u, if B were applied to that raw vector.
    pub amplification: f64,
}

impl<T: Scalar> Arnoldi<T> {
    /// Lets the recycled space lead the next cycle.
    pub fn borrow(&mut self, recycled: &mut Recycled<T>) {
        for (k, pair) in recycled.pairs.drain(..).enumerate() {
            self.push(pair);
            self.hessenberg[k][k + 1] = T::ZERO;
        }
    }

    pub fn has_borrowed(&self) -> bool {
        self.held > 0
    }

    pub fn give_back(&mut self, recycled: &mut Recycled<T>) {
        self.keep(self.held + 1);
        recycled.pairs = pair_up(self.outputs.drain(..).collect(), self.owned.drain(..).collect());
    }

    pub fn can_deflate(&self) -> bool {
        self.columns() > 0 && !self.least_squares.is_nearly_singular()
    }

    /// Begins a cycle, with the residual as a raw vector.
    pub fn open(&mut self, solve: &mut Solve<'_, T>, settings: &Settings<T>, side: Side) -> Flow<()> {
        self.restart = settings.history;
        self.happy_tolerance = settings.happy_tolerance;
        self.side = side;
        (self.held, self.orthonormal) = (self.last(), self.last());
        self.along_held.clear();
        self.along_held.resize(self.held, T::ZERO);
        self.basis.push(solve.r());
        self.least_squares.begin(0.0);
        if side == Side::Left {
            if !solve.is_tested() {
                let norms = solve.measure_norms()?;
                solve.test(norms)?;
            }
            let u = solve.space.vector();
            solve.precondition_residual(*u)?;
            solve.space.assign(solve.r(), [(T::ONE, *u)]);
        }
        // The application is told the norm when it changes B, and the second test needs a reference.
        if solve.iteration() == 0 && (solve.task.adapts_preconditioner || solve.task.tests_both_norms) {
            solve.test_before_method()?;
        }
        Ok(())
    }

    /// x ← x + Z M⁻¹ y
    pub fn correct_solution(&mut self, solve: &mut Solve<'_, T>) {
        solve.is_in_doubt |= self.columns() > 0 && self.least_squares.is_nearly_singular();
        solve.space.add(X, self.correction());
    }

    /// Gives the vectors back.
    pub fn close(&mut self) {
        self.keep(0);
        self.gram.truncate(0);
    }

    fn correction(&mut self) -> impl Iterator<Item = Term<T>> {
        self.least_squares.solve(&mut self.scratch);
        self.scratch.splice(..0, std::iter::repeat_n(T::ZERO, self.held));
        let mut of_held = self.along_held.clone();
        self.hessenberg.all().add_product(&mut of_held, -T::ONE, &self.scratch);
        self.inputs.all().solve(&mut self.scratch);
        self.scratch[..self.held].copy_from_slice(&of_held);
        self.scratch.iter().zip(&self.outputs).map(|(&weight, z)| (weight, **z))
    }

    /// Keeps the first `count` of `basis`, and the outputs of B that led to them.
    pub fn keep(&mut self, count: usize) {
        let columns = count.saturating_sub(1);
        while self.outputs.len() > columns {
            self.owned.pop();
            self.outputs.pop();
        }
        self.basis.truncate(count);
        self.lengths.truncate(columns);
        self.inputs.truncate(columns);
        self.hessenberg.truncate(columns);
    }

    /// The iterations of this cycle that have been tested.
    pub fn columns(&self) -> usize {
        self.least_squares.columns()
    }

    /// The index of the last vector.
    pub fn last(&self) -> usize {
        self.outputs.len()
    }

    /// How many more vectors the cycle has room for.
    pub fn room(&self) -> usize {
        self.restart - self.last()
    }

    /// z = B(t) for the last vector t, and A z as a new one.
    pub fn extend(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        let (k, pair) = (self.last(), solve.space.pair());
        solve.adapt_preconditioner(k - self.held - self.columns(), k - self.held)?;
        let (t, [z, image]) = (self.basis[k], pair.slots());
        match self.side {
            Side::Right if k == self.held => {
                solve.precondition_residual(z)?;
                solve.space.multiply(z, image)?;
            }
            Side::Right => solve.space.precondition_and_multiply(t, [z, image])?,
            Side::Left => {
                solve.space.multiply(t, z)?;
                solve.space.precondition(z, image)?;
                solve.space.assign(z, [(T::ONE, t)]);
            }
        }
        self.push(pair);
        Ok(())
    }

    fn push(&mut self, pair: Pair) {
        let k = self.last();
        self.inputs.push()[k] = T::ONE;
        self.hessenberg.push()[k + 1] = T::ONE;
        self.lengths.push(1.0);
        self.basis.push(*pair.image);
        self.owned.push(pair.image);
        self.outputs.push(pair.vector);
    }

    /// Turns the last vector, A zₖ, into (A uₖ − `above` vₖ₋₁ − `diagonal` vₖ)/`below`. Raw vectors stand in for their v.
    pub fn shift(&mut self, solve: &mut Solve<'_, T>, [above, diagonal, below]: [T; 3]) {
        let k = self.last() - 1;
        // A zₖ = Σ Mⱼₖ A uⱼ
        let (earlier, own) = (&self.inputs[k][..k], self.inputs[k][k]);
        let mut known = std::mem::take(&mut self.scratch);
        known.clear();
        known.resize(k + 2, T::ZERO);
        self.hessenberg.all().add_product(&mut known, T::ONE, earlier);
        known[self.held..]
            .iter_mut()
            .rev()
            .zip([below, diagonal, above])
            .for_each(|(entry, guess)| *entry += own * guess);
        prune(&mut known);
        self.substitute(&known);
        solve_for_last(&mut solve.space, &self.basis, &known);
        (self.scratch, solve.statistics.shift) = (known, diagonal);
    }

    /// Takes note that the vector at the last of these coordinates is about to be replaced by one that it has them in.
    fn substitute(&mut self, coordinates: &[T]) {
        let k = coordinates.len() - 1;
        let change = |column: &mut [T]| {
            let weight = std::mem::take(&mut column[k]);
            axpy(column, weight, coordinates);
        };
        (k..self.last()).for_each(|j| change(&mut self.inputs[j]));
        (k.saturating_sub(1)..self.last()).for_each(|j| change(&mut self.hessenberg[j]));
    }

    /// Asks for the products of each vector with all up to itself, unless R has them.
    pub fn ask(&mut self, space: &mut Space<'_, T>) {
        self.asked.clear();
        for k in self.gram.columns()..self.basis.len() {
            self.asked.push(space.dots(self.basis[k], self.basis[..=k].iter().copied()));
        }
    }

    /// Extends the Cholesky factor by the next vector that was asked about. Returns its length.
    fn factor(&mut self, space: &Space<'_, T>, products: Dots) -> f64 {
        let k = self.gram.columns();
        self.gram.push().iter_mut().zip(&space[products]).for_each(|(entry, product)| *entry = product.conj());
        let (earlier, column) = self.gram.split(k);
        earlier.solve_adjoint(&mut column[..k]);
        let squared = column[k].re();
        column[k] = T::real((squared - dot(&column[..k], &column[..k]).re()).max(0.0).sqrt());
        squared.sqrt()
    }

    /// For each raw vector that the reduction has measured, this adds a column to H, shows it to `observe`,
    /// and has the iterate tested. At last it orthonormalizes them. It drops those from the first that cancels on.
    pub fn orthonormalize(&mut self, solve: &mut Solve<'_, T>, mut observe: impl FnMut(Column<'_, T>)) -> Flow<()> {
        let (held, first, measured) = (self.held, self.orthonormal, self.gram.columns());
        let (mut end, mut coordinates) = (first, std::mem::take(&mut self.coordinates));
        for index in 0..self.asked.len() {
            let (k, mut length) = (measured + index, self.factor(&solve.space, self.asked[index]));
            if k < first {
                if !Safeguard::SecondPass.is_on() {
                    self.gram.truncate(k);
                    self.gram.push()[k] = T::ONE;
                }
                continue;
            }
            self.coordinates(k, first, &mut coordinates);
            if k == held {
                solve.test(solve.norms.scaled_to(length))?;
                if held > 0 && cancels((length / coordinates[k].re()).powi(2)) {
                    return Err(Halt::Restart(Cause::Breakdown));
                }
                self.along_held.copy_from_slice(&coordinates[..k]);
                self.least_squares.begin(coordinates[k].re());
            }
            let (mut amplification, miss) =
                (self.amplification(&coordinates), norm(&coordinates[..k]) / coordinates[k].re());
            if k > first.max(held + 1) && cancels(amplification.max(miss).powi(2)) {
                self.keep(k);
                break;
            }
            let has_cancelled = k > held && cancels(miss * miss);
            if has_cancelled {
                (length, amplification) = (self.project_again(solve, first, &mut coordinates)?, f64::INFINITY);
            }
            if let Some(own) = self.lengths.get_mut(k) {
                *own = length;
            }
            self.substitute(&coordinates);
            if k > held
                && let Err(halt) = self.append_column(solve, miss, amplification, &mut observe)
            {
                self.coordinates = coordinates;
                return Err(halt);
            }
            end += 1;
            if has_cancelled {
                break;
            }
        }
        self.coordinates = coordinates;
        self.finish_raw_vectors(&mut solve.space, end);
        Ok(())
    }

    /// Orthonormalizes the raw vectors before `end`, which have been measured.
    pub(super) fn finish_raw_vectors(&mut self, space: &mut Space<'_, T>, end: usize) {
        let (first, mut coordinates) = (self.orthonormal, std::mem::take(&mut self.coordinates));
        for k in first..end {
            self.coordinates(k, first, &mut coordinates);
            match coordinates[k] == T::ZERO {
                true => space.assign(self.basis[k], []),
                false => solve_for_last(space, &self.basis, &coordinates),
            }
        }
        self.gram.truncate(first);
        (self.coordinates, self.orthonormal) = (coordinates, end);
    }

    /// Those of raw vector `k` in the basis, which has `first` vectors that the reduction measured.
    fn coordinates(&self, k: usize, first: usize, coordinates: &mut Vec<T>) {
        self.gram[k].clone_into(coordinates);
        self.gram.all().solve(&mut coordinates[..first]);
        prune(coordinates);
    }

    /// Takes the known part out of a raw vector that has cancelled, and measures the rest with a reduction of its own.
    fn project_again(&mut self, solve: &mut Solve<'_, T>, first: usize, coordinates: &mut Vec<T>) -> Flow<f64> {
        let k = coordinates.len() - 1;
        self.keep(k + 1);
        coordinates[k] = T::ONE;
        self.substitute(coordinates);
        if first == self.held {
            // The residual is still raw.
            coordinates[first] /= self.gram[first][first];
            let of_residual = coordinates[first];
            axpy(coordinates, -of_residual, &self.along_held);
        }
        solve_for_last(&mut solve.space, &self.basis, coordinates);
        self.gram.truncate(k);
        let products = solve.space.dots(self.basis[k], self.basis[..=k].iter().copied());
        solve.reduce()?;
        let length = self.factor(&solve.space, products);
        self.coordinates(k, first, coordinates);
        Ok(length)
    }

    /// The u of an input with these coordinates is (z − Σ gⱼ zⱼ)/h, with M g = the others, and each zⱼ errs by its ‖tⱼ‖.
    fn amplification(&mut self, coordinates: &[T]) -> f64 {
        let (own, others) = coordinates.split_last().expect("a vector has a coordinate of its own");
        others.clone_into(&mut self.scratch);
        self.inputs.all().solve(&mut self.scratch);
        self.scratch.iter_mut().zip(&self.lengths).for_each(|(weight, &length)| *weight = *weight * length);
        norm(&self.scratch) / own.re()
    }

    fn append_column(
        &mut self,
        solve: &mut Solve<'_, T>,
        miss: f64,
        amplification: f64,
        observe: &mut impl FnMut(Column<'_, T>),
    ) -> Flow<()> {
        // A uₖ = (A zₖ − Σ Mⱼₖ A uⱼ)/Mₖₖ
        let (k, before) = (self.held + self.columns(), self.least_squares.residual_norm());
        let (earlier, column) = self.hessenberg.split(k);
        earlier.add_product(column, -T::ONE, &self.inputs[k][..k]);
        column.iter_mut().for_each(|entry| *entry /= self.inputs[k][k]);
        if !self.least_squares.append(&column[self.held..]) {
            return Err(solve.breakdown());
        }
        let after = self.least_squares.residual_norm();
        let is_invariant = column[k + 1].re() <= self.happy_tolerance.max(f64::EPSILON) * norm(column);
        observe(Column { entries: &column[self.held..], gain: 1.0 - (after / before).powi(2), miss, amplification });

        solve.count_iteration();
        if solve.task.is_observed {
            solve.space.host.publish_hessenberg(k + 1, self.hessenberg.leading(k + 1));
            solve.publish_iterate(self.correction());
        }
        // On the left, ‖r‖ is taken to fall as ‖B r‖ does.
        let residual = if self.side == Side::Right { after } else { solve.norms.residual * after / before };
        solve.test(solve.norms.scaled_to(residual))?;
        match k + 1 {
            _ if is_invariant => Err(solve.breakdown()),
            columns if columns == self.restart => Err(Halt::Restart(Cause::FullCycle)),
            _ => Ok(()),
        }
    }

    /// Applies B and A to the sum of the two latest basis vectors whose images are known. Returns the square of how far
    /// the result is from the sum of those, and the length to hold that against.
    pub fn probe(&mut self, space: &mut Space<'_, T>) -> Flow<Option<(Dot, f64)>> {
        let Some(k) = self.columns().checked_sub(2).map(|k| self.held + k) else { return Ok(None) };
        let pair = space.pair();
        let [output, sum] = pair.slots();
        space.assign(sum, [(T::ONE, self.basis[k]), (T::ONE, self.basis[k + 1])]);
        space.precondition_and_multiply(sum, [output, sum])?;
        self.hessenberg[k + 1].clone_into(&mut self.scratch);
        axpy(&mut self.scratch, T::ONE, &self.hessenberg[k]);
        space.add(sum, self.scratch.iter().zip(&self.basis).map(|(&entry, &v)| (-entry, v)));
        Ok(Some((space.square(sum), norm(&self.scratch))))
    }
}

/// Zeroes the coordinates that need not be subtracted, so that their vectors are not read.
fn prune<T: Scalar>(coordinates: &mut [T]) {
    let Some((last, others)) = coordinates.split_last_mut() else { return };
    let least = NEGLIGIBLE * NEGLIGIBLE * last.abs2();
    others.iter_mut().filter(|entry| entry.abs2() < least).for_each(|entry| *entry = T::ZERO);
}

/// Replaces the vector at the last of the coordinates by the one that it has them in: v ← (v − Σ cₖ vₖ)/c.
fn solve_for_last<T: Scalar>(space: &mut Space<'_, T>, basis: &[Slot], coordinates: &[T]) {
    let k = coordinates.len() - 1;
    let scale = coordinates[k].recip();
    let known = coordinates[..k].iter().zip(basis).map(|(&part, &v)| (-part * scale, v));
    space.assign(basis[k], once((scale, basis[k])).chain(known));
}

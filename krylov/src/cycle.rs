//! What the FGMRES recurrences share: a cycle's Arnoldi relation, its least-squares problem, and the test of its iterates.

use crate::basis::{Arnoldi, LeastSquares};
use crate::kernels::Term;
use crate::policy::cancels;
use crate::safeguard::Safeguard;
use crate::scalar::{Scalar, axpy, norm};
use crate::settings::Settings;
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::{Dot, Dots, Space, X};
use crate::types::Side;

/// A pending vector t, once its column of the Cholesky factor is known.
#[derive(Clone, Copy)]
pub struct Candidate {
    index: usize,
    length: f64,
    /// The tangent of the angle between t and its basis vector.
    pub prediction_error: f64,
    /// By how much the error of B would be amplified in u, if B were applied to t.
    pub amplification: f64,
}

impl Candidate {
    /// Whether its length by Pythagoras is lost, which is the paper's breakdown.
    pub fn cancels(&self) -> bool {
        cancels(self.prediction_error * self.prediction_error)
    }
}

/// The error of B that a probe has requested.
#[derive(Clone, Copy)]
pub struct Probe {
    squared_error: Dot,
    /// The length to hold it against.
    length: f64,
}

impl Probe {
    /// After the next reduction.
    pub fn relative_error<T: Scalar>(self, space: &Space<'_, T>) -> f64 {
        space.length(self.squared_error) / self.length
    }
}

#[derive(Default)]
pub struct Cycle<T> {
    pub arnoldi: Arnoldi<T>,
    least_squares: LeastSquares<T>,
    /// The coordinates of the first residual along the recycled images.
    along_recycled: Vec<T>,
    /// For each vector that was unmeasured, the last first.
    requested: Vec<Dots>,
    /// The least-squares residual before the latest column.
    previous_residual: f64,
    scratch: Vec<T>,
    restart: usize,
    happy_tolerance: f64,
    /// On the right the cycle minimizes ‖r‖, and B may be nonlinear. On the left it is plain GMRES for B A.
    side: Side,
}

impl<T: Scalar> Cycle<T> {
    /// Begins a cycle, with the residual as a pending vector.
    pub fn open(&mut self, solve: &mut Solve<'_, T>, settings: &Settings<T>, side: Side) -> Flow<()> {
        self.restart = settings.history;
        self.happy_tolerance = settings.happy_tolerance;
        self.side = side;
        self.arnoldi.open(solve.r());
        self.along_recycled.clear();
        self.along_recycled.resize(self.arnoldi.recycled(), T::ZERO);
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

    /// The iterations of this cycle.
    pub fn columns(&self) -> usize {
        self.least_squares.columns()
    }

    /// How many more vectors it has room for.
    pub fn room(&self) -> usize {
        self.restart - self.arnoldi.last()
    }

    /// z = B(t) for the last vector t, and A z as a pending one.
    pub fn extend(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        let pair = solve.space.pair();
        let [z, image] = pair.slots();
        let t = self.arnoldi.basis()[self.arnoldi.last()];
        let in_cycle = self.arnoldi.last() - self.arnoldi.recycled();
        solve.adapt_preconditioner(in_cycle - self.columns(), in_cycle)?;
        if self.side == Side::Left {
            solve.space.multiply(t, z)?;
            solve.space.precondition(z, image)?;
            solve.space.assign(z, [(T::ONE, t)]);
        } else {
            if in_cycle == 0 {
                solve.precondition_residual(z)?;
            } else {
                solve.space.precondition(t, z)?;
            }
            solve.space.multiply(z, image)?;
        }
        self.arnoldi.push(pair);
        Ok(())
    }

    /// Requests the products of each unmeasured vector with all up to itself.
    pub fn request_products(&mut self, space: &mut Space<'_, T>) {
        self.requested.clear();
        for k in self.arnoldi.unmeasured() {
            let basis = self.arnoldi.basis();
            self.requested.push(space.dots(basis[k], basis[..=k].iter().copied()));
        }
        self.requested.reverse();
    }

    /// After the reduction, takes the products of the next unmeasured vector.
    pub fn next_products(&mut self) -> Dots {
        self.requested.pop().expect("the products of this vector have been requested")
    }

    /// Takes the second pass for the vectors that were orthonormalized before the reduction. At the start of a cycle it
    /// also measures the residual and tests it. The unmeasured vectors that are left each give a column of H.
    pub fn measure_earlier_vectors(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        while self.arnoldi.unmeasured().start < self.arnoldi.orthonormal() {
            let products = self.next_products();
            if Safeguard::SecondPass.is_on() {
                self.arnoldi.measure(&solve.space[products]);
            } else {
                self.arnoldi.assume_orthonormal();
            }
        }
        if self.arnoldi.orthonormal() == self.arnoldi.recycled() {
            self.measure_residual(solve)?;
        }
        Ok(())
    }

    fn measure_residual(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        let k = self.arnoldi.recycled();
        let products = self.next_products();
        let length = self.arnoldi.measure(&solve.space[products]);
        let coordinates = self.arnoldi.load_coordinates(k);
        let new_length = coordinates[k].re();
        solve.test(solve.norms().scaled_to(length))?;
        if k > 0 && cancels((length / new_length).powi(2)) {
            return Err(Halt::Restart(Cause::Breakdown));
        }
        self.along_recycled.copy_from_slice(&coordinates[..k]);
        self.least_squares.begin(new_length);
        self.arnoldi.accept(length);
        Ok(())
    }

    /// The vector t that [`Arnoldi::project`] has just been given, with ‖t‖ and the length `h` of what is new in it.
    pub fn candidate(&mut self, length: f64, h: f64) -> Candidate {
        self.arnoldi.set_new_length(h);
        let index = self.arnoldi.unmeasured().start - 1;
        let prediction_error = norm(&self.arnoldi.load_coordinates(index)[..index]) / h;
        Candidate { index, length, prediction_error, amplification: self.arnoldi.amplification() }
    }

    /// Takes the known part out of a `candidate` that cancels, and measures the rest with a reduction of its own. All
    /// later vectors are dropped.
    pub fn project_again(&mut self, solve: &mut Solve<'_, T>, candidate: Candidate) -> Flow<Candidate> {
        self.arnoldi.subtract_known_part(&mut solve.space, &self.along_recycled);
        self.request_products(&mut solve.space);
        solve.reduce()?;
        let products = self.next_products();
        let length = self.arnoldi.measure(&solve.space[products]);
        self.arnoldi.load_coordinates(candidate.index);
        Ok(Candidate { length, amplification: f64::INFINITY, ..candidate })
    }

    /// Drops a `candidate` and all later vectors.
    pub fn reject(&mut self, candidate: Candidate) {
        self.arnoldi.keep(candidate.index);
    }

    /// Adds the column of H that a `candidate` gives to the least-squares problem.
    pub fn append_column(&mut self, solve: &Solve<'_, T>, candidate: Candidate) -> Flow<()> {
        let k = candidate.index - 1;
        self.arnoldi.accept(candidate.length);
        self.arnoldi.finish_column(k);
        self.previous_residual = self.least_squares.residual_norm();
        let column = &self.arnoldi.hessenberg()[k][self.arnoldi.recycled()..];
        self.least_squares.append(column).map_err(|_| solve.breakdown())
    }

    /// The index of the basis vector that the latest column has made.
    fn order(&self) -> usize {
        self.arnoldi.recycled() + self.columns()
    }

    /// Without the rows of the recycled images.
    pub fn latest_column(&self) -> &[T] {
        &self.arnoldi.hessenberg()[self.order() - 1][self.arnoldi.recycled()..]
    }

    /// The share of ‖r‖² that the latest column has removed.
    pub fn gain(&self) -> f64 {
        1.0 - (self.least_squares.residual_norm() / self.previous_residual).powi(2)
    }

    /// Counts the latest column as an iteration, and tests its iterate. This halts the method at the end of the cycle.
    pub fn test(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        let order = self.order();
        solve.count_iteration();
        if solve.task.is_observed {
            solve.space.host.publish_hessenberg(order, self.arnoldi.hessenberg().leading(order));
            solve.publish_iterate(self.correction());
        }
        let minimized = self.least_squares.residual_norm();
        let residual = match self.side {
            Side::Right => minimized,
            // ‖r‖ is taken to fall as ‖B r‖ does.
            Side::Left => solve.norms().residual * minimized / self.previous_residual,
        };
        solve.test(solve.norms().scaled_to(residual))?;

        let column = &self.arnoldi.hessenberg()[order - 1];
        let is_invariant = column[order].re() <= self.happy_tolerance.max(f64::EPSILON) * norm(column);
        if is_invariant {
            return Err(solve.breakdown());
        }
        if order == self.restart { Err(Halt::Restart(Cause::FullCycle)) } else { Ok(()) }
    }

    /// v = (t − Σ hₖ vₖ)/h, for each pending vector t that has given a column.
    pub fn orthonormalize(&mut self, space: &mut Space<'_, T>) {
        self.arnoldi.orthonormalize(space, self.order() + 1);
    }

    /// Whether the last vector is a basis vector, so that B has not been applied to anything newer.
    pub fn has_no_pending_vector(&self) -> bool {
        self.arnoldi.last() == self.order()
    }

    pub fn drop_pending_vectors(&mut self) {
        self.arnoldi.keep(self.order() + 1);
    }

    /// x ← x + Z M⁻¹ y
    pub fn correct_solution(&mut self, solve: &mut Solve<'_, T>) {
        if self.columns() > 0 && self.least_squares.is_nearly_singular() {
            solve.doubt_iterate();
        }
        solve.space.add(X, self.correction());
    }

    fn correction(&mut self) -> impl Iterator<Item = Term<T>> {
        let recycled = self.arnoldi.recycled();
        let weights = &mut self.scratch;
        self.least_squares.solve(weights);
        weights.splice(..0, std::iter::repeat_n(T::ZERO, recycled));
        // The step along the recycled vectors cancels the leading rows of the residual.
        let mut of_recycled = self.along_recycled.clone();
        self.arnoldi.hessenberg().all().add_product(&mut of_recycled, -T::ONE, weights);
        self.arnoldi.inputs().all().solve(weights);
        weights[..recycled].copy_from_slice(&of_recycled);
        weights.iter().copied().zip(self.arnoldi.outputs())
    }

    pub fn can_deflate(&self) -> bool {
        self.columns() > 0 && !self.least_squares.is_nearly_singular()
    }

    /// Applies B and A to the sum of the two latest basis vectors whose images are known, and requests how far the result
    /// is from the sum of those. Nothing if there are no two yet.
    pub fn probe(&mut self, space: &mut Space<'_, T>) -> Flow<Option<Probe>> {
        if self.columns() < 2 {
            return Ok(None);
        }
        let k = self.order() - 2;
        let basis = self.arnoldi.basis();
        let pair = space.pair();
        let [output, sum] = pair.slots();
        space.assign(sum, [(T::ONE, basis[k]), (T::ONE, basis[k + 1])]);
        space.precondition(sum, output)?;
        space.multiply(output, sum)?;

        let expected = &mut self.scratch;
        self.arnoldi.hessenberg()[k + 1].clone_into(expected);
        axpy(expected, T::ONE, &self.arnoldi.hessenberg()[k]);
        space.add(sum, expected.iter().zip(basis).map(|(&entry, &v)| (-entry, v)));
        Ok(Some(Probe { squared_error: space.square(sum), length: norm(expected) }))
    }
}

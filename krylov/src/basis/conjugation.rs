//! Makes a direction p, s of a candidate u, w = A u, from one reduction. With y = u in FCG and y = w in GCR:
//!
//! ```text
//! βₖ = −⟨yₖ, w⟩/ηₖ      p = u + Σ βₖ pₖ      s = w + Σ βₖ sₖ      η = δ + Σ βₖ ⟨y, sₖ⟩      α = γ/η
//! ```
//!
//! For a Hermitian A, ⟨pₖ, w⟩ is ⟨sₖ, u⟩ and this is the paper's η = δ − Σ |βₖ|² ηₖ. Otherwise that η is wrong. So where
//! symmetry is in doubt, FCG measures the ⟨pₖ, w⟩ too, and solves ⟨pₖ, s⟩ = 0 for the β. These semi-conjugate directions
//! keep r orthogonal to the window, as in the full orthogonalization method.

use super::window::{Direction, Window};
use crate::kernels::Slot;
use crate::policy::{Defects, NEGLIGIBLE, Norms, Safeguard, Source, cancels};
use crate::pool::Pair;
use crate::scalar::{Scalar, axpy, dot};
use crate::settings::Norm;
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::{Dot, Dots, Space};

/// The inner products of a candidate.
#[derive(Clone, Copy, Default)]
pub struct Products {
    r_squared: Dot,
    /// ⟨r, y₋⟩, if there is a direction.
    overshoot: Dots,
    /// ‖u‖², where a norm may need it.
    u_squared: Dots,
    /// The coordinates of u in a null space, and those of r where the norm needs them.
    null_parts: [Dots; 2],
    /// ⟨y, r⟩
    gamma: Dot,
    /// ⟨y, sₖ⟩
    overlaps: Dots,
    /// ⟨y, w⟩
    pub delta: Dot,
    /// ⟨w, pₖ⟩, unless they follow by symmetry.
    transposed: Dots,
}

/// A new direction, and the step along it.
#[derive(Clone, Copy)]
pub struct Step<T> {
    pub p: Slot,
    pub s: Slot,
    pub alpha: T,
    /// The coefficient of the previous direction.
    pub beta: T,
    pub eta: T,
    /// ‖r‖ before the step.
    pub residual: f64,
}

impl<T: Scalar> Step<T> {
    /// The share of ‖r‖² that a step of GCR removes.
    pub fn gain(&self) -> f64 {
        self.alpha.abs2() * self.eta.abs() / (self.residual * self.residual)
    }

    /// Whether a step of GCR changes r so little that B(r) would cancel against the window.
    pub fn stagnates(&self) -> bool {
        cancels(self.gain().recip()) && Safeguard::Stagnation.is_on()
    }

    /// GCR's ⟨r, s⟩/⟨r, r⟩. With it, s − θ r is a multiple of the next Arnoldi vector.
    pub fn arnoldi_theta(&self) -> T {
        (self.alpha * self.eta).conj() / (self.residual * self.residual)
    }
}

impl<T: Scalar> Window<T> {
    /// Asks for ‖r‖², and for what shows how well the latest step went.
    #[inline]
    pub fn ask_about_r(&self, space: &mut Space<'_, T>, r: Slot) -> Products {
        let r_squared = space.square(r);
        Products {
            r_squared,
            overshoot: space.dots(r, self.steps().next().map(|(_, slots)| slots[usize::from(self.is_gcr)])),
            ..Products::default()
        }
    }

    /// Asks for ‖u‖², γ and the ⟨y, sₖ⟩. In a block, the `earlier` candidates follow the directions.
    #[inline]
    pub fn ask_about_y(&self, solve: &mut Solve<'_, T>, products: &mut Products, candidate: &Pair, earlier: &[Pair]) {
        let (u, y, r, space) = (*candidate.vector, self.y(candidate), solve.r(), &mut solve.space);
        if earlier.is_empty()
            && (!self.is_gcr || solve.task.norm == Norm::Preconditioned || solve.null_space.has_basis())
        {
            if !self.is_gcr && solve.task.norm == Norm::Natural {
                products.null_parts[1] = solve.null_space.ask(space, r);
            }
            products.u_squared = space.dots(u, [u]);
            products.null_parts[0] = solve.null_space.ask(space, u);
        }
        products.gamma = space.dot(y, r);
        products.overlaps = space.dots(y, self.active().chain(earlier).map(|pair| *pair.image));
    }

    /// Asks for δ, and for the ⟨w, pₖ⟩ if they are needed.
    #[inline]
    pub fn ask_about_w(&self, space: &mut Space<'_, T>, products: &mut Products, candidate: &Pair, earlier: &[Pair]) {
        products.delta = space.dot(self.y(candidate), *candidate.image);
        if !self.is_gcr && !self.conjugacy.is_symmetric() && Safeguard::SemiConjugacy.is_on() {
            products.transposed = space.dots(*candidate.image, self.active().chain(earlier).map(|pair| *pair.vector));
        }
    }

    /// Those of the residual. `source` is that of u.
    pub fn norms(&self, solve: &mut Solve<'_, T>, products: &Products, source: Source) -> Flow<Norms> {
        let (space, [u_null, r_null]) = (&solve.space, products.null_parts);
        let (r, u_squared) =
            (space.length(products.r_squared), space[products.u_squared].first().map_or(0.0, |square| square.re()));
        let Some(u) = solve.null_space.leave_out(u_squared, &space[u_null], r).map(f64::sqrt) else {
            solve.doubt_norms();
            return Err(Halt::Restart(Cause::NullSpace));
        };
        let gamma = space[products.gamma] - dot(&space[r_null], &space[u_null]);
        let y = if self.is_gcr { space.length(products.delta) } else { u };
        Ok(solve.residual_norm.of(gamma.abs(), [r, u, y], source))
    }

    /// Makes the next direction in the place of the candidate. Where η cancels (the paper's norm breakdown), or the
    /// operator is to be tried, that takes a product with A and a reduction more, and no product stays valid.
    pub fn conjugate(&mut self, solve: &mut Solve<'_, T>, candidate: Pair, products: &Products) -> Flow<Step<T>> {
        solve.statistics.window = solve.statistics.window.max(self.len());
        self.review(&solve.space, products);
        let residual = solve.space.length(products.r_squared);
        self.conjugacy.observe_residual(residual);
        if self.held > 0 {
            self.observe_progress(solve.iteration(), solve.digits_since(solve.first_norms()));
        }
        let wants_search = self.conjugacy.suspects_null_vector() && solve.may_search;
        if self.conjugacy.needs_restart() || self.gives_way() || wants_search {
            return Err(solve.breakdown());
        }
        let delta = solve.space[products.delta];
        self.conjugacy.observe_response(delta.abs() / residual / residual);
        let (mut gamma, mut eta) = self.coefficients(&solve.space, products, delta, 0);
        self.combine(&mut solve.space, &candidate, 2);

        let is_lost = cancels((delta / eta).abs()) || self.is_gcr && eta.re() <= 0.0;
        solve.is_in_doubt |= is_lost;
        if is_lost || self.conjugacy.wants_operator_tried() {
            let recurred = eta;
            (gamma, eta) = self.measure(solve, &candidate)?;
            if self.conjugacy.wants_operator_tried() {
                self.conjugacy.try_operator(((eta - recurred) / delta).abs());
            }
        }
        self.push(candidate, gamma, eta, residual, None).ok_or_else(|| solve.breakdown())
    }

    /// The same for a later candidate of a block, of which `done` have become directions. Its input was `guessed` with α̂
    /// and β̂. Nothing if it would amplify errors as much as a vector that cancels.
    pub fn conjugate_later(
        &mut self,
        space: &mut Space<'_, T>,
        candidate: Pair,
        products: &Products,
        done: usize,
        guessed: [T; 2],
    ) -> Option<Step<T>> {
        let delta = space[products.delta];
        let (gamma, eta) = self.coefficients(space, products, delta, done);
        // An error grows by δ/η in this η, and again in the next.
        let amplification = (delta / eta).abs2();
        if cancels(amplification.powi(2)) {
            return None;
        }
        self.combine(space, &candidate, 2);
        self.push(candidate, gamma, eta, f64::NAN, Some(guessed))
    }

    /// The same as plain FCG does it, with no w: βₖ = −⟨sₖ, u⟩/ηₖ, s = A p, η = ⟨p, s⟩, α = ⟨p, r⟩/η.
    pub fn conjugate_plainly(
        &mut self,
        solve: &mut Solve<'_, T>,
        candidate: Pair,
        products: &Products,
    ) -> Flow<Step<T>> {
        self.conjugacy.observe_residual(solve.norms.residual);
        if self.gives_way() {
            return Err(solve.breakdown());
        }
        self.coefficients(&solve.space, products, T::ZERO, 0);
        self.combine(&mut solve.space, &candidate, 1);
        let (gamma, eta) = self.measure(solve, &candidate)?;
        self.push(candidate, gamma, eta, solve.norms.residual, None).ok_or_else(|| solve.breakdown())
    }

    /// Learns from the reduction how the latest step went.
    fn review(&mut self, space: &Space<'_, T>, products: &Products) {
        let (Some(latest), Some(&overlap)) = (self.directions[self.held..].last(), space[products.overlaps].last())
        else {
            self.conjugacy.latest = Defects::default();
            return;
        };
        let (gamma, scale) = (space[products.gamma], || latest.eta.abs().sqrt() * space[products.delta].abs().sqrt());
        // A stagnating step has next to no length to miss by.
        let is_idle = self.is_gcr && cancels(space[products.r_squared].re() / (latest.alpha.abs2() * latest.eta.abs()));
        let defects = Defects {
            // The previous residual is r + α s.
            asymmetry: ((gamma + latest.alpha * overlap) / gamma).abs(),
            skew: space[products.transposed].last().map(|&transposed| (transposed - overlap).abs() / scale()),
            overshoot: if is_idle { 0.0 } else { (space[products.overshoot][0] / (latest.alpha * latest.eta)).abs() },
        };
        self.conjugacy.observe(defects);
        if let Some(u_squared) = space[products.u_squared].first().filter(|_| !self.is_gcr) {
            self.conjugacy.observe_cosine(gamma.abs() / (u_squared.re().sqrt() * space.length(products.r_squared)));
        }
    }

    /// Adds the β of a candidate to `betas`, and returns its γ and η.
    fn coefficients(&mut self, space: &Space<'_, T>, products: &Products, delta: T, done: usize) -> (T, T) {
        let count = self.directions.len();
        let is_hermitian = space[products.transposed].is_empty();
        let transposed = if is_hermitian { products.overlaps } else { products.transposed };
        // The ⟨y, sₖ⟩ and ⟨w, yₖ⟩. For the block's own directions, the reduction has those with their candidates.
        for (list, dots) in self.scratch.iter_mut().zip([products.overlaps, transposed]) {
            list.clear();
            list.extend(&space[dots][..self.held]);
            list.resize(self.held + self.passive, T::ZERO);
            list.extend(&space[dots][self.held..]);
            for k in count - done..count {
                let of_earlier: T = self.betas[k].iter().zip(&*list).map(|(&beta, &product)| beta * product).sum();
                list[k] += of_earlier;
            }
        }
        let [row, column, _] = &self.scratch;
        let gamma = space[products.gamma] - (count - done..count).map(|k| self.directions[k].alpha * row[k]).sum();

        let (betas, mut eta) = (self.betas.push(), delta);
        for k in (0..self.held).chain(self.held + self.passive..count) {
            let direction = &self.directions[k];
            let skew = if is_hermitian { &[] } else { &self.skew[k] };
            let beta = -(column[k].conj() + skew.iter().zip(&*betas).map(|(&entry, &beta)| entry * beta).sum())
                / direction.eta;
            eta += beta * row[k];
            if beta.abs2() * direction.eta.abs() >= NEGLIGIBLE * NEGLIGIBLE * delta.abs() {
                betas[k] = beta;
            }
        }
        self.skew.push();
        if !is_hermitian {
            // ⟨u + Σ βₖ pₖ, sⱼ⟩
            let (earlier, own) = self.skew.split(count);
            own.copy_from_slice(row);
            for (k, direction) in self.directions.iter().enumerate() {
                own[k] += betas[k].conj() * direction.eta;
                axpy(own, betas[k].conj(), earlier.column(k));
            }
        }
        (gamma, eta)
    }

    /// p = u + Σ βₖ pₖ, and with two `sides` s = w + Σ βₖ sₖ.
    #[inline]
    fn combine(&self, space: &mut Space<'_, T>, candidate: &Pair, sides: usize) {
        for side in 0..sides {
            space.add(candidate.slots()[side], self.terms(side, &self.betas[self.directions.len()]));
        }
    }

    /// s = A p, and γ and η with a reduction of their own.
    fn measure(&self, solve: &mut Solve<'_, T>, direction: &Pair) -> Flow<(T, T)> {
        let ([p, s], y, r) = (direction.slots(), self.y(direction), solve.r());
        solve.space.multiply(p, s)?;
        let (gamma, eta) = (solve.space.dot(y, r), solve.space.dot(y, s));
        solve.reduce()?;
        Ok((solve.space[gamma], solve.space[eta]))
    }

    fn push(&mut self, pair: Pair, gamma: T, eta: T, residual: f64, guessed: Option<[T; 2]>) -> Option<Step<T>> {
        let ([p, s], alpha) = (pair.slots(), Some(gamma / eta).filter(|alpha| alpha.is_finite())?);
        let beta = self.betas[self.directions.len()][self.held..].last().copied().unwrap_or_default();
        self.conjugacy.observe_curvature(eta.re());
        self.directions.push(Direction { pair, recurred: [None, None], alpha, eta });
        self.extend_projection(guessed);
        Some(Step { p, s, alpha, beta, eta, residual })
    }
}

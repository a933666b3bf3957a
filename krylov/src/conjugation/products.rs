//! What a reduction carries beside the recurrence's own products: the norms, and checks of the step before it.

use super::{Conjugation, is_stagnation};
use crate::kernels::Slot;
use crate::policy::{Defects, Lengths, Norms, Source, cancels};
use crate::pool::Pair;
use crate::safeguard::Safeguard;
use crate::scalar::{Scalar, dot};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::{Dot, Dots, Space};
use crate::types::Norm;

/// The inner products of a candidate.
#[derive(Clone, Copy, Default)]
pub struct Products {
    pub of_r: ProductsOfR,
    pub of_u: ProductsOfU,
    /// ⟨y, r⟩
    pub gamma: Dot,
    /// ⟨y, sₖ⟩ for each member of the window.
    pub y_s: Dots,
    /// ⟨y, w⟩
    pub delta: Dot,
    /// ⟨w, pₖ⟩, where FCG cannot take A to be Hermitian.
    pub w_p: Dots,
}

#[derive(Clone, Copy, Default)]
pub struct ProductsOfR {
    square: Dot,
    /// ⟨r, y₋⟩, if there has been a step.
    with_latest: Dots,
}

/// Each is empty unless a norm needs it.
#[derive(Clone, Copy, Default)]
pub struct ProductsOfU {
    square: Dots,
    /// The coordinates of u and of r in a declared null space.
    null_part: Dots,
    null_part_of_r: Dots,
}

impl<T: Scalar> Conjugation<T> {
    /// Requests ‖r‖², and what shows how well the latest step went.
    #[inline]
    pub fn request_products_of_r(&self, space: &mut Space<'_, T>, r: Slot) -> ProductsOfR {
        let square = space.square(r);
        let with_latest = space.dots(r, self.window.latest().map(|latest| latest.pair.slot(self.y)));
        ProductsOfR { square, with_latest }
    }

    /// Requests what the norms need to know of `u`.
    #[inline]
    pub fn request_products_of_u(&self, solve: &mut Solve<'_, T>, u: Slot) -> ProductsOfU {
        let r = solve.r();
        let Solve { space, null_space, task, .. } = solve;
        let mut products = ProductsOfU::default();
        if !self.is_gcr() && task.norm == Norm::Natural {
            products.null_part_of_r = null_space.request_coordinates(space, r);
        }
        if !self.is_gcr() || task.norm == Norm::Preconditioned || null_space.has_basis() {
            products.square = space.dots(u, [u]);
            products.null_part = null_space.request_coordinates(space, u);
        }
        products
    }

    /// Whether FCG has to measure the ⟨w, pₖ⟩.
    ///
    /// For a Hermitian A they are the ⟨u, sₖ⟩, and η = δ + Σ βₖ ⟨u, sₖ⟩ is the paper's δ − Σ |βₖ|² ηₖ. Otherwise that η is
    /// wrong. So where symmetry is in doubt, FCG solves ⟨pₖ, s⟩ = 0 for the β. These semi-conjugate directions keep r
    /// orthogonal to the window, as in the full orthogonalization method.
    pub fn doubts_symmetry(&self) -> bool {
        !self.conjugacy.is_symmetric() && Safeguard::SemiConjugacy.is_on()
    }

    /// Requests the ⟨w, pₖ⟩ if they are needed.
    #[inline]
    pub fn request_w_p(&self, space: &mut Space<'_, T>, w: Slot) -> Dots {
        if self.doubts_symmetry() { space.dots(w, self.window.vectors()) } else { Dots::default() }
    }

    /// Those of the residual. `source` is that of u.
    pub fn norms(&self, solve: &mut Solve<'_, T>, products: &Products, source: Source) -> Flow<Norms> {
        let space = &solve.space;
        let null_part = &space[products.of_u.null_part];
        let r = space.length(products.of_r.square);
        let u_squared = space[products.of_u.square].first().map_or(0.0, |square| square.re());
        let Some(u_squared) = solve.null_space.leave_out(u_squared, null_part, r) else {
            solve.doubt_norms();
            return Err(Halt::Restart(Cause::NullSpace));
        };
        let u = u_squared.sqrt();
        let y = if self.is_gcr() { space.length(products.delta) } else { u };
        let gamma = space[products.gamma] - dot(&space[products.of_u.null_part_of_r], null_part);
        Ok(solve.residual_norm.of(Lengths { r, u, y, gamma: gamma.abs() }, source))
    }

    /// Tests the current iterate by those norms, and lets the application change the preconditioner.
    pub fn test(&self, solve: &mut Solve<'_, T>, products: &Products, source: Source) -> Flow<()> {
        let norms = self.norms(solve, products, source)?;
        solve.test(norms)?;
        solve.adapt_preconditioner(0, self.window.len())
    }

    /// Learns from the reduction how the latest step went, and halts the method if it had better not go on.
    pub fn review(&mut self, solve: &mut Solve<'_, T>, products: &Products) -> Flow<()> {
        solve.statistics.window = solve.statistics.window.max(self.window.len());
        self.residual = solve.space.length(products.of_r.square);
        self.observe_defects(&solve.space, products);
        self.conjugacy.observe_residual(self.residual);
        if self.window.recycled() > 0 {
            self.observe_progress(solve.iteration(), solve.digits_since(solve.first_norms()));
        }
        let wants_search = self.conjugacy.suspects_null_vector() && solve.may_search();
        if self.conjugacy.needs_restart() || self.wants_to_hand_over() || wants_search {
            return Err(solve.breakdown());
        }
        self.conjugacy.observe_response(solve.space[products.delta].abs() / self.residual / self.residual);
        Ok(())
    }

    /// The same in plain FCG, whose reduction shows nothing but the norms.
    pub fn review_norms(&mut self, solve: &Solve<'_, T>) -> Flow<()> {
        self.residual = solve.norms().residual;
        self.conjugacy.observe_residual(self.residual);
        if self.wants_to_hand_over() { Err(solve.breakdown()) } else { Ok(()) }
    }

    fn wants_to_hand_over(&self) -> bool {
        self.wants_fallback() || self.suspects_space()
    }

    fn observe_defects(&mut self, space: &Space<'_, T>, products: &Products) {
        let (Some(latest), Some(&y_s)) = (self.window.latest(), space[products.y_s].last()) else {
            self.conjugacy.observe_first_reduction();
            return;
        };
        let gamma = space[products.gamma];
        // The previous residual is r + α s.
        let asymmetry = ((gamma + latest.alpha * y_s) / gamma).abs();
        let scale = || latest.eta.abs().sqrt() * space[products.delta].abs().sqrt();
        let skew = space[products.w_p].last().map(|&w_p| (w_p - y_s).abs() / scale());
        // A stagnating step has next to no length to be off by.
        let gain = || latest.alpha.abs2() * latest.eta.abs() / space[products.of_r.square].re();
        let orthogonality_loss = if self.is_gcr() && is_stagnation(gain()) {
            0.0
        } else {
            (space[products.of_r.with_latest][0] / (latest.alpha * latest.eta)).abs()
        };
        self.conjugacy.observe(Defects { asymmetry, skew, orthogonality_loss });

        if !self.is_gcr() {
            let u = space[products.of_u.square][0].re().sqrt();
            self.conjugacy.observe_cosine(gamma.abs() / (u * self.residual));
        }
    }

    /// Takes note of the `digits` that the solve has gained in these `iterations`. CG is no slower for any space, but that
    /// rests on its short recurrence, which predictions break unless the space is nearly invariant.
    fn observe_progress(&mut self, iterations: usize, digits: f64) {
        let can_be_slower = self.predicts || self.is_gcr() || !self.conjugacy.is_symmetric();
        self.is_behind = can_be_slower && self.plain_solve.is_ahead_of(iterations, digits) && Safeguard::Behind.is_on();
    }

    /// Whether the η of the recurrence has cancelled, which is the paper's norm breakdown.
    fn has_cancelled(&self, delta: T, eta: T) -> bool {
        cancels((delta / eta).abs()) || self.is_gcr() && eta.re() <= 0.0
    }

    /// Whether that has happened, or the operator is to be tested.
    pub fn distrusts(&self, delta: T, eta: T) -> bool {
        self.has_cancelled(delta, eta) || self.conjugacy.wants_operator_tested()
    }

    /// Then this replaces s by A p, and returns γ and η from a reduction of their own. No earlier product stays valid.
    pub fn measure_anew(&mut self, solve: &mut Solve<'_, T>, direction: &Pair, delta: T, eta: T) -> Flow<(T, T)> {
        if self.has_cancelled(delta, eta) {
            solve.doubt_iterate();
        }
        let [p, s] = direction.slots();
        let y = direction.slot(self.y);
        solve.space.multiply(p, s)?;
        let y_r = solve.space.dot(y, solve.r());
        let y_s = solve.space.dot(y, s);
        solve.reduce()?;
        if self.conjugacy.wants_operator_tested() {
            self.conjugacy.observe_operator_test(((solve.space[y_s] - eta) / delta).abs());
        }
        Ok((solve.space[y_r], solve.space[y_s]))
    }
}

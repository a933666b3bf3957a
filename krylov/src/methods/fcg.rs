//! Plain flexible CG, with two reductions: Notay, *Flexible Conjugate Gradients*, SIAM J. Sci. Comput. 22(4), 2000.
//!
//! The FCG types step down to it for an inexact operator, since all their own forms make s of earlier images.

use super::handover::Handover;
use crate::conjugation::{Conjugation, Products};
use crate::policy::Source;
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};

pub struct Fcg;

impl Fcg {
    pub fn iterate<T: Scalar>(&self, solve: &mut Solve<'_, T>, conjugation: &mut Conjugation<T>) -> Flow<Handover> {
        let x = solve.x();
        let r = solve.r();
        conjugation.complete_estimates();
        loop {
            let pair = solve.space.pair();
            let [u, s] = pair.slots();

            // u = B(r), and a reduction for the ⟨u, sₖ⟩ and the norms
            let of_r = conjugation.request_products_of_r(&mut solve.space, r);
            solve.precondition_residual(u)?;
            let of_u = conjugation.request_products_of_u(solve, u);
            let gamma = solve.space.dot(u, r);
            let y_s = solve.space.dots(u, conjugation.window.images());
            solve.reduce()?;
            conjugation.test(solve, &Products { of_r, of_u, gamma, y_s, ..Products::default() }, Source::Measured)?;
            conjugation.review_norms(solve)?;

            // βₖ = −⟨sₖ, u⟩/ηₖ, p = u + Σ βₖ pₖ
            let space = &mut solve.space;
            let window = &mut conjugation.window;
            window.begin_direction();
            for k in window.members() {
                let beta = -space[y_s][k].conj() / window.eta(k);
                window.set_beta(k, beta, T::ZERO);
            }
            let p = u;
            space.add(p, window.sum_of_beta_p());

            // s = A p, and a reduction for γ = ⟨p, r⟩ and η = ⟨p, s⟩
            space.multiply(p, s)?;
            let gamma = space.dot(p, r);
            let eta = space.dot(p, s);
            solve.reduce()?;
            let gamma = solve.space[gamma];
            let eta = solve.space[eta];

            let alpha = gamma / eta;
            conjugation.push(solve, pair, alpha, eta)?;
            solve.space.add(x, [(alpha, p)]);
            solve.space.add(r, [(-alpha, s)]);
            solve.count_iteration();

            conjugation.truncate(&mut solve.space)?;
            solve.test_if_last()?;
        }
    }
}

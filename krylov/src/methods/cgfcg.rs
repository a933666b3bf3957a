//! Single-reduction flexible CG: the paper's listing CGFCG.

use super::fcg::Fcg;
use super::handover::{Handover, Revision};
use crate::conjugation::{Conjugation, Products};
use crate::policy::Source;
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};

pub struct CgFcg {
    revision: Revision,
}

impl CgFcg {
    pub fn new(revision: Revision) -> Self {
        Self { revision }
    }

    pub fn iterate<T: Scalar>(&self, solve: &mut Solve<'_, T>, conjugation: &mut Conjugation<T>) -> Flow<Handover> {
        let x = solve.x();
        let r = solve.r();
        while !conjugation.conjugacy().needs_plain_method() {
            if self.revision.is_due(solve.iteration()) {
                return Ok(Handover::RevisePlan);
            }
            let pair = solve.space.pair();
            let [u, w] = pair.slots();

            // u = B(r), w = A u, and one reduction. Each product is requested early, to share a pass with its vectors.
            let of_r = conjugation.request_products_of_r(&mut solve.space, r);
            solve.precondition_residual(u)?;
            let of_u = conjugation.request_products_of_u(solve, u);
            let gamma = solve.space.dot(u, r);
            let y_s = solve.space.dots(u, conjugation.window.images());
            solve.space.multiply(u, w)?;
            let delta = solve.space.dot(u, w);
            let w_p = conjugation.request_w_p(&mut solve.space, w);
            let products = Products { of_r, of_u, gamma, y_s, delta, w_p };
            solve.reduce()?;
            conjugation.test(solve, &products, Source::Measured)?;
            conjugation.review(solve, &products)?;

            // βₖ = −⟨sₖ, u⟩/ηₖ, η = δ + Σ βₖ ⟨u, sₖ⟩
            let space = &mut solve.space;
            let window = &mut conjugation.window;
            let mut gamma = space[gamma];
            let delta = space[delta];
            let u_s = &space[y_s];
            let w_p = &space[w_p];
            let mut eta = delta;
            window.begin_direction();
            for k in window.members() {
                let s_u = if w_p.is_empty() { u_s[k].conj() } else { window.skew_overlap(k, w_p) };
                let beta = -s_u / window.eta(k);
                eta += beta * u_s[k];
                window.set_beta(k, beta, delta);
            }
            if !w_p.is_empty() {
                window.store_skew(u_s);
            }

            // p = u + Σ βₖ pₖ, s = w + Σ βₖ sₖ
            let [p, s] = [u, w];
            space.add(p, window.sum_of_beta_p());
            space.add(s, window.sum_of_beta_s());
            if conjugation.distrusts(delta, eta) {
                (gamma, eta) = conjugation.measure_anew(solve, &pair, delta, eta)?;
            }

            let alpha = gamma / eta;
            conjugation.push(solve, pair, alpha, eta)?;
            solve.space.add(x, [(alpha, p)]);
            solve.space.add(r, [(-alpha, s)]);
            solve.count_iteration();

            conjugation.extend_estimates(solve, alpha, gamma);
            conjugation.truncate(&mut solve.space)?;
            solve.test_if_last()?;
        }
        Fcg.iterate(solve, conjugation)
    }
}

//! GCR with one reduction: Eisenstat, Elman and Schultz (1983), with η by Pythagoras as in the paper's PIPEGCR.
//!
//! After a stagnating step, B is applied to the next Arnoldi vector instead of r, as in the adaptive simpler GMRES of
//! Jiránek and Rozložník (2010).

use super::handover::{Handover, Revision};
use crate::conjugation::{Conjugation, Products, Step};
use crate::policy::Source;
use crate::scalar::Scalar;
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::Dots;

pub struct CgGcr {
    revision: Revision,
}

impl CgGcr {
    pub fn new(revision: Revision) -> Self {
        Self { revision }
    }

    /// Iterates to the end of the cycle. `latest` is the step of a recurrence that it takes over from.
    pub fn iterate<T: Scalar>(
        &self,
        solve: &mut Solve<'_, T>,
        conjugation: &mut Conjugation<T>,
        mut latest: Option<Step<T>>,
    ) -> Flow<Handover> {
        let x = solve.x();
        let r = solve.r();
        while conjugation.window.len() <= conjugation.limit() {
            if self.revision.is_due(solve.iteration()) {
                return Ok(Handover::RevisePlan);
            }
            let pair = solve.space.pair();
            let [u, w] = pair.slots();
            let of_r = conjugation.request_products_of_r(&mut solve.space, r);

            // u = B(r), w = A u
            let stagnant = latest.filter(Step::stagnates);
            if let Some(step) = stagnant {
                conjugation.stop_improving();
                // In the place of r: s − θ r, with the r from before the step, and as long as that
                let theta = step.arnoldi_theta();
                let scale = step.residual / step.eta.abs().sqrt();
                solve.space.assign(w, [((T::ONE - step.alpha * theta) * scale, step.s), (-theta * scale, r)]);
                solve.space.precondition(w, u)?;
            } else {
                solve.precondition_residual(u)?;
            }
            solve.space.multiply(u, w)?;

            let products = Products {
                of_r,
                of_u: conjugation.request_products_of_u(solve, u),
                gamma: solve.space.dot(w, r),
                y_s: solve.space.dots(w, conjugation.window.images()),
                delta: solve.space.dot(w, w),
                w_p: Dots::default(),
            };
            solve.reduce()?;
            let mut norms = conjugation.norms(solve, &products, Source::Measured)?;
            if stagnant.is_some() {
                // This u says nothing of B(r).
                norms = solve.norms().scaled_to(norms.residual);
            }
            solve.test(norms)?;
            solve.adapt_preconditioner(0, conjugation.window.len())?;
            conjugation.review(solve, &products)?;

            // βₖ = −⟨sₖ, w⟩/ηₖ, η = δ − Σ |βₖ|² ηₖ
            let space = &mut solve.space;
            let window = &mut conjugation.window;
            let mut gamma = space[products.gamma];
            let delta = space[products.delta];
            let w_s = &space[products.y_s];
            let mut eta = delta;
            window.begin_direction();
            for k in window.members() {
                let beta = -w_s[k].conj() / window.eta(k);
                eta += beta * w_s[k];
                window.set_beta(k, beta, delta);
            }

            // p = u + Σ βₖ pₖ, s = w + Σ βₖ sₖ
            let [p, s] = [u, w];
            space.add(p, window.sum_of_beta_p());
            space.add(s, window.sum_of_beta_s());
            if conjugation.distrusts(delta, eta) {
                (gamma, eta) = conjugation.measure_anew(solve, &pair, delta, eta)?;
            }

            let alpha = gamma / eta;
            latest = Some(conjugation.push(solve, pair, alpha, eta)?);
            solve.space.add(x, [(alpha, p)]);
            solve.space.add(r, [(-alpha, s)]);
            solve.count_iteration();

            solve.statistics.replacements += 1;
            solve.test_if_last()?;
        }
        Err(Halt::Restart(Cause::FullCycle))
    }
}

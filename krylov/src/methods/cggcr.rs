//! GCR with one reduction: Eisenstat, Elman and Schultz (1983), with η by Pythagoras as in the paper's PIPEGCR.
//!
//! pipegcr steps down to it for the rest of a cycle. After a stagnating step, B is applied to the next Arnoldi vector
//! instead of r, as in the adaptive simpler GMRES of Jiránek and Rozložník (2010).

use super::Method;
use crate::basis::Step;
use crate::policy::Source;
use crate::scalar::Scalar;
use crate::solve::{Cause, Flow, Halt, Solve};
use std::convert::Infallible;

impl<T: Scalar> Method<'_, T> {
    pub(super) fn cggcr(&mut self, solve: &mut Solve<'_, T>, mut latest: Option<Step<T>>) -> Flow<Infallible> {
        let (x, r) = (solve.x(), solve.r());
        while self.window.len() <= self.window.limit() {
            if self.is_plan_due(solve) {
                return self.iterate_by_revised_plan(solve);
            }
            let window = &mut *self.window;
            let (mut products, candidate) = (window.ask_about_r(&mut solve.space, r), solve.space.pair());
            let [u, w] = candidate.slots();
            let stagnant = latest.filter(Step::stagnates);
            if let Some(step) = stagnant {
                window.stop_improving();
                // s − θ r, with the r from before the step, and as long as that
                let (theta, scale) = (step.arnoldi_theta(), step.residual / step.eta.abs().sqrt());
                solve.space.assign(w, [((T::ONE - step.alpha * theta) * scale, step.s), (-theta * scale, r)]);
            }
            // u = B(r), w = A u, and one reduction: γ = ⟨w, r⟩, δ = ⟨w, w⟩, ⟨w, sₖ⟩
            match stagnant {
                Some(_) => solve.space.precondition(w, u)?,
                None => solve.precondition_residual(u)?,
            }
            solve.space.multiply(u, w)?;
            window.ask_about_y(solve, &mut products, &candidate, &[]);
            window.ask_about_w(&mut solve.space, &mut products, &candidate, &[]);
            solve.reduce()?;
            let norms = window.norms(solve, &products, Source::Measured)?;
            solve.test(if stagnant.is_some() { solve.norms.scaled_to(norms.residual) } else { norms })?;
            solve.adapt_preconditioner(0, window.len())?;

            // βₖ = −⟨sₖ, w⟩/ηₖ, p = u + Σ βₖ pₖ, s = w + Σ βₖ sₖ, η = δ − Σ |βₖ|² ηₖ, α = γ/η
            let step = window.conjugate(solve, candidate, &products)?;
            solve.space.add(x, [(step.alpha, step.p)]);
            solve.space.add(r, [(-step.alpha, step.s)]);

            latest = Some(step);
            solve.statistics.replacements += 1;
            solve.count_iteration();
            solve.test_if_last()?;
        }
        Err(Halt::Restart(Cause::FullCycle))
    }
}

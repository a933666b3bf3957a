//! Single-reduction flexible CG: Sanan, Schnepp and May (2016), the listing of that name.

use super::Method;
use crate::basis::Step;
use crate::policy::Source;
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};
use std::convert::Infallible;

impl<T: Scalar> Method<'_, T> {
    pub(super) fn cgfcg(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        let (x, r) = (solve.x(), solve.r());
        while !self.window.conjugacy.needs_plain_method() {
            if self.is_plan_due(solve) {
                return self.iterate_by_revised_plan(solve);
            }
            let window = &mut *self.window;

            // u = B(r), w = A u, and one reduction. What needs no w is asked for first, to share the pass that makes u.
            let mut products = window.ask_about_r(&mut solve.space, r);
            let candidate = solve.space.pair();
            let [u, w] = candidate.slots();
            solve.precondition_residual(u)?;
            window.ask_about_y(solve, &mut products, &candidate, &[]);
            solve.space.multiply(u, w)?;
            window.ask_about_w(&mut solve.space, &mut products, &candidate, &[]);
            solve.reduce()?;
            let norms = window.norms(solve, &products, Source::Measured)?;
            solve.test(norms)?;
            solve.adapt_preconditioner(0, window.len())?;

            // βₖ = −⟨pₖ, w⟩/ηₖ, p = u + Σ βₖ pₖ, s = w + Σ βₖ sₖ, η = δ + Σ βₖ ⟨u, sₖ⟩, α = γ/η
            let Step { p, s, alpha, eta, .. } = window.conjugate(solve, candidate, &products)?;
            solve.space.add(x, [(alpha, p)]);
            solve.space.add(r, [(-alpha, s)]);

            self.lanczos.extend(solve, alpha, alpha * eta);
            window.keep(&mut solve.space, window.survivors())?;
            solve.count_iteration();
            solve.test_if_last()?;
        }
        self.fcg(solve)
    }
}

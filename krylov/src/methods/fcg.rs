//! Plain flexible CG, with two reductions: Notay, *Flexible Conjugate Gradients*, SIAM J. Sci. Comput. 22(4), 2000.
//!
//! The FCG types step down to it for an inexact operator, since all their own forms make s of earlier images.

use super::Method;
use crate::basis::Step;
use crate::policy::Source;
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};
use std::convert::Infallible;

impl<T: Scalar> Method<'_, T> {
    pub(super) fn fcg(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        let (x, r, window) = (solve.x(), solve.r(), &mut *self.window);
        self.lanczos.restart();
        loop {
            // u = B(r), and a reduction for the ⟨u, sₖ⟩
            let (mut products, candidate) = (window.ask_about_r(&mut solve.space, r), solve.space.pair());
            solve.precondition_residual(*candidate.vector)?;
            window.ask_about_y(solve, &mut products, &candidate, &[]);
            solve.reduce()?;
            let norms = window.norms(solve, &products, Source::Measured)?;
            solve.test(norms)?;
            solve.adapt_preconditioner(0, window.len())?;

            // p = u + Σ βₖ pₖ, s = A p, and a reduction for α = ⟨p, r⟩/⟨p, s⟩
            let Step { p, s, alpha, .. } = window.conjugate_plainly(solve, candidate, &products)?;
            solve.space.add(x, [(alpha, p)]);
            solve.space.add(r, [(-alpha, s)]);

            window.keep(&mut solve.space, window.survivors())?;
            solve.count_iteration();
            solve.test_if_last()?;
        }
    }
}

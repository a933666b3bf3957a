//! Single-reduction flexible GMRES: Sanan, Schnepp and May (2016), the listing of that name.

use super::Method;
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};
use std::convert::Infallible;

impl<T: Scalar> Method<'_, T> {
    pub(super) fn cgfgmres(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        while !self.is_plan_due(solve) {
            // zᵢ = B(vᵢ), t = A zᵢ
            self.arnoldi.extend(solve)?;
            // One reduction: hₖ = ⟨vₖ, t⟩, ‖t‖²
            self.arnoldi.ask(&mut solve.space);
            // h = √(‖t‖² − Σ |hₖ|²), vᵢ₊₁ = (t − Σ hₖ vₖ)/h
            solve.reduce()?;
            self.arnoldi.orthonormalize(solve, |_| {})?;
        }
        self.iterate_by_revised_plan(solve)
    }
}

//! Single-reduction flexible GMRES: the paper's listing CGFGMRES, with no shift. The paper's pᵢ is vᵢ here.

use super::handover::{Handover, Revision};
use crate::cycle::Cycle;
use crate::scalar::{Scalar, dot};
use crate::solve::{Flow, Solve};

pub struct CgFgmres {
    revision: Revision,
}

impl CgFgmres {
    pub fn new(revision: Revision) -> Self {
        Self { revision }
    }

    pub fn iterate<T: Scalar>(&self, solve: &mut Solve<'_, T>, cycle: &mut Cycle<T>) -> Flow<Handover> {
        while !self.revision.is_due(solve.iteration()) {
            // uᵢ₋₁ = B(vᵢ₋₁), z = A uᵢ₋₁
            cycle.extend(solve)?;

            // hₖ = ⟨vₖ, z⟩ and ‖z‖², in one reduction
            cycle.request_products(&mut solve.space);
            solve.reduce()?;
            cycle.measure_earlier_vectors(solve)?;
            let products = cycle.next_products();
            let (h, z_squared) = cycle.arnoldi.project(&solve.space[products]);

            // t = ‖z‖² − Σ |hₖ|², hᵢ = √t
            let t = z_squared - dot(h, h).re();
            let mut candidate = cycle.candidate(z_squared.sqrt(), t.max(0.0).sqrt());
            if candidate.cancels() {
                candidate = cycle.project_again(solve, candidate)?;
            }
            cycle.append_column(solve, candidate)?;
            cycle.test(solve)?;

            // vᵢ = (z − Σ hₖ vₖ)/hᵢ
            cycle.orthonormalize(&mut solve.space);
        }
        Ok(Handover::RevisePlan)
    }
}

//! Applications of a nonlinear preconditioner, beside the base methods and the paper's.

use crate::page::Page;
use crate::race::{FAMILIES, System, block_cg, poisson};
use pipeflex::support::problem::Diffusion;
use pipeflex::{Norm, Reason, Refresh, Result, real};

pub fn table(page: &Page<'_>) -> Result<()> {
    let columns = "blocks | CG steps | factor | contrast | fcg | paper's pipefcg | pipefcg | gcr | paper's pipegcr | \
                   pipegcr | fgmres | paper's pipefgmres | pipefgmres";
    page.table("Applications of the preconditioner to reach 1e-8 (-: not in 2000 iterations)", columns);
    for (blocks, steps, scale) in [(2, 8, 1.0), (2, 3, 1.0), (64, 5, 1.0), (64, 5, 100.0)] {
        for contrast in [1.0, 100.0] {
            let mut system = System::new(page.world, Diffusion { contrast, ..poisson(24) })?;
            let mut inner = system.solver("preonly").norm(Norm::None).options(&block_cg(blocks, steps)).build()?;
            let mut cells = vec![steps.to_string(), scale.to_string(), contrast.to_string()];
            for (name, published) in
                FAMILIES.iter().flat_map(|&[ours, _, base]| [(base, false), (ours, true), (ours, false)])
            {
                let mut applications = 0;
                let solver =
                    system.solver(name).relative_tolerance(1e-8).max_iterations(2000).preconditioner_fn(|r, u| {
                        applications += 1;
                        let _ = inner.solve(r, u)?;
                        u.scale(real(scale))
                    });
                let solver =
                    if published { solver.theta(1.0).refresh(Refresh::Never).shift(real(1.0)) } else { solver };
                let converged = solver.build()?.solve(&system.b, &mut system.x)?.reason == Reason::RelativeTolerance;
                cells.push(if converged { applications.to_string() } else { "-".into() });
            }
            page.row(blocks, &cells);
        }
    }
    Ok(())
}

//! Applications of a nonlinear preconditioner, beside the base methods and the paper's.

use crate::page::Page;
use crate::race::{FAMILIES, System, block_cg, poisson};
use pipeflex::support::problem::Diffusion;
use pipeflex::{Norm, Reason, Refresh, Result, real};

pub fn table(page: &Page<'_>) -> Result<()> {
    let columns = "preconditioner, contrast, b | fcg | paper | ours | gcr | paper | ours | fgmres | paper | ours";
    page.table("Applications of the preconditioner to reach 1e-8 (-: not in 2000 iterations)", columns);
    for (blocks, steps, scale) in [(2, 8, 1.0), (2, 3, 1.0), (64, 5, 1.0), (64, 5, 100.0)] {
        for (contrast, smooth) in [(1.0, false), (1.0, true), (100.0, false), (100.0, true)] {
            let mut system = System::new(page.world, Diffusion { contrast, ..poisson(24) })?;
            if smooth {
                system.b.fill(real(1.0))?;
            }
            let mut inner = system.solver("preonly").norm(Norm::None).options(&block_cg(blocks, steps)).build()?;
            let mut cells = Vec::new();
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
            let scaled = if scale == 1.0 { String::new() } else { format!(" × {scale}") };
            let b = if smooth { "ones" } else { "random" };
            page.row(format!("{blocks} blocks, {steps} steps{scaled}, {contrast}, {b}"), &cells);
        }
    }
    Ok(())
}

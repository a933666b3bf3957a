//! What the s-step methods take, beside their base methods.

use crate::page::Page;
use crate::race::{JACOBI, System, block_cg, poisson};
use pipeflex::Result;
use pipeflex::support::problem::Diffusion;
use pipeflex::support::timing::timed_solve;

const LATENCY: f64 = 670e-6;

pub fn table(page: &Page<'_>) -> Result<()> {
    page.table(
        "Iterations (reductions) to 1e-8, and speed beside the base method with emulated reductions of 670 µs",
        "preconditioner, contrast | fcg | sstepfcg | speed | fgmres | sstepfgmres | speed",
    );
    let preconditioners =
        [("Jacobi", JACOBI.to_owned()), ("64 blocks, 5 steps", block_cg(64, 5)), ("2 blocks, 3 steps", block_cg(2, 3))];
    for (name, options) in preconditioners {
        for contrast in [1.0, 100.0] {
            let (mut system, mut cells) = (System::new(page.world, Diffusion { contrast, ..poisson(24) })?, Vec::new());
            for pair in [["fcg", "sstepfcg"], ["fgmres", "sstepfgmres"]] {
                let mut seconds = Vec::new();
                for method in pair {
                    let mut ksp = system.solver(method).options(&options).relative_tolerance(1e-8).build()?;
                    ksp.set_up()?;
                    let timed = timed_solve(&mut ksp, &system.b, &mut system.x, LATENCY)?;
                    cells.push(format!("{} ({})", timed.report.iterations, timed.sums));
                    seconds.push(timed.seconds);
                }
                cells.push(format!("{:.1}", seconds[0] / seconds[1]));
            }
            page.row(format!("{name}, {contrast}"), &cells);
        }
    }
    Ok(())
}

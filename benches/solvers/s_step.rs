//! What the s-step methods take, beside their base methods.

use crate::page::Page;
use crate::race::{JACOBI, System, block_cg, poisson};
use pipeflex::Result;
use pipeflex::support::problem::Diffusion;
use pipeflex::support::timing::{Timed, timed_solve};

const LATENCY: f64 = 670e-6;

pub fn table(page: &Page<'_>) -> Result<()> {
    page.table(
        "The s-step methods to 1e-8, with emulated reductions of 670 µs",
        "method | preconditioner | contrast | base iterations | iterations | base reductions | reductions | speed",
    );
    let preconditioners = [
        ("Jacobi", JACOBI.to_owned()),
        ("5 CG steps on 64 blocks", block_cg(64, 5)),
        ("3 CG steps on 2 blocks", block_cg(2, 3)),
    ];
    for (base, method) in [("fcg", "sstepfcg"), ("fgmres", "sstepfgmres")] {
        for (name, options) in &preconditioners {
            for contrast in [1.0, 100.0] {
                let mut system = System::new(page.world, Diffusion { contrast, ..poisson(24) })?;
                let theirs = solve(&mut system, base, options)?;
                let ours = solve(&mut system, method, options)?;
                let cells = [
                    (*name).to_owned(),
                    contrast.to_string(),
                    theirs.report.iterations.to_string(),
                    ours.report.iterations.to_string(),
                    theirs.sums.to_string(),
                    ours.sums.to_string(),
                    format!("{:.1}", theirs.seconds / ours.seconds),
                ];
                page.row(method, &cells);
            }
        }
    }
    Ok(())
}

fn solve(system: &mut System<'_>, method: &str, options: &str) -> Result<Timed> {
    let mut ksp = system.solver(method).options(options).relative_tolerance(1e-8).build()?;
    ksp.set_up()?;
    timed_solve(&mut ksp, &system.b, &mut system.x, LATENCY)
}

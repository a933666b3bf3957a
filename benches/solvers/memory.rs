//! The vectors that each solver holds.

use crate::page::Page;
use crate::race::{FAMILIES, System, poisson};
use pipeflex::{Result, Scalar};

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next()?.parse().ok());
    1024.0 * kilobytes.unwrap_or(f64::NAN)
}

pub fn table(page: &Page<'_>) -> Result<()> {
    page.table(
        "Vectors held, by the growth of resident memory",
        "unknowns | pipefcg | PETSc's | pipegcr | PETSc's | pipefgmres | PETSc's",
    );
    // The solvers are kept so that their memory stays taken.
    let mut kept = Vec::new();
    for side in [64, 100] {
        let mut system = System::new(page.world, poisson(side))?;
        // What assembly freed must not be counted as free of charge: use it up first.
        let _ballast = (0..24).map(|_| system.b.try_clone()).collect::<Result<Vec<_>>>()?;
        let mut cells = Vec::new();
        for name in FAMILIES.iter().flat_map(|family| &family[..2]) {
            let solver = system.solver(name).preconditioner("none").relative_tolerance(0.0).max_iterations(40);
            let (mut ksp, before) = (solver.build()?, resident_bytes());
            let _ = ksp.solve(&system.b, &mut system.x)?;
            let bytes = page.world.sum(resident_bytes() - before)?;
            // One of them is the safe wrapper's copy of b.
            cells.push(format!("{:.0}", bytes / (system.b.len() * size_of::<Scalar>()) as f64 - 1.0));
            kept.push(ksp);
        }
        page.row(side.pow(3), &cells);
    }
    Ok(())
}

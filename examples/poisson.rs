//! Solves the Poisson equation on a square, on any number of ranks.

use pipeflex::{Ksp, Matrix, Method, Petsc, Result, real};
use std::process::ExitCode;

fn main() -> ExitCode {
    Petsc::run(solve)
}

fn solve(petsc: &Petsc) -> Result<()> {
    let world = petsc.world();
    let n = 64;

    let mut entries = Matrix::builder(world, n * n, n * n);
    for row in world.share(n * n) {
        let (i, j) = (row % n, row / n);
        entries.add(row, row, real(4.0));
        let neighbours = [(i > 0, -1), (i + 1 < n, 1), (j > 0, -(n as isize)), (j + 1 < n, n as isize)];
        for (_, step) in neighbours.into_iter().filter(|&(inside, _)| inside) {
            entries.add(row, row.wrapping_add_signed(step), real(-1.0));
        }
    }
    let a = entries.assemble()?;
    let (mut x, mut b) = a.vectors()?;
    b.fill(real(1.0))?;

    let mut ksp = Ksp::builder(&a).method(Method::PipeFcg).preconditioner("jacobi").relative_tolerance(1e-8).build()?;
    let report = ksp.solve(&b, &mut x)?;
    let residual = a.residual(&b, &x)?.norm()? / b.norm()?;
    if world.rank() == 0 {
        println!("{} after {} iterations, relative residual {residual:.1e}", report.reason, report.iterations);
    }
    assert!(report.reason.is_converged());
    Ok(())
}

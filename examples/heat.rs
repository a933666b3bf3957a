//! The heat equation u_t = u_xx on (0, 1) by backward Euler, with a growing time step.
//!
//! One solver serves all steps: its matrix is refilled in place, its preconditioner rebuilt now and then, and the slowest
//! modes are recycled from step to step.

#![forbid(unsafe_code)]

use pipeflex::{Ksp, Matrix, Method, Petsc, Recycle, Result, real};
use std::f64::consts::PI;
use std::process::ExitCode;

const POINTS: usize = 201;
const H: f64 = 1.0 / (POINTS - 1) as f64;

/// The entries of I − dt ∂²/∂x² in a row.
fn stencil(row: usize, dt: f64) -> impl Iterator<Item = (usize, usize, pipeflex::Scalar)> {
    let weight = dt / (H * H);
    (row.saturating_sub(1)..POINTS.min(row + 2))
        .map(move |column| (row, column, real(if column == row { 1.0 + 2.0 * weight } else { -weight })))
}

fn main() -> ExitCode {
    Petsc::run(simulate)
}

fn simulate(petsc: &Petsc) -> Result<()> {
    let rows = petsc.world().share(POINTS);
    let ends: Vec<_> = [0, POINTS - 1].into_iter().filter(|row| rows.contains(row)).collect();
    let mut pattern = Matrix::builder(petsc.world(), POINTS, POINTS);
    pattern.extend(rows.clone().flat_map(|row| stencil(row, 0.0)));
    let mut a = pattern.assemble()?;

    let (mut u, mut b) = a.vectors()?;
    let zero = u.zeros_like()?;
    u.view_mut()?.iter_mut().zip(rows.clone()).for_each(|(u, row)| *u = real((PI * H * row as f64).sin()));
    let mut exact = u.try_clone()?;
    let solver = Ksp::builder(&a).method(Method::PipeFcg).preconditioner("jacobi").recycle(Recycle::Vectors(10));
    let mut ksp = solver.relative_tolerance(1e-10).nonzero_guess(true).build()?;

    let (mut time, mut iterations) = (0.0, 0);
    for step in 0..100 {
        let dt = 1e-4 * 1.03_f64.powi(step);
        a.refill(rows.clone().flat_map(|row| stencil(row, dt)))?;
        b.copy_from(&u)?;
        a.eliminate_boundary_rows(&ends, real(1.0), &zero, &mut b)?;
        ksp.reuse_preconditioner(step % 10 != 0)?;
        let report = ksp.solve(&b, &mut u)?;
        assert!(report.reason.is_converged());
        (time, iterations) = (time + dt, iterations + report.iterations);
    }

    exact.scale(real((-PI * PI * time).exp()))?;
    u.add_scaled(real(-1.0), &exact)?;
    let error = u.max_norm()?;
    if petsc.world().rank() == 0 {
        println!("at time {time:.3} the error is {error:.1e}, after {iterations} iterations");
    }
    assert!(error < 2e-3);
    Ok(())
}

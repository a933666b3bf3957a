//! The heat equation u_t = u_xx + f on (0, 1) by backward Euler, with a moving source and a growing time step.
//!
//! One solver serves all steps: its matrix is refilled in place, and its preconditioner rebuilt now and then. The
//! simulation runs twice, to show what starting each solve from the earlier solutions gains.

#![forbid(unsafe_code)]

use pipeflex::{Guess, Ksp, Matrix, Method, Petsc, Result, Vector, real};
use std::process::ExitCode;

const POINTS: usize = 201;
const H: f64 = 1.0 / (POINTS - 1) as f64;

/// The entries of I − dt ∂²/∂x² in a row.
fn stencil(row: usize, dt: f64) -> impl Iterator<Item = (usize, usize, pipeflex::Scalar)> {
    let weight = dt / (H * H);
    (row.saturating_sub(1)..POINTS.min(row + 2))
        .map(move |column| (row, column, real(if column == row { 1.0 + 2.0 * weight } else { -weight })))
}

fn source(row: usize, time: f64) -> f64 {
    let distance = H * row as f64 - 0.5 - 0.25 * (20.0 * time).sin();
    (-100.0 * distance * distance).exp()
}

fn main() -> ExitCode {
    Petsc::run(|petsc| {
        let (expected, from_the_last) = simulate(petsc, Guess::Solutions(0))?;
        let (mut u, from_many) = simulate(petsc, Guess::Automatic)?;
        u.add_scaled(real(-1.0), &expected)?;
        let difference = u.max_norm()? / expected.max_norm()?;
        if petsc.world().rank() == 0 {
            println!("{from_the_last} iterations from the last solution, and {from_many} from the earlier ones");
            println!("the temperatures differ by {difference:.0e}");
        }
        assert!(difference < 1e-6 && 2 * from_many < from_the_last);
        Ok::<(), pipeflex::Error>(())
    })
}

/// Returns the last temperature, and the iterations of all steps.
fn simulate(petsc: &Petsc, guess: Guess) -> Result<(Vector<'_>, usize)> {
    let rows = petsc.world().share(POINTS);
    let ends: Vec<_> = [0, POINTS - 1].into_iter().filter(|row| rows.contains(row)).collect();
    let mut pattern = Matrix::builder(petsc.world(), POINTS, POINTS);
    pattern.extend(rows.clone().flat_map(|row| stencil(row, 0.0)));
    let mut a = pattern.assemble()?;

    let (mut u, mut b) = a.vectors()?;
    let zero = u.zeros_like()?;
    let solver = Ksp::builder(&a).method(Method::PipeFcg).preconditioner("jacobi").guess(guess);
    let mut ksp = solver.relative_tolerance(1e-9).nonzero_guess(true).build()?;

    let (mut time, mut iterations) = (0.0, 0);
    for step in 0..100 {
        let dt = 5e-4 * 1.01_f64.powi(step);
        time += dt;
        a.refill(rows.clone().flat_map(|row| stencil(row, dt)))?;
        b.copy_from(&u)?;
        for (entry, row) in b.view_mut()?.iter_mut().zip(rows.clone()) {
            *entry += real(dt * source(row, time));
        }
        a.eliminate_boundary_rows(&ends, real(1.0), &zero, &mut b)?;
        ksp.reuse_preconditioner(step % 10 != 0)?;
        let report = ksp.solve(&b, &mut u)?;
        assert!(report.reason.is_converged());
        iterations += report.iterations;
    }
    Ok((u, iterations))
}

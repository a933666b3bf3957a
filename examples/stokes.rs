//! Stokes flow in the unit square on a staggered grid, with a Schur field split and a pipelined inner solver.
//!
//! The stream function is sin²πx sin²πy, and the pressure cos πx cos πy. Each cell has the velocities on its left and
//! lower faces, and its pressure.

#![forbid(unsafe_code)]

use pipeflex::{Ksp, Matrix, Method, NullSpace, Petsc, Result, Vector, real};
use std::f64::consts::PI;
use std::process::ExitCode;

const N: usize = 32;
const H: f64 = 1.0 / N as f64;
const PRESSURE: usize = 2;

/// For a velocity, the place is counted along it and across it.
fn unknown(field: usize, along: usize, across: usize) -> usize {
    3 * if field == 1 { along * N + across } else { across * N + along } + field
}

/// A velocity component, and the force that drives it.
fn flow(field: usize, along: usize, across: usize) -> (f64, f64) {
    let (s, t, sign) = (PI * H * along as f64, PI * H * (across as f64 + 0.5), if field == 0 { 1.0 } else { -1.0 });
    let laplacian = 2.0 * PI.powi(3) * (2.0 * t).sin() * (2.0 * (2.0 * s).cos() - 1.0);
    (sign * PI * s.sin().powi(2) * (2.0 * t).sin(), -sign * laplacian - PI * s.sin() * t.cos())
}

fn main() -> ExitCode {
    Petsc::run(solve)
}

fn solve(petsc: &Petsc) -> Result<()> {
    let (world, cells) = (petsc.world(), petsc.world().share(N * N));
    let mut entries = Matrix::builder(world, 3 * N * N, 3 * N * N).local_rows(3 * cells.len());
    let mut mass = Matrix::builder(world, N * N, N * N);
    let (mut exact, mut force) = (Vec::new(), Vec::new());
    for cell in cells.clone() {
        for (field, along, across) in [(0, cell % N, cell / N), (1, cell / N, cell % N)] {
            let (row, (velocity, driving)) = (3 * cell + field, flow(field, along, across));
            // Beyond a wall that it runs along, a velocity has its own negative.
            let walls = usize::from(across == 0) + usize::from(across == N - 1);
            entries.add(row, row, real((4 + walls) as f64));
            if along > 0 {
                let near =
                    [(along - 1, across), (along + 1, across), (along, across.wrapping_sub(1)), (along, across + 1)];
                let inside = near.into_iter().filter(|&(along, across)| (1..N).contains(&along) && across < N);
                entries.extend(inside.map(|(along, across)| (row, unknown(field, along, across), real(-1.0))));
                for (along, gradient) in [(along, real(H)), (along - 1, real(-H))] {
                    let pressure = unknown(field, along, across) - field + PRESSURE;
                    entries.extend([(row, pressure, gradient), (pressure, row, gradient)]);
                }
            }
            exact.push(real(velocity));
            force.push(real(if along > 0 { H * H * driving } else { 0.0 }));
        }
        exact.push(real([cell % N, cell / N].map(|k| (PI * H * (k as f64 + 0.5)).cos()).iter().product()));
        force.push(real(0.0));
        mass.add(cell, cell, real(-H * H));
    }
    let mut a = entries.assemble()?;
    let (mut x, mut constant) = a.vectors()?;
    constant.view_mut()?.iter_mut().skip(PRESSURE).step_by(3).for_each(|pressure| *pressure = real(1.0));
    let constants = NullSpace::spanned_by(&[constant])?;
    a.set_null_space(&constants)?;

    let (pressures, velocities) = a.owned_rows().partition(|row| row % 3 == PRESSURE);
    let mut ksp = Ksp::builder(&a)
        .method(Method::PipeFgmres)
        .relative_tolerance(1e-8)
        .field("velocity", velocities)
        .field("pressure", pressures)
        .schur_preconditioner_matrix(&mass.assemble()?)
        .options("-pc_fieldsplit_schur_fact_type upper")
        .options("-fieldsplit_velocity_ksp_type pipefcg -fieldsplit_velocity_ksp_rtol 1e-2")
        .options("-fieldsplit_pressure_ksp_type preonly -fieldsplit_pressure_pc_type jacobi")
        .build()?;
    let report = ksp.solve(&Vector::from_local(world, &force)?, &mut x)?;

    constants.remove_from(&mut x)?;
    x.add_scaled(real(-1.0), &Vector::from_local(world, &exact)?)?;
    let error = x.max_norm()?;
    if world.rank() == 0 {
        println!("{} after {} iterations, and the error is {error:.1e}", report.reason, report.iterations);
    }
    assert!(report.reason.is_converged() && report.unused_options.is_empty() && error < 2e-2);
    Ok(())
}

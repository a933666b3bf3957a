//! Jacobian-free Newton-Krylov for −((1 + u²) u')' = f on (0, 1), whose solution is sin πx.
//!
//! The Jacobian is a difference of residuals, which read their neighbours' values. The Laplacian preconditions it.

#![forbid(unsafe_code)]

use pipeflex::{Ghosts, Ksp, Matrix, Method, Petsc, Result, Vector, real};
use std::cell::RefCell;
use std::f64::consts::PI;
use std::process::ExitCode;

const POINTS: usize = 199;
const H: f64 = 1.0 / (POINTS + 1) as f64;

fn exact(row: usize) -> f64 {
    (PI * H * (row + 1) as f64).sin()
}

/// h² (−((1 + u²) u')' − f). `ghosts` has the points on either side of this rank's.
fn residual(ghosts: &mut Ghosts<'_>, u: &Vector<'_>, result: &mut Vector<'_>) -> Result<()> {
    let (rows, own, outer) = (u.owned(), u.view()?, ghosts.gather(u)?);
    let (left, right) =
        (if rows.start > 0 { outer[0] } else { real(0.0) }, if rows.end < POINTS { outer[1] } else { real(0.0) });
    let line = [&[left], &own[..], &[right]].concat();
    for ((entry, near), row) in result.view_mut()?.iter_mut().zip(line.windows(3)).zip(rows) {
        let flux = |k: usize| (1.0 + (0.5 * (near[k] + near[k + 1])).powi(2)) * (near[k + 1] - near[k]);
        let source = PI * PI * exact(row) * (3.0 * exact(row).powi(2) - 1.0);
        *entry = flux(0) - flux(1) - H * H * source;
    }
    Ok(())
}

fn main() -> ExitCode {
    Petsc::run(solve)
}

fn solve(petsc: &Petsc) -> Result<()> {
    let (world, rows) = (petsc.world(), petsc.world().share(POINTS));
    let mut entries = Matrix::builder(world, POINTS, POINTS);
    for row in rows.clone() {
        let near = row.saturating_sub(1)..POINTS.min(row + 2);
        entries.extend(near.map(|column| (row, column, real(if column == row { 2.0 } else { -1.0 }))));
    }
    let laplacian = entries.assemble()?;
    let (mut step, mut moved) = laplacian.vectors()?;
    let ghosts = RefCell::new(Ghosts::new(&step, &[rows.start.saturating_sub(1), rows.end.min(POINTS - 1)])?);

    // The iterate u, and F(u).
    let state = RefCell::new(laplacian.vectors()?);
    let jacobian = Matrix::from_fn(world, rows.len(), |v, product| {
        let ((u, f), length) = (&*state.borrow(), v.norm()?);
        let epsilon = 1e-7 * (1.0 + u.norm()?) / if length > 0.0 { length } else { 1.0 };
        moved.copy_from(u)?;
        moved.add_scaled(real(epsilon), v)?;
        residual(&mut ghosts.borrow_mut(), &moved, product)?;
        product.add_scaled(real(-1.0), f)?;
        product.scale(real(1.0 / epsilon))
    })?;
    let solver = Ksp::builder(&jacobian).method(Method::PipeFgmres).preconditioner_matrix(&laplacian);
    let mut ksp = solver.relative_tolerance(1e-4).build()?;

    for _ in 0..20 {
        {
            let (u, f) = &mut *state.borrow_mut();
            u.add_scaled(real(-1.0), &step)?;
            residual(&mut ghosts.borrow_mut(), u, f)?;
            if f.norm()? < 1e-11 {
                break;
            }
        }
        jacobian.mark_changed();
        assert!(ksp.solve(&state.borrow().1, &mut step)?.reason.is_converged());
    }

    let solution: Vec<_> = rows.map(|row| real(exact(row))).collect();
    let mut error = Vector::from_local(world, &solution)?;
    error.add_scaled(real(-1.0), &state.borrow().0)?;
    let error = error.max_norm()?;
    if world.rank() == 0 {
        println!("the error is {error:.1e}");
    }
    assert!(error < 1e-4);
    Ok(())
}

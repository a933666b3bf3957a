//! A time step that refills a matrix and solves, in Rust and in C by turns. The argument is `refill.c` as a library.

use pipeflex::support::timing::median;
use pipeflex::{Error, Ksp, Matrix, Method, Petsc, Result, Scalar, real, sys};
use std::ffi::{CString, c_void};
use std::time::Instant;

type Step = unsafe extern "C" fn(sys::KSP, sys::Mat, sys::Vec, sys::Vec, sys::PetscInt, f64) -> sys::PetscErrorCode;

fn stencil(row: usize, side: usize, diagonal: f64) -> impl Iterator<Item = (usize, usize, Scalar)> {
    let (i, j) = (row % side, row / side);
    let columns = [
        (j > 0, row.wrapping_sub(side)),
        (i > 0, row.wrapping_sub(1)),
        (true, row),
        (i + 1 < side, row + 1),
        (j + 1 < side, row + side),
    ];
    let inside = columns.into_iter().filter(|&(is_inside, _)| is_inside);
    inside.map(move |(_, column)| (row, column, real(if column == row { diagonal } else { -1.0 })))
}

fn load_step(path: &str) -> Option<Step> {
    let (path, mut library, mut step) = (CString::new(path).ok()?, std::ptr::null_mut(), std::ptr::null_mut());
    // SAFETY: the library defines `step` with this type, and stays loaded.
    unsafe {
        (sys::PetscDLOpen(path.as_ptr(), sys::PETSC_DL_NOW, &mut library) == 0).then_some(())?;
        sys::PetscDLSym(library, c"step".as_ptr(), &mut step);
        std::mem::transmute::<*mut c_void, Option<Step>>(step)
    }
}

fn main() -> Result<()> {
    let petsc = Petsc::with_options([""; 0])?;
    let world = petsc.world();
    let in_c =
        std::env::args().nth(1).and_then(|path| load_step(&path)).ok_or(Error::other("run this by ci/bench refill"))?;
    for side in [100, 500] {
        let rows = world.share(side * side);
        let problem = || {
            let mut entries = Matrix::builder(world, side * side, side * side);
            entries.extend(rows.clone().flat_map(|row| stencil(row, side, 5.0)));
            let a = entries.assemble()?;
            let (x, mut b) = a.vectors()?;
            b.fill(real(1.0))?;
            let mut ksp = Ksp::builder(&a).method(Method::PipeFcg).relative_tolerance(1e-8).build()?;
            ksp.set_up().map(|()| (ksp, a, b, x))
        };
        let ((mut ksp, mut a, b, mut x), (c_ksp, c_a, c_b, c_x)) = (problem()?, problem()?);
        let mut ratios = Vec::new();
        for step in 0..200_000 / side / 5 {
            let (diagonal, start) = (4.2 + 1e-4 * step as f64, Instant::now());
            a.refill(rows.clone().flat_map(|row| stencil(row, side, diagonal)))?;
            assert!(ksp.solve(&b, &mut x)?.reason.is_converged());
            let (ours, start) = (world.max(start.elapsed().as_secs_f64())?, Instant::now());
            // SAFETY: the objects are alive and fit, and only C uses them.
            let code = unsafe { in_c(c_ksp.as_raw(), c_a.as_raw(), c_b.as_raw(), c_x.as_raw(), side as _, diagonal) };
            assert_eq!(code, 0);
            ratios.push(ours / world.max(start.elapsed().as_secs_f64())?);
        }
        if world.rank() == 0 {
            println!("{side}² unknowns: a step in Rust takes {:.3} of the time in C", median(ratios));
        }
    }
    Ok(())
}

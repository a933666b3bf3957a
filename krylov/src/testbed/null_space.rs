//! A declared null space changes no norm, stays out of the correction to x, and costs no reduction in an iteration.

use super::matrix::{Matrix, diffusion, inclusions, noise, with_wind};
use super::preconditioners::sor;
use super::system::{Map, System};
use super::{host, reference};
use crate::scalar::{axpy, dot, norm};
use crate::{Family, Norm, Settings, TYPES};
use rand::prelude::*;

const CELLS: usize = 16 * 16;

/// Two closed cavities apart, so that the null space has two vectors.
pub fn cavities(wind: f64) -> System {
    let random = &mut StdRng::seed_from_u64(3);
    let open = with_wind(&diffusion(&inclusions(random, 16, 10.0), true), wind);
    let one = open
        .map(|i, j, value| if i == j { value - open.rows[i].iter().map(|entry| entry.1).sum::<f64>() } else { value });
    let matrix = Matrix::new(
        2 * CELLS,
        one.entries().flat_map(|(i, j, value)| [(i, j, value), (i + CELLS, j + CELLS, 2.0 * value)]),
    );
    let null_space = (0..2).map(|k| (0..2 * CELLS).map(|i| f64::from(i / CELLS == k) / 16.0).collect()).collect();
    System { null_space, ..System::new("", &matrix, sor(&matrix, 1, false), matrix.times(&noise(random, 2 * CELLS))) }
}

#[test]
fn the_norms_are_those_of_a_preconditioner_that_removes_it() {
    for (solver, norm) in TYPES
        .iter()
        .copied()
        .flat_map(|solver| [Norm::Unpreconditioned, Norm::Preconditioned, Norm::Natural].map(|norm| (solver, norm)))
    {
        if solver.family() == Family::Fgmres && norm != Norm::Unpreconditioned {
            continue;
        }
        let declared = System { norm, ..cavities(if solver.family() == Family::Fcg { 0.0 } else { 0.2 }) };
        let inner = declared.clone();
        let projected = Map::new(move |r, _| {
            let mut u = inner.preconditioner.at(r);
            inner.remove_null_space(&mut u);
            u
        });
        let settings = Settings::new(solver.recurrence);
        let expected =
            host::solve(settings, &System { null_space: Vec::new(), preconditioner: projected, ..declared.clone() });
        let mut ours = host::solve(settings, &declared);
        assert!(ours.outcome.is_converged && ours.norms.len() == expected.norms.len(), "{} {norm:?}", solver.name);
        assert!(
            ours.norms.iter().zip(&expected.norms).all(|(a, b)| (a / b - 1.0).abs() < 1e-5),
            "{} {norm:?}",
            solver.name
        );
        assert!(ours.counts.exposed_reductions <= expected.counts.exposed_reductions + 6, "{} {norm:?}", solver.name);
        axpy(&mut ours.x, -1.0, &expected.x);
        assert!(crate::scalar::norm(&ours.x) < 1e-7, "{} {norm:?}", solver.name);
    }
}

#[test]
fn the_guess_keeps_its_part_however_the_solve_ends() {
    for (solver, iterations) in TYPES.iter().copied().flat_map(|solver| [(solver, 5), (solver, 33), (solver, 1000)]) {
        let guess = noise(&mut StdRng::seed_from_u64(4), 2 * CELLS);
        let system = System { guess: Some(guess.clone()), iterations, ..cavities(0.0) };
        let mut correction = host::solve(Settings::new(solver.recurrence), &system).x;
        axpy(&mut correction, -1.0, &guess);
        assert!(
            system.null_space.iter().all(|basis| dot(basis, &correction).abs() < 1e-13 * norm(&correction)),
            "{}",
            solver.name
        );
    }
}

#[test]
fn a_part_of_b_out_of_reach_leaves_x_as_good_as_the_plain_methods() {
    for (solver, norm) in TYPES
        .iter()
        .copied()
        .filter(|solver| solver.family() == Family::Fcg)
        .flat_map(|solver| [(solver, Norm::Unpreconditioned), (solver, Norm::Preconditioned)])
    {
        let mut system = System { norm, iterations: 200, ..cavities(0.0) };
        for entry in &mut system.b {
            *entry += 1e-2;
        }
        let (ours, plain) =
            (host::solve(Settings::new(solver.recurrence), &system).outcome, reference::solve(Family::Fcg, &system).0);
        assert!(
            ours.is_converged == (norm == Norm::Preconditioned) && ours.residual <= 2.0 * plain.residual,
            "{}: {ours:?} {plain:?}",
            solver.name
        );
    }
}

//! Small systems on which a method must do one particular thing.

use super::host::{Run, solve};
use super::matrix::{Matrix, diffusion, laplacian, noise};
use super::preconditioners::{identity, noisy};
use super::system::{Map, System};
use crate::{Family, Form, Norm, Recurrence, Settings, Steps, TYPES};
use rand::prelude::*;
use std::f64::consts::PI;

const S_STEP: [Recurrence; 2] = [Recurrence::SStepFcg, Recurrence::SStepFgmres];

fn poisson(preconditioner: Map) -> System {
    let b = noise(&mut StdRng::seed_from_u64(1), 400);
    System { tolerance: 1e-8, ..System::new("", &laplacian(20).shifted(0.05), preconditioner, b) }
}

fn diagonal(values: &[f64], preconditioner: Map) -> System {
    let matrix = Matrix::diagonal(values.iter().copied());
    System { tolerance: 1e-8, ..System::new("", &matrix, preconditioner, vec![1.0; values.len()]) }
}

fn scaled(map: &Map, factor: f64) -> Map {
    let map = map.clone();
    Map::new(move |x, memory| map.apply(x, memory).iter().map(|y| factor * y).collect())
}

#[track_caller]
fn solved(settings: Settings<f64>, system: &System) -> Run<f64> {
    let run = solve(settings, system);
    let outcome = run.outcome;
    assert!(outcome.is_converged && outcome.residual <= 1.001 * system.tolerance, "{settings:?}: {outcome:?}");
    run
}

#[test]
fn the_scales_and_signs_of_a_and_b_do_not_matter() {
    let plain = poisson(noisy(identity(), 0.01));
    for solver in TYPES {
        let iterations = |of_a, of_b| {
            let operator = scaled(&plain.operator, of_a);
            let preconditioner = scaled(&plain.preconditioner, of_b);
            let system = System { exact: operator.clone(), operator, preconditioner, ..plain.clone() };
            solved(Settings::new(solver.recurrence), &system).outcome.iterations
        };
        for (of_a, of_b) in [(1e-40, 1.0), (1e40, 1.0), (1.0, 1e-9), (1e6, 1e9), (-1.0, 1.0), (1.0, -3.0)] {
            assert!(iterations(of_a, of_b).abs_diff(iterations(1.0, 1.0)) <= 2, "{} {of_a} {of_b}", solver.name);
        }
    }
}

#[test]
fn a_huge_spread_of_eigenvalues_takes_a_few_steps() {
    for values in [&[1.0, 1e9][..], &[1.0, 1e12], &[1.0, 2.0, 3.0, 1e10], &[1e-11, 1.0, 2.0]] {
        let system = System { divergence: 1e30, ..diagonal(values, identity()) };
        for solver in TYPES {
            let outcome = solve(Settings::new(solver.recurrence), &system).outcome;
            let is_quick = outcome.iterations <= 5 * values.len();
            assert!(outcome.is_converged && is_quick && outcome.residual < 1e-7, "{} {values:?}", solver.name);
        }
    }
}

#[test]
fn gmres_ends_with_its_krylov_space_however_much_cancels() {
    let system = System { tolerance: 1e-10, ..diagonal(&[1.0, 1.003, 1.007, 1.5].repeat(5), identity()) };
    for solver in TYPES.iter().filter(|solver| solver.family() == Family::Fgmres) {
        assert_eq!(solved(Settings::new(solver.recurrence), &system).outcome.iterations, 4, "{}", solver.name);
    }
}

#[test]
fn gcr_gets_past_stagnation_without_recurring_w_too() {
    let settings = Settings { recurs_w: false, ..Settings::new(Recurrence::PipeGcr) };
    assert!(solved(settings, &super::safeguards::skew()).outcome.iterations <= 12);
}

#[test]
fn a_fixed_number_of_iterations_takes_as_many_applications() {
    for (solver, iterations) in TYPES.iter().flat_map(|solver| [1, 2, 5].map(|count| (solver, count))) {
        let system = System { iterations, norm: Norm::None, ..poisson(noisy(identity(), 0.1)) };
        let run = solve(Settings::new(solver.recurrence), &system);
        assert_eq!([run.outcome.iterations, run.counts.applications], [iterations; 2], "{}", solver.name);
    }
}

#[test]
fn the_window_opens_when_the_preconditioner_stops_being_linear() {
    for recurrence in [Recurrence::PipeFcg, Recurrence::PipeGcr, Recurrence::CgFcg] {
        for (linear_applications, window) in [(usize::MAX, 1), (10, 30), (0, 30)] {
            let rough = noisy(identity(), 0.2);
            let system = poisson(Map::new(move |r, memory| {
                let is_linear = memory.applications <= linear_applications;
                if is_linear { r.to_vec() } else { rough.apply(r, memory) }
            }));
            let open = solved(Settings { may_narrow: false, ..Settings::new(recurrence) }, &system);
            let run = solved(Settings::new(recurrence), &system);
            assert_eq!(run.statistics.window, window, "{recurrence:?} {linear_applications}");
            assert!(100 * run.outcome.iterations <= 115 * open.outcome.iterations, "{recurrence:?}");
        }
    }
}

#[test]
fn much_noise_in_the_preconditioner_costs_reductions_rather_than_applications() {
    let values: Vec<_> = (0..100).map(|k| 1.0 + f64::from(k) / 25.0).collect();
    let system = diagonal(&values, noisy(identity(), 0.5));
    for solver in TYPES {
        let applications = |recurrence| solved(Settings::new(recurrence), &system).counts.applications as f64;
        let most = if solver.form() == Form::SStep { 1.4 } else { 2.0 };
        let share = applications(solver.recurrence) / applications(solver.recurrence.with_single_reduction());
        assert!(share <= most, "{}: {share}", solver.name);
    }
}

#[test]
fn single_steps_are_the_single_reduction_method() {
    let system = poisson(noisy(identity(), 0.1));
    for recurrence in S_STEP {
        let in_single_steps = solved(Settings { steps: Steps::Fixed(1), ..Settings::new(recurrence) }, &system);
        assert_eq!(in_single_steps.norms, solved(Settings::new(recurrence.with_single_reduction()), &system).norms);
    }
}

#[test]
fn no_block_runs_past_the_limit() {
    for (recurrence, iterations) in
        S_STEP.into_iter().flat_map(|recurrence| (9..20).map(move |limit| (recurrence, limit)))
    {
        let system = System { iterations, ..poisson(identity()) };
        let run = solve(Settings { steps: Steps::Fixed(8), ..Settings::new(recurrence) }, &system);
        assert_eq!([run.outcome.iterations, run.counts.applications], [iterations; 2], "{recurrence:?}");
        assert!((run.outcome.residual * run.norms[0] / run.norms[iterations] - 1.0).abs() < 1e-8, "{recurrence:?}");
    }
}

#[test]
fn a_preconditioner_in_single_precision_hides_the_reductions_as_an_exact_one_does() {
    let rounded = Map::new(|x: &[f64], _| x.iter().map(|&entry| f64::from(entry as f32)).collect());
    for recurrence in [Recurrence::PipeFcg, Recurrence::PipeGcr] {
        let Run { outcome, counts, .. } = solved(Settings::new(recurrence), &poisson(rounded.clone()));
        assert!(4 * counts.exposed_reductions <= outcome.iterations, "{recurrence:?}: {outcome:?} {counts:?}");
    }
}

#[test]
fn a_residual_in_the_null_space_does_not_make_the_operator_seem_inexact() {
    for side in [3, 4, 6] {
        // One step solves for the eigenvector, and leaves the constants.
        let wave = |k: usize| (PI * (side - 1) as f64 * ((k % side) as f64 + 0.5) / side as f64).cos();
        let b = (0..side * side).map(|k| wave(k) + 0.01).collect();
        let matrix = diffusion(&vec![1.1; side * side], true);
        let system = System { tolerance: 1e-9, ..System::new("", &matrix, identity(), b) };
        for solver in TYPES {
            let outcome = solve(Settings::new(solver.recurrence), &system).outcome;
            assert!(!outcome.is_converged, "{} {side}: {outcome:?}", solver.name);
        }
    }
}

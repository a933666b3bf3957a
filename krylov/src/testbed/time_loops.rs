//! Solves that start from the earlier solutions: what that gains, and what it may cost.

use super::host::{Run, Sequence, solve, solve_next};
use super::matrix::{Matrix, laplacian, noise};
use super::preconditioners::{ilu, lu, sor};
use super::simulations::{blob, remove_mean, with_density};
use super::system::System;
use crate::scalar::norm;
use crate::{Family, Form, Guess, Norm, Recurrence, Scalar, Settings, TYPES};
use num_complex::Complex64;
use rand::prelude::*;

const N: usize = 16;

fn cgfcg<T>(guess: Guess) -> Settings<T> {
    Settings { guess, ..Settings::new(Recurrence::of(Family::Fcg, Form::SingleReduction)) }
}

/// What the application starts a solve from.
#[derive(Clone, Copy, PartialEq)]
pub enum From {
    Zero,
    Last,
}

fn run<T: Scalar>(settings: Settings<T>, from: From, steps: usize, system: impl Fn(usize) -> System<T>) -> Vec<Run<T>> {
    let (sequence, mut runs) = (&mut Sequence::default(), Vec::<Run<T>>::new());
    sequence.has_quick_reductions = true;
    for step in 0..steps {
        let guess = runs.last().filter(|_| from == From::Last).map(|last| last.x.clone());
        let system = System { guess, ..system(step) };
        runs.push(solve_next(sequence, settings, &system));
        let outcome = runs[step].outcome;
        assert!(outcome.is_converged && outcome.residual <= 100.0 * system.tolerance, "step {step}: {outcome:?}");
    }
    runs
}

fn iterations<T>(runs: &[Run<T>]) -> usize {
    runs.iter().map(|run| run.outcome.iterations).sum()
}

fn moving_source(step: usize) -> System {
    System { tolerance: 1e-8, ..System::new("", &laplacian(N), ilu(&laplacian(N)), blob(N, 0.01 * step as f64)) }
}

#[test]
fn every_type_gains_with_real_and_complex_scalars() {
    fn gains<T: Scalar>(matrix: &Matrix<T>) {
        let system = |step: usize| {
            let parts = blob(N, 0.01 * step as f64).into_iter().zip(blob(N, 2.0 - 0.01 * step as f64));
            let b = parts.map(|(re, im)| T::from_parts(re, im)).collect();
            System { tolerance: 1e-8, ..System::new("", matrix, ilu(matrix), b) }
        };
        for &solver in TYPES {
            let settings = |guess| Settings { guess, ..Settings::new(solver.recurrence) };
            let [plain, ours] = [0, 8].map(|count| run(settings(Guess::Solutions(count)), From::Last, 30, system));
            assert!(2 * iterations(&ours[15..]) < iterations(&plain[15..]), "{}", solver.name);
        }
    }
    gains(&laplacian(N));
    gains(&laplacian(N).map(|i, j, value| Complex64::from_polar(value, 0.3 * (i as f64 - j as f64))));
}

#[test]
fn it_costs_one_product_two_reductions_and_two_vectors_for_each_solution() {
    for from in [From::Zero, From::Last] {
        let [plain, ours] = [0, 8].map(|count| run(cgfcg(Guess::Solutions(count)), from, 30, moving_source));
        for (plain, ours) in plain.iter().zip(&ours).skip(1) {
            let (iterations, counts) = (ours.outcome.iterations, &ours.counts);
            assert!(
                counts.applications == iterations
                    && counts.products <= iterations + 2 + usize::from(from == From::Last)
            );
            assert!(counts.vectors <= plain.counts.vectors + 2 * 8 + 4, "{counts:?}");
        }
        // Long solves test early equally often.
        let beyond_iterations = |guess| {
            let system = |step| System { tolerance: 1e-13, ..moving_source(step) };
            let last = run(cgfcg(guess), from, 4, system).remove(3);
            last.counts.exposed_reductions - last.outcome.iterations
        };
        assert!(beyond_iterations(Guess::Solutions(8)) <= beyond_iterations(Guess::Solutions(0)) + 2);
    }
}

#[test]
fn a_short_solve_takes_the_applications_of_cg_and_one_product_more() {
    let exact = System { preconditioner: lu(&laplacian(N)), ..moving_source(0) };
    for &solver in TYPES {
        let settings = Settings::new(solver.recurrence);
        let one_step = solve(settings, &exact);
        assert!((one_step.counts.applications, one_step.counts.products) == (1, 2), "{}", solver.name);
        let none = solve(settings, &System { guess: Some(one_step.x), ..exact.clone() }).counts;
        assert!((none.applications, none.products) == (0, 1), "{}", solver.name);
    }
}

#[test]
fn a_tolerance_stays_relative_to_b_in_every_norm() {
    for norm in [Norm::Unpreconditioned, Norm::Preconditioned] {
        let system = |step| System { norm, ..moving_source(step) };
        let [plain, ours] = [0, 8].map(|count| run(cgfcg(Guess::Solutions(count)), From::Zero, 12, system).remove(11));
        let [.., before, last] = ours.norms[..] else { panic!("no iteration") };
        assert!(last <= 1e-8 * plain.norms[0] && before > 1e-8 * plain.norms[0], "{norm:?}");
    }
}

/// The matrix jumps, so that the earlier solutions are far off, and the application knows better.
pub fn keeps_a_better_guess() -> bool {
    let (sequence, settings) = (&mut Sequence::default(), cgfcg(Guess::Solutions(8)));
    for step in 0..5 {
        solve_next(sequence, settings, &moving_source(step));
    }
    let matrix = laplacian(N).map(|_, _, value| 5.0 * value);
    let from_zero = System::new("", &matrix, ilu(&matrix), moving_source(5).b);
    solve_next(sequence, settings, &from_zero).norms[0] == solve(settings, &from_zero).norms[0]
}

#[test]
fn a_thousand_steps_leave_no_drift_along_a_null_vector_that_nobody_declared() {
    let system = |step: usize| {
        let (time, n) = (0.02 * step as f64, 10);
        let (matrix, mut b) = (with_density(n, time, true), blob(n, time));
        remove_mean(&mut b);
        System { tolerance: 1e-8, ..System::new("", &matrix, sor(&matrix, 1, false), b) }
    };
    for from in [From::Zero, From::Last] {
        let [plain, ours] = [Guess::Solutions(0), Guess::Automatic].map(|guess| run(cgfcg(guess), from, 1000, system));
        let longest = |runs: &[Run<f64>]| runs.iter().map(|run| norm(&run.x)).fold(0.0, f64::max);
        assert!(longest(&ours) <= 30.0 * longest(&plain), "{} for {}", longest(&ours), longest(&plain));
        assert!(10 * iterations(&ours[900..]) < 7 * iterations(&plain[900..]));
    }
}

#[test]
fn automatic_stops_where_right_hand_sides_are_unrelated_and_gives_its_vectors_back() {
    let system = |step| System { b: noise(&mut StdRng::seed_from_u64(step as u64), N * N), ..moving_source(0) };
    let [plain, ours] = [Guess::Solutions(0), Guess::Automatic].map(|guess| run(cgfcg(guess), From::Zero, 16, system));
    assert!(ours[10].statistics.guess.kept > 0 && ours[15].statistics.guess.kept == 0);
    assert!(ours[15].counts.resident_vectors <= plain[15].counts.resident_vectors);
    assert!(ours.iter().zip(&plain).all(|(a, b)| a.norms == b.norms && a.counts.products == b.counts.products));
}

#[test]
fn automatic_leaves_alone_what_may_be_part_of_a_preconditioner() {
    let inner: [fn(System) -> System; 2] = [
        |system| System { tolerance: 1e-3, ..system },
        |system| System { iterations: 10, preconditioner: lu(&laplacian(N)), ..system },
    ];
    for change in inner {
        let runs = run(cgfcg(Guess::Automatic), From::Zero, 5, |step| change(moving_source(step)));
        assert!(runs.iter().all(|run| run.statistics.guess.kept == 0));
    }
}

#[test]
fn with_no_room_a_solve_goes_on_without_earlier_solutions() {
    let (sequence, settings) = (&mut Sequence::default(), cgfcg(Guess::Automatic));
    sequence.room = Some(settings.most_vectors());
    assert!((0..3).all(|step| solve_next(sequence, settings, &moving_source(step)).statistics.guess.kept == 0));
}

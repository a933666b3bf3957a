//! Sequences of solves with a recycled space: it saves iterations, and never costs a solution.

use super::families::KINDS;
use super::host::{self, Run, Sequence, solve_next};
use super::matrix::{Matrix, diffusion, inclusions, laplacian, noise};
use super::means;
use super::preconditioners::{Overlap, blocks, ilu, jacobi};
use super::survey::for_each_type;
use super::system::{Map, System};
use crate::{Family, Norm, Phase, Recycle, Scalar, Settings, TYPES, Truncation, Type};
use num_complex::Complex64;
use rand::prelude::*;
use std::ops::Range;

fn settings<T>(solver: Type, recycle: Recycle) -> Settings<T> {
    Settings { recycle, ..Settings::new(solver.recurrence) }
}

/// `system`, with a b that is new and in the range.
fn with_new_b<T: Scalar>(system: &System<T>, random: &mut StdRng) -> System<T> {
    let mut b = noise(random, system.b.len());
    system.remove_null_space(&mut b);
    System { b, ..system.clone() }
}

fn sequence<T: Scalar>(settings: Settings<T>, count: usize, system: impl Fn(usize) -> System<T>) -> Vec<Run<T>> {
    let (sequence, random) = (&mut Sequence::default(), &mut StdRng::seed_from_u64(1));
    let solve = |k| {
        let system = with_new_b(&system(k), random);
        let run = solve_next(sequence, settings, &system);
        assert!(
            run.outcome.is_converged && run.outcome.residual <= 1e3 * system.tolerance,
            "{settings:?}, solve {k}: {:?}",
            run.outcome
        );
        run
    };
    (0..count).map(solve).collect()
}

fn iterations<T>(runs: &[Run<T>]) -> Vec<usize> {
    runs.iter().map(|run| run.outcome.iterations).collect()
}

fn poisson(n: usize) -> System {
    let matrix = laplacian(n);
    System { tolerance: 1e-8, ..System::new("", &matrix, blocks(&matrix, 8, Overlap::None, ilu), vec![0.0; n * n]) }
}

#[test]
fn later_solves_take_fewer_iterations_in_as_few_reductions_and_at_most_five_vectors_for_each_recycled() {
    let system = poisson(40);
    for (solver, truncation) in
        TYPES.iter().copied().flat_map(|solver| [(solver, Truncation::Notay), (solver, Truncation::Standard)])
    {
        let with = |count| Settings { truncation, may_narrow: false, ..settings(solver, Recycle::Vectors(count)) };
        let (plain, runs) = (&sequence(with(0), 1, |_| system.clone())[0], sequence(with(10), 6, |_| system.clone()));
        let (last, context) = (&runs[5], format!("{} {:?}", solver.name, iterations(&runs)));
        assert!(last.outcome.iterations as f64 <= 0.72 * plain.outcome.iterations as f64, "{context}");
        assert!(last.counts.exposed_reductions <= plain.counts.exposed_reductions + 8, "{context}");
        assert!(runs.iter().all(|run| run.counts.vectors <= plain.counts.vectors + 50), "{context}");
    }
}

#[test]
fn gathering_a_space_changes_no_iterate_of_fcg() {
    let system = poisson(40);
    for solver in TYPES.iter().copied().filter(|solver| solver.family() == Family::Fcg) {
        let [plain, gathering] =
            [0, 10].map(|count| sequence(settings(solver, Recycle::Vectors(count)), 1, |_| system.clone()));
        let (plain, gathering) = (&plain[0], &gathering[0]);
        assert!(gathering.statistics.recycling.kept == 10 && gathering.statistics.window == plain.statistics.window);
        assert!(plain.norms.iter().zip(&gathering.norms).all(|(a, b)| (a / b - 1.0).abs() < 1e-5), "{}", solver.name);
    }
}

#[test]
fn a_settled_space_holds_two_vectors_for_each_recycled_and_a_dropped_one_none() {
    let (system, solver) = (poisson(40), Type::named("cgfcg").unwrap());
    let resident = |recycle, system: &System| {
        let last = sequence(settings(solver, recycle), 12, |_| system.clone()).remove(11);
        (last.statistics.recycling.phase, last.counts.resident_vectors)
    };
    let (_, plain) = resident(Recycle::Vectors(0), &system);
    let (phase, settled) = resident(Recycle::Vectors(10), &system);
    assert!(phase == Phase::Settled && settled <= plain + 22, "{phase:?}: {settled}, and {plain} without");
    let cheap = System { flops: 1, preconditioner: jacobi(&laplacian(40)), ..system };
    let (phase, dropped) = resident(Recycle::Automatic, &cheap);
    assert!(phase == Phase::Resting && dropped <= plain, "{phase:?}: {dropped}, and {plain} without");
}

#[test]
fn with_no_room_a_solve_goes_on_without_a_space() {
    let (system, random) = (poisson(24), &mut StdRng::seed_from_u64(1));
    for &solver in TYPES {
        let (sequence, plain) = (&mut Sequence::default(), settings(solver, Recycle::Vectors(0)));
        sequence.room = Some(plain.most_vectors());
        for system in [(); 3].map(|()| with_new_b(&system, random)) {
            let run = solve_next(sequence, settings(solver, Recycle::Vectors(10)), &system);
            assert!(run.norms == host::solve(plain, &system).norms, "{}", solver.name);
        }
    }
}

#[test]
fn transposed_solves_have_a_space_of_their_own() {
    let tally = super::sequences::tally("adjoint", crate::Form::SingleReduction, 1..2);
    assert!(tally.misses == 0 && tally.iterations() < 0.5, "{tally:?}");
}

#[test]
fn another_size_keeps_the_space() {
    let (system, random) = (poisson(24), &mut StdRng::seed_from_u64(1));
    for &solver in TYPES {
        let sequence = &mut Sequence::default();
        let used = [8, 12, 5, 0, 5].map(|count| {
            let run = solve_next(sequence, settings(solver, Recycle::Vectors(count)), &with_new_b(&system, random));
            assert!(run.outcome.is_converged && run.statistics.restarts == 0, "{}", solver.name);
            run.statistics.recycling.used
        });
        assert!(matches!(used, [0, 7 | 8, 5, 0, 0]), "{}: {used:?}", solver.name);
    }
}

#[test]
fn complex_and_negative_definite_matrices_gain_alike() {
    let twist = |i: usize, j: usize, value: f64| Complex64::from_polar(-value, 0.3 * (i as f64 - j as f64));
    let matrix = laplacian(24).map(twist);
    for (solver, norm) in
        TYPES.iter().copied().flat_map(|solver| [(solver, Norm::Unpreconditioned), (solver, Norm::Natural)])
    {
        let norm = if solver.family() == Family::Fgmres { Norm::Unpreconditioned } else { norm };
        let system = System { norm, ..System::new("", &matrix, jacobi(&matrix), vec![Complex64::ZERO; 576]) };
        let counts = iterations(&sequence(settings(solver, Recycle::Vectors(8)), 4, |_| system.clone()));
        assert!(counts[3] as f64 <= 0.75 * counts[0] as f64, "{}: {counts:?}", solver.name);
    }
}

#[test]
fn a_space_follows_a_drifting_matrix_for_a_thousand_solves() {
    let k = inclusions(&mut StdRng::seed_from_u64(2), 12, 1e3);
    let system = |step: usize| {
        let drift = |(i, k): (usize, &f64)| k * (0.5 * (0.02 * step as f64 + 0.1 * i as f64).sin()).exp();
        let matrix = diffusion(&k.iter().enumerate().map(drift).collect::<Vec<_>>(), false);
        System { tolerance: 1e-9, ..System::new("", &matrix, jacobi(&matrix), vec![0.0; 144]) }
    };
    for_each_type(|solver| {
        let runs = sequence(settings(Type::named(solver).unwrap(), Recycle::Vectors(4)), 1000, system);
        let plain = sequence(settings(Type::named(solver).unwrap(), Recycle::Vectors(0)), 50, |k| system(950 + k));
        let [with, without] = [&runs[950..], &plain].map(|runs| iterations(runs).iter().sum::<usize>());
        assert!(10 * with < 9 * without, "{solver}: {with} iterations, and {without} without");
    });
}

#[test]
fn an_operator_that_changes_unannounced_costs_no_restart() {
    let matrices =
        [100.0, 300.0].map(|contrast| diffusion(&inclusions(&mut StdRng::seed_from_u64(5), 16, contrast), false));
    for &solver in TYPES {
        let chosen = std::rc::Rc::new(std::cell::Cell::new(0));
        let (maps, seen) = (matrices.each_ref().map(Map::of), chosen.clone());
        let operator = Map::new(move |x, _| maps[seen.get()].at(x));
        let system = System { exact: operator.clone(), operator, preconditioner: ilu(&matrices[0]), ..poisson(16) };
        let runs = sequence(settings(solver, Recycle::Vectors(10)), 8, |k| {
            chosen.set(usize::from(k == 7));
            system.clone()
        });
        let statistics = runs[7].statistics;
        assert!(statistics.recycling.used > 0 && statistics.restarts == 0, "{}: {statistics:?}", solver.name);
    }
}

#[test]
fn the_same_b_again_and_a_space_as_large_as_the_system_are_no_breakdown() {
    for (solver, size) in TYPES.iter().copied().flat_map(|solver| [1, 2, 5, 12].map(|size| (solver, size))) {
        let matrix = Matrix::diagonal((1..=size).map(f64::from));
        let system = System::new("", &matrix, super::preconditioners::identity(), vec![1.0; size as usize]);
        let sequence = &mut Sequence::default();
        for b in [1.0, 1.0, 1.0, 0.0, 1.0, 1.0] {
            let system = System { b: vec![b; size as usize], ..system.clone() };
            let outcome = solve_next(sequence, settings(solver, Recycle::Vectors(10)), &system).outcome;
            assert!(outcome.is_converged && (b == 0.0 || outcome.residual <= 1e-6), "{} {size}", solver.name);
        }
    }
}

#[test]
fn automatic_keeps_a_space_where_it_pays_and_leaves_the_first_solve_of_fcg_alone() {
    let matrix = diffusion(&inclusions(&mut StdRng::seed_from_u64(3), 32, 1e4), false);
    let hard = System { flops: 200, ..System::new("", &matrix, ilu(&matrix), vec![0.0; 1024]) };
    let easy = System::new("", &laplacian(16).shifted(2.0), jacobi(&laplacian(16)), vec![0.0; 256]);
    for &solver in TYPES {
        let phase = |system: &System| {
            let runs = sequence(settings(solver, Recycle::Automatic), 12, |_| system.clone());
            let plain = sequence(settings(solver, Recycle::Vectors(0)), 1, |_| system.clone());
            assert!(solver.family() == Family::Fgmres || runs[0].norms == plain[0].norms);
            runs[11].statistics.recycling.phase
        };
        assert_eq!(phase(&easy), Phase::Resting, "{}", solver.name);
        assert!(solver.family() == Family::Gcr || phase(&hard) != Phase::Resting, "{}", solver.name);
    }
}

/// Four solves of each system of the survey, with a space and without. Returns the solves, the misses among them, and
/// the geometric mean of the iterations of the last over those without a space.
pub fn survey(solver: &str, kinds: &[&str], seeds: Range<u64>) -> (usize, usize, f64) {
    let (solver, mut runs, mut misses, mut ratios) = (Type::named(solver).unwrap(), 0, 0, Vec::new());
    let suited = KINDS
        .iter()
        .filter(|kind| kind.families.contains(&solver.family()) && (kinds.is_empty() || kinds.contains(&kind.name)));
    for (kind, seed) in suited.flat_map(|kind| seeds.clone().map(move |seed| (kind, seed))) {
        let (random, sequence) = (&mut StdRng::seed_from_u64(seed), &mut Sequence::default());
        let mut system = (kind.draw)(random, solver.family());
        for k in 0..4 {
            let plain = host::solve(settings(solver, Recycle::Vectors(0)), &system).outcome;
            let Run { outcome: ours, ending, .. } =
                solve_next(sequence, settings(solver, Recycle::Vectors(10)), &system);
            if plain.is_converged && plain.residual < 1e-2 {
                let is_solved = ours.is_converged && ours.residual <= (30.0 * plain.residual).max(2e-4);
                runs += 1;
                if !is_solved || ours.iterations > 2 * plain.iterations + 5 {
                    misses += 1;
                    println!(
                        "{}, {} {seed} ({}), solve {k}: {ending:?} {ours:?}; without {plain:?}",
                        solver.name, kind.name, system.name
                    );
                }
                ratios.extend((k == 3).then(|| ((ours.iterations + 1) as f64 / (plain.iterations + 1) as f64).ln()));
            }
            system = with_new_b(&system, random);
            if kind.name == "free_body" {
                system.b = system.exact.at(&system.b);
            }
        }
    }
    (runs, misses, (ratios.iter().sum::<f64>() / ratios.len() as f64).exp())
}

#[test]
fn over_the_survey_one_solve_in_fifty_is_missed_at_most_and_each_kind_keeps_its_gain() {
    let rows: Vec<_> =
        KINDS.iter().map(|kind| (kind.name, for_each_type(|solver| survey(solver, &[kind.name], 0..2)))).collect();
    for (k, solver) in TYPES.iter().enumerate() {
        let (runs, misses) = rows.iter().fold((0, 0), |sums, (_, row)| (sums.0 + row[k].0, sums.1 + row[k].1));
        assert!(runs >= 60 && 50 * misses <= runs, "{}: {misses} of {runs}", solver.name);
    }
    let measured = rows.iter().map(|(kind, row)| (*kind, row.map(|(_, _, mean)| mean))).collect();
    means::hold(&measured, means::OF_RECYCLING);
}

#[test]
#[ignore = "prints the totals of recycling in docs/survey.md"]
fn table_of_recycling() {
    let totals = for_each_type(|solver| survey(solver, &[], 100..112));
    println!("\n| type | solves | misses | iterations of the fourth solve |\n|---|--:|--:|--:|");
    for (solver, (runs, misses, mean)) in TYPES.iter().zip(totals) {
        println!("| {} | {runs} | {misses} | {mean:.2} |", solver.name);
    }
}

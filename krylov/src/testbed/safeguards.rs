//! Each safeguard has a witness: something that holds with it, and fails without it.

use super::families::schur_complement;
use super::honesty::{Trouble, faults};
use super::host::{Run, solve};
use super::left_side;
use super::matrix::{Matrix, diffusion, elasticity, inclusions, laplacian, noise};
use super::preconditioners::{identity, jacobi, lu};
use super::reference;
use super::sequences::{error_of, simulate};
use super::simulations::draw;
use super::survey::{tally, tally_of_blocks_at_high_contrast};
use super::system::{Map, System};
use crate::safeguard::Safeguard::{self, *};
use crate::scalar::{axpy, norm};
use crate::{Ending, Family, Form, Norm, Settings, Steps, Type};
use rand::prelude::*;
use std::ops::Range;

fn settings(solver: &str) -> Settings<f64> {
    Type::named(solver).map(|solver| Settings::new(solver.recurrence)).unwrap()
}

fn run(solver: &str, system: &System) -> Run<f64> {
    solve(settings(solver), system)
}

fn poisson(preconditioner: impl Fn(&Matrix) -> Map) -> System {
    let matrix = laplacian(12);
    System {
        tolerance: 1e-8,
        ..System::new("", &matrix, preconditioner(&matrix), noise(&mut StdRng::seed_from_u64(1), 144))
    }
}

/// `map`, but for one application that is `factor` times too large.
fn with_glitch(map: Map, application: usize, factor: f64) -> Map {
    Map::new(move |x, memory| {
        map.at(x).iter().map(|y| if memory.applications == application { factor * y } else { *y }).collect()
    })
}

/// ⟨r, A r⟩ = 0, so that every other step of GCR is zero, and so is its natural norm.
pub fn skew() -> System {
    let entries = (0..5).flat_map(|k| [(2 * k, 2 * k + 1, 1.0 + k as f64), (2 * k + 1, 2 * k, -1.0 - k as f64)]);
    System::new("", &Matrix::new(10, entries), identity(), vec![1.0; 10])
}

/// On n by n cells, in the natural norm. Like some inner solves, B fails on a vector that is mere rounding error.
fn with_picky_exact_preconditioner(n: usize) -> System {
    let matrix = laplacian(n);
    let exact = lu(&matrix);
    let picky = Map::new(move |r, _| if norm(r) < 1e-10 { vec![f64::NAN; r.len()] } else { exact.at(r) });
    let b = noise(&mut StdRng::seed_from_u64(1), n * n);
    System { norm: Norm::Natural, tolerance: 1e-8, ..System::new("", &matrix, picky, b) }
}

/// From a `length` of 120 on, the rounding error of a product is above 1e-9 of b.
fn loaded_beam(length: usize, tolerance: f64) -> System {
    let beam = elasticity(length, 6).block(14..14 * (length + 1));
    let system = System::new("", &beam, jacobi(&beam), (0..14 * length).map(|k| (k % 2) as f64).collect());
    System { tolerance, iterations: 4000, ..system }
}

/// On n by n cells. A fused multiply-add leaves such an error in the recurred residual, while the true one has none.
fn is_right_despite_rounding_in_a_penalty_row(n: usize) -> bool {
    let weight = 2_f64.powi(100);
    let matrix = laplacian(n).map(|i, j, value| if i == j && i < n { weight } else { value });
    let b: Vec<_> = (0..n * n).map(|i| if i < n { weight } else { 0.0 }).collect();
    let exact = Map::of(&matrix);
    let operator = Map::new(move |x, memory| {
        let mut image = exact.at(x);
        if memory.applications == 1 {
            image[0] *= 1.0 - 0.5 * f64::EPSILON;
        }
        image
    });
    let mut error = lu(&matrix).at(&b);
    let system = System { operator, norm: Norm::Preconditioned, ..System::new("", &matrix, jacobi(&matrix), b) };
    axpy(&mut error, -1.0, &run("cgfcg", &system).x);
    norm(&error) < 1e-3
}

fn is_solved(run: Run<f64>, residual: f64, iterations: usize) -> bool {
    run.outcome.is_converged && run.outcome.residual <= residual && run.outcome.iterations <= iterations
}

/// Whether the sequences of this kind have no fault, and take at most this `mean` share of the plain method's iterations.
fn is_faultless(kind: &str, form: Form, seeds: Range<u64>, mean: f64) -> bool {
    let tally = super::sequences::tally(kind, form, seeds);
    tally.wrong + tally.misses == 0 && tally.iterations() <= mean
}

fn witness(safeguard: Safeguard) -> bool {
    let survey = |solver, kind, seeds| tally(solver, &[kind], 0..seeds);
    let mean = |solver, kind, seeds| survey(solver, kind, seeds).iterations();
    match safeguard {
        ImageCheck => is_faultless("unseen_change", Form::Pipelined, 0..3, 0.65),
        BetterGuess => super::time_loops::keeps_a_better_guess(),
        Filter => is_faultless("nearly_singular", Form::SingleReduction, 0..4, 0.25),
        FilteredReference => {
            let stages = draw("undeclared_constants_in_the_preconditioned_norm", &mut StdRng::seed_from_u64(34));
            simulate(stages, Form::SingleReduction, 34).all(|(stage, run)| error_of(&run.x, &stage) < 2e-8)
        }
        StepLength => is_faultless("loose_in_other_units", Form::SingleReduction, 0..2, 1.0),
        Behind => is_faultless("moving_bodies", Form::SStep, 0..8, 1.1),
        WithoutMemory => is_faultless("moving_bodies", Form::SStep, 0..8, 1.04),
        FcgAgain => is_faultless("nonsymmetric_first", Form::SingleReduction, 0..4, 0.8),
        LeftSide => is_faultless("penalty", Form::SingleReduction, 0..8, 1.2),
        GmresAtStall => is_faultless("source_in_small_units", Form::SingleReduction, 0..1, 3.0),
        GmresAtFailure => left_side::solves("boundary_values_by_penalty", 9),
        UnitsToBlame => left_side::solves("plateau", 22),
        LinearOnTheLeft => left_side::solves_with_inner_solves("plateau", 9),
        RegularOnTheLeft => left_side::solves_a_singular_system(13),
        MoreAccurate => left_side::least_error("source_that_fades_in_small_units", 4) < 1e-12,
        NoiseInEachNorm => is_faultless("boundary_values_by_penalty", Form::SingleReduction, 0..1, 1.2),
        BetterInEachNorm => is_faultless("boundary_values_by_penalty", Form::SingleReduction, 1..2, 1.2),
        DivergenceOfBoth => is_faultless("boundary_values_by_penalty", Form::SingleReduction, 3..4, 1.2),
        StepInEachNorm => is_faultless("source_that_fades_in_small_units", Form::SingleReduction, 16..17, 1.0),
        CheckedReference => is_faultless("source_that_fades_in_small_units", Form::SingleReduction, 5..6, 1.0),
        UnlikeResiduals => (8..14).all(is_right_despite_rounding_in_a_penalty_row),
        MeasuredDrift => {
            let matrix = diffusion(&inclusions(&mut StdRng::seed_from_u64(1), 20, 1e3), false);
            (0..4).all(|seed| {
                let b = noise(&mut StdRng::seed_from_u64(seed), 400);
                let system = System { tolerance: 1e-8, iterations: 2000, ..System::new("", &matrix, identity(), b) };
                is_solved(run("pipefcg", &system), 1e-8, 13 * run("cgfcg", &system).outcome.iterations / 10)
            })
        }
        SummedApart => is_solved(run("cgfcg", &loaded_beam(160, 1e-9)), 1e-8, 3500),
        GoalWithinReach => is_solved(run("cgfcg", &loaded_beam(120, 1e-10)), 1e-8, 1100),
        WarmStart => super::recycling::survey("cgfcg", &["warm_preconditioner"], 0..2).1 == 0,
        NoiseOfB => is_faultless("nearly_singular_preconditioner", Form::Pipelined, 0..8, 1.5),
        ChasedNoise => is_faultless("nearly_singular_preconditioner", Form::Pipelined, 0..1, 1.5),
        Unit => {
            let matrix = laplacian(12).map(|_, _, value| 1e100 * value);
            let b = poisson(jacobi).b.iter().map(|entry| 1e100 * entry).collect();
            is_solved(run("cgfgmres", &System::new("", &matrix, identity(), b)), 1e-6, 60)
        }
        TrueResidual => {
            let system = poisson(jacobi);
            is_solved(
                run(
                    "cgfgmres",
                    &System { history: 100, operator: with_glitch(system.operator.clone(), 6, 1.001), ..system },
                ),
                1e-8,
                200,
            )
        }
        MeasuredNorm => {
            // Inside a block the norm is scaled from that of the next u, which here is wrongly short.
            let is_true = |application| {
                let system =
                    System { norm: Norm::Preconditioned, ..poisson(|_| with_glitch(identity(), application, 1e-9)) };
                let outcome = solve(Settings { steps: Steps::Fixed(4), ..settings("sstepfcg") }, &system).outcome;
                outcome.is_converged && outcome.residual < 2e-8
            };
            (8..16).all(is_true)
        }
        TrueDivergence => is_solved(
            run("cgfcg", &System { norm: Norm::Preconditioned, ..poisson(|_| with_glitch(identity(), 2, 1e7)) }),
            2e-8,
            200,
        ),
        SpentResidual => is_solved(run("cgfcg", &System { tolerance: 0.0, ..poisson(jacobi) }), 1e-14, 300),
        CheckAtRestart => {
            is_solved(run("cgfgmres", &System { tolerance: 1e-30, history: 5, ..poisson(jacobi) }), 1e-14, 700)
        }
        NaturalBounds => is_solved(run("pipegcr", &System { norm: Norm::Natural, ..skew() }), 1e-4, 12),
        Annihilation => {
            let system = System { norm: Norm::Preconditioned, ..poisson(|_| Map::new(|r, _| vec![0.0; r.len()])) };
            run("cgfcg", &system).ending == Ending::Breakdown
        }
        AttainableAccuracy => is_solved(run("pipefcg", &System { tolerance: 1e-17, ..poisson(jacobi) }), 1e-14, 300),
        InexactOperator => faults(Trouble::NoisyOperator, 0..40).iterations < 6650,
        RangeTest => faults(Trouble::SingularWithout, 0..20).false_successes == 0,
        BestIterate | Dependence => faults(Trouble::SingularWithout, 0..40).spoiled == 0,
        SharpFall => is_solved(run("pipegcr", &with_picky_exact_preconditioner(12)), 1e-13, 1),
        Cancellation => survey("pipegcr", "identity_rows", 12).misses == 0,
        SecondPass => mean("cgfgmres", "long_restart", 6) < 1.05,
        OpenWindow => mean("cgfcg", "inner_solves", 6) < 1.05,
        SemiConjugacy => mean("cgfcg", "pinned_pressure", 4) < 0.4,
        NonlinearDrift => mean("pipegcr", "rough_blocks", 12) < 0.95,
        RoundingDrift => mean("sstepfcg", "high_contrast", 16) < 1.06,
        Probe => survey("pipefgmres", "pinned_pressure", 6).exposed() < 0.3,
        ArnoldiInput => mean("pipegcr", "rough_blocks", 12) < 0.95,
        ReplacementAtTruncation => mean("pipegcr", "rough_blocks", 12) < 0.85,
        ToleratedBlocks => mean("sstepfgmres", "rough_blocks", 6) < 1.3,
        EagerNullSpace => {
            let system = super::null_space::cavities(0.0);
            let inner = system.preconditioner.clone();
            let lifted = Map::new(move |r, _| inner.at(r).iter().map(|u| u + 1e9 * norm(r)).collect());
            is_solved(run("cgfcg", &System { preconditioner: lifted, norm: Norm::Preconditioned, ..system }), 1e-5, 40)
        }
        MorePatience => tally_of_blocks_at_high_contrast("pipefcg", 116..117).misses == 0,
        Stagnation => is_solved(run("pipegcr", &skew()), 1e-6, 12),
        ShorterBlocks => mean("sstepfcg", "high_contrast", 30) < 1.03,
        SingleReduction => mean("pipegcr", "linear_preconditioner", 12) < 1.0,
        PlainMethod => {
            // As an inner solve it has a fixed budget, and must not leave x far worse than the plain method does.
            let ratio = |seed| {
                let system = System { iterations: 60, ..schur_complement(&mut StdRng::seed_from_u64(seed), 1e5, 1e-1) };
                (run("cgfcg", &system).outcome.residual / reference::solve(Family::Fcg, &system).0.residual).ln()
            };
            (0..8).map(ratio).sum::<f64>() / 8.0 < 2.0
        }
        RestartAtLostOrthogonality => survey("pipegcr", "long_restart", 12).misses == 0,
    }
}

#[test]
fn each_has_a_witness() {
    let outcome = |&safeguard: &Safeguard| (safeguard, witness(safeguard), safeguard.without(|| witness(safeguard)));
    let idle: Vec<_> = Safeguard::ALL.iter().map(outcome).filter(|&(_, with, without)| without || !with).collect();
    assert!(idle.is_empty(), "whether the witness holds with the safeguard, and without: {idle:?}");
}

#[test]
fn a_gap_far_below_the_tolerance_is_not_given_to_the_preconditioner() {
    for n in 4..12 {
        let system = with_picky_exact_preconditioner(n);
        let exact = system.operator.clone();
        // Only the product of the check has this error.
        let system = System { operator: with_glitch(exact, 2, 1.0 + 1e-13), ..system };
        assert!(is_solved(run("pipegcr", &system), 1e-12, 1), "{n}");
    }
}

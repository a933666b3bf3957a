//! When the fallback of the type `pipeflex` turns to GMRES on the left, and when it had better not.

use super::families::pick;
use super::host::{Sequence, solve_next};
use super::preconditioners::identity;
use super::reference;
use super::sequences::{error_of, simulate};
use super::simulations::{Stage, draw, undeclared_constants_without_symmetry};
use super::system::{Map, System};
use crate::{Family, Form, Norm, Recurrence, Settings};
use rand::prelude::*;

/// Puts a few steps of GMRES around each preconditioner, so that it is no longer linear.
fn with_inner_solves(random: &mut StdRng, mut stages: Vec<Stage>) -> Vec<Stage> {
    let iterations = pick(random, [1, 2, 4]);
    for Stage { system, .. } in &mut stages {
        let operator = system.operator.clone();
        let preconditioner = system.preconditioner.clone();
        let on_the_left = preconditioner.clone();
        let inner = System {
            operator: Map::new(move |x, _| on_the_left.at(&operator.at(x))),
            preconditioner: identity(),
            norm: Norm::Unpreconditioned,
            tests_both_norms: false,
            tolerance: 1e-3,
            divergence: f64::INFINITY,
            iterations,
            ..system.clone()
        };
        system.preconditioner = Map::new(move |r, _| {
            let system = System { b: preconditioner.at(r), ..inner.clone() };
            reference::solve(Family::Fgmres, &system).1
        });
    }
    stages
}

/// Whether each solve of the simulation converges, to an x with five right digits.
fn are_all_solved(stages: Vec<Stage>, seed: u64) -> bool {
    let mut runs = simulate(stages, Form::SingleReduction, seed);
    runs.all(|(stage, run)| run.outcome.is_converged && error_of(&run.x, &stage) < 1e-5)
}

pub fn solves(kind: &str, seed: u64) -> bool {
    are_all_solved(draw(kind, &mut StdRng::seed_from_u64(seed)), seed)
}

pub fn solves_with_inner_solves(kind: &str, seed: u64) -> bool {
    let random = &mut StdRng::seed_from_u64(seed);
    let stages = draw(kind, random);
    are_all_solved(with_inner_solves(random, stages), seed)
}

pub fn solves_a_singular_system(seed: u64) -> bool {
    are_all_solved(undeclared_constants_without_symmetry(&mut StdRng::seed_from_u64(seed)), seed)
}

/// The error of x in the first solve, where GMRES on the left runs to the attainable accuracy.
pub fn least_error(kind: &str, seed: u64) -> f64 {
    let mut stage = draw(kind, &mut StdRng::seed_from_u64(seed)).remove(0);
    stage.system = System { norm: Norm::Preconditioned, tests_both_norms: false, tolerance: 1e-17, ..stage.system };
    let mut sequence = Sequence::default();
    sequence.fallback = Some(Settings::new(Recurrence::CgFgmres));
    let run = solve_next(&mut sequence, Settings::new(Recurrence::CgFcg), &stage.system);
    error_of(&run.x, &stage)
}

#[test]
fn rows_in_different_units_are_solved_with_a_nonlinear_preconditioner_too() {
    for seed in [0, 2, 4, 13] {
        assert!(solves_with_inner_solves("source_in_small_units", seed), "{seed}");
    }
}

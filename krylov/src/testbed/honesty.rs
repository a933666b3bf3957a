//! Troubled systems end honestly: a success is true, and a minimizing method returns no x that is worse than the guess.

use super::host;
use super::matrix::{Matrix, noise};
use super::preconditioners::{identity, noisy};
use super::system::{Map, System};
use crate::scalar::norm;
use crate::{Family, Settings, TYPES};
use rand::prelude::*;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    IllConditioned,
    SingularWithSolution,
    SingularWithout,
    NoisyOperator,
}

#[derive(Debug, Default)]
pub struct Faults {
    pub runs: usize,
    pub false_successes: usize,
    pub spoiled: usize,
    /// Of those with a solution.
    pub unsolved: usize,
    pub iterations: usize,
}

/// The Laplacian of a random connected graph, whose null space is the constants.
fn graph_laplacian(random: &mut StdRng, size: usize) -> Matrix {
    let edge = |k: usize| {
        let (i, j) = if k < size { (k, k - 1) } else { (random.random_range(0..size), random.random_range(0..size)) };
        let weight = random.random_range(0.1..1.0);
        [(i, i, weight), (j, j, weight), (i, j, -weight), (j, i, -weight)]
    };
    Matrix::new(size, (1..2 * size).flat_map(edge))
}

pub fn faults(trouble: Trouble, seeds: Range<u64>) -> Faults {
    let mut faults = Faults::default();
    for seed in seeds {
        let random = &mut StdRng::seed_from_u64(seed);
        let (size, small) = (random.random_range(3..40), 10_f64.powi(-random.random_range(3..=12)));
        let (margin, outside, error) = match trouble {
            Trouble::IllConditioned => (small, 0.0, 0.0),
            Trouble::SingularWithSolution => (0.0, 0.0, 0.0),
            Trouble::SingularWithout => (0.0, small.powf(0.4), 0.0),
            Trouble::NoisyOperator => (0.1, 0.0, small * 1e-2),
        };
        let (matrix, mut b) = (graph_laplacian(random, size).shifted(margin), noise(random, size));
        if margin == 0.0 {
            b = matrix.times(&b).iter().map(|entry| entry + outside).collect();
        }
        let (operator, guess) = (noisy(Map::of(&matrix), error), random.random::<bool>().then(|| noise(random, size)));
        let system = System {
            operator,
            guess,
            tolerance: 1e-7,
            divergence: 1e30,
            iterations: 400,
            ..System::new("", &matrix, identity(), b)
        };
        let first = system.guess.as_ref().map_or(1.0, |guess| system.residual(guess));
        for &solver in TYPES {
            let system = System { history: 45, ..system.clone() };
            let host::Run { outcome, x, .. } = host::solve(Settings::new(solver.recurrence), &system);
            let attainable = 100.0 * (error + f64::EPSILON * norm(&x) / norm(&system.b));
            let is_true = outside == 0.0 && outcome.residual <= (1.001 * system.tolerance + attainable).min(1e-2);
            let is_unspoiled =
                outcome.residual <= if solver.family() == Family::Fcg { f64::MAX } else { 1.001 * first };
            faults.runs += 1;
            faults.iterations += outcome.iterations;
            faults.false_successes += usize::from(outcome.is_converged && !is_true);
            faults.spoiled += usize::from(!is_unspoiled);
            faults.unsolved += usize::from(outside == 0.0 && !outcome.is_converged);
        }
    }
    faults
}

#[test]
fn a_troubled_system_ends_honestly() {
    use Trouble::*;
    for trouble in [IllConditioned, SingularWithSolution, SingularWithout, NoisyOperator] {
        let faults = faults(trouble, 0..150);
        assert!(
            faults.false_successes + faults.spoiled == 0 && 50 * faults.unsolved <= faults.runs,
            "{trouble:?}: {faults:?}"
        );
    }
}

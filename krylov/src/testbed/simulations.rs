//! Kinds of sequences: the systems that a simulation gives one solver, one after another.

use super::families::{linear, pick, side};
use super::matrix::{Matrix, diffusion, elasticity, inclusions, noise, with_wind};
use super::preconditioners::lu;
use super::system::{Map, System};
use crate::scalar::axpy;
use crate::types::{Family, Norm};
use rand::prelude::*;
use std::cell::RefCell;
use std::rc::Rc;

/// One solve of a simulation.
pub struct Stage {
    pub system: System,
    /// The plain method that people would use.
    pub family: Family,
    /// One of its solutions, if it has any.
    pub solution: Vec<f64>,
    /// It has the constants for a null space, declared or not.
    pub is_floating: bool,
    /// The plain method is to test ‖B r‖.
    pub is_preconditioned: bool,
    /// Runs before the solve, and changes what the maps do behind the solver's back.
    pub prepare: Option<Box<dyn Fn()>>,
}

pub struct Kind {
    pub name: &'static str,
    pub draw: fn(&mut StdRng) -> Vec<Stage>,
}

macro_rules! kinds {
    ($($draw:ident),+ $(,)?) => {
        pub const KINDS: &[Kind] = &[$(Kind { name: stringify!($draw), draw: $draw }),*];
    };
}

kinds! {
    fixed_matrix, declared_constants, undeclared_constants, nearly_singular, moving_bodies, unseen_change,
    wind_and_tolerance_change, long_beam, loose_in_other_units, adjoint, one_b_without_solution, one_bad_guess,
    nonsymmetric_first, small_units, penalty, nearly_singular_preconditioner,
    time_loop, time_loop_with_drift, time_loop_that_jumps, floating_time_loop, loose_time_loop_in_other_units,
    boundary_values_by_penalty, source_that_fades_in_small_units, source_in_small_units, plateau, undeclared_constants_in_the_preconditioned_norm,
}

pub fn draw(kind: &str, random: &mut StdRng) -> Vec<Stage> {
    let listed = KINDS.iter().find(|listed| listed.name == kind).unwrap();
    (listed.draw)(random)
}

const LENGTH: usize = 6;

/// A matrix with what its solves share.
struct Problem {
    system: System,
    family: Family,
    inverse: Map,
    is_floating: bool,
    has_plain_norm: bool,
}

impl Problem {
    fn new(matrix: &Matrix, preconditioner: &str) -> Self {
        let system = System::new(preconditioner, matrix, linear(preconditioner, matrix), vec![0.0; matrix.size()]);
        let is_symmetric = matrix.entries().all(|(i, j, value)| value == matrix.entry(j, i));
        let family = if is_symmetric { Family::Fcg } else { Family::Fgmres };
        let system = System { tolerance: 1e-8, iterations: 2000, flops: 100, ..system };
        Self { system, family, inverse: lu(matrix), is_floating: false, has_plain_norm: false }
    }

    /// With the constants for a null space, exactly or to rounding.
    fn floating(matrix: &Matrix, preconditioner: &str) -> Self {
        let pinned = matrix.map(|i, j, value| if i + j == 0 { 2.0 * value } else { value });
        Self { inverse: lu(&pinned), is_floating: true, ..Self::new(matrix, preconditioner) }
    }

    fn stage(&self, mut b: Vec<f64>) -> Stage {
        if self.is_floating {
            remove_mean(&mut b);
        }
        let (solution, family, is_floating) = (self.inverse.at(&b), self.family, self.is_floating);
        let tests_u = self.system.tests_both_norms || self.system.norm == Norm::Preconditioned;
        let is_preconditioned = tests_u && !self.has_plain_norm;
        Stage {
            system: System { b, ..self.system.clone() },
            family,
            solution,
            is_floating,
            is_preconditioned,
            prepare: None,
        }
    }

    /// With a norm that sees rows in any units: the preconditioned one, or the two of the type `pipeflex`.
    fn in_a_preconditioned_norm(mut self, random: &mut StdRng) -> Self {
        if random.random() {
            self.system.norm = Norm::Preconditioned;
        } else {
            self.system.tests_both_norms = true;
        }
        self
    }

    fn any_stage(&self, random: &mut StdRng) -> Stage {
        self.stage(noise(random, self.system.b.len()))
    }

    /// Right-hand sides that are unrelated, or wander by small or smaller steps.
    fn stages(&self, random: &mut StdRng) -> Vec<Stage> {
        let (step, mut b) = (pick(random, [1e3, 0.1, 1e-3]), noise(random, self.system.b.len()));
        let mut next = || {
            let change = noise(random, b.len());
            axpy(&mut b, step, &change);
            self.stage(b.clone())
        };
        (0..LENGTH).map(|_| next()).collect()
    }
}

pub fn remove_mean(vector: &mut [f64]) {
    let mean = vector.iter().sum::<f64>() / vector.len() as f64;
    for entry in vector {
        *entry -= mean;
    }
}

fn any_preconditioner(random: &mut StdRng) -> &'static str {
    pick(random, ["jacobi", "sor", "ilu", "multigrid"])
}

fn coefficient(random: &mut StdRng, n: usize) -> Vec<f64> {
    let contrast = pick(random, [1.0, 1e2, 1e4, 1e6]);
    inclusions(random, n, contrast)
}

fn any_diffusion(random: &mut StdRng, is_closed: bool) -> Matrix {
    let n = side(random);
    diffusion(&coefficient(random, n), is_closed)
}

fn fixed_matrix(random: &mut StdRng) -> Vec<Stage> {
    Problem::new(&any_diffusion(random, false), any_preconditioner(random)).stages(random)
}

fn undeclared_constants(random: &mut StdRng) -> Vec<Stage> {
    Problem::floating(&any_diffusion(random, true), pick(random, ["sor", "multigrid", "multigrid"])).stages(random)
}

/// As PETSc's cg tests by default. The matrix is singular, or nearly so.
fn undeclared_constants_in_the_preconditioned_norm(random: &mut StdRng) -> Vec<Stage> {
    let matrix = any_diffusion(random, true).shifted(pick(random, [0.0, 1e-11]));
    let mut problem = Problem::floating(&matrix, "multigrid");
    problem.system.norm = Norm::Preconditioned;
    problem.stages(random)
}

/// Each row is divided by the volume of its cell, as in a finite volume method. This is no kind of the survey, since plain
/// GMRES takes its first step for a solution.
pub fn undeclared_constants_without_symmetry(random: &mut StdRng) -> Vec<Stage> {
    let closed = any_diffusion(random, true);
    let size = closed.size();
    let matrix = closed.map(|i, _, value| value / (1.0 + i as f64 / size as f64));
    let problem = Problem::floating(&matrix, "multigrid").in_a_preconditioned_norm(random);
    let mut stages = problem.stages(random);
    for stage in &mut stages {
        stage.system.b = matrix.times(&stage.solution);
    }
    stages
}

fn declared_constants(random: &mut StdRng) -> Vec<Stage> {
    let mut stages = undeclared_constants(random);
    for Stage { system, .. } in &mut stages {
        let size = system.b.len();
        system.null_space = vec![vec![(size as f64).sqrt().recip(); size]];
    }
    stages
}

fn nearly_singular(random: &mut StdRng) -> Vec<Stage> {
    let n = side(random);
    Problem::floating(&diffusion(&inclusions(random, n, 1e6), true).shifted(1e-11), "multigrid").stages(random)
}

/// With both norms tested, of which that of B never falls.
fn nearly_singular_preconditioner(random: &mut StdRng) -> Vec<Stage> {
    let matrix = any_diffusion(random, true);
    let mut problem = Problem::floating(&matrix, "sor");
    let smoother = problem.system.preconditioner.clone();
    problem.system.preconditioner = Map::new(move |r, _| {
        let magnified = 1e10 * r.iter().sum::<f64>() / r.len() as f64;
        smoother.at(r).iter().map(|u| u + magnified).collect()
    });
    problem.system.tests_both_norms = true;
    problem.has_plain_norm = true;
    problem.stages(random)
}

fn moving_bodies(random: &mut StdRng) -> Vec<Stage> {
    let (n, contrast, preconditioner) = (side(random), pick(random, [1e2, 1e4, 1e6]), any_preconditioner(random));
    let mut next =
        || Problem::new(&diffusion(&inclusions(random, n, contrast), false), preconditioner).any_stage(random);
    (0..LENGTH).map(|_| next()).collect()
}

/// The solver sees one operator throughout, whose values change halfway.
fn unseen_change(random: &mut StdRng) -> Vec<Stage> {
    let (n, growth) = (side(random), pick(random, [1e-4, 0.05, 30.0]));
    let before = inclusions(random, n, 100.0);
    let after: Vec<_> =
        before.iter().enumerate().map(|(i, k)| k * (1.0 + growth * (i % n) as f64 / n as f64)).collect();
    let problems = [before, after].map(|k| Problem::new(&diffusion(&k, false), "ilu"));
    let present = Rc::new(RefCell::new(problems[0].system.operator.clone()));
    let seen = present.clone();
    let operator = Map::new(move |x, _| seen.borrow().at(x));
    let mut stages = Vec::new();
    for problem in problems.iter().flat_map(|problem| [problem; LENGTH]) {
        let mut stage = problem.any_stage(random);
        let (present, own) = (present.clone(), std::mem::replace(&mut stage.system.operator, operator.clone()));
        stage.prepare = Some(Box::new(move || *present.borrow_mut() = own.clone()));
        stages.push(stage);
    }
    stages
}

fn wind_and_tolerance_change(random: &mut StdRng) -> Vec<Stage> {
    let (still, preconditioner) = (any_diffusion(random, false), pick(random, ["sor", "ilu", "multigrid"]));
    let mut next = || {
        let matrix = with_wind(&still, pick(random, [0.0, 0.0, 0.01, 3.0]));
        let mut stage = Problem::new(&matrix, preconditioner).any_stage(random);
        stage.system.tolerance = pick(random, [1e-2, 1e-5, 1e-8]);
        stage
    };
    (0..LENGTH + 2).map(|_| next()).collect()
}

fn beam(random: &mut StdRng) -> Matrix {
    let length = 2 * side(random);
    let stiffness = elasticity(length, 6).block(14..14 * (length + 1));
    stiffness.map(|i, j, _| stiffness.entry(i.min(j), i.max(j)))
}

fn long_beam(random: &mut StdRng) -> Vec<Stage> {
    let mut problem = Problem::new(&beam(random), pick(random, ["jacobi", "sor"]));
    problem.system.tolerance = pick(random, [1e-6, 1e-12]);
    (0..4).map(|_| problem.any_stage(random)).collect()
}

/// Half of the rows are in other units. Exact solves come first, and then loose ones, as in an inexact Newton method.
fn loose_in_other_units(random: &mut StdRng) -> Vec<Stage> {
    let (n, scale) = (side(random), pick(random, [1e2, 1e4, 1e6]));
    let matrix = diffusion(&inclusions(random, n, 100.0), false).shifted(1e-3);
    let matrix = matrix.map(|i, _, value| if 2 * i < n * n { value } else { scale * value });
    let mut problem = Problem::new(&matrix, "ilu");
    let mut next = |k: usize| {
        problem.system.tolerance = if k < 3 { 1e-8 } else { 0.1 };
        problem.stage(matrix.times(&noise(random, n * n)))
    };
    (0..LENGTH).map(&mut next).collect()
}

fn adjoint(random: &mut StdRng) -> Vec<Stage> {
    let n = side(random);
    let matrix = with_wind(&diffusion(&inclusions(random, n, 1e3), false), 0.3);
    let mut problems = [&matrix, &matrix.map(|i, j, _| matrix.entry(j, i))].map(|matrix| Problem::new(matrix, "ilu"));
    problems[1].system.is_transposed = true;
    (0..2 * LENGTH).map(|k| problems[k % 2].any_stage(random)).collect()
}

fn one_b_without_solution(random: &mut StdRng) -> Vec<Stage> {
    let n = side(random);
    let mut stages = Problem::floating(&diffusion(&inclusions(random, n, 1e3), true), "jacobi").stages(random);
    let bad = &mut stages[2].system;
    let offset = 0.1 * bad.b[0].abs();
    for entry in &mut bad.b {
        *entry += offset;
    }
    stages
}

fn one_bad_guess(random: &mut StdRng) -> Vec<Stage> {
    let mut stages = long_beam(random);
    stages[1].system.guess = Some(stages[1].system.b.iter().map(|entry| 1e9 * entry).collect());
    stages
}

fn nonsymmetric_first(random: &mut StdRng) -> Vec<Stage> {
    let matrix = beam(random);
    let skewed = matrix.shifted(1.0).map(|i, j, value| if j == i + 1 { value + 0.01 } else { value });
    let mut problems = [&skewed, &matrix].map(|matrix| Problem::new(matrix, "jacobi"));
    problems[1].system.tolerance = 1e-6;
    [0, 1, 1, 1].map(|k| problems[k].any_stage(random)).into()
}

/// Whether cell `i` of n by n is on one of the two walls that have boundary values.
fn is_wall(n: usize, i: usize) -> bool {
    i < n || i >= n * n - n
}

/// The rows of the walls are those of the identity, and the others are in far smaller units.
fn in_small_units(random: &mut StdRng, n: usize) -> Matrix {
    let stencil = with_wind(&diffusion(&vec![1.0; n * n], true), pick(random, [0.0, 0.3]));
    stencil.map(|i, j, value| if is_wall(n, i) || is_wall(n, j) { f64::from(i == j) } else { 1e-11 * value })
}

/// The rows of the walls have a large `weight` on the diagonal.
fn with_penalty(random: &mut StdRng, n: usize, weight: f64) -> Matrix {
    let stencil = with_wind(&diffusion(&vec![1.0; n * n], true), pick(random, [0.0, 0.3]));
    stencil.map(|i, j, value| if is_wall(n, i) && i == j { value + weight } else { value })
}

/// Rough solutions on n by n cells, with boundary values near 0 and 1.
fn with_boundary_values(random: &mut StdRng, n: usize, matrix: &Matrix) -> Vec<Stage> {
    let mut problem = Problem::new(matrix, pick(random, ["ilu", "sor"]));
    problem.system.tests_both_norms = true;
    let mut next = || {
        let x =
            noise::<f64>(random, n * n).into_iter().enumerate().map(|(i, bump)| (i / n) as f64 / n as f64 + 0.1 * bump);
        let mut b = matrix.times(&x.collect::<Vec<_>>());
        // No x makes such a b to its last bit.
        for entry in &mut b {
            *entry *= 1.0 + 1e-12 * random.random::<f64>();
        }
        problem.stage(b)
    };
    (0..4).map(|_| next()).collect()
}

fn small_units(random: &mut StdRng) -> Vec<Stage> {
    let n = side(random);
    let matrix = in_small_units(random, n);
    with_boundary_values(random, n, &matrix)
}

fn penalty(random: &mut StdRng) -> Vec<Stage> {
    let weight = pick(random, [1e8, 1e12, 1e30]);
    let n = side(random);
    let matrix = with_penalty(random, n, weight);
    with_boundary_values(random, n, &matrix)
}

/// They swing, and are zero in one step. There the residual of the last solution is far longer than b.
fn boundary_values_by_penalty(random: &mut StdRng) -> Vec<Stage> {
    let weight = pick(random, [1e12, 1e30, 1e30]);
    let n = side(random);
    let matrix = with_penalty(random, n, weight);
    let problem = Problem::new(&matrix, pick(random, ["jacobi", "sor", "ilu"])).in_a_preconditioned_norm(random);
    let mut stages = Vec::new();
    for (step, boundary_value) in [1.0, 0.9, 0.7, 0.4, 0.0, -0.4].into_iter().enumerate() {
        let mut b = blob(n, 0.1 * step as f64);
        for (i, entry) in b.iter_mut().enumerate().filter(|&(i, _)| is_wall(n, i)) {
            *entry += weight * boundary_value * (i / n) as f64 / n as f64;
        }
        stages.push(problem.stage(b));
    }
    stages
}

/// The source falls by four digits in one step. ‖r‖ does not see that, so the earlier solutions still seem to fit.
fn source_that_fades_in_small_units(random: &mut StdRng) -> Vec<Stage> {
    let n = side(random);
    let matrix = in_small_units(random, n);
    let problem = Problem::new(&matrix, pick(random, ["jacobi", "sor", "ilu"])).in_a_preconditioned_norm(random);
    let mut stages = Vec::new();
    for step in 0..LENGTH {
        let time = 0.02 * step as f64;
        let strength = if step < LENGTH - 2 { 1e4 } else { 1.0 };
        let mut x = blob(n, time);
        for (i, entry) in x.iter_mut().enumerate() {
            *entry = if is_wall(n, i) { 1.0 + time } else { strength * *entry };
        }
        stages.push(problem.stage(matrix.times(&x)));
    }
    stages
}

/// Half of the rows, and b, are in small units. A restarted method that minimizes ‖r‖ may then stall.
fn source_in_small_units(random: &mut StdRng) -> Vec<Stage> {
    let n = side(random);
    let is_small = |i: usize| 2 * i < n * n;
    let matrix = with_wind(&diffusion(&inclusions(random, n, 1e2), false), 0.3);
    let matrix = matrix.map(|i, _, value| if is_small(i) { value } else { 1e6 * value });
    let problem = Problem::new(&matrix, pick(random, ["jacobi", "sor"])).in_a_preconditioned_norm(random);
    let mut stages = Vec::new();
    for step in 0..2 {
        let mut b = blob(n, 2.0 + step as f64);
        b[(n * n).div_ceil(2)..].fill(0.0);
        stages.push(problem.stage(b));
    }
    stages
}

/// All rows are in the same units, and yet the norm may stay level for several cycles: at a high contrast, or for waves.
fn plateau(random: &mut StdRng) -> Vec<Stage> {
    let n = side(random);
    let matrix = if random.random() {
        let contrast = pick(random, [1e4, 1e6]);
        with_wind(&diffusion(&inclusions(random, n, contrast), false), pick(random, [0.001, 0.3]))
    } else {
        with_wind(&diffusion(&vec![1.0; n * n], false), 0.01).shifted(-pick(random, [0.1, 0.2, 0.4]))
    };
    let problem = Problem::new(&matrix, pick(random, ["jacobi", "sor", "block ilu"])).in_a_preconditioned_norm(random);
    [0.0, 1.0].map(|time| problem.stage(blob(n, time))).into()
}

/// A bump on n by n cells that moves along a curve.
pub fn blob(n: usize, time: f64) -> Vec<f64> {
    let place = |k: usize| (k as f64 + 0.5) / n as f64 - 0.5;
    let distance = |i: usize| (place(i / n) - 0.25 * time.cos()).hypot(place(i % n) - 0.25 * (1.3 * time).sin());
    (0..n * n).map(|i| (-(distance(i) / 0.15).powi(2)).exp()).collect()
}

/// A source that moves, with the `problem` of each time.
fn steps(random: &mut StdRng, problem: impl Fn(usize, f64) -> Problem) -> Vec<Stage> {
    let (n, step) = (random.random_range(12..=20), pick(random, [0.02, 0.005]));
    (0..3 * LENGTH).map(|k| step * k as f64).map(|time| problem(n, time).stage(blob(n, time))).collect()
}

pub fn with_density(n: usize, time: f64, is_closed: bool) -> Matrix {
    diffusion(&blob(n, time + 1.0).iter().map(|bump| 1.0 + 30.0 * bump).collect::<Vec<_>>(), is_closed)
}

fn time_loop(random: &mut StdRng) -> Vec<Stage> {
    let (preconditioner, wind) = (any_preconditioner(random), pick(random, [0.0, 0.3]));
    steps(random, |n, _| Problem::new(&with_wind(&with_density(n, 0.0, false), wind), preconditioner))
}

fn time_loop_with_drift(random: &mut StdRng) -> Vec<Stage> {
    let preconditioner = any_preconditioner(random);
    steps(random, |n, time| Problem::new(&with_density(n, time, false), preconditioner))
}

fn time_loop_that_jumps(random: &mut StdRng) -> Vec<Stage> {
    let preconditioner = any_preconditioner(random);
    steps(random, |n, time| Problem::new(&with_density(n, (time / 0.032).floor(), false), preconditioner))
}

fn floating_time_loop(random: &mut StdRng) -> Vec<Stage> {
    let preconditioner = pick(random, ["sor", "multigrid"]);
    steps(random, |n, time| Problem::floating(&with_density(n, time, true), preconditioner))
}

/// Exact and loose solves take turns.
fn loose_time_loop_in_other_units(random: &mut StdRng) -> Vec<Stage> {
    let in_units =
        |n: usize| with_density(n, 0.0, false).map(|i, _, value| if 2 * i < n * n { value } else { 1e4 * value });
    let mut stages = steps(random, |n, _| Problem::new(&in_units(n), "ilu"));
    for stage in stages.iter_mut().step_by(3) {
        stage.system.tolerance = 0.1;
    }
    stages
}

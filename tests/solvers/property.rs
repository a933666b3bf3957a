//! Converged implies a small true residual, for random systems and settings.

use crate::common::*;
use pipeflex::{Method, Norm, Refresh, Truncation, real};
use proptest::prelude::{Strategy, any};
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use proptest::{option, sample};
use rand::prelude::*;

const CASES: usize = 400;
const TOLERANCE: f64 = 1e-7;

/// A sparse matrix, diagonally dominant by a margin as small as 1e-3.
fn random_system(seed: u64, size: usize, hermitian: bool) -> Serial {
    let random = &mut StdRng::seed_from_u64(seed);
    let margin = 10_f64.powf(random.random_range(-3.0..0.0));
    let mut entries: Vec<_> = (0..size).map(|k| (k, k, real(margin))).collect();
    for value in random_vector(2 * size, random) {
        let (i, j, weight) =
            (random.random_range(0..size), random.random_range(0..size), real(ComplexFloat::abs(value)));
        let mirrored = value.conj() * if hermitian { 1.0 } else { random.random_range(-1.0..1.0) };
        entries.extend([(i, j, value), (j, i, mirrored), (i, i, weight), (j, j, weight)]);
    }
    Serial { entries, b: random_vector(size, random) }
}

#[test]
fn converged_implies_a_small_true_residual() {
    on_ranks(&[1, 2], |petsc| {
        // All ranks must draw the same cases, so there is one fixed seed, and no shrinking.
        let mut runner = TestRunner::deterministic();
        let problem = (any::<u64>(), 1..60_usize, -30..30, -8..8, sample::select(vec![0.0, 1e-6, 0.1, 0.5]));
        let settings = (sample::select(ALL.to_vec()), 1..35_usize, any::<[bool; 3]>(), option::weighted(0.2, 0.0..2.0));
        let mut converged = 0;
        for _ in 0..CASES {
            let case = (&problem, &settings).new_tree(&mut runner).unwrap().current();
            let ((seed, size, scale, pc_scale, noise), (method, history, [standard, recur, natural], theta)) =
                case.clone();
            let hermitian = matches!(method, Method::PipeFcg | Method::CgFcg) || seed % 2 == 0;
            let mut system = random_system(seed, size, hermitian).scaled(10_f64.powi(scale)).spread(petsc.world())?;

            let mut solver = system
                .solver(&method)
                .relative_tolerance(TOLERANCE)
                .max_iterations(400)
                .history(history)
                .recur_w(recur);
            solver = solver.truncation(if standard { Truncation::Standard } else { Truncation::Notay });
            solver = solver.preconditioner_fn(noisy(noise, 10_f64.powi(pc_scale)));
            let natural = natural && !matches!(method, Method::PipeFgmres | Method::CgFgmres);
            if natural {
                solver = solver.norm(Norm::Natural);
            }
            if let Some(theta) = theta {
                solver = solver.theta(theta).shift(real(theta)).refresh(Refresh::Never);
            }
            let (report, residual) = (system.run(solver)?, system.residual()?);
            assert!(residual.is_finite(), "{case:?}: {}", report.reason);
            if report.reason.is_converged() {
                assert!(residual <= TOLERANCE * if natural { 30.001 } else { 1.001 }, "{case:?}: {residual:e}");
                converged += 1;
            }
        }
        assert!(converged >= CASES * 3 / 4, "only {converged} converged");
        Ok(())
    });
}

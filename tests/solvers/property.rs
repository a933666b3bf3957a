//! Converged implies a small true residual, for random systems and settings.

use crate::common::*;
use pipeflex::{Ksp, Matrix, Norm, Recycle, Refresh, Truncation, real};
use proptest::prelude::{Strategy, any};
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use proptest::{option, sample};
use rand::prelude::*;

const CASES: usize = 400;
const TOLERANCE: f64 = 1e-7;

/// A sparse matrix, diagonally dominant by a margin whose exponent is in `exponents`.
fn random_system(seed: u64, size: usize, hermitian: bool, exponents: std::ops::Range<f64>) -> Serial {
    let random = &mut StdRng::seed_from_u64(seed);
    let margin = 10_f64.powf(random.random_range(exponents));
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
            let hermitian = is_fcg(&method) || seed % 2 == 0;
            let mut system =
                random_system(seed, size, hermitian, -3.0..0.0).scaled(10_f64.powi(scale)).spread(petsc.world())?;

            let mut solver = system
                .solver(&method)
                .relative_tolerance(TOLERANCE)
                .max_iterations(400)
                .history(history)
                .recur_w(recur);
            solver = solver.truncation(if standard { Truncation::Standard } else { Truncation::Notay });
            solver = solver.preconditioner_fn(noisy(noise, 10_f64.powi(pc_scale)));
            let natural = natural && !is_gmres(&method);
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

#[test]
fn a_sequence_of_unrelated_systems_is_solved_whatever_is_recycled() {
    on_ranks(&[1, 2], |petsc| {
        let mut runner = TestRunner::deterministic();
        let recycle =
            sample::select(vec![Recycle::Automatic, Recycle::Vectors(1), Recycle::Vectors(7), Recycle::Vectors(99)]);
        let strategy = (any::<u32>(), 1..60_usize, sample::select(WITH_CHOOSER.clone()), recycle, any::<bool>());
        for _ in 0..CASES / 4 {
            let case = strategy.new_tree(&mut runner).unwrap().current();
            let (seed, size, method, recycle, has_guess) = case.clone();
            let draw = |step: u64| {
                let seed = u64::from(seed) + step / 2;
                random_system(seed, size, is_fcg(&method) || !seed.is_multiple_of(3), -2.0..0.0).spread(petsc.world())
            };
            let mut system = draw(0)?;
            let mut ksp = system.solver(&method).recycle(recycle).nonzero_guess(has_guess).build()?;
            for step in 0..6 {
                system = System { x: system.x, ..draw(step)? };
                ksp.set_operators(&system.a, &system.a)?;
                let (reason, residual) = (ksp.solve(&system.b, &mut system.x)?.reason, system.residual()?);
                assert!(reason.is_converged() && residual <= 1.001e-8, "{case:?}, step {step}: {reason}, {residual:e}");
            }
        }
        Ok(())
    });
}

#[test]
fn a_forgotten_space_leaves_the_first_solve() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(20, 0.0).spread(petsc.world())?;
        for method in ALL {
            let mut ksp = system.solver(&method).recycle(Recycle::Vectors(10)).build()?;
            let [first, second] = [(); 2].map(|()| ksp.solve(&system.b, &mut system.x));
            ksp.forget_recycled();
            let (first, third) = (first?, ksp.solve(&system.b, &mut system.x)?);
            assert!(second?.iterations < first.iterations && third.history == first.history, "{method}");
        }
        Ok(())
    });
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Trouble {
    IllConditioned,
    SingularWithSolution,
    SingularWithout,
    NoisyOperator,
}

/// The Laplacian of a random connected graph, whose null space is the constants, plus `margin` on the diagonal.
fn laplacian(random: &mut StdRng, size: usize, margin: f64) -> Serial {
    let mut entries: Vec<_> = (0..size).map(|k| (k, k, real(margin))).collect();
    for k in 1..2 * size {
        let (i, j) = if k < size { (k, k - 1) } else { (random.random_range(0..size), random.random_range(0..size)) };
        let weight = real(random.random_range(0.1..1.0));
        entries.extend([(i, i, weight), (j, j, weight), (i, j, -weight), (j, i, -weight)]);
    }
    Serial { entries, b: random_vector(size, random) }
}

#[test]
fn a_troubled_system_ends_honestly() {
    use Trouble::*;
    on_ranks(&[1], |petsc| {
        let mut runner = TestRunner::deterministic();
        let trouble = sample::select(vec![IllConditioned, SingularWithSolution, SingularWithout, NoisyOperator]);
        let strategy = (any::<u64>(), 3..40_usize, trouble, 3..=12_i32, sample::select(ALL.to_vec()), any::<bool>());
        let (mut solvable, mut solved) = (0, 0);
        for _ in 0..3 * CASES {
            let case = strategy.new_tree(&mut runner).unwrap().current();
            let (seed, size, trouble, exponent, method, has_guess) = case.clone();
            let (random, small) = (&mut StdRng::seed_from_u64(seed), 10_f64.powi(-exponent));
            let margin = match trouble {
                IllConditioned => small,
                NoisyOperator => 0.1,
                _ => 0.0,
            };
            let mut serial = laplacian(random, size, margin);
            let outside = real(f64::from(trouble == SingularWithout) * small.powf(0.4));
            if margin == 0.0 {
                serial.b = serial.multiply(&serial.b).iter().map(|entry| entry + outside).collect();
            }
            let mut system = serial.spread(petsc.world())?;
            if has_guess {
                system.x.view_mut()?.copy_from_slice(&random_vector(size, random));
            }
            let first = system.residual()?;

            let (exact, noise) =
                (serial.spread(petsc.world())?.a, if trouble == NoisyOperator { small * 1e-2 } else { 0.0 });
            let (mut disturb, mut image) = (noisy(noise, 1.0), system.b.zeros_like()?);
            let operator = Matrix::from_fn(petsc.world(), size, |x, y| {
                exact.multiply(x, &mut image).and_then(|()| disturb(&image, y))
            })?;
            let solver = Ksp::builder(&operator).method(method.clone()).preconditioner("none").nonzero_guess(has_guess);
            let solver =
                solver.norm(Norm::Unpreconditioned).relative_tolerance(TOLERANCE).max_iterations(400).history(45);
            let (reason, residual) = (system.run(solver.option("ksp_divtol", 1e30))?.reason, system.residual()?);

            assert!(is_fcg(&method) || residual <= 1.001 * first, "{case:?}: {residual:e} from {first:e}");
            if reason.is_converged() {
                let floor = 100.0 * (noise + f64::EPSILON * system.x.norm()? / system.b.norm()?);
                let is_true = trouble != SingularWithout && residual <= (1.001 * TOLERANCE + floor).min(1e-2);
                assert!(is_true, "{case:?}: {residual:e}");
            }
            solvable += usize::from(trouble != SingularWithout);
            solved += usize::from(reason.is_converged());
        }
        assert!(100 * solved >= 98 * solvable, "only {solved} of {solvable} converged");
        Ok(())
    });
}

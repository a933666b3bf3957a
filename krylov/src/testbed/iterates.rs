//! Ordinary solves have the iterates of the plain methods, for few reductions, and on compiled kernels.

use super::matrix::{Matrix, diffusion, inclusions, laplacian, noise, with_wind};
use super::preconditioners::{identity, ilu, jacobi};
use super::system::System;
use super::{host, reference};
use crate::{Family, Form, Norm, Recurrence, Scalar, Settings, TYPES};
use num_complex::Complex64;
use rand::prelude::*;

/// Hermitian without wind. Complex scalars turn the couplings.
pub fn matrix<T: Scalar>(wind: f64) -> Matrix<T> {
    let real = with_wind(&diffusion(&inclusions(&mut StdRng::seed_from_u64(1), 24, 3.0), false), wind);
    let turn =
        |angle: f64| if size_of::<T>() > size_of::<f64>() { T::from_parts(angle.cos(), angle.sin()) } else { T::ONE };
    real.map(|i, j, value| turn(0.3 * (f64::from(i > j) - f64::from(i < j))) * value)
}

fn system<T: Scalar>(wind: f64, is_jacobi: bool) -> System<T> {
    let (matrix, b) = (matrix(wind), noise(&mut StdRng::seed_from_u64(2), 24 * 24));
    System::new("", &matrix, if is_jacobi { jacobi(&matrix) } else { ilu(&matrix) }, b)
}

fn have_the_plain_methods_norms<T: Scalar>() {
    for (solver, is_jacobi) in TYPES.iter().copied().flat_map(|solver| [(solver, false), (solver, true)]) {
        let system =
            System { history: 100, ..system::<T>(if solver.family() == Family::Fcg { 0.0 } else { 0.3 }, is_jacobi) };
        let (ours, expected) =
            (host::solve(Settings::new(solver.recurrence), &system), reference::solve(solver.family(), &system).2);
        assert!(ours.outcome.is_converged && ours.norms.len() == expected.len(), "{}", solver.name);
        assert!(ours.norms.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-5), "{}", solver.name);
    }
}

#[test]
fn real_solves_have_the_plain_methods_norms() {
    have_the_plain_methods_norms::<f64>();
}

#[test]
fn complex_solves_have_the_plain_methods_norms() {
    have_the_plain_methods_norms::<Complex64>();
}

#[test]
fn fcg_needs_no_hermitian_matrix_in_complex_arithmetic_either() {
    let system = system::<Complex64>(0.3, true);
    let plain = reference::solve(Family::Fgmres, &system).0.iterations;
    for form in [Form::SingleReduction, Form::Pipelined, Form::SStep] {
        let ours = host::solve(Settings::new(Recurrence::of(Family::Fcg, form)), &system).outcome;
        assert!(ours.is_converged && 2 * ours.iterations <= 3 * plain, "{form:?}: {ours:?}, FGMRES {plain}");
    }
}

#[test]
fn each_form_takes_its_share_of_reductions() {
    for &solver in TYPES {
        let run = host::solve::<f64>(Settings::new(solver.recurrence), &system(0.0, true));
        let (iterations, counts) = (run.outcome.iterations, run.counts);
        let most = match solver.form() {
            Form::SingleReduction => iterations + 4,
            Form::Pipelined => iterations / 25 + 7,
            Form::SStep => iterations / 4 + 6,
        };
        assert!(
            counts.exposed_reductions <= most && counts.hidden_reductions <= iterations + 1,
            "{}: {counts:?}",
            solver.name
        );
        assert!(
            counts.applications <= iterations + 3 && counts.products <= iterations + iterations / 30 + 4,
            "{}: {counts:?}",
            solver.name
        );
    }
}

/// A term that is added to one of these kernels, or moved, must be so in `kernels/forms.rs` too.
#[test]
fn a_narrow_window_runs_on_compiled_kernels() {
    let (matrix, b) = (laplacian(24), noise::<f64>(&mut StdRng::seed_from_u64(2), 24 * 24));
    let norms = [Norm::Unpreconditioned, Norm::Preconditioned, Norm::Natural, Norm::None];
    for (family, form) in
        [(Family::Fcg, Form::SingleReduction), (Family::Fcg, Form::Pipelined), (Family::Gcr, Form::Pipelined)]
    {
        for (norm, preconditioner) in norms.into_iter().flat_map(|norm| [(norm, identity()), (norm, jacobi(&matrix))]) {
            let counts = |iterations| {
                let system = System {
                    norm,
                    iterations,
                    tolerance: 0.0,
                    ..System::new("", &matrix, preconditioner.clone(), b.clone())
                };
                let run = host::solve(Settings::new(Recurrence::of(family, form)), &system);
                assert!(
                    run.statistics.window == 1 && run.counts.vectors <= 10,
                    "{family:?} {norm:?} {:?} {:?}",
                    run.statistics,
                    run.counts
                );
                run.counts
            };
            // Only the start and the end of a solve are interpreted.
            let (short, long) = (counts(8), counts(18));
            let is_compiled = long.interpreted_kernels <= short.interpreted_kernels + 1
                && long.compiled_kernels >= short.compiled_kernels + 10;
            assert!(is_compiled, "{family:?} {form:?} {norm:?}: {short:?}, then {long:?}");
        }
    }
}

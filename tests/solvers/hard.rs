//! Systems that break Krylov solvers in the field.

use crate::common::*;
use pipeflex::{Error, Ksp, Matrix, Method, Norm, NullSpace, Reason, real};

/// The Neumann Laplacian on a line, with a b whose mean is `mean`.
fn neumann(size: usize, mean: f64) -> Serial {
    let edge = |k: usize| [(k - 1, k - 1, 1.0), (k, k, 1.0), (k - 1, k, -1.0), (k, k - 1, -1.0)];
    let entries = (1..size).flat_map(edge).map(|(i, j, value)| (i, j, real(value))).collect();
    let b = Serial::grid(10, 0.0).b[..size].to_vec();
    let shift = real(mean) - b.iter().sum::<pipeflex::Scalar>() / size as f64;
    Serial { entries, b: b.iter().map(|entry| entry + shift).collect() }
}

#[test]
fn a_system_without_solution_fails_and_x_is_no_worse_than_the_guess() {
    on_ranks(&[2], |petsc| {
        for (size, mean) in [(5, 1.0), (40, 0.5), (40, 1e-2), (20, 1e-4)] {
            let mut system = neumann(size, mean).spread(petsc.world())?;
            for (method, limit) in ALL.iter().flat_map(|method| [(method, 7), (method, 400)]) {
                let solver = || system.solver(method).preconditioner("none").history(100);
                for solver in [solver().max_iterations(limit), solver().fixed_iterations(limit)] {
                    let (reason, residual) = (system.run(solver)?.reason, system.residual()?);
                    assert!(
                        !reason.is_converged() || reason == Reason::FixedIterations,
                        "{method} {size} {mean}: {reason}"
                    );
                    assert!(is_fcg(method) || residual <= 1.0 + 1e-9, "{method} {size} {mean} {limit}: {residual}");
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_known_null_space_lets_b_lie_outside_the_range() {
    on_ranks(&[2], |petsc| {
        let mut system = neumann(40, 0.01).spread(petsc.world())?;
        system.a.set_null_space(&NullSpace::constants(petsc.world())?)?;
        for pc in ["none", "jacobi"] {
            let cg =
                system.run(system.solver(&Method::from_name("cg")).preconditioner(pc).norm(Norm::Preconditioned))?;
            let least = system.residual()?;
            for method in ALL.iter().filter(|method| !is_gmres(method)) {
                for kind in [Norm::Preconditioned, Norm::Natural] {
                    let report = system.run(system.solver(method).preconditioner(pc).norm(kind).history(50))?;
                    assert!(
                        report.reason.is_converged() && report.iterations <= 2 * cg.iterations,
                        "{method} {kind:?}"
                    );
                    assert!(system.residual()? <= 1.01 * least, "{method} {kind:?} {pc}");
                }
            }
        }
        Ok(())
    });
}

#[test]
fn with_a_guess_the_natural_norm_of_gcr_does_not_depend_on_scale() {
    on_ranks(&[2], |petsc| {
        let iterations = |scale: f64| {
            let mut system = Serial::grid(12, 0.0).scaled(scale).spread(petsc.world())?;
            system.x.fill(real(0.3 / scale))?;
            let report = system.run(system.solver(&Method::PipeGcr).norm(Norm::Natural).nonzero_guess(true))?;
            assert!(report.reason == Reason::RelativeTolerance && system.residual()? < 30e-8, "{scale}: {report:?}");
            Ok(report.iterations)
        };
        assert_eq!([iterations(2_f64.powi(-40))?, iterations(2_f64.powi(40))?], [iterations(1.0)?; 2]);
        Ok(())
    });
}

#[test]
fn finite_differences_cost_about_the_iterations_of_an_exact_operator() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(16, 0.0).spread(petsc.world())?;
        let System { a, b: base, .. } = Serial::grid(16, 0.0).spread(petsc.world())?;
        // (A (u + h v) − A u)/h, with h as PETSc chooses it.
        let differences = Matrix::from_fn(petsc.world(), a.owned_rows().len(), |v, y| {
            let (step, mut moved, mut at_base) = (1e-9 / v.norm()?.max(1e-300), base.try_clone()?, base.zeros_like()?);
            moved.add_scaled(real(step), v)?;
            a.multiply(&moved, y)?;
            a.multiply(&base, &mut at_base)?;
            y.add_scaled(real(-1.0), &at_base)?;
            y.scale(real(1.0 / step))
        })?;
        for method in ALL {
            let exact = system.solve(system.solver(&method))?;
            let solver = Ksp::builder(&differences).preconditioner_matrix(&system.a).preconditioner("jacobi");
            let report =
                system.run(solver.method(method.clone()).norm(Norm::Unpreconditioned).relative_tolerance(1e-8))?;
            assert!(report.reason.is_converged() && system.residual()? < 1e-3, "{method}: {}", report.reason);
            assert!(10 * report.iterations <= 14 * exact, "{method}: {} against {exact}", report.iterations);
        }
        Ok(())
    });
}

#[test]
fn a_nearly_exact_preconditioner_is_not_given_rounding_error() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(8, 0.0).spread(petsc.world())?;
        let mut inner = system.solver(&Method::CgFcg).relative_tolerance(1e-13).build()?;
        let noise = 1e-10 * system.b.norm()?;
        let solver = Ksp::builder(&system.a).method(Method::PipeGcr).preconditioner_fn(|r, u| {
            if r.norm()? < noise { Err(Error::other("given noise")) } else { inner.solve(r, u).map(drop) }
        });
        assert_eq!(system.run(solver)?.iterations, 1);
        assert!(system.residual()? < 1e-12);
        Ok(())
    });
}

#[test]
fn a_good_preconditioner_gets_fcg_through_a_matrix_that_is_not_quite_definite() {
    on_ranks(&[1], |petsc| {
        let mut serial = Serial::grid(8, 0.05);
        serial.entries.extend([(64, 64, real(-1.0)), (65, 65, real(-3.0)), (64, 0, real(0.5)), (9, 65, real(0.5))]);
        serial.b.extend([real(0.1); 2]);
        let mut system = serial.spread(petsc.world())?;
        for method in ALL.iter().filter(|method| is_fcg(method)) {
            system.solve(system.solver(method).options("-pc_type ilu -pc_factor_levels 4"))?;
        }
        Ok(())
    });
}

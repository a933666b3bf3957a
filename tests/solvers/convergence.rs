//! How fast the default settings converge.

use crate::common::*;
use pipeflex::{KspBuilder, Method, Norm, Refresh, Truncation, real};

fn base(method: &Method) -> Method {
    let name = method.name().trim_start_matches("pipe").trim_start_matches("cg").trim_start_matches("sstep");
    // PETSc's fcg converges slowly with complex scalars, and cg does not.
    Method::from_name(if name == "fcg" && IS_COMPLEX { "cg" } else { name })
}

#[test]
fn a_linear_preconditioner_takes_the_base_methods_iterations() {
    on_ranks(&[1, 3], |petsc| {
        for method in ALL {
            let mut system = Serial::suiting(&method, 20).spread(petsc.world())?;
            let expected = system.solve(system.solver(&base(&method)).history(200))?;
            for truncation in [Truncation::Notay, Truncation::Standard] {
                let actual = system.solve(system.solver(&method).history(200).truncation(truncation))?;
                assert!(actual.abs_diff(expected) <= 1, "{method}: {actual} iterations, not {expected}");
            }
        }
        Ok(())
    });
}

#[test]
fn every_norm_is_what_its_name_says() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(12, 0.0).spread(petsc.world())?;
        for method in [Method::PipeFcg, Method::PipeGcr, Method::CgFcg] {
            for kind in [Norm::Preconditioned, Norm::Unpreconditioned, Norm::Natural] {
                let report = system
                    .run(system.solver(&method).norm(kind).max_iterations(9).preconditioner_fn(noisy(0.0, 0.25)))?;
                let (r, mut ar) = (system.a.residual(&system.b, &system.x)?, system.b.zeros_like()?);
                system.a.multiply(&r, &mut ar)?;
                let expected = match kind {
                    Norm::Preconditioned => 0.25 * r.norm()?,
                    Norm::Natural if method == Method::PipeGcr => (0.25 * r.dot(&ar)?.re()).sqrt(),
                    Norm::Natural => 0.5 * r.norm()?,
                    _ => r.norm()?,
                };
                assert!((report.residual_norm / expected - 1.0).abs() < 1e-9, "{method} {kind:?}");
            }
        }
        Ok(())
    });
}

#[test]
fn a_fixed_number_of_iterations_has_a_reason_of_its_own() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(12, 0.0).spread(petsc.world())?;
        for method in ALL {
            let report = system.run(system.solver(&method).fixed_iterations(5))?;
            assert_eq!((report.reason, report.iterations), (pipeflex::Reason::FixedIterations, 5), "{method}");
        }
        Ok(())
    });
}

#[test]
fn the_settings_of_the_paper_reach_the_method() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(12, 0.0).spread(petsc.world())?;
        let mut history = |method: Method, settings: fn(KspBuilder<'_>) -> KspBuilder<'_>| {
            let solver = system.solver(&method).options(BLOCK_CG).history(4).max_iterations(8);
            system.run(settings(solver)).map(|report| report.history)
        };
        // Replacing u in every iteration makes PIPEFCG the single-reduction method.
        let replaced = history(Method::PipeFcg, |solver| solver.refresh(Refresh::Every(1)))?;
        let single = history(Method::CgFcg, |solver| solver)?;
        assert!(replaced.iter().zip(&single).all(|(a, b)| (a / b - 1.0).abs() < 1e-7));
        assert_ne!(history(Method::PipeFcg, |solver| solver.theta(1.0).refresh(Refresh::Never))?, replaced);
        let shifted = history(Method::PipeFgmres, |solver| solver.shift(real(1.0)))?;
        assert_ne!(history(Method::PipeFgmres, |solver| solver)?, shifted);
        Ok(())
    });
}

#[test]
fn pipelined_solvers_nest() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(16, 0.0).spread(petsc.world())?;
        for (outer, inner) in ALL.iter().flat_map(|outer| PIPELINED.map(|inner| (outer, inner))) {
            let nested = format!("-pc_type ksp -ksp_ksp_type {inner} -ksp_ksp_rtol 0.1 -ksp_pc_type jacobi");
            let iterations = system.solve(system.solver(outer).options(&nested))?;
            assert!(iterations <= 16, "{outer} around {inner}: {iterations} iterations");
        }
        Ok(())
    });
}

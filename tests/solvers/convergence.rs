//! How fast the default settings converge.

use crate::common::*;
use pipeflex::{Method, Norm, Truncation, real};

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
fn scale_does_not_matter() {
    on_ranks(&[2], |petsc| {
        for method in ALL {
            let iterations = |matrix_scale, pc_scale| {
                let mut system = Serial::suiting(&method, 14).scaled(matrix_scale).spread(petsc.world())?;
                system.solve(system.solver(&method).preconditioner_fn(noisy(0.01, pc_scale)))
            };
            let plain = iterations(1.0, 1.0)?;
            for (matrix_scale, pc_scale) in
                [(1e-40, 1.0), (1e40, 1.0), (1.0, 1e-9), (1e6, 1e9), (-1.0, 1.0), (1.0, -3.0)]
            {
                let scaled = iterations(matrix_scale, pc_scale)?;
                assert!(scaled.abs_diff(plain) <= 2, "{method} at {matrix_scale}, {pc_scale}: {scaled}, not {plain}");
            }
        }
        Ok(())
    });
}

#[test]
fn a_rough_preconditioner_costs_little_more_than_without_pipelining() {
    on_ranks(&[2], |petsc| {
        let mut grid = Serial::grid(24, 0.0).spread(petsc.world())?;
        let mut diagonal = Serial::diagonal((0..100).map(|k| 1.0 + f64::from(k) / 25.0)).spread(petsc.world())?;
        for (method, waiting) in PIPELINED.iter().zip([Method::CgFcg, Method::CgFgmres, Method::CgFgmres]) {
            let mut blocks = |method| grid.solve(grid.solver(method).history(15).options(BLOCK_CG));
            let (ours, reference) = (blocks(method)?, blocks(&waiting)?);
            assert!(10 * ours <= 13 * reference, "{method} with block CG: {ours} against {reference}");
            let mut noise = |method| diagonal.solve(diagonal.solver(method).preconditioner_fn(noisy(0.5, 1.0)));
            let (ours, reference) = (noise(method)?, noise(&waiting)?);
            assert!(ours <= 2 * reference, "{method} with noise: {ours} against {reference}");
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
fn gcr_gets_past_stagnation() {
    on_ranks(&[1, 2], |petsc| {
        // ⟨r, A r⟩ = 0 for a skew matrix and real r, so GCR's first step is zero, and so is its natural norm.
        let entries =
            (0..5).flat_map(|k| [(2 * k, 2 * k + 1, real(1.0 + k as f64)), (2 * k + 1, 2 * k, real(-1.0 - k as f64))]);
        let mut system = Serial { entries: entries.collect(), b: vec![real(1.0); 10] }.spread(petsc.world())?;
        for (kind, recur) in [(Norm::Unpreconditioned, true), (Norm::Unpreconditioned, false), (Norm::Natural, true)] {
            let report =
                system.run(system.solver(&Method::PipeGcr).preconditioner("none").norm(kind).recur_w(recur))?;
            assert!(
                report.reason.is_converged() && report.iterations <= 12 && system.residual()? < 1e-7,
                "{kind:?}: {report:?}"
            );
        }
        Ok(())
    });
}

#[test]
fn a_fixed_number_of_iterations_takes_as_many_applications() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(12, 0.0).spread(petsc.world())?;
        for (method, count) in ALL.iter().flat_map(|method| [1, 2, 5].map(|count| (method, count))) {
            let (mut applications, mut apply) = (0, noisy(0.1, 1.0));
            let report = system.run(system.solver(method).fixed_iterations(count).preconditioner_fn(|r, u| {
                applications += 1;
                apply(r, u)
            }))?;
            assert_eq!(
                (report.reason, report.iterations, applications),
                (pipeflex::Reason::FixedIterations, count, count),
                "{method}"
            );
        }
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

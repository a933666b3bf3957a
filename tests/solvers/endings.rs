//! A converged reason is true, and the solution is never spoiled.

use crate::common::*;
use pipeflex::{Ksp, Matrix, Method, Norm, Petsc, Reason, Vector, real};

#[test]
fn a_nan_or_infinity_on_one_rank_leaves_the_last_good_iterate() {
    on_ranks(&[1, 2], |petsc| {
        let world = petsc.world();
        let mut system = Serial::grid(12, 0.0).spread(world)?;
        let a = Serial::grid(12, 0.0).spread(world)?.a;
        for (method, poison) in ALL.iter().flat_map(|method| [f64::NAN, f64::INFINITY].map(|poison| (method, poison))) {
            let spoil = |calls: &mut usize, vector: &mut Vector<'_>| {
                *calls += 1;
                let mut entries = vector.view_mut()?;
                if *calls > 12 && world.rank() == 0 {
                    entries[0] = real(poison);
                }
                Ok(())
            };
            let (mut applications, mut products) = (0, 0);
            let from_pc = system
                .solver(method)
                .preconditioner_fn(|r, u| u.copy_from(r).and_then(|()| spoil(&mut applications, u)));

            let operator = Matrix::from_fn(world, a.owned_rows().len(), |x, y| {
                a.multiply(x, y).and_then(|()| spoil(&mut products, y))
            })?;
            for solver in [from_pc, Ksp::builder(&operator).method(method.clone()).relative_tolerance(1e-12)] {
                assert_eq!(system.run(solver)?.reason, Reason::NotFinite, "{method}");
                // An s-step method loses the whole block.
                let most = if method.name().starts_with("sstep") { 0.3 } else { 0.2 };
                assert!(system.residual()? < most, "{method}: {}", system.residual()?);
            }
        }
        Ok(())
    });
}

#[test]
fn a_zero_pivot_on_one_rank_is_a_failed_preconditioner_on_all() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::diagonal([1.0, 2.0, 3.0, 0.0]).spread(petsc.world())?;
        for method in ALL {
            let report = system.run(system.solver(&method).options("-pc_type bjacobi -sub_pc_type lu"))?;
            assert_eq!(report.reason, Reason::PreconditionerFailed, "{method}");
        }
        Ok(())
    });
}

#[test]
fn fcg_goes_on_with_an_indefinite_matrix_and_names_it_on_failure() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::diagonal((0..40).map(|k| f64::from(k) - 5.5)).spread(petsc.world())?;
        for method in [Method::PipeFcg, Method::CgFcg, Method::SStepFcg] {
            system.solve(system.solver(&method).preconditioner("none"))?;
            // The residual has its peaks where the sign changes.
            let report = system.run(system.solver(&method).preconditioner("none").option("ksp_divtol", 3))?;
            assert_eq!(report.reason, Reason::IndefiniteMatrix, "{method}: {report:?}");
            assert!(system.residual()?.is_finite());
        }
        Ok(())
    });
}

#[test]
fn fcg_gets_through_a_matrix_that_is_not_symmetric() {
    on_ranks(&[1, 2], |petsc| {
        for (skew, pc) in [(0.2, "none"), (0.5, "jacobi"), (0.9, "jacobi")] {
            let mut system = Serial::grid(14, skew).spread(petsc.world())?;
            let of_gcr = system.solve(system.solver(&Method::PipeGcr).preconditioner(pc))?;
            for method in ALL.into_iter().filter(is_fcg) {
                for norm in [Norm::Preconditioned, Norm::Unpreconditioned] {
                    let report = system.run(system.solver(&method).preconditioner(pc).norm(norm))?;
                    assert!(report.reason.is_converged() && system.residual()? < 1e-7, "{method} {skew}: {report:?}");
                    assert!(report.iterations <= 2 * of_gcr, "{method} {skew}: {report:?} for {of_gcr}");
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_true_norm_above_the_limit_is_divergence() {
    on_ranks(&[2], |petsc| {
        // The first step of CG makes this residual five times as long.
        let serial = Serial { b: vec![real(1.0), real(0.1)], ..Serial::diagonal([1.0, 100.0]) };
        let mut system = serial.spread(petsc.world())?;
        for method in ALL.into_iter().filter(is_fcg) {
            let report = system.run(system.solver(&method).preconditioner("none").option("ksp_divtol", 2))?;
            assert_eq!((report.reason.to_string().as_str(), report.iterations), ("DIVERGED_DTOL", 1), "{method}");
        }
        Ok(())
    });
}

#[test]
fn a_norm_that_soars_is_confirmed_before_it_counts_as_divergence() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(12, 0.0).spread(petsc.world())?;
        for method in ALL.into_iter().filter(|method| !is_gmres(method)) {
            for (glitch, divergence) in [(1e7, 1e4), (300.0, 20.0)] {
                let mut applications = 0;
                let glitching = system.solver(&method).norm(Norm::Preconditioned).preconditioner_fn(|r, u| {
                    applications += 1;
                    u.copy_from(r)?;
                    u.scale(real(if applications == 2 { glitch } else { 1.0 }))
                });
                system.solve(glitching.option("ksp_divtol", divergence))?;
            }
        }
        Ok(())
    });
}

#[test]
fn iterating_past_the_exact_solution_traps_nothing() {
    under_mpirun(&[1, 2], || {
        let petsc = Petsc::with_options(["-fp_trap"])?;
        for (method, distinct) in ALL.iter().flat_map(|method| [1, 2, 3].map(|distinct| (method, distinct))) {
            let mut system = Serial::diagonal((0..12).map(|k| f64::from(1 + k % distinct))).spread(petsc.world())?;
            for pc in ["none", "jacobi"] {
                let report = system.run(system.solver(method).preconditioner(pc).fixed_iterations(25))?;
                assert!(
                    report.reason.is_converged() && system.residual()? < 1e-14,
                    "{method} {distinct} {pc}: {report:?}"
                );
            }
        }
        Ok(())
    });
}

#[test]
fn an_unreachable_tolerance_ends_promptly_at_rounding_level() {
    on_ranks(&[2], |petsc| {
        for method in ALL {
            let mut system = Serial::suiting(&method, 14).spread(petsc.world())?;
            let needed = system.run(system.solver(&method).relative_tolerance(1e-14))?.iterations;
            for tolerance in [1e-17, 1e-30] {
                let report = system.run(system.solver(&method).relative_tolerance(tolerance))?;
                assert_eq!(report.reason, Reason::RelativeTolerance, "{method}");
                assert!(
                    report.iterations <= 5 * needed && system.residual()? < 1e-14,
                    "{method}: {} iterations",
                    report.iterations
                );
            }
        }
        Ok(())
    });
}

#[test]
fn a_recurred_residual_that_lies_is_caught() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(12, 0.0).spread(petsc.world())?;
        let a = Serial::grid(12, 0.0).spread(petsc.world())?.a;
        for method in ALL {
            // One wrong product puts a lasting gap between the recurred residual and the true one.
            let mut products = 0;
            let glitching = Matrix::from_fn(petsc.world(), a.owned_rows().len(), |x, y| {
                products += 1;
                a.multiply(x, y)?;
                y.scale(real(if products == 6 { 1.001 } else { 1.0 }))
            })?;
            system.solve(
                Ksp::builder(&glitching)
                    .method(method)
                    .norm(Norm::Unpreconditioned)
                    .history(100)
                    .relative_tolerance(1e-8),
            )?;
        }
        Ok(())
    });
}

#[test]
fn a_preconditioner_that_returns_zero_is_a_breakdown() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(6, 0.0).spread(petsc.world())?;
        for method in ALL {
            let report = system
                .run(Ksp::builder(&system.a).method(method.clone()).preconditioner_fn(|_, u| u.fill(real(0.0))))?;
            assert_eq!((report.reason, system.x.norm()?), (Reason::Breakdown, 0.0), "{method}");
        }
        Ok(())
    });
}

#[test]
fn a_preconditioner_may_return_zero_for_a_tiny_residual() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(12, 0.0).spread(petsc.world())?;
        let tiny = 1e-10 * system.b.norm()?;
        let solver = system.solver(&Method::CgFcg).norm(Norm::Preconditioned).relative_tolerance(1e-13);
        let report = system
            .run(solver.preconditioner_fn(|r, u| if r.norm()? < tiny { u.fill(real(0.0)) } else { u.copy_from(r) }))?;
        assert!(report.reason == Reason::AbsoluteTolerance && system.residual()? < 1e-10, "{}", report.reason);
        Ok(())
    });
}

#[test]
fn an_inconsistent_system_never_converges() {
    on_ranks(&[1], |petsc| {
        let mut system = Serial::diagonal((0..20).map(f64::from)).spread(petsc.world())?;
        for method in ALL {
            let report = system.run(Ksp::builder(&system.a).method(method.clone()).preconditioner("none"))?;
            assert!(!report.reason.is_converged() && system.x.norm()?.is_finite(), "{method}: {}", report.reason);
        }
        Ok(())
    });
}

#[test]
fn trivial_solves_take_no_iteration() {
    on_ranks(&[3], |petsc| {
        for method in ALL {
            // One of the three ranks owns no row.
            let mut system = Serial::diagonal([2.0, 4.0]).spread(petsc.world())?;
            system.solve(system.solver(&method))?;
            assert_eq!(system.solve(system.solver(&method).nonzero_guess(true))?, 0);
            assert_eq!(system.run(system.solver(&method).max_iterations(0))?.reason, Reason::IterationLimit);
            system.b.fill(real(0.0))?;
            let report = system.run(system.solver(&method))?;
            assert_eq!((report.reason, report.iterations, system.x.norm()?), (Reason::AbsoluteTolerance, 0, 0.0));
        }
        Ok(())
    });
}

#[test]
fn an_invalid_setting_is_named() {
    on_ranks_with_leaks(&[2], |petsc| {
        let mut system = Serial::grid(3, 0.0).spread(petsc.world())?;
        for (method, option, value) in [
            (Method::PipeFcg, "ksp_pipefcg_mmax", "0"),
            (Method::PipeFcg, "ksp_pipefcg_mmax", "many"),
            (Method::PipeFcg, "ksp_pipefcg_theta", "large"),
            (Method::PipeFcg, "ksp_pipefcg_refresh", "1.5"),
            (Method::PipeGcr, "ksp_pipegcr_refresh", "-2"),
            (Method::PipeGcr, "ksp_pipegcr_nprealloc", "-1"),
            (Method::PipeGcr, "ksp_pipegcr_truncation_type", "other"),
            (Method::PipeGcr, "ksp_pipegcr_unroll_w", "perhaps"),
            (Method::PipeGcr, "ksp_pipeflex_progress", "magic"),
            (Method::SStepFcg, "ksp_sstepfcg_steps", "0"),
            (Method::SStepFgmres, "ksp_sstepfgmres_steps", "17"),
            (Method::CgFcg, "ksp_cgfcg_mmax", "-3"),
            (Method::PipeFgmres, "ksp_gmres_restart", "0"),
            (Method::PipeFgmres, "ksp_gmres_haptol", "-1"),
            (Method::PipeFgmres, "ksp_gmres_haptol", "small"),
            (Method::CgFgmres, "ksp_pipefgmres_shift", "nan"),
        ] {
            let error = system.run(system.solver(&method).prefix("my_").option(option, value)).unwrap_err();
            assert!(error.to_string().contains(&format!("-my_{option}")), "{option} {value}: {error}");
        }
        Ok(())
    });
}

//! What safe code must not be able to break.

use crate::{assert_refused, common::*};
use pipeflex::{Error, Ksp, Matrix, Method, NullSpace, Petsc, Vector, real};
use std::cell::{Cell, RefCell};

fn petscs(name: &str) -> Method {
    Method::from_name(name)
}

#[test]
fn a_solver_goes_on_after_petsc_has_failed_in_it() {
    on_ranks_with_leaks(&[1, 2], |petsc| {
        let mut system = Serial::grid(6, 0.0).spread(petsc.world())?;
        let mut ksp = system.solver(&Method::PipeGcr).option("ksp_error_if_not_converged", "").build()?;
        ksp.set_max_iterations(2)?;
        assert_refused(ksp.solve(&system.b, &mut system.x), "not converged");
        ksp.set_max_iterations(500)?;
        assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged() && system.residual()? < 1.001e-8);

        // Multigrid is left holding the vectors of the solve.
        let mut ksp =
            Ksp::builder(&system.a).method(petscs("gmres")).options("-pc_type mg -mg_levels_pc_type shell").build()?;
        assert!(ksp.solve(&system.b, &mut system.x).is_err());
        drop(ksp);
        system.x.fill(real(1.0))
    });
}

#[test]
fn a_monitors_error_leaves_the_solver_and_its_limit_whole() {
    on_ranks(&[1], |petsc| {
        let (mut system, fails) = (Serial::grid(8, 0.0).spread(petsc.world())?, Cell::new(true));
        for method in ["gmres", "cg", "pipefcg"].map(petscs) {
            let solver = Ksp::builder(&system.a).method(method).preconditioner("eisenstat");
            let mut ksp = solver.monitor(|_| if fails.get() { Err(Error::other("enough")) } else { Ok(()) }).build()?;
            fails.set(true);
            assert_refused(ksp.solve(&system.b, &mut system.x), "enough");
            fails.set(false);
            assert!(ksp.solve(&system.b, &mut system.x)?.iterations > 2 && system.residual()? < 1e-3);
        }
        Ok(())
    });
}

#[test]
fn a_write_on_one_rank_or_through_a_forgotten_view_is_seen() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(4, 0.0).spread(petsc.world())?;
        system.b.fill(real(0.0))?;
        assert_eq!(system.b.norm()?, 0.0);
        if petsc.world().rank() == 0 {
            let mut view = system.b.view_mut()?;
            view[0] = real(3.0);
            std::mem::forget(view);
        }
        assert!(system.solve(system.solver(&petscs("cg")))? > 0);
        assert_eq!(system.b.norm()?, 3.0);
        system.x.fill(real(0.0))?;
        let mut view = system.x.view_mut()?;
        view[0] = real(1.0);
        std::mem::forget(view);
        system.x.fill(real(0.0))?;
        assert_eq!(system.x.view()?[0], real(0.0));
        system.x.fill(real(3.0 + petsc.world().rank() as f64))?;
        assert_eq!(system.x.max_norm()?, 4.0);
        Ok(())
    });
}

#[test]
fn a_wrong_vector_on_one_rank_fails_a_solve_on_all() {
    on_ranks(&[3], |petsc| {
        let (mut system, short) = (Serial::grid(4, 0.0).spread(petsc.world())?, Vector::zeros(petsc.world(), 5)?);
        let mut ksp = system.solver(&Method::PipeFcg).build()?;
        assert_refused(ksp.solve(if petsc.world().rank() == 1 { &short } else { &system.b }, &mut system.x), "size 5");
        assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged());
        Ok(())
    });
}

#[test]
fn a_rank_that_fails_while_the_others_wait_ends_the_job() {
    ends_the_job("has size 5", |petsc| {
        let (mut system, short) = (Serial::grid(4, 0.0).spread(petsc.world())?, Vector::zeros(petsc.world(), 5)?);
        system.a.multiply(if petsc.world().rank() == 1 { &short } else { &system.b }, &mut system.x)
    });
}

#[test]
fn a_rank_that_fails_while_the_others_go_on_ends_the_job() {
    ends_the_job("has size 5", |petsc| {
        let (mut system, short) = (Serial::grid(4, 0.0).spread(petsc.world())?, Vector::zeros(petsc.world(), 5)?);
        let mut ksp = system.solver(&Method::PipeFcg).build()?;
        system.x.copy_from(if petsc.world().rank() == 1 { &short } else { &system.b })?;
        ksp.solve(&system.b, &mut system.x).map(drop)
    });
}

#[test]
fn options_stay_with_their_solver_and_misspelt_ones_are_named() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(6, 0.0).spread(petsc.world())?;
        let a = system.a.try_clone()?;
        let outer =
            system.solver(&Method::PipeGcr).options("-ksp_rtoll 1 -ksp_divtol 1e9").preconditioner_fn(|r, u| {
                assert_eq!(petsc.options().get("ksp_rtoll")?, None);
                let mut inner = Ksp::builder(&a).preconditioner("none").build()?;
                assert_eq!(inner.method(), Method::PipeFgmres);
                inner.solve(r, u).map(|report| assert!(report.unused_options.is_empty()))
            });
        assert_eq!(system.run(outer)?.unused_options, ["-ksp_rtoll"]);
        let blocks = system.solver(&Method::PipeGcr).history(5).options(BLOCK_CG).option("sub_pc_tipe", "sor");
        assert_eq!(system.run(blocks)?.unused_options, ["-sub_pc_tipe"]);
        Ok(())
    });
}

#[test]
fn settings_that_petsc_takes_on_trust_are_refused() {
    on_ranks_with_leaks(&[2], |petsc| {
        let mut system = Serial::grid(5, 0.0).spread(petsc.world())?;
        for (options, cause) in [
            ("-pc_type fieldsplit -pc_fieldsplit_block_size 5", "does not divide"),
            ("-ksp_type gmres -ksp_gmres_restart 4000000000", "must be from 0"),
            ("-pc_type ksp -ksp_ksp_type bcgsl -ksp_ksp_bcgsl_ell 4000000000", "must be from 0"),
        ] {
            assert_refused(system.run(system.solver(&Method::PipeGcr).options(options)), cause);
        }
        let changing = system.solver(&Method::PipeGcr).modify_preconditioner(|_, _, pc| pc.set_kind("eisenstat"));
        assert_refused(system.run(changing), "during a solve");
        let mut estimating = system.solver(&petscs("cg")).estimate_eigenvalues().build()?;
        assert_refused(estimating.set_max_iterations(1_000_000), "cannot rise");
        let fcg = system.run(system.solver(&petscs("fcg")).estimate_eigenvalues());
        match (petsc_sys::PETSC_VERSION_MINOR, petsc_sys::PETSC_VERSION_SUBMINOR) < (20, 5) {
            true => assert_refused(fcg, "cannot estimate"),
            false => assert!(fcg?.reason.is_converged()),
        }

        let free = Matrix::from_fn(petsc.world(), system.a.owned_rows().len(), |x, y| y.copy_from(x))?;
        for options in ["-pc_type kaczmarz", "-pc_type redistribute", "-pc_type none -ksp_diagonal_scale"] {
            assert_refused(system.run(Ksp::builder(&free).options(options)), "made of a closure");
        }
        Ok(())
    });
}

#[test]
fn a_solver_does_not_change_its_matrix_nor_let_a_closure_do_so() {
    on_ranks(&[1], |petsc| {
        let mut system = Serial::grid(5, 0.0).spread(petsc.world())?;
        let before = system.a.row(7)?;
        for options in ["-ksp_diagonal_scale", "-pc_type ilu -pc_factor_in_place"] {
            let report = system.run(system.solver(&Method::PipeGcr).options(options))?;
            assert!(report.reason.is_converged() && system.residual()? < 1e-6 && system.a.row(7)? == before);
        }
        let solver = system.solver(&Method::PipeGcr);
        let a = RefCell::new(system.a);
        let mut ksp = solver.monitor(|_| a.borrow_mut().scale(real(2.0))).build()?;
        assert_refused(ksp.solve(&system.b, &mut system.x), "while a solver runs");
        Ok(())
    });
}

#[test]
fn an_option_that_writes_to_matrices_spares_them_whenever_it_is_set() {
    on_ranks(&[1], |petsc| {
        let (mut system, options) = (Serial::grid(4, 0.0).spread(petsc.world())?, petsc.options());
        let before = system.a.row(7)?;
        options.set("ksp_diagonal_scale", "")?;
        let mut ksp = system.solver(&Method::PipeGcr).build()?;
        options.remove("ksp_diagonal_scale")?;
        assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged() && system.a.row(7)? == before);

        let mut ksp = system.solver(&Method::PipeGcr).build()?;
        ksp.preconditioner()?.set_kind("bjacobi")?;
        options.set("sub_pc_factor_in_place", "")?;
        assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged() && system.a.row(7)? == before);
        options.remove("sub_pc_factor_in_place")?;

        let mut schur = Serial::diagonal([4.0; 8]).spread(petsc.world())?.a;
        let split = system.solver(&Method::PipeGcr).field("u", (0..8).collect()).field("p", (8..16).collect());
        let mut ksp =
            split.schur_preconditioner_matrix(&schur).option("fieldsplit_p_pc_factor_in_place", "").build()?;
        for entry in [4.0, 8.0] {
            assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged() && schur.row(3)? == [(3, real(entry))]);
            schur.scale(real(2.0))?;
        }
        Ok(())
    });
}

#[test]
fn a_solver_that_works_on_copies_keeps_their_null_space() {
    on_ranks(&[1], |petsc| {
        let mut system = Serial::diagonal([0.0, 1.0, 2.0]).spread(petsc.world())?;
        let space = NullSpace::spanned_by(&[Vector::from_local(petsc.world(), &[1.0, 0.0, 0.0].map(real))?])?;
        system.a.set_null_space(&space)?;
        system.a.set_transpose_null_space(&space)?;
        let report = system.run(system.solver(&Method::PipeGcr).option("pc_factor_in_place", ""))?;
        assert!(report.reason.is_converged() && system.x.view()?[0] == real(0.0));
        Ok(())
    });
}

#[test]
fn a_preconditioner_that_rewrites_the_system_can_be_chosen_between_solves() {
    on_ranks_with_leaks(&[1], |petsc| {
        let mut system = Serial::grid(6, 0.0).spread(petsc.world())?;
        let mut ksp = system.solver(&petscs("gmres")).build()?;
        assert_refused(ksp.preconditioner()?.set_kind("bddc"), "MATIS");
        ksp.preconditioner()?.set_kind("deflation")?;
        assert!(ksp.solve(&system.b, &mut system.x)?.iterations > 0 && system.residual()? < 1e-6);
        Ok(())
    });
}

#[test]
fn threads_take_turns_with_a_shared_petsc() {
    under_mpirun(&[1, 2], || {
        let solve = || {
            Petsc::shared(|petsc| {
                assert_refused(Petsc::shared(|_| Ok(())), "inside itself");
                let mut system = Serial::grid(5, 0.0).spread(petsc.world())?;
                system.solve(system.solver(&Method::PipeFcg))
            })
        };
        let iterations = [solve; 3].map(std::thread::spawn).map(|thread| thread.join().unwrap());
        assert!(iterations[0].is_ok() && iterations.iter().all(|count| *count == iterations[0]));
        Ok(())
    });
}

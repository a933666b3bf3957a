//! Objects, errors, closures, and life inside other programs.

use crate::{assert_refused, common::*};
use pipeflex::mpi::topology::Color;
use pipeflex::mpi::traits::Communicator;
use pipeflex::{Error, ErrorKind, Ksp, Matrix, Method, NullSpace, Petsc, Reason, Vector, real, sys};
use std::panic::{AssertUnwindSafe, catch_unwind};

#[test]
fn vector_algebra_matches_plain_loops() {
    on_ranks(&[1, 3], |petsc| {
        let world = petsc.world();
        let (a, b) = (Serial::grid(4, 0.0).b, Serial::grid(5, 0.0).b[..16].to_vec());
        let (mut x, y) =
            (Vector::from_local(world, &a[world.share(16)])?, Vector::from_local(world, &b[world.share(16)])?);
        assert!(ComplexFloat::abs(x.dot(&y)? - dot(&a, &b)) < 1e-13 && (x.norm()? - norm(&a)).abs() < 1e-13);
        x.add_scaled(complex(2.0, 1.0), &y)?;
        x.scale(complex(0.5, -1.0))?;
        x.multiply_entries(&y)?;
        let expected: Vec<_> =
            plus(&a, complex(2.0, 1.0), &b).iter().zip(&b).map(|(x, y)| x * complex(0.5, -1.0) * y).collect();
        assert!(norm(&plus(&x.view()?, real(-1.0), &expected[x.owned()])) < 1e-13);
        // A write through a view must not leave the cached norm in place.
        assert!(x.norm()? > 0.0);
        x.view_mut()?.fill(real(0.5));
        assert_eq!((x.norm()?, x.max_norm()?), (2.0, 0.5));
        Ok(())
    });
}

#[test]
fn a_matrix_is_the_sum_of_its_entries() {
    on_ranks(&[1, 3], |petsc| {
        let serial = Serial::grid(5, 0.3);
        let System { a, b, mut x } = serial.spread(petsc.world())?;
        a.multiply(&b, &mut x)?;
        assert!(norm(&plus(&x.view()?, real(-1.0), &serial.multiply(&serial.b)[x.owned()])) < 1e-13);

        // Each rank gives the unsorted row [1 + 2, 0, 0, 4] of a matrix that is not square.
        let tall = Matrix::from_csr(petsc.world(), 4, &[0, 3], &[3, 0, 0], &[4.0, 1.0, 2.0].map(real))?;
        let (mut columns, mut rows) = tall.vectors()?;
        rows.fill(real(1.0))?;
        tall.multiply_transpose(&rows, &mut columns)?;
        assert_eq!(columns.norm()?, 5.0 * petsc.world().size() as f64);
        Ok(())
    });
}

#[test]
fn misuse_on_one_rank_is_an_error_on_all() {
    on_ranks(&[1, 2], |petsc| {
        let world = petsc.world();
        let last = usize::from(world.rank() + 1 == world.size());
        let mut entries = Matrix::builder(world, 4, 4);
        entries.add(3 + last, 0, real(1.0));
        assert_refused(entries.assemble(), "entry (4, 0) is outside a 4 by 4 matrix");
        assert_refused(Matrix::from_csr(world, 2, &[0, 1], &[1 + last], &[real(1.0)]), "column 2 is outside");
        assert_refused(Matrix::from_csr(world, 2, &[0, 1 + last], &[1], &[real(1.0)]), "row offsets");
        assert_refused(Matrix::from_csr(world, 2, &[], &[], &[]), "row offsets");
        assert_refused(Matrix::builder(world, usize::MAX, 1).assemble(), "too large");
        assert_refused(Vector::zeros(world, usize::MAX), "too large");

        let mut system = Serial::grid(3, 0.0).spread(world)?;
        let mut short = Vector::zeros(world, 8)?;
        assert_refused(system.x.add_scaled(real(1.0), &short), "has size 8, but must have size 9");
        assert_refused(system.a.multiply(&system.b, &mut short), "the vector for the product has size 8");
        assert_refused(system.solver(&Method::PipeFcg).build()?.solve(&short, &mut system.x), "right-hand side");
        assert_refused(
            system.a.set_null_space(&NullSpace::spanned_by(&[{
                short.fill(real(1.0))?;
                short
            }])?),
            "null space has size 8",
        );
        assert_refused(Ksp::builder(&Matrix::builder(world, 2, 3).assemble()?).build(), "must be square");
        assert_refused(system.solver(&Method::PipeFcg).subdomains(vec![vec![0]], 1).build(), "exactly once");
        assert_refused(system.solver(&Method::PipeFcg).options("jacobi").build(), "expected an option");
        assert_refused(system.solver(&Method::PipeFcg).prefix("a b").build(), "not a valid name");
        if world.size() > 1 {
            assert_refused(Vector::zeros(world, 4 + last), "disagree");
            assert_refused(system.b.dot(&Vector::zeros(petsc.this_rank(), 9)?), "other ranks");
            assert_refused(system.b.dot(&Vector::from_local(world, &vec![real(0.0); 9 * last])?), "differently");
        }
        Ok(())
    });
}

#[test]
fn petscs_errors_carry_its_message() {
    on_ranks_with_leaks(&[2], |petsc| {
        let mut system = Serial::grid(3, 0.0).spread(petsc.world())?;
        let error = system.solver(&Method::from_name("nonesuch")).build().unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Petsc(code) if code > 0) && error.to_string().contains("nonesuch"));

        // Only the second rank's block lacks a diagonal entry.
        let entries = vec![(0, 0, real(1.0)), (1, 1, real(1.0)), (2, 3, real(1.0)), (3, 2, real(1.0))];
        system = Serial { entries, b: vec![real(1.0); 4] }.spread(petsc.world())?;
        assert_refused(
            system.run(system.solver(&Method::PipeGcr).options("-pc_type bjacobi -sub_pc_type ilu")),
            "diagonal",
        );
        Ok(())
    });
}

#[test]
fn a_closure_that_fails_on_one_rank_ends_the_solve_on_all_and_spares_the_solver() {
    on_ranks(&[1, 2], |petsc| {
        let world = petsc.world();
        let mut system = Serial::grid(8, 0.0).spread(world)?;
        for (method, panics) in ALL.iter().flat_map(|method| [(method, false), (method, true)]) {
            let mut calls = 0;
            let solver = system.solver(method).preconditioner_fn(|r, u| {
                calls += 1;
                match calls {
                    4 if world.rank() == 0 && panics => std::panic::resume_unwind(Box::new(42)),
                    4 if world.rank() == 0 => Err(Error::other("out of luck")),
                    _ => u.view_mut().and_then(|mut u| r.view().map(|r| u.copy_from_slice(&r))),
                }
            });
            let mut ksp = solver.build()?;
            match catch_unwind(AssertUnwindSafe(|| ksp.solve(&system.b, &mut system.x))) {
                Err(panic) => assert!(world.rank() == 0 && panic.downcast_ref() == Some(&42)),
                Ok(result) if panics => assert_refused(result, "a closure panicked on rank 0"),
                Ok(result) => assert_eq!(result.unwrap_err(), Error::other("out of luck")),
            }
            assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged() && system.residual()? < 1.001e-8);
        }
        let monitor = system
            .solver(&Method::PipeFcg)
            .monitor(|_| if world.rank() == 0 { Err(Error::other("seen enough")) } else { Ok(()) });
        assert_refused(system.run(monitor), "seen enough");
        assert_refused(
            system.run(system.solver(&Method::PipeFcg).convergence_test(|_| Err(Error::other("no idea")))),
            "no idea",
        );
        Ok(())
    });
}

#[test]
fn monitors_and_tests_see_every_iterate() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(10, 0.0).spread(petsc.world())?;
        let System { a, b, .. } = Serial::grid(10, 0.0).spread(petsc.world())?;
        for method in ALL {
            let mut seen = Vec::new();
            let solver = system.solver(&method).history(4).monitor(|progress| {
                let residual = a.residual(&b, &progress.solution()?)?.norm()?;
                assert!((residual / progress.residual_norm() - 1.0).abs() < 1e-8, "{progress:?} but truly {residual}");
                seen.push(progress.iteration());
                Ok(())
            });
            let report =
                system.run(solver.convergence_test(|progress| {
                    Ok((progress.iteration() == 11).then_some(Reason::FixedIterations))
                }))?;
            assert_eq!((report.reason, report.iterations, report.history.len()), (Reason::FixedIterations, 11, 12));
            assert_eq!(seen, (0..=11).collect::<Vec<_>>());
        }
        Ok(())
    });
}

#[test]
fn the_preconditioner_can_be_changed_between_iterations() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(16, 0.0).spread(petsc.world())?;
        for method in ALL.into_iter().chain(["fgmres", "gcr"].map(Method::from_name)) {
            let fixed = system.solve(system.solver(&method).options(BLOCK_CG).option("sub_ksp_max_it", 1))?;
            let solver = system.solver(&method).options(BLOCK_CG).option("sub_ksp_max_it", 1).modify_preconditioner(
                |iteration, _, pc| {
                    pc.nested_solvers()?
                        .iter_mut()
                        .try_for_each(|block| block.set_max_iterations(1 + 4 * iteration.min(5)))
                },
            );
            let adapted = system.solve(solver)?;
            assert!(adapted < fixed, "{method}: {adapted} against {fixed}");
        }
        Ok(())
    });
}

#[test]
fn nested_solvers_are_reachable() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(20, 0.0).spread(petsc.world())?;
        for (options, least) in [
            ("-pc_type asm", 1),
            ("-pc_type ksp", 1),
            ("-pc_type fieldsplit -pc_fieldsplit_block_size 2", 2),
            ("-pc_type gamg", 2),
        ] {
            let mut ksp = system.solver(&Method::PipeFgmres).options(options).build()?;
            let mut pc = ksp.preconditioner()?;
            let mut nested = pc.nested_solvers()?;
            assert!(nested.len() >= least, "{options}");
            let last = nested.last_mut().unwrap();
            last.set_method(&Method::PipeGcr)?;
            last.set_max_iterations(2)?;
            last.set_relative_tolerance(0.0)?;
            last.preconditioner()?.set_kind("jacobi")?;
            drop(nested);
            drop(pc);
            assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged());
            let mut pc = ksp.preconditioner()?;
            let last = pc.nested_solvers()?.pop().unwrap();
            assert_eq!((last.method(), last.iterations()?), (Method::PipeGcr, 2), "{options}");
        }
        Ok(())
    });
}

#[test]
fn the_options_database_overrides_the_builder_and_is_left_as_it_was() {
    on_ranks(&[1], |petsc| {
        let system = Serial::grid(3, 0.0).spread(petsc.world())?;
        petsc.options().set("inner_ksp_type", "cgfcg")?;
        assert_eq!(system.solver(&Method::PipeGcr).prefix("inner_").build()?.method(), Method::CgFcg);
        assert_eq!(system.solver(&Method::PipeGcr).build()?.method(), Method::PipeGcr);
        assert_eq!(petsc.options().get("ksp_type")?, None);
        assert_eq!(petsc.options().get("inner_ksp_type")?.as_deref(), Some("cgfcg"));
        Ok(())
    });
}

#[test]
fn null_spaces_transposes_and_new_operators() {
    on_ranks(&[2], |petsc| {
        let world = petsc.world();
        let ring =
            (0..30).flat_map(|k| [(k, k, real(2.0)), (k, (k + 1) % 30, real(-1.0)), ((k + 1) % 30, k, real(-1.0))]);
        let mut singular =
            Serial { entries: ring.collect(), b: Serial::grid(6, 0.0).b[..30].to_vec() }.spread(world)?;
        let mut ones = singular.b.zeros_like()?;
        ones.fill(real(1.0))?;
        let constants = NullSpace::spanned_by(&[ones.try_clone()?])?;
        constants.remove_from(&mut singular.b)?;
        singular.a.set_null_space(&constants)?;
        assert_refused(NullSpace::spanned_by(&[ones.try_clone()?, ones.try_clone()?]), "vector 1");

        for method in ALL {
            singular.solve(singular.solver(&method))?;
            assert!(ComplexFloat::abs(ones.dot(&singular.x)?) < 1e-9, "{method}");

            let mut system = Serial::suiting(&method, 7).spread(world)?;
            let mut ksp = system.solver(&method).build()?;
            let mut image = system.b.zeros_like()?;
            assert!(ksp.solve_transpose(&system.b, &mut system.x)?.reason.is_converged());
            system.a.multiply_transpose(&system.x, &mut image)?;
            image.add_scaled(real(-1.0), &system.b)?;
            assert!(image.norm()? < 2e-8 * system.b.norm()?, "{method}");

            system.a = Serial::suiting(&method, 7).scaled(3.0).spread(world)?.a;
            ksp.set_operators(&system.a, &system.a)?;
            assert!(ksp.solve(&system.b, &mut system.x)?.reason.is_converged() && system.residual()? < 1.001e-8);
        }
        Ok(())
    });
}

#[test]
fn a_closure_may_assign_its_result_or_solve_for_it() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(8, 0.0).spread(petsc.world())?;
        let plain = system.solve(system.solver(&Method::PipeFgmres).preconditioner("none"))?;
        let assigned = system
            .solve(system.solver(&Method::PipeFgmres).preconditioner_fn(|r, u| r.try_clone().map(|copy| *u = copy)))?;
        assert_eq!(plain, assigned);
        let mut inner = system.solver(&Method::PipeFcg).fixed_iterations(6).build()?;
        let nested =
            system.solve(system.solver(&Method::PipeFgmres).preconditioner_fn(|r, u| inner.solve(r, u).map(drop)))?;
        assert!(3 * nested < plain);
        Ok(())
    });
}

#[test]
fn petsc_lives_inside_a_program_that_owns_mpi() {
    under_mpirun(&[3], || {
        let universe = pipeflex::mpi::initialize().unwrap();
        let ranks = universe.world();
        let part = ranks.split_by_color(Color::with_value(ranks.rank() % 2)).unwrap();
        // The solvers must be registered anew each time.
        for side in [5, 6] {
            let petsc = Petsc::with_options([""; 0])?;
            assert_refused(Petsc::with_options([""; 0]), "already");
            let mut system = Serial::grid(side + ranks.rank() as usize % 2, 0.0).spread(petsc.communicator(&part)?)?;
            system.solve(system.solver(&Method::CgFcg))?;
        }
        assert_refused(Petsc::with_thread_level([""; 0], pipeflex::mpi::Threading::Multiple), "thread level");
        assert_refused(std::thread::spawn(|| Petsc::with_options([""; 0]).map(drop)).join().unwrap(), "thread");

        let petsc = Petsc::with_options([""; 0])?;
        let mut vector = Vector::zeros(petsc.world(), 3)?;
        drop((part, universe));
        assert_refused(vector.fill(real(1.0)), "finalized");
        Ok(())
    });
}

#[test]
fn raw_handles_go_in_and_out_of_a_program_that_owns_petsc() {
    under_mpirun(&[2], || {
        // SAFETY: PETSc is started before, and ended after, all else. The handles are alive while wrapped.
        unsafe {
            assert_eq!(sys::PetscInitializeNoArguments(), 0);
            {
                let petsc = Petsc::initialize()?;
                let system = Serial::grid(6, 0.0).spread(petsc.world())?;
                let mut raw = std::ptr::null_mut();
                sys::KSPCreate(petsc.world().as_raw(), &mut raw);
                sys::KSPSetOperators(raw, system.a.as_raw(), system.a.as_raw());
                sys::KSPSetType(raw, c"cgfgmres".as_ptr());
                let mut ksp = Ksp::from_raw(&petsc, raw)?;
                sys::KSPDestroy(&mut raw);
                let mut x = Vector::from_raw(&petsc, system.x.as_raw());
                assert!(ksp.solve(&system.b, &mut x)?.reason.is_converged() && system.residual()? < 1e-4);
            }
            assert_eq!(sys::PetscFinalize(), 0);
        }
        Ok(())
    });
}

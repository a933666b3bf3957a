//! What a program with many solves needs.

use crate::{assert_refused, common::*};
use pipeflex::mpi::traits::Communicator;
use pipeflex::{Error, Ghosts, Ksp, Matrix, Method, PreconditionerFailure, Result, Scalar, Vector, real};
use std::cell::Cell;

#[track_caller]
fn assert_equal(a: &Matrix<'_>, serial: &Serial) -> Result<()> {
    let (mut x, mut y) = a.vectors()?;
    x.view_mut()?.copy_from_slice(&serial.b[a.owned_rows()]);
    a.multiply(&x, &mut y)?;
    assert!(norm(&plus(&y.view()?, real(-1.0), &serial.multiply(&serial.b)[a.owned_rows()])) < 1e-12);
    Ok(())
}

#[test]
fn the_examples_reach_their_known_solutions() {
    for (name, says) in [("heat", "the temperatures differ by"), ("newton", "the error is"), ("stokes", "the error is")]
    {
        for ranks in [1, 2] {
            assert!(succeed(&mut mpirun(ranks, example(name))).contains(says), "{name}");
        }
    }
}

#[test]
fn edits_match_plain_loops_and_a_refused_one_changes_nothing() {
    on_ranks(&[1, 3], |petsc| {
        let (world, mut serial) = (petsc.world(), Serial::grid(5, 0.3));
        let mut a = Serial::grid(5, 0.0).spread(world)?.a;
        a.refill(serial.entries.iter().copied().skip(world.rank()).step_by(world.size()))?;
        assert_equal(&a, &serial)?;
        for (entry, cause) in
            [((0, 24), "(0, 24) is not in the pattern"), ((24, 0), "(24, 0) is not"), ((25, 0), "outside")]
        {
            assert_refused(a.refill((world.rank() == 0).then_some((entry.0, entry.1, real(1.0)))), cause);
        }
        let copy = a.try_clone()?;
        a.scale(real(3.0))?;
        a.add_scaled(real(-1.0), &copy)?;
        a.shift(complex(1.0, 2.0))?;
        assert_equal(&copy, &serial)?;
        serial = serial.scaled(2.0);
        serial.entries.extend((0..25).map(|k| (k, k, complex(1.0, 2.0))));
        assert_equal(&a, &serial)?;

        let rows: Vec<_> = a.owned_rows().filter(|row| row % 4 == 0).collect();
        a.set_boundary_rows(&rows, real(7.0))?;
        serial.entries.retain(|entry| entry.0 % 4 != 0);
        serial.entries.extend((0..25).step_by(4).map(|k| (k, k, real(7.0))));
        assert_equal(&a, &serial)?;
        assert_refused(a.set_boundary_rows(&[25], real(1.0)), "not row 25");
        a.refill(Serial::grid(5, 0.0).entries.into_iter().filter(|_| world.rank() == 0))?;
        assert_equal(&a, &Serial::grid(5, 0.0))
    });
}

#[test]
fn rows_are_spread_as_asked_or_in_whole_blocks() {
    on_ranks(&[2], |petsc| {
        let (world, rank) = (petsc.world(), petsc.world().rank());
        assert_eq!(Matrix::builder(world, 9, 9).local_rows(9 * rank).assemble()?.owned_rows(), 0..9 * rank);
        assert_eq!(Matrix::builder(world, 9, 9).block_size(3).assemble()?.owned_rows(), [0..6, 6..9][rank]);
        assert_refused(Matrix::builder(world, 9, 9).local_rows(4).assemble(), "do not add up");
        assert_refused(Matrix::builder(world, 9, 9).local_rows(4 + rank).block_size(3).assemble(), "does not divide");
        assert_refused(Matrix::builder(world, 9, 9).block_size(0).assemble(), "no blocks");
        assert_eq!(world.duplicate()?.rank() as usize, rank);
        Ok(())
    });
}

#[test]
fn ghosts_read_and_add_across_ranks() {
    on_ranks(&[1, 3], |petsc| {
        let world = petsc.world();
        let mut x = Vector::from_local(world, &world.share(9).map(|k| real(k as f64)).collect::<Vec<_>>())?;
        let mut ghosts = Ghosts::new(&x, &[8, 1, 8])?;
        assert_eq!(*ghosts.gather(&x)?, [8.0, 1.0, 8.0].map(real));
        ghosts.add(&[1.0, 2.0, 3.0].map(real), &mut x)?;
        assert_eq!(x.sum()?, real(36.0 + 6.0 * world.size() as f64));
        assert_refused(Ghosts::new(&x, &[9 * usize::from(world.rank() == 0)]), "index 9 is outside");
        assert_refused(ghosts.gather(&Vector::zeros(world, 4)?), "size 4");
        let copy = x.try_clone()?;
        x.scale_and_add(real(2.0), &copy)?;
        x.divide_entries(&copy)?;
        assert!(x.view()?.iter().all(|&entry| entry == real(3.0) || entry.is_nan()));
        Ok(())
    });
}

#[test]
fn a_solver_follows_its_matrix_its_settings_and_a_new_size() {
    on_ranks(&[1, 2], |petsc| {
        let mut system = Serial::diagonal((1..9).map(f64::from)).spread(petsc.world())?;
        let mut ksp = system.solver(&Method::PipeGcr).build()?;
        assert_eq!(ksp.solve(&system.b, &mut system.x)?.iterations, 1);
        for (reuses, is_exact) in [(false, true), (true, false), (false, true)] {
            ksp.reuse_preconditioner(reuses)?;
            system.a.shift(real(1.0))?;
            assert_eq!(ksp.solve(&system.b, &mut system.x)?.iterations == 1, is_exact);
            assert!(system.residual()? < 1.001e-8);
        }
        ksp.set_nonzero_guess(true)?;
        ksp.set_absolute_tolerance(1e-6)?;
        assert_eq!(ksp.solve(&system.b, &mut system.x)?.iterations, 0);

        system = Serial::diagonal([3.0; 5]).spread(petsc.world())?;
        ksp.set_operators(&system.a, &system.a)?;
        assert_eq!([(); 2].map(|()| ksp.solve(&system.b, &mut system.x).unwrap().iterations), [1, 0]);
        assert_refused(ksp.set_relative_tolerance(f64::NAN), "relative tolerance");
        Ok(())
    });
}

#[test]
fn closures_have_a_transpose_a_diagonal_and_a_set_up() {
    on_ranks(&[2], |petsc| {
        let (System { a, b, mut x }, set_ups) = (Serial::grid(6, 0.3).spread(petsc.world())?, Cell::new(0));
        let free = Matrix::operator(petsc.world(), a.owned_rows().len(), |x, y| a.multiply(x, y))
            .transpose(|x, y| a.multiply_transpose(x, y))
            .diagonal(|diagonal| diagonal.copy_from(&a.diagonal()?))
            .build()?;
        let mut transposed =
            |matrix| Ksp::builder(matrix).preconditioner("jacobi").build()?.solve_transpose(&b, &mut x);
        assert_eq!(transposed(&free)?.iterations, transposed(&a)?.iterations);

        let solver = Ksp::builder(&free).preconditioner_fn(|r, u| u.copy_from(r)).preconditioner_set_up(|_| {
            if set_ups.replace(set_ups.get() + 1) == 0 { Err(Error::other("not yet")) } else { Ok(()) }
        });
        let mut ksp = solver.build()?;
        assert_refused(ksp.solve(&b, &mut x), "not yet");
        for (changes, reuses, expected) in [(false, false, 2), (false, false, 2), (true, true, 2), (false, false, 3)] {
            if changes {
                free.mark_changed();
            }
            ksp.reuse_preconditioner(reuses)?;
            assert!(ksp.solve(&b, &mut x)?.reason.is_converged());
            assert_eq!(set_ups.get(), expected);
        }
        Ok(())
    });
}

#[test]
fn a_report_has_eigenvalues_and_the_cause_of_a_failure() {
    on_ranks(&[2], |petsc| {
        let world = petsc.world();
        let mut system = Serial::diagonal([1.0, 2.0, 4.0, 8.0]).spread(world)?;
        for method in ["pipefcg", "pipefgmres", "cg", "gmres"].map(Method::from_name) {
            let found = system.run(system.solver(&method).preconditioner("none").estimate_eigenvalues())?.eigenvalues;
            assert!(
                [1.0, 8.0].iter().all(|end| found.iter().any(|value| (value - end).norm() < 1e-6)),
                "{method}: {found:?}"
            );
        }
        system = Serial::diagonal([1.0, 2.0, 4.0, 0.0]).spread(world)?;
        let report = system.run(system.solver(&Method::PipeGcr).preconditioner("bjacobi"))?;
        assert_eq!(report.preconditioner_failure, Some(PreconditionerFailure::ZeroPivot));

        let split = |rows: Vec<usize>| system.solver(&Method::PipeGcr).field("a", rows).field("b", Vec::new());
        assert_refused(split(Vec::new()).build(), "exactly once");
        let small = Matrix::from_csr(world, 2, &[0, 1], &[world.rank()], &[Scalar::default()])?;
        assert_refused(
            split(system.a.owned_rows().collect()).schur_preconditioner_matrix(&small).build(),
            "second field",
        );
        Ok(())
    });
}

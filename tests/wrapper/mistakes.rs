//! What a program does on one rank only, and other ordinary mistakes.

use crate::common::*;
use pipeflex::{Error, Ksp, Matrix, Method, NullSpace, Petsc, Result, Vector, real};
use std::cell::Cell;
use std::process::ExitCode;

#[test]
fn a_rank_that_leaves_while_another_waits_ends_the_job() {
    ends_the_job("rank 0 has left while the others wait for it. If", |petsc| {
        let zeros = Vector::zeros(petsc.world(), 4)?;
        if petsc.world().rank() > 0 { zeros.norm().map(drop) } else { Ok(()) }
    });
}

#[test]
fn the_error_that_a_rank_left_with_is_shown() {
    ends_the_job("rank 1 has left while the others wait for it, after this error", |petsc| {
        let mut system = Serial::grid(4, 0.0).spread(petsc.world())?;
        system.a.row(0)?;
        system.solve(system.solver(&Method::PipeFcg)).map(drop)
    });
}

#[test]
fn a_rank_that_is_done_early_waits_for_one_that_works_alone() {
    on_ranks(&[3], |petsc| {
        let mut system = Serial::grid(4, 0.0).spread(petsc.world())?;
        system.solve(system.solver(&Method::PipeFcg))?;
        let (alone, start) = (Vector::zeros(petsc.this_rank(), 4)?, std::time::Instant::now());
        // It calls MPI all the while, for longer than the grace.
        while petsc.world().rank() == 1 && start.elapsed().as_secs() < 3 {
            assert_eq!(alone.norm()?, 0.0);
        }
        Ok(())
    });
}

#[test]
fn run_tells_all_ranks_of_the_error_of_one() {
    under_mpirun(&[1, 2], || {
        let fails_on_last = |petsc: &Petsc| -> std::result::Result<(), Box<dyn std::error::Error>> {
            if petsc.world().rank() + 1 == petsc.world().size() {
                std::fs::read("no such file")?;
            }
            Ok(())
        };
        let _mpi = pipeflex::mpi::initialize();
        assert_eq!(Petsc::run(fails_on_last), ExitCode::FAILURE);
        assert_eq!(Petsc::run(|petsc| Vector::zeros(petsc.world(), 4)?.norm().map(drop)), ExitCode::SUCCESS);
        Ok(())
    });
}

#[test]
fn a_panic_before_a_collective_call_in_the_preconditioner_ends_the_job() {
    ends_the_job("a closure failed on rank 0 where others went on: it panicked", |petsc| {
        let system = Serial::grid(6, 0.0).spread(petsc.world())?;
        let solver = system.solver(&Method::CgFcg).preconditioner_fn(|r, u| {
            assert!(petsc.world().rank() > 0);
            (0..3).try_for_each(|_| system.a.multiply(r, u))
        });
        solver.build()?.solve(&system.b, &mut system.b.zeros_like()?).map(drop)
    });
}

#[test]
fn a_monitor_may_be_on_one_rank() {
    on_ranks(&[3], |petsc| {
        let (mut system, is_first) = (Serial::grid(6, 0.0).spread(petsc.world())?, petsc.world().rank() == 0);
        for method in WITH_CHOOSER.iter() {
            let (calls, mut solver) = (Cell::new(0), system.solver(method));
            if is_first {
                solver = solver.monitor(|progress| {
                    assert!(progress.solution().unwrap_err().to_string().contains("only some ranks"));
                    calls.set(calls.get() + 1);
                    Ok(())
                });
            }
            let iterations = system.solve(solver)?;
            assert_eq!(calls.get(), if is_first { iterations + 1 } else { 0 });
        }
        let solver = system.solver(&Method::PipeFcg);
        let solver = if is_first { solver.monitor(|_| Err(Error::other("no log"))) } else { solver };
        assert_eq!(system.run(solver).unwrap_err().to_string(), "no log");
        Ok(())
    });
}

#[test]
fn settings_that_differ_between_ranks_or_cannot_be_meant_are_named() {
    on_ranks(&[2], |petsc| {
        let (system, rank) = (Serial::grid(4, 0.0).spread(petsc.world())?, petsc.world().rank());
        let solver = || system.solver(&Method::PipeFcg);
        for (solver, cause) in [
            (solver().max_iterations(10 + rank), "-ksp_max_it 10"),
            (solver().method(ALL[rank].clone()), "-ksp_type pipefcg"),
            (if rank == 0 { solver().convergence_test(|_| Ok(None)) } else { solver() }, "convergence_test"),
            (solver().relative_tolerance(1e8), "elative tolerance"),
        ] {
            let message = solver.build().unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
        solver().preconditioner("bjacobi").option("sub_pc_type", ["ilu", "sor"][rank]).build()?;
        let mut replaced = solver().preconditioner_fn(|r, u| u.copy_from(r)).preconditioner("sor").build()?;
        assert_eq!(replaced.preconditioner()?.kind(), "sor");
        Ok(())
    });
}

#[test]
fn extremes_keep_a_nan() {
    on_ranks(&[3], |petsc| {
        let (world, rank) = (petsc.world(), petsc.world().rank());
        assert_eq!((world.min(rank as f64)?, world.max(rank as f64)?), (0.0, 2.0));
        for value in (0..3).map(|with_nan| if rank == with_nan { f64::NAN } else { 1.0 }) {
            assert!(world.max(value)?.is_nan() && world.min(value)?.is_nan());
        }
        Ok(())
    });
}

#[test]
fn several_solutions_are_free_of_the_null_space_and_can_be_gathered() {
    on_ranks(&[2], |petsc| {
        let mut entries = Matrix::builder(petsc.world(), 9, 9);
        let edge = |i: usize| [(i, i, 1.0), (i + 1, i + 1, 1.0), (i, i + 1, -1.0), (i + 1, i, -1.0)];
        entries.extend(petsc.world().share(8).flat_map(edge).map(|(i, j, value)| (i, j, real(value))));
        let mut a = entries.assemble()?;
        a.set_null_space(&NullSpace::constants(petsc.world())?)?;
        let source = |strength: f64| {
            let whole: Vec<_> = (0..9).map(|k| real(strength * (f64::from(k == 8) - f64::from(k == 0)))).collect();
            Vector::from_local(petsc.world(), &whole[petsc.world().share(9)])
        };
        let (b, mut x) = ([source(1.0)?, source(2.0)?], [source(0.0)?, source(0.0)?]);
        let mut ksp = Ksp::builder(&a).preconditioner("sor").relative_tolerance(1e-10).build()?;
        assert!(ksp.solve_each(&b, &mut x[..1]).is_err() && ksp.solve_each(&b, &mut x)?.len() == 2);
        let whole = x[1].gather_on_first()?;
        assert_eq!(whole.is_some(), petsc.world().rank() == 0);
        assert!(whole.into_iter().flatten().zip(-4..).all(|(x, k)| (x - real(f64::from(2 * k))).abs() < 1e-7));
        Ok(())
    });
}

#[test]
fn a_matrix_of_closures_may_be_rectangular() {
    on_ranks(&[2], |petsc| {
        let add_pairs = |x: &Vector<'_>, y: &mut Vector<'_>| -> Result<()> {
            y.view_mut()?.iter_mut().zip(x.view()?.chunks(2)).for_each(|(y, pair)| *y = pair[0] + pair[1]);
            Ok(())
        };
        let restriction = Matrix::operator(petsc.world(), 3, add_pairs).local_columns(6).build()?;
        let (mut x, mut y) = restriction.vectors()?;
        x.fill(real(1.0))?;
        restriction.multiply(&x, &mut y)?;
        assert!(
            restriction.shape() == (6, 12) && y.sum()? == real(12.0) && Ksp::builder(&restriction).build().is_err()
        );
        Ok(())
    });
}

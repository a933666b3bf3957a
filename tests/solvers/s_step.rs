//! One sum for several iterations.

use crate::common::*;
use pipeflex::{KspBuilder, Method, Report, Result};

const PAIRS: [(Method, Method); 2] = [(Method::SStepFcg, Method::CgFcg), (Method::SStepFgmres, Method::CgFgmres)];

unsafe extern "C" {
    /// PETSc's count of global reductions.
    static petsc_allreduce_ct: f64;
}

fn with_sums(system: &mut System<'_>, solver: KspBuilder<'_>) -> Result<(Report, usize)> {
    let mut ksp = solver.build()?;
    let _ = ksp.solve(&system.b, &mut system.x)?;
    // SAFETY: PETSc is used on this thread alone.
    let sums = || unsafe { (&raw const petsc_allreduce_ct).read_volatile() } as usize;
    let before = sums();
    let report = ksp.solve(&system.b, &mut system.x)?;
    Ok((report, sums() - before))
}

#[test]
fn a_linear_preconditioner_gives_the_same_iterates_for_a_fraction_of_the_sums() {
    on_ranks(&[2], |petsc| {
        for (method, single) in PAIRS {
            let mut system = Serial::suiting(&method, 24).spread(petsc.world())?;
            let expected = system.run(system.solver(&single))?.history;
            for (steps, share) in [("auto", 0.35), ("2", 0.6), ("5", 0.3)] {
                let solver = system.solver(&method).option(&format!("ksp_{method}_steps"), steps);
                let (report, sums) = with_sums(&mut system, solver)?;
                assert_eq!(report.history.len(), expected.len(), "{method} {steps}");
                assert!(
                    report.history.iter().zip(&expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-4),
                    "{method} {steps}"
                );
                assert!(sums as f64 <= share * expected.len() as f64 + 6.0, "{method} {steps}: {sums} sums");
            }
        }
        Ok(())
    });
}

#[test]
fn single_steps_are_the_single_reduction_method() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(16, 0.0).spread(petsc.world())?;
        for (method, single) in PAIRS {
            let expected = system.run(system.solver(&single).options(BLOCK_CG))?;
            assert_eq!(
                system.run(system.solver(&method).options(BLOCK_CG).steps(pipeflex::Steps::Fixed(1)))?,
                expected
            );
        }
        Ok(())
    });
}

#[test]
fn a_rough_preconditioner_costs_sums_rather_than_applications() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::diagonal((0..100).map(|k| 1.0 + f64::from(k) / 25.0)).spread(petsc.world())?;
        for (method, single) in PAIRS {
            let mut applications = |method: &Method| {
                let (mut count, mut apply) = (0, noisy(0.5, 1.0));
                system.solve(system.solver(method).preconditioner_fn(|r, u| {
                    count += 1;
                    apply(r, u)
                }))?;
                Ok(count)
            };
            let (ours, reference): (usize, usize) = (applications(&method)?, applications(&single)?);
            assert!(10 * ours <= 14 * reference, "{method}: {ours} against {reference}");
        }
        Ok(())
    });
}

#[test]
fn no_block_runs_past_the_limit() {
    on_ranks(&[1], |petsc| {
        let mut system = Serial::grid(20, 0.0).spread(petsc.world())?;
        for ((method, _), limit) in PAIRS.iter().flat_map(|pair| (9..20).map(move |limit| (pair, limit))) {
            let mut count = 0;
            let report = system.run(
                system.solver(method).steps(pipeflex::Steps::Fixed(8)).max_iterations(limit).preconditioner_fn(
                    |r, u| {
                        count += 1;
                        u.copy_from(r)
                    },
                ),
            )?;
            assert_eq!((report.iterations, count), (limit, limit), "{method}");
            assert!((system.residual()? * system.b.norm()? / report.residual_norm - 1.0).abs() < 1e-8, "{method}");
        }
        Ok(())
    });
}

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

//! A right-hand side that changes smoothly, with each solve given the last solution.

use crate::page::Page;
use crate::race::{System, poisson};
use pipeflex::Result;
use pipeflex::support::problem::{Diffusion, randomize, swing};
use pipeflex::support::timing::timed_solve;

const STEPS: u16 = 50;
/// The first step that counts.
const LATER: u16 = 20;

struct Case {
    name: &'static str,
    problem: Diffusion,
    rival: &'static str,
    preconditioner: &'static str,
    /// The growth of the contrast in a step.
    drift: f64,
    /// The size of the random part of b.
    noise: f64,
}

/// The mean iterations and seconds of the later steps, without setting up the preconditioner.
fn run(page: &Page<'_>, case: &Case, solver: &str, options: &str) -> Result<[f64; 2]> {
    let mut system = System::new(page.world, case.problem)?;
    let (first, mut noise) = (system.b.try_clone()?, system.b.zeros_like()?);
    let builder = system.solver(solver).preconditioner(case.preconditioner).options(options);
    let mut ksp = builder.relative_tolerance(1e-8).nonzero_guess(true).build()?;
    let (mut iterations, mut seconds) = (0, 0.0);
    for step in 0..STEPS {
        if case.drift > 0.0 {
            let contrast = case.problem.contrast * (1.0 + case.drift * f64::from(step));
            let matrix = Diffusion { contrast, ..case.problem }.matrix(page.world)?;
            ksp.set_operators(&matrix, &matrix)?;
        }
        swing(&mut system.b, &first, step)?;
        randomize(&mut noise, u64::from(step) + 1)?;
        system.b.add_scaled(pipeflex::real(case.noise), &noise)?;
        ksp.set_up()?;
        let timed = timed_solve(&mut ksp, &system.b, &mut system.x, 0.0)?;
        if step >= LATER {
            iterations += timed.report.iterations;
            seconds += timed.seconds;
        }
    }
    Ok([iterations as f64, seconds].map(|sum| sum / f64::from(STEPS - LATER)))
}

pub fn table(page: &Page<'_>) -> Result<()> {
    let columns =
        "case | rival | its iterations | with Fischer | with POD | pipeflex | speed beside the rival | beside the best";
    page.table("Later steps of a time loop", columns);
    let plain =
        Case { name: "GAMG", problem: poisson(40), rival: "cg", preconditioner: "gamg", drift: 0.0, noise: 0.0 };
    let windy = Diffusion { convection: 0.5, ..plain.problem };
    for case in [
        Case { ..plain },
        Case { name: "ILU", preconditioner: "bjacobi", ..plain },
        Case { name: "GAMG, a changing matrix", drift: 0.02, ..plain },
        Case { name: "ILU, convection", problem: windy, rival: "gmres", preconditioner: "bjacobi", ..plain },
        Case { name: "GAMG, noise of 1e-3 in b", noise: 1e-3, ..plain },
    ] {
        let guesses = ["", "-ksp_guess_type fischer", "-ksp_guess_type pod"];
        let rivals = guesses.iter().map(|guess| run(page, &case, case.rival, guess)).collect::<Result<Vec<_>>>()?;
        let [iterations, seconds] = run(page, &case, "pipeflex", "")?;
        let best = rivals.iter().map(|rival| rival[1]).fold(f64::INFINITY, f64::min);
        let mut cells = vec![case.rival.to_owned()];
        cells.extend(rivals.iter().map(|rival| rival[0]).chain([iterations]).map(|count| format!("{count:.1}")));
        cells.extend([rivals[0][1], best].map(|theirs| format!("{:.1}", theirs / seconds)));
        page.row(case.name, &cells);
    }
    Ok(())
}

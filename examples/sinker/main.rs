//! The paper's 3D viscous sinker: FCG beside pipelined FCG, with one subdomain for each Q2 element.
//!
//! Usage: `mpirun -n 2 sinker [ELEMENTS_PER_EDGE]`. The paper has 16, which takes some minutes and 3 GB.

mod mesh;

use mesh::Mesh;
use pipeflex::{Error, Ksp, Method, Norm, Petsc, Refresh, Result, Truncation};
use std::process::ExitCode;
use std::time::Instant;

const PAPER_ELEMENTS: usize = 16;
const SUBDOMAIN_SOLVER: &str =
    "-sub_ksp_type cg -sub_ksp_max_it 5 -sub_ksp_norm_type none -sub_ksp_convergence_test skip -sub_pc_type jacobi";

fn main() -> ExitCode {
    Petsc::run(solve)
}

fn solve(petsc: &Petsc) -> Result<()> {
    let world = petsc.world();
    let elements = match std::env::args().nth(1).filter(|word| !word.starts_with('-')) {
        Some(word) => word.parse().ok().filter(|count| (1..=64).contains(count)),
        None => Some(PAPER_ELEMENTS),
    };
    let mesh = Mesh::new(world, elements.ok_or_else(|| Error::other("the elements per edge must be from 1 to 64"))?);
    let (a, b) = mesh.assemble()?;
    let mut x = b.zeros_like()?;
    let say = |line: String| (world.rank() == 0).then(|| println!("{line}"));
    say(format!("{}³ elements, {} unknowns", mesh.elements, b.len()));
    say(format!("{:<14}{:<18}{:>10}{:>8}{:>15}{:>9}", "", "", "iterations", "paper", "true residual", "seconds"));

    for (preconditioner, overlap, [paper_fcg, paper_pipefcg]) in
        [("block Jacobi", 0, ["454", "540"]), ("RASM-1", 1, ["191", "195"])]
    {
        let common = || {
            let solver = Ksp::builder(&a).subdomains(mesh.subdomains(), overlap).options(SUBDOMAIN_SOLVER);
            solver.history(30).truncation(Truncation::Standard).norm(Norm::Natural).relative_tolerance(1e-8)
        };
        for (name, solver, paper) in [
            ("fcg", common().method(Method::Petsc("fcg".into())), paper_fcg),
            ("paper's pipefcg", common().method(Method::PipeFcg).theta(1.0).refresh(Refresh::Never), paper_pipefcg),
            ("default pipefcg", common().method(Method::PipeFcg), "-"),
        ] {
            let mut ksp = solver.build()?;
            ksp.set_up()?;
            let start = Instant::now();
            let report = ksp.solve(&b, &mut x)?;
            let seconds = start.elapsed().as_secs_f64();
            let residual = a.residual(&b, &x)?.norm()? / b.norm()?;
            let paper = if mesh.elements == PAPER_ELEMENTS { paper } else { "-" };
            let (iterations, reason) = (report.iterations, report.reason);
            say(format!(
                "{preconditioner:<14}{name:<18}{iterations:>10}{paper:>8}{residual:>15.1e}{seconds:>9.2}  {reason}"
            ));
        }
    }
    Ok(())
}

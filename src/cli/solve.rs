//! `pipeflex solve`

use crate::Answer;
use crate::support::timing::{Timed, timed_solve, true_residual};
use crate::system::{Source, status_line};
use pipeflex::{Error, Petsc, Result};
use serde_json::json;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// Where to write a converged solution: Matrix Market for .mtx, otherwise PETSc binary
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(petsc: &Petsc, arguments: &Arguments) -> Result<Answer> {
    let world = petsc.world();
    world.agree(arguments.output.as_deref().filter(|_| world.rank() == 0).map_or(Ok(()), check_destination))?;
    let status = status_line(world);
    status.set_message("reading");
    let mut system = arguments.source.load(world)?;

    let mut builder = system.solver();
    // A monitor has a price, and all ranks must have one if any does.
    if world.max(f64::from(u8::from(!status.is_hidden())))? > 0.0 {
        let status = status.clone();
        builder = builder.monitor(move |progress| {
            status.set_message(format!(
                "iteration {}, residual norm {:.2e}",
                progress.iteration(),
                progress.residual_norm()
            ));
            Ok(())
        });
    }
    status.set_message("setting up");
    let mut ksp = builder.build()?;
    let preconditioner = ksp.preconditioner()?.kind();
    let Timed { report, seconds, .. } = timed_solve(&mut ksp, &system.b, &mut system.x, 0.0)?;
    let residual = true_residual(&system.a, &system.b, &system.x)?;
    let converged = report.reason.is_converged() && residual.is_finite();

    let mut text = format!(
        "{}\n{} with {preconditioner}: {} after {} iterations in {seconds:.3} s\ntrue relative residual {residual:.2e}\n",
        system.heading(),
        ksp.method(),
        report.reason,
        report.iterations,
    );
    let written = arguments.output.as_ref().filter(|_| converged);
    if let Some(path) = &arguments.output {
        written.map_or(Ok(()), |path| system.x.save(path))?;
        text +=
            &format!("{} {}\n", if converged { "wrote" } else { "did not converge, so did not write" }, path.display());
    }
    let json = json!({
        "matrix": system.name,
        "unknowns": system.b.len(),
        "ranks": world.size(),
        "method": ksp.method().name(),
        "preconditioner": preconditioner,
        "converged": converged,
        "reason": report.reason.to_string(),
        "iterations": report.iterations,
        "true_residual": residual,
        "seconds": seconds,
        "output": written.map(|path| path.display().to_string()),
    });
    Ok(Answer { text, json, converged })
}

/// Finds the usual mistakes before a long solve is spent on them.
fn check_destination(path: &Path) -> Result<()> {
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let cause = match directory {
        _ if path.is_dir() => "it is a directory",
        Some(directory) if !directory.is_dir() => "its directory does not exist",
        _ => return Ok(()),
    };
    Err(Error::other(format!("{}: cannot write the solution: {cause}", path.display())))
}

//! `pipeflex solve`

use crate::answer::Answer;
use crate::system::{Source, System, status_line};
use indicatif::ProgressBar;
use pipeflex::support::timing::{Timed, timed_solve, true_residual};
use pipeflex::{Error, Method, Norm, Petsc, Reason, Result};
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
    let mut system = arguments.source.load(petsc)?;

    let chosen = petsc.options().get("ksp_type")?.map(|name| Method::from_name(&name));
    let first = match &chosen {
        Some(method) => method.clone(),
        None if system.why_not_definite()?.is_none() => Method::PipeFcg,
        None => Method::PipeFgmres,
    };
    let mut attempt = solve(&mut system, first, &status)?;
    if chosen.is_none() && attempt.timed.report.reason == Reason::IndefiniteMatrix {
        attempt = solve(&mut system, Method::PipeFgmres, &status)?;
    }
    let Attempt { method, preconditioner, timed: Timed { report, seconds, .. } } = attempt;
    let residual = true_residual(&system.a, &system.b, &system.x)?;
    let converged = system.is_solved(&report, residual);

    let mut text = format!(
        "{}\n{method} with {preconditioner}: {} after {} iterations in {seconds:.3} s\ntrue relative residual {residual:.2e}\n",
        system.heading(),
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
        "method": method.name(),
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

struct Attempt {
    method: Method,
    preconditioner: String,
    timed: Timed,
}

fn solve(system: &mut System<'_>, method: Method, status: &ProgressBar) -> Result<Attempt> {
    let mut builder = system.solver().method(method.clone());
    // The tolerance then holds for the residual that is reported. Not all of PETSc's methods have this norm.
    if !matches!(method, Method::Petsc(_)) {
        builder = builder.norm(Norm::Unpreconditioned);
    }
    // All ranks must have a monitor if any does.
    if system.a.comm().max(u8::from(!status.is_hidden()).into())? > 0.0 {
        builder = builder.monitor(|progress| {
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
    Ok(Attempt { method, preconditioner, timed: timed_solve(&mut ksp, &system.b, &mut system.x, 0.0)? })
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

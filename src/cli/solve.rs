//! `pipeflex solve`

use crate::answer::Answer;
use crate::attempt::Attempt;
use crate::ladder;
use crate::system::{Source, status_line};
use pipeflex::{Error, Petsc, Result};
use serde_json::json;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// Where to write a good solution: Matrix Market for .mtx, otherwise PETSc binary; gzipped for a further .gz
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(petsc: &Petsc, arguments: &Arguments, for_petsc: &[String]) -> Result<Answer> {
    let world = petsc.world();
    world.agree(arguments.output.as_deref().filter(|_| world.rank() == 0).map_or(Ok(()), check_destination))?;
    let status = status_line(world);
    status.set_message("reading");
    let mut system = arguments.source.load(petsc)?;
    let climb = ladder::climb(petsc, &mut system, &status)?;
    let (best, converged) = (climb.best(), climb.best().is_good);
    let options = [&[best.options()], for_petsc].concat().join(" ");

    let mut text = system.heading() + "\n";
    text.extend(climb.attempts.iter().map(Attempt::line));
    let (residual, backward_error) = (best.accuracy.residual, best.accuracy.backward_error);
    text += &format!("true relative residual {residual:.2e}, backward error {backward_error:.2e}\n");
    text += &match (converged, climb.has_no_solution) {
        (true, _) => format!("options: {options}\n"),
        (false, true) => {
            "the system has no solution: to working precision A is singular, and b outside its range\n".into()
        }
        (false, false) => "no good solution was found\n".into(),
    };
    let written = arguments.output.as_ref().filter(|_| converged);
    if let Some(path) = &arguments.output {
        written.map_or(Ok(()), |path| climb.x.save(path))?;
        text +=
            &format!("{} {}\n", if converged { "wrote" } else { "did not converge, so did not write" }, path.display());
    }
    let json = json!({
        "matrix": system.name,
        "unknowns": system.b.len(),
        "ranks": world.size(),
        "method": best.method.name(),
        "preconditioner": best.preconditioner,
        "converged": converged,
        "reason": best.reason(),
        "iterations": best.iterations,
        "true_residual": residual,
        "seconds": best.seconds,
        "output": written.map(|path| path.display().to_string()),
        "backward_error": backward_error,
        "no_solution": climb.has_no_solution,
        "equilibrated": system.scaling.is_some(),
        "options": options,
        "attempts": climb.attempts.iter().map(Attempt::json).collect::<Vec<_>>(),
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

//! `pipeflex solve`

use crate::answer::Answer;
use crate::attempt::Attempt;
use crate::ladder::{Climb, Ladder};
use crate::system::{Source, System, status_line};
use pipeflex::support::files::{load_columns, save_columns};
use pipeflex::{Error, Petsc, Result, Vector};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// What to start from, in any format of --rhs: one column, or one for each column of b [default: zero]
    #[arg(long, value_name = "FILE")]
    guess: Option<PathBuf>,
    /// Where to write a good solution: Matrix Market for .mtx, NumPy for .npy or .npz, otherwise PETSc binary; gzipped for a further .gz
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(petsc: &Petsc, arguments: &Arguments, for_petsc: &[String]) -> Result<Answer> {
    let world = petsc.world();
    world.agree(arguments.output.as_deref().filter(|_| world.rank() == 0).map_or(Ok(()), check_destination))?;
    let status = status_line(world);
    status.set_message("reading");
    let mut system = arguments.source.load(petsc)?;
    if let Some(path) = arguments.output.as_ref().filter(|path| is_named_as_text(path)) {
        system.warn(format!("{} gets PETSc's binary format. For text, end its name in .mtx", path.display()));
    }
    let guesses = match &arguments.guess {
        Some(path) => load_guesses(&mut system, path)?,
        None => Vec::new(),
    };
    let mut ladder = Ladder::new(petsc, &system)?;
    let mut climbs = Vec::new();
    for (k, b) in std::mem::take(&mut system.columns).into_iter().enumerate() {
        system.b = b;
        climbs.push(ladder.climb(&mut system, guesses.get(k).or(guesses.first()), &status)?);
    }

    let mut text = format!("{}\n{}", system.heading(), system.b_line());
    for (number, climb) in (1..).zip(&climbs) {
        text.extend((climbs.len() > 1).then(|| format!("\ncolumn {number}\n")));
        text += &verdict(climb, for_petsc);
    }
    let badness = |climb: &&Climb<'_>| (!climb.best().is_good, climb.best().accuracy.residual.to_bits());
    let worst = climbs.iter().max_by_key(badness).unwrap_or(&climbs[0]);
    let converged = worst.best().is_good;
    let written = arguments.output.as_ref().filter(|_| converged);
    let mut json = json!({
        "matrix": system.name,
        "right_hand_side": system.b_name,
        "guess": arguments.guess.as_ref().map(|path| path.display().to_string()),
        "unknowns": system.b.len(),
        "ranks": world.size(),
        "output": written.map(|path| path.display().to_string()),
        "equilibrated": system.scaling.is_some(),
        "warnings": system.warnings,
    });
    for (key, value) in findings(worst, for_petsc).as_object().into_iter().flatten() {
        json[key] = value.clone();
    }
    if climbs.len() > 1 {
        json["columns"] = climbs.iter().map(|climb| findings(climb, for_petsc)).collect();
    }
    if let Some(path) = &arguments.output {
        let columns: Vec<_> = climbs.into_iter().map(|climb| climb.x).collect();
        written.map_or(Ok(()), |path| save_columns(&columns, path))?;
        text +=
            &format!("{} {}\n", if converged { "wrote" } else { "did not converge, so did not write" }, path.display());
    }
    Ok(Answer { text, json, converged })
}

fn load_guesses<'p>(system: &mut System<'p>, path: &Path) -> Result<Vec<Vector<'p>>> {
    let file = load_columns(&system.b, path)?;
    let (given, needed) = (file.columns.len(), system.columns.len());
    if given != 1 && given != needed {
        return Err(Error::other(format!("{}: the guess has {given} columns, but b has {needed}", path.display())));
    }
    for warning in file.warnings {
        system.warn(warning);
    }
    Ok(file.columns)
}

fn options(attempt: &Attempt, for_petsc: &[String]) -> String {
    [&[attempt.options()], for_petsc].concat().join(" ")
}

fn is_limited_by_rounding(attempt: &Attempt) -> bool {
    attempt.is_good && attempt.accuracy.excess > 1.0
}

fn verdict(climb: &Climb<'_>, for_petsc: &[String]) -> String {
    let (best, mut text) = (climb.best(), climb.attempts.iter().map(Attempt::line).collect::<String>());
    let (residual, backward_error) = (best.accuracy.residual, best.accuracy.backward_error);
    text += &format!("true relative residual {residual:.2e}, backward error {backward_error:.2e}\n");
    if is_limited_by_rounding(best) {
        text += "that misses the tolerance by rounding alone: x solves a system within a few last digits of yours\n";
    }
    text + &match (best.is_good, climb.has_no_solution) {
        (true, _) => format!("options: {}\n", options(best, for_petsc)),
        (false, true) => {
            "the system has no solution: to working precision A is singular, and b outside its range\n".into()
        }
        (false, false) => "no good solution was found\n".into(),
    }
}

fn findings(climb: &Climb<'_>, for_petsc: &[String]) -> Value {
    let best = climb.best();
    json!({
        "method": best.method.name(),
        "preconditioner": best.preconditioner,
        "converged": best.is_good,
        "reason": best.reason(),
        "iterations": best.iterations,
        "true_residual": best.accuracy.residual,
        "seconds": best.seconds,
        "set_up_seconds": best.set_up_seconds,
        "backward_error": best.accuracy.backward_error,
        "limited_by_rounding": is_limited_by_rounding(best),
        "no_solution": climb.has_no_solution,
        "options": options(best, for_petsc),
        "attempts": climb.attempts.iter().map(Attempt::json).collect::<Vec<_>>(),
    })
}

fn is_named_as_text(path: &Path) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    [".txt", ".csv", ".tsv"].iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending))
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

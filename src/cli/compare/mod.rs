//! `pipeflex compare`

mod entrants;
mod plots;
mod race;
mod standings;

use crate::answer::Answer;
use crate::ladder::Ladder;
use crate::scaling::working_right_hand_side;
use crate::system::{MOST_ITERATIONS, Source, status_line, warn};
use crate::values::duration;
use pipeflex::{Error, Method, Petsc, Result};
use race::{Course, Entry, norm_for, race};
use serde_json::json;
use standings::{EQUAL_ACCURACY, Standings};
use std::path::PathBuf;

/// Once a method has converged, another gets this many times its iterations, and some more.
const PATIENCE: usize = 10;
const LEAST_ITERATIONS: usize = 200;

const ASSUMPTION: &str = "
The emulation assumes that every reduction takes the same time, blocking or not, and advances by itself. A real one may not,
which flatters the pipelined methods: `pipeflex probe` measures that.
";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// Make each global reduction last this long, and advance by itself, as with offload: 670us, 1ms. Needs two ranks or more
    #[arg(long, value_name = "TIME", value_parser = duration)]
    latency: Option<f64>,
    /// Timed solves for each method, of which the median counts
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    repeat: u16,
    /// Race a sequence of this many solves instead: the columns of b, and then random ones. Shows the mean of a solve
    #[arg(long, value_name = "N", conflicts_with = "repeat", value_parser = clap::value_parser!(u16).range(2..))]
    sequence: Option<u16>,
    /// Race a time loop of this many steps instead, in which b changes smoothly and each solve gets the last solution.
    /// The rivals are cg and gmres, without and with PETSc's Fischer and POD guesses. Shows the mean of a step
    #[arg(long, value_name = "N", conflicts_with_all = ["repeat", "sequence"], value_parser = clap::value_parser!(u16).range(2..))]
    time_loop: Option<u16>,
    /// The directory for convergence-by-iteration.svg and convergence-by-time.svg
    #[arg(long, value_name = "DIR", default_value = ".")]
    plots: PathBuf,
    /// Show only the type pipeflex and the quickest of PETSc's solvers, and draw no plots
    #[arg(long, conflicts_with = "plots")]
    brief: bool,
}

pub fn run(petsc: &Petsc, arguments: &Arguments, for_petsc: &[String]) -> Result<Answer> {
    let world = petsc.world();
    let latency = arguments.latency.unwrap_or(0.0);
    if latency > 0.0 && world.size() == 1 {
        return Err(Error::other(
            "--latency needs two ranks or more, since one rank takes no global sums: use mpirun -n 2",
        ));
    }
    if petsc.options().get("ksp_type")?.is_some() {
        return Err(Error::other("compare tries every method, so leave out -ksp_type"));
    }
    let status = status_line(world);
    let mut system = arguments.source.load(petsc)?;
    let choice = match petsc.options().get("pc_type")? {
        Some(_) => String::new(),
        None => Ladder::new(petsc, &system)?.climb(&mut system, None, &status)?.preconditioner_options(),
    };
    // A fault in the preconditioner's options is the user's, not that of one method.
    let preconditioner = system.solver().options(&choice).build()?.preconditioner()?.kind();
    if system.columns.len() > 1 && arguments.sequence.is_none() {
        warn(world, "only the first column of b is used, unless --sequence is given");
    }
    let unsuited = system.structure.why_not_definite();
    let (b, _) = working_right_hand_side(system.scaling.as_ref(), system.b.try_clone()?)?;
    let course = Course {
        system: &system,
        choice: &choice,
        b,
        latency,
        repeats: arguments.repeat,
        sequence: arguments.sequence.or(arguments.time_loop),
        is_time_loop: arguments.time_loop.is_some(),
    };

    let mut entrants = if course.is_time_loop { entrants::of_time_loop() } else { entrants::of_solves() };
    if arguments.brief {
        entrants.retain(|entrant| entrant.method == Method::Pipeflex || !entrant.is_ours());
    }
    let mut entries = Vec::new();
    for entrant in entrants {
        status.set_message(entrant.to_string());
        let run = match unsuited.filter(|_| entrant.needs_definite) {
            Some(cause) => Err(Error::other(cause)),
            None => race(&course, &entrant, iteration_limit(&entries)),
        };
        entries.push(Entry { entrant, run });
    }
    drop(status);

    let goal = system.tolerances.goal().max(system.tolerances.absolute.unwrap_or(0.0) / course.b.norm()?);
    let standings = Standings::new(&entries, goal);
    let winner = standings.winner().map(|(entry, _)| &entry.entrant);
    let recommended =
        winner.map(|entrant| format!("{} {}", entrant.options(), options_for(&entrant.method, &choice, for_petsc)));

    let emulation =
        if latency > 0.0 { format!(", reductions of {:.0} µs (emulated)", latency * 1e6) } else { String::new() };
    let sequence = course.sequence.map_or(String::new(), |solves| format!(", means of {solves} solves"));
    let mut text = format!("{}, preconditioner {preconditioner}{emulation}{sequence}\n", system.heading());
    let mut plots = Vec::new();
    if arguments.brief {
        text += &standings.brief_table();
        text += &standings.verdict();
    } else {
        let paths = ["iteration", "time"].map(|axis| arguments.plots.join(format!("convergence-by-{axis}.svg")));
        world.agree(if world.rank() == 0 { plots::plot(&entries, &paths, latency) } else { Ok(()) })?;
        plots.extend(paths.map(|path| path.display().to_string()));
        text += &format!("{}\n{}\n{}", system.b_line(), standings.table(), standings.verdict());
        if latency > 0.0 {
            text += ASSUMPTION;
        }
        text += &format!("\nPlots: {}\n", plots.join(" and "));
        if let Some(options) = &recommended {
            text += &format!("Recommended: {options}\n");
        }
    }
    match standings.winner().map(|(_, run)| run.true_residual) {
        None => text += "No method converged. Try a stronger preconditioner.\n",
        Some(reached) if reached > EQUAL_ACCURACY * goal => {
            text += &format!(
                "No method met the tolerance of {goal:.0e}: the winner ends at a true residual of {reached:.1e}.\n"
            );
        }
        Some(_) => {}
    }
    let json = json!({
        "matrix": system.name,
        "right_hand_side": system.b_name,
        "warnings": system.warnings,
        "unknowns": system.b.len(),
        "ranks": world.size(),
        "preconditioner": preconditioner,
        "emulated_latency_seconds": latency,
        "results": standings.json(),
        "plots": plots,
        "recommended_method": winner.map(|entrant| entrant.method.name()),
        "recommended_options": recommended,
    });
    Ok(Answer { text, json, converged: winner.is_some() })
}

/// Keeps a method that stalls from taking all the time. `-ksp_max_it` overrides it.
fn iteration_limit(entries: &[Entry]) -> usize {
    let fewest = entries.iter().filter_map(Entry::converged_run).map(|run| run.timed.report.iterations).min();
    fewest.map_or(MOST_ITERATIONS, |fewest| (PATIENCE * fewest + LEAST_ITERATIONS).min(MOST_ITERATIONS))
}

/// The user's options, after those that `method` ran with by default.
fn options_for(method: &Method, choice: &str, given: &[String]) -> String {
    let mut words = Vec::new();
    if !given.iter().any(|word| word == "-ksp_norm_type") {
        words.extend(["-ksp_norm_type", norm_for(method)]);
    }
    words.extend(choice.split_whitespace());
    words.extend(given.iter().map(String::as_str));
    if !matches!(method, Method::Petsc(name) if !name.starts_with("petsc_")) {
        words.push("-dll_append libpipeflex.so");
    }
    words.join(" ")
}

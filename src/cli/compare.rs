//! `pipeflex compare`

use crate::answer::Answer;
use crate::entrants::{self, Entrant};
use crate::system::{MOST_ITERATIONS, Source, System, status_line, warn};
use crate::values::duration;
use crate::{ladder, scaling};
use pipeflex::support::plot::{Chart, Line};
use pipeflex::support::problem::{randomize, swing};
use pipeflex::support::timing::{Timed, median, timed_solve, true_residual};
use pipeflex::{Error, Ksp, Method, Petsc, Reason, Result, Vector};
use serde_json::{Value, json};
use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// A solve that takes longer than this many seconds is not repeated.
const LONG_SOLVE: f64 = 2.0;
/// A method is recommended only if its true residual is within this factor of the tolerance, or else of the best.
const EQUAL_ACCURACY: f64 = 10.0;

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
}

struct Run {
    timed: Timed,
    true_residual: f64,
    converged: bool,
    set_up_seconds: f64,
    /// Those of each solve of a sequence.
    iterations_by_solve: Vec<usize>,
    /// When each iteration ended.
    times: Vec<f64>,
}

struct Entry {
    entrant: Entrant,
    /// Or why there is none.
    run: Result<Run>,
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
        None => ladder::climb(petsc, &mut system, 0, &status)?.preconditioner_options(),
    };
    // A fault in the preconditioner's options is the user's, not that of one method.
    let preconditioner = system.solver().options(&choice).build()?.preconditioner()?.kind();
    if !system.further.is_empty() && arguments.sequence.is_none() {
        warn(world, "only the first column of b is used, unless --sequence is given");
    }
    let unsuited = system.structure.why_not_definite();
    let (b, _) = scaling::working_right_hand_side(system.scaling.as_ref(), system.b.try_clone()?)?;
    let course = Course {
        system: &system,
        choice: &choice,
        b,
        latency,
        repeats: arguments.repeat,
        sequence: arguments.sequence.or(arguments.time_loop),
        is_time_loop: arguments.time_loop.is_some(),
    };

    let mut entries = Vec::new();
    for entrant in if course.is_time_loop { entrants::of_time_loop() } else { entrants::of_solves() } {
        status.set_message(entrant.to_string());
        let run = match unsuited.filter(|_| entrant.needs_definite) {
            Some(cause) => Err(Error::other(cause)),
            None => race(&course, &entrant, iteration_limit(&entries)),
        };
        entries.push(Entry { entrant, run });
    }
    drop(status);

    let plots = ["iteration", "time"].map(|axis| arguments.plots.join(format!("convergence-by-{axis}.svg")));
    world.agree(if world.rank() == 0 { plot(&entries, &plots, latency) } else { Ok(()) })?;
    let goal = system.tolerances.goal().max(system.tolerances.absolute.unwrap_or(0.0) / course.b.norm()?);
    let best = fastest(&entries, goal).map(|best| (best, &best.entrant));
    let recommended =
        best.map(|(_, entrant)| format!("{} {}", entrant.options(), options_for(&entrant.method, &choice, for_petsc)));

    let emulation =
        if latency > 0.0 { format!(", reductions of {:.0} µs (emulated)", latency * 1e6) } else { String::new() };
    let sequence = course.sequence.map_or(String::new(), |solves| format!(", means of {solves} solves"));
    let mut text =
        format!("{}, preconditioner {preconditioner}{emulation}{sequence}\n{}\n", system.heading(), system.b_line());
    text += &format!(
        "{:<17} {:>10} {:>13} {:>10} {:>10} {:>10}\n",
        "method", "iterations", "true residual", "set-up", "seconds", "reductions"
    );
    text.extend(entries.iter().map(Entry::row));
    if latency > 0.0 {
        text += ASSUMPTION;
    }
    text += &format!("\nPlots: {} and {}\n", plots[0].display(), plots[1].display());
    text += &match &recommended {
        Some(options) => format!("Recommended: {options}\n"),
        None => "No method converged. Try a stronger preconditioner.\n".to_owned(),
    };
    let reached = best.and_then(|(best, _)| best.converged_run()).map(|run| run.true_residual);
    if let Some(residual) = reached.filter(|&residual| residual > EQUAL_ACCURACY * goal) {
        text += &format!(
            "No method met the tolerance of {goal:.0e}: this one ends at a true residual of {residual:.1e}.\n"
        );
    }
    let json = json!({
        "matrix": system.name,
        "right_hand_side": system.b_name,
        "warnings": system.warnings,
        "unknowns": system.b.len(),
        "ranks": world.size(),
        "preconditioner": preconditioner,
        "emulated_latency_seconds": latency,
        "results": entries.iter().map(Entry::json).collect::<Vec<_>>(),
        "plots": plots.map(|path| path.display().to_string()),
        "recommended_method": best.map(|(_, entrant)| entrant.method.name()),
        "recommended_options": recommended,
    });
    Ok(Answer { text, json, converged: best.is_some() })
}

/// Keeps a method that stalls from taking all the time. `-ksp_max_it` overrides it.
fn iteration_limit(entries: &[Entry]) -> usize {
    let fewest = entries.iter().filter_map(Entry::converged_run).map(|run| run.timed.report.iterations).min();
    fewest.map_or(MOST_ITERATIONS, |fewest| (PATIENCE * fewest + LEAST_ITERATIONS).min(MOST_ITERATIONS))
}

/// What all methods run under.
struct Course<'a, 'p> {
    system: &'a System<'p>,
    /// The options of the preconditioner, if the user has chosen none.
    choice: &'a str,
    b: Vector<'p>,
    latency: f64,
    repeats: u16,
    sequence: Option<u16>,
    is_time_loop: bool,
}

/// PETSc's `cr` updates its unpreconditioned residual with the wrong sign, so that norm never falls.
fn norm_for(method: &Method) -> &'static str {
    if method.name() == "cr" { "preconditioned" } else { "unpreconditioned" }
}

fn race(course: &Course<'_, '_>, entrant: &Entrant, limit: usize) -> Result<Run> {
    let &Course { system, choice, ref b, latency, repeats, sequence, is_time_loop } = course;
    let method = &entrant.method;
    let mut x = b.zeros_like()?;
    let stamps = RefCell::new(Vec::new());
    let builder = system
        .solver()
        .options(choice)
        .options(&entrant.options())
        .nonzero_guess(is_time_loop)
        .max_iterations(limit)
        .option("ksp_norm_type", norm_for(method))
        .monitor(|progress| {
            stamps.borrow_mut().truncate(progress.iteration());
            stamps.borrow_mut().push(Instant::now());
            Ok(())
        });
    let start = Instant::now();
    let mut ksp = builder.build()?;
    ksp.set_up()?;
    let set_up_seconds = b.comm().max(start.elapsed().as_secs_f64())?;
    let mut solve = || {
        ksp.forget_recycled();
        Ok((Instant::now(), timed_solve(&mut ksp, b, &mut x, latency)?))
    };
    // The first solve allocates, so it counts only if it is not worth repeating.
    let mut runs: Vec<(Instant, Timed)> = vec![solve()?];
    if sequence.is_none() && runs[0].1.seconds < LONG_SOLVE && runs[0].1.report.reason.is_converged() {
        runs = (0..repeats).map(|_| solve()).collect::<Result<_>>()?;
    }
    let seconds = median(runs.iter().map(|(_, timed)| timed.seconds).collect());
    let (start, timed) = runs.swap_remove(runs.len() - 1);
    let true_residual = true_residual(system.working_matrix(), b, &x)?;
    // Some of PETSc's methods call it convergence when they reach their iteration limit.
    let worst = match timed.report.reason {
        Reason::FixedIterations => system.tolerances.goal(),
        // With a nonlinear preconditioner, that norm can fall while the residual does not.
        _ if norm_for(method) == "preconditioned" => system.tolerances.goal().sqrt(),
        _ => 1.0,
    };
    let mut run = Run {
        converged: timed.report.reason.is_converged() && true_residual <= worst,
        set_up_seconds,
        iterations_by_solve: vec![timed.report.iterations],
        timed: Timed { seconds, ..timed },
        true_residual,
        times: stamps.take().iter().map(|stamp| (*stamp - start).as_secs_f64()).collect(),
    };
    if let Some(solves) = sequence.filter(|_| run.converged) {
        go_on(course, &mut ksp, &mut x, &mut run, solves)?;
    }
    Ok(run)
}

/// Solves the rest of a sequence, and leaves in `run` the means and the worst residual. The plots show the first solve.
fn go_on(course: &Course<'_, '_>, ksp: &mut Ksp<'_>, x: &mut Vector<'_>, run: &mut Run, solves: u16) -> Result<()> {
    let mut b = course.b.zeros_like()?;
    for seed in 1..solves {
        match course.system.further.get(usize::from(seed) - 1) {
            _ if course.is_time_loop => swing(&mut b, &course.b, seed)?,
            Some(column) => {
                b = scaling::working_right_hand_side(course.system.scaling.as_ref(), column.try_clone()?)?.0
            }
            None => randomize(&mut b, seed.into())?,
        }
        let Timed { report, seconds, sums } = timed_solve(ksp, &b, x, course.latency)?;
        run.true_residual = true_residual(course.system.working_matrix(), &b, x)?.max(run.true_residual);
        (run.timed.seconds, run.timed.sums) = (run.timed.seconds + seconds, run.timed.sums + sums);
        run.iterations_by_solve.push(report.iterations);
        if !report.reason.is_converged() {
            (run.converged, run.timed.report.reason) = (false, report.reason);
            break;
        }
    }
    let count = run.iterations_by_solve.len();
    run.timed.report.iterations = run.iterations_by_solve.iter().sum::<usize>().div_ceil(count);
    (run.timed.seconds, run.timed.sums) = (run.timed.seconds / count as f64, run.timed.sums / count);
    Ok(())
}

/// The quickest of the methods that truly converged.
fn fastest(entries: &[Entry], goal: f64) -> Option<&Entry> {
    let converged = || entries.iter().filter_map(|entry| Some((entry, entry.converged_run()?)));
    let reference = converged().map(|(_, run)| run.true_residual).reduce(f64::min)?.max(goal);
    let accurate =
        converged().filter(|(_, run)| run.true_residual <= EQUAL_ACCURACY * reference && run.true_residual < 1.0);
    accurate.min_by(|a, b| a.1.timed.seconds.total_cmp(&b.1.timed.seconds)).map(|(entry, _)| entry)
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

fn plot(entries: &[Entry], [by_iteration, by_time]: &[PathBuf; 2], latency: f64) -> Result<()> {
    let save = |path: &Path, title, x_label, position: fn(&Run, usize) -> f64| {
        // The axis ends with the last method to converge.
        let ends = entries
            .iter()
            .filter_map(Entry::converged_run)
            .filter_map(|run| Some(position(run, run.times.len().checked_sub(1)?)));
        let end = ends.reduce(f64::max).unwrap_or(f64::INFINITY);
        let line = |entry: &Entry| {
            let run = entry.run.as_ref().ok()?;
            let history = &run.timed.report.history;
            let points =
                history.iter().take(run.times.len()).enumerate().map(|(k, norm)| (position(run, k), norm / history[0]));
            Some(Line {
                label: entry.entrant.to_string(),
                family: entry.entrant.family,
                stroke: entry.entrant.stroke,
                points: points.filter(|point| point.0 <= end).collect(),
            })
        };
        let lines = entries.iter().filter_map(line).collect();
        Chart { title, x_label, y_label: "relative residual norm", logarithmic_x: false, lines }.save(path)
    };
    save(by_iteration, "Convergence by iteration", "iteration", |_, k| k as f64)?;
    let title = if latency > 0.0 { "Convergence by time, with emulated latency" } else { "Convergence by time" };
    save(by_time, title, "seconds", |run, k| run.times[k])
}

impl Entry {
    fn converged_run(&self) -> Option<&Run> {
        self.run.as_ref().ok().filter(|run| run.converged)
    }
    fn row(&self) -> String {
        let Run { timed: Timed { report, seconds, sums }, true_residual, converged, set_up_seconds, .. } =
            match &self.run {
                Ok(run) => run,
                Err(cause) => return format!("{:<17} skipped: {cause}\n", self.entrant.to_string()),
            };
        let remark = if *converged { String::new() } else { format!("  not converged ({})", report.reason) };
        format!(
            "{:<17} {:>10} {true_residual:>13.1e} {set_up_seconds:>10.4} {seconds:>10.4} {sums:>10}{remark}\n",
            self.entrant.to_string(),
            report.iterations
        )
    }

    fn json(&self) -> Value {
        match &self.run {
            Err(cause) => {
                json!({ "method": self.entrant.method.name(), "guess": self.entrant.guess, "skipped": cause.to_string() })
            }
            Ok(run) => json!({
                "method": self.entrant.method.name(),
                "guess": self.entrant.guess,
                "converged": run.converged,
                "reason": run.timed.report.reason.to_string(),
                "iterations": run.timed.report.iterations,
                "true_residual": run.true_residual,
                "seconds": run.timed.seconds,
                "sums": run.timed.sums,
                "set_up_seconds": run.set_up_seconds,
                "iterations_by_solve": run.iterations_by_solve,
            }),
        }
    }
}

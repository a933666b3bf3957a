//! One solver's run on the course that all take.

use super::entrants::Entrant;
use crate::scaling::working_right_hand_side;
use crate::system::System;
use pipeflex::support::problem::{randomize, swing};
use pipeflex::support::timing::{Timed, median, timed_solve, timed_solve_from_x, true_residual};
use pipeflex::{Ksp, Method, Reason, Result, Vector};
use std::cell::RefCell;
use std::time::Instant;

/// A solve that takes longer than this many seconds is not repeated.
const LONG_SOLVE: f64 = 2.0;

pub struct Run {
    pub timed: Timed,
    pub true_residual: f64,
    pub converged: bool,
    pub set_up_seconds: f64,
    /// Those of each solve of a sequence.
    pub iterations_by_solve: Vec<usize>,
    /// When each iteration ended.
    pub times: Vec<f64>,
}

pub struct Entry {
    pub entrant: Entrant,
    /// Or why there is none.
    pub run: Result<Run>,
}

impl Entry {
    pub fn converged_run(&self) -> Option<&Run> {
        self.run.as_ref().ok().filter(|run| run.converged)
    }
}

/// What all methods run under.
pub struct Course<'a, 'p> {
    pub system: &'a System<'p>,
    /// The options of the preconditioner, if the user has chosen none.
    pub choice: &'a str,
    pub b: Vector<'p>,
    pub latency: f64,
    pub repeats: u16,
    pub sequence: Option<u16>,
    pub is_time_loop: bool,
}

/// PETSc's `cr` updates its unpreconditioned residual with the wrong sign, so that norm never falls.
pub fn norm_for(method: &Method) -> &'static str {
    if method.name() == "cr" { "preconditioned" } else { "unpreconditioned" }
}

pub fn race(course: &Course<'_, '_>, entrant: &Entrant, limit: usize) -> Result<Run> {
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
        match course.system.columns.get(usize::from(seed)) {
            _ if course.is_time_loop => swing(&mut b, &course.b, seed)?,
            Some(column) => b = working_right_hand_side(course.system.scaling.as_ref(), column.try_clone()?)?.0,
            None => randomize(&mut b, seed.into())?,
        }
        let Timed { report, seconds, sums } = if course.is_time_loop {
            timed_solve_from_x(ksp, &b, x, course.latency)?
        } else {
            timed_solve(ksp, &b, x, course.latency)?
        };
        run.true_residual = true_residual(course.system.working_matrix(), &b, x)?.max(run.true_residual);
        run.timed.seconds += seconds;
        run.timed.sums += sums;
        run.iterations_by_solve.push(report.iterations);
        if !report.reason.is_converged() {
            run.converged = false;
            run.timed.report.reason = report.reason;
            break;
        }
    }
    let count = run.iterations_by_solve.len();
    run.timed.report.iterations = run.iterations_by_solve.iter().sum::<usize>().div_ceil(count);
    run.timed.seconds /= count as f64;
    run.timed.sums /= count;
    Ok(())
}

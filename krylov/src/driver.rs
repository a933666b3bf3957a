//! Runs a method from one true residual to the next, and decides how the solve ends.
//!
//! ```text
//! r = b − A x ──► the method iterates, and has each iterate tested ──► halted ──► ended
//!      ▲                                                                 │
//!      └────── to check a recurred norm, recover, or begin a cycle ──────┘
//! ```

use crate::host::{Host, Result};
use crate::methods::{Method, Storage};
use crate::policy::{Accuracy, Norms, Safeguard};
use crate::scalar::Scalar;
use crate::settings::{Ending, Norm, NullSpaceKind, SMOOTHING, Settings, Statistics, Task};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::{Buffers, Space, X};
use crate::types::Family;
use std::convert::Infallible;

/// What is kept between solves, so that the next allocates nothing.
#[derive(Default)]
pub struct Solver<T> {
    buffers: Buffers<T>,
    storage: Storage<T>,
}

impl<T: Scalar> Solver<T> {
    /// Drops the recycled space.
    pub fn forget(&mut self) {
        self.storage.recycler = Default::default();
    }

    /// Where FCG does badly, the solve goes on with the `fallback`, if there is one.
    pub fn solve(
        &mut self,
        host: &mut dyn Host<T>,
        mut settings: Settings<T>,
        fallback: Option<Settings<T>>,
        task: Task,
    ) -> Result<(Ending, Statistics<T>)> {
        let mut solve = Solve::new(Space::new(host, &mut self.buffers), settings.family, task);
        let mut method = Method::new(settings, fallback.is_some(), &solve, &mut self.storage);
        let Err(mut halt) = begin(&mut solve, settings.family).and_then(|()| iterate(&mut solve, &mut method));
        let has_failed = matches!(halt, Halt::Restart(_) | Halt::End(Ending::Breakdown)) || solve.has_diverged;
        if let Some(fallback) = fallback.filter(|_| has_failed && solve.remaining() > 0) {
            (settings, solve.statistics.has_handed_over) = (fallback, true);
            method = Method::new(settings, false, &solve, &mut self.storage);
            Err(halt) = resume_from_the_best(&mut solve).and_then(|()| iterate(&mut solve, &mut method));
        }
        let ending = match halt {
            Halt::End(ending)
                if (ending == Ending::Breakdown || solve.has_diverged) && method.has_met_indefinite_operator() =>
            {
                Ending::IndefiniteOperator
            }
            Halt::End(ending) => ending,
            Halt::Failed(error) => return Err(error),
            Halt::Restart(_) => unreachable!("a restart ends no solve"),
        };
        solve.statistics.is_indefinite = method.has_met_indefinite_operator();
        method.recycler.conclude(&mut solve, ending)?;
        if settings.family != Family::Fcg && Safeguard::BestIterate.is_on() {
            keep_the_better_iterate(&mut solve)?;
        }
        if !solve.is_clean {
            solve.null_space.clean_solution(&mut solve.space)?;
        }
        solve.space.flush()?;
        Ok((ending, Statistics { iterations: solve.iteration(), ..solve.statistics }))
    }
}

fn iterate<T: Scalar>(solve: &mut Solve<'_, T>, method: &mut Method<'_, T>) -> Flow<Infallible> {
    loop {
        let Err(halt) = method.run(solve);
        let has_used_space = method.recycler.is_in_use();
        solve.space.host.publish_correction(&mut std::iter::empty());
        match halt {
            Halt::Restart(Cause::FullCycle) => form_true_residual(solve)?,
            Halt::Restart(Cause::Breakdown) if method.gives_way() && solve.remaining() > 0 => return Err(halt),
            Halt::Restart(cause) => match check(solve, method, cause) {
                Err(Halt::End(_)) if solve.has_diverged && has_used_space && solve.remaining() > 0 => {
                    method.recycler.give_up();
                    resume_from_the_best(solve)?;
                }
                flow => flow?,
            },
            halt => return Err(halt),
        }
    }
}

/// Leaves the first residual in r.
fn begin<T: Scalar>(solve: &mut Solve<'_, T>, family: Family) -> Flow<()> {
    let Task { norm, zero_guess, null_space, .. } = solve.task;
    // FGMRES minimizes ‖r‖ whatever b is, and takes no norm of u.
    let is_conjugate = family != Family::Fgmres;
    match null_space {
        NullSpaceKind::Spanned(vectors) if is_conjugate => {
            solve.null_space.defer(&mut solve.space, vectors, zero_guess)?
        }
        NullSpaceKind::None => {}
        NullSpaceKind::Opaque if solve.residual_norm.needs_u() || family == Family::Fcg => {}
        _ => solve.null_space.defer(&mut solve.space, 0, zero_guess)?,
    }
    if null_space != NullSpaceKind::None && is_conjugate {
        solve.b = solve.null_space.reachable_b(&mut solve.space, norm == Norm::Unpreconditioned)?;
    }
    // With a guess the tolerance is relative to the norm of b, and PETSc knows the natural norm of FCG alone.
    if zero_guess || solve.residual_norm.needs_w() {
        solve.space.assign(solve.r(), [(T::ONE, solve.b())]);
    }
    if !zero_guess {
        if solve.residual_norm.needs_w() {
            let norms = solve.measure_norms()?;
            solve.space.host.set_reference_norm(norms.tested);
        }
        form_true_residual(solve)?;
    }
    Ok(())
}

fn form_true_residual<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<()> {
    let r = solve.r();
    solve.space.multiply(X, r)?;
    solve.space.assign(r, [(T::ONE, solve.b()), (-T::ONE, r)]);
    solve.count_restart();
    Ok(())
}

/// Leaves in x the better of the present iterate and the best one, and tests its true residual.
fn resume_from_the_best<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<()> {
    form_true_residual(solve)?;
    let mut norms = solve.measure_norms()?;
    if solve.best.norms().is_some_and(|best| best.residual < norms.residual) {
        solve.best.restore(&mut solve.space);
        form_true_residual(solve)?;
        norms = solve.measure_norms()?;
    }
    solve.test_true_residual(norms)?;
    solve.best.offer(&mut solve.space, norms, false);
    Ok(())
}

/// Tests the true residual, and ends the solve if nothing can improve it.
///
/// A norm that needs B is that of the recurred residual, scaled by the true ‖r‖. B is not applied to b − A x, whose
/// rounding errors a nearly singular B would magnify without bound.
fn check<T: Scalar>(solve: &mut Solve<'_, T>, method: &mut Method<'_, T>, cause: Cause) -> Flow<()> {
    let (r, b) = (solve.r(), solve.b());
    let mut recurred = solve.norms;
    if !recurred.is_measured && Safeguard::MeasuredNorm.is_on() {
        recurred = solve.measure_norms()?;
    }
    solve.null_space.clean_solution(&mut solve.space)?;
    form_true_residual(solve)?;
    solve.is_clean = true;
    let square = solve.space.square(r);
    solve.reduce()?;
    let mut norms = recurred.scaled_to(solve.space.length(square));
    if norms.tested == 0.0 && norms.residual > 0.0 {
        // A recurred residual that has vanished tells no ratio.
        norms = solve.measure_norms()?;
    }
    solve.test_true_residual(norms)?;

    solve.statistics.restarts += 1;
    method.recycler.set_aside();
    solve.is_in_doubt |= cause == Cause::Breakdown;
    let (has_gap, progress) = (norms.has_gap_to(recurred), solve.best.progress(norms));
    if (has_gap || Accuracy::is_stalled(progress)) && Safeguard::AttainableAccuracy.is_on() {
        let accuracy = Accuracy::measure(&mut solve.space, r, b, norms.residual)?;
        if accuracy.is_attained(progress, has_gap) {
            solve.space.host.note(accuracy.description(), norms.residual)?;
            return Err(Halt::End(Ending::AttainableAccuracy));
        }
    }
    if has_gap {
        method.stop_guessing();
        // What was declared may be no null space, and cleaning x has then made the gap.
        solve.null_space.hand_back(&mut solve.space)?;
    }
    solve.best.offer(&mut solve.space, norms, false);
    Ok(())
}

/// A singular system can make x grow until its true residual is above that of an earlier iterate, which a method that
/// minimizes ‖r‖ must not return. A short and untroubled solve is spared the check.
fn keep_the_better_iterate<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<()> {
    let Some(best) = solve.best.norms() else { return Ok(()) };
    let Norms { tested, mut residual, .. } = solve.norms;
    if !solve.is_fresh() && (solve.is_in_doubt || solve.iteration() > SMOOTHING) {
        form_true_residual(solve)?;
        let (of_r, of_x) = (solve.space.square(solve.r()), solve.space.square(X));
        solve.space.reduce()?;
        // An operator that has failed says nothing against x.
        let of_failure = if solve.space[of_x].is_finite() { 0.0 } else { f64::INFINITY };
        residual = Some(solve.space.length(of_r)).filter(|length| length.is_finite()).unwrap_or(of_failure);
    } else if tested <= solve.tolerance() {
        return Ok(());
    }
    if residual > best.residual {
        solve.space.host.note(c"Going back to an earlier iterate, from the true residual norm", residual)?;
        solve.best.restore(&mut solve.space);
        solve.is_clean = false;
        solve.space.host.set_norm(if solve.task.norm == Norm::None { 0.0 } else { best.tested });
    }
    Ok(())
}

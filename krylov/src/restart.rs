//! The true residual b − A x, with which a solve begins, restarts and ends.
//!
//! ```text
//! r = b − A x ──► the method iterates, and has each iterate tested ──► halted ──► ended
//!      ▲                                                                 │
//!      └────── to check a recurred norm, recover, or begin a cycle ──────┘
//! ```

use crate::history::{History, Start};
use crate::host::Result;
use crate::methods::Method;
use crate::policy::{Accuracy, Norms, Safeguard, SecondTest, Source};
use crate::scalar::Scalar;
use crate::search;
use crate::settings::{Ending, Norm, NullSpaceKind, Plan, Reference, SMOOTHING, Task};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::X;
use crate::types::Family;

/// Sees to a declared null space, before the first residual is formed.
pub fn defer_null_space<T: Scalar>(solve: &mut Solve<'_, T>, family: Family) -> Flow<()> {
    let Task { norm, zero_guess, null_space, .. } = solve.task;
    // FGMRES minimizes ‖r‖ whatever b is, and takes no norm of u in an iteration.
    let is_conjugate = family != Family::Fgmres;
    match null_space {
        NullSpaceKind::Spanned(vectors) if is_conjugate || solve.may_run_fcg => {
            solve.null_space.defer(&mut solve.space, vectors, zero_guess)?
        }
        NullSpaceKind::None => {}
        NullSpaceKind::Opaque if solve.residual_norm.needs_u() || solve.may_run_fcg => {}
        _ => solve.null_space.defer(&mut solve.space, 0, zero_guess)?,
    }
    if null_space != NullSpaceKind::None && is_conjugate {
        let b = solve.b();
        if let Some(reachable) = solve.null_space.reachable_b(&mut solve.space, b, norm == Norm::Unpreconditioned)? {
            solve.b = Some(reachable);
        }
    }
    Ok(())
}

/// Leaves in x the better of the application's guess and that of the `history`, and its residual in r.
pub fn begin<T: Scalar>(solve: &mut Solve<'_, T>, history: &mut History<T>, plan: &Plan<T>) -> Flow<()> {
    let proposal = history.start(solve, &plan.method, plan.most_vectors())?;
    solve.vectors_for_history = history.claim();
    let first_norms = match proposal {
        Some((start, residual)) => {
            set_reference(solve, Some((history, start)))?;
            solve.replace_residual(residual);
            let norms = solve.norms.scaled_to(start.residual);
            (solve.tests_residual_alone() || solve.task.tests_both_norms).then_some(norms)
        }
        None if solve.task.zero_guess => {
            solve.space.assign(solve.r(), [(T::ONE, solve.b())]);
            return Ok(());
        }
        None => {
            if !solve.has_true_residual() {
                solve.form_true_residual()?;
            }
            set_reference(solve, None)?
        }
    };
    solve.best.begin_at_guess(&mut solve.space);
    let (r, b) = (solve.r(), solve.b());
    solve.null_space.remove_rounding(&mut solve.space, r, b)?;
    // A guess may be good enough, and B is then not applied at all.
    match first_norms {
        Some(norms) => solve.test(norms),
        None if solve.task.tests_both_norms => solve.test_before_method(),
        None => Ok(()),
    }
}

/// Tells the test what its tolerance is relative to, in a solve that does not begin at zero. Unless that is the norm of b,
/// r is the residual of the application's guess. Returns the norms of that, if it has come by them.
///
/// PETSc would work it out itself, but knows nothing of an earlier solution, of two norms or of the natural one of GCR.
fn set_reference<T: Scalar>(
    solve: &mut Solve<'_, T>,
    history: Option<(&mut History<T>, Start)>,
) -> Flow<Option<Norms>> {
    let Task { zero_guess, tests_both_norms, .. } = solve.task;
    let reference = if zero_guess { Reference::RightHandSide } else { solve.task.reference };
    let (mut of_b, mut of_guess) = (None, None);
    if solve.tests_residual_alone() {
        let [b, guess] = match &history {
            Some((_, start)) => [start.b, start.of_application],
            None => solve.space.lengths([solve.b(), solve.r()])?,
        };
        of_b = Some(Norms::of_residual(b));
        of_guess = Some(Norms::of_residual(guess));
    } else if history.is_some() || tests_both_norms || solve.residual_norm.needs_w() {
        if reference != Reference::FirstResidual {
            of_b = Some(norms_of_b(solve, history)?);
        }
        if reference != Reference::RightHandSide {
            of_guess = Some(solve.measure_norms()?);
        }
    }
    // Where b is zero, PETSc goes by the first residual.
    let candidates = match reference {
        Reference::RightHandSide => [of_b, None],
        Reference::FirstResidual => [None, of_guess],
        Reference::SmallerOfBoth => [of_b, of_guess],
    };
    let chosen = candidates.into_iter().flatten().min_by(|a, b| solve.shown(*a).total_cmp(&solve.shown(*b)));
    if let Some(norms) = chosen.filter(|norms| norms.residual.is_finite()) {
        solve.norms = norms;
        let norm = solve.shown(norms);
        solve.space.host.set_reference_norm(norm);
    }
    Ok(of_guess.filter(|norms| norms.residual.is_finite()))
}

/// Those that need B. The second test can do with the `history`'s estimate, which spares that application.
fn norms_of_b<T: Scalar>(solve: &mut Solve<'_, T>, history: Option<(&mut History<T>, Start)>) -> Flow<Norms> {
    let mut history = history.filter(|_| solve.task.tests_both_norms);
    if let Some((history, start)) = &mut history
        && let Some(preconditioned) = history.recall_reference(*start)
    {
        return Ok(solve.residual_norm.of(0.0, [start.b, preconditioned, 0.0], Source::Estimated));
    }
    let b = solve.space.copy_of(solve.b());
    let residual = solve.replace_residual(b);
    let norms = solve.measure_norms();
    solve.replace_residual(residual);
    let preconditioned = solve.residual_norm.second_test.as_ref().and_then(SecondTest::reference);
    if let Some(((history, start), preconditioned)) = history.zip(preconditioned) {
        history.remember_reference(start, preconditioned);
    }
    norms
}

/// Leaves in x the better of the present iterate and the best one, and tests its true residual.
pub fn resume_from_the_best<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<()> {
    solve.form_true_residual()?;
    let mut norms = solve.measure_norms()?;
    if solve.best.is_better_than(norms) {
        solve.best.restore(&mut solve.space);
        solve.form_true_residual()?;
        norms = solve.measure_norms()?;
    }
    solve.test_true_residual(norms)?;
    solve.offer_as_best();
    Ok(())
}

/// Tests the true residual, and ends the solve if nothing can improve it.
pub fn check<T: Scalar>(solve: &mut Solve<'_, T>, method: &mut Method<'_, T>, cause: Cause) -> Flow<()> {
    if cause == Cause::NullSpace {
        solve.null_space.hand_back(&mut solve.space)?;
    }
    let recurred = test_true_residual(solve, method)?;
    solve.statistics.restarts += 1;
    solve.is_in_doubt |= cause == Cause::Breakdown;
    let has_gap = solve.norms.has_gap_to(recurred);
    if cause == Cause::Breakdown && search::filter_null_vectors(solve)? {
        return Err(Halt::Restart(Cause::NullSpace));
    }
    if has_gap || Accuracy::is_stalled(solve.best.progress(solve.norms)) {
        end_at_attainable_accuracy(solve, recurred)?;
    }

    // A restart that is forced on the method may be the fault of the recycled space. That of the second test is not.
    if has_gap || !solve.awaits_second_norm || method.family() != Family::Fgmres {
        method.recycler.set_aside();
    }
    if has_gap {
        method.stop_guessing();
        // What was declared may be no null space, and cleaning x has then made the gap.
        solve.null_space.hand_back_unless_genuine(&mut solve.space)?;
    }
    // ‖r‖ is rounding error of the rows in the largest units, so that minimizing it does nothing for the others.
    if has_gap && solve.awaits_second_norm && Safeguard::LeftSide.is_on() {
        method.precondition_on_the_left(solve)?;
    }
    if method.family() != Family::Fgmres && Safeguard::SummedApart.is_on() {
        method.sums_steps_apart = true;
    }
    solve.offer_as_best();
    Ok(())
}

/// Forms b − A x and tests it. Returns the norms of the recurred residual.
///
/// In FCG and GCR, a norm that needs B is that of the recurred residual, scaled by the true ‖r‖. B is not applied to
/// b − A x, whose rounding errors a nearly singular B would magnify without bound.
fn test_true_residual<T: Scalar>(solve: &mut Solve<'_, T>, method: &Method<'_, T>) -> Flow<Norms> {
    let has_recurred_residual = method.family() != Family::Fgmres;
    let mut recurred = solve.norms;
    if has_recurred_residual && recurred.source == Source::Estimated && Safeguard::MeasuredNorm.is_on() {
        recurred = solve.measure_norms()?;
    }
    solve.null_space.clean_solution(&mut solve.space)?;
    solve.form_true_residual()?;
    solve.is_clean = true;
    solve.norms = recurred;
    let mut norms = solve.scaled_norms()?;
    let tells_no_ratio = norms.tested == 0.0 && norms.residual > 0.0;
    if tells_no_ratio || !has_recurred_residual && solve.task.norm == Norm::Preconditioned {
        norms = solve.measure_norms()?;
    } else if has_recurred_residual && !norms.has_gap_to(recurred) {
        norms.source = recurred.source;
    }
    solve.test_true_residual(norms)?;
    Ok(recurred)
}

fn end_at_attainable_accuracy<T: Scalar>(solve: &mut Solve<'_, T>, recurred: Norms) -> Flow<()> {
    if !Safeguard::AttainableAccuracy.is_on() {
        return Ok(());
    }
    let (r, b) = (solve.r(), solve.b());
    let progress = solve.best.progress(solve.norms);
    let goal = solve.residual_tolerance().max(recurred.residual);
    let (accuracy, error) = Accuracy::measure(&mut solve.space, r, b, solve.norms.residual)?;
    // The rounding errors may be those of an x that has grown along a null vector.
    if accuracy.is_near_noise() && search::filter_null_vectors(solve)? {
        return Err(Halt::Restart(Cause::NullSpace));
    }
    let is_attained = accuracy.is_attained(progress, solve.norms.has_gap_to(recurred), goal);
    if solve.task.tests_both_norms && (is_attained || solve.awaits_second_norm && Accuracy::is_stalled(progress)) {
        solve.norms = solve.measure_norms()?;
        solve.discount_noise(*error)?;
        solve.test_true_residual(solve.norms)?;
        if SecondTest::lenient(solve.norms) > solve.norms.residual {
            return Ok(());
        }
    }
    if is_attained {
        solve.space.host.note(accuracy.description(), solve.norms.residual * solve.unit())?;
        return Err(Halt::End(Ending::AttainableAccuracy));
    }
    Ok(())
}

/// Leaves in the solution vector what the application is to get.
pub fn finish<T: Scalar>(solve: &mut Solve<'_, T>, family: Family) -> Result<()> {
    if family != Family::Fcg && Safeguard::BestIterate.is_on() {
        keep_the_better_iterate(solve)?;
    }
    if !solve.is_clean {
        solve.null_space.clean_solution(&mut solve.space)?;
    }
    solve.space.assign(X, [(T::real(solve.unit()), X)]);
    solve.space.flush()
}

/// A singular system can make x grow until its true residual is above that of an earlier iterate, which a method that
/// minimizes ‖r‖ must not return. A short and untroubled solve is spared the check.
fn keep_the_better_iterate<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<()> {
    let Some(best) = solve.best.norms() else { return Ok(()) };
    let mut residual = solve.norms.residual;
    if !solve.is_fresh() && (solve.is_in_doubt || solve.iteration() > SMOOTHING) {
        solve.form_true_residual()?;
        let [of_r, of_x] = solve.space.lengths([solve.r(), X])?;
        // An operator that has failed says nothing against x.
        let of_failure = if of_x.is_finite() { 0.0 } else { f64::INFINITY };
        residual = if of_r.is_finite() { of_r } else { of_failure };
    } else if solve.is_accepted {
        return Ok(());
    }
    if residual > best.residual && !(solve.awaits_second_norm && residual.is_finite()) {
        solve.space.host.note(c"Going back to an earlier iterate, from the true residual norm", residual)?;
        solve.best.restore(&mut solve.space);
        solve.is_clean = false;
        let norm = solve.shown(best);
        solve.space.host.set_norm(norm);
    }
    Ok(())
}

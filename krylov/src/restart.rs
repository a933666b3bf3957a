//! The true residual b − A x, with which a solve restarts and ends.
//!
//! ```text
//! r = b − A x ──► the method iterates, and has each iterate tested ──► halted ──► ended
//!      ▲                                                                 │
//!      └────── to check a recurred norm, recover, or begin a cycle ──────┘
//! ```

use crate::host::Result;
use crate::kernels::Slot;
use crate::method::Method;
use crate::policy::{Accuracy, Norms, Restart, Source, is_stalled};
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::search;
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::X;
use crate::statistics::Ending;
use crate::tuning::stopping::{SMOOTHING_ITERATIONS, SPREAD_OF_NOISE};
use crate::types::{Family, Norm};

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
    let is_spent = solve.is_residual_spent();
    let recurred = test_true_residual(solve, method.family())?;
    let has_gap = solve.norms().has_gap_to(recurred);
    // A method that was halted early had not got as far as the tolerance.
    let reached = if is_spent { 0.0 } else { recurred.residual };
    let goal = solve.residual_tolerance().max(reached);
    let restart = Restart { progress: solve.progress(), has_outrun_x: has_gap || is_spent, goal };
    solve.statistics.restarts += 1;
    if cause == Cause::Breakdown {
        solve.doubt_iterate();
        if search::filter_null_vectors(solve)? {
            return Err(Halt::Restart(Cause::NullSpace));
        }
    }
    if (restart.has_outrun_x || is_stalled(restart.progress)) && Safeguard::AttainableAccuracy.is_on() {
        end_at_attainable_accuracy(solve, restart, recurred)?;
    }

    // A restart that is forced on the method may be the fault of the recycled space. That of the second test is not.
    let is_for_second_test = !has_gap && solve.awaits_second_norm() && method.family() == Family::Fgmres;
    if !is_for_second_test {
        method.set_space_aside();
    }
    if has_gap {
        method.stop_predicting();
        // What was declared may be no null space, and cleaning x has then made the gap.
        solve.null_space.hand_back_unless_genuine(&mut solve.space)?;
    }
    // ‖r‖ is rounding error of the rows in the largest units, so that minimizing it does nothing for the others.
    if has_gap && solve.awaits_second_norm() && method.family() == Family::Fgmres && Safeguard::LeftSide.is_on() {
        method.precondition_on_the_left(solve)?;
    }
    method.sum_steps_apart();
    solve.offer_as_best();
    Ok(())
}

/// Forms b − A x and tests it. Returns the norms of the recurred residual.
fn test_true_residual<T: Scalar>(solve: &mut Solve<'_, T>, family: Family) -> Flow<Norms> {
    let mut recurred = solve.norms();
    if family != Family::Fgmres && recurred.source == Source::Estimated && Safeguard::MeasuredNorm.is_on() {
        recurred = solve.measure_norms()?;
    }
    solve.clean_iterate()?;
    solve.form_true_residual()?;
    solve.assume_norms(recurred);
    let norms = norms_of_true_residual(solve, family, recurred)?;
    solve.test_true_residual(norms)?;
    Ok(recurred)
}

/// In FCG and GCR, a norm that needs B is the `recurred` one, scaled by the true ‖r‖. B is applied to b − A x only where
/// that says nothing, since a nearly singular B would magnify its rounding errors without bound.
fn norms_of_true_residual<T: Scalar>(solve: &mut Solve<'_, T>, family: Family, recurred: Norms) -> Flow<Norms> {
    let scaled = solve.scaled_norms()?;
    let tells_no_ratio = scaled.tested == 0.0 && scaled.residual > 0.0;
    let is_preconditioned = solve.task.norm == Norm::Preconditioned;
    if tells_no_ratio || is_preconditioned && family == Family::Fgmres {
        return solve.measure_norms();
    }
    let is_unlike = scaled.is_unlike(recurred) && Safeguard::UnlikeResiduals.is_on();
    if family != Family::Fgmres && !is_unlike {
        return Ok(Norms { source: recurred.source, ..scaled });
    }
    // What the two residuals differ by may lie in rows of large units, which only ‖B r‖ discounts. The second test
    // measures that by itself. A norm that is met even with the whole gap spares an inner solve the rounding errors.
    let has_gap = scaled.has_gap_to(recurred);
    if !is_preconditioned || has_gap && scaled.tested <= solve.tolerance() {
        return Ok(scaled);
    }
    let measured = solve.measure_norms()?;
    Ok(if has_gap && scaled.tested < measured.tested { scaled } else { measured })
}

fn end_at_attainable_accuracy<T: Scalar>(solve: &mut Solve<'_, T>, restart: Restart, recurred: Norms) -> Flow<()> {
    let r = solve.r();
    let b = solve.b();
    let residual = solve.norms().residual;
    let (accuracy, sample) = Accuracy::measure(&mut solve.space, r, b, residual)?;
    // The rounding errors may be those of an x that has grown along a null vector.
    if accuracy.is_near_noise() && search::filter_null_vectors(solve)? {
        return Err(Halt::Restart(Cause::NullSpace));
    }

    let is_attained = accuracy.is_attained(restart);
    let is_second_norm_stuck = solve.awaits_second_norm() && is_stalled(restart.progress);
    // Rows in large units can put ‖r‖ at its rounding error long before ‖B r‖ has come to its own.
    let is_norm_of_u_open = if solve.task.tests_both_norms {
        is_attained || is_second_norm_stuck
    } else {
        // If the recurred norm has met the tolerance, plain CG would stop too.
        let is_unmet = solve.task.norm == Norm::Preconditioned && recurred.tested > solve.tolerance();
        is_attained && is_unmet && Safeguard::NoiseInEachNorm.is_on()
    };
    if is_norm_of_u_open {
        let error = accuracy.error_of_product(&mut solve.space, sample)?;
        if has_norm_of_u_to_gain(solve, *error)? {
            return Ok(());
        }
    }
    if is_attained {
        let shown = solve.norms().residual * solve.unit();
        solve.space.host.note(accuracy.description(), shown)?;
        return Err(Halt::End(Ending::AttainableAccuracy));
    }
    if let Some(residual) = accuracy.goal_within_reach(restart) {
        solve.check_at(residual);
    }
    Ok(())
}

/// Whether ‖B r‖ is above its tolerance, and above what B makes of the operator's `error`.
fn has_norm_of_u_to_gain<T: Scalar>(solve: &mut Solve<'_, T>, error: Slot) -> Flow<bool> {
    if !solve.task.tests_both_norms {
        let of_error = solve.measure_norms_of(error)?;
        return Ok(solve.norms().tested > SPREAD_OF_NOISE * of_error.tested);
    }
    let measured = solve.measure_norms()?;
    solve.assume_norms(measured);
    solve.discount_noise(error)?;
    solve.test_true_residual(solve.norms())?;
    Ok(solve.norms().lenient() > solve.norms().residual)
}

/// Leaves in the solution vector what the application is to get.
pub fn finish<T: Scalar>(solve: &mut Solve<'_, T>, family: Family, ending: Ending) -> Result<()> {
    if family != Family::Fcg && Safeguard::BestIterate.is_on() {
        keep_the_better_iterate(solve, ending)?;
    }
    if !solve.is_clean() {
        solve.clean_iterate()?;
    }
    solve.space.assign(X, [(T::real(solve.unit()), X)]);
    solve.space.flush()
}

/// A singular system can make x grow until its true residual is above that of an earlier iterate, which a method that
/// minimizes ‖r‖ must not return. A short and untroubled solve is spared the check.
fn keep_the_better_iterate<T: Scalar>(solve: &mut Solve<'_, T>, ending: Ending) -> Result<()> {
    let Some(best) = solve.best.norms() else { return Ok(()) };
    let needs_check = !solve.is_fresh() && (solve.is_in_doubt() || solve.iteration() > SMOOTHING_ITERATIONS);
    if !needs_check && solve.is_accepted() {
        return Ok(());
    }
    let residual = if needs_check { measure_true_residual(solve)? } else { solve.norms().residual };
    let is_on_its_way = solve.awaits_second_norm() && residual.is_finite();
    // At the attainable accuracy ‖r‖ is noise, and only the tested norm can tell two iterates apart.
    let is_more_accurate = ending == Ending::AttainableAccuracy && solve.norms().tested < best.tested;
    let is_kept = is_on_its_way || is_more_accurate && Safeguard::MoreAccurate.is_on();
    if residual > best.residual && !is_kept {
        solve.space.host.note(c"Going back to an earlier iterate, from the true residual norm", residual)?;
        solve.best.restore(&mut solve.space);
        solve.observe_new_iterate();
        let norm = solve.shown(best);
        solve.space.host.set_norm(norm);
    }
    Ok(())
}

/// ‖b − A x‖. It is infinite for an x that is not finite, and zero if the operator has failed, which says nothing against x.
fn measure_true_residual<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<f64> {
    solve.form_true_residual()?;
    let [r, x] = solve.space.lengths([solve.r(), X])?;
    Ok(if r.is_finite() {
        r
    } else if x.is_finite() {
        0.0
    } else {
        f64::INFINITY
    })
}

//! How a solve begins: its null space, its first iterate, and what its tolerance is relative to.

use crate::history::{History, Start};
use crate::policy::{Lengths, Norms, Source};
use crate::scalar::Scalar;
use crate::settings::{NullSpaceKind, Plan, Reference, Role};
use crate::solve::{Flow, Solve};
use crate::types::{Family, Norm};

/// Sees to a declared null space, before the first residual is formed. The solve begins in this `role` of the `plan`.
pub fn defer_null_space<T: Scalar>(solve: &mut Solve<'_, T>, plan: &Plan<T>, role: Role) -> Flow<()> {
    // FGMRES minimizes ‖r‖ whatever b is, and takes no norm of u in an iteration.
    let has_window = plan.settings(role).family() != Family::Fgmres;
    let may_run_fcg = plan.method.family() == Family::Fcg;
    let vectors_for_norms = match solve.task.null_space {
        NullSpaceKind::None => return Ok(()),
        NullSpaceKind::Spanned(vectors) if has_window || may_run_fcg => Some(vectors),
        // A function has no vectors to leave out of a norm, so the host goes on applying it.
        NullSpaceKind::Opaque if solve.residual_norm.needs_u() || may_run_fcg => None,
        NullSpaceKind::Spanned(_) | NullSpaceKind::Opaque => Some(0),
    };
    if let Some(vectors) = vectors_for_norms {
        solve.null_space.defer(&mut solve.space, vectors, &solve.task)?;
    }
    if has_window {
        let b = solve.b();
        match solve.null_space.split_b(&mut solve.space, b)? {
            // This norm is to show what no x can remove.
            Some(split) if solve.task.norm == Norm::Unpreconditioned => solve.null_space.leave_in_r(split.unreachable),
            Some(split) => solve.replace_b(split.reachable),
            None => {}
        }
    }
    Ok(())
}

/// Leaves in x the better of the application's guess and that of the `history`, and its residual in r.
pub fn begin<T: Scalar>(solve: &mut Solve<'_, T>, history: &mut History<T>, plan: &Plan<T>) -> Flow<()> {
    let first_norms = match history.start(solve, &plan.method, plan.most_vectors())? {
        Some((start, residual)) => {
            set_reference(solve, history, Some(start))?;
            solve.replace_residual(residual);
            let can_scale = solve.tests_residual_alone() || solve.task.tests_both_norms;
            can_scale.then_some(solve.norms().scaled_to(start.residual))
        }
        None if solve.task.zero_guess => {
            solve.space.assign(solve.r(), [(T::ONE, solve.b())]);
            return Ok(());
        }
        None => {
            if !solve.has_formed_residual() {
                solve.form_true_residual()?;
            }
            set_reference(solve, history, None)?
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
    history: &mut History<T>,
    start: Option<Start>,
) -> Flow<Option<Norms>> {
    let reference = if solve.task.zero_guess { Reference::RightHandSide } else { solve.task.reference };
    let mut of_b = None;
    let mut of_guess = None;
    if solve.tests_residual_alone() {
        let [b, guess] = match start {
            Some(start) => [start.b, start.of_application],
            None => solve.space.lengths([solve.b(), solve.r()])?,
        };
        of_b = Some(Norms::of_residual(b));
        of_guess = Some(Norms::of_residual(guess));
    } else if start.is_some() || solve.task.tests_both_norms || solve.residual_norm.needs_w() {
        if reference != Reference::FirstResidual {
            of_b = Some(norms_of_b(solve, history, start)?);
        }
        if reference != Reference::RightHandSide {
            of_guess = Some(solve.measure_norms()?);
        }
    }

    let candidates = match reference {
        Reference::RightHandSide => [of_b, None],
        Reference::FirstResidual => [None, of_guess],
        Reference::SmallerOfBoth => [of_b, of_guess],
    };
    let smallest = candidates.into_iter().flatten().min_by(|a, b| solve.shown(*a).total_cmp(&solve.shown(*b)));
    if let Some(norms) = smallest.filter(|norms| norms.residual.is_finite()) {
        solve.assume_norms(norms);
        let norm = solve.shown(norms);
        solve.space.host.set_reference_norm(norm);
    }
    Ok(of_guess.filter(|norms| norms.residual.is_finite()))
}

/// Those that need B. The second test can do with the `history`'s estimate, which spares that application.
fn norms_of_b<T: Scalar>(solve: &mut Solve<'_, T>, history: &mut History<T>, start: Option<Start>) -> Flow<Norms> {
    let Some(start) = start.filter(|_| solve.task.tests_both_norms) else { return measure_norms_of_b(solve) };
    if let Some(preconditioned) = history.recall_reference(start) {
        let lengths = Lengths { r: start.b, u: preconditioned, ..Lengths::default() };
        return Ok(solve.residual_norm.of(lengths, Source::Estimated));
    }
    let norms = measure_norms_of_b(solve)?;
    if let Some(preconditioned) = solve.residual_norm.second_reference() {
        history.remember_reference(start, preconditioned);
    }
    Ok(norms)
}

fn measure_norms_of_b<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<Norms> {
    let b = solve.space.copy_of(solve.b());
    let residual = solve.replace_residual(b);
    let norms = solve.measure_norms();
    solve.replace_residual(residual);
    norms
}

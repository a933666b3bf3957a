//! How a solve begins: its null space, its first iterate, and what its tolerance is relative to.

use crate::history::{History, Proposal, Start};
use crate::host::Result;
use crate::kernels::Slot;
use crate::policy::{Lengths, Norms, Source};
use crate::safeguard::Safeguard;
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

/// The norms of b and of the residual of the application's guess, as far as they are known.
#[derive(Clone, Copy, Default)]
struct Baselines {
    of_b: Option<Norms>,
    of_guess: Option<Norms>,
}

/// Leaves in x the better of the application's guess and that of the `history`, and its residual in r.
pub fn begin<T: Scalar>(solve: &mut Solve<'_, T>, history: &mut History<T>, plan: &Plan<T>) -> Flow<()> {
    if let Some(proposal) = history.propose(solve, &plan.method, plan.most_vectors())?
        && let Some(norms) = take_if_better(solve, history, proposal)?
    {
        return begin_at_guess(solve, Some(norms));
    }
    if solve.task.zero_guess {
        solve.space.assign(solve.r(), [(T::ONE, solve.b())]);
        return Ok(());
    }
    if !solve.has_formed_residual() {
        solve.form_true_residual()?;
    }
    remove_rounding(solve, solve.r())?;
    let baselines = measure_baselines(solve)?;
    set_reference(solve, baselines);
    begin_at_guess(solve, baselines.of_guess.filter(|norms| norms.residual.is_finite()))
}

/// Begins with x, whose residual has these `norms` if they are known.
fn begin_at_guess<T: Scalar>(solve: &mut Solve<'_, T>, norms: Option<Norms>) -> Flow<()> {
    solve.best.begin_at_guess(&mut solve.space);
    // A guess may be good enough, and B is then not applied at all.
    match norms {
        Some(norms) => solve.test(norms),
        None if solve.task.tests_both_norms => solve.test_before_method(),
        None => Ok(()),
    }
}

/// Makes the `proposal` the first iterate, and returns its norms. It has been chosen by ‖r‖, which is blind to rows in
/// small units. So it is turned down if a norm that needs B shows it to be worse than zero or the application's guess.
fn take_if_better<T: Scalar>(
    solve: &mut Solve<'_, T>,
    history: &mut History<T>,
    proposal: Proposal,
) -> Flow<Option<Norms>> {
    let start = proposal.start;
    remove_rounding(solve, *proposal.residual)?;
    if solve.tests_residual_alone() {
        let [of_b, of_guess] = [start.b, start.of_application].map(|length| Some(Norms::of_residual(length)));
        set_reference(solve, Baselines { of_b, of_guess });
        history.accept(solve, proposal);
        return Ok(Some(Norms::of_residual(start.residual)));
    }

    let measurement = solve.measure(*proposal.residual)?;
    let mut baselines = Baselines::default();
    if reference_of(solve) != Reference::FirstResidual {
        baselines.of_b = Some(norms_of_b(solve, history, start, measurement.lengths.u)?);
    }
    if reference_of(solve) != Reference::RightHandSide {
        baselines.of_guess = Some(solve.measure_norms()?);
    }
    set_reference(solve, baselines);
    let tested = solve.residual_norm.of(measurement.lengths, Source::Measured).tested;
    let mut known = [baselines.of_b, baselines.of_guess].into_iter().flatten();
    if known.any(|baseline| baseline.tested < tested) && Safeguard::BetterInEachNorm.is_on() {
        return Ok(None);
    }
    history.accept(solve, proposal);
    Ok(Some(solve.adopt(measurement)))
}

/// Frees the `residual` of a guess from rounding errors in a declared null space, before B sees it.
fn remove_rounding<T: Scalar>(solve: &mut Solve<'_, T>, residual: Slot) -> Result<()> {
    let b = solve.b();
    solve.null_space.remove_rounding(&mut solve.space, residual, b)
}

fn reference_of<T: Scalar>(solve: &Solve<'_, T>) -> Reference {
    if solve.task.zero_guess { Reference::RightHandSide } else { solve.task.reference }
}

/// Those that the reference needs, where r is the residual of the application's guess. There are none where PETSc can
/// work the reference out itself. It knows nothing of two norms, or of the natural one of GCR.
fn measure_baselines<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<Baselines> {
    let mut baselines = Baselines::default();
    if solve.tests_residual_alone() {
        let [b, guess] = solve.space.lengths([solve.b(), solve.r()])?;
        baselines.of_b = Some(Norms::of_residual(b));
        baselines.of_guess = Some(Norms::of_residual(guess));
    } else if solve.task.tests_both_norms || solve.residual_norm.needs_w() {
        if reference_of(solve) != Reference::FirstResidual {
            baselines.of_b = Some(measure_norms_of_b(solve)?);
        }
        if reference_of(solve) != Reference::RightHandSide {
            baselines.of_guess = Some(solve.measure_norms()?);
        }
    }
    Ok(baselines)
}

/// Tells the test what its tolerance is relative to, in a solve that does not begin at zero.
fn set_reference<T: Scalar>(solve: &mut Solve<'_, T>, Baselines { of_b, of_guess }: Baselines) {
    let candidates = match reference_of(solve) {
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
}

/// For a solve that has just begun to filter B. In a norm that needs B, most of the old reference may have been a null vector.
pub fn correct_reference<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<()> {
    if solve.task.norm == Norm::Unpreconditioned || !Safeguard::FilteredReference.is_on() {
        return Ok(());
    }
    let of_b = measure_norms_of_b(solve)?;
    let norm = solve.shown(of_b);
    if norm > 0.0 {
        solve.space.host.lower_reference_norm(norm);
    }
    Ok(())
}

/// Those that need B, where the proposal has left a ‖B r‖ of `of_residual`. The second test can do with the `history`'s
/// estimate, which spares that application.
fn norms_of_b<T: Scalar>(
    solve: &mut Solve<'_, T>,
    history: &mut History<T>,
    start: Start,
    of_residual: f64,
) -> Flow<Norms> {
    if !solve.task.tests_both_norms {
        return measure_norms_of_b(solve);
    }
    if let Some(of_b) = history.recall_reference(start, of_residual) {
        let lengths = Lengths { r: start.b, u: of_b, ..Lengths::default() };
        return Ok(solve.residual_norm.of(lengths, Source::Estimated));
    }
    let norms = measure_norms_of_b(solve)?;
    if let Some(of_b) = solve.residual_norm.second_reference() {
        history.remember_reference(start, of_residual, of_b);
    }
    Ok(norms)
}

/// B gets a copy, since the application's own b is locked.
fn measure_norms_of_b<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<Norms> {
    let b = solve.space.copy_of(solve.b());
    solve.measure_norms_of(*b)
}

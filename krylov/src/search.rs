//! Examines A and B with products of its own, in a solve that is in trouble.
//!
//! It finds the null vectors that a nearly singular B magnifies, for the [filter](crate::filter), by the power method.

use crate::host::Result;
use crate::policy::{exceeds, rounding_error};
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};
use crate::space::X;
use crate::tuning::conjugacy::SYMMETRIC;
use crate::tuning::null_space::{HERMITIAN, MOST_FOUND, POWER_STEPS};
use crate::tuning::rounding::ACCUMULATION;
use crate::tuning::stopping::LOPSIDED;
use crate::types::Norm;

/// Whether ⟨v, A b⟩ = ⟨A v, b⟩ to rounding, for a random v. Unlike the directions, these owe nothing to B.
pub fn is_hermitian<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<bool> {
    let b = solve.b();
    let space = &mut solve.space;
    let [v, a_v, a_b] = space.vectors();
    space.fill_randomly(*v)?;
    space.multiply(*v, *a_v)?;
    space.multiply(b, *a_b)?;
    let v_a_b = space.dot(*v, *a_b);
    let a_v_b = space.dot(*a_v, b);
    let [v, b, a_v, a_b] = space.lengths([*v, b, *a_v, *a_b])?;
    let scale = v * a_b + a_v * b;
    Ok(scale > 0.0 && (space[v_a_b] - space[a_v_b]).abs() <= HERMITIAN * scale)
}

/// Whether B(r + v) = B(r) + B(v), for a random v that is as long as r.
pub fn has_linear_preconditioner<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<bool> {
    let r = solve.r();
    let space = &mut solve.space;
    let [v, of_v, of_r, error] = space.vectors();
    space.fill_randomly(*v)?;
    let [v_length, r_length] = space.lengths([*v, r])?;
    space.assign(*v, [(T::real(r_length / v_length), *v)]);
    space.precondition(*v, *of_v)?;
    space.precondition(r, *of_r)?;
    space.add(*v, [(T::ONE, r)]);
    space.precondition(*v, *error)?;
    space.add(*error, [(-T::ONE, *of_v), (-T::ONE, *of_r)]);
    let [error, of_v, of_r] = space.lengths([*error, *of_v, *of_r])?;
    Ok(error <= SYMMETRIC * (of_v + of_r))
}

/// Whether A B stretches a random vector far more than B A does. The rows of A then differ in units, and B undoes that.
pub fn is_better_scaled_on_the_left<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<bool> {
    let space = &mut solve.space;
    let [v, between, a_b_v, b_a_v] = space.vectors();
    space.fill_randomly(*v)?;
    space.precondition(*v, *between)?;
    space.multiply(*between, *a_b_v)?;
    space.multiply(*v, *between)?;
    space.precondition(*between, *b_a_v)?;
    let [on_the_right, on_the_left] = space.lengths([*a_b_v, *b_a_v])?;
    Ok(on_the_right > LOPSIDED * on_the_left)
}

/// Looks for null vectors that B magnifies, once in a solve. Tells whether B is filtered from now on, and x has been cleaned.
pub fn filter_null_vectors<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<bool> {
    // Jacobi scales each entry by itself, and so favours no null vector.
    let is_worth_searching = solve.may_search() && !solve.space.has_fused_preconditioner();
    solve.forbid_search();
    if !is_worth_searching {
        return Ok(false);
    }
    if is_hermitian(solve)? {
        solve.space.filter.clean_input();
        if solve.null_space.is_handed_back() {
            solve.space.filter.include_declared();
        }
    } else if solve.task.norm != Norm::Unpreconditioned {
        // With a filter this norm would overlook a part of b that no x reaches, and only symmetry tells that there is none.
        return Ok(false);
    }
    while solve.space.filter.undeclared_vectors() < MOST_FOUND {
        let Some(vector) = next_null_vector(solve)? else { break };
        solve.space.filter.push(vector);
    }
    if solve.space.filter.undeclared_vectors() > 0 {
        clean_correction(solve)?;
    }
    Ok(solve.space.filter.is_active())
}

/// Whether B has one to magnify.
pub fn magnifies_null_vector<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<bool> {
    Ok(solve.space.filter.is_active() || next_null_vector(solve)?.is_some())
}

/// What B favours most, if A annihilates it and the solve can do without it.
fn next_null_vector<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<Option<Vector>> {
    let b = solve.b();
    let negligible = negligible_residual(solve)?;
    let Solve { space, null_space, .. } = solve;
    let [vector, image] = space.vectors();
    space.fill_randomly(*vector)?;
    for _ in 0..POWER_STEPS {
        space.precondition(*vector, *image)?;
        null_space.remove_from(space, *image)?;
        let [length] = space.lengths([*image])?;
        if !length.is_normal() {
            return Ok(None);
        }
        space.assign(*vector, [(T::real(length.recip()), *image)]);
    }
    let error = rounding_error(space, *vector)?;
    space.multiply(*vector, *image)?;
    let part_of_b = space.dot(*vector, b);
    let [image_length, error_length] = space.lengths([*image, *error])?;
    let is_null = image_length == 0.0 || !exceeds(image_length / error_length, ACCUMULATION);
    let is_needed = space.filter.cleans_input() && space[part_of_b].abs() > negligible;
    Ok((is_null && !is_needed).then_some(vector))
}

/// The ‖r‖ that the solve may leave. The tolerance of another norm does not tell, since B may have magnified its reference.
fn negligible_residual<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<f64> {
    if solve.task.norm == Norm::Unpreconditioned {
        return Ok(solve.tolerance());
    }
    let [b] = solve.space.lengths([solve.b()])?;
    Ok(solve.limits().relative * b)
}

/// Removes them from x, but for their part in the guess.
fn clean_correction<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<()> {
    let guess = solve.best.first();
    solve.space.add(X, guess.map(|guess| (-T::ONE, guess)));
    solve.space.remove_filtered(X)?;
    solve.space.add(X, guess.map(|guess| (T::ONE, guess)));
    solve.best.forget();
    Ok(())
}

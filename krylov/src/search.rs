//! Examines A and B with products of its own, in a solve that is in trouble.
//!
//! It finds the null vectors that a nearly singular B magnifies, for the [filter](crate::filter).
//! Two steps of the power method with B find such a vector to full accuracy, since B favours it by ten digits or more.

use crate::host::Result;
use crate::policy::{cancels, rounding_error};
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};
use crate::space::X;

/// A free body has six rigid motions.
const MOST_VECTORS: usize = 6;

/// The rounding errors of an inner product stay below this share of the product of the lengths.
const ROUNDING: f64 = 1e-13;

/// Whether ⟨v, A b⟩ = ⟨A v, b⟩ to rounding, for a random v. Unlike the directions, these owe nothing to B.
pub fn is_hermitian<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<bool> {
    let (b, space) = (solve.b(), &mut solve.space);
    let [v, a_v, a_b] = [(); 3].map(|()| space.vector());
    space.flush()?;
    space.host.fill_randomly(*v)?;
    space.multiply(*v, *a_v)?;
    space.multiply(b, *a_b)?;
    let (v_a_b, a_v_b) = (space.dot(*v, *a_b), space.dot(*a_v, b));
    let [v, b, a_v, a_b] = space.lengths([*v, b, *a_v, *a_b])?;
    let scale = v * a_b + a_v * b;
    Ok(scale > 0.0 && (space[v_a_b] - space[a_v_b]).abs() <= ROUNDING * scale)
}

/// Looks for such vectors, once in a solve. Tells whether B is filtered from now on, and x has been cleaned.
pub fn filter_null_vectors<T: Scalar>(solve: &mut Solve<'_, T>) -> Flow<bool> {
    // Jacobi scales each entry by itself, and so favours no null vector.
    if !std::mem::take(&mut solve.may_search) || solve.space.has_fused_preconditioner() {
        return Ok(false);
    }
    let is_hermitian = is_hermitian(solve)?;
    solve.space.filter.cleans_input = is_hermitian;
    solve.space.filter.has_declared = is_hermitian && solve.null_space.is_handed_back();
    while solve.space.filter.vectors.len() < MOST_VECTORS {
        let Some(vector) = next_null_vector(solve)? else { break };
        solve.space.filter.vectors.push(vector);
    }
    if !solve.space.filter.vectors.is_empty() {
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
    let (vector, other) = (solve.space.vector(), solve.space.vector());
    solve.space.flush()?;
    solve.space.host.fill_randomly(*vector)?;
    for _ in 0..2 {
        solve.space.precondition(*vector, *other)?;
        solve.null_space.remove_from(&mut solve.space, *other)?;
        let [length] = solve.space.lengths([*other])?;
        if !length.is_normal() {
            return Ok(None);
        }
        solve.space.assign(*vector, [(T::real(length.recip()), *other)]);
    }
    let (b, tolerance, space) = (solve.b(), solve.tolerance(), &mut solve.space);
    let error = rounding_error(space, *vector)?;
    space.multiply(*vector, *other)?;
    let part_of_b = space.dot(*vector, b);
    let [image, error] = space.lengths([*other, *error])?;
    let is_null = !cancels((image / error).powi(2)) || image == 0.0;
    let is_needed = space.filter.cleans_input && space[part_of_b].abs() > tolerance;
    Ok((is_null && !is_needed).then_some(vector))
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

//! How good a solution is, by measures that neither the scale of the rows nor that of b can fool.

use crate::magnitudes::{largest, length, mapped, modulus, peak};
use crate::system::System;
use pipeflex::{Result, Vector, real};

/// Entries of x count as at least this share of the largest, since no iteration gets zeros exactly right.
const SMALLEST_SHARE: f64 = 1e-4;
/// The backward error, a maximum, may be this many times the tolerance, which is meant for a Euclidean norm.
const SLACK: f64 = 100.0;
/// A backward error that rounding alone explains.
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// However small its backward error, a solution with a larger residual is none.
const WORST_RESIDUAL: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct Accuracy {
    /// ‖r‖/‖b‖, or ‖r‖ for a zero b.
    pub residual: f64,
    /// The same, with each row divided by the sum of its moduli.
    pub row_scaled_residual: f64,
    /// maxᵢ |rᵢ| / (|A| |x| + |b|)ᵢ
    pub backward_error: f64,
    /// The factor by which the worst measure misses what is asked. A good solution has at most 1.
    pub excess: f64,
}

impl Accuracy {
    /// Also returns the residual to improve x with.
    pub fn of<'p>(system: &mut System<'p>, x: &Vector<'p>) -> Result<(Self, Vector<'p>)> {
        let System { a, b, magnitudes, tolerances, .. } = system;
        let (mut r, least) = (a.residual(b, x)?, SMALLEST_SHARE * peak(x)?);
        let divisors = mapped(&magnitudes.times(a, &mapped(x, |_| 1.0)?)?, |sum| if sum > 0.0 { sum } else { 1.0 })?;
        let row_scaled_length = |vector: &Vector<'p>| {
            let mut scaled = vector.try_clone()?;
            scaled
                .view_mut()?
                .iter_mut()
                .zip(divisors.view()?.iter())
                .for_each(|(entry, &divisor)| *entry /= modulus(divisor));
            length(&scaled)
        };
        let ratio = |part: f64, whole: f64| {
            Some(if whole > 0.0 { part / whole } else { part }).filter(|ratio| !ratio.is_nan()).unwrap_or(f64::INFINITY)
        };
        let residual = ratio(length(&r)?, length(b)?);
        let row_scaled_residual = ratio(row_scaled_length(&r)?, row_scaled_length(b)?);

        let mut bounds = magnitudes.times(a, &mapped(x, |entry| entry.max(least))?)?;
        bounds.add_scaled(real(1.0), &mapped(b, |entry| entry)?)?;
        let errors: Vec<_> =
            r.view()?.iter().zip(bounds.view()?.iter()).map(|(&r, &bound)| ratio(modulus(r), modulus(bound))).collect();
        let backward_error = largest(x, errors.iter().copied())?;

        let worst = residual.max(row_scaled_residual.max(backward_error) / SLACK);
        let is_negligible = length(&r)? <= tolerances.absolute.unwrap_or(0.0);
        let excess = if is_negligible { 0.0 } else { worst / tolerances.goal().max(f64::MIN_POSITIVE) };
        if backward_error > ROUNDING {
            // In a heavy row, rounding error would drown out what is still wrong in the light ones.
            let mut entries = r.view_mut()?;
            entries
                .iter_mut()
                .zip(errors)
                .filter(|(_, error)| *error <= 2.0 * f64::EPSILON)
                .for_each(|(entry, _)| *entry = real(0.0));
        }
        Ok((Self { residual, row_scaled_residual, backward_error, excess }, r))
    }

    /// Whether only rounding keeps the solution from the tolerance.
    pub fn is_at_floor(self) -> bool {
        self.backward_error <= ROUNDING && self.row_scaled_residual <= WORST_RESIDUAL
    }
}

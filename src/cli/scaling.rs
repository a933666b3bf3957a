//! Equilibration by powers of two, which adds no rounding error.

use crate::magnitudes::{Magnitudes, largest, mapped, modulus, peak};
use pipeflex::{Matrix, Result, Vector, real};

/// A matrix is left as it is if the sums of its rows and of its columns lie within this factor of each other.
const EVEN: f64 = 1e6;
/// Numbers within this factor of 1 are far from overflow in any product, and from PETSc's absolute thresholds.
const MODERATE: f64 = 1e8;
/// Each sweep halves the exponents' spread.
const SWEEPS: usize = 12;

pub struct Scaling<'p> {
    rows: Vector<'p>,
    pub columns: Vector<'p>,
    pub matrix: Matrix<'p>,
}

impl<'p> Scaling<'p> {
    pub fn if_needed(a: &Matrix<'p>, magnitudes: &mut Magnitudes<'p>, is_hermitian: bool) -> Result<Option<Self>> {
        let ones = mapped(&a.vectors()?.0, |_| 1.0)?;
        let row_sums = magnitudes.times(a, &ones)?;
        if is_even(&row_sums)? && (is_hermitian || is_even(&magnitudes.transposed_times(a, &ones)?)?) {
            return Ok(None);
        }
        let mut matrix = a.try_clone()?;
        if is_hermitian {
            let factors = symmetric_factors(a, magnitudes, ones)?;
            // PETSc marks the matrix as not symmetric unless both sides are given the same vector.
            matrix.scale_rows_and_columns(&factors, &factors)?;
            return Ok(Some(Self { rows: factors.try_clone()?, columns: factors, matrix }));
        }
        let rows = mapped(&row_sums, inverse_power_of_two)?;
        let columns = mapped(&magnitudes.transposed_times(a, &rows)?, inverse_power_of_two)?;
        matrix.scale_rows_and_columns(&rows, &columns)?;
        Ok(Some(Self { rows, columns, matrix }))
    }
}

/// Ruiz's iteration, which keeps symmetry.
fn symmetric_factors<'p>(
    a: &Matrix<'p>,
    magnitudes: &mut Magnitudes<'p>,
    mut factors: Vector<'p>,
) -> Result<Vector<'p>> {
    for _ in 0..SWEEPS {
        let mut sums = magnitudes.times(a, &factors)?;
        sums.multiply_entries(&factors)?;
        let steps = mapped(&sums, |sum| inverse_power_of_two(sum.sqrt()))?;
        if peak(&mapped(&steps, |step| step.log2())?)? == 0.0 {
            break;
        }
        factors.multiply_entries(&steps)?;
    }
    Ok(factors)
}

fn is_even(sums: &Vector<'_>) -> Result<bool> {
    let entries = sums.view()?;
    let inverses = entries.iter().copied().map(modulus).filter(|&sum| sum > 0.0).map(f64::recip);
    let (most, inverse_of_least) = (peak(sums)?, largest(sums, inverses)?);
    Ok(most * inverse_of_least <= EVEN && most.max(inverse_of_least) <= MODERATE)
}

fn inverse_power_of_two(value: f64) -> f64 {
    if value > 0.0 { (-value.log2().round()).clamp(-1000.0, 1000.0).exp2() } else { 1.0 }
}

/// The right-hand side that solvers see for `b`, and the factor that their solution must then be divided by.
pub fn working_right_hand_side<'p>(scaling: Option<&Scaling<'p>>, mut b: Vector<'p>) -> Result<(Vector<'p>, f64)> {
    scaling.map_or(Ok(()), |scaling| b.multiply_entries(&scaling.rows))?;
    let size = peak(&b)?;
    let factor = if (1.0 / MODERATE..=MODERATE).contains(&size) { 1.0 } else { inverse_power_of_two(size) };
    b.scale(real(factor))?;
    Ok((b, factor))
}

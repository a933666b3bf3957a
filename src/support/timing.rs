//! Timing a solve.

use super::network::with_latency;
use crate::{Ksp, Matrix, Report, Result, Vector, real};
use std::time::Instant;

pub struct Timed {
    pub report: Report,
    /// On the slowest rank.
    pub seconds: f64,
    pub sums: usize,
}

/// Solves from zero, with each global reduction lasting at least `latency` seconds.
#[inline]
pub fn timed_solve(ksp: &mut Ksp<'_>, b: &Vector<'_>, x: &mut Vector<'_>, latency: f64) -> Result<Timed> {
    x.fill(real(0.0))?;
    timed_solve_from_x(ksp, b, x, latency)
}

/// The same from what x holds, if the solver takes a nonzero guess.
#[inline]
pub fn timed_solve_from_x(ksp: &mut Ksp<'_>, b: &Vector<'_>, x: &mut Vector<'_>, latency: f64) -> Result<Timed> {
    // Lines the ranks up.
    b.comm().max(0.0)?;
    let start = Instant::now();
    let (report, sums) = with_latency(latency, || ksp.solve(b, x));
    let seconds = start.elapsed().as_secs_f64();
    Ok(Timed { report: report?, seconds: b.comm().max(seconds)?, sums })
}

/// ‖b − A x‖/‖b‖, or ‖A x‖ for a zero b.
pub fn true_residual(a: &Matrix<'_>, b: &Vector<'_>, x: &Vector<'_>) -> Result<f64> {
    let scale = b.norm()?;
    Ok(a.residual(b, x)?.norm()? / if scale > 0.0 { scale } else { 1.0 })
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

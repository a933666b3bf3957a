//! Pipelined flexible GMRES: Sanan, Schnepp and May (2016), the listing PIPEFGMRES.
//!
//! The paper applies B to t = A uᵢ − σ vᵢ, with a constant shift. Here t is a [guess](super::guesses) at vᵢ₊₁, and an
//! iteration waits for its reduction where [`Replacement`](crate::policy::Replacement) finds guessing too risky.

use super::Method;
use crate::policy::{Pace, cancels};
use crate::scalar::Scalar;
use crate::solve::{Flow, Solve};
use std::convert::Infallible;

impl<T: Scalar> Method<'_, T> {
    pub(super) fn pipefgmres(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        // z₀ = B(r) and A z₀. After a restart, they hide the reduction of ‖r‖.
        let square = (self.columns.is_informed() && !solve.is_tested()).then(|| solve.space.square(solve.r()));
        square.inspect(|_| solve.space.start_reduction());
        self.arnoldi.extend(solve)?;
        if let Some(square) = square {
            solve.reduce()?;
            solve.test(solve.norms.scaled_to(solve.space.length(square)))?;
        }
        self.replacement.amplification = 0.0;
        loop {
            // t = (A uᵢ − a vᵢ₋₁ − b vᵢ)/c, with a guess at column i of H
            let (next, guess) = (self.arnoldi.last(), self.columns.entries(self.settings.shift));
            self.arnoldi.shift(solve, guess);

            // Start the reduction: hₖ = ⟨vₖ, t⟩, ‖t‖². Meanwhile zᵢ₊₁ = B(t) and A zᵢ₊₁.
            self.arnoldi.ask(&mut solve.space);
            let can_guess = self.settings.shift.is_some() || self.columns.is_informed();
            let pace = if can_guess && self.arnoldi.room() > 0 && solve.remaining() > 1 {
                self.pace(solve, 1)
            } else {
                Pace::Wait
            };
            if pace != Pace::Wait {
                solve.space.start_reduction();
                self.arnoldi.extend(solve)?;
            }

            // h = √(‖t‖² − Σ |hₖ|²), vᵢ₊₁ = (t − Σ hₖ vₖ)/h, uᵢ₊₁ = (zᵢ₊₁ − Σ hₖ uₖ)/h
            let earlier = self.replacement.amplification;
            self.orthonormalize(solve, |_| {})?;
            if pace == Pace::Probe {
                self.probe_arnoldi(solve, earlier)?;
            }

            // After waiting, or where that uᵢ₊₁ cancels: zᵢ₊₁ = B(vᵢ₊₁) and A zᵢ₊₁
            if self.settings.shift.is_none() && cancels(self.replacement.amplification.powi(2)) {
                self.arnoldi.keep(next + 1);
            }
            if self.arnoldi.last() == next {
                self.replacement.amplification = 0.0;
                self.arnoldi.extend(solve)?;
            }
        }
    }
}

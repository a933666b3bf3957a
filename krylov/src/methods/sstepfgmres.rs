//! Flexible GMRES with one reduction for a block of s iterations.
//!
//! As in the communication-avoiding GMRES of Hoemmen (2010), s vectors are made with no inner product, and then
//! orthonormalized by block Gram-Schmidt and a Cholesky factor. They are no fixed polynomial basis, but guesses at the
//! Arnoldi vectors, and the outputs of B are kept, so that it may be nonlinear. The size of the blocks adapts, as in
//! Imberti and Erhel (2017).

use super::Method;
use crate::scalar::Scalar;
use crate::settings::Steps;
use crate::solve::{Flow, Solve};
use std::convert::Infallible;

impl<T: Scalar> Method<'_, T> {
    pub(super) fn sstepfgmres(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        loop {
            // zₖ = B(tₖ), tₖ₊₁ = (A zₖ − a tₖ₋₁ − b tₖ)/c, from the latest basis vector and a guess at the columns of H
            let length = solve.iterations_left(self.block_size.current()).clamp(1, self.arnoldi.room());
            let (guess, can_guess) = (self.columns.entries(self.settings.shift), self.columns.is_informed());
            for _ in 0..length {
                self.arnoldi.extend(solve)?;
                self.arnoldi.shift(solve, guess);
            }

            // One reduction: ⟨vⱼ, tₖ⟩, and ⟨tⱼ, tₖ⟩ for j ≤ k. From them come s columns of H and s basis vectors.
            self.arnoldi.ask(&mut solve.space);
            let (mut done, mut sound, mut amplifications) = (0, 1, [0.0; 2]);
            let flow = self.orthonormalize(solve, |replacement| {
                done += 1;
                sound += usize::from(sound == done && replacement.tolerates(replacement.amplification));
                amplifications = [amplifications[1], replacement.amplification];
            });
            solve.statistics.steps = solve.statistics.steps.max(done);
            self.block_size.observe(length, sound);
            flow?;

            let is_held_back = can_guess && sound <= length && self.settings.steps == Steps::Automatic;
            if is_held_back && self.replacement.count_wait(|horizon| solve.iterations_left(horizon)) {
                self.probe_arnoldi(solve, amplifications[0])?;
            }
        }
    }
}

//! Guesses at the coefficients that a reduction is going to give. All come from those of earlier iterations, so none
//! depends on how A or B is scaled.

use crate::basis::{Input, Step};
use crate::policy::Predictor;
use crate::scalar::Scalar;
use crate::types::Family;

/// Guessing β too high misses by more than guessing it too low. This saves a tenth of the waits with rough blocks.
const DAMPING: f64 = 0.75;

/// For FCG and GCR.
///
/// The aim is s − θ r. In FCG it has θ = 1/α and is a multiple of the next residual, so a right guess gives FCG's own
/// step. In GCR it is the next Arnoldi vector, so a right guess gives the step of FGMRES, which does not stall.
#[derive(Default)]
pub struct StepGuesses<T> {
    pub alpha: Predictor<T>,
    pub beta: Predictor<T>,
    arnoldi_theta: Predictor<T>,
    previous: Option<Step<T>>,
}

impl<T: Scalar> StepGuesses<T> {
    /// It has the sign and about the size of a residual, which a B with a memory or an absolute tolerance relies on.
    pub fn input(&self, family: Family) -> Input<T> {
        let alpha = self.alpha.guess();
        let theta = if family == Family::Gcr { self.arnoldi_theta.guess() } else { alpha.recip() };
        Input { sigma: -alpha, theta, beta: self.beta.guess() * DAMPING }
    }

    /// Takes note of a step, and returns the tangent of the angle by which `guess` missed its aim.
    pub fn record(&mut self, family: Family, step: Step<T>, guess: Input<T>) -> Option<f64> {
        self.alpha.record(step.alpha);
        self.arnoldi_theta.record(step.arnoldi_theta());
        let previous = self.previous.replace(step)?;
        self.beta.record(step.beta);
        let of_beta = (step.beta - guess.beta).abs2();
        let squared = if family == Family::Gcr {
            let of_theta = (step.arnoldi_theta() - guess.theta).abs2() * step.residual.powi(2);
            (of_theta + of_beta * previous.eta.abs()) / (step.eta.abs() * (1.0 - step.gain()).max(f64::EPSILON))
        } else {
            // The residuals are about orthogonal, α s = r₋ − r, and the next is expected to fall as the latest did.
            let fall = (step.residual / previous.residual).powi(2);
            let of_s = of_beta * (step.alpha / previous.alpha).abs2() * (1.0 + fall.recip());
            ((T::ONE - step.alpha * guess.theta).abs2() + of_s) / fall.min(1.0)
        };
        Some(squared.sqrt())
    }
}

/// For the last three entries of a column of H. The others are guessed to be zero.
#[derive(Default)]
pub struct ColumnGuesses<T>([Predictor<T>; 3]);

impl<T: Scalar> ColumnGuesses<T> {
    pub fn is_informed(&self) -> bool {
        self.0[2].is_informed()
    }

    pub fn record(&mut self, column: &[T]) {
        self.0.iter_mut().rev().zip(column.iter().rev()).for_each(|(predictor, &entry)| predictor.record(entry));
    }

    /// The entries above, on and below the diagonal. With a fixed `shift` they are those of the paper.
    pub fn entries(&self, shift: Option<T>) -> [T; 3] {
        let [above, diagonal, below] = self.0.each_ref().map(Predictor::guess);
        let below = if below.abs().is_normal() { below } else { T::ONE };
        shift.map_or([above, diagonal, below], |shift| [T::ZERO, shift, below])
    }
}

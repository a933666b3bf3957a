//! Predictions of the coefficients that a reduction is going to give. All come from those of earlier iterations, so none
//! depends on how A or B is scaled.
//!
//! In FCG and GCR, σ = −α̂ gives the input of B the sign and about the size of a residual. A B with a memory or with an
//! absolute tolerance relies on that.

use super::lookahead::Input;
use crate::basis::Tridiagonal;
use crate::conjugation::Step;
use crate::cycle::{Candidate, Cycle, Probe};
use crate::policy::{Predictor, Replacement};
use crate::scalar::Scalar;
use crate::settings::Settings;
use crate::solve::Flow;
use crate::space::Space;
use crate::tuning::pipelining::DAMPING;

/// The aim is −α (s − r/α), the next residual.
#[derive(Default)]
pub struct FcgPredictions<T> {
    alpha: Predictor<T>,
    beta: Predictor<T>,
    previous: Option<Step<T>>,
}

impl<T: Scalar> FcgPredictions<T> {
    pub fn input(&self) -> Input<T> {
        let alpha = self.alpha.predict();
        Input { sigma: -alpha, theta: alpha.recip(), beta: self.beta.predict() * DAMPING }
    }

    /// Takes note of a step, and returns the tangent of the angle between the `input` and its aim. The first has none.
    pub fn record(&mut self, step: Step<T>, input: Input<T>) -> Option<f64> {
        self.alpha.record(step.alpha);
        let previous = self.previous.replace(step)?;
        self.beta.record(step.beta);
        // The residuals are about orthogonal, α s = r₋ − r, and the next is expected to fall as the latest did.
        let fall = (step.residual / previous.residual).powi(2);
        let along_r = (T::ONE - step.alpha * input.theta).abs2();
        let along_s = (step.beta - input.beta).abs2() * (step.alpha / previous.alpha).abs2() * (1.0 + fall.recip());
        Some(((along_r + along_s) / fall.min(1.0)).sqrt())
    }
}

/// The aim is a multiple of s − θ r with θ = ⟨r, s⟩/⟨r, r⟩, the next Arnoldi vector.
#[derive(Default)]
pub struct GcrPredictions<T> {
    alpha: Predictor<T>,
    theta: Predictor<T>,
    beta: Predictor<T>,
    previous_eta: Option<T>,
}

impl<T: Scalar> GcrPredictions<T> {
    pub fn input(&self) -> Input<T> {
        Input { sigma: -self.alpha.predict(), theta: self.theta.predict(), beta: self.beta.predict() * DAMPING }
    }

    /// As in FCG.
    pub fn record(&mut self, step: Step<T>, input: Input<T>) -> Option<f64> {
        self.alpha.record(step.alpha);
        self.theta.record(step.arnoldi_theta());
        let previous_eta = self.previous_eta.replace(step.eta)?;
        self.beta.record(step.beta);
        let along_r = (step.arnoldi_theta() - input.theta).abs2() * step.residual.powi(2);
        let along_s = (step.beta - input.beta).abs2() * previous_eta.abs();
        let aim = step.eta.abs() * (1.0 - step.gain()).max(f64::EPSILON);
        Some(((along_r + along_s) / aim).sqrt())
    }
}

/// For FGMRES: the last three entries of a column of H, whose others are predicted to be zero, and the errors of that.
pub struct ColumnPredictions<T> {
    pub replacement: Replacement,
    fixed_shift: Option<T>,
    above: Predictor<T>,
    diagonal: Predictor<T>,
    below: Predictor<T>,
    /// With the amplification in the u that it measures.
    probe: Option<(Probe, f64)>,
}

impl<T: Scalar> ColumnPredictions<T> {
    pub fn new(settings: &Settings<T>) -> Self {
        Self {
            replacement: Replacement::new(settings.refresh),
            fixed_shift: settings.shift,
            above: Predictor::default(),
            diagonal: Predictor::default(),
            below: Predictor::default(),
            probe: None,
        }
    }

    /// Forgets a probe of an earlier cycle.
    pub fn begin_cycle(&mut self) {
        self.probe = None;
    }

    pub fn has_fixed_shift(&self) -> bool {
        self.fixed_shift.is_some()
    }

    pub fn is_informed(&self) -> bool {
        self.below.is_informed()
    }

    /// With a fixed shift it is the paper's, but for the scale.
    pub fn column(&self) -> Tridiagonal<T> {
        let predicted = self.below.predict();
        let below = if predicted.abs().is_normal() { predicted } else { T::ONE };
        match self.fixed_shift {
            Some(shift) => Tridiagonal { above: T::ZERO, diagonal: shift, below },
            None => Tridiagonal { above: self.above.predict(), diagonal: self.diagonal.predict(), below },
        }
    }

    /// Takes note of the latest column of the `cycle`, which this `candidate` has given.
    pub fn record(&mut self, cycle: &Cycle<T>, candidate: Candidate) {
        if self.is_informed() {
            self.replacement.observe_prediction_error(candidate.prediction_error);
        }
        let from_below = [&mut self.below, &mut self.diagonal, &mut self.above];
        for (predictor, &entry) in from_below.into_iter().zip(cycle.latest_column().iter().rev()) {
            predictor.record(entry);
        }
        self.replacement.observe_gain(cycle.gain());
        self.replacement.observe_amplification(candidate.amplification);
    }

    /// Measures B against the latest columns of H, whose u has this `amplification`.
    pub fn probe(&mut self, space: &mut Space<'_, T>, cycle: &mut Cycle<T>, amplification: f64) -> Flow<()> {
        self.probe = cycle.probe(space)?.map(|probe| (probe, amplification));
        Ok(())
    }

    /// After a reduction, learns from the probe that it carried, if any.
    pub fn read_probe(&mut self, space: &Space<'_, T>) {
        if let Some((probe, amplification)) = self.probe.take() {
            self.replacement.calibrate(probe.relative_error(space), amplification);
        }
    }
}

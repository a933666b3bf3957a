//! Guesses the coefficients of the next step, and models the drift that wrong guesses cause.
//!
//! B is applied to t = w − θ r + β̂ s while the sum that yields α and β is in flight. The aim is the part of
//! the new s that is orthogonal to r, in the sense of the method. In FCG that has θ = 1/α, and is a multiple
//! of the next residual, so a right guess gives FCG's own step. In GCR it has θ = ⟨r, s⟩/⟨r, r⟩, and is the
//! next Arnoldi vector, so a right guess gives the step of FGMRES, which does not stall where GCR does.
//!
//! The gaps e = u − B r and f = q − B s are carried along:
//!
//! ```text
//! f ← θ e + (β − β̂) f + (B's nonlinearity or rounding, in proportion to the miss)
//! e ← e − α f
//! ```

use super::directions::Step;
use super::gauge::Sums;
use super::{Family, Pipelining};
use crate::krylov::pacing::{LATENT_SHARE, Pacing};
use crate::krylov::recent::Recent;
use crate::scalar::{ComplexFloat, ONE, Scalar, ZERO, modulus_squared, real};

/// Guessing β too high costs more iterations than guessing it too low.
const BETA_DAMPING: f64 = 0.75;

/// The coefficients of t = w − θ r + β̂ s.
#[derive(Clone, Copy, Default)]
pub struct Guess {
    pub theta: Scalar,
    pub beta: Scalar,
}

/// What B is applied to in a step.
#[derive(Clone, Copy)]
pub enum Input {
    /// w − θ r + β̂ s, before the sum is known.
    Guessed(Guess),
    /// s − θ r, with the new s.
    Exact { theta: Scalar },
    /// The next residual.
    Residual,
}

pub struct Steering {
    family: Family,
    fixed_theta: Option<f64>,
    /// α in FCG, whose mean is less swayed by one short step than that of 1/α. θ itself in GCR.
    scales: Recent,
    betas: Recent,
    previous: Option<Step>,
    drift: Drift,
    checked_amplification: f64,
    pub pacing: Pacing,
}

impl Steering {
    pub fn new(settings: Pipelining) -> Self {
        Self {
            family: settings.family,
            fixed_theta: settings.theta,
            scales: Recent::default(),
            betas: Recent::default(),
            previous: None,
            drift: Drift::default(),
            checked_amplification: 1.0,
            pacing: Pacing::new(settings.refresh),
        }
    }

    pub fn guess(&self) -> Guess {
        if let Some(theta) = self.fixed_theta {
            // The listings begin with m = B(w).
            return Guess { theta: if self.previous.is_some() { real(theta) } else { ZERO }, beta: ZERO };
        }
        let scale = self.scales.mean();
        let theta = if self.family == Family::Fcg && scale != ZERO { scale.recip() } else { scale };
        Guess { theta, beta: self.betas.mean() * BETA_DAMPING }
    }

    /// Takes note of a step, and of what B was applied to in it.
    pub fn observe(&mut self, step: &Step, input: Input) {
        let used = if let Input::Guessed(guess) = input { Some(guess) } else { None };
        let miss_squared = self.miss_squared(step, used.unwrap_or_else(|| self.guess()));
        match input {
            Input::Guessed(guess) => self.drift.advance(step, guess, miss_squared),
            Input::Exact { theta } => self.drift.advance(step, Guess { theta, beta: step.beta }, 0.0),
            // The new u is fresh, but q = (u − u₊)/α takes over the gap of the old.
            Input::Residual => {
                self.drift = Drift { ff: self.drift.ee / modulus_squared(step.alpha), ..Drift::default() }
            }
        }
        let amplification = |squared: f64, of: f64| (1.0 + squared / of).sqrt();
        let is_known = used.is_some() || self.previous.is_some();
        let miss = if is_known { amplification(miss_squared, self.aim_squared(step)) } else { 1.0 };
        let latent = modulus_squared(step.alpha * LATENT_SHARE) * self.drift.ff;
        self.pacing.observe(miss, amplification(self.drift.ee.max(latent), self.next_squared(step)));
        if self.family == Family::Gcr {
            self.pacing.observe_gain(step.cosine_squared());
        }

        let scale = if self.family == Family::Fcg { step.alpha } else { step.arnoldi_theta() };
        if scale.is_finite() {
            self.scales.push(scale);
        }
        if step.beta != ZERO {
            self.betas.push(step.beta);
        }
        self.previous = Some(*step);
    }

    /// Takes note of the sums of the u at hand.
    pub fn observe_sums(&mut self, sums: &Sums) {
        if self.family == Family::Fcg {
            let cosine = ComplexFloat::abs(sums.gamma) / sums.u_squared.sqrt() / sums.r_squared.sqrt();
            self.pacing.observe_cosine(cosine, self.drift.ee == 0.0);
        }
    }

    /// Takes note of a guess whose result is to be compared with that of waiting.
    pub fn prepare_check(&mut self, step: &Step, guess: Guess) {
        let miss_squared = self.miss_squared(step, guess);
        let mut drift = self.drift;
        drift.advance(step, guess, miss_squared);
        // Where GCR waits, it keeps the gap that u had, and B gets a vector as short as the aim.
        let exposed = if self.family == Family::Fcg { drift.ee } else { miss_squared };
        self.checked_amplification = ((exposed + self.aim_squared(step)) / self.next_squared(step)).sqrt();
    }

    /// Takes note of the relative gap that the comparison found.
    pub fn calibrate(&mut self, gap: f64) {
        self.pacing.calibrate(gap / self.checked_amplification);
    }

    /// Estimates ‖r‖² after the step.
    fn next_squared(&self, step: &Step) -> f64 {
        let share = match self.family {
            Family::Fcg => self.previous.map_or(1.0, |previous| (step.r_squared / previous.r_squared).min(1.0)),
            Family::Gcr => (1.0 - step.cosine_squared()).max(f64::EPSILON),
        };
        share * step.r_squared
    }

    /// The squared length of α t after a right guess. It is short where GCR stagnates.
    fn aim_squared(&self, step: &Step) -> f64 {
        let share = if self.family == Family::Fcg { 1.0 } else { step.cosine_squared().max(f64::EPSILON) };
        share * self.next_squared(step)
    }

    /// Estimates how far α t is from the line of the next residual, squared.
    fn miss_squared(&self, step: &Step, guess: Guess) -> f64 {
        let s_squared = self.previous.map_or(0.0, |previous| match self.family {
            Family::Fcg => (previous.r_squared + step.r_squared) / modulus_squared(previous.alpha),
            Family::Gcr => previous.eta,
        });
        let across = if self.family == Family::Gcr { step.r_squared - self.next_squared(step) } else { step.r_squared };
        modulus_squared(ONE - step.alpha * guess.theta) * across
            + modulus_squared(step.alpha * (step.beta - guess.beta)) * s_squared
    }

    /// Takes note that u has been recomputed.
    pub fn refreshed(&mut self) {
        self.drift = Drift { ff: self.drift.ff, ..Drift::default() };
    }

    /// Takes note that u has been recomputed, and no direction is left.
    pub fn restarted(&mut self) {
        self.drift = Drift::default();
    }
}

/// The covariance of the gaps e and f, if each application of B errs independently by its miss.
#[derive(Clone, Copy, Default)]
struct Drift {
    ee: f64,
    ef: Scalar,
    ff: f64,
}

impl Drift {
    fn advance(&mut self, step: &Step, used: Guess, miss_squared: f64) {
        let (theta, error, alpha) = (used.theta, step.beta - used.beta, step.alpha);
        let cross = 2.0 * (theta.conj() * error * self.ef).re();
        let carried = (modulus_squared(theta) * self.ee + modulus_squared(error) * self.ff + cross).max(0.0);
        let ff = carried + miss_squared / modulus_squared(alpha).max(f64::MIN_POSITIVE);
        let ef = theta * self.ee + error * self.ef;
        self.ee = (self.ee - 2.0 * (alpha * ef).re() + modulus_squared(alpha) * ff).max(0.0);
        self.ef = ef - alpha.conj() * ff;
        self.ff = ff;
    }
}

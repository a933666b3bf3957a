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

use super::{Method, Settings};
use crate::krylov::pacing::{LATENT_SHARE, Pacing, Recent};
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

/// The coefficients of an iteration, once its sum has arrived.
#[derive(Clone, Copy)]
pub struct Step {
    pub alpha: Scalar,
    /// The coefficient of the latest direction.
    pub beta: Scalar,
    pub eta: f64,
    /// ‖r‖² before the step.
    pub r_squared: f64,
}

impl Step {
    /// The share of ‖r‖² that a GCR step removes.
    pub fn cosine_squared(&self) -> f64 {
        modulus_squared(self.alpha) * self.eta / self.r_squared
    }

    /// GCR's ⟨r, s⟩/⟨r, r⟩.
    pub fn arnoldi_theta(&self) -> Scalar {
        self.alpha.conj() * (self.eta / self.r_squared)
    }
}

pub struct Steering {
    method: Method,
    fixed_theta: Option<f64>,
    /// α in FCG, whose mean is less swayed by one short step than that of 1/α. θ itself in GCR.
    scales: Recent,
    betas: Recent,
    previous: Option<Step>,
    drift: Drift,
    pub pacing: Pacing,
}

impl Steering {
    pub fn new(settings: Settings) -> Self {
        Self {
            method: settings.method,
            fixed_theta: settings.theta,
            scales: Recent::default(),
            betas: Recent::default(),
            previous: None,
            drift: Drift::default(),
            pacing: Pacing::new(settings.refresh),
        }
    }

    pub fn guess(&self) -> Guess {
        if let Some(theta) = self.fixed_theta {
            return Guess { theta: real(theta), beta: ZERO };
        }
        let scale = self.scales.mean();
        let theta = if self.method == Method::Fcg && scale != ZERO { scale.recip() } else { scale };
        Guess { theta, beta: self.betas.mean() * BETA_DAMPING }
    }

    /// Takes note of a step, and of what B was applied to in it.
    pub fn observe(&mut self, step: &Step, input: Input) {
        let (next_squared, scale) = match self.method {
            Method::Fcg => {
                let rate = self.previous.map_or(1.0, |previous| (step.r_squared / previous.r_squared).min(1.0));
                (step.r_squared * rate, step.alpha)
            }
            Method::Gcr => (step.r_squared * (1.0 - step.cosine_squared()).max(f64::EPSILON), step.arnoldi_theta()),
        };
        let used = if let Input::Guessed(guess) = input { Some(guess) } else { None };
        let miss_squared = self.miss_squared(step, used.unwrap_or_else(|| self.guess()), next_squared);
        match input {
            Input::Guessed(guess) => self.drift.advance(step, guess, miss_squared),
            Input::Exact { theta } => self.drift.advance(step, Guess { theta, beta: step.beta }, 0.0),
            // The new u is fresh, but q = (u − u₊)/α takes over the gap of the old.
            Input::Residual => {
                self.drift = Drift { ff: self.drift.ee / modulus_squared(step.alpha), ..Drift::default() }
            }
        }
        let amplification = |squared: f64| (1.0 + squared / next_squared).sqrt();
        let miss = if used.is_some() || self.previous.is_some() { amplification(miss_squared) } else { 1.0 };
        let latent = modulus_squared(step.alpha * LATENT_SHARE) * self.drift.ff;
        self.pacing.observe(miss, amplification(self.drift.ee.max(latent)));
        if scale.is_finite() {
            self.scales.push(scale);
        }
        if step.beta != ZERO {
            self.betas.push(step.beta);
        }
        self.previous = Some(*step);
    }

    /// Estimates how far α t is from the line of the next residual, squared.
    fn miss_squared(&self, step: &Step, guess: Guess, next_squared: f64) -> f64 {
        let s_squared = self.previous.map_or(0.0, |previous| match self.method {
            Method::Fcg => (previous.r_squared + step.r_squared) / modulus_squared(previous.alpha),
            Method::Gcr => previous.eta,
        });
        let across = if self.method == Method::Gcr { step.r_squared - next_squared } else { step.r_squared };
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
#[derive(Default)]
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

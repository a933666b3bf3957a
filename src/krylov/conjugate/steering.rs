//! Keeps the recurred u close to B(r): chooses what B is applied to, and when u is recomputed.
//!
//! B is applied to t = w − θ r + β̂ s while the sum that yields α and β is in flight. If θ = 1/α and
//! β̂ = β, then t is a multiple of the next residual, and the step is that of the method without
//! pipelining. Otherwise the gaps e = u − B r and f = q − B s are carried along:
//!
//! ```text
//! f ← θ e + (β − β̂) f + (B's nonlinearity or rounding, in proportion to ‖t‖)
//! e ← e − α f
//! ```

use super::{Method, Refresh, Settings};
use crate::scalar::{ComplexFloat, Scalar, ZERO, modulus_squared, real};

pub fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

/// The coefficients of t = w − θ r + β̂ s.
#[derive(Clone, Copy, Default)]
pub struct Prediction {
    pub theta: Scalar,
    pub beta: Scalar,
}

/// The coefficients of an iteration, once its sum has arrived.
#[derive(Clone, Copy)]
pub struct Step {
    pub alpha: Scalar,
    /// The coefficient of the latest direction.
    pub beta: Scalar,
    pub eta: f64,
    /// ‖r‖² before the step.
    pub residual_squared: f64,
}

pub struct Steering {
    settings: Settings,
    recent: [Prediction; 8],
    seen: usize,
    drift: Drift,
    /// The gap that one application of B leaves, relative to its result.
    nonlinearity: f64,
    since_refresh: usize,
    amplification: f64,
    k: [f64; 8],
}

impl Steering {
    pub fn new(settings: Settings) -> Self {
        let k = [
            knob("NT", 3.),
            knob("NB", 3.),
            knob("FT", 1.),
            knob("FB", 1.),
            knob("AMP", 3.),
            knob("TOL", 0.3),
            knob("GP", 0.5),
            knob("MEAN", 0.),
        ];
        Self {
            settings,
            recent: Default::default(),
            seen: 0,
            drift: Drift::default(),
            nonlinearity: 1.0,
            since_refresh: 0,
            amplification: 1.0,
            k,
        }
    }

    /// The coefficients that would have been best for `step`.
    fn hindsight(&self, step: &Step) -> Prediction {
        let theta = match self.settings.method {
            Method::Fcg => step.alpha.recip(),
            Method::Gcr => {
                let cosine_squared = modulus_squared(step.alpha) * step.eta / step.residual_squared;
                real(cosine_squared.powf(self.k[6])) / step.alpha
            }
        };
        Prediction { theta: if theta.is_finite() { theta } else { ZERO }, beta: step.beta }
    }

    /// The coefficients for an iteration that waited for its sum before applying B.
    pub fn for_known(&self, step: &Step, first: bool) -> Prediction {
        match self.settings.theta {
            None => self.hindsight(step),
            Some(_) if first => Prediction::default(),
            Some(theta) => Prediction { theta: real(theta), beta: ZERO },
        }
    }

    /// The coefficients for the iteration after the latest `observe`.
    pub fn predict(&self) -> Prediction {
        if let Some(theta) = self.settings.theta {
            return Prediction { theta: real(theta), beta: ZERO };
        }
        let median = |n: f64, part: fn(&Prediction) -> Scalar| {
            let n = (n as usize).min(self.seen);
            let mut values = self.recent.map(|p| part(&p));
            values[..n].sort_by(|a, b| a.re().total_cmp(&b.re()));
            if self.k[7] == 1.0 {
                return values[..n].iter().sum::<Scalar>() / n as f64;
            }
            if self.k[7] == 2.0 {
                return values[0];
            }
            values[(n - 1) / 2]
        };
        Prediction {
            theta: median(self.k[0], |p| p.theta) * self.k[2],
            beta: median(self.k[1], |p| p.beta) * self.k[3],
        }
    }

    /// Takes note of a step, for which B was applied to a t with squared norm `t_squared`.
    pub fn observe(&mut self, step: &Step, used: Prediction, t_squared: f64) {
        self.recent.rotate_right(1);
        self.recent[0] = self.hindsight(step);
        self.seen += 1;
        self.since_refresh += 1;
        self.drift.advance(step, used, t_squared);
        self.amplification = (self.drift.ee / step.residual_squared).sqrt().max(1.0);
    }

    pub fn refresh_is_due(&self) -> bool {
        match self.settings.refresh {
            Refresh::Never => false,
            Refresh::Every(period) => self.since_refresh >= period,
            Refresh::Automatic => {
                self.amplification > 1e4
                    || (self.amplification > self.k[4] && self.amplification * self.nonlinearity > self.k[5])
            }
        }
    }

    /// Takes note that u is fresh.
    pub fn refreshed(&mut self) {
        self.since_refresh = 0;
        self.drift = Drift { ff: self.drift.ff, ..Drift::default() };
    }

    /// Learns from ‖u_recurred − u_fresh‖/‖u_fresh‖ how nonlinear B is.
    pub fn calibrate(&mut self, gap: f64) {
        self.nonlinearity = gap / self.amplification;
    }

    /// Takes note that u is fresh and no direction is left.
    pub fn restarted(&mut self) {
        self.since_refresh = 0;
        self.drift = Drift::default();
    }
}

/// The covariance of the gaps e and f, if each application of B errs independently by ‖t‖.
#[derive(Default)]
struct Drift {
    ee: f64,
    ef: Scalar,
    ff: f64,
}

impl Drift {
    fn advance(&mut self, step: &Step, used: Prediction, t_squared: f64) {
        let (theta, miss, alpha) = (used.theta, step.beta - used.beta, step.alpha);
        let cross = 2.0 * (theta.conj() * miss * self.ef).re();
        let ff = (modulus_squared(theta) * self.ee + modulus_squared(miss) * self.ff + cross).max(0.0) + t_squared;
        let ef = theta * self.ee + miss * self.ef;
        self.ee = (self.ee - 2.0 * (alpha * ef).re() + modulus_squared(alpha) * ff).max(0.0);
        self.ef = ef - alpha.conj() * ff;
        self.ff = ff;
    }
}

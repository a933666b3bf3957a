//! What the FCG and GCR recurrences share: their window, and the checks and decisions around each new direction.
//!
//! A recurrence makes a direction p, s of a *candidate* u, w = A u. It takes its inner products with y = u in FCG, and
//! with y = w in GCR.
//!
//! | Module | Job |
//! |---|---|
//! | `products` | What a reduction carries beside the recurrence's own products, and what that shows. |
//! | `truncation` | Which directions stay, and the next u and w of a pipelined method. |
//! | `loan` | Borrows the recycled space, and improves it. |
//! | `lanczos` | The estimates of the spectrum. |

mod lanczos;
mod loan;
mod products;
mod truncation;

pub use products::{Products, ProductsOfR, ProductsOfU};

use crate::basis::{Direction, Expansion, Window};
use crate::kernels::Slot;
use crate::policy::{Conjugacy, Effort, exceeds};
use crate::pool::{Pair, Part};
use crate::recycling::{PredictedStep, Ritz};
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::settings::{Settings, Truncation};
use crate::solve::{Flow, Solve};
use crate::tuning::conjugacy::LEAST_GAIN;
use crate::types::{Family, Form};
use lanczos::Lanczos;

/// A step along a new direction.
#[derive(Clone, Copy)]
pub struct Step<T> {
    pub s: Slot,
    pub alpha: T,
    /// The coefficient of the previous direction.
    pub beta: T,
    pub eta: T,
    /// ‖r‖ before the step.
    pub residual: f64,
}

impl<T: Scalar> Step<T> {
    /// The share of ‖r‖² that a step of GCR removes.
    pub fn gain(&self) -> f64 {
        self.alpha.abs2() * self.eta.abs() / (self.residual * self.residual)
    }

    /// Whether a step of GCR changes r so little that B(r) would cancel against the window.
    pub fn stagnates(&self) -> bool {
        is_stagnation(self.gain()) && Safeguard::Stagnation.is_on()
    }

    /// GCR's ⟨r, s⟩/⟨r, r⟩. With it, s − θ r is a multiple of the next Arnoldi vector.
    pub fn arnoldi_theta(&self) -> T {
        (self.alpha * self.eta).conj() / (self.residual * self.residual)
    }
}

fn is_stagnation(gain: f64) -> bool {
    exceeds(gain.recip(), LEAST_GAIN.recip())
}

#[derive(Default)]
pub struct Conjugation<T> {
    pub window: Window<T>,
    conjugacy: Conjugacy,
    lanczos: Lanczos,
    expansion: Expansion<T>,
    /// The part of a pair that inner products are taken with.
    y: Part,
    history: usize,
    is_sliding: bool,
    may_narrow: bool,
    /// B is applied to predicted vectors.
    predicts: bool,
    /// Another method can take over.
    has_fallback: bool,
    /// The type `pipeflex` has found reductions quick, so that vector work counts.
    is_thrifty: bool,
    /// While the recycled space is being improved.
    ritz: Option<Ritz<T>>,
    /// A thick restart has replaced the recycled vectors.
    has_combined_space: bool,
    /// A solve without a space, for one with it to be held against.
    plain_solve: Effort,
    is_behind: bool,
    /// ‖r‖ in the latest reduction that was reviewed.
    residual: f64,
}

impl<T: Scalar> Conjugation<T> {
    /// Forgets what an earlier method has found out.
    pub fn reset(&mut self, history: usize) {
        self.conjugacy = Conjugacy::new(history);
        self.lanczos = Lanczos::default();
        self.has_fallback = false;
        self.is_thrifty = false;
    }

    /// Takes note that this is the FCG of the type `pipeflex`.
    pub fn count_on_fallback(&mut self) {
        self.has_fallback = true;
        self.is_thrifty = true;
    }

    pub fn configure(&mut self, settings: &Settings<T>) {
        self.conjugacy.set_history(settings.history);
        self.y = Part::for_products_of(settings.family());
        self.history = settings.history;
        self.is_sliding = settings.truncation == Truncation::Standard;
        self.may_narrow = settings.may_narrow;
        self.predicts = settings.form() != Form::SingleReduction;
        self.is_thrifty &= self.may_narrow && !self.predicts && !self.is_gcr();
    }

    fn is_gcr(&self) -> bool {
        self.y == Part::Image
    }

    fn family(&self) -> Family {
        if self.is_gcr() { Family::Gcr } else { Family::Fcg }
    }

    /// What the reductions have shown.
    pub fn conjugacy(&self) -> &Conjugacy {
        &self.conjugacy
    }

    /// Adds the direction in `pair` to the window, with the β that it has been given. An α that is not finite is a breakdown.
    pub fn push(&mut self, solve: &Solve<'_, T>, pair: Pair, alpha: T, eta: T) -> Flow<Step<T>> {
        if !alpha.is_finite() {
            return Err(solve.breakdown());
        }
        let step = Step { s: *pair.image, alpha, beta: self.window.beta_of_latest(), eta, residual: self.residual };
        self.store(Direction::new(pair, alpha, eta), None);
        Ok(step)
    }

    /// The same for a later direction of a block, which came of a `predicted` residual. Its α must be finite.
    pub fn push_predicted(&mut self, pair: Pair, alpha: T, eta: T, predicted: PredictedStep<T>) {
        self.store(Direction::new(pair, alpha, eta), Some(predicted));
    }

    fn store(&mut self, direction: Direction<T>, predicted: Option<PredictedStep<T>>) {
        self.conjugacy.observe_curvature(direction.eta.re());
        self.window.push(direction);
        if let Some(ritz) = &mut self.ritz {
            ritz.extend(&self.window, predicted);
        }
    }

    /// Extends the estimates of the spectrum by a step of CG with these scalars.
    pub fn extend_estimates(&mut self, solve: &mut Solve<'_, T>, alpha: T, gamma: T) {
        if solve.task.is_observed {
            self.lanczos.extend(solve.space.host, alpha.re(), gamma.re());
        }
    }

    /// Takes note that later steps belong to another Krylov space.
    pub fn complete_estimates(&mut self) {
        self.lanczos.complete();
    }

    /// Empties the window for a restart.
    pub fn clear(&mut self) {
        self.window.clear();
        self.ritz = None;
        self.complete_estimates();
    }

    /// Whether the fallback had better take over.
    pub fn wants_fallback(&self) -> bool {
        self.has_fallback && self.conjugacy.does_badly() && !self.conjugacy.deserves_patience()
    }

    /// Whether the solve had better go on without the recycled space.
    pub fn suspects_space(&self) -> bool {
        let does_badly = if self.is_gcr() { self.conjugacy.is_stalled() } else { self.conjugacy.does_badly() };
        self.window.recycled() > 0 && (does_badly || self.conjugacy.needs_plain_method() || self.is_behind)
    }
}

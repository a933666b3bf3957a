//! Pipelined GCR: the paper's listings PIPEGCR_w, which recurs w = A u, and PIPEGCR, which multiplies for it.
//!
//! The listings have m = u + B(w − r) and q = m + Σ βₖ qₖ. Here that is generalized to
//!
//! ```text
//! m = B(t)        t = σ (w − θ r + β̂ s₋)        q = θ u + m/σ + Σ (βₖ − β̂ₖ) qₖ
//! ```
//!
//! which is the listings for σ = θ = 1 and β̂ = 0. Unless θ is fixed, the three are [predictions](super::predictions) that
//! make t the next Arnoldi vector. A right one gives the step of FGMRES with any B, which does not stall. Where
//! predicting is too risky, an iteration waits, and applies B to that vector itself.

use super::cggcr::CgGcr;
use super::handover::{Handover, Revision};
use super::lookahead::{Input, Lookahead};
use super::predictions::GcrPredictions;
use crate::basis::Q;
use crate::conjugation::{Conjugation, Products, Step};
use crate::kernels::Slot;
use crate::policy::{Schedule, Source};
use crate::pool::Part;
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::settings::Settings;
use crate::solve::{Flow, Solve};
use crate::space::Dots;
use crate::tuning::rounding::ACCUMULATION;
use crate::types::Norm;

pub struct PipeGcr<T> {
    lookahead: Lookahead<T>,
    predictions: GcrPredictions<T>,
    recurs_w: bool,
}

impl<T: Scalar> PipeGcr<T> {
    pub fn new(settings: &Settings<T>) -> Self {
        Self {
            lookahead: Lookahead::new(settings),
            predictions: GcrPredictions::default(),
            recurs_w: settings.recurs_w,
        }
    }

    pub fn iterate(&mut self, solve: &mut Solve<'_, T>, conjugation: &mut Conjugation<T>) -> Flow<Handover> {
        let x = solve.x();
        let r = solve.r();
        let mut current = solve.space.pair();
        let mut ahead = solve.space.pair();

        // u = B(r), w = A u
        solve.precondition_residual(*current.vector)?;
        solve.space.multiply(*current.vector, *current.image)?;
        let mut source_of_u = Source::Measured;
        self.lookahead.begin(solve);
        loop {
            let [u, w] = current.slots();
            let [m, n] = ahead.slots();

            // γ = ⟨w, r⟩, ⟨w, sₖ⟩, δ = ⟨w, w⟩
            let products = Products {
                of_r: conjugation.request_products_of_r(&mut solve.space, r),
                of_u: conjugation.request_products_of_u(solve, u),
                gamma: solve.space.dot(w, r),
                y_s: solve.space.dots(w, conjugation.window.images()),
                delta: solve.space.dot(w, w),
                w_p: Dots::default(),
            };

            // While they are reduced: m = B(t), n = A m
            let is_truncating = self.is_truncating(conjugation);
            let schedule = if is_truncating { Schedule::Wait } else { self.lookahead.schedule(solve) };
            let input = self.lookahead.fixed_input(solve).unwrap_or_else(|| self.predictions.input());
            let Input { sigma, theta, beta: predicted_beta } = input;
            if schedule != Schedule::Wait {
                let t = n;
                let of_s = conjugation.window.latest().map(|latest| (sigma * predicted_beta, *latest.pair.image));
                solve.space.assign(t, [(sigma, w), (-sigma * theta, r)].into_iter().chain(of_s));
                solve.space.start_reduction();
                solve.space.precondition(t, m)?;
                self.multiply_ahead(solve, m, n)?;
            }
            solve.reduce()?;
            self.lookahead.read_probe(&solve.space, products.delta);
            conjugation.test(solve, &products, source_of_u)?;
            conjugation.review(solve, &products)?;

            // βₖ = −⟨sₖ, w⟩/ηₖ, η = δ + Σ βₖ ⟨w, sₖ⟩ = δ − Σ |βₖ|² ηₖ
            let space = &mut solve.space;
            let window = &mut conjugation.window;
            let mut gamma = space[products.gamma];
            let delta = space[products.delta];
            let w_s = &space[products.y_s];
            let mut eta = delta;
            window.begin_direction();
            for k in window.members() {
                let beta = -w_s[k].conj() / window.eta(k);
                eta += beta * w_s[k];
                window.set_beta(k, beta, delta);
            }

            // p = u + Σ βₖ pₖ, s = w + Σ βₖ sₖ
            let [p, s] = [u, w];
            space.add(p, window.sum_of_beta_p());
            space.add(s, window.sum_of_beta_s());
            if conjugation.distrusts(delta, eta) {
                (gamma, eta) = conjugation.measure_anew(solve, &current, delta, eta)?;
            }

            // α = γ/η, x ← x + α p, r ← r − α s
            let alpha = gamma / eta;
            let step = conjugation.push(solve, current, alpha, eta)?;
            solve.space.add(x, [(alpha, p)]);
            solve.space.add(r, [(-alpha, s)]);
            solve.count_iteration();

            self.lookahead.learn(schedule, self.predictions.record(step, input), conjugation.conjugacy());
            self.lookahead.replacement.observe_gain(step.gain());
            if conjugation.conjugacy().needs_single_reduction() || step.stagnates() {
                drop(ahead);
                solve.test_if_last()?;
                return CgGcr::new(Revision::Never).iterate(solve, conjugation, Some(step));
            }

            // q = θ u + m/σ + Σ (βₖ − β̂ₖ) qₖ, and z = θ w + n/σ + Σ (βₖ − β̂ₖ) zₖ
            let mut q = Q { theta, of_m: sigma.recip(), predicted_beta: Some(predicted_beta) };
            source_of_u = Source::Estimated;
            if schedule == Schedule::Wait {
                test_if_last(solve, &step)?;
                if is_truncating || !self.waits_for_arnoldi_vector() {
                    // m = B(r) for the new r, so that q = (u − m)/α
                    solve.precondition_residual(m)?;
                    q = Q { theta: alpha.recip(), of_m: (-alpha).recip(), predicted_beta: None };
                    source_of_u = Source::Measured;
                } else {
                    // m = B(t) for t = −α (s − θ r), with the r from before the step
                    let t = n;
                    let theta = step.arnoldi_theta();
                    solve.space.assign(t, [(alpha * theta, r), (-alpha * (T::ONE - alpha * theta), s)]);
                    solve.space.precondition(t, m)?;
                    q = Q { theta, of_m: (-alpha).recip(), predicted_beta: None };
                }
                self.multiply_ahead(solve, m, n)?;
            }
            solve.statistics.shift = q.theta;

            // u ← u − α q, and w ← w − α z or w = A u
            if self.recurs_w {
                current = conjugation.subtract_q(&mut solve.space, q, &mut ahead, Part::BOTH)?;
            } else {
                current = conjugation.subtract_q(&mut solve.space, q, &mut ahead, &[Part::Vector])?;
                solve.space.multiply(*current.vector, *current.image)?;
            }
            if schedule == Schedule::Probe {
                self.lookahead.probe(solve, &mut current, &mut ahead)?;
                source_of_u = Source::Measured;
            }
        }
    }

    /// n = A m, if w is recurred. Either way the reduction starts.
    fn multiply_ahead(&self, solve: &mut Solve<'_, T>, m: Slot, n: Slot) -> Flow<()> {
        if self.recurs_w {
            solve.space.multiply(m, n)?;
        } else {
            solve.space.flush()?;
        }
        Ok(())
    }

    /// The gap between u and B(r) is harmless to GCR only while the directions that it came from are kept.
    fn is_truncating(&self, conjugation: &Conjugation<T>) -> bool {
        let replacement = &self.lookahead.replacement;
        let is_full = conjugation.window.len() >= conjugation.limit();
        is_full && replacement.is_automatic() && !replacement.is_linear() && Safeguard::ReplacementAtTruncation.is_on()
    }

    /// A user who gives a period asks for u to be replaced by B(r) instead.
    fn waits_for_arnoldi_vector(&self) -> bool {
        self.lookahead.replacement.is_automatic() && Safeguard::ArnoldiInput.is_on()
    }
}

/// A `step` that leaves only rounding error has met the tolerance, and an inner solve may fail on such a vector. That does
/// not hold in the preconditioned norm, which sees rows that are too small for ‖r‖.
fn test_if_last<T: Scalar>(solve: &mut Solve<'_, T>, step: &Step<T>) -> Flow<()> {
    let falls_sharply = 1.0 - step.gain() < ACCUMULATION * f64::EPSILON;
    let can_tell = solve.tolerance() > 0.0 && solve.task.norm != Norm::Preconditioned;
    if falls_sharply && can_tell && Safeguard::SharpFall.is_on() {
        solve.test_early()?;
    }
    solve.test_if_last()
}

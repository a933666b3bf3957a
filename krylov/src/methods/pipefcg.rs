//! Pipelined flexible CG: the paper's listing PIPEFCG.
//!
//! The listing has m = u + B(w − r) and q = m + Σ βₖ qₖ. Here that is generalized to
//!
//! ```text
//! m = B(t)        t = σ (w − θ r + β̂ s₋)        q = θ u + m/σ + Σ (βₖ − β̂ₖ) qₖ
//! ```
//!
//! which is the listing for σ = θ = 1 and β̂ = 0. Unless θ is fixed, σ = −α̂ and θ = 1/α̂ for
//! [predictions](super::predictions) α̂ and β̂. Then t is a prediction of the next residual, and a right one gives the step
//! of plain FCG with any B. Where predicting is too risky, an iteration waits, and applies B to that residual itself.

use super::handover::Handover;
use super::lookahead::{Input, Lookahead};
use super::predictions::FcgPredictions;
use crate::basis::Q;
use crate::conjugation::{Conjugation, Products};
use crate::policy::{Schedule, Source};
use crate::pool::Part;
use crate::scalar::Scalar;
use crate::settings::Settings;
use crate::solve::{Flow, Solve};

pub struct PipeFcg<T> {
    lookahead: Lookahead<T>,
    predictions: FcgPredictions<T>,
}

impl<T: Scalar> PipeFcg<T> {
    pub fn new(settings: &Settings<T>) -> Self {
        Self { lookahead: Lookahead::new(settings), predictions: FcgPredictions::default() }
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

            // γ = ⟨u, r⟩, ⟨u, sₖ⟩, δ = ⟨u, w⟩
            let products = Products {
                of_r: conjugation.request_products_of_r(&mut solve.space, r),
                of_u: conjugation.request_products_of_u(solve, u),
                gamma: solve.space.dot(u, r),
                y_s: solve.space.dots(u, conjugation.window.images()),
                delta: solve.space.dot(u, w),
                w_p: conjugation.request_w_p(&mut solve.space, w),
            };

            // While they are reduced: m = B(t), n = A m
            let schedule = self.lookahead.schedule(solve);
            let input = self.lookahead.fixed_input(solve).unwrap_or_else(|| self.predictions.input());
            let Input { sigma, theta, beta: predicted_beta } = input;
            if schedule != Schedule::Wait {
                let t = n;
                let of_s = conjugation.window.latest().map(|latest| (sigma * predicted_beta, *latest.pair.image));
                solve.space.assign(t, [(sigma, w), (-sigma * theta, r)].into_iter().chain(of_s));
                solve.space.start_reduction();
                solve.space.precondition(t, m)?;
                solve.space.multiply(m, n)?;
            }
            solve.reduce()?;
            self.lookahead.read_probe(&solve.space, products.delta);
            conjugation.test(solve, &products, source_of_u)?;
            conjugation.review(solve, &products)?;

            // βₖ = −⟨sₖ, u⟩/ηₖ, η = δ + Σ βₖ ⟨u, sₖ⟩ = δ − Σ |βₖ|² ηₖ. There are ⟨w, pₖ⟩ only where A may not be Hermitian.
            let space = &mut solve.space;
            let window = &mut conjugation.window;
            let mut gamma = space[products.gamma];
            let delta = space[products.delta];
            let u_s = &space[products.y_s];
            let w_p = &space[products.w_p];
            let mut eta = delta;
            window.begin_direction();
            for k in window.members() {
                let s_u = if w_p.is_empty() { u_s[k].conj() } else { window.skew_overlap(k, w_p) };
                let beta = -s_u / window.eta(k);
                eta += beta * u_s[k];
                window.set_beta(k, beta, delta);
            }
            if !w_p.is_empty() {
                window.store_skew(u_s);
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

            conjugation.extend_estimates(solve, alpha, gamma);
            let conjugacy = conjugation.conjugacy();
            self.lookahead.learn(schedule, self.predictions.record(step, input), conjugacy);
            if solve.iteration() > 1 {
                self.lookahead.replacement.observe_asymmetry(conjugacy.latest().asymmetry);
            }
            if conjugacy.needs_single_reduction() || conjugacy.needs_plain_method() {
                drop(ahead);
                solve.test_if_last()?;
                return Ok(Handover::StopPredicting);
            }

            // q = θ u + m/σ + Σ (βₖ − β̂ₖ) qₖ, and z = θ w + n/σ + Σ (βₖ − β̂ₖ) zₖ
            let mut q = Q { theta, of_m: sigma.recip(), predicted_beta: Some(predicted_beta) };
            source_of_u = Source::Estimated;
            if schedule == Schedule::Wait {
                // m = B(r) for the new r, so that q = (u − m)/α
                solve.test_if_last()?;
                solve.precondition_residual(m)?;
                solve.space.multiply(m, n)?;
                q = Q { theta: alpha.recip(), of_m: (-alpha).recip(), predicted_beta: None };
                source_of_u = Source::Measured;
            }
            solve.statistics.shift = q.theta;

            // u ← u − α q, w ← w − α z
            current = conjugation.subtract_q(&mut solve.space, q, &mut ahead, Part::BOTH)?;
            if schedule == Schedule::Probe {
                self.lookahead.probe(solve, &mut current, &mut ahead)?;
                source_of_u = Source::Measured;
            }
        }
    }
}

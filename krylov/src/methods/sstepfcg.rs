//! Flexible CG with one reduction for a block of s iterations.
//!
//! As in the s-step CG of Chronopoulos and Gear (1989), s candidates are made with no inner product, and then made
//! conjugate from one Gram matrix. They are no fixed polynomial basis: B gets predictions of the residuals to come. Every
//! pair (u, w) is exact and every step minimizes along its direction, so a wrong prediction costs iterations, never
//! correctness. The size of the blocks adapts, as in Carson (2018).

mod untested;

use super::fcg::Fcg;
use super::handover::Handover;
use crate::basis::Window;
use crate::conjugation::{Conjugation, Products, ProductsOfR, ProductsOfU};
use crate::policy::{BlockSize, Predictor, Replacement, Source, exceeds};
use crate::pool::Pair;
use crate::recycling::PredictedStep;
use crate::scalar::Scalar;
use crate::settings::{MOST_STEPS, Settings};
use crate::solve::{Flow, Solve};
use crate::space::Dots;
use crate::tuning::blocks::MOST_AMPLIFICATION;
use std::iter::once;
use untested::Untested;

/// The buffers of a block.
#[derive(Default)]
pub struct Block<T> {
    /// uᵢ and wᵢ
    candidates: Vec<Pair>,
    /// The ⟨u, sₖ⟩ and ⟨w, pₖ⟩ of one of them.
    u_s: Vec<T>,
    w_p: Vec<T>,
}

impl<T> Block<T> {
    pub fn clear(&mut self) {
        self.candidates.clear();
    }
}

pub struct SStepFcg<T> {
    block_size: BlockSize,
    replacement: Replacement,
    /// Those that CG would have.
    alpha: Predictor<T>,
    beta: Predictor<T>,
    previous_gamma: Option<T>,
}

impl<T: Scalar> SStepFcg<T> {
    pub fn new(settings: &Settings<T>) -> Self {
        Self {
            block_size: BlockSize::new(settings.steps, settings.history),
            replacement: Replacement::new(settings.refresh),
            alpha: Predictor::default(),
            beta: Predictor::default(),
            previous_gamma: None,
        }
    }

    pub fn iterate(
        &mut self,
        solve: &mut Solve<'_, T>,
        conjugation: &mut Conjugation<T>,
        block: &mut Block<T>,
    ) -> Flow<Handover> {
        let r = solve.r();
        let mut untested = Untested::default();
        self.previous_gamma = None;
        while !conjugation.conjugacy().needs_plain_method() {
            // Even with a linear B, a block of s is conjugate to all but the last s directions only.
            let previous_length = untested.count();
            let wanted = self.block_size.current().min(conjugation.window.len());
            let length = solve.iterations_left(previous_length + wanted).saturating_sub(previous_length).max(1);

            // uᵢ = B(r̂ᵢ), wᵢ = A uᵢ, and one reduction, which also carries the norms of the previous block
            let predicted = PredictedStep { alpha: self.alpha.predict(), beta: self.beta.predict() };
            let of_r = conjugation.request_products_of_r(&mut solve.space, r);
            make_candidates(solve, &conjugation.window, block, predicted, length, previous_length)?;
            let products = request_products(solve, conjugation, block, of_r);
            solve.reduce()?;
            let norms = conjugation.norms(solve, &products[0], Source::Measured);
            untested.test(solve, &conjugation.window, norms)?;
            solve.adapt_preconditioner(0, conjugation.window.len())?;
            conjugation.review(solve, &products[0])?;

            let tolerated = self.take_steps(solve, conjugation, block, &products, predicted, &mut untested)?;

            solve.statistics.steps = solve.statistics.steps.max(untested.count());
            self.block_size.observe(length, if tolerated == length { length + 1 } else { tolerated });
            let loss = conjugation.conjugacy().latest().orthogonality_loss;
            self.block_size.observe_orthogonality_loss(previous_length, loss);
            let needed = conjugation.survivors().max(self.block_size.current()).max(untested.count());
            conjugation.keep(&mut solve.space, needed)?;
            untested.test_if_last(solve, &conjugation.window)?;
        }
        // The block that tested the operator had one step.
        for _ in 0..untested.count() {
            solve.count_iteration();
        }
        Fcg.iterate(solve, conjugation)
    }

    /// Makes a direction of each candidate, and steps along it. Returns how many leading steps were tolerated.
    fn take_steps(
        &mut self,
        solve: &mut Solve<'_, T>,
        conjugation: &mut Conjugation<T>,
        Block { candidates, u_s, w_p }: &mut Block<T>,
        products: &[Products],
        predicted: PredictedStep<T>,
        untested: &mut Untested,
    ) -> Flow<usize> {
        let x = solve.x();
        let r = solve.r();
        let mut tolerated = 0;
        // Each direction is this multiple of the one that CG would have.
        let mut scale = T::ONE;
        for (i, pair) in candidates.drain(..).enumerate().take(solve.remaining()) {
            let space = &mut solve.space;
            let window = &mut conjugation.window;
            if !space.has(products[i].delta) {
                // The first step has taken a reduction of its own.
                break;
            }
            with_directions(window, &space[products[i].y_s], i, u_s);
            with_directions(window, &space[products[i].w_p], i, w_p);

            // γ = ⟨uᵢ, r⟩ for the r after the earlier steps of the block
            let of_block = window.members().end - i..window.members().end;
            let mut gamma = space[products[i].gamma] - of_block.map(|k| window.alpha(k) * u_s[k]).sum();

            // βₖ = −⟨sₖ, uᵢ⟩/ηₖ, η = δ + Σ βₖ ⟨uᵢ, sₖ⟩
            let delta = space[products[i].delta];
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
            // An error grows by δ/η in this η, and again in the next.
            if i > 0 && (exceeds((delta / eta).abs2(), MOST_AMPLIFICATION) || !(gamma / eta).is_finite()) {
                break;
            }

            // p = uᵢ + Σ βₖ pₖ, s = wᵢ + Σ βₖ sₖ
            let [p, s] = pair.slots();
            space.add(p, window.sum_of_beta_p());
            space.add(s, window.sum_of_beta_s());
            if i == 0 && conjugation.distrusts(delta, eta) {
                (gamma, eta) = conjugation.measure_anew(solve, &pair, delta, eta)?;
            }

            let alpha = gamma / eta;
            if i == 0 {
                conjugation.push(solve, pair, alpha, eta)?;
            } else {
                conjugation.push_predicted(pair, alpha, eta, predicted);
            }
            untested.add_step(&mut solve.space, r);
            solve.space.add(x, [(alpha, p)]);
            solve.space.add(r, [(-alpha, s)]);

            let alpha_of_cg = alpha * scale;
            let gamma_of_cg = alpha * eta / scale;
            conjugation.extend_estimates(solve, alpha_of_cg, gamma_of_cg);
            self.record(alpha_of_cg, gamma_of_cg);
            scale = predicted.alpha / alpha;
            // B's asymmetry stands for its nonlinearity.
            self.replacement.calibrate(conjugation.conjugacy().latest().asymmetry, 0.0);
            if tolerated == i && self.replacement.tolerates((delta / eta).abs2()) {
                tolerated += 1;
            }
        }
        Ok(tolerated)
    }

    /// Takes note of the scalars of a step of CG.
    fn record(&mut self, alpha: T, gamma: T) {
        self.alpha.record(alpha);
        if let Some(previous) = self.previous_gamma {
            self.beta.record(gamma / previous);
        }
        self.previous_gamma = Some(gamma);
    }
}

/// Runs `length` steps of CG with the `predicted` coefficients, from r̂₀ = r. So many earlier steps are `untested`.
///
/// ```text
/// uᵢ = B(r̂ᵢ)      wᵢ = A uᵢ      ŝ ← wᵢ + β̂ ŝ      r̂ᵢ₊₁ = r̂ᵢ − α̂ ŝ
/// ```
fn make_candidates<T: Scalar>(
    solve: &mut Solve<'_, T>,
    window: &Window<T>,
    block: &mut Block<T>,
    predicted: PredictedStep<T>,
    length: usize,
    untested: usize,
) -> Flow<()> {
    let PredictedStep { alpha, beta } = predicted;
    let predictions = solve.space.pair();
    let [predicted_r, predicted_s] = predictions.slots();
    let mut r = solve.r();
    // α s is what CG's would be, however the direction is scaled.
    let mut beta_s = window.latest().map(|latest| (beta * latest.alpha / alpha, *latest.pair.image));
    for i in 0..length {
        if let Some(previous) = block.candidates.last() {
            solve.space.assign(predicted_s, once((T::ONE, *previous.image)).chain(beta_s));
            solve.space.assign(predicted_r, [(T::ONE, r), (-alpha, predicted_s)]);
            r = predicted_r;
            beta_s = Some((beta, predicted_s));
            solve.adapt_preconditioner(untested + i - 1, window.len())?;
        }
        block.candidates.push(solve.space.pair());
        let [u, w] = block.candidates[i].slots();
        if i == 0 {
            solve.precondition_residual(u)?;
        } else {
            solve.space.precondition(r, u)?;
        }
        solve.space.multiply(u, w)?;
    }
    Ok(())
}

/// Requests those of each candidate. The earlier candidates stand in for the directions that they will become.
fn request_products<T: Scalar>(
    solve: &mut Solve<'_, T>,
    conjugation: &Conjugation<T>,
    block: &Block<T>,
    of_r: ProductsOfR,
) -> [Products; MOST_STEPS] {
    let r = solve.r();
    let window = &conjugation.window;
    let mut all = [Products::default(); MOST_STEPS];
    for (i, candidate) in block.candidates.iter().enumerate() {
        let [u, w] = candidate.slots();
        let earlier = block.candidates[..i].iter();
        let of_u = if i == 0 { conjugation.request_products_of_u(solve, u) } else { ProductsOfU::default() };
        let gamma = solve.space.dot(u, r);
        let y_s = solve.space.dots(u, window.images().chain(earlier.clone().map(|pair| *pair.image)));
        let delta = solve.space.dot(u, w);
        let vectors = window.vectors().chain(earlier.map(|pair| *pair.vector));
        let w_p = if conjugation.doubts_symmetry() { solve.space.dots(w, vectors) } else { Dots::default() };
        all[i] = Products { of_r, of_u, gamma, y_s, delta, w_p };
    }
    all
}

/// Turns `products` whose last `count` are with candidates into those with the directions that these have become.
fn with_directions<T: Scalar>(window: &Window<T>, products: &[T], count: usize, result: &mut Vec<T>) {
    products.clone_into(result);
    // No direction retires in this recurrence, so the members go by position.
    for k in result.len().saturating_sub(count)..result.len() {
        let of_earlier: T = window.betas(k).iter().zip(&*result).map(|(&beta, &product)| beta * product).sum();
        result[k] += of_earlier;
    }
}

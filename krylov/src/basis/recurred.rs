//! The q ≈ B s and z = A q of the pipelined methods, in half of the paper's storage.
//!
//! The paper keeps four histories: p, s, q and z. Since u₊ = u − α q and p = u + Σ β p, each q is a combination of the
//! stored p, and z is the same combination of the s. So q and z are stored only where that combination would need
//! directions that have left the window.

use super::window::{Direction, Window};
use crate::kernels::{Slot, Term};
use crate::pool::{Pair, Part};
use crate::scalar::{Scalar, axpy};

/// The coefficients of the newest q, and of z with w and n in the places of u and m:
///
/// ```text
/// q = θ u + `of_m` m + Σ (βₖ − β̂ₖ) qₖ
/// ```
#[derive(Clone, Copy)]
pub struct Q<T> {
    pub theta: T,
    pub of_m: T,
    /// The β̂ of the previous direction, where the other β̂ₖ are zero. Nothing if all are right, so that the sum is empty.
    pub predicted_beta: Option<T>,
}

/// A combination of the u and q of the window's directions, in terms of the vectors that it stores. All lists go by position.
#[derive(Default)]
pub struct Expansion<T> {
    of_us: Vec<T>,
    of_ps: Vec<T>,
    of_qs: Vec<T>,
}

impl<T: Scalar> Expansion<T> {
    /// Makes it `of_u` u, for the u of the newest direction.
    pub fn set_to_u(&mut self, window: &Window<T>, of_u: T) {
        self.set(window, of_u, T::ZERO, None);
    }

    /// Makes it `of_u` u + `of_sum` Σ (βₖ − β̂ₖ) qₖ, with the u and the β of the newest direction.
    pub fn set(&mut self, window: &Window<T>, of_u: T, of_sum: T, predicted_beta: Option<T>) {
        let newest = window.directions.len() - 1;
        for weights in [&mut self.of_us, &mut self.of_ps, &mut self.of_qs] {
            weights.clear();
            weights.resize(newest + 1, T::ZERO);
        }
        self.of_us[newest] = of_u;
        if let Some(predicted_beta) = predicted_beta {
            for k in window.active_positions().start..newest {
                let predicted = if k + 1 == newest { predicted_beta } else { T::ZERO };
                self.add_q(window, k, of_sum * (window.betas(newest)[k] - predicted));
            }
        }
        for (k, &weight) in self.of_us.iter().enumerate() {
            // uₖ = pₖ − Σ βₖⱼ pⱼ
            self.of_ps[k] += weight;
            axpy(&mut self.of_ps, -weight, window.betas(k));
        }
    }

    fn add_q(&mut self, window: &Window<T>, k: usize, weight: T) {
        let direction = &window.directions[k];
        if direction.q.is_some() {
            self.of_qs[k] = weight;
        } else if weight != T::ZERO {
            // qₖ = (uₖ − uₖ₊₁)/αₖ
            self.of_us[k] += weight / direction.alpha;
            self.of_us[k + 1] -= weight / direction.alpha;
        }
    }

    /// Its terms, or those of its image.
    #[inline(always)]
    pub fn terms<'a>(&'a self, window: &'a Window<T>, part: Part) -> impl Iterator<Item = Term<T>> {
        let weighted = self.of_qs.iter().zip(&window.directions);
        let stored = weighted.filter_map(move |(&weight, direction)| Some((weight, direction.recurred(part)?)));
        window.terms(part, &self.of_ps).chain(stored)
    }
}

impl<T> Direction<T> {
    /// q or z, if it is stored.
    fn recurred(&self, part: Part) -> Option<Slot> {
        let stored = if part == Part::Vector { &self.q } else { &self.z };
        stored.as_deref().copied()
    }
}

impl<T> Window<T> {
    /// Stores these `parts` of `q_and_z` with the newest direction.
    pub fn store_q(&mut self, q_and_z: Pair, parts: &[Part]) {
        let Pair { vector: q, image: z } = q_and_z;
        if let Some(newest) = self.directions.last_mut() {
            newest.q = Some(q);
            newest.z = parts.contains(&Part::Image).then_some(z);
        }
    }
}

//! The recurrences of u ≈ B(r) and w = A u in the pipelined methods, with half of the paper's storage.
//!
//! The paper keeps four histories: p, s = A p, q ≈ B s and z = A q. Since u₊ = u − α q and p = u + Σ β p, each q is a
//! combination of the stored p, and z is the same combination of the s. So q and z are stored only where that
//! combination would need directions that have left the window.

use super::Window;
use crate::host::Result;
use crate::kernels::Slot;
use crate::pool::Pair;
use crate::scalar::{Scalar, axpy};
use crate::space::Space;
use std::iter::once;

/// B is applied to t = σ (w − θ r + β̂ s), with the w, r and s from before the step.
#[derive(Clone, Copy, Default)]
pub struct Input<T> {
    pub sigma: T,
    pub theta: T,
    pub beta: T,
}

impl<T: Scalar> Window<T> {
    /// Returns the next u and w, from m = B(t) and n = A m in `ahead`, and truncates the window. With one of the `sides`,
    /// w is left out. `is_exact`: t was made with all the βₖ.
    /// ```text
    /// q = θ u + m/σ + Σ (βₖ − β̂ₖ) qₖ      u ← u − α q
    /// z = θ w + n/σ + Σ (βₖ − β̂ₖ) zₖ      w ← w − α z
    /// ```
    pub fn recur(
        &mut self,
        space: &mut Space<'_, T>,
        input: Input<T>,
        ahead: &mut Pair,
        sides: usize,
        is_exact: bool,
    ) -> Result<Pair> {
        let (newest, survivors) = (self.directions.len() - 1, self.survivors());
        // The q of a lone survivor needs the directions that made it. A single one stays, as a passive direction.
        let stores_q = self.is_sliding || survivors < self.len() && (self.len() > 2 || self.restarts_thickly());
        let staying = if survivors == self.len() { newest + 1 - self.held } else { survivors + usize::from(!stores_q) };
        let (alpha, of_m) = (self.directions[newest].alpha, input.sigma.recip());

        // They take the place of a direction that leaves, whose cache lines are read anyway.
        let fresh = (self.held + staying > newest || self.ritz.is_some()).then(|| space.pair());
        let next = fresh.as_ref().unwrap_or(&self.directions[self.held].pair).slots();
        let guessed = (!is_exact).then_some(input.beta);
        if stores_q {
            self.expand(T::ONE, guessed, T::ZERO);
            (0..sides).for_each(|side| self.assign(space, ahead.slots()[side], of_m, ahead, side));
            self.expand(T::ZERO, None, T::ONE);
            for (side, (u, q)) in next.into_iter().zip(ahead.slots()).enumerate().take(sides) {
                self.assign(space, u, T::ZERO, ahead, side);
                space.add(q, [(input.theta, u)]);
                space.add(u, [(-alpha, q)]);
            }
        } else {
            self.expand(-alpha, guessed, T::ONE - alpha * input.theta);
            (0..sides).for_each(|side| self.assign(space, next[side], -alpha * of_m, ahead, side));
        }

        let next = fresh.unwrap_or_else(|| {
            let oldest = self.directions.remove(self.held);
            self.forget_oldest(1);
            oldest.pair
        });
        self.keep(space, staying)?;
        self.passive = staying - survivors;
        if stores_q {
            let Pair { vector: q, image: z } = std::mem::replace(ahead, space.pair());
            self.directions[self.held + staying - 1].recurred = [Some(q), (sides > 1).then_some(z)];
        }
        Ok(next)
    }

    /// Works out how `factor` Σ (βₖ − β̂ₖ) qₖ + `of_u` u is made of the stored p and q. Without a β̂, the sum is empty.
    fn expand(&mut self, factor: T, guessed_beta: Option<T>, of_u: T) {
        let newest = self.directions.len() - 1;
        self.scratch.iter_mut().for_each(|weights| {
            weights.clear();
            weights.resize(newest + 1, T::ZERO);
        });
        let [of_us, of_ps, of_qs] = &mut self.scratch;
        of_us[newest] = of_u;
        for k in guessed_beta.map_or(0..0, |_| self.held + self.passive..newest) {
            let weight =
                factor * (self.betas[newest][k] - guessed_beta.filter(|_| k + 1 == newest).unwrap_or_default());
            if self.directions[k].recurred[0].is_some() {
                of_qs[k] = weight;
            } else if weight != T::ZERO {
                // qₖ = (uₖ − uₖ₊₁)/αₖ
                of_us[k] += weight / self.directions[k].alpha;
                of_us[k + 1] -= weight / self.directions[k].alpha;
            }
        }
        for (k, &weight) in of_us.iter().enumerate() {
            // uₖ = pₖ − Σ βₖⱼ pⱼ
            of_ps[k] += weight;
            axpy(of_ps, -weight, &self.betas[k]);
        }
    }

    /// `target` ← `of_m` m + that combination, or the same of their images.
    #[inline(always)]
    fn assign(&self, space: &mut Space<'_, T>, target: Slot, of_m: T, ahead: &Pair, side: usize) {
        let [_, of_ps, of_qs] = &self.scratch;
        let stored = of_qs
            .iter()
            .zip(&self.directions)
            .filter_map(|(&weight, direction)| Some((weight, **direction.recurred[side].as_ref()?)));
        space.assign(target, once((of_m, ahead.slots()[side])).chain(self.terms(side, of_ps)).chain(stored));
    }
}

//! Which directions stay in the window. A pipelined method forms its next u and w before any leave.

use super::Conjugation;
use crate::basis::Q;
use crate::host::Result;
use crate::kernels::Slot;
use crate::pool::{Pair, Part};
use crate::scalar::Scalar;
use crate::space::Space;
use crate::tuning::conjugacy::{LEAST_SHARE, SHORTEST_WINDOW};
use std::iter::once;

/// For the next u and w.
type Place = [Slot; 2];

impl<T: Scalar> Conjugation<T> {
    /// The most active directions. In GCR, whose restarts they take part in, the recycled ones count within the history.
    pub fn limit(&self) -> usize {
        if self.is_gcr() { self.history - self.window.recycled() } else { self.history }
    }

    /// Whether the directions that leave go into the recycled vectors at once, as in GCR.
    fn restarts_thickly(&self) -> bool {
        self.is_gcr() && self.ritz.is_some()
    }

    /// How many active directions the next one is to be conjugate to.
    pub fn survivors(&self) -> usize {
        let is_full = self.window.len() > self.limit();
        if self.may_narrow && self.conjugacy.is_symmetric() && !self.restarts_thickly() {
            1
        } else if is_full && self.is_sliding && !self.restarts_thickly() {
            self.limit()
        } else if is_full {
            1
        } else if self.is_thrifty && self.conjugacy.is_exact_and_definite() {
            self.directions_that_pay()
        } else {
            self.window.len()
        }
    }

    /// The newest ones, back to the oldest that has had a noticeable share in the latest direction.
    fn directions_that_pay(&self) -> usize {
        let active = self.window.active_positions();
        let newest = active.end - 1;
        let energy = |k: usize| self.window.directions()[k].eta.abs();
        let has_share = |&k: &usize| self.window.betas(newest)[k].abs2() * energy(k) >= LEAST_SHARE * energy(newest);
        let oldest = (active.start..newest).find(has_share).unwrap_or(newest);
        (active.end - oldest).max(SHORTEST_WINDOW).min(active.len())
    }

    /// Drops the directions that the next one need not be conjugate to.
    pub fn truncate(&mut self, space: &mut Space<'_, T>) -> Result<()> {
        self.keep(space, self.survivors())
    }

    /// Drops all but the newest `count` directions. While the recycled space is being improved, they go into that.
    pub fn keep(&mut self, space: &mut Space<'_, T>, count: usize) -> Result<()> {
        if !self.suits_recycling() {
            self.stop_improving();
        }
        let leaving = self.window.steps().count().saturating_sub(count);
        if leaving == 0 {
            return Ok(());
        }
        let recycled = self.window.recycled();
        let is_gcr = self.is_gcr();
        match &mut self.ritz {
            None => drop(self.window.remove_oldest(leaving)),
            Some(ritz) if is_gcr => {
                ritz.restart_thickly(space, &mut self.window, leaving)?;
                self.has_combined_space = true;
            }
            Some(ritz) => {
                for direction in self.window.remove_oldest(leaving) {
                    ritz.gather(space, recycled, direction)?;
                }
            }
        }
        Ok(())
    }

    /// Returns u − α q and w − α z, or those of the two that are among the `parts`, and truncates the window. The α, u
    /// and w are those of the newest direction, and `ahead` has m and n.
    pub fn subtract_q(&mut self, space: &mut Space<'_, T>, q: Q<T>, ahead: &mut Pair, parts: &[Part]) -> Result<Pair> {
        let steps = self.window.steps().count();
        let survivors = self.survivors();
        let active = self.window.len();
        // The q of a lone survivor needs the directions that made it. A single one stays for that, retired.
        let needs_several = survivors < active && (active > 2 || self.restarts_thickly());
        let stores_q = self.is_sliding || needs_several;
        let staying = if survivors == active {
            steps
        } else if stores_q {
            survivors
        } else {
            survivors + 1
        };

        // The results take the place of a direction that leaves, whose cache lines are read anyway.
        let can_reuse_oldest = staying < steps && self.ritz.is_none();
        let fresh = (!can_reuse_oldest).then(|| space.pair());
        let place = fresh.as_ref().unwrap_or(&self.window.directions()[self.window.recycled()].pair).slots();
        if stores_q {
            self.form_q_and_subtract(space, q, ahead, place, parts);
        } else {
            self.subtract_expanded_q(space, q, ahead, place, parts);
        }
        let next = match fresh {
            Some(pair) => pair,
            None => self.window.remove_oldest(1).next().expect("a direction is to leave").pair,
        };

        self.keep(space, staying)?;
        self.window.retire_all_but(survivors);
        if stores_q {
            let q_and_z = std::mem::replace(ahead, space.pair());
            self.window.store_q(q_and_z, parts);
        }
        Ok(next)
    }

    fn newest_alpha(&self) -> T {
        self.window.alpha(self.window.members().end - 1)
    }

    /// Forms u − α q in its `place`, and never q itself.
    #[inline(always)]
    fn subtract_expanded_q(&mut self, space: &mut Space<'_, T>, q: Q<T>, ahead: &Pair, place: Place, parts: &[Part]) {
        let alpha = self.newest_alpha();
        self.expansion.set(&self.window, T::ONE - alpha * q.theta, -alpha, q.predicted_beta);
        for (&part, next) in parts.iter().zip(place) {
            let of_m = (-alpha * q.of_m, ahead.slot(part));
            space.assign(next, once(of_m).chain(self.expansion.terms(&self.window, part)));
        }
    }

    /// Forms q in the place of m, and then u − α q in its `place`.
    fn form_q_and_subtract(&mut self, space: &mut Space<'_, T>, q: Q<T>, ahead: &Pair, place: Place, parts: &[Part]) {
        let alpha = self.newest_alpha();
        self.expansion.set(&self.window, T::ZERO, T::ONE, q.predicted_beta);
        for &part in parts {
            let m = ahead.slot(part);
            space.assign(m, once((q.of_m, m)).chain(self.expansion.terms(&self.window, part)));
        }
        self.expansion.set_to_u(&self.window, T::ONE);
        for (&part, u) in parts.iter().zip(place) {
            space.assign(u, self.expansion.terms(&self.window, part));
            space.add(ahead.slot(part), [(q.theta, u)]);
            space.add(u, [(-alpha, ahead.slot(part))]);
        }
    }
}

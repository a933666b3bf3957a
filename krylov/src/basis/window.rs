//! The directions that FCG and GCR make a new one conjugate to, and which of them are kept.

use super::harvest::Harvest;
use super::packed::StrictTriangle;
use super::recycled::Recycled;
use super::ritz::Ritz;
use crate::host::Result;
use crate::kernels::{Slot, Term};
use crate::policy::{Conjugacy, Effort, Safeguard};
use crate::pool::{Pair, Vector};
use crate::scalar::Scalar;
use crate::settings::{Settings, Truncation};
use crate::space::Space;
use crate::types::{Family, Form};

/// A direction pays while it makes up this share of the square of a new one, in the norm of A: a hundredth of its length.
const LEAST_SAY: f64 = 1e-4;

pub(super) struct Direction<T> {
    /// p and s = A p
    pub pair: Pair,
    /// q and z, where they are stored.
    pub recurred: [Option<Vector>; 2],
    pub alpha: T,
    /// ⟨y, s⟩, where y is p in FCG and s in GCR.
    pub eta: T,
}

#[derive(Default)]
pub struct Window<T> {
    pub conjugacy: Conjugacy,
    /// The recycled ones, and then those of the steps, the oldest first.
    pub(super) directions: Vec<Direction<T>>,
    /// How many are recycled.
    pub(super) held: usize,
    /// While the recycled space is being improved.
    pub(super) ritz: Option<Ritz<T>>,
    pub(super) is_improved: bool,
    /// How many of the others stay only because the q of the next is made of them.
    pub(super) passive: usize,
    /// Column k holds the β that made direction k.
    pub(super) betas: StrictTriangle<T>,
    /// Column k holds the ⟨yₖ, sⱼ⟩ for j < k, which vanish if A is Hermitian.
    pub(super) skew: StrictTriangle<T>,
    pub(super) scratch: [Vec<T>; 3],
    pub(super) is_gcr: bool,
    pub(super) is_sliding: bool,
    guesses: bool,
    /// A solve without a space, for one with it to be held against.
    pub plain_solve: Effort,
    is_behind: bool,
    /// Another method can take over.
    pub has_fallback: bool,
    /// The type `pipeflex` has found reductions quick, so that vector work counts.
    pub is_thrifty: bool,
    history: usize,
    may_narrow: bool,
}

impl<T: Scalar> Window<T> {
    pub fn configure(&mut self, settings: &Settings<T>) {
        self.conjugacy.set_history(settings.history);
        self.is_gcr = settings.family == Family::Gcr;
        self.guesses = settings.form != Form::SingleReduction;
        self.is_thrifty &= settings.may_narrow && !self.guesses && !self.is_gcr;
        self.is_sliding = settings.truncation == Truncation::Standard;
        (self.history, self.may_narrow) = (settings.history, settings.may_narrow);
    }

    /// The directions of steps that the next is made conjugate to.
    pub fn len(&self) -> usize {
        self.directions.len() - self.first_active()
    }

    pub(super) fn first_active(&self) -> usize {
        self.held + self.passive
    }

    /// In GCR, whose restarts they take part in, the recycled vectors count within the history.
    pub fn limit(&self) -> usize {
        if self.is_gcr { self.history - self.held } else { self.history }
    }

    /// The steps taken, as α with p and s, the newest first.
    pub fn steps(&self) -> impl Iterator<Item = (T, [Slot; 2])> {
        self.directions[self.held..].iter().rev().map(|direction| (direction.alpha, direction.pair.slots()))
    }

    pub(super) fn active(&self) -> impl Iterator<Item = &Pair> {
        self.directions[..self.held]
            .iter()
            .chain(&self.directions[self.first_active()..])
            .map(|direction| &direction.pair)
    }

    /// Inner products are taken with the vector in FCG, and with the image in GCR.
    pub(super) fn y(&self, pair: &Pair) -> Slot {
        pair.slots()[usize::from(self.is_gcr)]
    }

    /// Σ weightₖ pₖ on side 0, and Σ weightₖ sₖ on side 1.
    pub(super) fn terms<'a>(&'a self, side: usize, weights: &'a [T]) -> impl Iterator<Item = Term<T>> {
        weights.iter().zip(&self.directions).map(move |(&weight, direction)| (weight, direction.pair.slots()[side]))
    }

    /// Whether the directions that leave go into the recycled vectors at once, as in GCR.
    pub(super) fn restarts_thickly(&self) -> bool {
        self.is_gcr && self.ritz.is_some()
    }

    /// How many directions the next one is to be conjugate to.
    pub fn survivors(&self) -> usize {
        match self.len() {
            _ if self.may_narrow && self.conjugacy.is_symmetric() && !self.restarts_thickly() => 1,
            count if count <= self.limit() && self.is_thrifty && self.conjugacy.suits_short_window() => {
                self.directions_that_pay()
            }
            count if count <= self.limit() => count,
            _ if self.is_sliding && !self.restarts_thickly() => self.limit(),
            _ => 1,
        }
    }

    /// The newest ones, back to the oldest that has had a say in the latest direction, and at least two.
    fn directions_that_pay(&self) -> usize {
        let newest = self.directions.len() - 1;
        let energy = |k: usize| self.directions[k].eta.abs();
        let has_say = |&k: &usize| self.betas[newest][k].abs2() * energy(k) >= LEAST_SAY * energy(newest);
        let oldest = (self.first_active()..newest).find(has_say).unwrap_or(newest);
        (newest + 1 - oldest).max(2).min(self.len())
    }

    /// Drops all but the newest `count` directions. While the recycled space is being improved, they go into that.
    pub fn keep(&mut self, space: &mut Space<'_, T>, count: usize) -> Result<()> {
        self.betas.truncate(self.directions.len());
        self.skew.truncate(self.directions.len());
        if !self.suits_recycling() {
            self.stop_improving();
        }
        match (self.directions.len() - self.held).saturating_sub(count) {
            0 => {}
            leaving if self.restarts_thickly() => self.compress(space, leaving)?,
            leaving => {
                for direction in self.directions.drain(self.held..self.held + leaving) {
                    if let Some(ritz) = &mut self.ritz {
                        ritz.gather(space, self.held, direction)?;
                    }
                }
                self.forget_oldest(leaving);
            }
        }
        Ok(())
    }

    /// Takes note that the oldest `count` directions are gone.
    pub(super) fn forget_oldest(&mut self, count: usize) {
        self.betas.remove(self.held, count);
        self.skew.remove(self.held, count);
        self.passive = self.passive.saturating_sub(count);
    }

    pub fn clear(&mut self) {
        self.directions.clear();
        self.ritz = None;
        self.hold(Vec::new(), T::ONE);
    }

    /// Puts recycled `pairs` before the directions, whose β are forgotten.
    pub(super) fn hold(&mut self, pairs: Vec<Pair>, eta: T) {
        (self.held, self.passive) = (pairs.len(), 0);
        let recycled = pairs.into_iter().map(|pair| Direction { pair, recurred: [None, None], alpha: T::ZERO, eta });
        self.directions.splice(..0, recycled);
        for coefficients in [&mut self.betas, &mut self.skew] {
            coefficients.truncate(0);
            self.directions.iter().for_each(|_| _ = coefficients.push());
        }
    }

    /// Puts the recycled space at the head of an empty window.
    pub fn borrow(&mut self, recycled: &mut Recycled<T>) {
        self.hold(std::mem::take(&mut recycled.pairs), recycled.eta());
        self.is_improved = false;
    }

    /// Begins to improve the space that it has borrowed from `recycled`, to `size` vectors.
    pub fn improve(&mut self, recycled: &Recycled<T>, size: usize) {
        let unknown = self.directions.len() - self.held;
        let can_begin = recycled.projection.len() == self.held && (unknown == 0 || !self.is_gcr);
        if self.ritz.is_none() && can_begin {
            let harvest = (!self.is_gcr).then(|| Harvest::new(size));
            self.ritz = Some(Ritz::new(size, recycled.projection.clone(), harvest, unknown));
        }
    }

    /// Leaves the space in `recycled`, improved if it was to be.
    pub fn give_back(&mut self, space: &mut Space<'_, T>, recycled: &mut Recycled<T>) -> Result<()> {
        if self.ritz.is_some() && self.len() > 0 {
            // The newest direction lacks its column of F.
            self.keep(space, 1)?;
        }
        let held = self.held;
        let pairs = self.directions.drain(..held).map(|direction| direction.pair).collect();
        match self.ritz.take() {
            Some(Ritz { harvest: Some(harvest), projection, .. }) => {
                *recycled = harvest.finish(space, pairs, &projection[..held])?;
            }
            ritz => {
                recycled.pairs = pairs;
                if std::mem::take(&mut self.is_improved) {
                    recycled.is_stale = true;
                    recycled.projection = ritz.map_or_else(Vec::new, |ritz| ritz.projection);
                    recycled.truncate(held);
                }
            }
        }
        Ok(())
    }

    pub fn stop_improving(&mut self) {
        self.ritz = None;
    }

    /// Whether to halt, so that the solve goes on by another method or without the recycled space.
    pub fn gives_way(&self) -> bool {
        self.has_fallback && self.does_badly() || self.suspects_space()
    }

    /// Takes note of the `digits` that the solve has gained in these `iterations`. CG is no slower for any space, but that
    /// rests on its short recurrence, which guesses break unless the space is nearly invariant.
    pub(super) fn observe_progress(&mut self, iterations: usize, digits: f64) {
        let can_be_slower = self.guesses || self.is_gcr || !self.conjugacy.is_symmetric();
        self.is_behind = can_be_slower && self.plain_solve.is_ahead_of(iterations, digits) && Safeguard::Behind.is_on();
    }

    pub fn suspects_space(&self) -> bool {
        self.held > 0 && (self.does_badly() || self.conjugacy.needs_plain_method() || self.is_behind)
    }

    fn does_badly(&self) -> bool {
        if self.is_gcr { self.conjugacy.is_stalled() } else { self.conjugacy.does_badly() }
    }

    /// The Ritz vectors of FCG need A to give an inner product.
    pub fn suits_recycling(&self) -> bool {
        (self.is_gcr || self.conjugacy.is_definite()) && !self.conjugacy.suspects_warm_start()
    }
}

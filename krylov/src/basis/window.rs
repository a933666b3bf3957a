//! The directions that FCG and GCR make a new one conjugate to, and which of them are kept.

use super::packed::StrictTriangle;
use super::recycled::Recycled;
use super::ritz::Ritz;
use crate::host::Result;
use crate::kernels::{Slot, Term};
use crate::policy::{Conjugacy, Safeguard};
use crate::pool::{Pair, Vector};
use crate::scalar::Scalar;
use crate::settings::{Settings, Truncation};
use crate::space::Space;
use crate::types::Family;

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
    /// Another method can take over.
    pub has_fallback: bool,
    history: usize,
    may_narrow: bool,
}

impl<T: Scalar> Window<T> {
    pub fn configure(&mut self, settings: &Settings<T>) {
        self.conjugacy = Conjugacy::new(settings.history);
        self.is_gcr = settings.family == Family::Gcr;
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

    /// The recycled vectors count within the history.
    pub fn limit(&self) -> usize {
        self.history - self.held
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

    /// How many directions the next one is to be conjugate to.
    pub fn survivors(&self) -> usize {
        match self.len() {
            _ if self.may_narrow && self.conjugacy.is_symmetric() && self.ritz.is_none() => 1,
            count if count <= self.limit() => count,
            _ if self.is_sliding && self.ritz.is_none() => self.limit(),
            _ => 1,
        }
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
            leaving if self.ritz.is_some() => self.compress(space, leaving)?,
            leaving => {
                self.directions.drain(self.held..self.held + leaving);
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

    /// Takes in the recycled space, which is to be improved to so many vectors if `improves_to` says so.
    pub fn borrow(&mut self, recycled: &mut Recycled<T>, improves_to: Option<usize>) {
        self.hold(std::mem::take(&mut recycled.pairs), recycled.eta());
        let improves_to = improves_to.filter(|_| recycled.projection.len() == self.held);
        (self.ritz, self.is_improved) = (improves_to.map(|count| Ritz::new(count, recycled.projection.clone())), false);
    }

    pub fn give_back(&mut self, recycled: &mut Recycled<T>) {
        if self.is_improved {
            recycled.is_stale = true;
            recycled.projection = self.ritz.take().map_or_else(Vec::new, |ritz| ritz.projection);
            recycled.truncate(self.held);
        }
        recycled.pairs.extend(self.directions.drain(..self.held).map(|direction| direction.pair));
        self.ritz = None;
    }

    pub fn stop_improving(&mut self) {
        self.ritz = None;
    }

    /// Whether to halt, so that the solve goes on by another method or without the recycled space.
    pub fn gives_way(&self) -> bool {
        let does_badly = if self.is_gcr { self.conjugacy.is_stalled() } else { self.conjugacy.does_badly() };
        let suspects_space = self.held > 0 && (does_badly || self.conjugacy.needs_plain_method());
        does_badly && self.has_fallback || suspects_space && Safeguard::SetAside.is_on()
    }

    /// The Ritz vectors of FCG need A to give an inner product.
    pub fn suits_recycling(&self) -> bool {
        self.is_gcr || self.conjugacy.is_definite()
    }
}

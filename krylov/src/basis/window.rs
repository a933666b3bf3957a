//! The directions that FCG and GCR make a new one conjugate to, and which of them are kept.

use super::packed::StrictTriangle;
use crate::kernels::{Slot, Term};
use crate::policy::Conjugacy;
use crate::pool::{Pair, Vector};
use crate::scalar::Scalar;
use crate::settings::{Settings, Truncation};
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
    /// The oldest first.
    pub(super) directions: Vec<Direction<T>>,
    /// How many of them stay only because the q of the next is made of them.
    pub(super) passive: usize,
    /// Column k holds the β that made direction k.
    pub(super) betas: StrictTriangle<T>,
    /// Column k holds the ⟨yₖ, sⱼ⟩ for j < k, which vanish if A is Hermitian.
    pub(super) skew: StrictTriangle<T>,
    pub(super) scratch: [Vec<T>; 3],
    pub(super) is_gcr: bool,
    pub(super) is_sliding: bool,
    limit: usize,
    may_narrow: bool,
}

impl<T: Scalar> Window<T> {
    pub fn configure(&mut self, settings: &Settings<T>) {
        self.conjugacy = Conjugacy::new(settings.history);
        self.is_gcr = settings.family == Family::Gcr;
        self.is_sliding = settings.truncation == Truncation::Standard;
        (self.limit, self.may_narrow) = (settings.history, settings.may_narrow);
    }

    pub fn len(&self) -> usize {
        self.directions.len() - self.passive
    }

    /// The steps taken, as α with p and s, the newest first.
    pub fn steps(&self) -> impl Iterator<Item = (T, [Slot; 2])> {
        self.directions.iter().rev().map(|direction| (direction.alpha, direction.pair.slots()))
    }

    pub(super) fn active(&self) -> impl DoubleEndedIterator<Item = &Pair> {
        self.directions[self.passive..].iter().map(|direction| &direction.pair)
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
            _ if self.may_narrow && self.conjugacy.is_symmetric() => 1,
            count if count <= self.limit => count,
            _ if self.is_sliding => self.limit,
            _ => 1,
        }
    }

    /// Drops all but the newest `count` directions.
    pub fn keep(&mut self, count: usize) {
        self.forget_unfinished();
        let leaving = self.directions.len().saturating_sub(count);
        if leaving > 0 {
            self.directions.drain(..leaving);
            self.forget_oldest(leaving);
        }
    }

    /// Forgets the coefficients of a candidate that did not become a direction.
    pub(super) fn forget_unfinished(&mut self) {
        self.betas.truncate(self.directions.len());
        self.skew.truncate(self.directions.len());
    }

    /// Takes note that the oldest `count` directions are gone.
    pub(super) fn forget_oldest(&mut self, count: usize) {
        self.betas.drop_leading(count);
        self.skew.drop_leading(count);
        self.passive = self.passive.saturating_sub(count);
    }
}

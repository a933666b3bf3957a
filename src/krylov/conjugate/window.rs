//! The search directions that a new one is made conjugate to.
//!
//! The paper keeps four histories: p, s = A p, q ≈ B s and z = A q. Since u₊ = u − α q and
//! p = u + Σ β p, each q is a combination of the stored p, and z is the same combination of the s.
//! So q and z are stored only where that combination would need a direction that has left the
//! window, or would cancel.

use super::Truncation;
use crate::kernels::{Slot, Term};
use crate::scalar::{ComplexFloat, Scalar, ZERO, modulus_squared};

/// A direction that makes up less than this share of a new one is left out of it, and so not read.
/// With a symmetric linear preconditioner that is all but the latest.
const NEGLIGIBLE: f64 = 1e-11;

/// A vector and its image under A.
#[derive(Clone, Copy)]
pub struct Pair {
    pub vector: Slot,
    pub image: Slot,
}

/// The work vectors not in use. The latest returned is taken first: it is resident, and maybe in cache.
#[derive(Default)]
pub struct Pool(Vec<Slot>);

impl Pool {
    pub fn refill(&mut self, slots: std::ops::Range<usize>) {
        self.0.clear();
        self.0.extend(slots.rev().map(Slot::Work));
    }

    pub fn take(&mut self) -> Slot {
        self.0.pop().expect("the pool is sized for the longest window")
    }

    pub fn take_pair(&mut self) -> Pair {
        Pair { vector: self.take(), image: self.take() }
    }

    pub fn give(&mut self, slot: Slot) {
        self.0.push(slot);
    }

    pub fn give_pair(&mut self, pair: Pair) {
        self.0.extend([pair.image, pair.vector]);
    }
}

pub struct Direction {
    /// p and s
    pub pair: Pair,
    /// q, if it is stored
    pub q: Option<Slot>,
    /// z, if it is stored
    pub z: Option<Slot>,
    pub alpha: Scalar,
    /// The squared length of p in the method's inner product.
    pub eta: f64,
}

/// How Σ gₖ qₖ is made of what is stored.
#[derive(Clone, Copy, Default)]
struct Share {
    of_p: Scalar,
    of_q: Scalar,
}

pub struct Window {
    directions: Vec<Direction>,
    /// Row k, of k entries, holds the β that made direction k. Rows matter only while q is implicit.
    triangle: Vec<Scalar>,
    /// The β of the direction being made.
    betas: Vec<Scalar>,
    shares: Vec<Share>,
}

impl Window {
    pub fn new(capacity: usize) -> Option<Self> {
        let mut triangle = Vec::new();
        triangle.try_reserve_exact(capacity.checked_mul(capacity + 1)? / 2).ok()?;
        Some(Self {
            directions: Vec::with_capacity(capacity + 1),
            triangle,
            betas: Vec::with_capacity(capacity),
            shares: Vec::with_capacity(capacity),
        })
    }

    pub fn len(&self) -> usize {
        self.directions.len()
    }

    pub fn latest(&self) -> Option<&Direction> {
        self.directions.last()
    }

    pub fn latest_mut(&mut self) -> Option<&mut Direction> {
        self.directions.last_mut()
    }

    pub fn latest_beta(&self) -> Scalar {
        self.betas.last().copied().unwrap_or(ZERO)
    }

    pub fn images(&self) -> impl Iterator<Item = Slot> {
        self.directions.iter().map(|direction| direction.pair.image)
    }

    /// Takes βₖ = −⟨sₖ, y⟩/ηₖ from the products ⟨y, sₖ⟩, and returns η = δ − Σ |βₖ|² ηₖ.
    pub fn conjugate(&mut self, products: &[Scalar], delta: f64) -> f64 {
        let mut eta = delta;
        self.betas.clear();
        for (direction, product) in self.directions.iter().zip(products) {
            let beta = -ComplexFloat::conj(*product) / direction.eta;
            let part = modulus_squared(beta) * direction.eta;
            eta -= part;
            self.betas.push(if (part / delta).abs() < NEGLIGIBLE * NEGLIGIBLE { ZERO } else { beta });
        }
        eta
    }

    /// Σ βₖ pₖ, or Σ βₖ sₖ, as `side` chooses.
    pub fn conjugation(&self, side: fn(Pair) -> Slot) -> impl Iterator<Item = Term> {
        self.betas.iter().zip(&self.directions).map(move |(&beta, direction)| (beta, side(direction.pair)))
    }

    /// Works out Σ βₖ qₖ − `guessed_beta` q_latest, or zero without a guess, for `q_terms` and `z_terms`.
    /// Returns the coefficient that the current u has in it.
    pub fn expand(&mut self, guessed_beta: Option<Scalar>) -> Scalar {
        let count = self.len();
        self.shares.clear();
        let Some(guessed_beta) = guessed_beta else { return ZERO };
        self.shares.resize(count, Share::default());
        // The coefficient that uₖ has from q₍ₖ₋₁₎ = (u₍ₖ₋₁₎ − uₖ)/α₍ₖ₋₁₎.
        let mut from_previous = ZERO;
        for (k, direction) in self.directions.iter().enumerate() {
            let weight = self.betas[k] - if k + 1 == count { guessed_beta } else { ZERO };
            let own = if direction.q.is_some() {
                self.shares[k].of_q = weight;
                ZERO
            } else {
                weight / direction.alpha
            };
            let of_u = own + from_previous;
            from_previous = -own;
            if of_u != ZERO {
                // uₖ = pₖ − Σ βₖⱼ pⱼ
                self.shares[k].of_p += of_u;
                let row = &self.triangle[k * k.saturating_sub(1) / 2..][..k];
                self.shares.iter_mut().zip(row).for_each(|(share, &beta)| share.of_p -= of_u * beta);
            }
        }
        from_previous
    }

    pub fn q_terms(&self, factor: Scalar) -> impl Iterator<Item = Term> {
        self.expansion(factor, |direction| (direction.pair.vector, direction.q))
    }

    pub fn z_terms(&self, factor: Scalar) -> impl Iterator<Item = Term> {
        self.expansion(factor, |direction| (direction.pair.image, direction.z))
    }

    fn expansion(&self, factor: Scalar, side: fn(&Direction) -> (Slot, Option<Slot>)) -> impl Iterator<Item = Term> {
        self.shares.iter().zip(&self.directions).flat_map(move |(share, direction)| {
            let (p, q) = side(direction);
            std::iter::once((factor * share.of_p, p)).chain(q.map(|q| (factor * share.of_q, q)))
        })
    }

    /// How many of the oldest directions leave when one more arrives.
    pub fn leaving(&self, truncation: Truncation, limit: usize) -> usize {
        match truncation {
            _ if self.len() < limit => 0,
            Truncation::Notay => self.len(),
            Truncation::Standard => 1,
        }
    }

    /// Gives back the q and z of the `count` oldest directions.
    pub fn release_stored(&mut self, count: usize, pool: &mut Pool) {
        for direction in &mut self.directions[..count] {
            [direction.z.take(), direction.q.take()].into_iter().flatten().for_each(|slot| pool.give(slot));
        }
    }

    /// Drops the `count` oldest directions.
    pub fn release(&mut self, count: usize, pool: &mut Pool) {
        self.release_stored(count, pool);
        self.directions.drain(..count).for_each(|direction| pool.give_pair(direction.pair));
        self.betas.drain(..count.min(self.betas.len()));
        if self.directions.is_empty() {
            self.triangle.clear();
        }
    }

    pub fn push(&mut self, direction: Direction, truncation: Truncation) {
        if truncation == Truncation::Notay {
            self.triangle.extend_from_slice(&self.betas);
        }
        self.directions.push(direction);
    }

    /// Forgets the directions of an earlier solve.
    pub fn reset(&mut self) {
        self.directions.clear();
        self.triangle.clear();
        self.betas.clear();
    }
}

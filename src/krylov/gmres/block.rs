//! From the sum of a block of vectors to their coordinates in the orthonormal basis, and to columns of H.
//!
//! The block starts from v₀, a multiple of basis vector `first`. With the guesses a, b and c,
//! c vᵢ₊₁ = A B(vᵢ) − a vᵢ − b vᵢ₋₁. The coordinates along the old basis are in the sum. Those along the new basis
//! vectors are the Cholesky factor of what the old ones leave of ⟨vᵢ, vⱼ⟩: for one vector, Pythagoras.

use super::guess::Guess;
use crate::krylov::MOST_STEPS;
use crate::scalar::{ComplexFloat, Scalar, ZERO, modulus_squared, real};

/// A basis vector that makes up less than this share of a new one is not subtracted.
const NEGLIGIBLE: f64 = 1e-12;

#[derive(Default)]
pub struct Block {
    first: usize,
    length: usize,
    guesses: [Guess; MOST_STEPS],
    sums: Vec<Scalar>,
    /// Of v₀ to v_length, each in `self.rows()` entries.
    coordinates: Vec<Scalar>,
    /// What has been taken out of the first A B(v₀) beyond its guess.
    removed: Vec<Scalar>,
    column: Vec<Scalar>,
}

impl Block {
    pub fn begin(&mut self, first: usize) {
        (self.first, self.length) = (first, 0);
        self.removed.clear();
    }

    /// Takes note of the coefficients that the next vector is made with.
    pub fn push(&mut self, guess: Guess) {
        self.guesses[self.length] = guess;
        self.length += 1;
    }

    pub fn first(&self) -> usize {
        self.first
    }

    pub fn len(&self) -> usize {
        self.length
    }

    fn rows(&self) -> usize {
        self.first + self.length + 1
    }

    /// Takes ‖v₀‖², and then for each vᵢ its products with all vectors up to itself. Returns ‖v₀‖.
    pub fn receive(&mut self, sums: &[Scalar]) -> f64 {
        sums.clone_into(&mut self.sums);
        self.sums[0].re().sqrt()
    }

    fn products(&self, i: usize) -> std::ops::Range<usize> {
        let start = 1 + (i - 1) * (2 * self.first + i + 2) / 2;
        start..start + self.first + i + 1
    }

    pub fn length_squared(&self, i: usize) -> f64 {
        self.sums[self.products(i).end - 1].re()
    }

    /// Those of vᵢ, of which the last is its own new basis vector's.
    pub fn coordinates(&self, i: usize) -> &[Scalar] {
        &self.coordinates[i * self.rows()..][..=self.first + i]
    }

    /// The share of the length of vᵢ that is new.
    pub fn novelty(&self, i: usize) -> f64 {
        let new = self.coordinates(i)[self.first + i].re();
        if new > 0.0 { new / self.length_squared(i).sqrt() } else { 0.0 }
    }

    /// Works out the coordinates, given the length of v₀. Returns how many vectors come before the first with less
    /// novelty than `least`.
    pub fn factor(&mut self, scale: f64, least: f64) -> usize {
        let (first, rows) = (self.first, self.rows());
        self.coordinates.clear();
        self.coordinates.resize(rows * (self.length + 1), ZERO);
        self.coordinates[first] = real(scale);
        for i in 1..=self.length {
            let (products, squared) = (&self.sums[self.products(i)], self.length_squared(i));
            let (earlier, own) = self.coordinates.split_at_mut(i * rows);
            for k in 0..first + i {
                let mut part = products[k].conj();
                if k >= first {
                    let other = &earlier[(k - first) * rows..][..=k];
                    part = (part - other[..k].iter().zip(&*own).map(|(a, b)| a.conj() * b).sum::<Scalar>()) / other[k];
                }
                own[k] = if modulus_squared(part) > NEGLIGIBLE * NEGLIGIBLE * squared { part } else { ZERO };
            }
            let remainder = squared - own[..first + i].iter().map(|&part| modulus_squared(part)).sum::<f64>();
            own[first + i] = real(remainder.max(0.0).sqrt());
            if remainder < least * least * squared || (remainder == 0.0 && i > 1) {
                return i - 1;
            }
        }
        self.length
    }

    /// Cuts the block down to v₁, which is about to be rid of its part along the old basis.
    pub fn remove_known_part(&mut self) {
        let (below, start) = (self.guesses[0].below, self.rows());
        self.removed.clear();
        self.removed.extend(self.coordinates[start..][..=self.first].iter().map(|&part| part * below));
        self.length = 1;
    }

    /// The coordinates of A B(vᵢ).
    pub fn image(&mut self, i: usize) -> &mut [Scalar] {
        let (Guess { above, diagonal, below }, rows) = (self.guesses[i], self.rows());
        let of = |i: usize, k: usize| self.coordinates[i * rows + k];
        let before = |k| if i > 0 { of(i - 1, k) } else { real(f64::from(k + 1 == self.first)) };
        let entry = |k| of(i + 1, k) * below + diagonal * of(i, k) + above * before(k);
        self.column.clear();
        self.column.extend((0..self.first + i + 2).map(entry));
        self.column.iter_mut().zip(&self.removed).for_each(|(entry, &part)| *entry += part);
        &mut self.column
    }
}

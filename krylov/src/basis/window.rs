//! The directions p of FCG and GCR, with their images s = A p and their scalars α, β and η.
//!
//! ```text
//! recycled │ retired │ active
//! ```
//!
//! The oldest comes first in each group. A new direction is made conjugate to the *members*: the recycled and the
//! active ones, which the recurrences number from 0 with no gap. A retired direction stays only because the next q of a
//! pipelined method is [made of it](super::recurred). A *position* counts all three groups.

use super::packed::StrictTriangle;
use crate::kernels::{Slot, Term};
use crate::pool::{Pair, Part, Vector};
use crate::scalar::{Scalar, axpy};
use crate::tuning::rounding::NEGLIGIBLE;
use std::ops::Range;

pub struct Direction<T> {
    /// p and s
    pub pair: Pair,
    pub alpha: T,
    /// ⟨p, s⟩ in FCG, and ⟨s, s⟩ in GCR.
    pub eta: T,
    /// Those of a pipelined method, where they are stored.
    pub(super) q: Option<Vector>,
    pub(super) z: Option<Vector>,
}

impl<T> Direction<T> {
    pub fn new(pair: Pair, alpha: T, eta: T) -> Self {
        Self { pair, alpha, eta, q: None, z: None }
    }
}

#[derive(Default)]
pub struct Window<T> {
    pub(super) directions: Vec<Direction<T>>,
    recycled: usize,
    retired: usize,
    /// Column k holds the β that made the direction at position k.
    betas: StrictTriangle<T>,
    /// Column k holds the ⟨pₖ, sⱼ⟩ for j < k, which vanish if A is Hermitian.
    skew: StrictTriangle<T>,
}

/// What a recurrence reads.
impl<T: Scalar> Window<T> {
    pub fn members(&self) -> Range<usize> {
        0..self.directions.len() - self.retired
    }

    fn position(&self, member: usize) -> usize {
        if member < self.recycled { member } else { member + self.retired }
    }

    pub fn alpha(&self, member: usize) -> T {
        self.directions[self.position(member)].alpha
    }

    pub fn eta(&self, member: usize) -> T {
        self.directions[self.position(member)].eta
    }

    fn of_members(&self, part: Part) -> impl Iterator<Item = Slot> {
        let members = self.directions[..self.recycled].iter().chain(&self.directions[self.active_positions()]);
        members.map(move |direction| direction.pair.slot(part))
    }

    /// The pₖ of the members.
    pub fn vectors(&self) -> impl Iterator<Item = Slot> {
        self.of_members(Part::Vector)
    }

    /// Their sₖ.
    pub fn images(&self) -> impl Iterator<Item = Slot> {
        self.of_members(Part::Image)
    }

    /// The directions along which x has stepped, the newest first.
    pub fn steps(&self) -> impl Iterator<Item = &Direction<T>> {
        self.directions[self.recycled..].iter().rev()
    }

    pub fn latest(&self) -> Option<&Direction<T>> {
        self.steps().next()
    }

    /// How many are active.
    pub fn len(&self) -> usize {
        self.active_positions().len()
    }

    pub fn active_positions(&self) -> Range<usize> {
        self.recycled + self.retired..self.directions.len()
    }

    pub fn recycled(&self) -> usize {
        self.recycled
    }

    /// By position.
    pub fn directions(&self) -> &[Direction<T>] {
        &self.directions
    }

    /// The β that made the direction at this `position`, by position.
    pub fn betas(&self, position: usize) -> &[T] {
        &self.betas[position]
    }
}

/// How it makes a new direction.
impl<T: Scalar> Window<T> {
    /// Makes room for its β, which start as zeros.
    pub fn begin_direction(&mut self) {
        self.drop_unfinished();
        self.betas.push();
        self.skew.push();
    }

    fn drop_unfinished(&mut self) {
        self.betas.truncate(self.directions.len());
        self.skew.truncate(self.directions.len());
    }

    fn new_betas(&self) -> &[T] {
        &self.betas[self.directions.len()]
    }

    /// Stores the β of a member, unless its term is negligible beside a candidate with this δ.
    pub fn set_beta(&mut self, member: usize, beta: T, delta: T) {
        let new = self.directions.len();
        let k = self.position(member);
        if beta.abs2() * self.directions[k].eta.abs() >= NEGLIGIBLE * NEGLIGIBLE * delta.abs() {
            self.betas[new][k] = beta;
        }
    }

    /// ⟨pₖ, w + Σ βⱼ sⱼ⟩ with the β that are set so far, from the products ⟨w, pₖ⟩ with all members.
    pub fn skew_overlap(&self, member: usize, w_p: &[T]) -> T {
        let skew = &self.skew[self.position(member)];
        let of_earlier: T = skew.iter().zip(self.new_betas()).map(|(&entry, &beta)| entry * beta).sum();
        w_p[member].conj() + of_earlier
    }

    /// Stores the ⟨p, sⱼ⟩ of the new p = u + Σ βₖ pₖ, from the products ⟨u, sₖ⟩ with all members.
    pub fn store_skew(&mut self, u_s: &[T]) {
        let new = self.directions.len();
        for member in self.members() {
            let k = self.position(member);
            self.skew[new][k] = u_s[member];
        }
        let (earlier, own) = self.skew.split(new);
        for (k, (direction, beta)) in self.directions.iter().zip(&self.betas[new]).enumerate() {
            own[k] += beta.conj() * direction.eta;
            axpy(own, beta.conj(), earlier.column(k));
        }
    }

    /// Σ weightₖ pₖ or Σ weightₖ sₖ, with the `weights` by position.
    pub(super) fn terms<'a>(&'a self, part: Part, weights: &'a [T]) -> impl Iterator<Item = Term<T>> {
        weights.iter().zip(&self.directions).map(move |(&weight, direction)| (weight, direction.pair.slot(part)))
    }

    /// Σ βₖ pₖ
    pub fn sum_of_beta_p(&self) -> impl Iterator<Item = Term<T>> {
        self.terms(Part::Vector, self.new_betas())
    }

    /// Σ βₖ sₖ
    pub fn sum_of_beta_s(&self) -> impl Iterator<Item = Term<T>> {
        self.terms(Part::Image, self.new_betas())
    }

    /// The β of the latest step's direction in the new one.
    pub fn beta_of_latest(&self) -> T {
        self.new_betas()[self.recycled..].last().copied().unwrap_or_default()
    }

    pub fn push(&mut self, direction: Direction<T>) {
        self.directions.push(direction);
    }
}

/// How directions leave, and recycled ones come.
impl<T: Scalar> Window<T> {
    /// Takes out the oldest `count` directions that are not recycled.
    pub fn remove_oldest(&mut self, count: usize) -> impl Iterator<Item = Direction<T>> {
        self.drop_unfinished();
        self.betas.remove(self.recycled, count);
        self.skew.remove(self.recycled, count);
        self.retired = self.retired.saturating_sub(count);
        self.directions.drain(self.recycled..self.recycled + count)
    }

    /// Retires all directions but the newest `active` ones and the recycled ones.
    pub fn retire_all_but(&mut self, active: usize) {
        self.retired = self.directions.len() - self.recycled - active;
    }

    /// Takes out the recycled directions and the oldest `count` others. All β are forgotten.
    pub fn take_leading(&mut self, count: usize) -> Vec<Pair> {
        let pairs = self.directions.drain(..self.recycled + count).map(|direction| direction.pair).collect();
        self.recycled = 0;
        self.forget_coefficients();
        pairs
    }

    /// Puts recycled `pairs`, all with this `eta`, before the directions of a window that has no such. All β are forgotten.
    pub fn lead_with(&mut self, pairs: Vec<Pair>, eta: T) {
        self.recycled = pairs.len();
        self.directions.splice(..0, pairs.into_iter().map(|pair| Direction::new(pair, T::ZERO, eta)));
        self.forget_coefficients();
    }

    pub fn clear(&mut self) {
        self.directions.clear();
        self.recycled = 0;
        self.forget_coefficients();
    }

    fn forget_coefficients(&mut self) {
        self.retired = 0;
        self.betas.truncate(0);
        self.skew.truncate(0);
        for _ in &self.directions {
            self.betas.push();
            self.skew.push();
        }
    }
}

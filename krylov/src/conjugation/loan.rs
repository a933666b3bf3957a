//! The window borrows the recycled space for a run of a recurrence, and may give back a better one.

use super::Conjugation;
use crate::host::Result;
use crate::policy::Effort;
use crate::recycling::{Recycled, Ritz};
use crate::scalar::Scalar;
use crate::space::Space;

impl<T: Scalar> Conjugation<T> {
    /// Puts the recycled space at the head of an empty window. The solve is to keep up with the `plain_solve`.
    pub fn borrow(&mut self, recycled: &mut Recycled<T>, plain_solve: Effort) {
        self.window.lead_with(recycled.lend(), recycled.eta());
        self.has_combined_space = false;
        self.plain_solve = plain_solve;
    }

    /// Begins to improve the space that it has borrowed from `recycled`, to `size` vectors.
    pub fn improve(&mut self, recycled: &Recycled<T>, size: usize) {
        if self.ritz.is_none() {
            self.ritz = Ritz::new(self.family(), &self.window, recycled, size);
        }
    }

    pub fn stop_improving(&mut self) {
        self.ritz = None;
    }

    /// The Ritz vectors of FCG need A to give an inner product.
    pub fn suits_recycling(&self) -> bool {
        (self.is_gcr() || self.conjugacy.is_definite()) && !self.conjugacy.suspects_warm_start()
    }

    /// Leaves the space in `recycled`, improved if it was to be.
    pub fn give_back(&mut self, space: &mut Space<'_, T>, recycled: &mut Recycled<T>) -> Result<()> {
        if self.ritz.is_some() && self.window.len() > 0 {
            // The newest direction lacks its column of F.
            self.keep(space, 1)?;
        }
        let pairs = self.window.take_leading(0);
        match self.ritz.take() {
            Some(ritz) if self.has_combined_space || !self.is_gcr() => ritz.finish(space, pairs, recycled)?,
            _ if self.has_combined_space => recycled.take_back_combined(pairs),
            _ => recycled.take_back(pairs),
        }
        Ok(())
    }
}

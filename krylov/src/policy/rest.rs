//! A pause of some solves after something has been tried in vain. Each further one is longer.

use crate::tuning::memory::BACK_OFF;

#[derive(Default)]
pub struct Rest {
    /// The solves of it that are still to come.
    remaining: usize,
    /// The rests since the latest success.
    back_offs: u32,
}

impl Rest {
    /// The first has `first_length` solves, and they stop growing after `most_back_offs`.
    pub fn begin(&mut self, first_length: usize, most_back_offs: u32) {
        self.remaining = first_length * BACK_OFF.pow(self.back_offs);
        self.back_offs = (self.back_offs + 1).min(most_back_offs);
    }

    pub fn is_over(&self) -> bool {
        self.remaining == 0
    }

    pub fn count_solve(&mut self) {
        self.remaining = self.remaining.saturating_sub(1);
    }

    pub fn end_early(&mut self) {
        self.remaining = 0;
    }

    /// Makes the next rest a short one again.
    pub fn observe_success(&mut self) {
        self.back_offs = 0;
    }
}

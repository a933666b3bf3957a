//! Notices a norm that has ceased to fall.

use crate::tuning::conjugacy::PATIENCE;
use crate::tuning::stopping::CLEAR_CHANGE;

#[derive(Default)]
pub struct Stall {
    /// The norm when it last fell clearly, and the iterations since.
    fallen_to: Option<f64>,
    since_fall: usize,
}

impl Stall {
    /// Takes note of the norm of an iteration.
    pub fn observe(&mut self, norm: f64) {
        self.since_fall += 1;
        if self.fallen_to.is_none_or(|earlier| CLEAR_CHANGE * norm <= earlier) {
            self.fallen_to = Some(norm);
            self.since_fall = 0;
        }
    }

    /// Whether that has happened to a method with a window or a restart length of `history`.
    pub fn has_lasted(&self, history: usize) -> bool {
        self.since_fall > PATIENCE * history
    }
}

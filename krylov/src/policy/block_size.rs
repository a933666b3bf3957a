//! How many iterations share one reduction.
//!
//! Within a block, B is applied to predictions of the vectors that the plain method would give it. A block should end
//! where their errors are amplified more than a pipelined method would [tolerate](super::Replacement::tolerates).

use crate::safeguard::Safeguard;
use crate::settings::Steps;
use crate::tuning::blocks::{HARMLESS_LOSS, LONGEST_AUTOMATIC, LOSS_GROWTH, MOST_GROWTH};

pub struct BlockSize {
    is_fixed: bool,
    most: usize,
    current: usize,
    tolerated_loss: f64,
}

impl BlockSize {
    /// The first block has one step, as there is nothing to predict from.
    pub fn new(steps: Steps, history: usize) -> Self {
        let most = if let Steps::Fixed(count) = steps { count } else { history.min(LONGEST_AUTOMATIC) };
        Self { is_fixed: steps != Steps::Automatic, most, current: 1, tolerated_loss: HARMLESS_LOSS }
    }

    pub fn current(&self) -> usize {
        self.current
    }

    pub fn is_fixed(&self) -> bool {
        self.is_fixed
    }

    /// Takes note of the loss of orthogonality after a block of FCG. If that has grown, blocks of this `length` amplify
    /// rounding errors from one to the next. They are halved for the rest of the solve, even under a fixed size.
    pub fn observe_orthogonality_loss(&mut self, length: usize, loss: f64) {
        if length > 1 && loss > self.tolerated_loss && Safeguard::ShorterBlocks.is_on() {
            self.most = self.most.min(length / 2);
            self.current = self.current.min(self.most);
            self.tolerated_loss = LOSS_GROWTH * loss;
        }
    }

    /// Takes note of a block of `tried` applications, of which the first so many were `tolerated`. One more than were
    /// tried means that the next would have been so too.
    pub fn observe(&mut self, tried: usize, tolerated: usize) {
        let next = if self.is_fixed || !Safeguard::ToleratedBlocks.is_on() {
            self.most
        } else if tolerated < tried {
            tolerated
        } else if tolerated > tried && tried == self.current {
            tried + tried.min(MOST_GROWTH)
        } else {
            self.current
        };
        self.current = next.clamp(1, self.most);
    }
}

#[cfg(test)]
mod tests {
    use super::{BlockSize, Steps};

    fn sizes<const N: usize>(size: &mut BlockSize, tolerated: [usize; N]) -> [usize; N] {
        tolerated.map(|tolerated| {
            size.observe(size.current(), tolerated);
            size.current()
        })
    }

    #[test]
    fn blocks_grow_while_they_are_tolerated_and_stay_down_once_halved() {
        let size = &mut BlockSize::new(Steps::Automatic, 30);
        assert_eq!(sizes(size, [9, 9, 9, 9, 9, 3, 3, 0]), [2, 4, 6, 8, 8, 3, 3, 1]);
        size.observe_orthogonality_loss(6, 1e-7);
        assert_eq!(sizes(size, [9, 9, 9]), [2, 3, 3]);
        assert_eq!(sizes(&mut BlockSize::new(Steps::Fixed(12), 30), [0, 1]), [12, 12]);
    }
}

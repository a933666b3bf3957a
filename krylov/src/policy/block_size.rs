//! How many iterations share one reduction.
//!
//! Within a block, B is applied to guesses at the vectors that the plain method would give it. A guess is *sound* if
//! its errors are amplified no more than a pipelined method would [tolerate](super::Replacement::tolerates).

use super::Safeguard;
use crate::settings::Steps;

/// Longer blocks save little more, and hold two vectors for each step.
const MOST_AUTOMATIC: usize = 8;
/// Blocks must keep the overshoot of FCG well within the √ε that CG can bear (Simon 1984). Halving them does not undo
/// it, so only its further growth counts.
const LEAST_OVERSHOOT: f64 = 1e-9;
const GROWTH: f64 = 10.0;

pub struct BlockSize {
    is_fixed: bool,
    most: usize,
    current: usize,
    tolerated_overshoot: f64,
}

impl BlockSize {
    /// The first block has one step, as there is nothing to guess from.
    pub fn new(steps: Steps, history: usize) -> Self {
        let most = if let Steps::Fixed(count) = steps { count } else { history.min(MOST_AUTOMATIC) };
        Self { is_fixed: steps != Steps::Automatic, most, current: 1, tolerated_overshoot: LEAST_OVERSHOOT }
    }

    pub fn current(&self) -> usize {
        self.current
    }

    /// Takes note of the overshoot after a block of FCG. If that has grown, blocks of this `length` amplify rounding
    /// errors from one to the next. They are halved for the rest of the solve, even under a fixed size.
    pub fn observe_overshoot(&mut self, length: usize, overshoot: f64) {
        if length > 1 && overshoot > self.tolerated_overshoot && Safeguard::ShorterBlocks.is_on() {
            self.most = self.most.min(length / 2);
            self.current = self.current.min(self.most);
            self.tolerated_overshoot = GROWTH * overshoot;
        }
    }

    /// Takes note of a block of `tried` applications, of which the first `sound` were on sound guesses. One more than
    /// were tried means that the next would have been so too.
    pub fn observe(&mut self, tried: usize, sound: usize) {
        let next = match sound.cmp(&tried) {
            _ if self.is_fixed || !Safeguard::SoundBlocks.is_on() => self.most,
            std::cmp::Ordering::Less => sound,
            std::cmp::Ordering::Greater if tried == self.current => tried + tried.min(2),
            _ => self.current,
        };
        self.current = next.clamp(1, self.most);
    }
}

#[cfg(test)]
mod tests {
    use super::{BlockSize, Steps};

    fn sizes<const N: usize>(size: &mut BlockSize, sound: [usize; N]) -> [usize; N] {
        sound.map(|sound| {
            size.observe(size.current(), sound);
            size.current()
        })
    }

    #[test]
    fn blocks_grow_while_they_are_sound_and_stay_down_once_halved() {
        let size = &mut BlockSize::new(Steps::Automatic, 30);
        assert_eq!(sizes(size, [9, 9, 9, 9, 9, 3, 3, 0]), [2, 4, 6, 8, 8, 3, 3, 1]);
        size.observe_overshoot(6, 1e-7);
        assert_eq!(sizes(size, [9, 9, 9]), [2, 3, 3]);
        assert_eq!(sizes(&mut BlockSize::new(Steps::Fixed(12), 30), [0, 1]), [12, 12]);
    }
}

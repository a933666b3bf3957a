//! When solves start from the earlier solutions under `auto`. It is decided from counts of iterations.

use crate::host::Limits;
use crate::settings::{AUTOMATIC_SOLUTIONS, Guess, Task};

/// A solve to this tolerance or a looser one may be inside a preconditioner, which must not have a memory.
const LOOSE: f64 = 1e-4;
/// The guess pays if it saves this many iterations. It reads four vectors for each solution, and takes a product.
const LEAST_SAVING: f64 = 0.5;
/// So many solves follow a whole window of guesses in vain, and four times as many each further one.
const FIRST_REST: usize = 128;

#[derive(Default)]
pub struct Guessing {
    /// The iterations for a digit, in the latest solve that took any.
    rate: f64,
    /// The solves in a row in which the guess has not paid.
    in_vain: usize,
    /// The solves of a rest that are still to come, and the rests since a guess last paid.
    rest: usize,
    rests: u32,
}

impl Guessing {
    /// The solutions that this solve may use.
    pub fn size(&mut self, guess: Guess, task: &Task, limits: Limits) -> usize {
        if let Guess::Solutions(count) = guess {
            return count;
        }
        let is_resting = self.rest > 0;
        self.rest = self.rest.saturating_sub(1);
        let is_left_alone = task.is_smoothing(limits) || limits.relative >= LOOSE || task.wants_estimates;
        if is_resting || is_left_alone { 0 } else { AUTOMATIC_SOLUTIONS }
    }

    /// Whether an absolute `tolerance` is loose for a b of this length.
    pub fn is_loose(tolerance: f64, b: f64) -> bool {
        tolerance >= LOOSE * b
    }

    /// Learns from a solve whose guess has `gained` so many digits, and whose `iterations` have gained `digits` more.
    /// Tells whether to go on.
    pub fn judge(&mut self, gained: f64, iterations: usize, digits: f64) -> bool {
        if iterations > 0 && digits > 0.0 {
            self.rate = iterations as f64 / digits;
        }
        if gained * self.rate >= LEAST_SAVING || gained > 0.0 && iterations == 0 {
            self.in_vain = 0;
            self.rests = 0;
            return true;
        }
        self.in_vain += 1;
        if self.in_vain <= AUTOMATIC_SOLUTIONS {
            return true;
        }
        self.in_vain = 0;
        self.rest = FIRST_REST << (2 * self.rests);
        self.rests = (self.rests + 1).min(3);
        false
    }
}

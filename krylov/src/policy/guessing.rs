//! When solves start from the earlier solutions under `auto`. It is decided from counts of iterations.

use super::rest::Rest;
use crate::settings::{Guess, Limits, Task};
use crate::tuning::guess::{AUTOMATIC_SOLUTIONS, FIRST_REST, LEAST_SAVING, LOOSE_TOLERANCE, MOST_BACK_OFFS};

#[derive(Default)]
pub struct Guessing {
    /// The iterations for a digit, in the latest solve that took any.
    rate: f64,
    /// The solves in a row in which the guess has not paid.
    in_vain: usize,
    rest: Rest,
}

impl Guessing {
    /// Takes note of the next solve, and returns how many solutions it may use.
    pub fn begin_solve(&mut self, guess: Guess, task: &Task, limits: Limits) -> usize {
        if let Guess::Solutions(count) = guess {
            return count;
        }
        if !self.rest.is_over() {
            self.rest.count_solve();
            return 0;
        }
        let is_left_alone = task.is_smoothing(limits) || limits.relative >= LOOSE_TOLERANCE || task.wants_estimates;
        if is_left_alone { 0 } else { AUTOMATIC_SOLUTIONS }
    }

    /// Whether an absolute `tolerance` is loose for a b of this length.
    pub fn is_loose(tolerance: f64, b: f64) -> bool {
        tolerance >= LOOSE_TOLERANCE * b
    }

    /// Learns from a solve whose guess has `gained` so many digits, and whose `iterations` have gained `digits` more.
    pub fn judge(&mut self, gained: f64, iterations: usize, digits: f64) {
        if iterations > 0 && digits > 0.0 {
            self.rate = iterations as f64 / digits;
        }
        let has_saved_all = gained > 0.0 && iterations == 0;
        if gained * self.rate >= LEAST_SAVING || has_saved_all {
            self.in_vain = 0;
            self.rest.observe_success();
            return;
        }
        self.in_vain += 1;
        if self.in_vain > AUTOMATIC_SOLUTIONS {
            self.in_vain = 0;
            self.rest.begin(FIRST_REST, MOST_BACK_OFFS);
        }
    }

    pub fn is_resting(&self) -> bool {
        !self.rest.is_over()
    }
}

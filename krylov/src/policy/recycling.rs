//! When a recycled space is built, improved and dropped. Solves are compared by what a digit of the residual costs.
//!
//! ```text
//! Resting ──► Improving ◄──► Settled
//!    ▲────────────┴─────────────┘  where it does not help
//! ```

use super::rest::Rest;
use crate::settings::Recycle;
use crate::statistics::Phase;
use crate::tuning::recycling::{
    AUTOMATIC_SIZE, CLEARLY_SLOWER, FIRST_AUTOMATIC_REST, FIRST_FIXED_REST, LONGEST_AUTOMATIC_HISTORY, LONGEST_PLATEAU,
    MOST_BACK_OFFS, MOST_REFUSALS, NOISE, PASSES_OF_A_VECTOR, PASSES_OF_CG, PLATEAU_SHARE, STENCIL_FLOPS,
};
use crate::types::Family;

/// What a solve took.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    /// The recycled vectors that it used, and its products with A for their images.
    pub used: usize,
    pub renewals: usize,
    /// It had a space, but would not take the step in it.
    pub has_refused: bool,
    pub iterations: usize,
    /// By which the norm fell.
    pub digits: f64,
    /// Of A and B in an iteration, for each entry. Only a solve without a space has them.
    pub flops: f64,
}

impl Effort {
    /// The iterations for a digit.
    pub fn rate(&self) -> f64 {
        self.iterations as f64 / self.digits
    }

    /// Whether a solve has clearly been slower than this one, and for long enough to tell.
    pub fn is_ahead_of(&self, iterations: usize, digits: f64) -> bool {
        let plateau = ((PLATEAU_SHARE * self.iterations as f64) as usize).max(LONGEST_PLATEAU);
        let can_tell = iterations >= plateau.min(self.iterations);
        can_tell && iterations as f64 > CLEARLY_SLOWER * self.rate() * digits
    }
}

#[derive(Default)]
pub struct Recycling {
    phase: Phase,
    size: usize,
    /// The latest solve without a space.
    plain: Effort,
    /// The latest solve that built or improved it.
    latest: Effort,
    is_automatic: bool,
    /// The restart length of FGMRES. Nothing for the other methods.
    restart: Option<usize>,
    rest: Rest,
    /// The solves in a row that have refused the step in the space.
    refusals: usize,
}

impl Recycling {
    /// A third of the history is left for new vectors. A single solve, as most are, pays nothing for `Automatic`.
    pub fn configure(&mut self, recycle: Recycle, family: Family, history: usize) {
        self.is_automatic = recycle == Recycle::Automatic;
        self.restart = (family == Family::Fgmres).then_some(history);
        self.size = match recycle {
            Recycle::Vectors(count) => count.min(2 * history / 3),
            Recycle::Automatic if history > LONGEST_AUTOMATIC_HISTORY => 0,
            Recycle::Automatic => AUTOMATIC_SIZE.min(history / 3),
        };
        if self.phase == Phase::Settled || !self.is_automatic {
            self.phase = Phase::Improving;
            self.rest.end_early();
        }
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    /// The most vectors to keep.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The latest solve without a space.
    pub fn plain_solve(&self) -> Effort {
        self.plain
    }

    pub fn is_improving(&self) -> bool {
        self.phase == Phase::Improving && self.size > 0
    }

    /// Takes note that FGMRES restarts at this `iteration`. A solve that has become twice as long needs a better space.
    pub fn observe_restart(&mut self, iteration: usize) {
        if self.phase == Phase::Settled && iteration > 2 * self.latest.iterations {
            self.phase = Phase::Improving;
        }
    }

    /// Whether FGMRES may deflate its restarts. Under `auto` it does so only where that pays within the solve.
    pub fn may_deflate_restarts(&self) -> bool {
        self.size > 0 && self.phase != Phase::Settled
    }

    pub fn is_automatic(&self) -> bool {
        self.is_automatic
    }

    /// Of a digit: iterations under a fixed size, and otherwise the entries read. A flop of A or B takes about as long
    /// as reading an entry.
    fn cost(&self, effort: Effort) -> f64 {
        let Effort { used, renewals, iterations, digits, .. } = effort;
        if !self.is_automatic {
            return effort.rate();
        }
        let passes = match self.restart {
            // FGMRES reads half of its basis twice.
            Some(restart) => (iterations + 2 * used).min(restart + self.size),
            None => PASSES_OF_CG + PASSES_OF_A_VECTOR * used,
        };
        let of_iteration = self.plain.flops.max(STENCIL_FLOPS) + passes as f64;
        let of_renewal = STENCIL_FLOPS + used as f64;
        (iterations as f64 * of_iteration + renewals as f64 * of_renewal) / digits
    }

    /// Whether a solve belongs to a rest, or is so short that renewing a space would take longer.
    pub fn rests_through(&self, effort: Effort) -> bool {
        let without_space = if effort.used == 0 { effort.iterations as f64 } else { self.plain.rate() * effort.digits };
        let is_short = self.is_automatic && without_space <= self.size as f64;
        !self.rest.is_over() || is_short
    }

    /// Counts such a solve. A rest ends early if the solves have become harder.
    pub fn count_resting_solve(&mut self, effort: Effort) {
        self.phase = Phase::Resting;
        if effort.used == 0 && effort.rate() > CLEARLY_SLOWER * self.plain.rate() {
            self.rest.end_early();
        } else {
            self.rest.count_solve();
        }
    }

    /// Learns from any other solve.
    pub fn judge(&mut self, effort: Effort) {
        self.refusals = if effort.has_refused { self.refusals + 1 } else { 0 };
        if effort.used == 0 {
            self.plain = effort;
            self.latest = effort;
            self.phase = Phase::Improving;
            if self.refusals == MOST_REFUSALS {
                self.give_up();
            }
            return;
        }
        let change = effort.rate() / self.latest.rate();
        let share = self.cost(effort) / self.cost(self.plain);
        if self.phase == Phase::Settled {
            let has_aged = change > CLEARLY_SLOWER || share > CLEARLY_SLOWER;
            if has_aged {
                self.latest = effort;
                self.phase = Phase::Improving;
            } else {
                self.rest.observe_success();
            }
            return;
        }

        let is_first_use = self.latest.used == 0;
        self.latest = effort;
        // One more such gain must pay for the space.
        let is_still_gaining = change < 1.0 - NOISE && share * change < 1.0;
        if is_still_gaining {
            return;
        }
        let deserves_second_try = is_first_use && share < CLEARLY_SLOWER;
        if share < 1.0 {
            self.phase = Phase::Settled;
        } else if !deserves_second_try {
            self.give_up();
        }
    }

    /// The space has done harm or no good, or none can be built.
    pub fn give_up(&mut self) {
        let first_length = if self.is_automatic { FIRST_AUTOMATIC_REST } else { FIRST_FIXED_REST };
        self.rest.begin(first_length, MOST_BACK_OFFS);
        self.phase = Phase::Resting;
    }
}

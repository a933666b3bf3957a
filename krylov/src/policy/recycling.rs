//! When a recycled space is built, improved and dropped. Solves are compared by what a digit of the residual costs.
//!
//! ```text
//! Resting ──► Improving ◄──► Settled
//!    ▲────────────┴─────────────┘  where it does not help
//! ```

use crate::settings::Recycle;
use crate::types::Family;

/// More vectors than this save fewer iterations than they cost, in most trials on one node.
const AUTOMATIC_SIZE: usize = 10;
/// The eigenproblem of a longer history, at its cube, outweighs the vector work.
const LONGEST_AUTOMATIC: usize = 100;
/// Iterations differ by this share from one b to the next, so that a smaller gain is none, and three times it a loss.
const NOISE: f64 = 0.05;
/// So many solves follow a trial in vain, under `auto` and under a fixed size, and four times as many each further one.
const FIRST_REST: [usize; 2] = [32, 4];
/// The norm of a solve that gains by its space may still stay level for this many iterations.
const LONGEST_PLATEAU: usize = 60;
/// The flops for each entry of a product with A, and the least of an iteration: those of a 3D stencil.
const STENCIL_FLOPS: f64 = 16.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// No space is kept from one solve to the next.
    #[default]
    Resting,
    Improving,
    Settled,
}

/// What a solve took.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    /// The recycled vectors that it used, and its products with A for their images.
    pub used: usize,
    pub renewals: usize,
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
        let trial = (self.iterations / 4).max(LONGEST_PLATEAU).min(self.iterations);
        iterations >= trial && iterations as f64 > (1.0 + 3.0 * NOISE) * self.rate() * digits
    }
}

#[derive(Default)]
pub struct Recycling {
    pub phase: Phase,
    /// The most vectors to keep.
    pub size: usize,
    /// The latest solve without a space.
    pub plain: Effort,
    /// The latest solve that built or improved it.
    latest: Effort,
    is_automatic: bool,
    /// The basis vectors that an iteration of FGMRES reads. Nothing for the other methods.
    basis: Option<usize>,
    /// The solves of a rest that are still to come, and the trials in vain since a space last settled.
    rest: usize,
    failures: u32,
}

impl Recycling {
    /// A third of the history is left for new vectors. A single solve, as most are, pays nothing for `Automatic`.
    pub fn configure(&mut self, recycle: Recycle, family: Family, history: usize) {
        self.is_automatic = recycle == Recycle::Automatic;
        self.basis = (family == Family::Fgmres).then_some(history);
        self.size = match recycle {
            Recycle::Vectors(count) => count.min(2 * history / 3),
            Recycle::Automatic if history > LONGEST_AUTOMATIC => 0,
            Recycle::Automatic => AUTOMATIC_SIZE.min(history / 3),
        };
        if self.phase == Phase::Settled || !self.is_automatic {
            self.phase = Phase::Improving;
            self.rest = 0;
        }
    }

    pub fn is_improving(&self) -> bool {
        self.phase == Phase::Improving && self.size > 0
    }

    /// Whether FGMRES deflates the restart at this `iteration`. `pays`: it has a space, or a whole cycle to come.
    pub fn deflates_restart(&mut self, iteration: usize, pays: bool) -> bool {
        if self.phase == Phase::Settled && iteration > 2 * self.latest.iterations {
            self.phase = Phase::Improving;
        }
        self.size > 0 && self.phase != Phase::Settled && (pays || !self.is_automatic)
    }

    /// Of a digit: iterations under a fixed size, and otherwise the vectors read. A flop of A or B takes about as long as
    /// reading an entry, FGMRES reads half its basis twice, and CG makes 14 passes.
    fn cost(&self, effort: Effort) -> f64 {
        let Effort { used, renewals, iterations, digits, .. } = effort;
        if !self.is_automatic {
            return effort.rate();
        }
        let reads = self.basis.map_or(14 + 3 * used, |basis| (iterations + 2 * used).min(basis + self.size));
        let iteration = self.plain.flops.max(STENCIL_FLOPS) + reads as f64;
        let renewal = STENCIL_FLOPS + used as f64;
        (iterations as f64 * iteration + renewals as f64 * renewal) / digits
    }

    /// Counts a solve of a rest, and tells whether it is one. A rest ends early if the solves have become harder.
    pub fn rests_through(&mut self, effort: Effort) -> bool {
        let is_harder = effort.rate() > (1.0 + 3.0 * NOISE) * self.plain.rate();
        let without_space = if effort.used == 0 { effort.iterations as f64 } else { self.plain.rate() * effort.digits };
        let is_short = self.is_automatic && without_space <= self.size as f64;
        if self.rest == 0 && !is_short {
            return false;
        }
        self.rest = if is_harder && effort.used == 0 { 0 } else { self.rest.saturating_sub(1) };
        self.phase = Phase::Resting;
        true
    }

    /// Learns from any other solve.
    pub fn judge(&mut self, effort: Effort) {
        if effort.used == 0 {
            self.plain = effort;
        }
        let change = effort.rate() / self.latest.rate();
        let share = self.cost(effort) / self.cost(self.plain);
        let is_first_use = self.latest.used == 0;
        match self.phase {
            _ if effort.used == 0 => self.phase = Phase::Improving,
            Phase::Settled if change > 1.0 + 3.0 * NOISE || share > 1.0 + 3.0 * NOISE => self.phase = Phase::Improving,
            Phase::Settled => return self.failures = 0,
            // One more such gain must pay for the space.
            _ if change < 1.0 - NOISE && share * change < 1.0 => {}
            _ if share < 1.0 => self.phase = Phase::Settled,
            _ if is_first_use && share < 1.0 + 3.0 * NOISE => {}
            _ => self.give_up(),
        }
        self.latest = effort;
    }

    /// The space has done harm or no good, or none can be built.
    pub fn give_up(&mut self) {
        let [automatic, fixed] = FIRST_REST;
        self.rest = if self.is_automatic { automatic } else { fixed } << (2 * self.failures);
        self.failures = (self.failures + 1).min(4);
        self.phase = Phase::Resting;
    }
}

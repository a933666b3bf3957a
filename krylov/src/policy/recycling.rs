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
/// A trial in vain costs the vector work of up to three solves, but few iterations. So this many solves follow it where
/// work counts, and an eighth of that elsewhere, and four times as many after each further one.
const FIRST_REST: usize = 32;
/// The flops for each entry that A and B count for in an iteration, if they report fewer: those of a 3D stencil.
const LEAST_FLOPS: f64 = 16.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// No space is kept from one solve to the next.
    #[default]
    Resting,
    Improving,
    Settled,
}

/// What a solve took.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The vectors that it began with.
    pub held: usize,
    pub iterations: usize,
    /// By which the norm fell.
    pub digits: f64,
    /// Of A and B, for each entry, if they were needed.
    pub flops: Option<f64>,
}

#[derive(Default)]
pub struct Recycling {
    pub phase: Phase,
    /// The most vectors to keep.
    pub size: usize,
    is_automatic: bool,
    is_gmres: bool,
    history: usize,
    /// The solves of a rest that are still to follow this one, and the trials in vain since the last good one.
    rest: usize,
    failures: u32,
    /// The latest solve gained nothing, which may have been chance.
    is_in_doubt: bool,
    /// Those of an iteration, as last reported.
    flops: f64,
    /// The latest solve that began without a space.
    plain: Option<Effort>,
    /// The iterations of a digit in the latest solve that built or improved the space, and the iterations of that solve.
    rate: f64,
    iterations: usize,
}

impl Recycling {
    /// A single solve, as most are, pays nothing for `Automatic`.
    pub fn new(recycle: Recycle, family: Family, history: usize) -> Self {
        let mut policy = Self { is_gmres: family == Family::Fgmres, history, ..Self::default() };
        policy.resize(recycle);
        policy
    }

    /// A third of the history is left for new vectors.
    pub fn resize(&mut self, recycle: Recycle) {
        self.is_automatic = recycle == Recycle::Automatic;
        self.size = match recycle {
            Recycle::Vectors(count) => count.min(2 * self.history / 3),
            Recycle::Automatic if self.history > LONGEST_AUTOMATIC => 0,
            Recycle::Automatic => AUTOMATIC_SIZE.min(self.history / 3),
        };
        if self.phase == Phase::Settled || !self.is_automatic {
            (self.phase, self.rest) = (Phase::Improving, 0);
        }
    }

    /// The iterations for a digit without the space, or zero if they are not known.
    pub fn plain_rate(&self) -> f64 {
        self.plain.map_or(0.0, |plain| plain.iterations as f64 / plain.digits)
    }

    pub fn is_improving(&self) -> bool {
        self.phase == Phase::Improving && self.size > 0
    }

    /// Whether this solve's flops will be weighed.
    pub fn needs_flops(&self) -> bool {
        self.is_automatic && self.size > 0 && self.rest == 0
    }

    /// Whether FGMRES deflates the restart at this `iteration`. `pays`: it has a space, or a whole cycle to come.
    pub fn deflates_restart(&mut self, iteration: usize, pays: bool) -> bool {
        if self.phase == Phase::Settled && iteration > 2 * self.iterations {
            self.phase = Phase::Improving;
        }
        self.size > 0 && self.phase != Phase::Settled && (pays || !self.is_automatic)
    }

    /// Of a digit: iterations under a fixed size, and otherwise the vectors read. A flop of A or B takes about as long as
    /// reading an entry, FGMRES reads half its basis twice, and CG makes 14 passes.
    fn cost(&self, Effort { held, iterations, digits, .. }: Effort) -> f64 {
        let reads = if self.is_gmres { (iterations + 2 * held).min(self.history + self.size) } else { 14 + 3 * held };
        let work = self.flops.max(LEAST_FLOPS) + reads as f64;
        iterations as f64 / digits * if self.is_automatic { work } else { 1.0 }
    }

    /// Learns from a solve. Tells whether to keep the space.
    pub fn judge(&mut self, effort: Effort) -> bool {
        self.flops = effort.flops.map_or(self.flops, |flops| flops / effort.iterations as f64);
        let (cost, rate) = (self.cost(effort), effort.iterations as f64 / effort.digits);
        // A rest ends early if the space was held against a solve that was easier than these are.
        let is_harder = self.plain.is_some() && rate > (1.0 + 3.0 * NOISE) * self.plain_rate();
        if self.rest > 0 && !is_harder {
            self.rest -= 1;
            return false;
        }
        self.rest = 0;
        let plain_cost = self.plain.map_or(0.0, |plain| self.cost(plain));
        let (change, was_settled) = (rate / self.rate, self.phase == Phase::Settled);
        self.phase = match self.phase {
            _ if effort.held == 0 => {
                self.plain = Some(effort);
                Phase::Improving
            }
            Phase::Settled if change > 1.0 + 3.0 * NOISE => Phase::Improving,
            Phase::Settled => return true,
            // One more such gain must pay for the space.
            _ if change < 1.0 - NOISE && cost * change < plain_cost => Phase::Improving,
            _ if cost < plain_cost => Phase::Settled,
            _ if cost < (1.0 + 3.0 * NOISE) * plain_cost && !self.is_in_doubt => Phase::Improving,
            _ => Phase::Resting,
        };
        self.is_in_doubt = effort.held > 0 && cost >= plain_cost;
        (self.rate, self.iterations) = (rate, effort.iterations);
        if was_settled {
            self.failures = 0;
        }
        if self.phase == Phase::Resting {
            self.give_up();
        }
        self.phase != Phase::Resting
    }

    /// The space has done harm, or none can be built.
    pub fn give_up(&mut self) {
        (self.phase, self.rest) =
            (Phase::Resting, FIRST_REST << (2 * self.failures) >> if self.is_automatic { 0 } else { 3 });
        self.failures = (self.failures + 1).min(4);
    }
}

#[cfg(test)]
mod tests {
    use super::Phase::{Improving, Resting, Settled};
    use super::{Effort, FIRST_REST, Family, Phase, Recycle, Recycling};

    fn phases<const N: usize>(policy: &mut Recycling, flops: f64, solves: [(usize, usize); N]) -> [Phase; N] {
        solves.map(|(held, iterations)| {
            policy.judge(Effort { held, iterations, digits: 8.0, flops: Some(flops * iterations as f64) });
            policy.phase
        })
    }

    #[test]
    fn a_space_settles_and_is_improved_again_when_it_has_aged() {
        let policy = &mut Recycling::new(Recycle::Vectors(10), Family::Fcg, 30);
        assert_eq!(
            phases(policy, 0.0, [(0, 100), (10, 70), (10, 69), (10, 75), (10, 85), (10, 101), (10, 101)]),
            [Improving, Improving, Settled, Settled, Improving, Improving, Resting]
        );
    }

    #[test]
    fn an_easy_first_solve_costs_no_long_rest() {
        let policy = &mut Recycling::new(Recycle::Automatic, Family::Fcg, 30);
        assert_eq!(phases(policy, 100.0, [(0, 30), (0, 90), (10, 50), (10, 50)])[3], Settled);
        let policy = &mut Recycling::new(Recycle::Vectors(10), Family::Fcg, 30);
        assert_eq!(phases(policy, 0.0, [(0, 30), (10, 50), (0, 90)]), [Improving, Resting, Improving]);
    }

    #[test]
    fn the_same_gain_pays_only_with_a_costly_preconditioner() {
        let solves = [(0, 100), (0, 100), (10, 75), (10, 75)];
        let automatic = || Recycling::new(Recycle::Automatic, Family::Fcg, 30);
        assert_eq!(phases(&mut automatic(), 200.0, solves)[3], Settled);
        let cheap = &mut automatic();
        assert_eq!(phases(cheap, 14.0, solves)[2], Resting);
        assert_eq!(phases(cheap, 14.0, [(0, 100); FIRST_REST])[FIRST_REST - 2..], [Resting, Improving]);
    }
}

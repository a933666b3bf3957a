//! How many iterations share one sum.
//!
//! Within a block, B is applied to guesses at the vectors that the base method would give it. The worse the guesses,
//! the less of each new vector is new: rounding errors are amplified, and a nonlinear B wastes its effort.

use super::supervisor::Supervisor;

pub const MOST_STEPS: usize = 16;
const MOST_AUTOMATIC: usize = 8;

/// How many iterations of an s-step method share one global sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Steps {
    /// As many, up to 8, as keep convergence at its rate. The default.
    Automatic,
    /// This many, from 1 to 16. Fewer at the start and the end, and where a block cancels.
    Fixed(usize),
}

impl Steps {
    pub(crate) fn most(self) -> usize {
        match self {
            Self::Automatic => MOST_AUTOMATIC,
            Self::Fixed(count) => count,
        }
    }
}

pub struct Stride {
    steps: Steps,
    most: usize,
    current: usize,
}

impl Stride {
    pub fn new(steps: Steps, history: usize) -> Self {
        Self { steps, most: history.min(MOST_AUTOMATIC), current: 1 }
    }

    /// The length of a block, unless the solve is about to end.
    pub fn current(&self) -> usize {
        self.current
    }

    /// The length of the next block, which follows `unjudged` iterations.
    pub fn next(&self, solve: &Supervisor<'_>, unjudged: usize) -> usize {
        if self.current == 1 {
            return 1;
        }
        let needed = solve.iterations_to_tolerance(self.current.max(4)).ceil() as usize;
        self.current.min(needed.min(solve.remaining()).saturating_sub(unjudged)).max(1)
    }

    pub fn halve_for_good(&mut self, length: usize) {
        self.most = self.most.min(length / 2).max(1);
    }

    /// Takes note of a block of `tried` applications, of which the first `sound` were on guesses good enough. One more
    /// than were tried means that the next would have been so too.
    pub fn observe(&mut self, tried: usize, sound: usize) {
        self.current = match self.steps {
            Steps::Fixed(count) => count,
            Steps::Automatic if sound < tried => sound.max(tried / 2).max(1),
            Steps::Automatic if sound > tried && tried == self.current => tried + tried.min(2),
            Steps::Automatic => self.current,
        };
        if self.steps == Steps::Automatic {
            self.current = self.current.min(self.most);
        }
    }
}

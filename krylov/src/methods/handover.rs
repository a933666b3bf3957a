//! How a recurrence lets another go on with its directions or its basis.

/// Why it does so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handover {
    /// A provisional plan has run for long enough.
    RevisePlan,
    /// Predictions do harm, so the rest of the solve is to wait for one reduction in each iteration.
    StopPredicting,
}

/// When the host is to revise the plan. Only a single-reduction recurrence runs under a provisional one.
#[derive(Clone, Copy)]
pub enum Revision {
    Never,
    AtIteration(usize),
}

impl Revision {
    pub fn is_due(self, iteration: usize) -> bool {
        matches!(self, Self::AtIteration(due) if iteration >= due)
    }
}

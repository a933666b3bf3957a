//! What may be done to a solver at present.

use crate::Result;
use crate::petsc::error::require;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Shared with the borrowed views of a solver. Atomic only so that those are unwind-safe.
#[derive(Default)]
pub struct Condition {
    solving: AtomicBool,
    abandoned: AtomicBool,
}

impl Condition {
    pub fn is_solving(&self) -> bool {
        self.solving.load(Relaxed)
    }

    pub fn set_solving(&self, solving: bool) {
        self.solving.store(solving, Relaxed);
    }

    /// Whether an error has cut PETSc short. It does not unwind, so the KSP may hold locks and borrowed pointers,
    /// and can be neither used nor destroyed.
    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Relaxed)
    }

    pub fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
    }

    /// Returns whether it was abandoned.
    pub fn renew(&self) -> bool {
        self.abandoned.swap(false, Relaxed)
    }

    pub fn require_whole(&self) -> Result<()> {
        require!(!self.is_abandoned(), "an earlier error has left this solver unusable");
        Ok(())
    }
}

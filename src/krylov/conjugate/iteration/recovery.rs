//! Going back to the true residual: to confirm convergence, or after a breakdown.

use super::Iteration;
use crate::kernels::Slot;
use crate::krylov::conjugate::window::Pair;
use crate::krylov::pacing::Pace;
use crate::krylov::supervisor::Restart;
use crate::krylov::{Ending, Host, Norm, Result, Verdict};
use crate::scalar::{ComplexFloat, ONE};
use std::iter::once;

/// The directions survive a failed confirmation if the recurred r was true to within this share.
const FAITHFUL: f64 = 0.1;

/// Why the residual is recomputed.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Confirmation,
    Breakdown,
}

impl<H: Host> Iteration<'_, H> {
    /// Whether ⟨p, A p⟩, computed afresh for the direction that broke down, shows A to be indefinite.
    pub(super) fn curvature_is_wrong(&mut self, sign: f64) -> Result<bool> {
        let Pair { vector: p, image: s } = self.ahead;
        let terms = once((ONE, self.current.vector)).chain(self.window.conjugation(|pair| pair.vector));
        self.host.sweep(self.sweep.clear().assign(p, terms))?;
        self.host.multiply(p, s)?;
        self.host.sweep(self.sweep.clear().products(p, [s]).square(s))?;
        let sums = self.host.sums()?;
        Ok(sums[1].re() > 0.0 && sign * sums[0].re() <= 0.0)
    }

    /// Restarts after a breakdown, unless a restart has just failed to help.
    pub(super) fn recover(&mut self) -> Result<Option<Ending>> {
        if self.fresh && self.window.len() == 0 {
            return Ok(Some(Ending::Breakdown));
        }
        self.restart(Cause::Breakdown)
    }

    /// Goes back to the true residual, and starts a sum with the u and w that belong to it.
    pub(super) fn restart(&mut self, cause: Cause) -> Result<Option<Ending>> {
        let (r, t) = (self.r, self.t);
        self.host.multiply(Slot::Solution, t)?;
        self.sweep.clear().assign(t, [(ONE, Slot::RightHandSide), (-ONE, t)]).assign(r, [(ONE, r), (-ONE, t)]);
        self.host.sweep(self.sweep.square(t).square(r))?;
        (self.r, self.t) = (t, r);

        let residual_suffices = cause == Cause::Confirmation && self.supervisor.task.norm == Norm::Unpreconditioned;
        if !residual_suffices {
            self.apply_both(self.r, self.current)?;
        }
        let sums = self.host.sums()?;
        let (norm, gap) = (sums[0].re().sqrt(), sums[1].re().sqrt());
        if !norm.is_finite() {
            return Ok(Some(Ending::NotFinite));
        }
        if residual_suffices {
            if self.supervisor.report(self.host, norm)? != Verdict::Continue {
                return Ok(Some(Ending::Judged));
            }
            self.apply_both(self.r, self.current)?;
        }
        self.fresh = true;
        self.restarted = cause == Cause::Breakdown || gap > FAITHFUL * norm;
        if self.restarted {
            self.window.release(self.window.len(), self.pool);
            self.steering.restarted();
        } else {
            self.steering.refreshed();
        }
        (self.pace, self.detour) = (Pace::Wait, false);
        self.sweep.clear();
        self.start_sum(None)?;
        Ok(None)
    }

    /// Decides whether to go on from a true residual that did not satisfy the test.
    pub(super) fn review(&mut self, norm: f64) -> Result<Option<Ending>> {
        if norm == 0.0 {
            return Ok(Some(Ending::Exact));
        }
        if !std::mem::take(&mut self.restarted) {
            return Ok(None);
        }
        self.host.statistics().restarts += 1;
        let restart = Restart { residual: self.r, norm, forced: true, scratch: [self.t, self.ahead.vector] };
        self.supervisor.review(self.host, self.sweep, restart)
    }
}

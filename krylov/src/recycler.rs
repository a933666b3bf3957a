//! Carries the recycled space through a solve, and from one solve to the next.

use crate::basis::{Arnoldi, Recycled, Window};
use crate::host::Result;
use crate::policy::{Effort, Recycling};
use crate::scalar::Scalar;
use crate::settings::{Ending, Recycle, RecyclingStatistics, Settings};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::types::Family;

#[derive(Default)]
pub struct Recycler<T> {
    space: Recycled<T>,
    policy: Recycling,
    /// The settings that both belong to.
    made_for: Option<(Recycle, Family, usize)>,
    /// The rest of this solve does without it.
    is_set_aside: bool,
    /// The vectors that this solve began with.
    held: usize,
    solves: usize,
}

impl<T: Scalar> Recycler<T> {
    pub fn configure(&mut self, &Settings { recycle, family, history, .. }: &Settings<T>) {
        match self.made_for.replace((recycle, family, history)) {
            Some(before) if before == (recycle, family, history) => {}
            Some((_, of, with)) if (of, with) == (family, history) => self.policy.resize(recycle),
            _ => {
                (self.policy, self.space, self.solves) =
                    (Recycling::new(recycle, family, history), Recycled::default(), 0)
            }
        }
        self.space.truncate(self.policy.size);
        (self.is_set_aside, self.held) = (self.policy.size == 0, self.space.len());
    }

    /// Whether the iterates so far depend on a space.
    pub fn is_in_use(&self) -> bool {
        !self.is_set_aside && self.space.len() > 0
    }

    /// A restart that was forced on the method may be the fault of the space.
    pub fn set_aside(&mut self) {
        (self.is_set_aside, self.space.is_stale) = (true, true);
    }

    pub fn give_up(&mut self) {
        (self.is_set_aside, self.space) = (true, Recycled::default());
        self.policy.give_up();
    }

    /// The first iteration of a solve that has a space.
    pub fn project(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Flow<()> {
        if self.is_in_use() && solve.iteration() == 0 {
            self.space.project(solve, family, self.policy.is_improving())?;
        }
        Ok(())
    }

    pub fn lend_to_window(&mut self, window: &mut Window<T>) {
        if !self.is_set_aside {
            window.borrow(&mut self.space, self.policy.is_improving().then_some(self.policy.size));
        }
    }

    pub fn take_from_window(&mut self, solve: &mut Solve<'_, T>, window: &mut Window<T>, halt: &Halt) -> Result<()> {
        if self.is_set_aside {
            return Ok(());
        }
        if leaves_sound_vectors(halt) && window.len() > 0 {
            window.keep(&mut solve.space, 1)?;
        }
        window.give_back(&mut self.space);
        if !window.suits_recycling() && (self.space.len() > 0 || self.policy.is_improving()) {
            self.give_up();
        }
        Ok(())
    }

    pub fn lend_to_basis(&mut self, arnoldi: &mut Arnoldi<T>) {
        if !self.is_set_aside {
            arnoldi.borrow(&mut self.space);
        }
    }

    pub fn take_from_basis(&mut self, solve: &mut Solve<'_, T>, arnoldi: &mut Arnoldi<T>, halt: &Halt) -> Result<()> {
        if self.is_set_aside {
            return Ok(());
        }
        let deflates = match halt {
            _ if !leaves_sound_vectors(halt) || !arnoldi.can_deflate() => false,
            Halt::Restart(Cause::FullCycle) => {
                let cycle = arnoldi.columns();
                let pays = arnoldi.has_borrowed() || solve.iterations_left(cycle) == cycle;
                self.policy.deflates_restart(solve.iteration(), pays)
            }
            _ => self.policy.is_improving(),
        };
        if deflates {
            return arnoldi.deflate(&mut solve.space, &mut self.space, self.policy.size);
        }
        arnoldi.give_back(&mut self.space);
        Ok(())
    }

    /// Weighs what the solve took.
    pub fn conclude(&mut self, solve: &mut Solve<'_, T>, ending: Ending) -> Result<()> {
        let (iterations, digits) = (solve.iteration(), solve.digits());
        let has_failed =
            solve.has_diverged || matches!(ending, Ending::Breakdown | Ending::IndefiniteOperator | Ending::NotFinite);
        if self.policy.size == 0 {
            return Ok(());
        } else if iterations == 0 {
            // The operator may have changed unseen.
            self.space.is_stale = true;
        } else if has_failed || digits <= 0.0 {
            self.space = Recycled::default();
        } else {
            let flops = self.policy.needs_flops().then(|| flops_for_each_entry(solve)).transpose()?;
            if !self.policy.judge(Effort { held: self.held, iterations, digits, flops }) {
                self.space = Recycled::default();
            }
        }
        self.solves += usize::from(self.held > 0);
        solve.statistics.recycling = RecyclingStatistics {
            used: self.held,
            kept: self.space.len(),
            phase: self.policy.phase,
            solves: self.solves,
            rate: iterations as f64 / digits,
            plain_rate: self.policy.plain_rate(),
        };
        Ok(())
    }
}

fn leaves_sound_vectors(halt: &Halt) -> bool {
    matches!(halt, Halt::Restart(Cause::FullCycle | Cause::Check) | Halt::End(Ending::Tested | Ending::IterationLimit))
}

fn flops_for_each_entry<T: Scalar>(solve: &mut Solve<'_, T>) -> Result<f64> {
    let (flops, entries) = solve.space.host.work();
    let (flops, entries) = (solve.space.tally(flops)?, solve.space.tally(entries as f64)?);
    solve.space.reduce()?;
    Ok(solve.space[flops].re() / solve.space[entries].re())
}

//! Decides which method runs, what happens when it fails, and how the solve ends.
//!
//! A failure is blamed on one thing after another, and the solve goes on from its best iterate without that thing:
//!
//! ```text
//! a null vector ──► the recycled space ──► FCG ──► the system itself
//! ```

use crate::history::History;
use crate::host::{Host, Result};
use crate::methods::{Method, Role, Storage};
use crate::policy::{FamilyChoice, Safeguard};
use crate::recycler::Recycler;
use crate::restart;
use crate::scalar::Scalar;
use crate::search;
use crate::settings::{Ending, Objection, Plan, Statistics, Task};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::{Buffers, Space};
use crate::types::Family;
use std::convert::Infallible;

/// What is kept between solves: memories, and buffers so that the next allocates nothing.
#[derive(Default)]
pub struct Solver<T> {
    buffers: Buffers<T>,
    storage: Storage<T>,
    of_plain_solves: Memory<T>,
    of_transposed_solves: Memory<T>,
}

/// What earlier solves have taught. All of it is a hint.
#[derive(Default)]
struct Memory<T> {
    family: FamilyChoice,
    history: History<T>,
    for_method: Recycler<T>,
    for_fallback: Recycler<T>,
    solves: usize,
}

impl<T: Scalar> Solver<T> {
    /// Drops the recycled spaces and the earlier solutions.
    pub fn forget(&mut self) {
        for memory in [&mut self.of_plain_solves, &mut self.of_transposed_solves] {
            memory.history = History::default();
            memory.for_method = Recycler::default();
            memory.for_fallback = Recycler::default();
        }
    }

    /// A provisional `plan` is replaced by the one that the host revises it to.
    pub fn solve(&mut self, host: &mut dyn Host<T>, plan: &mut Plan<T>, task: Task) -> Result<(Ending, Statistics<T>)> {
        let memory = if task.is_transposed { &mut self.of_transposed_solves } else { &mut self.of_plain_solves };
        if memory.solves == 0 && task.is_declared_non_hermitian {
            memory.family.declare_non_hermitian();
        }
        memory.solves += 1;
        let solve = Solve::new(Space::new(host, &mut self.buffers), plan.method.family, task);
        let mut driver =
            Driver { solve, plan, storage: &mut self.storage, memory, objection: None, may_return_to_fcg: false };
        let Err(mut halt) = driver.run();
        if driver.solve.may_need_unit(&halt) {
            driver.memory.for_method.cancel_turn();
            driver.memory.for_fallback.cancel_turn();
            driver.solve = driver.solve.in_suitable_unit(driver.plan.method.family)?;
            Err(halt) = driver.run();
        }
        match halt {
            Halt::End(ending) => driver.conclude(ending),
            Halt::Failed(error) => Err(error),
            Halt::Restart(_) => unreachable!("a restart ends no solve"),
        }
    }
}

struct Driver<'a, 'host, T> {
    solve: Solve<'host, T>,
    plan: &'a mut Plan<T>,
    storage: &'a mut Storage<T>,
    memory: &'a mut Memory<T>,
    /// Why the fallback runs. Nothing while the method does.
    objection: Option<Objection>,
    /// That objection comes from an earlier solve, and FCG has not run in this one.
    may_return_to_fcg: bool,
}

impl<T: Scalar> Driver<'_, '_, T> {
    fn run(&mut self) -> Flow<Infallible> {
        if self.plan.fallback.is_some() {
            self.recall_objection()?;
        }
        let family = self.family();
        restart::defer_null_space(&mut self.solve, family)?;
        restart::begin(&mut self.solve, &mut self.memory.history, self.plan)?;
        loop {
            let Err(halt) = self.attempt();
            self.recover(halt)?;
        }
    }

    fn family(&self) -> Family {
        self.plan.fallback.filter(|_| self.objection.is_some()).unwrap_or(self.plan.method).family
    }

    fn recall_objection(&mut self) -> Flow<()> {
        let Self { solve, memory, .. } = self;
        if memory.family.watches_operator() {
            let changes = solve.space.tally(f64::from(solve.task.has_new_operator))?;
            solve.reduce()?;
            if solve.space[changes] != T::ZERO {
                memory.family.observe_new_operator();
            }
        }
        self.objection = memory.family.begin_solve();
        self.may_return_to_fcg = self.objection.is_some();
        Ok(())
    }

    /// Runs a method from one true residual to the next, until the solve ends or another method has to take over.
    fn attempt(&mut self) -> Flow<Infallible> {
        let Self { solve, plan, storage, memory, .. } = self;
        let mut method = match self.objection {
            None => Method::new(plan, Role::Method, solve, storage, &mut memory.for_method),
            Some(_) => Method::new(plan, Role::Fallback, solve, storage, &mut memory.for_fallback),
        };
        // The filter takes reductions of its own, so none may be in flight.
        if solve.space.filter.is_active() {
            method.stop_guessing();
        }
        loop {
            let Err(halt) = method.run(solve);
            solve.collect_steps();
            let is_full_cycle = matches!(halt, Halt::Restart(Cause::FullCycle));
            match halt {
                Halt::Restart(Cause::FullCycle) => solve.form_true_residual()?,
                Halt::Restart(Cause::Breakdown) if method.gives_way() && solve.remaining() > 0 => return Err(halt),
                Halt::Restart(Cause::Unit) => return Err(halt),
                Halt::Restart(cause) => restart::check(solve, &mut method, cause)?,
                halt => return Err(halt),
            }
            // Estimates of the spectrum are to come from one method.
            let may_return = self.may_return_to_fcg && is_full_cycle && !solve.task.wants_estimates;
            if may_return && memory.family.doubts_objection(solve.iteration()) {
                self.may_return_to_fcg = false;
                if search::is_hermitian(solve)? {
                    return Err(Halt::Restart(Cause::FullCycle));
                }
            }
        }
    }

    /// Prepares another attempt, if one may do better. Otherwise it passes the `halt` on.
    fn recover(&mut self, halt: Halt) -> Flow<()> {
        let has_failed = match halt {
            _ if self.solve.may_need_unit(&halt) => return Err(halt),
            Halt::Failed(_) => return Err(halt),
            Halt::Restart(Cause::FullCycle) => {
                self.objection = None;
                return Ok(());
            }
            Halt::Restart(Cause::NullSpace) => return self.resume_with_filter(),
            Halt::Restart(_) | Halt::End(Ending::Breakdown | Ending::NotFinite) => true,
            Halt::End(_) => self.solve.has_diverged,
        };
        let is_excused = matches!(halt, Halt::End(Ending::AttainableAccuracy));
        if !(has_failed || is_excused) || self.solve.remaining() == 0 {
            return Err(halt);
        }

        let is_hopeless = matches!(halt, Halt::End(Ending::NotFinite));
        let conjugacy = self.storage.conjugacy();
        let may_be_rounding = !conjugacy.was_skew_at_once() || conjugacy.suspects_null_vector();
        if has_failed && !is_hopeless && may_be_rounding && search::filter_null_vectors(&mut self.solve)? {
            return self.resume_with_filter();
        }

        let Self { solve, memory, .. } = self;
        let recycler = if self.objection.is_some() { &mut memory.for_fallback } else { &mut memory.for_method };
        if recycler.has_shaped_iterate() && Safeguard::WithoutMemory.is_on() {
            let has_gone_back = recycler.go_back_if_astray(solve)?;
            if has_failed || has_gone_back {
                recycler.give_up();
                return restart::resume_from_the_best(solve);
            }
        }
        if is_excused || is_hopeless || self.objection.is_some() || self.plan.fallback.is_none() {
            return Err(halt);
        }

        let is_skew = self.storage.conjugacy().has_met_skew_operator();
        self.objection = Some(if is_skew { Objection::NotHermitian } else { Objection::FcgDidBadly });
        restart::resume_from_the_best(&mut self.solve)
    }

    /// Goes on with B filtered. A space from the unfiltered B is full of null vectors.
    fn resume_with_filter(&mut self) -> Flow<()> {
        self.memory.for_method.give_up();
        self.memory.for_fallback.give_up();
        restart::resume_from_the_best(&mut self.solve)
    }

    fn conclude(mut self, mut ending: Ending) -> Result<(Ending, Statistics<T>)> {
        let family = self.family();
        let is_indefinite = family == Family::Fcg && self.storage.conjugacy().is_indefinite();
        if is_indefinite && (ending == Ending::Breakdown || self.solve.has_diverged) {
            ending = Ending::IndefiniteOperator;
        }
        let is_solved = matches!(ending, Ending::Tested | Ending::Exact | Ending::AttainableAccuracy);
        let is_solved = is_solved && !self.solve.has_diverged;
        if self.plan.fallback.is_some() && self.solve.iteration() > 0 {
            // A null vector in the directions leaves the sign of ⟨p, A p⟩ to rounding.
            let is_truly_indefinite = is_indefinite && is_solved && !search::magnifies_null_vector(&mut self.solve)?;
            self.remember_family(is_solved, is_truly_indefinite);
        }

        let Self { solve, memory, objection, .. } = &mut self;
        let (used, unused) = match objection {
            Some(_) => (&mut memory.for_fallback, &mut memory.for_method),
            None => (&mut memory.for_method, &mut memory.for_fallback),
        };
        let has_solution = is_solved && (solve.is_accepted || ending != Ending::Tested);
        let has_freed = [unused.discard(), used.conclude(solve, ending)?, memory.history.conclude(solve, has_solution)];
        if has_freed.contains(&true) {
            solve.space.release_free_vectors()?;
        }
        restart::finish(solve, family)?;
        Ok((ending, Statistics { iterations: solve.iteration(), objection: *objection, ..solve.statistics }))
    }

    fn remember_family(&mut self, is_solved: bool, is_indefinite: bool) {
        let (choice, iterations) = (&mut self.memory.family, self.solve.iteration());
        match self.objection {
            Some(_) if self.may_return_to_fcg => {}
            Some(objection) if is_solved || objection != Objection::FcgDidBadly => choice.object(objection, iterations),
            Some(_) => choice.withdraw_objection(),
            None => {
                choice.withdraw_objection();
                if self.storage.conjugacy().needs_plain_method() {
                    choice.observe_inexact_operator();
                } else if is_indefinite {
                    // FCG can solve it, but cannot recycle.
                    choice.object(Objection::FcgDidBadly, iterations);
                }
            }
        }
    }
}

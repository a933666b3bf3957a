//! Decides which method runs, what happens when it fails, and how the solve ends.
//!
//! A failure is blamed on one thing after another, and the solve goes on from its best iterate without that thing:
//!
//! ```text
//! a null vector ──► the recycled space ──► FCG ──► preconditioning on the right ──► the system itself
//! ```

use crate::history::History;
use crate::host::{Host, Result};
use crate::method::Method;
use crate::methods::Storage;
use crate::policy::FamilyChoice;
use crate::recycler::Recycler;
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::settings::{Plan, Role, Task};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::{Buffers, Space};
use crate::statistics::{Ending, Objection, Statistics};
use crate::types::{Family, Side};
use crate::{restart, search, start};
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
    recyclers: Recyclers<T>,
    solves: usize,
}

#[derive(Default)]
struct Recyclers<T> {
    for_method: Recycler<T>,
    for_fallback: Recycler<T>,
}

impl<T> Recyclers<T> {
    fn of(&mut self, role: Role) -> &mut Recycler<T> {
        match role {
            Role::Method => &mut self.for_method,
            Role::Fallback => &mut self.for_fallback,
        }
    }
}

impl<T: Scalar> Solver<T> {
    /// Drops the recycled spaces and the earlier solutions.
    pub fn forget(&mut self) {
        for memory in [&mut self.of_plain_solves, &mut self.of_transposed_solves] {
            memory.history = History::default();
            memory.recyclers = Recyclers::default();
        }
    }

    /// A provisional `plan` is replaced by the one that the host revises it to.
    pub fn solve(&mut self, host: &mut dyn Host<T>, plan: &mut Plan<T>, task: Task) -> Result<(Ending, Statistics<T>)> {
        let memory = if task.is_transposed { &mut self.of_transposed_solves } else { &mut self.of_plain_solves };
        if memory.solves == 0 && task.is_declared_non_hermitian {
            memory.family.declare_non_hermitian();
        }
        memory.solves += 1;
        let family = plan.method.family();
        let solve = Solve::new(Space::new(host, &mut self.buffers), family, task);
        let storage = &mut self.storage;
        let mut driver =
            Driver { solve, plan, storage, memory, objection: None, may_return_to_fcg: false, side_of_fallback: None };
        let Err(mut halt) = driver.run();
        if driver.solve.may_need_unit(&halt) {
            driver.memory.recyclers.for_method.cancel_turn();
            driver.memory.recyclers.for_fallback.cancel_turn();
            driver.solve = driver.solve.in_suitable_unit(family)?;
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
    /// It begins on the right. This is the side that it keeps, once trouble has raised the question.
    side_of_fallback: Option<Side>,
}

impl<T: Scalar> Driver<'_, '_, T> {
    fn run(&mut self) -> Flow<Infallible> {
        if self.plan.fallback.is_some() {
            self.recall_objection()?;
        }
        let role = self.role();
        start::defer_null_space(&mut self.solve, self.plan, role)?;
        start::begin(&mut self.solve, &mut self.memory.history, self.plan)?;
        loop {
            let Err(halt) = self.attempt();
            self.recover(halt)?;
        }
    }

    fn role(&self) -> Role {
        Role::given(self.objection)
    }

    fn family(&self) -> Family {
        self.plan.settings(self.role()).family()
    }

    fn recall_objection(&mut self) -> Flow<()> {
        let Self { solve, memory, .. } = self;
        if memory.family.watches_operator() {
            let ranks_with_change = solve.space.tally(f64::from(solve.task.has_new_operator))?;
            solve.reduce()?;
            if solve.space[ranks_with_change] != T::ZERO {
                memory.family.observe_new_operator();
            }
        }
        self.objection = memory.family.begin_solve();
        self.may_return_to_fcg = self.objection.is_some();
        Ok(())
    }

    /// Runs a method from one true residual to the next, until the solve ends or another method has to take over.
    fn attempt(&mut self) -> Flow<Infallible> {
        let role = self.role();
        let may_turn_left = self.may_turn_left();
        let is_gcr = self.family() == Family::Gcr;
        let Self { solve, plan, storage, memory, .. } = self;
        let history = plan.settings(role).history;
        solve.watch_for_stall((may_turn_left && is_gcr).then_some(history));
        let mut method = Method::new(solve, plan, role, storage, memory.recyclers.of(role), memory.history.claim());
        if role == Role::Fallback && self.side_of_fallback == Some(Side::Left) {
            method.precondition_on_the_left(solve)?;
        }
        // The filter takes reductions of its own, so none may be in flight.
        if solve.space.filter.is_active() {
            method.stop_predicting();
        }
        loop {
            let halt = method.run(solve);
            solve.collect_steps();
            let Halt::Restart(cause) = halt else { return Err(halt) };
            match cause {
                Cause::FullCycle | Cause::Stall => solve.form_true_residual()?,
                Cause::Breakdown if method.wants_to_hand_over() && solve.remaining() > 0 => return Err(halt),
                Cause::Unit => return Err(halt),
                _ => restart::check(solve, &mut method, cause)?,
            }
            // A restart that is forced on GCR shows that ‖r‖ has nothing more to tell it.
            let is_stuck = if cause == Cause::FullCycle { solve.has_stalled(history) } else { is_gcr };
            if may_turn_left && is_stuck {
                return Err(Halt::Restart(Cause::Stall));
            }
            // Estimates of the spectrum are to come from one method.
            let may_return = self.may_return_to_fcg && cause == Cause::FullCycle && !solve.task.wants_estimates;
            if may_return && memory.family.doubts_objection(solve.iteration()) {
                self.may_return_to_fcg = false;
                if search::is_hermitian(solve)? {
                    return Err(halt);
                }
            }
        }
    }

    /// Prepares another attempt, if one may do better. Otherwise it passes the `halt` on.
    fn recover(&mut self, halt: Halt) -> Flow<()> {
        let has_failed = match halt {
            _ if self.solve.may_need_unit(&halt) => return Err(halt),
            Halt::Failed(_) => return Err(halt),
            // The fallback has found that FCG deserves another try.
            Halt::Restart(Cause::FullCycle) => {
                self.objection = None;
                return Ok(());
            }
            Halt::Restart(Cause::Stall) => return self.choose_side(),
            Halt::Restart(Cause::NullSpace) => return self.resume_with_filter(),
            Halt::Restart(_) | Halt::End(Ending::Breakdown | Ending::NotFinite) => true,
            Halt::End(_) => self.solve.has_diverged(),
        };
        let is_excused = matches!(halt, Halt::End(Ending::AttainableAccuracy));
        let is_hopeless = matches!(halt, Halt::End(Ending::NotFinite));
        if !(has_failed || is_excused) || self.solve.remaining() == 0 {
            return Err(halt);
        }

        let conjugacy = self.storage.conjugation.conjugacy();
        let may_be_rounding = !conjugacy.was_skew_at_once() || conjugacy.suspects_null_vector();
        if has_failed && !is_hopeless && may_be_rounding && search::filter_null_vectors(&mut self.solve)? {
            return self.resume_with_filter();
        }

        let recycler = self.memory.recyclers.of(Role::given(self.objection));
        if recycler.has_shaped_iterate() && Safeguard::WithoutMemory.is_on() {
            let is_astray = self.solve.has_diverged() || recycler.has_gone_astray(&mut self.solve)?;
            if is_astray {
                self.solve.best.restore_first(&mut self.solve.space);
            }
            if has_failed || is_astray {
                recycler.give_up();
                return restart::resume_from_the_best(&mut self.solve);
            }
        }

        let is_skew = conjugacy.has_met_skew_operator();
        if has_failed && !is_hopeless && self.may_turn_left() && Safeguard::GmresAtFailure.is_on() {
            self.choose_side()?;
            if self.side_of_fallback == Some(Side::Left) {
                self.solve.best.restore_first(&mut self.solve.space);
                return restart::resume_from_the_best(&mut self.solve);
            }
        }

        let has_unused_fallback = self.plan.fallback.is_some() && self.objection.is_none();
        if is_excused || is_hopeless || !has_unused_fallback {
            return Err(halt);
        }
        self.objection = Some(if is_skew { Objection::NotHermitian } else { Objection::FcgDidBadly });
        restart::resume_from_the_best(&mut self.solve)
    }

    /// Whether the fallback runs in a norm that needs B, and has yet to choose its side.
    fn may_turn_left(&self) -> bool {
        let is_open = self.role() == Role::Fallback && self.side_of_fallback.is_none();
        is_open && self.solve.residual_norm.needs_u() && Safeguard::GmresAtStall.is_on()
    }

    /// The fallback minimizes ‖r‖, which may stall where rows differ in units. Plain GMRES does not, but it needs a B that is
    /// far from singular.
    fn choose_side(&mut self) -> Flow<()> {
        let mut turns_left = self.may_gain_on_the_left()?;
        if turns_left && Safeguard::RegularOnTheLeft.is_on() {
            turns_left = !search::magnifies_null_vector(&mut self.solve)?;
        }
        self.side_of_fallback = Some(if turns_left { Side::Left } else { Side::Right });
        Ok(())
    }

    /// If the units are to blame, the right side is hopeless, and even a nonlinear B does better on the left. If they are
    /// not, FGMRES would lose its deflated restarts there, and GCR its freedom to take a nonlinear B.
    fn may_gain_on_the_left(&mut self) -> Result<bool> {
        if search::is_better_scaled_on_the_left(&mut self.solve)? {
            return Ok(true);
        }
        if self.family() == Family::Fgmres {
            return Ok(!Safeguard::UnitsToBlame.is_on());
        }
        Ok(search::has_linear_preconditioner(&mut self.solve)? || !Safeguard::LinearOnTheLeft.is_on())
    }

    /// Goes on with B filtered. A space from the unfiltered B is full of null vectors.
    fn resume_with_filter(&mut self) -> Flow<()> {
        self.memory.recyclers.for_method.give_up();
        self.memory.recyclers.for_fallback.give_up();
        start::correct_reference(&mut self.solve)?;
        restart::resume_from_the_best(&mut self.solve)
    }

    fn has_found_indefinite_operator(&self) -> bool {
        self.family() == Family::Fcg && self.storage.conjugation.conjugacy().is_indefinite()
    }

    fn conclude(mut self, mut ending: Ending) -> Result<(Ending, Statistics<T>)> {
        if self.has_found_indefinite_operator() && (ending == Ending::Breakdown || self.solve.has_diverged()) {
            ending = Ending::IndefiniteOperator;
        }
        if self.plan.fallback.is_some() && self.solve.iteration() > 0 {
            self.remember_family(ending)?;
        }

        let role = self.role();
        let family = self.family();
        let other_role = if role == Role::Method { Role::Fallback } else { Role::Method };
        let Self { solve, memory, objection, .. } = &mut self;
        memory.recyclers.of(other_role).discard(solve);
        memory.recyclers.of(role).conclude(solve, ending)?;
        memory.history.conclude(solve, ending);
        solve.space.release_free_vectors_if_due()?;
        restart::finish(solve, family, ending)?;
        Ok((ending, Statistics { iterations: solve.iteration(), objection: *objection, ..solve.statistics }))
    }

    fn remember_family(&mut self, ending: Ending) -> Result<()> {
        let has_ended_well = self.solve.has_ended_well(ending);
        // A null vector in the directions leaves the sign of ⟨p, A p⟩ to rounding.
        let is_indefinite =
            self.has_found_indefinite_operator() && has_ended_well && !search::magnifies_null_vector(&mut self.solve)?;
        let choice = &mut self.memory.family;
        let iterations = self.solve.iteration();
        match self.objection {
            Some(_) if self.may_return_to_fcg => {}
            Some(Objection::FcgDidBadly) if !has_ended_well => choice.withdraw_objection(),
            Some(objection) => choice.object(objection, iterations),
            None => {
                choice.withdraw_objection();
                if self.storage.conjugation.conjugacy().needs_plain_method() {
                    choice.observe_inexact_operator();
                } else if is_indefinite {
                    // FCG can solve it, but cannot recycle.
                    choice.object(Objection::FcgDidBadly, iterations);
                }
            }
        }
        Ok(())
    }
}

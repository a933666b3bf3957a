//! A method in a solve: which recurrence runs under the plan, and what is lent to it from one restart to the next.

use crate::methods::{Handover, Revision, Running, Storage};
use crate::recycler::Recycler;
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::settings::{Plan, Recycle, Role, Settings, Steps};
use crate::solve::{Flow, Halt, Solve};
use crate::tuning::chooser::PROVISIONAL_ITERATIONS;
use crate::types::{Family, Form, Norm, Recurrence, Side};
use std::convert::Infallible;

pub struct Method<'a, T> {
    plan: &'a mut Plan<T>,
    role: Role,
    storage: &'a mut Storage<T>,
    recycler: &'a mut Recycler<T>,
    /// Those of the plan, as they apply to this solve.
    settings: Settings<T>,
    running: Running<T>,
    side: Side,
    may_predict: bool,
    sums_steps_apart: bool,
    is_space_suspect: bool,
    /// The iteration of the solve at which it began.
    first_iteration: usize,
    /// The work vectors that the earlier solutions may come to take.
    vectors_for_history: usize,
}

impl<'a, T: Scalar> Method<'a, T> {
    pub fn new(
        solve: &mut Solve<'_, T>,
        plan: &'a mut Plan<T>,
        role: Role,
        storage: &'a mut Storage<T>,
        recycler: &'a mut Recycler<T>,
        vectors_for_history: usize,
    ) -> Self {
        let settings = *plan.settings(role);
        storage.conjugation.reset(settings.history);
        if role == Role::Method && plan.fallback.is_some() {
            storage.conjugation.count_on_fallback();
        }
        solve.space.host.withdraw_estimates();
        // Only a cycle on the left knows ‖B r‖.
        let needs_left = settings.family() == Family::Fgmres && solve.task.norm == Norm::Preconditioned;
        let mut method = Self {
            plan,
            role,
            storage,
            recycler,
            settings,
            running: Running::new(&settings, Revision::Never),
            side: if needs_left { Side::Left } else { Side::Right },
            may_predict: !needs_left,
            sums_steps_apart: false,
            is_space_suspect: false,
            first_iteration: solve.iteration(),
            vectors_for_history,
        };
        method.follow_plan(solve);
        method
    }

    /// Takes its settings from the plan.
    fn follow_plan(&mut self, solve: &Solve<'_, T>) {
        let mut settings = *self.plan.settings(self.role);
        let has_single_steps = settings.form() == Form::SStep && settings.steps == Steps::Fixed(1);
        if self.plan.is_provisional || has_single_steps || !self.may_predict {
            settings.recurrence = settings.recurrence.with_single_reduction();
        }
        let is_smoothing = solve.task.is_smoothing(solve.space.host.limits());
        if settings.recycle == Recycle::Automatic && is_smoothing || solve.task.wants_estimates {
            settings.recycle = Recycle::Vectors(0);
        }
        self.recycler.configure(&settings, self.plan.most_vectors() + self.vectors_for_history);
        if self.side == Side::Left {
            settings.recurrence = Recurrence::CgFgmres;
        }
        self.settings = settings;
        self.start_recurrence();
    }

    /// Makes that of the settings the one that runs.
    fn start_recurrence(&mut self) {
        let due = self.first_iteration + PROVISIONAL_ITERATIONS;
        let revision = if self.plan.is_provisional { Revision::AtIteration(due) } else { Revision::Never };
        self.running = Running::new(&self.settings, revision);
        self.storage.conjugation.configure(&self.settings);
    }

    pub fn family(&self) -> Family {
        self.settings.family()
    }

    /// Steps down to one exposed reduction for the rest of the solve. Predictions amplify the errors in the images.
    pub fn stop_predicting(&mut self) {
        if Safeguard::SingleReduction.is_on() {
            self.take_single_reductions();
        }
    }

    fn take_single_reductions(&mut self) {
        self.may_predict = false;
        self.settings.recurrence = self.settings.recurrence.with_single_reduction();
        self.start_recurrence();
    }

    /// Goes on with plain GMRES, which minimizes ‖B r‖. The recycled space belongs to the right side.
    pub fn precondition_on_the_left(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        let shown = solve.shown(solve.norms());
        solve.space.host.note(c"Going on with GMRES, preconditioned on the left, from the residual norm", shown)?;
        self.side = Side::Left;
        self.settings.recurrence = Recurrence::CgFgmres;
        self.take_single_reductions();
        self.set_space_aside();
        Ok(solve.null_space.hand_back(&mut solve.space)?)
    }

    /// Has FCG and GCR [sum their steps apart](Solve::sum_steps_apart) from the next restart on.
    pub fn sum_steps_apart(&mut self) {
        self.sums_steps_apart = Safeguard::SummedApart.is_on();
    }

    /// Has the rest of the solve do without the recycled space.
    pub fn set_space_aside(&mut self) {
        self.recycler.set_aside();
    }

    /// Whether the solve had better go on by another method, or without the space of earlier solves.
    pub fn wants_to_hand_over(&self) -> bool {
        self.storage.conjugation.wants_fallback() || self.is_space_suspect
    }

    /// Iterates from the true residual until it is halted.
    pub fn run(&mut self, solve: &mut Solve<'_, T>) -> Halt {
        let Err(halt) = self.try_to_run(solve);
        halt
    }

    fn try_to_run(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        self.recycler.begin(solve, self.family())?;
        if self.family() == Family::Fgmres { self.run_cycle(solve) } else { self.run_with_window(solve) }
    }

    fn run_cycle(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        self.recycler.lend_to_cycle(&mut self.storage.cycle);
        let Err(halt) = match self.storage.cycle.open(solve, &self.settings, self.side) {
            Ok(()) => self.iterate(solve),
            Err(halt) => Err(halt),
        };
        let cycle = &mut self.storage.cycle;
        cycle.correct_solution(solve);
        self.recycler.take_from_cycle(solve, cycle, &halt)?;
        cycle.arnoldi.clear();
        Err(halt)
    }

    fn run_with_window(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        if self.sums_steps_apart {
            solve.sum_steps_apart();
        }
        self.recycler.lend_to_window(&mut self.storage.conjugation);
        // A run that repeats a measured choice is to gather the same directions.
        if !self.plan.is_provisional || self.family() == Family::Gcr {
            self.recycler.let_window_learn(solve, &mut self.storage.conjugation)?;
        }
        let Err(halt) = self.iterate(solve);
        self.storage.block.clear();
        let conjugation = &mut self.storage.conjugation;
        self.is_space_suspect = conjugation.suspects_space() && self.recycler.has_shaped_iterate();
        self.recycler.take_from_window(solve, conjugation, &halt)?;
        conjugation.clear();
        Err(halt)
    }

    /// Runs one recurrence after another, each with the directions or the basis that the one before has left.
    fn iterate(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        loop {
            match self.running.iterate(solve, self.storage)? {
                Handover::RevisePlan => self.revise_plan(solve)?,
                Handover::StopPredicting => {
                    self.take_single_reductions();
                    self.storage.conjugation.truncate(&mut solve.space)?;
                }
            }
        }
    }

    fn revise_plan(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        solve.space.flush()?;
        *self.plan = solve.space.host.revise_plan()?;
        self.follow_plan(solve);
        if self.family() != Family::Fgmres {
            self.recycler.let_window_learn(solve, &mut self.storage.conjugation)?;
        }
        Ok(())
    }
}

//! The recurrences, one to a file. "The paper" is Sanan, Schnepp and May, *Pipelined, Flexible Krylov Subspace Methods*,
//! SIAM J. Sci. Comput. 38(5), 2016.
//!
//! In trouble a method steps down to a more exact form, and goes on with the directions that it has:
//!
//! ```text
//! sstepfcg ─► shorter blocks ─┐                       pipegcr ─► waiting ─► cggcr
//! pipefcg ─► waiting ─► cgfcg ┴─► fcg                 pipefgmres ─► waiting,  sstepfgmres ─► shorter blocks
//! ```

mod cgfcg;
mod cgfgmres;
mod cggcr;
mod fcg;
mod guesses;
mod lanczos;
mod pipefcg_pipegcr;
mod pipefgmres;
mod sstepfcg;
mod sstepfgmres;

use crate::basis::{Arnoldi, Column, Side, Window};
use crate::policy::{BlockSize, Conjugacy, Pace, Replacement, Safeguard};
use crate::pool::Pair;
use crate::recycler::Recycler;
use crate::scalar::Scalar;
use crate::settings::{Norm, Plan, Recycle, Settings, Steps};
use crate::solve::{Flow, Solve};
use crate::space::Dot;
use crate::types::{Family, Form};
use guesses::{ColumnGuesses, StepGuesses};
use lanczos::Lanczos;
use std::convert::Infallible;

/// A provisional plan is revised after this many iterations. The first sets B up, and the second still touches new memory.
const PROVISIONAL_ITERATIONS: usize = 3;

#[derive(Default)]
pub struct Storage<T> {
    window: Window<T>,
    arnoldi: Arnoldi<T>,
    block: Vec<Pair>,
}

impl<T> Storage<T> {
    /// What the latest method has found out.
    pub fn conjugacy(&self) -> &Conjugacy {
        &self.window.conjugacy
    }
}

/// Which method of a plan runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Method,
    Fallback,
}

/// A method, with what it learns in a solve and keeps across restarts.
pub struct Method<'a, T> {
    plan: &'a mut Plan<T>,
    role: Role,
    settings: Settings<T>,
    side: Side,
    /// It has stepped down to one exposed reduction in an iteration.
    is_exact: bool,
    is_space_suspect: bool,
    /// After a restart that refines x.
    pub sums_steps_apart: bool,
    window: &'a mut Window<T>,
    arnoldi: &'a mut Arnoldi<T>,
    /// The candidates of sstepfcg.
    block: &'a mut Vec<Pair>,
    pub recycler: &'a mut Recycler<T>,
    steps: StepGuesses<T>,
    columns: ColumnGuesses<T>,
    replacement: Replacement,
    /// The squared error that a probe of FGMRES has asked for, the length to hold it against, and its amplification.
    probe: Option<(Dot, f64, f64)>,
    block_size: BlockSize,
    lanczos: Lanczos,
    /// The iteration of the solve at which it began.
    first_iteration: usize,
}

impl<'a, T: Scalar> Method<'a, T> {
    pub fn new(
        plan: &'a mut Plan<T>,
        role: Role,
        solve: &mut Solve<'_, T>,
        Storage { window, arnoldi, block }: &'a mut Storage<T>,
        recycler: &'a mut Recycler<T>,
    ) -> Self {
        let settings = plan.method;
        window.conjugacy = Conjugacy::new(settings.history);
        window.has_fallback = role == Role::Method && plan.fallback.is_some();
        window.is_thrifty = window.has_fallback;
        solve.space.host.withdraw_estimates();
        let mut method = Self {
            plan,
            role,
            settings,
            side: Side::Right,
            is_exact: false,
            is_space_suspect: false,
            sums_steps_apart: false,
            window,
            arnoldi,
            block,
            recycler,
            steps: StepGuesses::default(),
            columns: ColumnGuesses::default(),
            replacement: Replacement::new(settings.refresh),
            probe: None,
            block_size: BlockSize::new(settings.steps, settings.history),
            lanczos: Lanczos::default(),
            first_iteration: solve.iteration(),
        };
        method.follow_plan(solve);
        method
    }

    /// Takes its settings from the plan.
    fn follow_plan(&mut self, solve: &Solve<'_, T>) {
        let Plan { method, fallback, is_provisional } = *self.plan;
        let mut settings = fallback.filter(|_| self.role == Role::Fallback).unwrap_or(method);
        // Only a cycle on the left knows ‖B r‖.
        if (settings.family, solve.task.norm) == (Family::Fgmres, Norm::Preconditioned) {
            self.side = Side::Left;
        }
        let has_single_steps = (settings.form, settings.steps) == (Form::SStep, Steps::Fixed(1));
        if is_provisional || has_single_steps || self.is_exact || self.side == Side::Left {
            settings.form = Form::SingleReduction;
        }
        let is_smoothing = solve.task.is_smoothing(solve.space.host.limits());
        if settings.recycle == Recycle::Automatic && is_smoothing || solve.task.wants_estimates {
            settings.recycle = Recycle::Vectors(0);
        }
        self.recycler.configure(&settings, self.plan.most_vectors() + solve.vectors_for_history);
        self.window.configure(&settings);
        self.replacement = Replacement::new(settings.refresh);
        self.block_size = BlockSize::new(settings.steps, settings.history);
        self.settings = settings;
    }

    /// Whether a provisional plan has run for long enough.
    fn is_plan_due(&self, solve: &Solve<'_, T>) -> bool {
        self.plan.is_provisional && solve.iteration() >= self.first_iteration + PROVISIONAL_ITERATIONS
    }

    fn revise_plan(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        solve.space.flush()?;
        *self.plan = solve.space.host.revise_plan()?;
        let history = self.settings.history;
        self.follow_plan(solve);
        if self.settings.family == Family::Fgmres {
            self.settings.history = history;
        } else {
            self.recycler.let_window_learn(solve, self.window)?;
        }
        Ok(())
    }

    pub fn family(&self) -> Family {
        self.settings.family
    }

    /// Steps down to one exposed reduction for the rest of the solve. Guesses amplify the errors in the images under A.
    pub fn stop_guessing(&mut self) {
        if Safeguard::SingleReduction.is_on() {
            self.settings.form = Form::SingleReduction;
            self.is_exact = true;
            self.window.configure(&self.settings);
        }
    }

    /// Has FGMRES minimize ‖B r‖ for the rest of the solve.
    pub fn precondition_on_the_left(&mut self, solve: &mut Solve<'_, T>) -> Flow<()> {
        if self.settings.family == Family::Fgmres {
            self.side = Side::Left;
            self.settings.form = Form::SingleReduction;
            solve.null_space.hand_back(&mut solve.space)?;
        }
        Ok(())
    }

    /// Whether the solve had better go on by another method, or without the space of earlier solves.
    pub fn gives_way(&self) -> bool {
        self.window.has_fallback && self.window.conjugacy.does_badly() || self.is_space_suspect
    }

    /// Iterates from the true residual until it is halted.
    pub fn run(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        self.recycler.begin(solve, self.settings.family)?;
        if self.settings.family == Family::Fgmres {
            self.recycler.lend_to_basis(self.arnoldi);
            let Err(halt) = self.arnoldi.open(solve, &self.settings, self.side).and_then(|()| self.iterate(solve));
            self.arnoldi.correct_solution(solve);
            self.recycler.take_from_basis(solve, self.arnoldi, &halt)?;
            self.arnoldi.close();
            self.probe = None;
            return Err(halt);
        }
        if self.sums_steps_apart {
            solve.sum_steps_apart();
        }
        self.recycler.lend_to_window(self.window);
        // A run that repeats a measured choice is to gather the same directions.
        if !self.plan.is_provisional || self.settings.family == Family::Gcr {
            self.recycler.let_window_learn(solve, self.window)?;
        }
        let Err(halt) = self.iterate(solve);
        self.block.clear();
        self.is_space_suspect = self.window.suspects_space() && self.recycler.has_shaped_iterate();
        self.recycler.take_from_window(solve, self.window, &halt)?;
        self.window.clear();
        self.lanczos.restart();
        Err(halt)
    }

    /// Runs the recurrence of its present form, with the directions or the basis that it has.
    fn iterate(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        match (self.settings.family, self.settings.form) {
            (Family::Fgmres, Form::SingleReduction) => self.cgfgmres(solve),
            (Family::Fgmres, Form::Pipelined) => self.pipefgmres(solve),
            (Family::Fgmres, Form::SStep) => self.sstepfgmres(solve),
            (_, Form::Pipelined) => self.pipefcg_or_pipegcr(solve),
            (Family::Gcr, _) => self.cggcr(solve, None),
            (Family::Fcg, Form::SingleReduction) => self.cgfcg(solve),
            (Family::Fcg, Form::SStep) => self.sstepfcg(solve),
        }
    }

    /// Goes on in the form that the host chooses.
    fn iterate_by_revised_plan(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        self.revise_plan(solve)?;
        self.iterate(solve)
    }

    /// Whether to work ahead of the next reduction. That is wasted if the solve ends `within` so many iterations.
    fn pace(&mut self, solve: &mut Solve<'_, T>, within: usize) -> Pace {
        // The published methods never wait to see whether they are done, and FGMRES with a shift never waits at all.
        match self.settings.shift {
            Some(_) if self.settings.family == Family::Fgmres => return Pace::Ahead,
            None if solve.is_converging_within(within) => return Pace::Wait,
            _ => {}
        }
        let pace = self.replacement.pace(|horizon| solve.iterations_left(horizon));
        solve.statistics.replacements += usize::from(pace != Pace::Ahead);
        pace
    }

    /// Finishes the reduction of FGMRES, and learns from each new column before `after_column` is called.
    fn orthonormalize(&mut self, solve: &mut Solve<'_, T>, mut after_column: impl FnMut(&Replacement)) -> Flow<()> {
        solve.reduce()?;
        if let Some((error, length, amplification)) = self.probe.take() {
            self.replacement.calibrate(solve.space.length(error) / length, amplification);
        }
        self.arnoldi.orthonormalize(solve, |Column { entries, gain, miss, amplification }| {
            if self.columns.is_informed() {
                self.replacement.observe_miss(miss);
            }
            self.columns.record(entries);
            self.replacement.observe_gain(gain);
            self.replacement.amplification = amplification;
            after_column(&self.replacement);
        })
    }

    /// Measures B against the latest columns of H, whose u has this `amplification`.
    fn probe_arnoldi(&mut self, solve: &mut Solve<'_, T>, amplification: f64) -> Flow<()> {
        self.probe = self.arnoldi.probe(&mut solve.space)?.map(|(error, length)| (error, length, amplification));
        Ok(())
    }
}

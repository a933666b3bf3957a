//! Carries the recycled space through a solve, and from one solve to the next.

use crate::basis::{Arnoldi, Harvest, Recycled, Window};
use crate::host::Result;
use crate::policy::{Effort, Norms, Phase, Recycling, Safeguard, StepLength};
use crate::scalar::Scalar;
use crate::settings::{Ending, Recycle, RecyclingStatistics, Settings};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::types::Family;

/// The images may put this share of the tolerance into the gap between r and b − A x.
const SHARE_OF_TOLERANCE: f64 = 0.1;
/// Images that err by less than this share are good for any tolerance that a solve can check.
const GOOD_IMAGES: f64 = 1e-12;
/// A space whose step is refused in this many solves in a row is dropped.
const MOST_REFUSALS: usize = 3;

#[derive(Default)]
pub struct Recycler<T> {
    space: Recycled<T>,
    policy: Recycling,
    step_length: StepLength,
    /// The settings that they belong to.
    made_for: Option<(Recycle, Family, usize)>,
    /// Whether the host has room for a space, once it has been asked.
    has_room: Option<bool>,
    /// The work vectors of the methods and of the earlier solutions, for which there has to be room too.
    vectors_of_methods: usize,
    refusals: usize,
    /// Those that have used a space.
    solves: usize,
    /// Nothing between solves.
    turn: Option<Turn>,
}

/// The part of a solve that this recycler has seen.
struct Turn {
    first_iteration: usize,
    /// Nothing for iteration 0, whose norms the solve keeps.
    first_norms: Option<Norms>,
    effort: Effort,
    /// The iterate depends on the space of an earlier solve.
    has_shaped_iterate: bool,
    /// The rest of the solve does without a space.
    is_set_aside: bool,
    /// The most vectors that it has had.
    peak: usize,
}

impl<T: Scalar> Recycler<T> {
    pub fn configure(&mut self, settings: &Settings<T>, vectors_of_methods: usize) {
        let &Settings { recycle, family, history, .. } = settings;
        let before = self.made_for;
        if before.is_some_and(|(_, of, with)| (of, with) != (family, history)) {
            *self = Self { turn: self.turn.take(), ..Self::default() };
        }
        if before != Some((recycle, family, history)) {
            self.made_for = Some((recycle, family, history));
            self.policy.configure(recycle, family, history);
            self.space.truncate(self.policy.size);
            self.has_room = None;
        }
        self.vectors_of_methods = vectors_of_methods;
    }

    fn is_set_aside(&self) -> bool {
        self.policy.size == 0 || self.turn.as_ref().is_none_or(|turn| turn.is_set_aside)
    }

    pub fn has_shaped_iterate(&self) -> bool {
        self.turn.as_ref().is_some_and(|turn| turn.has_shaped_iterate)
    }

    pub fn set_aside(&mut self) {
        if let Some(turn) = &mut self.turn {
            turn.is_set_aside = true;
        }
    }

    pub fn give_up(&mut self) {
        self.set_aside();
        if let Some(turn) = &mut self.turn {
            turn.has_shaped_iterate = false;
        }
        self.space = Recycled::default();
        self.policy.give_up();
    }

    /// The solve begins anew, before its first step.
    pub fn cancel_turn(&mut self) {
        self.turn = None;
    }

    /// Forgets everything. Tells whether it had any vectors.
    pub fn discard(&mut self) -> bool {
        let had_vectors = self.space.len() > 0 || self.turn.as_ref().is_some_and(|turn| turn.peak > 0);
        *self = Self::default();
        had_vectors
    }

    /// When a method first gets the true residual: takes the best step in the space, which counts as an iteration.
    pub fn begin(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Flow<()> {
        if self.turn.is_some() {
            return Ok(());
        }
        self.turn = Some(Turn {
            first_iteration: solve.iteration(),
            first_norms: (solve.iteration() > 0).then_some(solve.norms),
            effort: Effort::default(),
            has_shaped_iterate: false,
            is_set_aside: false,
            peak: self.space.len(),
        });
        if self.space.len() == 0 {
            return Ok(());
        }
        let flow = self.step(solve, family);
        if flow.is_err() {
            self.set_aside();
        }
        flow
    }

    fn step(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Flow<()> {
        solve.test_before_method()?;
        let (residual, tolerance) = (solve.norms.residual, solve.residual_tolerance());
        let Some(turn) = &mut self.turn else { return Ok(()) };
        // The matrix may have changed with no trace, so the images are held against a product.
        let most_error = (SHARE_OF_TOLERANCE * tolerance / residual).max(GOOD_IMAGES);
        let mut checked = None;
        if !self.space.is_stale {
            let step = self.space.best_step(solve, family)?;
            let [length, image, error] = step.lengths_and_error(solve)?;
            if error <= most_error * image || !Safeguard::ImageCheck.is_on() {
                checked = Some((step, [length, image]));
            }
        }
        let (step, [length, image]) = match checked {
            Some(checked) => checked,
            None => {
                turn.effort.renewals = self.space.len();
                self.space.renew_images(solve, family)?;
                let step = self.space.best_step(solve, family)?;
                let lengths = step.lengths(solve)?;
                (step, lengths)
            }
        };

        if self.space.len() == 0 || !self.step_length.allows(length, image, residual, tolerance) {
            turn.is_set_aside = true;
            self.refusals += 1;
            return Ok(());
        }
        self.refusals = 0;
        turn.effort.used = self.space.len();
        turn.has_shaped_iterate = true;
        if self.policy.is_improving() && family != Family::Fgmres {
            self.space.complete_projection(&mut solve.space, family)?;
        }
        step.take(solve);
        solve.test_if_last()
    }

    /// Goes back to the first iterate, if x has since become far longer than solves without a
    /// space have made it. Its rounding errors would then excuse any residual. Tells whether it has gone back.
    pub fn go_back_if_astray(&mut self, solve: &mut Solve<'_, T>) -> Flow<bool> {
        let correction = solve.best.correction(&mut solve.space);
        let [length] = solve.space.lengths([*correction])?;
        if self.step_length.is_ordinary(length, solve.first_norms().residual) {
            return Ok(false);
        }
        solve.best.restore_first(&mut solve.space);
        Ok(true)
    }

    /// Whether a space may be built or improved.
    fn has_room(&mut self, solve: &mut Solve<'_, T>) -> Result<bool> {
        if self.has_room.is_none() {
            let vectors =
                solve.space.vectors_taken() + self.vectors_of_methods + Harvest::<T>::most_vectors(self.policy.size);
            self.has_room = Some(solve.space.host.has_room_for(vectors)?);
        }
        let has_room = self.has_room == Some(true);
        if let Some(turn) = self.turn.as_mut().filter(|_| has_room) {
            turn.peak = Harvest::<T>::most_vectors(self.policy.size);
        }
        Ok(has_room)
    }

    pub fn lend_to_window(&mut self, window: &mut Window<T>) {
        if !self.is_set_aside() {
            window.borrow(&mut self.space);
            window.plain_solve = if self.has_shaped_iterate() { self.policy.plain } else { Effort::default() };
        }
    }

    /// Has the window improve the space from its next direction on, if that is wanted.
    pub fn let_window_learn(&mut self, solve: &mut Solve<'_, T>, window: &mut Window<T>) -> Result<()> {
        if !self.is_set_aside() && self.policy.is_improving() && self.has_room(solve)? {
            window.improve(&self.space, self.policy.size);
        }
        Ok(())
    }

    pub fn take_from_window(&mut self, solve: &mut Solve<'_, T>, window: &mut Window<T>, halt: &Halt) -> Result<()> {
        if self.is_set_aside() {
            return Ok(());
        }
        if !leaves_sound_vectors(halt) || !window.suits_recycling() {
            window.stop_improving();
        }
        window.give_back(&mut solve.space, &mut self.space)?;
        if !window.suits_recycling() && (self.space.len() > 0 || self.policy.is_improving()) {
            self.space = Recycled::default();
            self.policy.give_up();
        }
        Ok(())
    }

    pub fn lend_to_basis(&mut self, arnoldi: &mut Arnoldi<T>) {
        if !self.is_set_aside() {
            arnoldi.borrow(&mut self.space);
        }
    }

    pub fn take_from_basis(&mut self, solve: &mut Solve<'_, T>, arnoldi: &mut Arnoldi<T>, halt: &Halt) -> Result<()> {
        if self.is_set_aside() {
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
        if deflates && self.has_room(solve)? {
            return arnoldi.deflate(&mut solve.space, &mut self.space, self.policy.size);
        }
        arnoldi.give_back(&mut self.space);
        Ok(())
    }

    /// Weighs what the solve took. Tells whether it has vectors to give back.
    pub fn conclude(&mut self, solve: &mut Solve<'_, T>, ending: Ending) -> Result<bool> {
        let Some(turn) = self.turn.take().filter(|_| self.policy.size > 0) else { return Ok(false) };
        let iterations = solve.iteration() - turn.first_iteration;
        let mut effort = Effort { iterations, digits: solve.digits_since(turn.first_norms(solve)), ..turn.effort };
        let has_failed =
            solve.has_diverged || matches!(ending, Ending::Breakdown | Ending::IndefiniteOperator | Ending::NotFinite);
        if has_failed || iterations > 0 && effort.digits <= 0.0 {
            self.space = Recycled::default();
        } else if iterations > 0 && !self.policy.rests_through(effort) {
            if effort.used == 0 {
                effort.flops = self.learn_from_plain_solve(solve)? / solve.iteration() as f64;
            }
            self.policy.judge(effort);
        }
        if self.refusals >= MOST_REFUSALS {
            self.refusals = 0;
            self.policy.give_up();
        }
        if self.policy.phase == Phase::Resting {
            self.space = Recycled::default();
            self.has_room = None;
        }

        self.solves += usize::from(effort.used > 0);
        solve.statistics.recycling = RecyclingStatistics {
            used: effort.used,
            kept: self.space.len(),
            phase: self.policy.phase,
            solves: self.solves,
            rate: effort.rate(),
            plain_rate: self.policy.plain.rate(),
        };
        Ok(turn.peak > self.space.len() && !self.policy.is_improving())
    }

    /// Takes note of the length of its correction to x, and returns its flops for each entry.
    fn learn_from_plain_solve(&mut self, solve: &mut Solve<'_, T>) -> Result<f64> {
        let correction = solve.best.correction(&mut solve.space);
        solve.null_space.remove_from(&mut solve.space, *correction)?;
        let square = solve.space.square(*correction);
        let (flops, entries) = solve.space.host.work();
        let flops = solve.space.tally(flops)?;
        let entries = solve.space.tally(entries as f64)?;
        solve.space.reduce()?;
        self.step_length.observe(solve.space.length(square), solve.first_norms().residual);
        Ok(solve.space[flops].re() / solve.space[entries].re())
    }
}

impl Turn {
    fn first_norms<T: Scalar>(&self, solve: &Solve<'_, T>) -> Norms {
        self.first_norms.unwrap_or(solve.first_norms())
    }
}

fn leaves_sound_vectors(halt: &Halt) -> bool {
    matches!(halt, Halt::Restart(Cause::FullCycle | Cause::Check) | Halt::End(Ending::Tested | Ending::IterationLimit))
}

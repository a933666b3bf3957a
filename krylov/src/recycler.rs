//! Carries the recycled space through a solve, and from one solve to the next.

use crate::conjugation::Conjugation;
use crate::cycle::Cycle;
use crate::host::Result;
use crate::policy::{Effort, Norms, Recycling, StepLength};
use crate::pool::Pair;
use crate::recycling::{self, Recycled};
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::settings::{Recycle, Settings};
use crate::solve::{Cause, Flow, Halt, Solve};
use crate::space::X;
use crate::statistics::{Ending, Phase, RecyclingStatistics};
use crate::tuning::recycling::SHARE_OF_TOLERANCE;
use crate::tuning::rounding::OF_PROJECTION;
use crate::types::Family;

#[derive(Default)]
pub struct Recycler<T> {
    space: Recycled<T>,
    policy: Recycling,
    step_length: StepLength,
    made_for: Option<Purpose>,
    /// Whether the host has room for a space, once it has been asked.
    has_room: Option<bool>,
    /// The work vectors of the methods and of the earlier solutions, for which there has to be room too.
    other_vectors: usize,
    /// Those that have used a space.
    solves: usize,
    /// Nothing between solves.
    turn: Option<Turn>,
}

/// The settings that a space belongs to.
#[derive(Clone, Copy, PartialEq)]
struct Purpose {
    recycle: Recycle,
    family: Family,
    history: usize,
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

/// A combination of the recycled vectors with its image, and their lengths.
struct StepInSpace {
    pair: Pair,
    length: f64,
    image_length: f64,
}

impl<T: Scalar> Recycler<T> {
    pub fn configure(&mut self, settings: &Settings<T>, other_vectors: usize) {
        let purpose = Purpose { recycle: settings.recycle, family: settings.family(), history: settings.history };
        if self.made_for.is_some_and(|old| old.family != purpose.family || old.history != purpose.history) {
            *self = Self { turn: self.turn.take(), ..Self::default() };
        }
        if self.made_for != Some(purpose) {
            self.made_for = Some(purpose);
            self.policy.configure(purpose.recycle, purpose.family, purpose.history);
            self.space.truncate(self.policy.size());
            self.has_room = None;
        }
        self.other_vectors = other_vectors;
    }

    fn is_set_aside(&self) -> bool {
        self.policy.size() == 0 || self.turn.as_ref().is_none_or(|turn| turn.is_set_aside)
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
        if let Some(turn) = &mut self.turn {
            turn.is_set_aside = true;
            turn.has_shaped_iterate = false;
        }
        self.space = Recycled::default();
        self.policy.give_up();
    }

    /// The solve begins anew, before its first step.
    pub fn cancel_turn(&mut self) {
        self.turn = None;
    }

    /// Forgets everything, since the solve has ended with another method.
    pub fn discard(&mut self, solve: &mut Solve<'_, T>) {
        if self.space.len() > 0 || self.turn.as_ref().is_some_and(|turn| turn.peak > 0) {
            solve.space.release_free_vectors_later();
        }
        *self = Self::default();
    }

    /// When a method first gets the true residual: takes the best step in the space, which counts as an iteration.
    pub fn begin(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Flow<()> {
        if self.turn.is_some() {
            return Ok(());
        }
        let mut turn = Turn {
            first_iteration: solve.iteration(),
            first_norms: (solve.iteration() > 0).then_some(solve.norms()),
            effort: Effort::default(),
            has_shaped_iterate: false,
            is_set_aside: false,
            peak: self.space.len(),
        };
        let outcome = if self.space.len() > 0 { self.step(solve, family, &mut turn) } else { Ok(()) };
        turn.is_set_aside |= outcome.is_err();
        self.turn = Some(turn);
        outcome
    }

    fn step(&mut self, solve: &mut Solve<'_, T>, family: Family, turn: &mut Turn) -> Flow<()> {
        solve.test_before_method()?;
        let step = match self.step_with_old_images(solve, family)? {
            Some(step) => step,
            None => {
                turn.effort.renewals = self.space.len();
                self.step_with_new_images(solve, family)?
            }
        };
        let is_allowed =
            self.step_length.allows(step.length, step.image_length, solve.norms(), solve.residual_tolerance());
        if self.space.len() == 0 || !is_allowed {
            turn.is_set_aside = true;
            turn.effort.has_refused = true;
            return Ok(());
        }
        turn.effort.used = self.space.len();
        turn.has_shaped_iterate = true;
        if self.policy.is_improving() && family != Family::Fgmres {
            self.space.complete_projection(&mut solve.space, family)?;
        }
        solve.space.add(X, [(T::ONE, *step.pair.vector)]);
        solve.space.add(solve.r(), [(-T::ONE, *step.pair.image)]);
        drop(step);
        solve.count_iteration();
        solve.test_if_last()
    }

    /// The matrix may have changed with no trace, so the images are held against a product. Nothing if they fail.
    fn step_with_old_images(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Flow<Option<StepInSpace>> {
        if self.space.is_stale() {
            return Ok(None);
        }
        let pair = self.space.best_step(solve, family)?;
        let error = solve.space.vector();
        solve.space.multiply(*pair.vector, *error)?;
        solve.space.add(*error, [(-T::ONE, *pair.image)]);
        let [length, image_length, error_length] = solve.space.lengths([*pair.vector, *pair.image, *error])?;
        drop(error);

        // Images that are right to rounding are good for any tolerance that a solve can check.
        let most_error = (SHARE_OF_TOLERANCE * solve.residual_tolerance() / solve.norms().residual).max(OF_PROJECTION);
        let are_good = error_length <= most_error * image_length || !Safeguard::ImageCheck.is_on();
        Ok(are_good.then_some(StepInSpace { pair, length, image_length }))
    }

    fn step_with_new_images(&mut self, solve: &mut Solve<'_, T>, family: Family) -> Flow<StepInSpace> {
        self.space.renew_images(solve, family)?;
        let pair = self.space.best_step(solve, family)?;
        let [length, image_length] = solve.space.lengths(pair.slots())?;
        Ok(StepInSpace { pair, length, image_length })
    }

    /// Whether x has become far longer than solves without a space have made it. Its rounding errors would then excuse
    /// any residual.
    pub fn has_gone_astray(&self, solve: &mut Solve<'_, T>) -> Flow<bool> {
        let correction = solve.best.correction(&mut solve.space);
        let [length] = solve.space.lengths([*correction])?;
        Ok(!self.step_length.is_ordinary(length, solve.first_norms()))
    }

    /// Claims the room to build or improve a space, and tells whether there is any.
    fn claim_room(&mut self, solve: &mut Solve<'_, T>) -> Result<bool> {
        let own_vectors = recycling::most_vectors(self.policy.size());
        let has_room = match self.has_room {
            Some(known) => known,
            None => solve.space.has_room_for_more(self.other_vectors + own_vectors)?,
        };
        self.has_room = Some(has_room);
        if has_room && let Some(turn) = &mut self.turn {
            turn.peak = own_vectors;
        }
        Ok(has_room)
    }

    pub fn lend_to_window(&mut self, conjugation: &mut Conjugation<T>) {
        if !self.is_set_aside() {
            let plain_solve = if self.has_shaped_iterate() { self.policy.plain_solve() } else { Effort::default() };
            conjugation.borrow(&mut self.space, plain_solve);
        }
    }

    /// Has the window improve the space from its next direction on, if that is wanted.
    pub fn let_window_learn(&mut self, solve: &mut Solve<'_, T>, conjugation: &mut Conjugation<T>) -> Result<()> {
        if !self.is_set_aside() && self.policy.is_improving() && self.claim_room(solve)? {
            conjugation.improve(&self.space, self.policy.size());
        }
        Ok(())
    }

    pub fn take_from_window(
        &mut self,
        solve: &mut Solve<'_, T>,
        conjugation: &mut Conjugation<T>,
        halt: &Halt,
    ) -> Result<()> {
        if self.is_set_aside() {
            return Ok(());
        }
        if !leaves_usable_vectors(halt) || !conjugation.suits_recycling() {
            conjugation.stop_improving();
        }
        conjugation.give_back(&mut solve.space, &mut self.space)?;
        if !conjugation.suits_recycling() && (self.space.len() > 0 || self.policy.is_improving()) {
            self.space = Recycled::default();
            self.policy.give_up();
        }
        Ok(())
    }

    pub fn lend_to_cycle(&mut self, cycle: &mut Cycle<T>) {
        if !self.is_set_aside() {
            cycle.arnoldi.lead_with(self.space.lend());
        }
    }

    pub fn take_from_cycle(&mut self, solve: &mut Solve<'_, T>, cycle: &mut Cycle<T>, halt: &Halt) -> Result<()> {
        if self.is_set_aside() {
            return Ok(());
        }
        let columns = cycle.columns();
        let deflates = if !leaves_usable_vectors(halt) || !cycle.can_deflate() {
            false
        } else if matches!(halt, Halt::Restart(Cause::FullCycle)) {
            self.policy.observe_restart(solve.iteration());
            let pays = cycle.arnoldi.recycled() > 0 || solve.iterations_left(columns) == columns;
            self.policy.may_deflate_restarts() && (pays || !self.policy.is_automatic())
        } else {
            self.policy.is_improving()
        };
        if deflates && self.claim_room(solve)? {
            return recycling::deflate(
                &mut solve.space,
                &mut cycle.arnoldi,
                columns,
                &mut self.space,
                self.policy.size(),
            );
        }
        self.space.take_back(cycle.arnoldi.take_recycled());
        Ok(())
    }

    /// Weighs what the solve took.
    pub fn conclude(&mut self, solve: &mut Solve<'_, T>, ending: Ending) -> Result<()> {
        let Some(turn) = self.turn.take() else { return Ok(()) };
        if self.policy.size() == 0 {
            return Ok(());
        }
        let iterations = solve.iteration() - turn.first_iteration;
        let digits = solve.digits_since(turn.first_norms.unwrap_or(solve.first_norms()));
        let effort = Effort { iterations, digits, ..turn.effort };
        let has_broken_down = matches!(ending, Ending::Breakdown | Ending::IndefiniteOperator | Ending::NotFinite);
        if solve.has_diverged() || has_broken_down || iterations > 0 && digits <= 0.0 {
            self.space = Recycled::default();
        } else if iterations > 0 {
            self.judge(solve, effort)?;
        }
        if self.policy.phase() == Phase::Resting {
            self.space = Recycled::default();
            self.has_room = None;
        }
        if turn.peak > self.space.len() && !self.policy.is_improving() {
            solve.space.release_free_vectors_later();
        }

        if effort.used > 0 {
            self.solves += 1;
        }
        solve.statistics.recycling = RecyclingStatistics {
            used: effort.used,
            kept: self.space.len(),
            phase: self.policy.phase(),
            solves: self.solves,
            rate: effort.rate(),
            plain_rate: self.policy.plain_solve().rate(),
        };
        Ok(())
    }

    fn judge(&mut self, solve: &mut Solve<'_, T>, mut effort: Effort) -> Result<()> {
        if self.policy.rests_through(effort) {
            self.policy.count_resting_solve(effort);
            return Ok(());
        }
        if effort.used == 0 {
            effort.flops = self.learn_from_plain_solve(solve)? / solve.iteration() as f64;
        }
        self.policy.judge(effort);
        Ok(())
    }

    /// Takes note of the length of its correction to x, and returns its flops for each entry.
    fn learn_from_plain_solve(&mut self, solve: &mut Solve<'_, T>) -> Result<f64> {
        let correction = solve.best.correction(&mut solve.space);
        solve.null_space.remove_from(&mut solve.space, *correction)?;
        let square = solve.space.square(*correction);
        let work = solve.space.host.work();
        let flops = solve.space.tally(work.flops)?;
        let entries = solve.space.tally(work.entries as f64)?;
        solve.space.reduce()?;
        self.step_length.observe(solve.space.length(square), solve.first_norms());
        Ok(solve.space[flops].re() / solve.space[entries].re())
    }
}

fn leaves_usable_vectors(halt: &Halt) -> bool {
    matches!(halt, Halt::Restart(Cause::FullCycle | Cause::Check) | Halt::End(Ending::Tested | Ending::IterationLimit))
}

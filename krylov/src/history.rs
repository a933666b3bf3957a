//! Starts a solve from the best combination of the earlier solutions, if that is better than the application's guess.
//!
//! Their images are never renewed, whatever happens to the matrix. So the fit is only a proposal, and a product with A
//! tells what it is worth.

use crate::basis::{Remainder, Solutions};
use crate::host::Result;
use crate::policy::{Guessing, Norms, StepLength};
use crate::pool::Vector;
use crate::safeguard::Safeguard;
use crate::scalar::{Scalar, dot};
use crate::settings::{Guess, Reference, Settings};
use crate::solve::{Flow, Solve};
use crate::space::X;
use crate::statistics::{Ending, GuessStatistics};
use crate::tuning::guess::{LEAST_FIT, REFERENCE_PERIOD, RESEMBLANCE};
use crate::tuning::stopping::CLEAR_CHANGE;
use crate::types::Norm;

#[derive(Default)]
pub struct History<T> {
    solutions: Solutions<T>,
    policy: Guessing,
    step_length: StepLength,
    /// The next fit measures it.
    plain_correction: Option<PlainCorrection>,
    /// Nothing until the host has been asked.
    room: Option<Room>,
    reference: Option<KnownReference>,
    /// Nothing between solves, and in one that is left alone.
    turn: Option<Turn<T>>,
}

/// What the latest solve that did without the guess added to x.
struct PlainCorrection {
    vector: Vector,
    first_residual: f64,
}

/// Whether the host has room for so many solutions.
#[derive(Clone, Copy)]
struct Room {
    solutions: usize,
    is_there: bool,
}

/// ‖B b‖ as last measured, with the start of that solve, and the solves since.
struct KnownReference {
    of_b: f64,
    start: Start,
    age: usize,
}

/// The solve in progress.
struct Turn<T> {
    of_b: Remainder<T>,
    is_automatic: bool,
    /// Nothing unless it has started from the earlier solutions.
    start: Option<Start>,
}

/// The lengths of b, of the new x and its residual, and of the residual of the application's guess.
#[derive(Clone, Copy)]
pub struct Start {
    pub b: f64,
    x: f64,
    pub residual: f64,
    /// If only the norm of b is the reference, this may be a lower bound.
    pub of_application: f64,
}

/// The combination of the earlier solutions, which has a shorter residual than the application's guess.
pub struct Proposal {
    pub start: Start,
    x: Vector,
    pub residual: Vector,
}

/// The first reduction of a solve.
struct Fit<T> {
    coordinates: Vec<T>,
    b: f64,
    /// The application's guess is the latest solution.
    is_latest: bool,
}

/// The most vectors that a history of so many `solutions` holds.
fn most_vectors(solutions: usize) -> usize {
    2 * solutions + 4
}

impl Start {
    fn resembles_earlier_solves(self) -> bool {
        self.residual <= RESEMBLANCE * self.b
    }
}

impl<T: Scalar> History<T> {
    /// The vectors that it may come to hold in this solve.
    pub fn claim(&self) -> usize {
        match self.room {
            Some(room) if self.turn.is_some() => most_vectors(room.solutions),
            _ => 0,
        }
    }

    fn forget(&mut self, solve: &mut Solve<'_, T>) {
        if self.solutions.len() > 0 {
            solve.space.release_free_vectors_later();
        }
        self.solutions = Solutions::default();
        self.plain_correction = None;
    }

    /// Offers a better guess, if it has one. Either way r may have become the residual of the application's guess. There
    /// has to be room for the `other_vectors` of the methods too.
    pub fn propose(
        &mut self,
        solve: &mut Solve<'_, T>,
        settings: &Settings<T>,
        other_vectors: usize,
    ) -> Flow<Option<Proposal>> {
        self.turn = None;
        if settings.guess == Guess::Solutions(0) {
            self.forget(solve);
        }
        let size = self.policy.begin_solve(settings.guess, &solve.task, solve.limits());
        // With no norm there is no true residual, and so no image.
        let is_left_alone = size == 0 || solve.task.has_guess_object || solve.task.norm == Norm::None;
        if is_left_alone || !self.has_room(solve, size, other_vectors)? {
            return Ok(None);
        }
        let mut fit = self.fit(solve)?;
        let is_automatic = settings.guess == Guess::Automatic;
        if is_automatic && Guessing::is_loose(solve.limits().absolute, fit.b) {
            return Ok(None);
        }
        while self.solutions.len() > size {
            self.solutions.drop_oldest(&mut solve.space, &mut fit.coordinates);
        }
        let proposal = self.try_fit(solve, &mut fit)?;
        if self.solutions.len() == size {
            self.solutions.drop_oldest(&mut solve.space, &mut fit.coordinates);
        }
        let b = solve.b();
        let of_b = self.solutions.remainder(&mut solve.space, b, fit.coordinates);
        self.turn = Some(Turn { of_b, is_automatic, start: None });
        Ok(proposal)
    }

    /// Makes the `proposal` the first iterate.
    pub fn accept(&mut self, solve: &mut Solve<'_, T>, proposal: Proposal) {
        if let Some(turn) = &mut self.turn {
            turn.start = Some(proposal.start);
        }
        solve.space.assign(X, [(T::ONE, *proposal.x)]);
        solve.observe_new_iterate();
        solve.replace_residual(proposal.residual);
    }

    fn has_room(&mut self, solve: &mut Solve<'_, T>, solutions: usize, other_vectors: usize) -> Result<bool> {
        if let Some(room) = self.room.filter(|room| room.solutions == solutions) {
            return Ok(room.is_there);
        }
        let is_there = solve.space.has_room_for_more(other_vectors + most_vectors(solutions))?;
        self.room = Some(Room { solutions, is_there });
        Ok(is_there)
    }

    fn fit(&mut self, solve: &mut Solve<'_, T>) -> Flow<Fit<T>> {
        let b = solve.b();
        let space = &mut solve.space;
        let products = self.solutions.request(space, b);
        let b_squared = space.square(b);
        let mut correction = None;
        if let Some(PlainCorrection { vector, first_residual }) = self.plain_correction.take() {
            correction = Some((space.square(*vector), first_residual));
        }
        let mut distance_to_latest = None;
        if !solve.task.zero_guess
            && let Some(latest) = self.solutions.latest()
        {
            let difference = space.vector();
            space.assign(*difference, [(T::ONE, X), (-T::ONE, latest)]);
            distance_to_latest = Some(space.square(*difference));
        }
        solve.reduce()?;

        let space = &mut solve.space;
        if let Some((square, first_residual)) = correction {
            self.step_length.observe(space.length(square), Norms::of_residual(first_residual));
        }
        let count = self.solutions.len();
        let coordinates = self.solutions.coordinates(space, products);
        let has_kept_latest = self.solutions.len() == count;
        let is_latest = has_kept_latest && distance_to_latest.is_some_and(|square| space[square] == T::ZERO);
        let b = space.length(b_squared);
        solve.keep_unit_if_ordinary(b)?;
        Ok(Fit { coordinates, b, is_latest })
    }

    /// Holds the combination that fits b against the application's guess.
    fn try_fit(&mut self, solve: &mut Solve<'_, T>, fit: &mut Fit<T>) -> Flow<Option<Proposal>> {
        if dot(&fit.coordinates, &fit.coordinates).re() <= LEAST_FIT * fit.b * fit.b {
            return Ok(None);
        }
        let [x, new_r, step] = solve.space.vectors();
        self.solutions.combine(&mut solve.space, &fit.coordinates, *x);
        solve.space.true_residual(solve.b(), *x, *new_r)?;
        solve.space.assign(*step, [(T::ONE, *x), (-T::ONE, X)]);
        let [residual, x_length, step_length] = solve.space.lengths([*new_r, *x, *step])?;

        let of_application = self.residual_of_application(solve, fit, residual)?;
        let is_better = residual < of_application.min(fit.b) || !Safeguard::BetterGuess.is_on();
        if !is_better {
            return Ok(None);
        }
        // A part in a null space that nobody declared would be extrapolated from step to step, with nothing to check it.
        let tolerance = (solve.limits().relative * fit.b).max(solve.limits().absolute).min(residual);
        if !self.step_length.allows(step_length, of_application, Norms::of_residual(of_application), tolerance) {
            self.solutions = Solutions::default();
            fit.coordinates.clear();
            return Ok(None);
        }
        let start = Start { b: fit.b, x: x_length, residual, of_application };
        Ok(Some(Proposal { start, x, residual: new_r }))
    }

    /// The length of the residual of the application's guess. A lower bound spares the product, where the `residual` of
    /// the fit is clearly below that and no tolerance depends on it.
    fn residual_of_application(&self, solve: &mut Solve<'_, T>, fit: &Fit<T>, residual: f64) -> Result<f64> {
        if solve.task.zero_guess {
            return Ok(fit.b);
        }
        let bound = if fit.is_latest { self.solutions.least_residual_of_latest(&fit.coordinates) } else { 0.0 };
        if solve.task.reference == Reference::RightHandSide && CLEAR_CHANGE * residual <= bound {
            return Ok(bound);
        }
        solve.form_true_residual()?;
        let [length] = solve.space.lengths([solve.r()])?;
        Ok(length)
    }

    /// ‖B b‖ by that of an earlier b, unless it is time to measure it. It holds only if x has grown as b has, and if the
    /// proposal fits b in the second norm too, in which its residual has the length `of_residual`.
    pub fn recall_reference(&mut self, start: Start, of_residual: f64) -> Option<f64> {
        let known = self.reference.as_mut()?;
        known.age += 1;
        let growth_of_b = start.b / known.start.b;
        let growth_of_x = start.x / known.start.x;
        let of_b = known.of_b * growth_of_x;
        let has_same_shape = growth_of_x <= CLEAR_CHANGE * growth_of_b && of_residual <= RESEMBLANCE * of_b;
        let is_checked = has_same_shape || !Safeguard::CheckedReference.is_on();
        (known.age < REFERENCE_PERIOD && start.resembles_earlier_solves() && is_checked).then_some(of_b)
    }

    /// Takes note of a measured ‖B b‖, if the proposal is near enough to the solution to scale it with.
    pub fn remember_reference(&mut self, start: Start, of_residual: f64, of_b: f64) {
        let is_near = start.resembles_earlier_solves() && of_residual <= RESEMBLANCE * of_b;
        self.reference = is_near.then_some(KnownReference { of_b, start, age: 0 });
    }

    /// Keeps the solution, if the solve has found one.
    pub fn conclude(&mut self, solve: &mut Solve<'_, T>, ending: Ending) {
        let Some(Turn { of_b, is_automatic, start }) = self.turn.take() else { return };
        let iterations = solve.iteration();
        let gained = start.map_or(0.0, |start| (start.of_application / start.residual).log10());
        if is_automatic {
            let needed = |start: Start| (start.of_application / solve.residual_tolerance()).log10().max(0.0);
            let of_use = start.map_or(0.0, |start| gained.min(needed(start)));
            self.policy.judge(of_use, iterations, solve.digits_since(solve.first_norms()));
        }

        // The application's own test may have stopped the solve for any reason.
        let has_solution = solve.has_ended_well(ending) && (solve.is_accepted() || ending != Ending::Tested);
        let is_new = iterations > 0 || start.is_none();
        if is_automatic && self.policy.is_resting() || !has_solution && start.is_some() {
            self.forget(solve);
        } else if has_solution && solve.is_fresh() && is_new {
            let r = solve.r();
            self.solutions.push(&mut solve.space, X, r, of_b);
            if start.is_none() && iterations > 0 {
                let vector = solve.best.correction(&mut solve.space);
                self.plain_correction = Some(PlainCorrection { vector, first_residual: solve.first_norms().residual });
            }
        }
        solve.statistics.guess = GuessStatistics { kept: self.solutions.len(), digits: gained };
    }
}

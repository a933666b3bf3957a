//! Starts a solve from the best combination of the earlier solutions, if that is better than the application's guess.
//!
//! Their images are never renewed, whatever happens to the matrix. So the fit is only a proposal, and a product with A
//! tells what it is worth.

use crate::basis::{Remainder, Solutions};
use crate::host::Result;
use crate::policy::{Guessing, Safeguard, StepLength};
use crate::pool::Vector;
use crate::scalar::{Scalar, dot};
use crate::settings::{Guess, GuessStatistics, Norm, Reference, Settings};
use crate::solve::{Flow, Solve};
use crate::space::X;

/// ‖B b‖ is measured anew after this many solves, and in one whose guess leaves more than this share of b.
const REFERENCE_PERIOD: usize = 8;
const RESEMBLANCE: f64 = 0.1;

#[derive(Default)]
pub struct History<T> {
    solutions: Solutions<T>,
    policy: Guessing,
    step_length: StepLength,
    /// What the latest solve that did without the guess added to x, and its first residual. The next fit measures it.
    plain_correction: Option<(Vector, f64)>,
    /// Whether the host has room for so many solutions, once it has been asked.
    has_room: Option<(usize, bool)>,
    /// ‖B b‖/‖x‖ as last measured, which no scaling of the system changes, and the solves since.
    reference: Option<(f64, usize)>,
    /// Nothing between solves, and in one that is left alone.
    turn: Option<Turn<T>>,
    has_freed: bool,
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

/// The first reduction of a solve.
struct Fit<T> {
    coordinates: Vec<T>,
    b: f64,
    /// The application's guess is the latest solution.
    is_latest: bool,
}

impl<T: Scalar> History<T> {
    /// The most vectors that it holds for a `size`.
    pub fn most_vectors(size: usize) -> usize {
        2 * size + 4
    }

    /// Those that it may come to hold in this solve.
    pub fn claim(&self) -> usize {
        self.has_room.filter(|_| self.turn.is_some()).map_or(0, |(size, _)| Self::most_vectors(size))
    }

    pub fn forget(&mut self) {
        self.has_freed |= self.solutions.len() > 0;
        self.solutions = Solutions::default();
        self.plain_correction = None;
        self.turn = None;
    }

    /// Leaves a better guess in x, and returns it with its residual. Otherwise x stays as it is. Either way r may have
    /// become the residual of the application's guess. There has to be room for the `vectors` of the methods too.
    pub fn start(
        &mut self,
        solve: &mut Solve<'_, T>,
        settings: &Settings<T>,
        vectors: usize,
    ) -> Flow<Option<(Start, Vector)>> {
        self.turn = None;
        let size = self.policy.size(settings.guess, &solve.task, solve.limits());
        // With no norm there is no true residual, and so no image.
        if size == 0 || solve.task.has_guess_object || solve.task.norm == Norm::None {
            if settings.guess == Guess::Solutions(0) {
                self.forget();
            }
            return Ok(None);
        }
        if !self.has_room(solve, size, vectors)? {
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
        let start = self.try_fit(solve, &mut fit)?;
        if self.solutions.len() == size {
            self.solutions.drop_oldest(&mut solve.space, &mut fit.coordinates);
        }
        let b = solve.b();
        let of_b = self.solutions.remainder(&mut solve.space, b, fit.coordinates);
        self.turn = Some(Turn { of_b, is_automatic, start: start.as_ref().map(|start| start.0) });
        Ok(start)
    }

    fn has_room(&mut self, solve: &mut Solve<'_, T>, size: usize, of_methods: usize) -> Result<bool> {
        if self.has_room.is_none_or(|(asked, _)| asked != size) {
            let vectors = solve.space.vectors_taken() + of_methods + Self::most_vectors(size);
            self.has_room = Some((size, solve.space.host.has_room_for(vectors)?));
        }
        Ok(self.has_room == Some((size, true)))
    }

    fn fit(&mut self, solve: &mut Solve<'_, T>) -> Flow<Fit<T>> {
        let (b, count) = (solve.b(), self.solutions.len());
        let space = &mut solve.space;
        let asked = self.solutions.ask(space, b);
        let b_squared = space.square(b);
        let correction = self.plain_correction.take().map(|(vector, residual)| (space.square(*vector), residual));
        let distance = self.solutions.latest().filter(|_| !solve.task.zero_guess).map(|latest| {
            let difference = space.vector();
            space.assign(*difference, [(T::ONE, X), (-T::ONE, latest)]);
            space.square(*difference)
        });
        solve.reduce()?;

        let space = &mut solve.space;
        if let Some((square, residual)) = correction {
            self.step_length.observe(space.length(square), residual);
        }
        let coordinates = self.solutions.coordinates(space, asked);
        let is_latest = self.solutions.len() == count && distance.is_some_and(|square| space[square] == T::ZERO);
        let b = space.length(b_squared);
        solve.keep_unit_if_ordinary(b)?;
        Ok(Fit { coordinates, b, is_latest })
    }

    /// Holds the combination that fits b against the application's guess.
    fn try_fit(&mut self, solve: &mut Solve<'_, T>, fit: &mut Fit<T>) -> Flow<Option<(Start, Vector)>> {
        // One that leaves nearly all of b is not worth a product.
        if dot(&fit.coordinates, &fit.coordinates).re() <= 0.25 * fit.b * fit.b {
            return Ok(None);
        }
        let (b, r, is_from_zero) = (solve.b(), solve.r(), solve.task.zero_guess);
        let [x, new_r, step] = [(); 3].map(|()| solve.space.vector());
        self.solutions.combine(&mut solve.space, &fit.coordinates, *x);
        solve.space.true_residual(b, *x, *new_r)?;
        solve.space.assign(*step, [(T::ONE, *x), (-T::ONE, X)]);
        let [residual, length, step] = solve.space.lengths([*new_r, *x, *step])?;

        let bound = if fit.is_latest { self.solutions.least_residual_of_latest(&fit.coordinates) } else { 0.0 };
        let of_application = match solve.task.reference {
            _ if is_from_zero => fit.b,
            Reference::RightHandSide if 2.0 * residual <= bound => bound,
            _ => {
                solve.form_true_residual()?;
                solve.space.lengths([r])?[0]
            }
        };
        let is_better = residual < of_application.min(fit.b) || !Safeguard::BetterGuess.is_on();
        if !is_better {
            return Ok(None);
        }
        // A part in a null space that nobody declared would be extrapolated from step to step, with nothing to check it.
        let tolerance = (solve.limits().relative * fit.b).max(solve.limits().absolute).min(residual);
        if !self.step_length.allows(step, of_application, of_application, tolerance) {
            self.solutions = Solutions::default();
            fit.coordinates.clear();
            return Ok(None);
        }
        solve.space.assign(X, [(T::ONE, *x)]);
        solve.is_clean = false;
        Ok(Some((Start { b: fit.b, x: length, residual, of_application }, new_r)))
    }

    /// ‖B b‖ by that of an earlier b which resembles this one, unless it is time to measure it.
    pub fn recall_reference(&mut self, start: Start) -> Option<f64> {
        let (ratio, age) = self.reference.as_mut()?;
        *age += 1;
        (*age < REFERENCE_PERIOD && start.residual <= RESEMBLANCE * start.b).then_some(*ratio * start.x)
    }

    pub fn remember_reference(&mut self, start: Start, of_b: f64) {
        self.reference = (start.residual <= RESEMBLANCE * start.b).then_some((of_b / start.x, 0));
    }

    /// Keeps the solution, if the solve `has_solved` the system. Tells whether it has vectors to give back.
    pub fn conclude(&mut self, solve: &mut Solve<'_, T>, has_solved: bool) -> bool {
        let Some(Turn { of_b, is_automatic, start }) = self.turn.take() else {
            return std::mem::take(&mut self.has_freed);
        };
        let (iterations, first) = (solve.iteration(), solve.first_norms());
        let needed = |norm: f64| (norm / solve.residual_tolerance()).log10().max(0.0);
        let gained = start.map_or(0.0, |start| (start.of_application / start.residual).log10());
        let of_use = start.map_or(0.0, |start| gained.min(needed(start.of_application)));
        let goes_on = !is_automatic || self.policy.judge(of_use, iterations, solve.digits_since(first));
        if !goes_on || !has_solved && start.is_some() {
            self.forget();
        } else if has_solved && solve.is_fresh() && (iterations > 0 || start.is_none()) {
            let r = solve.r();
            self.solutions.push(&mut solve.space, X, r, of_b);
            if start.is_none() && iterations > 0 {
                self.plain_correction = Some((solve.best.correction(&mut solve.space), first.residual));
            }
        }
        solve.statistics.guess = GuessStatistics { kept: self.solutions.len(), digits: gained };
        std::mem::take(&mut self.has_freed)
    }
}

//! One solver's try at a system. It solves again for the residual while that helps.

use crate::accuracy::Accuracy;
use crate::magnitudes::peak;
use crate::scaling::working_right_hand_side;
use crate::system::{ABSOLUTE_TOLERANCE, System, TOLERANCE};
use indicatif::ProgressBar;
use pipeflex::support::timing::{Timed, timed_solve};
use pipeflex::{Ksp, Method, Norm, PreconditionerFailure, Reason, Result, Vector, real};
use serde_json::{Value, json};
use std::time::Instant;

const MOST_ROUNDS: usize = 24;
/// A round that does not reduce the error by this factor ends the attempt.
const GAIN: f64 = 10.0;
/// The loosest tolerance of a later round.
const LOOSEST: f64 = 1e-2;
/// A correction below this share of x shows that x is not growing along a null vector.
const SETTLED: f64 = 1e-3;

/// The iterations that an attempt may take.
#[derive(Clone, Copy)]
pub struct Budget {
    pub in_all: usize,
    pub in_a_round: usize,
}

/// A method with the options of its preconditioner. Its KSP is built at its first attempt, and serves all.
pub struct Solver<'p> {
    method: Method,
    options: String,
    ksp: Option<Ksp<'p>>,
}

impl<'p> Solver<'p> {
    pub fn new(method: Method, options: &str) -> Self {
        Self { method, options: options.to_owned(), ksp: None }
    }

    fn build(&self, system: &System<'p>, status: &ProgressBar) -> Result<Ksp<'p>> {
        let mut builder = system.solver().method(self.method.clone()).options(&self.options);
        // The tolerance then holds for the residual that is reported. Not all of PETSc's methods have this norm.
        if !matches!(self.method, Method::Petsc(_)) {
            builder = builder.norm(Norm::Unpreconditioned);
        }
        if !status.is_hidden() {
            let status = status.clone();
            builder = builder.monitor(move |progress| {
                let (iteration, norm) = (progress.iteration(), progress.residual_norm());
                status.set_message(format!("iteration {iteration}, residual norm {norm:.2e}"));
                Ok(())
            });
        }
        builder.build()
    }

    fn ksp(&mut self, system: &System<'p>, status: &ProgressBar) -> Result<&mut Ksp<'p>> {
        let ksp = match self.ksp.take() {
            Some(ksp) => ksp,
            None => self.build(system, status)?,
        };
        Ok(self.ksp.insert(ksp))
    }
}

pub struct Attempt {
    pub method: Method,
    pub preconditioner: String,
    /// Those that were chosen for the user.
    pub preconditioner_options: String,
    /// Or why the solver could not run.
    pub ending: Result<Reason>,
    pub failure: Option<PreconditionerFailure>,
    pub iterations: usize,
    pub seconds: f64,
    pub set_up_seconds: f64,
    pub accuracy: Accuracy,
    pub is_good: bool,
}

/// What one solve for the residual has done to x.
struct Round {
    is_first: bool,
    reason: Reason,
    before: Accuracy,
    after: Accuracy,
    hardly_moved: bool,
}

impl Round {
    /// The first may only get the heavy rows right, and leave the light ones worse than zero did.
    fn improves(&self) -> bool {
        self.after.excess <= self.before.excess || (self.is_first && self.after.residual < self.before.residual)
    }

    fn proves_floor(&self) -> bool {
        self.before.is_at_floor() && self.reason.is_converged() && self.hardly_moved
    }

    fn is_worth_another(&self) -> bool {
        let is_converged = self.reason.is_converged();
        let may_go_on = is_converged || matches!(self.reason, Reason::IterationLimit | Reason::Breakdown);
        let has_gained = GAIN * self.after.excess <= self.before.excess || (self.is_first && is_converged);
        let awaits_proof = self.after.is_at_floor() && !self.before.is_at_floor();
        self.improves() && may_go_on && (has_gained || awaits_proof)
    }

    /// The relative tolerance that should make x good, or prove its floor.
    fn next_tolerance(&self) -> f64 {
        let needed = if self.after.is_at_floor() { LOOSEST } else { 1.0 / (GAIN * self.after.excess) };
        needed.clamp(TOLERANCE, LOOSEST)
    }
}

impl Attempt {
    /// Starts from the `guess`, or else from zero. Returns the best x that it has seen, too.
    pub fn run<'p>(
        system: &mut System<'p>,
        solver: &mut Solver<'p>,
        guess: Option<&Vector<'p>>,
        budget: Budget,
        status: &ProgressBar,
    ) -> Result<(Self, Vector<'p>)> {
        let mut x = guess.map_or_else(|| system.b.zeros_like(), Vector::try_clone)?;
        let (accuracy, residual) = Accuracy::of(system, &x)?;
        let mut attempt = Self {
            method: solver.method.clone(),
            preconditioner: solver.options.split(' ').nth(1).unwrap_or_default().to_owned(),
            preconditioner_options: solver.options.clone(),
            ending: Ok(Reason::IterationLimit),
            failure: None,
            iterations: 0,
            seconds: 0.0,
            set_up_seconds: 0.0,
            accuracy,
            is_good: false,
        };
        if guess.is_some() && accuracy.excess <= 1.0 {
            attempt.ending = Ok(Reason::RelativeTolerance);
            attempt.is_good = true;
            return Ok((attempt, x));
        }
        // The tolerance is relative to b, but a solve sees only the residual.
        let goal = system.tolerances.goal();
        let tolerance =
            if guess.is_some() { (goal / accuracy.residual).clamp(goal.min(LOOSEST), LOOSEST) } else { goal };
        status.set_message(format!("setting up {}", attempt.options()));
        let outcome = solver.ksp(system, status).and_then(|ksp| {
            ksp.set_relative_tolerance(tolerance)?;
            attempt.refine(system, ksp, &mut x, residual, budget)
        });
        if let Err(cause) = outcome {
            attempt.ending = Err(cause);
        }
        Ok((attempt, x))
    }

    /// Improves `x`, which has this `residual`.
    fn refine<'p>(
        &mut self,
        system: &mut System<'p>,
        ksp: &mut Ksp<'_>,
        x: &mut Vector<'p>,
        mut residual: Vector<'p>,
        budget: Budget,
    ) -> Result<()> {
        let start = Instant::now();
        self.preconditioner = ksp.preconditioner()?.kind();
        self.set_up_seconds = x.comm().max(start.elapsed().as_secs_f64())?;
        for number in 0..MOST_ROUNDS {
            ksp.set_max_iterations(budget.in_a_round.min(budget.in_all - self.iterations))?;
            let (mut next, reason) = self.correction(system, ksp, residual)?;
            let hardly_moved = peak(&next)? <= SETTLED * peak(x)?;
            next.add_scaled(real(1.0), x)?;
            let after;
            (after, residual) = Accuracy::of(system, &next)?;

            let round = Round { is_first: number == 0, reason, before: self.accuracy, after, hardly_moved };
            if round.improves() {
                *x = next;
                self.accuracy = after;
            }
            self.is_good = self.accuracy.excess <= 1.0 || round.proves_floor();
            if self.is_good || !round.is_worth_another() || self.iterations >= budget.in_all {
                break;
            }
            if system.tolerances.relative.is_none() {
                ksp.set_relative_tolerance(round.next_tolerance())?;
            }
        }
        Ok(())
    }

    /// Solves A x = `residual`, in the units of the user.
    fn correction<'p>(
        &mut self,
        system: &System<'p>,
        ksp: &mut Ksp<'_>,
        residual: Vector<'p>,
    ) -> Result<(Vector<'p>, Reason)> {
        let (b, factor) = working_right_hand_side(system.scaling.as_ref(), residual)?;
        // The user's is not meant for other units. `Accuracy` holds the solution against it.
        let is_rescaled = system.scaling.is_some() || factor != 1.0;
        let absolute = system.tolerances.absolute.unwrap_or(ABSOLUTE_TOLERANCE);
        ksp.set_absolute_tolerance(if is_rescaled { 0.0 } else { absolute })?;
        let mut x = b.zeros_like()?;
        let Timed { report, seconds, .. } = timed_solve(ksp, &b, &mut x, 0.0)?;
        self.ending = Ok(report.reason);
        self.failure = report.preconditioner_failure;
        self.iterations += report.iterations;
        self.seconds += seconds;
        x.scale(real(1.0 / factor))?;
        system.scaling.as_ref().map_or(Ok(()), |scaling| x.multiply_entries(&scaling.columns))?;
        Ok((x, report.reason))
    }

    /// All that were chosen for the user.
    pub fn options(&self) -> String {
        format!("-ksp_type {} {}", self.method, self.preconditioner_options).trim_end().to_owned()
    }

    pub fn reason(&self) -> String {
        self.ending.as_ref().map_or_else(ToString::to_string, ToString::to_string)
    }

    pub fn line(&self) -> String {
        let Self { method, preconditioner, iterations, seconds, set_up_seconds, .. } = self;
        let remark = match (&self.ending, self.failure) {
            (Err(cause), _) => return format!("{method} with {preconditioner}: {cause}\n"),
            (_, Some(failure)) => format!(": {failure}"),
            (Ok(reason), _) if reason.is_converged() && !self.is_good => ", but the solution is not good".to_owned(),
            _ => String::new(),
        };
        format!(
            "{method} with {preconditioner}: {} after {iterations} iterations in {seconds:.3} s, and {set_up_seconds:.3} s of set-up{remark}\n",
            self.reason()
        )
    }

    pub fn json(&self) -> Value {
        json!({
            "options": self.options(),
            "reason": self.reason(),
            "iterations": self.iterations,
            "seconds": self.seconds,
            "set_up_seconds": self.set_up_seconds,
            "true_residual": self.accuracy.residual,
            "backward_error": self.accuracy.backward_error,
        })
    }
}

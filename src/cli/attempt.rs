//! One solver's try at a system. It solves again for the residual while that helps.

use crate::accuracy::Accuracy;
use crate::magnitudes::peak;
use crate::scaling::working_right_hand_side;
use crate::system::System;
use indicatif::ProgressBar;
use pipeflex::support::timing::timed_solve;
use pipeflex::{Ksp, Method, Norm, PreconditionerFailure, Reason, Result, Vector, real};
use serde_json::{Value, json};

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

pub struct Attempt {
    pub method: Method,
    pub preconditioner: String,
    /// All that were chosen for the user.
    pub options: String,
    pub preconditioner_options: String,
    /// Or why the solver could not run.
    pub ending: Result<Reason>,
    pub failure: Option<PreconditionerFailure>,
    pub iterations: usize,
    pub seconds: f64,
    pub accuracy: Accuracy,
    pub is_good: bool,
}

impl Attempt {
    /// Returns the best x that it has seen, too.
    pub fn run<'p>(
        system: &mut System<'p>,
        (method, options): (&Method, &str),
        budget: Budget,
        status: &ProgressBar,
    ) -> Result<(Self, Vector<'p>)> {
        let mut x = system.b.zeros_like()?;
        let mut attempt = Self {
            method: method.clone(),
            preconditioner: options.split(' ').nth(1).unwrap_or_default().to_owned(),
            options: format!("-ksp_type {method} {options}").trim().to_owned(),
            preconditioner_options: options.to_owned(),
            ending: Ok(Reason::IterationLimit),
            failure: None,
            iterations: 0,
            seconds: 0.0,
            accuracy: Accuracy::of(system, &x)?.0,
            is_good: false,
        };
        let mut builder = system.solver().method(method.clone()).options(options);
        // The tolerance then holds for the residual that is reported. Not all of PETSc's methods have this norm.
        if !matches!(method, Method::Petsc(_)) {
            builder = builder.norm(Norm::Unpreconditioned);
        }
        // All ranks must have a monitor if any does.
        if x.comm().max(u8::from(!status.is_hidden()).into())? > 0.0 {
            let status = status.clone();
            builder = builder.monitor(move |progress| {
                let (iteration, norm) = (progress.iteration(), progress.residual_norm());
                status.set_message(format!("iteration {iteration}, residual norm {norm:.2e}"));
                Ok(())
            });
        }
        status.set_message(format!("setting up {}", attempt.options));
        if let Err(cause) = builder.build().and_then(|mut ksp| attempt.refine(system, &mut ksp, &mut x, budget)) {
            attempt.ending = Err(cause);
        }
        Ok((attempt, x))
    }

    fn refine<'p>(
        &mut self,
        system: &mut System<'p>,
        ksp: &mut Ksp<'_>,
        x: &mut Vector<'p>,
        budget: Budget,
    ) -> Result<()> {
        let mut residual = system.b.try_clone()?;
        for round in 0..MOST_ROUNDS {
            let limit = budget.in_a_round.min(budget.in_all - self.iterations);
            ksp.set_max_iterations(limit)?;
            self.preconditioner = ksp.preconditioner()?.kind();
            let (b, factor) = working_right_hand_side(system.scaling.as_ref(), residual)?;
            let mut next = b.zeros_like()?;
            let timed = timed_solve(ksp, &b, &mut next, 0.0)?;
            let reason = timed.report.reason;
            (self.ending, self.failure) = (Ok(reason), timed.report.preconditioner_failure);
            self.iterations += timed.report.iterations;
            self.seconds += timed.seconds;

            next.scale(real(1.0 / factor))?;
            system.scaling.as_ref().map_or(Ok(()), |scaling| next.multiply_entries(&scaling.columns))?;
            let is_settled = reason.is_converged() && peak(&next)? <= SETTLED * peak(x)?;
            next.add_scaled(real(1.0), x)?;
            let (earlier, accuracy);
            (earlier, (accuracy, residual)) = (self.accuracy, Accuracy::of(system, &next)?);
            if accuracy.excess > earlier.excess
                && !(earlier.is_at_floor() && is_settled)
                && !self.is_first_gain(round, accuracy)
            {
                return Ok(());
            }
            if accuracy.excess <= earlier.excess || round == 0 {
                (*x, self.accuracy) = (next, accuracy);
            }
            self.is_good = self.accuracy.excess <= 1.0 || (earlier.is_at_floor() && is_settled);

            let may_go_on = reason.is_converged() || matches!(reason, Reason::IterationLimit | Reason::Breakdown);
            let has_gained = GAIN * accuracy.excess <= earlier.excess || (round == 0 && reason.is_converged());
            let awaits_proof = accuracy.is_at_floor() && !earlier.is_at_floor();
            if self.is_good || !may_go_on || !(has_gained || awaits_proof) || self.iterations >= budget.in_all {
                return Ok(());
            }
            let needed = if accuracy.is_at_floor() { LOOSEST } else { 1.0 / (GAIN * accuracy.excess) };
            ksp.set_relative_tolerance(needed.max(system.tolerances.0).min(LOOSEST))?;
            ksp.set_absolute_tolerance(0.0)?;
        }
        Ok(())
    }

    /// The first round may only get the heavy rows right, and leave the light ones worse than zero did.
    fn is_first_gain(&self, round: usize, accuracy: Accuracy) -> bool {
        round == 0 && accuracy.residual < self.accuracy.residual
    }

    pub fn reason(&self) -> String {
        self.ending.as_ref().map_or_else(ToString::to_string, ToString::to_string)
    }

    pub fn line(&self) -> String {
        let Self { method, preconditioner, iterations, seconds, .. } = self;
        let remark = match (&self.ending, self.failure) {
            (Err(cause), _) => return format!("{method} with {preconditioner}: {cause}\n"),
            (_, Some(failure)) => format!(": {failure}"),
            (Ok(reason), _) if reason.is_converged() && !self.is_good => ", but the solution is not good".to_owned(),
            _ => String::new(),
        };
        format!(
            "{method} with {preconditioner}: {} after {iterations} iterations in {seconds:.3} s{remark}\n",
            self.reason()
        )
    }

    pub fn json(&self) -> Value {
        json!({
            "options": self.options,
            "reason": self.reason(),
            "iterations": self.iterations,
            "true_residual": self.accuracy.residual,
            "backward_error": self.accuracy.backward_error,
        })
    }
}

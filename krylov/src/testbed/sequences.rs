//! Whatever came before, each solve of the type `pipeflex` is as good as that of a plain method, which remembers nothing.

use super::host::{Run, Sequence, solve_next};
use super::means::{self, Means};
use super::reference;
use super::simulations::{KINDS, Stage, draw, remove_mean};
use super::system::{Outcome, System};
use crate::scalar::{axpy, norm};
use crate::{Ending, Family, Form, Guess, Norm, Recurrence, Recycle, Settings};
use rand::prelude::*;
use std::ops::Range;

const FORMS: [Form; 3] = [Form::SingleReduction, Form::Pipelined, Form::SStep];

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub solves: usize,
    /// Those that report success with a residual or an x that is far worse than the plain method's.
    pub wrong: usize,
    /// Those that fail, or take over twice its iterations.
    pub misses: usize,
    logarithms: f64,
}

impl Tally {
    /// The geometric mean of the iterations over the plain method's.
    pub fn iterations(&self) -> f64 {
        (self.logarithms / self.solves as f64).exp()
    }
}

/// The plain method from the same guess, in the norm that PETSc would take.
fn solve_plainly(Stage { system, family, is_preconditioned, .. }: &Stage) -> (Outcome, Vec<f64>) {
    let guess = system.guess.clone().unwrap_or_else(|| vec![0.0; system.b.len()]);
    let mut r = system.b.clone();
    axpy(&mut r, -1.0, &system.exact.at(&guess));
    let tolerance = system.tolerance * norm(&system.b) / norm(&r);
    let divergence = system.divergence * norm(&system.b) / norm(&r);
    let mut rest = System { b: r, tolerance, divergence, ..system.clone() };
    if *is_preconditioned {
        // Preconditioned on the left.
        let (a, b) = (system.operator.clone(), system.preconditioner.clone());
        let ratio = norm(&b.at(&system.b)) / norm(&b.at(&rest.b));
        rest.tolerance = system.tolerance * ratio;
        rest.divergence = system.divergence * ratio;
        match family {
            Family::Fcg => rest.norm = Norm::Preconditioned,
            _ => {
                rest.b = b.at(&rest.b);
                rest.preconditioner = super::preconditioners::identity();
                rest.operator = super::system::Map::new(move |x, _| b.at(&a.at(x)));
            }
        }
    }
    let (outcome, mut x, _) = reference::solve(*family, &rest);
    axpy(&mut x, 1.0, &guess);
    (Outcome { residual: system.residual(&x), ..outcome }, x)
}

/// Relative to the solution. A part in the null space is no error.
pub fn error_of(x: &[f64], stage: &Stage) -> f64 {
    let (mut error, mut solution) = (x.to_vec(), stage.solution.clone());
    axpy(&mut error, -1.0, &solution);
    if stage.is_floating {
        remove_mean(&mut error);
        remove_mean(&mut solution);
    }
    norm(&error) / norm(&solution)
}

fn judge(stage: &Stage, run: &Run<f64>, tally: &mut Tally) -> Option<String> {
    let (ours, (plain, plain_x), tolerance) = (run.outcome, solve_plainly(stage), stage.system.tolerance);
    // The preconditioned norm promises nothing of ‖r‖, so there only x is judged.
    let promises_residual = stage.system.norm == Norm::Unpreconditioned;
    let is_false = promises_residual && ours.is_converged && ours.residual > (1.01 * tolerance).max(1e-3);
    let is_plain_false = !stage.is_preconditioned && plain.residual > (2.0 * tolerance).max(1e-4);
    if !is_false && (!plain.is_converged || is_plain_false) {
        return None;
    }
    let mean = run.x.iter().sum::<f64>() / (run.x.len() as f64).sqrt();
    let faults = [
        is_false || promises_residual && ours.residual > (1.01 * tolerance).max(10.0 * plain.residual),
        norm(&run.x) > 30.0 * norm(&plain_x),
        error_of(&run.x, stage) > 30.0 * error_of(&plain_x, stage).max(tolerance),
        !stage.system.null_space.is_empty() && mean.abs() > 1e-8 * norm(&run.x),
    ];
    // The plain methods stop on their recurrences. Finding the attainable accuracy takes longer.
    let slack = if run.ending == Ending::AttainableAccuracy { 3 } else { 2 };
    let is_wrong = ours.is_converged && faults.contains(&true);
    let is_missed = !ours.is_converged || ours.iterations > slack * plain.iterations + 5;
    tally.solves += 1;
    tally.wrong += usize::from(is_wrong);
    tally.misses += usize::from(is_missed);
    tally.logarithms += ((ours.iterations + 1) as f64 / (plain.iterations + 1) as f64).ln();
    let errors = [&run.x, &plain_x].map(|x| error_of(x, stage));
    (is_wrong || is_missed).then(|| format!("{faults:?} {:?} {ours:?}; plain {plain:?}; errors {errors:?}", run.ending))
}

/// Solves one stage after another on one solver. Odd seeds recycle a fixed number of vectors, and two of every four start
/// each solve from the latest solution.
pub fn simulate(stages: Vec<Stage>, form: Form, seed: u64) -> impl Iterator<Item = (Stage, Run<f64>)> {
    let recycle = if seed % 2 == 1 { Recycle::Vectors(10) } else { Recycle::Automatic };
    let settings =
        move |family| Settings { recycle, guess: Guess::Automatic, ..Settings::new(Recurrence::of(family, form)) };
    let mut sequence = Sequence::default();
    let mut latest = None;
    stages.into_iter().map(move |mut stage| {
        if let Some(prepare) = &stage.prepare {
            prepare();
        }
        let fallback = if stage.system.norm == Norm::Preconditioned { Family::Gcr } else { Family::Fgmres };
        sequence.fallback = Some(settings(fallback));
        stage.system.guess = stage.system.guess.or(latest.take().filter(|_| seed % 4 >= 2));
        let run = solve_next(&mut sequence, settings(Family::Fcg), &stage.system);
        latest = run.outcome.is_converged.then(|| run.x.clone());
        (stage, run)
    })
}

pub fn tally(kind: &str, form: Form, seeds: Range<u64>) -> Tally {
    let mut tally = Tally::default();
    for seed in seeds {
        let stages = draw(kind, &mut StdRng::seed_from_u64(seed));
        for (k, (stage, run)) in simulate(stages, form, seed).enumerate() {
            if let Some(fault) = judge(&stage, &run, &mut tally) {
                println!("{kind} {seed}, {form:?}, {}, solve {k}: {fault}", stage.system.name);
            }
        }
    }
    tally
}

fn for_each_form(kind: &str, seeds: Range<u64>) -> [Tally; FORMS.len()] {
    std::thread::scope(|scope| {
        let threads = FORMS.map(|form| {
            let seeds = seeds.clone();
            scope.spawn(move || tally(kind, form, seeds))
        });
        threads.map(|thread| thread.join().unwrap())
    })
}

#[test]
fn no_answer_is_wrong_and_each_kind_keeps_its_mean() {
    let tallies: Vec<_> = KINDS.iter().map(|kind| (kind.name, for_each_form(kind.name, 0..4))).collect();
    let total = |count: fn(&Tally) -> usize| tallies.iter().flat_map(|row| &row.1).map(count).sum::<usize>();
    assert!(total(|tally| tally.wrong) == 0 && 200 * total(|tally| tally.misses) <= total(|tally| tally.solves));
    let measured: Means<3> = tallies.iter().map(|(kind, row)| (*kind, row.map(|tally| tally.iterations()))).collect();
    means::hold(&measured, means::OF_SEQUENCES);
}

#[test]
#[ignore = "prints each kind of sequence, and the totals of docs/survey.md"]
fn table_of_sequences() {
    let rows: Vec<_> = KINDS.iter().map(|kind| (kind.name, for_each_form(kind.name, 100..124))).collect();
    println!("\n| kind | single | pipelined | s-step |\n|---|--:|--:|--:|");
    for (kind, row) in &rows {
        let means = row.map(|tally| format!("{:.2}", tally.iterations()));
        println!("| {} | {} |", kind.replace('_', " "), means.join(" | "));
    }
    println!("\n| form | solves | wrong answers | misses | iterations |\n|---|--:|--:|--:|--:|");
    for (k, form) in FORMS.iter().enumerate() {
        let total = |count: fn(&Tally) -> usize| rows.iter().map(|(_, row)| count(&row[k])).sum::<usize>();
        let solves = total(|tally| tally.solves);
        let wrong = total(|tally| tally.wrong);
        let misses = total(|tally| tally.misses);
        let logarithms: f64 = rows.iter().map(|(_, row)| row[k].iterations().ln()).sum();
        println!("| {form:?} | {solves} | {wrong} | {misses} | {:.2} |", (logarithms / rows.len() as f64).exp());
    }
}

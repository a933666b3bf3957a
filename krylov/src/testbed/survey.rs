//! Wherever the plain method converges, ours must, in about its iterations.

use super::families::{BLOCKS_AT_HIGH_CONTRAST, KINDS, Kind};
use super::matrix::{laplacian, noise};
use super::preconditioners::{Overlap, blocks, inner, jacobi};
use super::system::System;
use super::{host, means, reference};
use crate::safeguard::Safeguard;
use crate::{Family, Form, Norm, Recurrence, Recycle, Settings, TYPES, Type};
use rand::prelude::*;
use std::iter::Sum;
use std::ops::Range;

/// The runs of one type, on the systems that its plain method solves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub runs: usize,
    /// Those that fail, or take over twice the iterations.
    pub misses: usize,
    /// Sums of logarithms.
    iterations: f64,
    exposed: f64,
}

impl Tally {
    /// The geometric mean over the plain method's. A failure counts as ten times as many.
    pub fn iterations(&self) -> f64 {
        (self.iterations / self.runs as f64).exp()
    }

    /// That of the reductions that were waited for, over the plain method's iterations.
    pub fn exposed(&self) -> f64 {
        (self.exposed / self.runs as f64).exp()
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            runs: a.runs + b.runs,
            misses: a.misses + b.misses,
            iterations: a.iterations + b.iterations,
            exposed: a.exposed + b.exposed,
        })
    }
}

/// With `chooses`, the solve is that of the type `pipeflex` in this form, on a system for this family.
fn run(kind: &Kind, solver: Type, seed: u64, chooses: bool) -> Tally {
    let mut system = (kind.draw)(&mut StdRng::seed_from_u64(seed), solver.family());
    let (mut settings, mut sequence) = (Settings::new(solver.recurrence), host::Sequence::default());
    if chooses {
        let of =
            |family| Settings { recycle: Recycle::Automatic, ..Settings::new(Recurrence::of(family, solver.form())) };
        (system.norm, settings, sequence.fallback) =
            (Norm::Unpreconditioned, of(Family::Fcg), Some(of(Family::Fgmres)));
    }
    let plain = reference::solve(solver.family(), &system).0;
    if !(plain.is_converged && plain.residual < 1e-2) {
        return Tally::default();
    }
    let host::Run { outcome: ours, counts, ending, .. } = host::solve_next(&mut sequence, settings, &system);
    let is_solved = ours.is_converged && ours.residual <= (30.0 * plain.residual).max(2e-4);
    let is_missed = !is_solved || ours.iterations > 2 * plain.iterations + 5;
    if is_missed {
        println!(
            "{}, {} {seed} ({}): {ending:?}, {} its to {:.0e}; plain {} to {:.0e}",
            solver.name, kind.name, system.name, ours.iterations, ours.residual, plain.iterations, plain.residual
        );
    }
    let share = |count: usize| ((count + 1) as f64 / (plain.iterations + 1) as f64).ln();
    let iterations = if is_solved { share(ours.iterations) } else { 10_f64.ln() };
    Tally { runs: 1, misses: usize::from(is_missed), iterations, exposed: share(counts.exposed_reductions) }
}

/// Over the kinds whose names are given, or all.
pub fn tally(solver: &str, kinds: &[&str], seeds: Range<u64>) -> Tally {
    tally_as(solver, kinds, seeds, false)
}

fn tally_as(solver: &str, kinds: &[&str], seeds: Range<u64>, chooses: bool) -> Tally {
    let solver = Type::named(solver).unwrap();
    let suits =
        |kind: &&Kind| kind.families.contains(&solver.family()) && (kinds.is_empty() || kinds.contains(&kind.name));
    KINDS.iter().filter(suits).flat_map(|kind| seeds.clone().map(move |seed| run(kind, solver, seed, chooses))).sum()
}

/// Of the type `pipeflex`, in the form of this `solver`.
pub fn tally_of_blocks_at_high_contrast(solver: &str, seeds: Range<u64>) -> Tally {
    let solver = Type::named(solver).unwrap();
    seeds.map(|seed| run(&BLOCKS_AT_HIGH_CONTRAST, solver, seed, true)).sum()
}

/// `work` for each type, on a thread of its own.
pub fn for_each_type<R: Send>(work: impl Fn(&str) -> R + Sync) -> [R; TYPES.len()] {
    let work = &work;
    std::thread::scope(|scope| {
        let threads = std::array::from_fn(|k| scope.spawn(move || work(TYPES[k].name)));
        threads.map(|thread| thread.join().unwrap())
    })
}

#[test]
fn one_system_in_fifty_is_missed_at_most_and_each_kind_keeps_its_mean() {
    let rows: Vec<_> =
        KINDS.iter().map(|kind| (kind.name, for_each_type(|solver| tally(solver, &[kind.name], 0..10)))).collect();
    for (k, solver) in TYPES.iter().enumerate() {
        let tally: Tally = rows.iter().map(|row| row.1[k]).sum();
        assert!(tally.runs >= 80 && 50 * tally.misses <= tally.runs, "{}: {tally:?}", solver.name);
    }
    let measured = rows.iter().map(|(kind, row)| (*kind, row.map(|tally| tally.iterations()))).collect();
    means::hold(&measured, means::OF_SYSTEMS);
}

#[test]
fn blocks_of_fcg_end_before_they_spoil_conjugacy_at_a_high_contrast() {
    let tally = tally("sstepfcg", &["high_contrast"], 100..150);
    assert!(tally.misses == 0 && tally.iterations() <= 1.05, "{tally:?}");
}

#[test]
fn the_chooser_gets_the_systems_of_every_plain_method() {
    let tally: Tally = for_each_type(|solver| tally_as(solver, &[], 0..4, true)).into_iter().sum();
    assert!(tally.runs >= 300 && 50 * tally.misses <= tally.runs && tally.iterations() <= 1.05, "{tally:?}");
}

#[test]
fn the_chooser_does_as_well_as_fcg_with_inner_solves_at_a_high_contrast() {
    let tally = tally_of_blocks_at_high_contrast("cgfcg", 100..120);
    assert!(tally.runs >= 15 && tally.misses == 0 && tally.iterations() <= 1.05, "{tally:?}");
}

#[test]
fn where_reductions_are_quick_the_chooser_keeps_few_directions_for_few_more_iterations() {
    let tally = tally_as("cgfcg", &["inner_solves", "rough_blocks", "inexact_schur"], 100..120, true);
    assert!(tally.misses == 0 && tally.iterations() <= 1.1, "{tally:?}");

    let matrix = laplacian(100);
    let preconditioner = blocks(&matrix, 2, Overlap::None, |block| inner(Family::Fcg, block, jacobi(block), 1e-14, 5));
    let system = System::new("blocks", &matrix, preconditioner, noise(&mut StdRng::seed_from_u64(0), 10_000));
    let settings = |family| Settings::new(Recurrence::of(family, Form::SingleReduction));
    let [named, chosen] = [None, Some(settings(Family::Fgmres))].map(|fallback| {
        let mut sequence = host::Sequence::default();
        sequence.fallback = fallback;
        host::solve_next(&mut sequence, settings(Family::Fcg), &system).statistics
    });
    assert!(
        3 * chosen.window < 2 * named.window && 5 * chosen.iterations <= 6 * named.iterations,
        "{chosen:?} {named:?}"
    );
}

/// A cell has the misses among the runs, the iterations, and the reductions that were waited for.
fn print_table(heading: &str, rows: impl Iterator<Item = (String, [Tally; TYPES.len()])>) {
    let cell = |tally: Tally| match tally.runs {
        0 => " |".to_owned(),
        runs => format!(" {}/{runs}, {:.2}, {:.2} |", tally.misses, tally.iterations(), tally.exposed()),
    };
    let rows: String = rows.map(|(name, tallies)| format!("| {name} |{}\n", tallies.map(cell).concat())).collect();
    let names = TYPES.iter().map(|solver| format!(" {} |", solver.name)).collect::<String>();
    println!("\n| {heading} |{names}\n|---|{}\n{rows}", "--:|".repeat(TYPES.len()));
}

#[test]
#[ignore = "prints each kind, and the totals of docs/survey.md"]
fn table_of_kinds() {
    print_kinds(false);
}

#[test]
#[ignore = "prints the same for the type pipeflex, in the place of each named type"]
fn table_of_the_chooser() {
    print_kinds(true);
}

fn print_kinds(chooses: bool) {
    let rows: Vec<_> = KINDS
        .iter()
        .map(|kind| {
            (kind.name.replace('_', " "), for_each_type(|solver| tally_as(solver, &[kind.name], 100..150, chooses)))
        })
        .collect();
    let totals: [Tally; TYPES.len()] = std::array::from_fn(|k| rows.iter().map(|row| row.1[k]).sum());
    print_table("kind", rows.into_iter());
    println!("| type | systems | misses | iterations | reductions waited for |\n|---|--:|--:|--:|--:|");
    for (solver, total) in TYPES.iter().zip(totals) {
        let Tally { runs, misses, .. } = total;
        println!("| {} | {runs} | {misses} | {:.2} | {:.2} |", solver.name, total.iterations(), total.exposed());
    }
}

#[test]
#[ignore = "prints the survey with each safeguard off, in some minutes"]
fn table_of_safeguards() {
    let survey = |solver: &str| tally(solver, &[], 100..120);
    let without = |safeguard: &Safeguard| {
        (format!("{safeguard:?}"), for_each_type(|solver| safeguard.without(|| survey(solver))))
    };
    print_table(
        "switched off",
        [("nothing".to_owned(), for_each_type(survey))].into_iter().chain(Safeguard::ALL.iter().map(without)),
    );
}

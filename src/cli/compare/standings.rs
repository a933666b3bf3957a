//! Who has won the race, and by how much.

use super::race::{Entry, Run};
use pipeflex::support::timing::Timed;
use serde_json::{Value, json};

/// A method is ranked only if its true residual is within this factor of the tolerance, or else of the best.
pub const EQUAL_ACCURACY: f64 = 10.0;
/// Times within this factor are the noise of a measurement.
const EQUAL_SPEED: f64 = 1.05;

pub struct Standings<'a> {
    entries: &'a [Entry],
    /// Those that have truly converged, the quickest first.
    ranked: Vec<(&'a Entry, &'a Run)>,
}

impl<'a> Standings<'a> {
    /// `goal` is the relative residual that all have aimed at.
    pub fn new(entries: &'a [Entry], goal: f64) -> Self {
        let mut ranked: Vec<_> = entries.iter().filter_map(|entry| Some((entry, entry.converged_run()?))).collect();
        let reference = ranked.iter().map(|(_, run)| run.true_residual).fold(f64::INFINITY, f64::min).max(goal);
        ranked.retain(|(_, run)| run.true_residual <= EQUAL_ACCURACY * reference && run.true_residual < 1.0);
        ranked.sort_by(|(_, a), (_, b)| a.timed.seconds.total_cmp(&b.timed.seconds));
        Self { entries, ranked }
    }

    pub fn winner(&self) -> Option<(&'a Entry, &'a Run)> {
        self.ranked.first().copied()
    }

    fn quickest_of_ours(&self) -> Option<(&'a Entry, &'a Run)> {
        self.ranked.iter().copied().find(|(entry, _)| entry.entrant.is_ours())
    }

    fn quickest_of_petsc(&self) -> Option<(&'a Entry, &'a Run)> {
        self.ranked.iter().copied().find(|(entry, _)| !entry.entrant.is_ours())
    }

    fn is_ranked(&self, entry: &Entry) -> bool {
        self.ranked.iter().any(|&(ranked, _)| std::ptr::eq(ranked, entry))
    }

    /// That of a ranked entry, beside the quickest of PETSc's.
    fn speed(&self, entry: &Entry) -> Option<f64> {
        let (_, rival) = self.quickest_of_petsc()?;
        let run = entry.converged_run().filter(|_| self.is_ranked(entry))?;
        Some(rival.timed.seconds / run.timed.seconds)
    }

    /// All entries by their time. Those that are not ranked follow, and the skipped ones come last.
    pub fn table(&self) -> String {
        let seconds = |entry: &Entry| entry.run.as_ref().map_or(f64::INFINITY, |run| run.timed.seconds);
        let mut others: Vec<_> = self.entries.iter().filter(|entry| !self.is_ranked(entry)).collect();
        others.sort_by(|a, b| seconds(a).total_cmp(&seconds(b)));
        self.table_of(self.ranked.iter().map(|&(entry, _)| entry).chain(others))
    }

    /// Our entries and the quickest of PETSc's.
    pub fn brief_table(&self) -> String {
        let ours = self.entries.iter().filter(|entry| entry.entrant.is_ours());
        self.table_of(ours.chain(self.quickest_of_petsc().map(|(entry, _)| entry)))
    }

    fn table_of(&self, entries: impl Iterator<Item = &'a Entry>) -> String {
        let heading = format!(
            "{:<17} {:>10} {:>13} {:>10} {:>10} {:>10} {:>7}\n",
            "method", "iterations", "true residual", "set-up", "seconds", "reductions", "speed"
        );
        heading + &entries.map(|entry| self.row(entry)).collect::<String>()
    }

    fn row(&self, entry: &Entry) -> String {
        let name = entry.entrant.to_string();
        let Run { timed: Timed { report, seconds, sums }, true_residual, converged, set_up_seconds, .. } =
            match &entry.run {
                Ok(run) => run,
                Err(cause) => return format!("{name:<17} skipped: {cause}\n"),
            };
        let remark = match self.speed(entry) {
            Some(speed) => format!(" {speed:>6.2}x"),
            None if !converged => format!("  not converged ({})", report.reason),
            None if !self.is_ranked(entry) => "  less accurate".to_owned(),
            None => String::new(),
        };
        let iterations = report.iterations;
        format!(
            "{name:<17} {iterations:>10} {true_residual:>13.1e} {set_up_seconds:>10.4} {seconds:>10.4} {sums:>10}{remark}\n"
        )
    }

    /// A line on our quickest beside PETSc's.
    pub fn verdict(&self) -> String {
        let (Some((ours, run)), Some((rival, rival_run))) = (self.quickest_of_ours(), self.quickest_of_petsc()) else {
            return self.winner().map_or(String::new(), |(winner, _)| match winner.entrant.is_ours() {
                true => format!("{} wins: none of PETSc's solvers is as accurate.\n", winner.entrant),
                false => format!("PETSc's {} wins: none of pipeflex's solvers is as accurate.\n", winner.entrant),
            });
        };
        let (ours, rival) = (&ours.entrant, &rival.entrant);
        let speed = rival_run.timed.seconds / run.timed.seconds;
        if speed >= EQUAL_SPEED {
            format!("{ours} wins: it is {speed:.2} times as fast as {rival}, the quickest of PETSc's.\n")
        } else if speed * EQUAL_SPEED <= 1.0 {
            format!("PETSc's {rival} wins: it is {:.2} times as fast as {ours}.\n", speed.recip())
        } else {
            format!("{ours} and {rival}, the quickest of PETSc's, are about as fast.\n")
        }
    }

    /// In the order in which they ran.
    pub fn json(&self) -> Vec<Value> {
        self.entries.iter().map(|entry| self.json_of(entry)).collect()
    }

    fn json_of(&self, entry: &Entry) -> Value {
        let (method, guess) = (entry.entrant.method.name(), entry.entrant.guess);
        match &entry.run {
            Err(cause) => json!({ "method": method, "guess": guess, "skipped": cause.to_string() }),
            Ok(run) => json!({
                "method": method,
                "guess": guess,
                "converged": run.converged,
                "reason": run.timed.report.reason.to_string(),
                "iterations": run.timed.report.iterations,
                "true_residual": run.true_residual,
                "seconds": run.timed.seconds,
                "sums": run.timed.sums,
                "set_up_seconds": run.set_up_seconds,
                "iterations_by_solve": run.iterations_by_solve,
                "speed": self.speed(entry),
            }),
        }
    }
}

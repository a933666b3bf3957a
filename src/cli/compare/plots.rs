//! The convergence of each solver, by iteration and by time.

use super::race::{Entry, Run};
use pipeflex::Result;
use pipeflex::support::plot::{Chart, Line};
use std::path::{Path, PathBuf};

pub fn plot(entries: &[Entry], [by_iteration, by_time]: &[PathBuf; 2], latency: f64) -> Result<()> {
    let save = |path: &Path, title, x_label, position: fn(&Run, usize) -> f64| {
        // The axis ends with the last method to converge.
        let ends = entries
            .iter()
            .filter_map(Entry::converged_run)
            .filter_map(|run| Some(position(run, run.times.len().checked_sub(1)?)));
        let end = ends.reduce(f64::max).unwrap_or(f64::INFINITY);
        let line = |entry: &Entry| {
            let run = entry.run.as_ref().ok()?;
            let history = &run.timed.report.history;
            let points =
                history.iter().take(run.times.len()).enumerate().map(|(k, norm)| (position(run, k), norm / history[0]));
            Some(Line {
                label: entry.entrant.to_string(),
                family: entry.entrant.family,
                stroke: entry.entrant.stroke,
                points: points.filter(|point| point.0 <= end).collect(),
            })
        };
        let lines = entries.iter().filter_map(line).collect();
        Chart { title, x_label, y_label: "relative residual norm", logarithmic_x: false, lines }.save(path)
    };
    save(by_iteration, "Convergence by iteration", "iteration", |_, k| k as f64)?;
    let title = if latency > 0.0 { "Convergence by time, with emulated latency" } else { "Convergence by time" };
    save(by_time, title, "seconds", |run, k| run.times[k])
}

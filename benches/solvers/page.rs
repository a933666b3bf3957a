//! Markdown tables and plots, from the first rank.

use pipeflex::support::plot::Chart;
use pipeflex::{Comm, Result};
use std::fmt::Display;
use std::path::PathBuf;

pub struct Page<'p> {
    pub world: Comm<'p>,
    pub plots: PathBuf,
}

impl Page<'_> {
    pub fn say(&self, text: impl Display) {
        if self.world.rank() == 0 {
            println!("{text}");
        }
    }

    pub fn table(&self, title: &str, columns: &str) {
        self.say(format!("\n## {title}\n\n| {columns} |\n|---|{}", "--:|".repeat(columns.matches('|').count())));
    }

    pub fn row(&self, label: impl Display, cells: &[String]) {
        self.say(format!("| {label} | {} |", cells.join(" | ")));
    }

    pub fn plot(&self, file: &str, chart: Chart<'_>) -> Result<()> {
        self.world.agree(if self.world.rank() == 0 { chart.save(&self.plots.join(file)) } else { Ok(()) })
    }
}

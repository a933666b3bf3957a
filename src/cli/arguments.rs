//! The command line, part of which belongs to PETSc.

use crate::{compare, model, probe, solve};
use pipeflex::mpi::Threading;
use std::ffi::OsString;
use std::io::Read;
use std::path::Path;

const NOTES: &str = "\
Options with one dash go to PETSc: -ksp_rtol 1e-6 -pc_type gamg -ksp_monitor.
Run under mpirun to use several ranks.

Exit status: 0 success, 1 no good solution, 2 bad input or another error.";

/// Solves sparse linear systems with pipelined flexible Krylov methods, and tells whether they pay
#[derive(clap::Parser)]
#[command(name = "pipeflex", version, after_help = NOTES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// The thread support to ask MPI for [default: multiple with -ksp_pipeflex_progress thread, or else PETSc's]
    #[arg(long, global = true, value_name = "LEVEL")]
    thread_level: Option<ThreadLevel>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ThreadLevel {
    Single,
    Funneled,
    Serialized,
    Multiple,
}

impl Arguments {
    pub fn threading(&self, for_petsc: &[String]) -> Option<Threading> {
        let needs_thread = |pair: &[String]| pair[0].ends_with("ksp_pipeflex_progress") && pair[1] == "thread";
        let level = self.thread_level.or(for_petsc.windows(2).any(needs_thread).then_some(ThreadLevel::Multiple))?;
        Some(match level {
            ThreadLevel::Single => Threading::Single,
            ThreadLevel::Funneled => Threading::Funneled,
            ThreadLevel::Serialized => Threading::Serialized,
            ThreadLevel::Multiple => Threading::Multiple,
        })
    }
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Solve one system, and check the solution
    #[command(after_help = NOTES)]
    Solve(solve::Arguments),
    /// Race the methods that suit a matrix, and recommend one
    #[command(after_help = NOTES)]
    Compare(compare::Arguments),
    /// Measure how much of a global reduction this MPI hides behind local work
    Probe(probe::Arguments),
    /// Predict the time per iteration on a large machine
    Model(model::Arguments),
}

/// Separates our words from PETSc's options and their values.
pub fn split(words: impl Iterator<Item = OsString>) -> (Vec<OsString>, Vec<String>) {
    let (mut own, mut for_petsc) = (Vec::new(), Vec::new());
    let mut words = words.peekable();
    while let Some(word) = words.next() {
        let text = word.to_string_lossy();
        if text == "--" {
            own.extend([word].into_iter().chain(words.by_ref()));
        } else if is_petsc_option(&text) {
            for_petsc.push(text.into_owned());
            let awaits_command = !own.iter().skip(1).any(is_command);
            let value = words.next_if(|next| is_value(next) && !(awaits_command && is_command(next)));
            for_petsc.extend(value.map(|value| value.to_string_lossy().into_owned()));
        } else {
            own.push(word);
        }
    }
    (own, for_petsc)
}

fn is_command(word: &OsString) -> bool {
    word.to_str().is_some_and(<Command as clap::Subcommand>::has_subcommand)
}

fn is_petsc_option(word: &str) -> bool {
    word.strip_prefix('-')
        .is_some_and(|name| name.len() > 1 && name.starts_with(|first: char| first.is_ascii_alphabetic()))
}

/// In `-ksp_monitor A.mtx` the file is our matrix. PETSc would take it for the place to write to.
fn is_value(word: &OsString) -> bool {
    let text = word.to_string_lossy().to_lowercase();
    let named_as_matrix = !text.contains(':')
        && [".mtx", ".gz", ".tgz", ".tar", ".npz", ".npy"].iter().any(|ending| text.ends_with(ending));
    !(text.starts_with("--")
        || text == "-h"
        || is_petsc_option(&text)
        || named_as_matrix
        || holds_matrix(word.as_ref()))
}

fn holds_matrix(path: &Path) -> bool {
    let mut start = Vec::new();
    let read =
        path.is_file() && std::fs::File::open(path).and_then(|file| file.take(4).read_to_end(&mut start)).is_ok();
    read && (matches!(start[..], [0, ..] | [0x1f, 0x8b, ..] | [b'P', b'K', 3, ..] | [0x93, b'N', ..])
        || start.contains(&b'%'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(line: &str) -> (String, String) {
        let (own, for_petsc) = split(line.split(' ').map(OsString::from));
        (own.join(" ".as_ref()).into_string().unwrap(), for_petsc.join(" "))
    }

    #[test]
    fn petsc_gets_its_options_and_their_values() {
        let (own, for_petsc) =
            parts("pipeflex -ksp_view solve -shift -1.5 --convection -2 -ksp_monitor A.mtx -pc_type lu -h");
        assert_eq!(own, "pipeflex solve --convection -2 A.mtx -h");
        assert_eq!(for_petsc, "-ksp_view -shift -1.5 -ksp_monitor -pc_type lu");
    }
}

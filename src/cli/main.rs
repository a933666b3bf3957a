//! The `pipeflex` command.

mod accuracy;
mod answer;
mod arguments;
mod attempt;
mod compare;
mod ladder;
mod magnitudes;
mod model;
mod probe;
mod scaling;
mod solve;
mod structure;
mod system;
mod values;

use answer::Answer;
use arguments::{Arguments, Command};
use clap::Parser;
use pipeflex::mpi::Threading;
use pipeflex::{Petsc, Result};
use std::io::Write;
use std::process::ExitCode;

const NOT_CONVERGED: u8 = 1;
const BAD_INPUT: u8 = 2;

fn main() -> ExitCode {
    let (own, for_petsc) = arguments::split(std::env::args_os());
    let arguments = Arguments::try_parse_from(own);
    let given = for_petsc.iter().map(String::as_str).filter(|_| arguments.is_ok());
    let threading = arguments.as_ref().ok().and_then(|arguments| arguments.threading(&for_petsc));
    // Even help starts PETSc, so that only one rank prints it. Unused options are for `run` to report.
    let petsc = match start(["-options_left", "0"].into_iter().chain(given), threading) {
        Ok(petsc) => petsc,
        Err(error) => {
            eprintln!("pipeflex: {error}");
            return BAD_INPUT.into();
        }
    };
    let speaks = petsc.world().rank() == 0;
    let arguments = match arguments {
        Ok(arguments) => arguments,
        Err(usage) => {
            let _ = speaks.then(|| usage.print());
            return if usage.use_stderr() { BAD_INPUT.into() } else { ExitCode::SUCCESS };
        }
    };
    let (output, code) = match run(&petsc, &arguments.command, &for_petsc) {
        Ok(Answer { text, json, converged }) => {
            (if arguments.json { format!("{json:#}\n") } else { text }, if converged { 0 } else { NOT_CONVERGED })
        }
        Err(error) => {
            if speaks {
                eprintln!("pipeflex: {error}");
            }
            let json = serde_json::json!({ "error": error.to_string() });
            (if arguments.json { format!("{json:#}\n") } else { String::new() }, BAD_INPUT)
        }
    };
    match speaks.then(|| std::io::stdout().write_all(output.as_bytes())) {
        Some(Err(cause)) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            eprintln!("pipeflex: cannot write the result: {cause}");
            BAD_INPUT.into()
        }
        _ => code.into(),
    }
}

fn start<'a>(words: impl Iterator<Item = &'a str>, threading: Option<Threading>) -> Result<Petsc> {
    match threading {
        Some(level) => Petsc::with_thread_level(words, level),
        None => Petsc::with_options(words),
    }
}

fn run(petsc: &Petsc, command: &Command, for_petsc: &[String]) -> Result<Answer> {
    let answer = match command {
        Command::Solve(arguments) => solve::run(petsc, arguments, for_petsc),
        Command::Compare(arguments) => compare::run(petsc, arguments, for_petsc),
        Command::Probe(arguments) => probe::run(petsc, arguments),
        Command::Model(arguments) => model::run(petsc, arguments),
    }?;
    let mut unused = petsc.options().unused()?;
    // PETSc reads these only as it ends.
    unused.retain(|name| {
        for_petsc.contains(name)
            && !["-log_", "-options_", "-malloc_", "-memory_", "-citations"].iter().any(|late| name.starts_with(late))
    });
    if !unused.is_empty() {
        system::warn(petsc.world(), &format!("nothing used {}", unused.join(", ")));
    }
    Ok(answer)
}

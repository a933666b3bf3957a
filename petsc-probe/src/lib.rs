//! Finds a PETSc installation and the MPI that it was built with. For build scripts: it tells Cargo what it has read.

mod installation;
mod linking;
mod mpi;

pub use installation::Installation;
pub use mpi::Mpi;

use std::path::{Path, PathBuf};
use std::process::Command;

/// How to compile and link with a library.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Flags {
    /// Directories of headers.
    pub include: Vec<PathBuf>,
    /// Directories of libraries.
    pub directories: Vec<PathBuf>,
    /// Libraries, without `lib` and an ending.
    pub names: Vec<String>,
}

/// As on a compiler's command line.
impl std::fmt::Display for Flags {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.include.iter().try_for_each(|directory| write!(formatter, "-I{} ", directory.display()))?;
        self.directories.iter().try_for_each(|directory| write!(formatter, "-L{} ", directory.display()))?;
        self.names.iter().try_for_each(|name| write!(formatter, "-l{name} "))
    }
}

impl Flags {
    fn parse(line: &str) -> Self {
        fn after<T: for<'a> From<&'a str>>(words: &[String], prefix: &str) -> Vec<T> {
            words
                .iter()
                .filter_map(|word| word.strip_prefix(prefix))
                .map(|rest| rest.trim_matches('"').into())
                .collect()
        }
        let words = shell_words::split(line).unwrap_or_default();
        Self { include: after(&words, "-I"), directories: after(&words, "-L"), names: after(&words, "-l") }
    }

    fn from_package(name: &str) -> Result<Self, pkg_config::Error> {
        let library = pkg_config::Config::new().cargo_metadata(false).probe(name)?;
        Ok(Self { include: library.include_paths, directories: library.link_paths, names: library.libs })
    }
}

// The `mpi` crate supports a Rust that knows only the form with one colon.
fn variable(name: &str) -> Option<String> {
    println!("cargo:rerun-if-env-changed={name}");
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn output(command: &mut Command) -> Option<String> {
    let output = command.output().ok().filter(|output| output.status.success())?;
    String::from_utf8(output.stdout).ok()
}

/// The MPI library that the dynamic loader gives `library`, where `ldd` can tell.
fn loaded_mpi(library: &Path) -> Option<PathBuf> {
    let is_binding =
        |name: &str| ["fort", "mpif", "f08", "usempi", "cxx", "gtl"].iter().any(|part| name.contains(part));
    output(Command::new("ldd").arg(library))?.lines().find_map(|line| {
        let (name, place) = line.trim().split_once(" => ")?;
        let path = place.rsplit_once(" (")?.0;
        (name.starts_with("libmpi") && !is_binding(name)).then(|| path.into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_come_from_a_compilers_command_line() {
        let flags = Flags::parse("cc -I'/opt/my mpi/include' -L/opt/lib -Wl,-rpath -Wl,/opt/lib -lmpi -pthread\n");
        let expected = Flags {
            include: vec!["/opt/my mpi/include".into()],
            directories: vec!["/opt/lib".into()],
            names: vec!["mpi".into()],
        };
        assert_eq!(flags, expected);
    }
}

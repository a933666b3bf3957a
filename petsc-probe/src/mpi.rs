//! The MPI that a PETSc was built with.

use crate::{Flags, Installation, loaded_mpi, output, variable};
use std::path::{Path, PathBuf};
use std::process::Command;

/// An MPI library.
#[derive(Clone, Debug)]
pub struct Mpi {
    /// Its compiler wrapper, if it was found through one.
    pub compiler: Option<String>,
    /// How to use it.
    pub flags: Flags,
}

impl Mpi {
    /// The one that the user has named in the ways of the `mpi` crate, or else that of `petsc`.
    pub fn find(petsc: &Installation) -> Result<Self, String> {
        if let Some(package) = variable("MPI_PKG_CONFIG") {
            return Self::from_package(&package)
                .ok_or_else(|| format!("pkg-config does not know MPI_PKG_CONFIG={package}."));
        }
        if let Some(compiler) = variable("MPICC") {
            return Self::from_compiler(&compiler)
                .ok_or_else(|| format!("MPICC is set, but `{compiler} -show` fails."));
        }
        let recorded = petsc.setting("MPI_LIB").map(|libraries| {
            let flags = Flags::parse(&format!("{} {libraries}", petsc.setting("MPI_INCLUDE").unwrap_or_default()));
            Self { compiler: None, flags }
        });
        let beside_library =
            loaded_mpi(&petsc.library).and_then(|library| Some(library.parent()?.with_file_name("bin/mpicc")));
        let candidates: Vec<_> = [
            variable("CRAY_MPICH_DIR").and_then(|root| Self::from_package(&format!("{root}/lib/pkgconfig/mpich.pc"))),
            petsc.setting("CC").and_then(Self::from_compiler),
            recorded,
            beside_library.and_then(|compiler| Self::from_compiler(compiler.to_str()?)),
            Self::from_compiler("mpicc"),
        ]
        .into_iter()
        .flatten()
        .collect();
        // If none fits, `library_of` will say why the first does not.
        let fitting = candidates.iter().find(|mpi| mpi.library_of(petsc).is_ok()).or(candidates.first());
        fitting.cloned().ok_or_else(|| "MPI was not found. Set MPICC to the compiler that built PETSc.".into())
    }

    fn from_compiler(compiler: &str) -> Option<Self> {
        let flags = Flags::parse(&output(Command::new(compiler).arg("-show"))?);
        Some(Self { compiler: Some(compiler.to_owned()), flags })
    }

    fn from_package(package: &str) -> Option<Self> {
        Some(Self { compiler: None, flags: Flags::from_package(package).ok()? })
    }

    /// The library that both this and `petsc` load, if the system can tell. It is an error if they load different ones.
    pub fn library_of(&self, petsc: &Installation) -> Result<Option<PathBuf>, String> {
        let (Some(theirs), Some(ours)) = (loaded_mpi(&petsc.library), self.library()) else { return Ok(None) };
        if theirs.canonicalize().ok() == ours.canonicalize().ok() {
            return Ok(Some(theirs));
        }
        Err(format!(
            "{} uses {}, but the MPI found for this build is {}. One program cannot have both. Set MPICC to the compiler \
             that built PETSc{}, and run `cargo clean`.",
            petsc.library.display(),
            theirs.display(),
            ours.display(),
            petsc.setting("CC").map(|compiler| format!(" ({compiler})")).unwrap_or_default(),
        ))
    }

    /// Links an empty library with these flags, to see which file they stand for.
    fn library(&self) -> Option<PathBuf> {
        let trial = Path::new(&std::env::var_os("OUT_DIR")?).join("libmpi_trial.so");
        let mut linker = Command::new(variable("CC").unwrap_or("cc".into()));
        linker.args(["-shared", "-Wl,--no-as-needed", "-x", "c", "/dev/null", "-o"]).arg(&trial);
        for directory in &self.flags.directories {
            linker.arg("-L").arg(directory).args(["-Xlinker", "-rpath", "-Xlinker"]).arg(directory);
        }
        output(linker.args(self.flags.names.iter().map(|name| format!("-l{name}"))))?;
        loaded_mpi(&trial)
    }
}

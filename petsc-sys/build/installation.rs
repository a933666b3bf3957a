//! Finds a PETSc installation and reads how it was configured.

use std::path::{Path, PathBuf};
use std::{env, fs};

const ADVICE: &str = "On Debian or Ubuntu: apt install libpetsc-real-dev libclang-dev pkg-config. \
                      For another installation, set PETSC_DIR (and PETSC_ARCH, if it has one).";
const OLDEST_MINOR: u32 = 18;

pub struct Installation {
    pub library: pkg_config::Library,
    /// PETSc's header directories, then MPI's.
    pub include: Vec<PathBuf>,
    pub complex: bool,
    minor: u32,
    /// What pkg-config knows this installation by: a name, or the path of its `.pc` file.
    pub package: String,
}

impl Installation {
    pub fn find() -> Result<Self, String> {
        let (package, library) = probe()?;
        let config = header(&library, "petscconf.h")?;
        if definition(&config, "PETSC_USE_REAL_DOUBLE").is_none() {
            return Err("this PETSc is not in double precision, the only one supported. \
                        Use one configured with --with-precision=double."
                .into());
        }
        if definition(&config, "PETSC_HAVE_MPIUNI").is_some() {
            return Err("this PETSc was configured without MPI, which is required.".into());
        }
        let minor = definition(&header(&library, "petscversion.h")?, "PETSC_VERSION_MINOR")
            .and_then(|minor| minor.parse::<u32>().ok());
        let Some(minor) = minor.filter(|&minor| minor >= OLDEST_MINOR) else {
            return Err(format!("PETSc {} is too old: 3.{OLDEST_MINOR} or later is required.", library.version));
        };
        let mpi = build_probe_mpi::probe().map_err(|causes| {
            let causes: Vec<_> = causes.iter().map(ToString::to_string).collect();
            format!("MPI was not found:\n{}\nSet MPICC to the compiler that built PETSc.", causes.join("\n"))
        })?;
        Ok(Self {
            include: [library.include_paths.clone(), mpi.include_paths].concat(),
            complex: definition(&config, "PETSC_USE_COMPLEX").is_some(),
            library,
            package,
            minor,
        })
    }

    /// The shared library, if it lies where the dynamic loader does not look.
    pub fn private_library(&self) -> Option<PathBuf> {
        // Prefer the versioned name: in PyPI's PETSc the plain one is only a script for the linker.
        let name = self.library.libs.first()?;
        let files = [format!("lib{name}.so.3.{}", self.minor), format!("lib{name}.so")];
        let mut paths =
            self.library.link_paths.iter().flat_map(|directory| files.iter().map(|file| directory.join(file)));
        paths.find(|path| path.exists()).filter(|path| !path.starts_with("/usr/lib/petscdir"))
    }
}

fn variable(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn probe() -> Result<(String, pkg_config::Library), String> {
    let arch = variable("PETSC_ARCH").unwrap_or_default();
    let names = ["PETSc", "petsc"];
    let candidates = match variable("PETSC_DIR") {
        Some(root) => {
            let directory = Path::new(&root).join(arch).join("lib/pkgconfig");
            names.map(|name| directory.join(name).with_extension("pc").display().to_string())
        }
        None => names.map(str::to_owned),
    };
    let mut tried = String::new();
    for candidate in candidates {
        match pkg_config::Config::new().cargo_metadata(false).probe(&candidate) {
            Ok(library) => return Ok((candidate, library)),
            Err(pkg_config::Error::Command { .. }) => tried += "  (pkg-config itself could not be run)\n",
            Err(_) => tried += &format!("  pkg-config {candidate}\n"),
        }
    }
    Err(format!("PETSc was not found. Tried:\n{tried}{ADVICE}"))
}

fn header(library: &pkg_config::Library, name: &str) -> Result<String, String> {
    let mut paths = library.include_paths.iter().map(|directory| directory.join(name));
    let path = paths
        .find(|path| path.exists())
        .ok_or_else(|| format!("{name} is in none of {:?}.\n{ADVICE}", library.include_paths))?;
    println!("cargo::rerun-if-changed={}", path.display());
    fs::read_to_string(&path).map_err(|cause| format!("{}: {cause}", path.display()))
}

fn definition<'a>(header: &'a str, name: &str) -> Option<&'a str> {
    header.lines().find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["#define", defined, value, ..] if defined == name => Some(value),
        _ => None,
    })
}

//! Finds a PETSc installation and reads how it was configured.

use crate::{Flags, variable};
use std::fs;
use std::path::{Path, PathBuf};

const ADVICE: &str = "On Debian or Ubuntu: apt install libpetsc-real-dev pkg-config. \
                      For another installation, set PETSC_DIR (and PETSC_ARCH, if it has one).";
const OLDEST_MINOR: u32 = 18;

/// A PETSc that pipeflex supports.
#[derive(Debug)]
pub struct Installation {
    /// Without those of MPI.
    pub flags: Flags,
    /// The shared library.
    pub library: PathBuf,
    /// Whether its scalars are complex.
    pub complex: bool,
    /// What pkg-config knows it by, if anything: a name, or the path of its `.pc` file.
    pub package: Option<String>,
    /// The text of its `petscvariables`.
    variables: String,
}

impl Installation {
    /// The one in `PETSC_DIR` (with `PETSC_ARCH`, if set), or else pkg-config's. An error says what to do.
    pub fn find() -> Result<Self, String> {
        let (package, flags) = locate()?;
        let config = header(&flags, "petscconf.h")?;
        if definition(&config, "PETSC_USE_REAL_DOUBLE").is_none() {
            return Err("this PETSc is not in double precision, the only one supported. \
                        Use one configured with --with-precision=double."
                .into());
        }
        if definition(&config, "PETSC_HAVE_MPIUNI").is_some() {
            return Err("this PETSc was configured without MPI, which is required.".into());
        }
        let version = header(&flags, "petscversion.h")?;
        let minor = definition(&version, "PETSC_VERSION_MINOR").and_then(|minor| minor.parse().ok()).unwrap_or(0);
        if minor < OLDEST_MINOR {
            return Err(format!("PETSc 3.{minor} is too old: 3.{OLDEST_MINOR} or later is required."));
        }
        let library = shared_library(&flags, minor)?;
        let settings = flags.directories.iter().map(|directory| directory.join("petsc/conf/petscvariables"));
        let variables = settings.filter_map(|path| fs::read_to_string(path).ok()).collect();
        Ok(Self { complex: definition(&config, "PETSC_USE_COMPLEX").is_some(), flags, library, package, variables })
    }

    /// A setting that PETSc's configure recorded, such as `CC`.
    pub(crate) fn setting(&self, name: &str) -> Option<&str> {
        let mut settings = self.variables.lines().filter_map(|line| line.split_once('='));
        settings.rfind(|(key, _)| key.trim() == name).map(|(_, value)| value.trim()).filter(|value| !value.is_empty())
    }
}

fn locate() -> Result<(Option<String>, Flags), String> {
    let (root, arch) = (variable("PETSC_DIR").map(PathBuf::from), variable("PETSC_ARCH").unwrap_or_default());
    let package = |name: &str| match &root {
        Some(root) => root.join(&arch).join(format!("lib/pkgconfig/{name}.pc")).display().to_string(),
        None => name.to_owned(),
    };
    let mut tried = String::new();
    for package in ["PETSc", "petsc"].map(package) {
        match Flags::from_package(&package) {
            Ok(flags) => return Ok((Some(package), flags)),
            Err(pkg_config::Error::Command { .. }) => tried += "  (pkg-config itself could not be run)\n",
            Err(_) => tried += &format!("  pkg-config {package}\n"),
        }
    }
    // Most versions from PyPI come without a file for pkg-config, and a cluster may lack the tool. Debian has its own names.
    if let Some(root) = root {
        let (built, config) = (root.join(&arch), root.join(&arch).join("include/petscconf.h"));
        if config.exists() {
            let include = vec![built.join("include"), root.join("include")];
            let (directory, names) =
                (built.join("lib"), ["petsc_real", "petsc_complex", "petsc64_real", "petsc64_complex"]);
            let name =
                names.into_iter().find(|name| directory.join(format!("lib{name}.so")).exists()).unwrap_or("petsc");
            return Ok((None, Flags { include, directories: vec![directory], names: vec![name.into()] }));
        }
        tried += &format!("  {}\n", config.display());
    }
    Err(format!("PETSc was not found. Tried:\n{tried}{ADVICE}"))
}

fn shared_library(flags: &Flags, minor: u32) -> Result<PathBuf, String> {
    let name = flags.names.first().map_or("petsc", String::as_str);
    let find = |ending: &str| {
        let mut paths = flags.directories.iter().map(|directory| directory.join(format!("lib{name}.{ending}")));
        paths.find(|path| path.exists())
    };
    // Prefer the versioned name: in PyPI's PETSc the plain one is only a script for the linker.
    [&format!("so.3.{minor}"), "so", "dylib"].into_iter().find_map(find).ok_or_else(|| match find("a") {
        Some(archive) => format!(
            "{} is a static PETSc. A plugin must share libpetsc with its program: configure it with --with-shared-libraries=1.",
            archive.display()
        ),
        None => format!("lib{name} is in none of {:?}.\n{ADVICE}", flags.directories),
    })
}

fn header(flags: &Flags, name: &str) -> Result<String, String> {
    let mut paths = flags.include.iter().map(|directory| directory.join(name));
    let path = paths
        .find(|path| Path::exists(path))
        .ok_or_else(|| format!("{name} is in none of {:?}.\n{ADVICE}", flags.include))?;
    println!("cargo:rerun-if-changed={}", path.display());
    fs::read_to_string(&path).map_err(|cause| format!("{}: {cause}", path.display()))
}

fn definition<'a>(header: &'a str, name: &str) -> Option<&'a str> {
    header.lines().find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["#define", defined, value, ..] if defined == name => Some(value),
        _ => None,
    })
}

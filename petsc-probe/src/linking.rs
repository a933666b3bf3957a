//! Tells Cargo how to link PETSc, so that a program finds it and its MPI without `LD_LIBRARY_PATH`.

use crate::{Flags, Installation, Mpi};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

/// Where the dynamic loader finds a library by itself. Debian's PETSc has a link there.
const SYSTEM_DIRECTORIES: [&str; 5] =
    ["/lib", "/lib64", "/usr/lib64", "/usr/lib/x86_64-linux-gnu", "/usr/lib/aarch64-linux-gnu"];
const DEBIAN_PETSC: &str = "/usr/lib/petscdir";

impl Flags {
    /// Has Cargo link with the library.
    pub fn link(&self) {
        self.directories
            .iter()
            .for_each(|directory| println!("cargo::rustc-link-search=native={}", directory.display()));
        self.names.iter().for_each(|name| println!("cargo::rustc-link-lib=dylib={name}"));
    }
}

impl Installation {
    /// Has Cargo link with it. It is an error if it loads another MPI than `mpi`.
    pub fn link(&self, mpi: &Mpi) -> Result<(), Box<dyn Error>> {
        let mpi_library = mpi.library_of(self)?;
        if env::var("CARGO_CFG_TARGET_OS")? == "linux" {
            // Every program or plugin calls one of each list.
            if !self.library.starts_with(DEBIAN_PETSC) {
                let symbols = ["PetscInitialize", "PetscInitializeNoArguments", "PetscInitialized", "KSPRegister"];
                record_location("petsc", &self.library, &symbols)?;
            }
            let is_found = |library: &PathBuf| {
                library.ancestors().skip(1).take(2).any(|place| SYSTEM_DIRECTORIES.map(Path::new).contains(&place))
            };
            if let Some(library) = mpi_library.filter(|library| !is_found(library)) {
                let symbols = ["MPI_Comm_size", "PMPI_Comm_size", "MPI_Finalized", "MPI_Initialized"];
                record_location("mpi", &library, &symbols)?;
            }
        }
        self.flags.link();
        Ok(())
    }
}

/// Makes every dependent program find `library` without `LD_LIBRARY_PATH`.
///
/// Cargo does not pass an rpath on to dependent crates, but it does pass libraries. The linker
/// records a library's soname, so a stand-in whose soname is the full path records that path.
/// It keeps a library only if that supplies something, hence the `symbols`.
fn record_location(name: &str, library: &Path, symbols: &[&str]) -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let source = out.join(format!("{name}_location.c"));
    fs::write(&source, symbols.iter().map(|symbol| format!("void {symbol}(void) {{}}\n")).collect::<String>())?;
    let mut compiler = cc::Build::new().get_compiler().to_command();
    compiler.arg("-shared").arg(&source).arg("-o").arg(out.join(format!("lib{name}_location.so")));
    if !compiler.args(["-Xlinker", "-soname", "-Xlinker"]).arg(library).status()?.success() {
        return Err("the C compiler could not build a shared library".into());
    }
    println!("cargo::rustc-link-search=native={}", out.display());
    println!("cargo::rustc-link-lib=dylib={name}_location");
    Ok(())
}

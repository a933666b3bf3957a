//! Compiles the C shim, and tells Cargo how to link PETSc and its MPI.

use petsc_probe::{Installation, Mpi};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, process};

fn main() {
    if let Err(cause) = build() {
        eprintln!("error: {cause}");
        process::exit(1);
    }
}

const SHIM: &str = "shim";

/// The files with this extension, in `folder` and below it.
fn sources(folder: &Path, extension: &str) -> std::io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            paths.extend(sources(&path, extension)?);
        } else if path.extension().is_some_and(|found| found == extension) {
            paths.push(path);
        }
    }
    paths.sort();
    Ok(paths)
}

fn build() -> Result<(), Box<dyn Error>> {
    let petsc = Installation::find()?;
    let mpi = Mpi::find(&petsc)?;
    let include = [&petsc.flags.include[..], &mpi.flags.include].concat();
    compile(&include)?;
    petsc.link(&mpi)?;
    mpi.flags.link();

    println!("cargo::rustc-check-cfg=cfg(petsc_complex)");
    if petsc.complex {
        println!("cargo::rustc-cfg=petsc_complex");
    }
    if env::var("CARGO_CFG_TARGET_OS")? == "linux" {
        // PetscFinalize closes the plugin, while Rust's thread-local destructors may still need it.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
    }
    println!("cargo::metadata=header={}/{SHIM}/bridge.h", env::var("CARGO_MANIFEST_DIR")?);
    // For `ci/install`.
    println!("cargo::rustc-env=PIPEFLEX_PETSC_FLAGS={}", petsc.flags);
    println!("cargo::rustc-env=PIPEFLEX_MPICC={}", mpi.compiler.unwrap_or_default());
    Ok(())
}

fn compile(include: &[PathBuf]) -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=PIPEFLEX_WERROR");
    println!("cargo::rerun-if-changed={SHIM}");
    let mut compiler = cc::Build::new();
    compiler.include(SHIM);
    compiler.warnings_into_errors(env::var_os("PIPEFLEX_WERROR").is_some());
    // An exception of the application passes through the shim's frames.
    compiler.flag("-fexceptions");
    // An iteration makes dozens of short calls.
    compiler.flag_if_supported("-fno-semantic-interposition").flag_if_supported("-fno-plt");
    for directory in include {
        compiler.flag("-isystem").flag(directory);
    }
    let mut for_exceptions = compiler.clone();
    for_exceptions.cpp(true).std("c++11").files(sources(Path::new(SHIM), "cpp")?);
    let has_cxx = has_compiler(for_exceptions.clone());
    if !has_cxx {
        println!("cargo::warning=there is no C++ compiler, so a C++ exception from a callback will end the program");
        compiler.define("PFX_WITHOUT_CXX", None);
    }
    let version = format!("\"{}\"", env::var("CARGO_PKG_VERSION")?);
    compiler
        .define("PFX_VERSION", version.as_str())
        .files(sources(Path::new(SHIM), "c")?)
        .try_compile("pipeflex_shim")?;
    if has_cxx {
        for_exceptions.try_compile("pipeflex_exceptions")?;
    }
    Ok(())
}

fn has_compiler(mut build: cc::Build) -> bool {
    let Ok(compiler) = build.cargo_warnings(false).try_get_compiler() else { return false };
    process::Command::new(compiler.path()).arg("--version").output().is_ok()
}

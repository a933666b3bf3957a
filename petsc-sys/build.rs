//! Generates the bindings, and tells Cargo how to link PETSc.

use petsc_probe::{Flags, Installation, Mpi};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, process};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() {
    if let Err(cause) = build() {
        eprintln!("error: {cause}");
        process::exit(1);
    }
}

/// The MPI that the `mpi` crate has chosen.
fn chosen_mpi() -> Result<Mpi> {
    println!("cargo::rerun-if-env-changed=MPICC");
    let mpi = build_probe_mpi::probe().map_err(|causes| {
        let causes: Vec<_> = causes.iter().map(ToString::to_string).collect();
        format!("MPI was not found:\n{}\nSet MPICC to the compiler that built PETSc.", causes.join("\n"))
    })?;
    Ok(Mpi {
        compiler: mpi.mpicc,
        flags: Flags { include: mpi.include_paths, directories: mpi.lib_paths, names: mpi.libs },
    })
}

fn build() -> Result<()> {
    let (petsc, mpi) = (Installation::find()?, chosen_mpi()?);
    petsc.link(&mpi)?;
    let include = [&petsc.flags.include[..], &mpi.flags.include].concat();
    let out = PathBuf::from(env::var("OUT_DIR")?);
    generate(&include, &out)?;

    println!("cargo::rustc-check-cfg=cfg(petsc_complex)");
    if petsc.complex {
        println!("cargo::rustc-cfg=petsc_complex");
    }
    println!("cargo::metadata=complex={}", petsc.complex);
    println!("cargo::metadata=include={}", env::join_paths(&include)?.display());
    println!("cargo::metadata=library={}", petsc.library.display());
    println!("cargo::metadata=mpicc={}", mpi.compiler.unwrap_or_default());
    println!("cargo::metadata=package={}", petsc.package.map_or_else(|| write_package(&petsc.flags, &out), Ok)?);
    Ok(())
}

fn generate(include: &[PathBuf], out: &Path) -> Result<()> {
    bindgen::builder()
        .header_contents("bindings.h", "#include <petscksp.h>")
        .clang_args(include.iter().map(|directory| format!("-I{}", directory.display())))
        .allowlist_function("(Petsc|IS|Vec|Mat|PC|KSP).*")
        .allowlist_var("PETSC_.*|KSP.*|(VEC|MAT)_(FILE_)?CLASSID")
        .blocklist_type("MPI_.*|ompi_.*|PetscScalar|PetscComplex")
        .prepend_enum_name(false)
        .generate_comments(false)
        .layout_tests(false)
        .generate()?
        .write_to_file(out.join("bindings.rs"))?;
    Ok(())
}

/// For a PETSc that has no file for pkg-config.
fn write_package(flags: &Flags, out: &Path) -> Result<String> {
    let list = |flag: &str, paths: &[PathBuf]| {
        paths.iter().map(|path| format!(" {flag}{}", path.display())).collect::<String>()
    };
    let (include, directories) = (list("-I", &flags.include), list("-L", &flags.directories));
    let path = out.join("PETSc.pc");
    fs::write(
        &path,
        format!("Name: PETSc\nDescription: PETSc\nVersion: 3\nCflags:{include}\nLibs:{directories} -lpetsc\n"),
    )?;
    Ok(path.display().to_string())
}

//! Generates the bindings, and tells Cargo how to link PETSc.

use petsc_probe::{Flags, Installation, Mpi};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, process};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Where the dynamic loader finds a library by itself. Debian's PETSc has a link there.
const SYSTEM_DIRECTORIES: [&str; 5] =
    ["/lib", "/lib64", "/usr/lib64", "/usr/lib/x86_64-linux-gnu", "/usr/lib/aarch64-linux-gnu"];
const DEBIAN_PETSC: &str = "/usr/lib/petscdir";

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
    let mpi_library = mpi.library_of(&petsc)?;
    let include = [&petsc.flags.include[..], &mpi.flags.include].concat();
    let out = PathBuf::from(env::var("OUT_DIR")?);
    generate(&include, &out)?;

    if env::var("CARGO_CFG_TARGET_OS")? == "linux" {
        // Every program or plugin calls one of each list.
        if !petsc.library.starts_with(DEBIAN_PETSC) {
            let symbols = ["PetscInitialize", "PetscInitializeNoArguments", "PetscInitialized", "KSPRegister"];
            record_location("petsc", &petsc.library, &symbols, &out)?;
        }
        let is_found = |library: &PathBuf| {
            library.ancestors().skip(1).take(2).any(|place| SYSTEM_DIRECTORIES.map(Path::new).contains(&place))
        };
        if let Some(library) = mpi_library.filter(|library| !is_found(library)) {
            record_location(
                "mpi",
                &library,
                &["MPI_Comm_size", "PMPI_Comm_size", "MPI_Finalized", "MPI_Initialized"],
                &out,
            )?;
        }
    }
    for directory in &petsc.flags.directories {
        println!("cargo::rustc-link-search=native={}", directory.display());
    }
    for name in &petsc.flags.names {
        println!("cargo::rustc-link-lib=dylib={name}");
    }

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

/// Makes every dependent program find `library` without `LD_LIBRARY_PATH`.
///
/// Cargo does not pass an rpath on to dependent crates, but it does pass libraries. The linker
/// records a library's soname, so a stand-in whose soname is the full path records that path.
/// It keeps a library only if that supplies something, hence the `symbols`.
fn record_location(name: &str, library: &Path, symbols: &[&str], out: &Path) -> Result<()> {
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

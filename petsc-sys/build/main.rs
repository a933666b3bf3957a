//! Generates the bindings, and tells Cargo how to link PETSc.

mod installation;

use installation::Installation;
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

fn build() -> Result<()> {
    let petsc = Installation::find()?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    generate(&petsc, &out)?;

    if let Some(library) =
        petsc.private_library().filter(|_| env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux"))
    {
        record_location(&library, &out)?;
    }
    for directory in &petsc.library.link_paths {
        println!("cargo::rustc-link-search=native={}", directory.display());
    }
    for name in &petsc.library.libs {
        println!("cargo::rustc-link-lib=dylib={name}");
    }

    println!("cargo::rustc-check-cfg=cfg(petsc_complex)");
    if petsc.complex {
        println!("cargo::rustc-cfg=petsc_complex");
    }
    println!("cargo::metadata=complex={}", petsc.complex);
    println!("cargo::metadata=include={}", env::join_paths(&petsc.include)?.display());
    println!("cargo::metadata=package={}", petsc.package);
    Ok(())
}

fn generate(petsc: &Installation, out: &Path) -> Result<()> {
    bindgen::builder()
        .header_contents("bindings.h", "#include <petscksp.h>")
        .clang_args(petsc.include.iter().map(|directory| format!("-I{}", directory.display())))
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

/// Makes every dependent program find `library` without `LD_LIBRARY_PATH`.
///
/// Cargo does not pass an rpath on to dependent crates, but it does pass libraries. The linker
/// records a library's soname, so a stand-in whose soname is the full path records that path.
fn record_location(library: &Path, out: &Path) -> Result<()> {
    let source = out.join("location.c");
    // The linker keeps a library only if it supplies something, and every program or plugin calls one of these.
    let symbols = ["PetscInitialize", "PetscInitializeNoArguments", "PetscInitialized", "KSPRegister"];
    fs::write(&source, symbols.map(|symbol| format!("void {symbol}(void) {{}}\n")).concat())?;
    let mut compiler = cc::Build::new().get_compiler().to_command();
    compiler.arg("-shared").arg(&source).arg("-o").arg(out.join("libpetsc_location.so"));
    if !compiler.args(["-Xlinker", "-soname", "-Xlinker"]).arg(library).status()?.success() {
        return Err("the C compiler could not build a shared library".into());
    }
    println!("cargo::rustc-link-search=native={}", out.display());
    println!("cargo::rustc-link-lib=dylib=petsc_location");
    Ok(())
}

//! Generates the declarations by which the wrapper calls the shim, and compiles the emulated network.

use std::env;
use std::error::Error;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    let include: Vec<_> = env::split_paths(&env::var("DEP_PETSC_INCLUDE")?).collect();
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let header = env::var("DEP_PIPEFLEX_SHIM_HEADER")?;

    println!("cargo::rerun-if-changed={header}");
    println!("cargo::rerun-if-env-changed=PIPEFLEX_WERROR");
    println!("cargo::rustc-env=PIPEFLEX_PETSC_PACKAGE={}", env::var("DEP_PETSC_PACKAGE")?);
    println!("cargo::rustc-env=PIPEFLEX_MPICC={}", env::var("DEP_PETSC_MPICC").unwrap_or_default());
    println!("cargo::rustc-check-cfg=cfg(petsc_complex)");
    if env::var("DEP_PETSC_COMPLEX")? == "true" {
        println!("cargo::rustc-cfg=petsc_complex");
    }
    if env::var("CARGO_CFG_TARGET_OS")? == "linux" {
        // PetscFinalize closes the plugin, while Rust's thread-local destructors may still need it.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
    }

    if env::var_os("CARGO_FEATURE_CLI").is_some() {
        // It replaces MPI functions, which the library must never do to its users.
        println!("cargo::rerun-if-changed=src/support/network.c");
        let mut compiler = cc::Build::new();
        compiler.warnings_into_errors(env::var_os("PIPEFLEX_WERROR").is_some());
        include.iter().for_each(|directory| _ = compiler.flag("-isystem").flag(directory));
        for object in compiler.file("src/support/network.c").try_compile_intermediates()? {
            println!("cargo::rustc-link-arg-bins={}", object.display());
            println!("cargo::rustc-link-arg-benches={}", object.display());
        }
    }

    bindgen::builder()
        .header(header)
        .clang_args(include.iter().map(|directory| format!("-I{}", directory.display())))
        .allowlist_item("(pfx_|Pfx|PFX_).*")
        .allowlist_recursively(false)
        .rustified_enum("Pfx.*")
        .generate_comments(false)
        .layout_tests(false)
        .generate()?
        .write_to_file(out.join("bridge.rs"))?;
    Ok(())
}

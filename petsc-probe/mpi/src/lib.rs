//! What the build scripts of the `mpi` crate call to find MPI. The original takes the first `mpicc` on the path, and no
//! other build script can tell it otherwise. This one takes the MPI of PETSc.

use petsc_probe::{Installation, Mpi};
use std::error::Error;
use std::path::PathBuf;

/// The fields are those of the original.
#[allow(missing_docs)]
#[derive(Clone, Debug)]
pub struct Library {
    pub mpicc: Option<String>,
    pub libs: Vec<String>,
    pub lib_paths: Vec<PathBuf>,
    pub include_paths: Vec<PathBuf>,
    pub version: String,
}

/// Finds the MPI that PETSc was built with.
pub fn probe() -> Result<Library, Vec<Box<dyn Error>>> {
    let Mpi { compiler, flags } =
        Installation::find().and_then(|petsc| Mpi::find(&petsc)).map_err(|cause| vec![cause.into()])?;
    let version = "unknown".into();
    Ok(Library {
        mpicc: compiler,
        libs: flags.names,
        lib_paths: flags.directories,
        include_paths: flags.include,
        version,
    })
}

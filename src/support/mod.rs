//! What the command shares with the benchmarks and examples. None of it is part of the library's interface, and any
//! release may change it.

#![allow(missing_docs)]

pub mod network;
pub mod plot;
pub mod problem;
pub mod reductions;
pub mod timing;

pub use crate::files::systems as files;
pub use crate::memory::available as available_memory;

/// Whether PETSc, which must be running, was built with an external package such as `mumps`.
pub fn has_package(name: &str) -> bool {
    let (Ok(name), mut has) = (std::ffi::CString::new(name), crate::sys::PetscBool::default()) else { return false };
    // SAFETY: this only searches a constant string.
    let asked = crate::petsc::call(|| unsafe { crate::sys::PetscHasExternalPackage(name.as_ptr(), &mut has) });
    asked.is_ok() && has != crate::sys::PetscBool::default()
}

//! The entry points that PETSc calls, and the [`Host`](crate::krylov::Host) that a KSP gives the methods.

mod host;
mod request;
mod slab_store;
mod state;
mod store;
mod vec_store;

use crate::bridge::{self, PfxCallbacks, PfxOutcome, PfxRequest};
use crate::krylov::{HostError, Result};
use crate::scalar::Scalar;
use petsc_sys::{KSP, PETSC_ERR_PLIB, PetscErrorCode};
use state::State;
use std::any::Any;
use std::ffi::{CString, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

static CALLBACKS: PfxCallbacks = PfxCallbacks {
    solve: Some(solve),
    release: Some(release),
    add_correction: Some(add_correction),
    hessenberg: Some(hessenberg),
};

/// Registers the KSP types with the PETSc that this program is linked to.
///
/// # Safety
/// PETSc must be initialized, and in use on this thread alone.
pub unsafe fn register() -> PetscErrorCode {
    // SAFETY: the caller vouches for PETSc, and the table lives for ever.
    unsafe { bridge::pfx_register(&CALLBACKS) }
}

/// What `pipeflex.h` declares.
#[unsafe(no_mangle)]
unsafe extern "C" fn PipeflexRegister() -> PetscErrorCode {
    // SAFETY: the check succeeds only if the PETSc that we call is initialized.
    unsafe {
        match bridge::pfx_check_host() {
            0 => register(),
            code => code,
        }
    }
}

/// `call PipeflexRegister(ierr)` in Fortran.
#[unsafe(no_mangle)]
unsafe extern "C" fn pipeflexregister_(error: *mut PetscErrorCode) {
    // SAFETY: Fortran passes its error variable by reference.
    unsafe { error.write(PipeflexRegister()) }
}

/// What `-dll_append` looks for in a file named `libpipeflex.so`.
#[unsafe(no_mangle)]
unsafe extern "C" fn PetscDLLibraryRegister_pipeflex() -> PetscErrorCode {
    // SAFETY: PETSc calls this on its own thread.
    unsafe { PipeflexRegister() }
}

fn check(code: PetscErrorCode) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(HostError(code)) }
}

/// Raises a PETSc error. The type of its constants differs between versions.
fn fail(code: impl Into<i64>, message: &str) -> HostError {
    let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
    // SAFETY: the message is a C string that outlives the call.
    HostError(unsafe { bridge::pfx_fail(code.into() as PetscErrorCode, message.as_ptr()) })
}

/// Runs `work` for a C caller, who gets a panic as a PETSc error.
fn guard(work: impl FnOnce() -> Result<()>) -> PetscErrorCode {
    let describe = |panic: Box<dyn Any + Send>| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(fail(PETSC_ERR_PLIB, &format!("Internal error in pipeflex: {}", text.unwrap_or("unknown cause"))))
    };
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(describe).map_or_else(|HostError(code)| code, |()| 0)
}

unsafe extern "C" fn solve(
    ksp: KSP,
    state: *mut *mut c_void,
    request: *const PfxRequest,
    outcome: *mut PfxOutcome,
) -> PetscErrorCode {
    // SAFETY: the shim passes a live KSP in the middle of KSPSolve, and pointers into its own data.
    // It neither releases the state nor starts another solve on it before this returns.
    guard(|| unsafe {
        if (*state).is_null() {
            *state = Box::into_raw(Box::<State>::default()).cast();
        }
        outcome.write((*(*state).cast::<State>()).solve(ksp, &*request)?);
        Ok(())
    })
}

unsafe extern "C" fn release(state: *mut c_void) {
    // SAFETY: `solve` made the box, and the shim forgets it after this call.
    drop(unsafe { Box::from_raw(state.cast::<State>()) });
}

unsafe extern "C" fn add_correction(state: *const c_void, x: petsc_sys::Vec) -> PetscErrorCode {
    // SAFETY: `solve` made the state, which is only ever shared. The shim has copied the solution to x.
    guard(|| unsafe { (*state.cast::<State>()).add_correction(x) })
}

unsafe extern "C" fn hessenberg(state: *const c_void, dense: *mut Scalar, rows: usize, columns: usize) -> usize {
    // SAFETY: `solve` made the state, which is only ever shared.
    let published = unsafe { &*state.cast::<State>() }.published.borrow();
    if !dense.is_null() {
        // SAFETY: the shim's array has this shape.
        published.expand_hessenberg(unsafe { std::slice::from_raw_parts_mut(dense, rows * columns) }, rows);
    }
    published.order
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_becomes_a_petsc_error() {
        let _petsc = crate::Petsc::with_options([""; 0]).unwrap();
        let error = crate::petsc::call(|| super::guard(|| panic!("the unforeseen"))).unwrap_err();
        assert_eq!(error.kind(), crate::ErrorKind::Petsc(super::PETSC_ERR_PLIB as _));
        assert!(error.to_string().contains("Internal error in pipeflex: the unforeseen"), "{error}");
    }
}

//! The entry points that PETSc calls, and the [`Host`](pipeflex_krylov::Host) that a KSP gives the methods.
//!
//! This crate serves `pipeflex` alone, and any release may change it. By itself it makes the same plugin, with no libclang.

#![allow(missing_docs)]

mod bridge;
mod chooser;
mod clock;
mod eigen;
mod errors;
mod host;
mod products;
mod published;
mod request;
mod scalar;
mod service;
mod shared;
mod slab_store;
mod state;
mod store;
mod table;
mod vec_store;
mod work_vec;

use bridge::KSP;
pub use bridge::PetscErrorCode;
use bridge::{PfxCallbacks, PfxOutcome, PfxRequest, PfxTridiagonal};
use errors::check;
pub use errors::guard;
pub use scalar::Scalar;
use state::State;
use std::ffi::{c_char, c_void};

static CALLBACKS: PfxCallbacks = PfxCallbacks {
    solve: Some(solve),
    release: Some(release),
    has_correction: Some(has_correction),
    add_correction: Some(add_correction),
    hessenberg: Some(hessenberg),
    lanczos: Some(lanczos),
    serves: Some(products::serves),
    multiply: Some(products::multiply),
};

/// Registers the KSP types with the PETSc that this program is linked to.
///
/// # Safety
/// PETSc must be initialized, and in use on this thread alone.
pub unsafe fn register() -> PetscErrorCode {
    guard(|| {
        // SAFETY: the caller vouches for PETSc.
        check(unsafe { bridge::pfx_check_ranks() })?;
        // SAFETY: the caller vouches for PETSc, and the table lives for ever.
        check(unsafe { bridge::pfx_register(&CALLBACKS) })?;
        for row in table::rows() {
            // SAFETY: as above, and the shim has room for a copy of each row.
            check(unsafe { bridge::pfx_register_type(&row) })?;
        }
        Ok(())
    })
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

/// For the Python package: why this library does not fit its libpetsc, or null.
#[unsafe(no_mangle)]
extern "C" fn pipeflex_build_mismatch() -> *const c_char {
    // SAFETY: it only asks libpetsc for constants.
    unsafe { bridge::pfx_build_mismatch() }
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

unsafe extern "C" fn has_correction(state: *const c_void) -> bool {
    // SAFETY: `solve` made the state, which is only ever shared.
    !unsafe { &*state.cast::<State>() }.shared.correction.borrow().is_empty()
}

unsafe extern "C" fn add_correction(ksp: KSP, state: *const c_void, x: crate::bridge::Vec) -> PetscErrorCode {
    // SAFETY: `solve` made the state, which is only ever shared. The shim has copied the solution to x.
    guard(|| unsafe { (*state.cast::<State>()).shared.add_correction(ksp, x) })
}

unsafe extern "C" fn hessenberg(state: *const c_void, dense: *mut Scalar, rows: usize, columns: usize) -> usize {
    // SAFETY: `solve` made the state, which is only ever shared.
    let estimates = unsafe { &*state.cast::<State>() }.shared.estimates.borrow();
    if !dense.is_null() {
        // SAFETY: the shim's array has this shape.
        estimates.expand_hessenberg(unsafe { std::slice::from_raw_parts_mut(dense, rows * columns) }, rows);
    }
    estimates.hessenberg_order()
}

unsafe extern "C" fn lanczos(state: *const c_void) -> PfxTridiagonal {
    // SAFETY: `solve` made the state, which is only ever shared.
    unsafe { &*state.cast::<State>() }.shared.estimates.borrow().lanczos()
}

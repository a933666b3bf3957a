//! Errors on their way to and from the shim.

use crate::bridge::{self, PetscErrorCode, PfxFault};
use pipeflex_krylov::{HostError, Result};
use std::any::Any;
use std::ffi::CString;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub fn check(code: PetscErrorCode) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(HostError(code)) }
}

/// Raises a PETSc error.
pub fn fail(fault: PfxFault, message: &str) -> HostError {
    let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
    // SAFETY: the message is a C string that outlives the call.
    HostError(unsafe { bridge::pfx_fail(fault, message.as_ptr()) })
}

/// Runs `work` for a C caller, who gets a panic as a PETSc error.
pub fn guard(work: impl FnOnce() -> Result<()>) -> PetscErrorCode {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(())) => 0,
        Ok(Err(HostError(code))) => code,
        Err(panic) => fail(PfxFault::PFX_BUG, &format!("Internal error in pipeflex: {}", message_of(&*panic))).0,
    }
}

fn message_of(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown cause")
}

//! Crossing into PETSc, and back into the program's closures, with errors and panics kept intact.

use super::departure::{Deadline, PATIENCE};
use super::error::require;
use super::finalized::mpi_is_finalized;
use super::{Error, ErrorKind, Result};
use petsc_sys::{self as sys, PetscErrorCode, PetscInt};
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;
use std::time::Instant;

/// An error that a closure returned, or else its panic.
type Failure = std::result::Result<Error, Box<dyn Any + Send>>;

thread_local! {
    /// How a closure failed, until control is back with the caller of PETSc.
    static FAILURE: RefCell<Option<(Failure, Option<Deadline>)>> = const { RefCell::new(None) };
    /// That of the innermost collective call to PETSc.
    pub static CALL_START: Cell<Option<Instant>> = const { Cell::new(None) };
    static IN_CLOSURE: Cell<bool> = const { Cell::new(false) };
}

/// Makes a call to PETSc, which prints no error but returns its message.
pub fn call(petsc_function: impl FnOnce() -> PetscErrorCode) -> Result<()> {
    require!(!mpi_is_finalized(), "MPI has been finalized");
    let mut message: Option<String> = None;
    // SAFETY: every caller holds a `Petsc`, and the handler is removed while `message` lives, even after a panic.
    let code = unsafe {
        sys::PetscPushErrorHandler(Some(record), (&raw mut message).cast());
        let code = catch_unwind(AssertUnwindSafe(petsc_function));
        sys::PetscPopErrorHandler();
        code.unwrap_or_else(|payload| resume_unwind(payload))
    };
    if code == 0 {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Petsc(code), message.unwrap_or_else(|| format!("PETSc failed with error code {code}"))))
}

/// Makes a call to PETSc that writes one result. `T` must be a C type: a number, a flag or a pointer.
pub fn fetch<T: Default>(petsc_function: impl FnOnce(&mut T) -> PetscErrorCode) -> Result<T> {
    let mut result = T::default();
    call(|| petsc_function(&mut result))?;
    Ok(result)
}

unsafe extern "C" fn record(
    _: sys::MPI_Comm,
    _line: c_int,
    function: *const c_char,
    _file: *const c_char,
    code: PetscErrorCode,
    _: sys::PetscErrorType,
    specific: *const c_char,
    message: *mut c_void,
) -> PetscErrorCode {
    // SAFETY: `call` passed its message, and PETSc passes C strings or null.
    unsafe {
        (*message.cast::<Option<String>>()).get_or_insert_with(|| {
            let mut general = ptr::null();
            sys::PetscErrorMessage(code, &mut general, ptr::null_mut());
            let specific = text(specific);
            // For memory that it could not get, PETSc passes only the name of the caller.
            let is_telling = !specific.trim().is_empty() && !text(function).starts_with("PetscMalloc");
            let cause = if is_telling { specific } else { text(general) };
            format!("{} (in {})", cause.trim(), text(function))
        });
    }
    code
}

/// # Safety
/// `string` must be null or a C string.
pub unsafe fn text(string: *const c_char) -> String {
    // SAFETY: the caller vouches for it.
    if string.is_null() { String::new() } else { unsafe { CStr::from_ptr(string) }.to_string_lossy().into_owned() }
}

pub fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| Error::invalid(format!("{text:?} contains a null character")))
}

pub fn index(value: usize) -> Result<PetscInt> {
    let too_large = |_| Error::invalid(format!("{value} is too large for this PETSc's {}-bit indices", PetscInt::BITS));
    value.try_into().map_err(too_large)
}

/// Runs a closure of the program for PETSc, and tells whether it succeeded. The first failure is kept for
/// `Team::run` to pass on. Closures go on running after it, to stay in step with the other ranks.
pub fn run_closure(closure: impl FnOnce() -> Result<()>) -> bool {
    // The closure may call PETSc itself, and must not be handed a failure from outside.
    let (earlier, was_in_closure) = (FAILURE.take(), IN_CLOSURE.replace(true));
    let failure = catch_unwind(AssertUnwindSafe(closure)).map(Result::err).transpose();
    let succeeded = failure.is_none();
    FAILURE.set(earlier.or(failure.map(|failure| (failure, None))));
    IN_CLOSURE.set(was_in_closure);
    succeeded
}

/// For a closure that has just failed on this `rank`, and may have skipped a collective call that others are now in.
pub fn limit_recovery(rank: usize) {
    FAILURE.with_borrow_mut(|failure| {
        let (Some((failure, deadline @ None)), Some(start)) = (failure, CALL_START.get()) else { return };
        let what = failure.as_ref().map_or("it panicked".to_owned(), ToString::to_string);
        let patience = PATIENCE + 2 * start.elapsed();
        *deadline =
            Some(Deadline::new(patience, format!("a closure failed on rank {rank} where others went on: {what}")));
    });
}

/// The call has ended well, so nobody waits.
pub fn lift_deadline() {
    FAILURE.with_borrow_mut(|failure| failure.iter_mut().for_each(|(_, deadline)| *deadline = None));
}

pub fn take_closure_failure() -> Option<(Failure, Option<Deadline>)> {
    FAILURE.take()
}

pub fn is_in_closure() -> bool {
    IN_CLOSURE.get()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_in_the_plugin_becomes_a_petsc_error() {
        let _petsc = crate::Petsc::with_options([""; 0]).unwrap();
        let error = super::call(|| pipeflex_plugin::guard(|| panic!("the unforeseen"))).unwrap_err();
        assert_eq!(error.kind(), crate::ErrorKind::Petsc(petsc_sys::PETSC_ERR_PLIB as _));
        assert!(error.to_string().contains("Internal error in pipeflex: the unforeseen"), "{error}");
    }
}

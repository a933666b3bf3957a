//! One counted reference to a PETSc object.

use super::call::{call, fetch, text};
use super::finalized::mpi_is_finalized;
use super::together::Team;
use super::{Comm, Petsc, Result};
use petsc_sys::{self as sys, PetscErrorCode, PetscObject};
use std::marker::PhantomData;
use std::ptr;

/// Tells objects apart, and an object from what it was before a change.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Version {
    id: i64,
    state: i64,
}

/// `T` is the C struct. The object is valid, and PETSc initialized, for as long as this lives.
pub struct Object<'p, T> {
    raw: *mut T,
    petsc: PhantomData<&'p Petsc>,
}

impl<T> Object<'_, T> {
    /// # Safety
    /// If it succeeds, `constructor` must have written a new object. PETSc must outlast the result.
    pub unsafe fn create(constructor: impl FnOnce(&mut *mut T) -> PetscErrorCode) -> Result<Self> {
        Ok(Self { raw: fetch(constructor)?, petsc: PhantomData })
    }

    /// # Safety
    /// `raw` must be a live object. PETSc must outlast the result.
    pub unsafe fn share(raw: *mut T) -> Self {
        // SAFETY: the caller vouches for the object. Counting a reference cannot fail.
        unsafe { sys::PetscObjectReference(raw.cast()) };
        Self { raw, petsc: PhantomData }
    }

    pub fn raw(&self) -> *mut T {
        self.raw
    }

    pub fn base(&self) -> PetscObject {
        self.raw.cast()
    }

    pub fn comm(&self) -> Comm<'_> {
        // SAFETY: the object is alive, and keeps its communicator alive.
        unsafe { Comm::from_raw(sys::PetscObjectComm(self.base())) }
    }

    pub fn team(&self) -> Team<'_> {
        Team(self.comm())
    }

    pub fn version(&self) -> Version {
        let mut version = Version::default();
        // SAFETY: the object is alive.
        unsafe { crate::bridge::pfx_version(self.base(), &mut version.id, &mut version.state) };
        version
    }

    /// Makes PETSc forget what it has derived from the object.
    pub fn mark_changed(&self) {
        // SAFETY: the object is alive.
        unsafe { crate::bridge::pfx_changed(self.base()) }
    }

    pub fn type_name(&self) -> String {
        let mut name = ptr::null();
        // SAFETY: the object is alive, and its type name is a C string or null.
        unsafe {
            sys::PetscObjectGetType(self.base(), &mut name);
            text(name)
        }
    }
}

impl<T> Clone for Object<'_, T> {
    fn clone(&self) -> Self {
        // SAFETY: the copy has the same lifetime.
        unsafe { Self::share(self.raw) }
    }
}

impl<T> Drop for Object<'_, T> {
    fn drop(&mut self) {
        // Without MPI the object can only be left behind.
        if !mpi_is_finalized() {
            // SAFETY: this gives up the one reference that we hold.
            let _ = call(|| unsafe { sys::PetscObjectDestroy(&mut self.base()) });
        }
    }
}

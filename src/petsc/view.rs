//! A rank's entries of a vector, as a slice.

use super::call::{call, fetch};
use super::{Result, Vector};
use crate::scalar::Scalar;
use petsc_sys as sys;
use std::ops::{Deref, DerefMut};
use std::slice;

impl Vector<'_> {
    /// Borrows this rank's entries.
    ///
    /// # Errors
    /// If C code has locked the vector.
    #[doc(alias = "VecGetArrayRead")]
    pub fn view(&self) -> Result<View<'_>> {
        // SAFETY: the Vec is alive, and the view gives the array back.
        let entries = fetch(|entries| unsafe { sys::VecGetArrayRead(self.as_raw(), entries) })?;
        Ok(View { vector: self, entries, len: self.owned().len() })
    }

    /// Borrows this rank's entries for writing. Some ranks may do so without the others.
    ///
    /// # Errors
    /// If C code has locked the vector.
    #[doc(alias = "VecGetArray")]
    pub fn view_mut(&mut self) -> Result<ViewMut<'_>> {
        // The view may be forgotten, and PETSc skips zeroing a vector whose cached norm is zero.
        self.object.mark_changed();
        // SAFETY: the Vec is alive, and the view gives the array back.
        let entries = fetch(|entries| unsafe { sys::VecGetArray(self.as_raw(), entries) })?;
        Ok(ViewMut { len: self.owned().len(), vector: self, entries })
    }
}

/// This rank's entries of a [`Vector`], as a slice.
#[derive(Debug)]
pub struct View<'v> {
    vector: &'v Vector<'v>,
    entries: *const Scalar,
    len: usize,
}

/// This rank's entries of a [`Vector`], as a mutable slice.
#[derive(Debug)]
pub struct ViewMut<'v> {
    vector: &'v Vector<'v>,
    entries: *mut Scalar,
    len: usize,
}

impl Deref for View<'_> {
    type Target = [Scalar];

    fn deref(&self) -> &[Scalar] {
        // SAFETY: PETSc lent `len` entries, and writing needs the vector mutably. An empty array may be null.
        if self.len == 0 { &[] } else { unsafe { slice::from_raw_parts(self.entries, self.len) } }
    }
}

impl Deref for ViewMut<'_> {
    type Target = [Scalar];

    fn deref(&self) -> &[Scalar] {
        // SAFETY: PETSc lent `len` entries to this view alone. An empty array may be null.
        if self.len == 0 { &[] } else { unsafe { slice::from_raw_parts(self.entries, self.len) } }
    }
}

impl DerefMut for ViewMut<'_> {
    fn deref_mut(&mut self) -> &mut [Scalar] {
        // SAFETY: as for `deref`.
        if self.len == 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(self.entries, self.len) } }
    }
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        // SAFETY: the array came from this Vec.
        let _ = call(|| unsafe { sys::VecRestoreArrayRead(self.vector.as_raw(), &mut self.entries) });
    }
}

impl Drop for ViewMut<'_> {
    fn drop(&mut self) {
        // SAFETY: the array came from this Vec.
        let _ = call(|| unsafe { sys::VecRestoreArray(self.vector.as_raw(), &mut self.entries) });
    }
}

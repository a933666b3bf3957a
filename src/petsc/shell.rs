//! A closure that PETSc applies to vectors.

use super::call::{limit_recovery, run_closure};
use super::{Error, Result, Vector};
use crate::scalar::real;
use petsc_sys::{self as sys, PetscErrorCode};
use std::cell::RefCell;

type Map<'p> = dyn for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p;

/// A closure that writes the image of one vector to another.
pub struct Shell<'p>(RefCell<Box<Map<'p>>>);

impl<'p> Shell<'p> {
    pub fn new(map: impl for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p) -> Self {
        Self(RefCell::new(Box::new(map)))
    }

    /// # Safety
    /// Both must be live Vecs that nothing else touches during the call, and differ if the closure reads its input.
    pub unsafe fn apply(&self, from: sys::Vec, to: sys::Vec) -> PetscErrorCode {
        // SAFETY: the caller vouches for them, and the closure cannot keep them. `original` is used only
        // once the closure has let go of `output`.
        let (input, mut output, mut original) = unsafe { (Vector::share(from), Vector::share(to), Vector::share(to)) };
        let succeeded = run_closure(|| {
            let mut map =
                self.0.try_borrow_mut().map_err(|_| Error::invalid("a closure was applied from inside itself"))?;
            map(&input, &mut output)?;
            // The closure may have assigned a vector instead of filling the one that it got.
            if output.as_raw() == to { Ok(()) } else { original.copy_from(&output) }
        });
        original.object.mark_changed();
        if !succeeded && original.comm().size() > 1 {
            limit_recovery(original.comm().rank());
        }
        // An error would leave the other ranks waiting for this one. A NaN stops them all at the next reduction.
        if succeeded || original.view_mut().map(|mut entries| entries.fill(real(f64::NAN))).is_ok() {
            0
        } else {
            sys::PETSC_ERR_USER as _
        }
    }
}

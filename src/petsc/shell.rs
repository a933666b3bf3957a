//! Operators and preconditioners made of closures.

use super::call::{call, index, run_closure};
use super::object::Object;
use super::{Comm, Error, Matrix, Result, Vector};
use crate::bridge;
use crate::scalar::real;
use petsc_sys::{self as sys, PetscErrorCode, PetscInt};
use std::cell::RefCell;
use std::ptr;

type Map<'p> = dyn for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p;

/// A closure that writes the image of one vector to another.
pub struct Shell<'p>(RefCell<Box<Map<'p>>>);

impl<'p> Shell<'p> {
    pub fn new(map: impl for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p) -> Self {
        Self(RefCell::new(Box::new(map)))
    }

    /// # Safety
    /// The two must be different live Vecs that nothing else touches during the call.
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
        // An error would leave the other ranks waiting for this one. A NaN stops them all at the next sum.
        if succeeded || original.view_mut().map(|mut entries| entries.fill(real(f64::NAN))).is_ok() {
            0
        } else {
            sys::PETSC_ERR_USER as _
        }
    }
}

impl<'p> Matrix<'p> {
    /// A square matrix-free operator, of which this rank owns `local_rows` rows.
    /// `multiply(x, y)` must set y to A x.
    ///
    /// ```
    /// use pipeflex::{Matrix, Petsc, real};
    ///
    /// let petsc = Petsc::initialize()?;
    /// let double = Matrix::from_fn(petsc.world(), 3, |x, y| {
    ///     y.copy_from(x)?;
    ///     y.scale(real(2.0))
    /// })?;
    /// let (mut x, mut y) = double.vectors()?;
    /// x.fill(real(1.0))?;
    /// double.multiply(&x, &mut y)?;
    /// assert_eq!(y.max_norm()?, 2.0);
    /// # Ok::<(), pipeflex::Error>(())
    /// ```
    pub fn from_fn(
        comm: Comm<'p>,
        local_rows: usize,
        multiply: impl for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p,
    ) -> Result<Self> {
        let total = index(comm.total(local_rows)?)?;
        let local = local_rows as PetscInt;
        let shell = Box::into_raw(Box::new(Shell::new(multiply)));
        // SAFETY: the Mat owns the shell, and whatever refers to the Mat is bound by 'p as the closure is.
        unsafe {
            let object = Object::create(|raw| {
                sys::MatCreateShell(comm.as_raw(), local, local, total, total, shell.cast(), raw)
            })?;
            call(|| bridge::pfx_set_shell_operations(object.raw(), Some(multiply_shell), Some(destroy_shell)))?;
            Ok(Self { object, has_closure: true })
        }
    }
}

/// # Safety
/// `matrix` must come from `Matrix::from_fn`.
unsafe fn shell_of<'p>(matrix: sys::Mat) -> *mut Shell<'p> {
    let mut shell = ptr::null_mut::<Shell<'p>>();
    // SAFETY: PETSc writes the context, which is a shell.
    unsafe { sys::MatShellGetContext(matrix, (&raw mut shell).cast()) };
    shell
}

unsafe extern "C" fn multiply_shell(matrix: sys::Mat, from: sys::Vec, to: sys::Vec) -> PetscErrorCode {
    // SAFETY: PETSc calls this with our Mat and two different Vecs.
    unsafe { (*shell_of(matrix)).apply(from, to) }
}

unsafe extern "C" fn destroy_shell(matrix: sys::Mat) -> PetscErrorCode {
    // SAFETY: PETSc calls this once, when the last reference to our Mat goes.
    let shell = unsafe { Box::from_raw(shell_of(matrix)) };
    // What the closure owns may panic as it is dropped. The panic hook has reported that already.
    let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| drop(shell)));
    0
}

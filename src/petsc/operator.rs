//! Matrices made of closures.

use super::call::{call, index};
use super::object::Object;
use super::shell::Shell;
use super::{Comm, Matrix, Result, Vector};
use crate::bridge;
use petsc_sys::{self as sys, PetscErrorCode, PetscInt};
use std::ptr;

struct Closures<'p> {
    multiply: Shell<'p>,
    transpose: Option<Shell<'p>>,
    /// Its input is a placeholder.
    diagonal: Option<Shell<'p>>,
}

/// The closures of a matrix-free operator, from [`Matrix::operator`]. They may share state that changes
/// through a `RefCell`; call [`Matrix::mark_changed`] when it has.
#[must_use]
pub struct OperatorBuilder<'p> {
    comm: Comm<'p>,
    local_rows: usize,
    local_columns: usize,
    closures: Closures<'p>,
}

impl<'p> OperatorBuilder<'p> {
    /// Makes it rectangular: this rank owns `count` entries of the x in A x. The default is its number of rows.
    pub fn local_columns(mut self, count: usize) -> Self {
        self.local_columns = count;
        self
    }

    /// `multiply(x, y)` must set y to Aᵀ x, without conjugation.
    #[doc(alias = "MatShellSetOperation")]
    pub fn transpose(mut self, multiply: impl for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p) -> Self {
        self.closures.transpose = Some(Shell::new(multiply));
        self
    }

    /// `fill(d)` must set d to the diagonal, as the `jacobi` preconditioner needs.
    #[doc(alias = "MatShellSetOperation")]
    pub fn diagonal(mut self, mut fill: impl FnMut(&mut Vector<'_>) -> Result<()> + 'p) -> Self {
        self.closures.diagonal = Some(Shell::new(move |_, diagonal| fill(diagonal)));
        self
    }

    /// Makes the matrix. Collective.
    ///
    /// # Errors
    /// If the size is too large for the indices.
    #[doc(alias = "MatCreateShell")]
    pub fn build(self) -> Result<Matrix<'p>> {
        let Self { comm, local_rows, local_columns, closures } = self;
        let (rows, columns) = (index(comm.total(local_rows)?)?, index(comm.total(local_columns)?)?);
        let (local_rows, local_columns) = (local_rows as PetscInt, local_columns as PetscInt);
        let operations = bridge::PfxShell {
            multiply: Some(multiply),
            transpose: closures.transpose.is_some().then_some(transpose),
            diagonal: closures.diagonal.is_some().then_some(diagonal),
            destroy: Some(destroy),
        };
        let context = Box::into_raw(Box::new(closures)).cast();
        // SAFETY: the Mat owns the closures, and whatever refers to the Mat is bound by 'p as they are.
        unsafe {
            let object = Object::create(|raw| {
                sys::MatCreateShell(comm.as_raw(), local_rows, local_columns, rows, columns, context, raw)
            })?;
            call(|| bridge::pfx_set_shell_operations(object.raw(), &operations))?;
            Ok(Matrix { object, has_closure: true })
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
    ///
    /// # Errors
    /// If the size is too large for the indices.
    #[doc(alias = "MatCreateShell")]
    pub fn from_fn(
        comm: Comm<'p>,
        local_rows: usize,
        multiply: impl for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p,
    ) -> Result<Self> {
        Self::operator(comm, local_rows, multiply).build()
    }

    /// As [`from_fn`](Self::from_fn), for an operator that is rectangular, or also gets a transpose or a diagonal.
    #[doc(alias = "MatCreateShell")]
    pub fn operator(
        comm: Comm<'p>,
        local_rows: usize,
        multiply: impl for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p,
    ) -> OperatorBuilder<'p> {
        let closures = Closures { multiply: Shell::new(multiply), transpose: None, diagonal: None };
        OperatorBuilder { comm, local_rows, local_columns: local_rows, closures }
    }
}

/// # Safety
/// `matrix` must come from `OperatorBuilder::build`.
unsafe fn closures_of<'p>(matrix: sys::Mat) -> *mut Closures<'p> {
    let mut closures = ptr::null_mut::<Closures<'p>>();
    // SAFETY: PETSc writes the context, which is the closures.
    unsafe { sys::MatShellGetContext(matrix, (&raw mut closures).cast()) };
    closures
}

unsafe extern "C" fn multiply(matrix: sys::Mat, from: sys::Vec, to: sys::Vec) -> PetscErrorCode {
    // SAFETY: PETSc calls this with our Mat and two different Vecs.
    unsafe { (*closures_of(matrix)).multiply.apply(from, to) }
}

unsafe extern "C" fn transpose(matrix: sys::Mat, from: sys::Vec, to: sys::Vec) -> PetscErrorCode {
    // SAFETY: as for `multiply`.
    unsafe { (*closures_of(matrix)).transpose.as_ref().map_or(0, |shell| shell.apply(from, to)) }
}

unsafe extern "C" fn diagonal(matrix: sys::Mat, to: sys::Vec) -> PetscErrorCode {
    // SAFETY: PETSc calls this with our Mat and a Vec to write. The shell never looks at its input.
    unsafe { (*closures_of(matrix)).diagonal.as_ref().map_or(0, |shell| shell.apply(to, to)) }
}

unsafe extern "C" fn destroy(matrix: sys::Mat) -> PetscErrorCode {
    // SAFETY: PETSc calls this once, when the last reference to our Mat goes, which cannot be duplicated.
    let closures = unsafe { Box::from_raw(closures_of(matrix)) };
    // What they own may panic as it is dropped. The panic hook has reported that already.
    let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| drop(closures)));
    0
}

impl std::fmt::Debug for OperatorBuilder<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("OperatorBuilder").field("local_rows", &self.local_rows).finish_non_exhaustive()
    }
}

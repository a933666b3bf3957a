//! Distributed matrices and operators.

use super::call::{call, fetch};
use super::error::require;
use super::layout::Layout;
use super::object::Object;
use super::together::Attendance;
use super::{Comm, NullSpace, Petsc, Result, Vector};
use crate::scalar::{ONE, ZERO};
use petsc_sys::{self as sys, PetscErrorCode};
use std::ops::Range;
use std::ptr;

/// A sparse matrix, or a matrix-free operator, of which each rank owns a contiguous range of rows.
/// It is always assembled. All that returns a `Result` is collective.
///
/// ```
/// use pipeflex::{Matrix, Petsc, real};
///
/// let petsc = Petsc::initialize()?;
/// let a = Matrix::from_csr(petsc.this_rank(), 2, &[0, 2, 3], &[0, 1, 1], &[2.0, 1.0, 3.0].map(real))?;
/// let (mut x, mut y) = a.vectors()?;
/// x.fill(real(1.0))?;
/// a.multiply(&x, &mut y)?;
/// assert_eq!(*y.view()?, [real(3.0); 2]);
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[doc(alias = "Mat")]
pub struct Matrix<'p> {
    pub(super) object: Object<'p, sys::_p_Mat>,
    /// Applying it may run a closure.
    pub(super) has_closure: bool,
}

impl<'p> Matrix<'p> {
    /// Wraps a Mat from C, and counts a reference to it.
    ///
    /// # Safety
    /// It must be a live, assembled Mat, and stay so while the result is in use.
    pub unsafe fn from_raw(_petsc: &'p Petsc, raw: sys::Mat) -> Self {
        // SAFETY: passed on to the caller. It may be one of ours that went through C.
        Self { object: unsafe { Object::share(raw) }, has_closure: true }
    }

    /// The Mat, for C. The reference stays with `self`. One made by [`Matrix::from_fn`] must not be kept
    /// beyond what its closure borrows.
    pub fn as_raw(&self) -> sys::Mat {
        self.object.raw()
    }

    pub(super) fn another_reference(&self) -> Self {
        Self { object: self.object.clone(), has_closure: self.has_closure }
    }

    /// The ranks that the matrix is spread over.
    pub fn comm(&self) -> Comm<'_> {
        self.object.comm()
    }

    pub(super) fn row_layout(&self) -> Layout<'_> {
        // SAFETY: the right function for a Mat.
        unsafe { Layout::of(&self.object, sys::MatGetOwnershipRanges) }
    }

    pub(super) fn column_layout(&self) -> Layout<'_> {
        // SAFETY: the right function for a Mat.
        unsafe { Layout::of(&self.object, sys::MatGetOwnershipRangesColumn) }
    }

    /// The numbers of rows and of columns, on all ranks together.
    #[doc(alias = "MatGetSize")]
    pub fn shape(&self) -> (usize, usize) {
        (self.row_layout().len(), self.column_layout().len())
    }

    /// The rows that this rank owns.
    #[doc(alias = "MatGetOwnershipRange")]
    pub fn owned_rows(&self) -> Range<usize> {
        self.row_layout().owned()
    }

    /// Two vectors of zeros that fit A x = b: first x, then b.
    ///
    /// # Errors
    /// If there is no memory for them.
    #[doc(alias = "MatCreateVecs")]
    pub fn vectors(&self) -> Result<(Vector<'p>, Vector<'p>)> {
        let zeros = |constructor: &dyn Fn(&mut sys::Vec) -> PetscErrorCode| -> Result<Vector<'p>> {
            // SAFETY: each constructor below makes one new Vec.
            let mut vector = Vector { object: self.object.team().check(unsafe { Object::create(constructor) })? };
            vector.fill(ZERO).map(|()| vector)
        };
        // SAFETY: the Mat is alive.
        unsafe {
            Ok((
                zeros(&|x| sys::MatCreateVecs(self.as_raw(), x, ptr::null_mut()))?,
                zeros(&|b| sys::MatCreateVecs(self.as_raw(), ptr::null_mut(), b))?,
            ))
        }
    }

    /// y ← A x
    ///
    /// # Errors
    /// If a vector does not fit the matrix, or its closure fails.
    #[doc(alias = "MatMult")]
    pub fn multiply(&self, x: &Vector<'_>, y: &mut Vector<'_>) -> Result<()> {
        self.apply(sys::MatMult, [self.column_layout(), self.row_layout()], x, y)
    }

    /// y ← Aᵀ x, without conjugation.
    ///
    /// # Errors
    /// If a vector does not fit the matrix, or its closure for this fails or is missing.
    #[doc(alias = "MatMultTranspose")]
    pub fn multiply_transpose(&self, x: &Vector<'_>, y: &mut Vector<'_>) -> Result<()> {
        self.apply(sys::MatMultTranspose, [self.row_layout(), self.column_layout()], x, y)
    }

    fn apply(
        &self,
        product: unsafe extern "C" fn(sys::Mat, sys::Vec, sys::Vec) -> PetscErrorCode,
        [from, to]: [Layout<'_>; 2],
        x: &Vector<'_>,
        y: &mut Vector<'_>,
    ) -> Result<()> {
        let team = self.object.team();
        team.check(from.require_same(x.layout(), "the vector to multiply"))?;
        team.check(to.require_same(y.layout(), "the vector for the product"))?;
        // SAFETY: all are alive, their layouts fit, and y is ours to write.
        self.run(|| unsafe { product(self.as_raw(), x.as_raw(), y.as_raw()) })
    }

    fn run(&self, petsc_function: impl FnOnce() -> PetscErrorCode) -> Result<()> {
        let attendance = if self.has_closure { Attendance::All } else { Attendance::Failed };
        self.object.team().run(attendance, petsc_function, || ())
    }

    /// b − A x
    ///
    /// # Errors
    /// If a vector does not fit the matrix, or its closure fails.
    #[doc(alias = "MatResidual")]
    pub fn residual(&self, b: &Vector<'_>, x: &Vector<'_>) -> Result<Vector<'p>> {
        let (_, mut residual) = self.vectors()?;
        self.residual_into(b, x, &mut residual)?;
        Ok(residual)
    }

    /// residual ← b − A x
    ///
    /// # Errors
    /// If a vector does not fit the matrix, or its closure fails.
    #[doc(alias = "MatResidual")]
    pub fn residual_into(&self, b: &Vector<'_>, x: &Vector<'_>, residual: &mut Vector<'_>) -> Result<()> {
        self.object.team().check(self.row_layout().require_same(b.layout(), "the right-hand side"))?;
        self.multiply(x, residual)?;
        residual.scale_and_add(-ONE, b)
    }

    /// The diagonal of a square matrix that has entries, or a closure for it.
    ///
    /// # Errors
    /// If the matrix is not square, or its closure for this fails or is missing.
    #[doc(alias = "MatGetDiagonal")]
    pub fn diagonal(&self) -> Result<Vector<'p>> {
        self.require_square()?;
        let (_, diagonal) = self.vectors()?;
        // SAFETY: a live square Mat, and a Vec made for it.
        self.run(|| unsafe { sys::MatGetDiagonal(self.as_raw(), diagonal.as_raw()) })?;
        Ok(diagonal)
    }

    pub(super) fn require_square(&self) -> Result<()> {
        let (rows, columns) = self.shape();
        require!(rows == columns, "the matrix must be square, but is {rows} by {columns}");
        self.row_layout().require_same(self.column_layout(), "the matrix's range of columns")
    }

    /// Declares the solutions of A x = 0. The methods of pipeflex then add none of them to the guess.
    ///
    /// # Errors
    /// If the space does not fit the columns.
    #[doc(alias = "MatSetNullSpace")]
    pub fn set_null_space(&mut self, space: &NullSpace<'p>) -> Result<()> {
        let space = self.object.team().check(space.fitting(self.column_layout()))?;
        // SAFETY: both are alive, and the Mat counts its own reference.
        call(|| unsafe { sys::MatSetNullSpace(self.as_raw(), space) })
    }

    /// Declares the solutions of Aᵀ y = 0. Solvers then take them out of b.
    ///
    /// # Errors
    /// If the space does not fit the rows.
    #[doc(alias = "MatSetTransposeNullSpace")]
    pub fn set_transpose_null_space(&mut self, space: &NullSpace<'p>) -> Result<()> {
        let space = self.object.team().check(space.fitting(self.row_layout()))?;
        // SAFETY: both are alive, and the Mat counts its own reference.
        call(|| unsafe { sys::MatSetTransposeNullSpace(self.as_raw(), space) })
    }

    /// Declares the smooth modes, such as rigid motions, that algebraic multigrid should keep.
    ///
    /// # Errors
    /// If the space does not fit the columns.
    #[doc(alias = "MatSetNearNullSpace")]
    pub fn set_near_null_space(&mut self, space: &NullSpace<'p>) -> Result<()> {
        let space = self.object.team().check(space.fitting(self.column_layout()))?;
        // SAFETY: both are alive, and the Mat counts its own reference.
        call(|| unsafe { sys::MatSetNearNullSpace(self.as_raw(), space) })
    }

    /// A copy that a solver can use in its place.
    pub(super) fn clone_with_null_spaces(&self) -> Result<Self> {
        type Get = unsafe extern "C" fn(sys::Mat, *mut sys::MatNullSpace) -> PetscErrorCode;
        type Set = unsafe extern "C" fn(sys::Mat, sys::MatNullSpace) -> PetscErrorCode;
        let kinds: [(Get, Set); 3] = [
            (sys::MatGetNullSpace, sys::MatSetNullSpace),
            (sys::MatGetTransposeNullSpace, sys::MatSetTransposeNullSpace),
            (sys::MatGetNearNullSpace, sys::MatSetNearNullSpace),
        ];
        let copy = self.try_clone()?;
        for (get, set) in kinds {
            // SAFETY: both Mats are alive and of one layout. The space may be null, and the copy counts a reference.
            unsafe { fetch(|space| get(self.as_raw(), space)).and_then(|space| call(|| set(copy.as_raw(), space)))? };
        }
        Ok(copy)
    }

    /// Tells the solvers that hold this matrix that its closure now computes something else, so that they set up
    /// their preconditioners again.
    #[doc(alias = "PetscObjectStateIncrease")]
    pub fn mark_changed(&self) {
        self.object.mark_changed();
    }
}

impl std::fmt::Debug for Matrix<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Matrix").field("type", &self.object.type_name()).field("shape", &self.shape()).finish()
    }
}

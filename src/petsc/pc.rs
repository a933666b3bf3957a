//! A solver's preconditioner, and the solvers inside it.

use super::call::{c_string, call, fetch};
use super::error::require;
use super::ksp::{Condition, Limit};
use super::object::Object;
use super::together::Attendance;
use super::{Method, Result};
use petsc_sys::{self as sys, PetscErrorCode, PetscInt};
use std::marker::PhantomData;
use std::ptr;

/// The preconditioner of a solver, borrowed from it. Changes are collective over its ranks.
///
/// ```
/// # use pipeflex::{Ksp, Matrix, Method, Petsc, real};
/// # let petsc = Petsc::initialize()?;
/// # let a = Matrix::from_csr(petsc.this_rank(), 2, &[0, 1, 2], &[0, 1], &[real(2.0); 2])?;
/// let mut ksp = Ksp::builder(&a).preconditioner("bjacobi").build()?;
/// for mut block in ksp.preconditioner()?.nested_solvers()? {
///     block.set_method(&Method::Petsc("cg".into()))?;
///     block.set_max_iterations(5)?;
///     block.preconditioner()?.set_kind("jacobi")?;
/// }
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[doc(alias = "PC")]
pub struct Pc<'k> {
    object: Object<'k, sys::_p_PC>,
    condition: &'k Condition,
    solver: PhantomData<&'k mut ()>,
}

/// These rewrite the system before a solve and restore it afterwards.
const WRAPPING_A_SOLVE: [&str; 4] = ["eisenstat", "deflation", "bddc", "hpddm"];

impl<'k> Pc<'k> {
    /// # Safety
    /// `ksp` must be alive, and borrowed by the result.
    pub(super) unsafe fn of(ksp: sys::KSP, condition: &'k Condition) -> Result<Self> {
        // SAFETY: the caller vouches for the KSP, which keeps its PC alive.
        let object = unsafe { Object::share(fetch(|pc| sys::KSPGetPC(ksp, pc))?) };
        Ok(Self { object, condition, solver: PhantomData })
    }

    /// The PC, for C. The reference stays with `self`.
    pub fn as_raw(&self) -> sys::PC {
        self.object.raw()
    }

    /// PETSc's name for the type, such as `bjacobi`.
    #[doc(alias = "PCGetType")]
    pub fn kind(&self) -> String {
        self.object.type_name()
    }

    /// Changes the type. During a solve, not to or from one that rewrites the system, such as `eisenstat`.
    ///
    /// # Errors
    /// If PETSc has no such type, or the change is one that a solve forbids.
    #[doc(alias = "PCSetType")]
    pub fn set_kind(&mut self, kind: &str) -> Result<()> {
        let present = self.kind();
        let is_harmless = kind == present || ![kind, &present].iter().any(|kind| WRAPPING_A_SOLVE.contains(kind));
        require!(is_harmless || !self.condition.is_solving(), "{present} cannot become {kind} during a solve");
        self.condition.require_whole()?;
        let name = c_string(kind)?;
        // SAFETY: the PC is alive, and not being applied.
        call(|| unsafe { sys::PCSetType(self.as_raw(), name.as_ptr()) })?;
        // PETSc sets a new type up only as it applies it, and these are at work before that.
        if WRAPPING_A_SOLVE.contains(&kind) { self.set_up() } else { Ok(()) }
    }

    fn set_up(&self) -> Result<()> {
        self.condition.require_whole()?;
        // SAFETY: the PC is alive, has its matrices, and is not being applied.
        self.object.team().run(Attendance::All, || unsafe { sys::PCSetUp(self.as_raw()) }, || self.condition.abandon())
    }

    /// The solvers on this rank inside a `bjacobi`, `asm`, `fieldsplit` or `ksp` preconditioner, or the
    /// smoothers of `mg` or `gamg` from the coarsest level up. Other types have none.
    ///
    /// # Errors
    /// If the preconditioner is not set up.
    #[doc(alias("PCBJacobiGetSubKSP", "PCASMGetSubKSP", "PCFieldSplitGetSubKSP", "PCKSPGetKSP", "PCMGGetSmoother"))]
    pub fn nested_solvers(&mut self) -> Result<Vec<NestedSolver<'_>>> {
        type Blocks = unsafe extern "C" fn(sys::PC, *mut PetscInt, *mut PetscInt, *mut *mut sys::KSP) -> PetscErrorCode;
        self.set_up()?;
        let pc = self.as_raw();
        let (mut count, mut list) = (0, ptr::null_mut());
        // SAFETY: the PC is alive and set up, and each function is called on its own type. It lends `count`
        // solvers; only fieldsplit makes the list itself for us to free.
        unsafe {
            let copy =
                |count: PetscInt, list: *mut sys::KSP| (0..count as usize).map(|k| *list.add(k)).collect::<Vec<_>>();
            let mut blocks =
                |get: Blocks| call(|| get(pc, &mut count, ptr::null_mut(), &mut list)).map(|()| copy(count, list));
            let solvers = match self.kind().as_str() {
                "bjacobi" => blocks(sys::PCBJacobiGetSubKSP)?,
                "asm" => blocks(sys::PCASMGetSubKSP)?,
                "ksp" => vec![fetch(|inner| sys::PCKSPGetKSP(pc, inner))?],
                "fieldsplit" => {
                    call(|| sys::PCFieldSplitGetSubKSP(pc, &mut count, &mut list))?;
                    let solvers = copy(count, list);
                    call(|| crate::bridge::pfx_free(list.cast()))?;
                    solvers
                }
                "mg" | "gamg" => (0..fetch(|levels| sys::PCMGGetLevels(pc, levels))?)
                    .map(|level| fetch(|smoother| sys::PCMGGetSmoother(pc, level, smoother)))
                    .collect::<Result<_>>()?,
                _ => Vec::new(),
            };
            let borrow =
                |raw| NestedSolver { object: Object::share(raw), condition: self.condition, outer: PhantomData };
            Ok(solvers.into_iter().filter(|raw| !raw.is_null()).map(borrow).collect())
        }
    }
}

/// A solver inside a preconditioner, borrowed from [`Pc::nested_solvers`].
pub struct NestedSolver<'k> {
    object: Object<'k, sys::_p_KSP>,
    condition: &'k Condition,
    outer: PhantomData<&'k mut ()>,
}

impl NestedSolver<'_> {
    /// The KSP, for C. The reference stays with `self`.
    pub fn as_raw(&self) -> sys::KSP {
        self.object.raw()
    }

    /// The method in use.
    #[doc(alias = "KSPGetType")]
    pub fn method(&self) -> Method {
        Method::from_name(&self.object.type_name())
    }

    /// Changes the method.
    ///
    /// # Errors
    /// If PETSc has no such type.
    #[doc(alias = "KSPSetType")]
    pub fn set_method(&mut self, method: &Method) -> Result<()> {
        self.condition.require_whole()?;
        let name = c_string(method.name())?;
        // SAFETY: the KSP is alive, and not solving.
        call(|| unsafe { sys::KSPSetType(self.as_raw(), name.as_ptr()) })
    }

    /// Limits each solve to `count` iterations.
    ///
    /// # Errors
    /// If the count is too large for the indices.
    #[doc(alias = "KSPSetTolerances")]
    pub fn set_max_iterations(&mut self, count: usize) -> Result<()> {
        Limit::Iterations(count).set(&self.object)
    }

    /// Ends each solve once the residual norm has fallen by `factor`.
    ///
    /// # Errors
    /// If the factor is not from 0 to below 1.
    #[doc(alias = "KSPSetTolerances")]
    pub fn set_relative_tolerance(&mut self, factor: f64) -> Result<()> {
        Limit::Relative(factor).set(&self.object)
    }

    /// The iterations of its latest solve.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "KSPGetIterationNumber")]
    pub fn iterations(&self) -> Result<usize> {
        // SAFETY: the KSP is alive.
        Ok(fetch(|count| unsafe { sys::KSPGetIterationNumber(self.as_raw(), count) })? as usize)
    }

    /// Its own preconditioner.
    ///
    /// # Errors
    /// If an earlier error has left the solver unusable.
    #[doc(alias = "KSPGetPC")]
    pub fn preconditioner(&mut self) -> Result<Pc<'_>> {
        // SAFETY: the result borrows the KSP.
        unsafe { Pc::of(self.as_raw(), self.condition) }
    }
}

impl std::fmt::Debug for Pc<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Pc").field(&self.kind()).finish()
    }
}

impl std::fmt::Debug for NestedSolver<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("NestedSolver").field(&self.method()).finish()
    }
}

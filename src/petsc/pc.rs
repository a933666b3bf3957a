//! A solver's preconditioner, and the solvers inside it.

use super::call::{c_string, call, fetch, index};
use super::error::require;
use super::object::Object;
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
pub struct Pc<'k> {
    object: Object<'k, sys::_p_PC>,
    solver: PhantomData<&'k mut ()>,
}

impl Pc<'_> {
    /// # Safety
    /// `ksp` must be alive, and borrowed by the result.
    pub(super) unsafe fn of(ksp: sys::KSP) -> Result<Self> {
        // SAFETY: the caller vouches for the KSP, which keeps its PC alive.
        Ok(Self { object: unsafe { Object::share(fetch(|pc| sys::KSPGetPC(ksp, pc))?) }, solver: PhantomData })
    }

    /// The PC, for C. The reference stays with `self`.
    pub fn as_raw(&self) -> sys::PC {
        self.object.raw()
    }

    /// PETSc's name for the type, such as `bjacobi`.
    pub fn kind(&self) -> String {
        self.object.type_name()
    }

    /// Changes the type.
    pub fn set_kind(&mut self, kind: &str) -> Result<()> {
        let kind = c_string(kind)?;
        // SAFETY: the PC is alive, and not being applied.
        call(|| unsafe { sys::PCSetType(self.as_raw(), kind.as_ptr()) })
    }

    /// The solvers on this rank inside a `bjacobi`, `asm`, `fieldsplit` or `ksp` preconditioner, or the
    /// smoothers of `mg` or `gamg` from the coarsest level up. Other types have none.
    pub fn nested_solvers(&mut self) -> Result<Vec<NestedSolver<'_>>> {
        type Blocks = unsafe extern "C" fn(sys::PC, *mut PetscInt, *mut PetscInt, *mut *mut sys::KSP) -> PetscErrorCode;
        let pc = self.as_raw();
        let (mut count, mut list) = (0, ptr::null_mut());
        // SAFETY: the PC is alive and set up, and each function is called on its own type. It lends `count`
        // solvers; only fieldsplit makes the list itself for us to free.
        unsafe {
            super::call::call_with_closures(self.object.comm(), || sys::PCSetUp(pc))?;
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
            Ok(solvers.into_iter().map(|raw| NestedSolver { object: Object::share(raw), outer: PhantomData }).collect())
        }
    }
}

/// A solver inside a preconditioner, borrowed from [`Pc::nested_solvers`].
pub struct NestedSolver<'k> {
    object: Object<'k, sys::_p_KSP>,
    outer: PhantomData<&'k mut ()>,
}

impl NestedSolver<'_> {
    /// The KSP, for C. The reference stays with `self`.
    pub fn as_raw(&self) -> sys::KSP {
        self.object.raw()
    }

    /// The method in use.
    pub fn method(&self) -> Method {
        Method::from_name(&self.object.type_name())
    }

    /// Changes the method.
    pub fn set_method(&mut self, method: &Method) -> Result<()> {
        let name = c_string(method.name())?;
        // SAFETY: the KSP is alive, and not solving.
        call(|| unsafe { sys::KSPSetType(self.as_raw(), name.as_ptr()) })
    }

    /// Limits each solve to `count` iterations.
    pub fn set_max_iterations(&mut self, count: usize) -> Result<()> {
        self.set_limits(None, Some(index(count)?))
    }

    /// Ends each solve once the residual norm has fallen by `factor`.
    pub fn set_relative_tolerance(&mut self, factor: f64) -> Result<()> {
        let valid = (0.0..1.0).contains(&factor);
        require!(valid, "a relative tolerance must be at least 0 and below 1, not {factor}");
        self.set_limits(Some(factor), None)
    }

    fn set_limits(&mut self, relative: Option<f64>, iterations: Option<PetscInt>) -> Result<()> {
        let (mut rtol, mut atol, mut dtol, mut limit) = (0.0, 0.0, 0.0, 0);
        // SAFETY: the KSP is alive, and the rest are numbers.
        unsafe {
            call(|| sys::KSPGetTolerances(self.as_raw(), &mut rtol, &mut atol, &mut dtol, &mut limit))?;
            call(|| {
                sys::KSPSetTolerances(self.as_raw(), relative.unwrap_or(rtol), atol, dtol, iterations.unwrap_or(limit))
            })
        }
    }

    /// The iterations of its latest solve.
    pub fn iterations(&self) -> Result<usize> {
        // SAFETY: the KSP is alive.
        Ok(fetch(|count| unsafe { sys::KSPGetIterationNumber(self.as_raw(), count) })? as usize)
    }

    /// Its own preconditioner.
    pub fn preconditioner(&mut self) -> Result<Pc<'_>> {
        // SAFETY: the result borrows the KSP.
        unsafe { Pc::of(self.as_raw()) }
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

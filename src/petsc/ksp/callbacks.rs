//! The closures of a solver, and the C functions through which PETSc calls them.

use super::{Condition, Limit, Reason};
use crate::bridge;
use crate::petsc::call::{call, fetch, run_closure};
use crate::petsc::error::require;
use crate::petsc::object::Object;
use crate::petsc::shell::Shell;
use crate::petsc::{Matrix, Pc, Result, Vector};
use petsc_sys::{self as sys, KSP, PetscErrorCode, PetscInt};
use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::ptr;

pub type Monitor<'p> = dyn FnMut(&Progress<'_>) -> Result<()> + 'p;
pub type Test<'p> = dyn FnMut(&Progress<'_>) -> Result<Option<Reason>> + 'p;
pub type Modifier<'p> = dyn FnMut(usize, f64, &mut Pc<'_>) -> Result<()> + 'p;
pub type SetUp<'p> = dyn FnMut(&Matrix<'_>) -> Result<()> + 'p;

/// A solve in progress, as a monitor or a convergence test sees it.
pub struct Progress<'s> {
    ksp: Object<'s, sys::_p_KSP>,
    iteration: usize,
    residual_norm: f64,
    is_seen_by_all: bool,
}

impl<'s> Progress<'s> {
    /// The number of iterations so far.
    pub fn iteration(&self) -> usize {
        self.iteration
    }

    /// The residual norm, of the solver's norm type.
    pub fn residual_norm(&self) -> f64 {
        self.residual_norm
    }

    /// A copy of the current iterate. Collective.
    ///
    /// # Errors
    /// If only some ranks have a monitor, or there is no memory for it.
    #[doc(alias = "KSPBuildSolution")]
    pub fn solution(&self) -> Result<Vector<'s>> {
        require!(self.is_seen_by_all, "the solution is collective, but only some ranks have a monitor");
        // SAFETY: the KSP is solving, so it has a solution vector, which is only duplicated here.
        unsafe {
            let copy = Vector::share(fetch(|x| sys::KSPGetSolution(self.ksp.raw(), x))?).zeros_like()?;
            call(|| sys::KSPBuildSolution(self.ksp.raw(), copy.as_raw(), ptr::null_mut()))?;
            Ok(copy)
        }
    }
}

impl std::fmt::Debug for Progress<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Progress(iteration {}, residual norm {:e})", self.iteration, self.residual_norm)
    }
}

/// The solver is borrowed mutably while it runs, so no closure can reach these cells again.
#[derive(Default)]
pub struct Callbacks<'p> {
    pub preconditioner: Option<Shell<'p>>,
    pub set_up: Option<RefCell<Box<SetUp<'p>>>>,
    pub monitors: RefCell<Vec<Box<Monitor<'p>>>>,
    /// Whether any rank has a monitor, and whether only some have.
    pub is_monitored: bool,
    pub is_partly_monitored: bool,
    pub test: Option<RefCell<Box<Test<'p>>>>,
    pub modifier: Option<RefCell<Box<Modifier<'p>>>>,
    pub history: RefCell<Vec<f64>>,
    /// A monitor has failed in this solve, so none is called again.
    pub silenced: Cell<bool>,
    /// The iteration limit, while it is lowered to end a solve.
    pub suspended_limit: Cell<Option<usize>>,
    pub condition: Condition,
}

impl Callbacks<'_> {
    pub fn has_closures(&self) -> bool {
        self.preconditioner.is_some() || self.test.is_some() || self.modifier.is_some() || self.is_monitored
    }

    /// # Safety
    /// `ksp` must be alive, and must not be used once `self` has moved or gone.
    pub unsafe fn attach(&self, ksp: KSP) -> Result<()> {
        let context = ptr::from_ref(self).cast_mut().cast();
        // SAFETY: the caller vouches for both, and each function gets the context that it expects.
        unsafe {
            bridge::pfx_declare_norm_monitor(Some(record));
            call(|| sys::KSPMonitorSet(ksp, Some(record), context, None))?;
            if self.is_monitored {
                call(|| sys::KSPMonitorSet(ksp, Some(monitor), context, None))?;
            }
            if self.test.is_some() {
                call(|| sys::KSPSetConvergenceTest(ksp, Some(test), context, None))?;
            }
            if self.modifier.is_some() {
                call(|| bridge::pfx_set_modify_pc(ksp, Some(modify), Some(modify_gcr), context))?;
            }
            if let Some(shell) = &self.preconditioner {
                let mut pc = Pc::of(ksp, &self.condition)?;
                pc.set_kind("shell")?;
                call(|| sys::PCShellSetContext(pc.as_raw(), ptr::from_ref(shell).cast_mut().cast()))?;
                call(|| sys::PCShellSetApply(pc.as_raw(), Some(precondition)))?;
            }
        }
        Ok(())
    }

    /// What a callback returns after a closure that has no say in the iteration. An error would leave PETSc in
    /// mid-solve, so a failure lowers the iteration limit. On several ranks the solve goes on, since the others
    /// may not have failed and would be left waiting.
    fn go_on(&self, succeeded: bool, progress: &Progress<'_>) -> PetscErrorCode {
        if !succeeded && progress.ksp.comm().size() == 1 && self.suspended_limit.get().is_none() {
            let limit = Limit::iterations(&progress.ksp);
            self.suspended_limit.set(Some(limit));
            Limit::force_iterations(&progress.ksp, limit.min(progress.iteration + 1));
        }
        0
    }
}

/// # Safety
/// The arguments must be those of a callback that `attach` set.
unsafe fn unpack<'s>(
    ksp: KSP,
    iteration: PetscInt,
    residual_norm: f64,
    context: *mut c_void,
) -> (Progress<'s>, &'s Callbacks<'s>) {
    // SAFETY: the KSP is solving, and the context is the `Callbacks` of `attach`.
    unsafe {
        (
            Progress {
                ksp: Object::share(ksp),
                iteration: iteration.max(0) as usize,
                residual_norm,
                is_seen_by_all: true,
            },
            &*context.cast(),
        )
    }
}

unsafe extern "C" fn record(_: KSP, iteration: PetscInt, norm: f64, context: *mut c_void) -> PetscErrorCode {
    // SAFETY: the context is the `Callbacks` of `attach`.
    let mut history = unsafe { &*context.cast::<Callbacks<'_>>() }.history.borrow_mut();
    // PETSc's GMRES reports an iteration again when it restarts.
    history.truncate(iteration.max(0) as usize);
    history.push(norm);
    0
}

unsafe extern "C" fn monitor(ksp: KSP, iteration: PetscInt, norm: f64, context: *mut c_void) -> PetscErrorCode {
    // SAFETY: PETSc passes on what `attach` gave it.
    let (mut progress, callbacks) = unsafe { unpack(ksp, iteration, norm, context) };
    progress.is_seen_by_all = !callbacks.is_partly_monitored;
    let succeeded = run_closure(|| {
        if callbacks.silenced.replace(true) {
            return Ok(());
        }
        callbacks.monitors.borrow_mut().iter_mut().try_for_each(|monitor| monitor(&progress))?;
        callbacks.silenced.set(false);
        Ok(())
    });
    callbacks.go_on(succeeded, &progress)
}

unsafe extern "C" fn test(
    ksp: KSP,
    iteration: PetscInt,
    norm: f64,
    reason: *mut sys::KSPConvergedReason,
    context: *mut c_void,
) -> PetscErrorCode {
    // SAFETY: PETSc passes on what `attach` gave it.
    let (progress, callbacks) = unsafe { unpack(ksp, iteration, norm, context) };
    let mut verdict = Some(Reason::Breakdown);
    run_closure(|| {
        verdict = callbacks.test.as_ref().map_or(Ok(None), |test| test.borrow_mut()(&progress))?;
        Ok(())
    });
    // SAFETY: PETSc passes a place for the reason.
    unsafe { reason.write(verdict.map_or(sys::KSP_CONVERGED_ITERATING, Reason::code)) };
    0
}

unsafe extern "C" fn modify(
    ksp: KSP,
    iteration: PetscInt,
    _: PetscInt,
    norm: f64,
    context: *mut c_void,
) -> PetscErrorCode {
    // SAFETY: PETSc passes on what `attach` gave it.
    let (progress, callbacks) = unsafe { unpack(ksp, iteration, norm, context) };
    let succeeded = run_closure(|| {
        // SAFETY: the closure cannot keep the preconditioner, which is not being applied.
        let mut pc = unsafe { Pc::of(ksp, &callbacks.condition)? };
        callbacks.modifier.as_ref().map_or(Ok(()), |modify| modify.borrow_mut()(progress.iteration, norm, &mut pc))
    });
    callbacks.go_on(succeeded, &progress)
}

unsafe extern "C" fn modify_gcr(ksp: KSP, iteration: PetscInt, norm: f64, context: *mut c_void) -> PetscErrorCode {
    // SAFETY: the same callback, without the place in the cycle.
    unsafe { modify(ksp, iteration, 0, norm, context) }
}

unsafe extern "C" fn precondition(pc: sys::PC, from: sys::Vec, to: sys::Vec) -> PetscErrorCode {
    let mut shell = ptr::null::<Shell<'_>>();
    // SAFETY: `attach` made the shell this PC's context, and PETSc passes two different Vecs.
    unsafe {
        sys::PCShellGetContext(pc, (&raw mut shell).cast());
        (*shell).apply(from, to)
    }
}

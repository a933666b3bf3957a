//! Setting a solver up, and solving with it.

use super::cache::Versions;
use super::{Ksp, Limit, Report, findings, guards, parts};
use crate::bridge;
use crate::petsc::call::{call, fetch, run_closure};
use crate::petsc::scoped_options::ScopedOptions;
use crate::petsc::storage::InUse;
use crate::petsc::together::Attendance;
use crate::{Matrix, Pc, Result, Vector};
use petsc_sys::{self as sys, PetscErrorCode};

type Solve = unsafe extern "C" fn(sys::KSP, sys::Vec, sys::Vec) -> PetscErrorCode;

impl<'p> Ksp<'p> {
    fn all_matrices(&self) -> impl Iterator<Item = &Matrix<'p>> {
        self.matrices.iter().chain(self.recipe.iter().flat_map(|recipe| &recipe.schur_matrix))
    }

    fn versions(&self) -> Versions {
        let mut matrices = self.all_matrices();
        std::array::from_fn(|_| matrices.next().map(|matrix| matrix.object.version()))
    }

    pub(super) fn recover(&mut self) -> Result<()> {
        if self.solver.callbacks.condition.is_abandoned() {
            self.rebuild(self.matrices.each_ref().map(Matrix::another_reference))?;
        }
        Ok(())
    }

    pub(super) fn with_own_options<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let scope = self.recipe.as_ref().map_or_else(ScopedOptions::none, |recipe| recipe.scoped_options())?;
        let result = work(self);
        scope.keep_unread(&mut self.cache.unread_here)?;
        result
    }

    fn collectively(&self, attendance: Attendance, petsc_function: impl FnOnce() -> PetscErrorCode) -> Result<()> {
        let _in_use = InUse::new(self.all_matrices());
        self.solver.object.team().run(attendance, petsc_function, || self.solver.callbacks.condition.abandon())
    }

    /// Takes matrices that fit the KSP.
    pub(super) fn replace_matrices(&mut self, matrices: [Matrix<'p>; 2]) -> Result<()> {
        (self.matrices, self.cache.handed_over) = (matrices, None);
        self.give(&self.matrices)
    }

    fn give(&self, [operator, matrix]: &[Matrix<'_>; 2]) -> Result<()> {
        // SAFETY: all are alive and fit, and the KSP counts its own references.
        call(|| unsafe { sys::KSPSetOperators(self.as_raw(), operator.as_raw(), matrix.as_raw()) })
    }

    /// The solver's own options must be lent.
    pub(super) fn prepare(&mut self) -> Result<()> {
        self.cache.is_settled = false;
        self.review_options()?;
        self.hand_over_matrices()?;
        self.set_up_closure()?;
        // SAFETY: the KSP is alive, and has operators.
        self.collectively(Attendance::All, || unsafe { sys::KSPSetUp(self.as_raw()) })?;
        // SAFETY: as before.
        self.collectively(Attendance::AllInTheEnd, || unsafe { sys::KSPSetUpOnBlocks(self.as_raw()) })
    }

    fn review_options(&mut self) -> Result<()> {
        let Some(recipe) = &self.recipe else { return Ok(()) };
        if guards::review(&recipe.prefix, &self.matrices[1])? && !self.cache.overwrites {
            (self.cache.overwrites, self.cache.handed_over) = (true, None);
        }
        Ok(())
    }

    /// Otherwise PETSc would notice a change only when it applies the preconditioner.
    fn hand_over_matrices(&mut self) -> Result<()> {
        let versions = Some(self.versions());
        if let Some(recipe) = &self.recipe
            && self.solver.object.team().agree(Ok(()), self.cache.handed_over != versions)?
        {
            let lent = |matrix: &Matrix<'p>| match self.cache.overwrites {
                true => matrix.clone_with_null_spaces(),
                false => Ok(matrix.another_reference()),
            };
            self.give(&[lent(&self.matrices[0])?, lent(&self.matrices[1])?])?;
            if let Some(matrix) = &recipe.schur_matrix {
                // SAFETY: the preconditioner is dropped at once.
                let mut pc = unsafe { Pc::of(self.as_raw(), &self.solver.callbacks.condition)? };
                parts::replace_schur_matrix(&mut pc, &lent(matrix)?)?;
            }
        }
        self.cache.handed_over = versions;
        Ok(())
    }

    fn set_up_closure(&mut self) -> Result<()> {
        let Some(set_up) = &self.solver.callbacks.set_up else { return Ok(()) };
        // SAFETY: the KSP is alive.
        let reuses =
            fetch(|flag| unsafe { sys::KSPGetReusePreconditioner(self.as_raw(), flag) })? != Default::default();
        let version = self.matrices[1].object.version();
        let is_due = self.cache.closure_saw.is_none_or(|seen| !reuses && seen != version);
        if self.solver.object.team().agree(Ok(()), is_due)? {
            self.cache.closure_saw = None;
            self.collectively(Attendance::All, || {
                run_closure(|| set_up.borrow_mut()(&self.matrices[1]));
                0
            })?;
            self.cache.closure_saw = Some(version);
        }
        Ok(())
    }

    pub(super) fn run(&mut self, solve: Solve, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<Report> {
        let operator = &self.matrices[0];
        let fits = operator.row_layout().require_same(b.layout(), "the right-hand side");
        let fits = fits.and_then(|()| operator.column_layout().require_same(x.layout(), "the solution vector"));
        let is_ready = self.cache.is_settled && self.cache.handed_over == Some(self.versions());
        let needs_set_up = self.solver.object.team().agree(fits, !is_ready)?;
        self.recover()?;
        if needs_set_up {
            self.with_own_options(|ksp| ksp.prepare().and_then(|()| ksp.iterate(solve, b, x)))?;
            self.agree_on_unread_options()?;
        } else {
            ScopedOptions::none().and_then(|_scope| self.iterate(solve, b, x))?;
        }
        let with_eigenvalues = self.recipe.as_ref().is_some_and(|recipe| recipe.estimates_eigenvalues);
        Ok(Report {
            history: self.solver.callbacks.history.take(),
            unused_options: self.unread_options.iter().map(|name| format!("-{name}")).collect(),
            ..findings::report(&self.solver.object, &self.solver.callbacks.condition, with_eigenvalues)?
        })
    }

    fn iterate(&mut self, solve: Solve, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<()> {
        self.cache.is_settled = false;
        let kept = self.cache.right_hand_side.take();
        let mut copy = kept.map_or_else(|| self.matrices[0].vectors().map(|(_, b)| b), Ok)?;
        copy.copy_from(b)?;
        // A norm that PETSc has cached for either may be stale, or be there on some ranks only.
        copy.object.mark_changed();
        x.object.mark_changed();
        let (ksp, callbacks) = (&self.solver.object, &self.solver.callbacks);
        callbacks.history.take();
        callbacks.silenced.set(false);
        let has_closures = callbacks.has_closures() || self.all_matrices().any(|matrix| matrix.has_closure);
        self.collectively(if has_closures { Attendance::All } else { Attendance::Failed }, || {
            callbacks.condition.set_solving(true);
            // SAFETY: all are alive and fit, and both Vecs are ours to write.
            let code = unsafe { solve(ksp.raw(), copy.as_raw(), x.as_raw()) };
            callbacks.condition.set_solving(false);
            if let Some(limit) = callbacks.suspended_limit.take() {
                Limit::force_iterations(ksp, limit);
            }
            if code != 0 {
                // SAFETY: x is alive, and the locks on it are those of the calls that were cut short.
                unsafe { bridge::pfx_vec_unlock(x.as_raw()) };
            }
            code
        })?;
        (self.cache.right_hand_side, self.cache.is_settled) = (Some(copy), true);
        Ok(())
    }

    /// A rank without blocks reads none of their options, so an option is unread only if it is so on all ranks.
    fn agree_on_unread_options(&mut self) -> Result<()> {
        let (comm, here) = (self.solver.object.comm(), &mut self.cache.unread_here);
        if self.solver.object.team().agree(Ok(()), *here != self.unread_options)? {
            let was_read: Vec<_> = self.unread_options.iter().map(|name| !here.contains(name)).collect();
            let mut was_read = comm.any_of_each(&was_read)?.into_iter();
            self.unread_options.retain(|_| was_read.next() == Some(false));
            here.clone_from(&self.unread_options);
        }
        Ok(())
    }
}

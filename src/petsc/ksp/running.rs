//! Setting a solver up, and solving with it.

use super::{Ksp, Limit, Report, findings, guards};
use crate::bridge;
use crate::petsc::call::{call, fetch, run_closure};
use crate::petsc::loan::Loan;
use crate::petsc::storage::InUse;
use crate::petsc::together::Attendance;
use crate::{Matrix, Result, Vector};
use petsc_sys::{self as sys, PetscErrorCode};

type Solve = unsafe extern "C" fn(sys::KSP, sys::Vec, sys::Vec) -> PetscErrorCode;

/// What a solver carries from one solve to the next.
#[derive(Default)]
pub struct Kept<'p> {
    /// Some options make PETSc change b during a solve, so it gets a copy.
    right_hand_side: Option<Vector<'p>>,
    /// The states of the matrices when the KSP last got them.
    handed_over: Option<[i64; 2]>,
    /// The state of the matrix that the set-up closure last saw, and whether that still is the matrix.
    closure_saw: Option<(i64, bool)>,
    /// A solve has followed the latest set-up, so all nested solvers have read their options.
    is_settled: bool,
    unread_here: Vec<String>,
}

impl Kept<'_> {
    pub fn new(unread_here: Vec<String>) -> Self {
        Self { unread_here, ..Self::default() }
    }

    pub fn unread_here(&self) -> &[String] {
        &self.unread_here
    }

    pub fn expect_set_up(&mut self) {
        self.is_settled = false;
    }

    pub fn forget_matrices(&mut self) {
        self.expect_set_up();
        self.handed_over = None;
        self.closure_saw = self.closure_saw.map(|(state, _)| (state, false));
    }
}

impl<'p> Ksp<'p> {
    fn all_matrices(&self) -> impl Iterator<Item = &Matrix<'p>> {
        self.matrices.iter().chain(self.recipe.iter().flat_map(|recipe| &recipe.schur_matrix))
    }

    fn states(&self) -> [i64; 2] {
        self.matrices.each_ref().map(|matrix| matrix.object.state())
    }

    pub(super) fn recover(&mut self) -> Result<()> {
        if self.solver.callbacks.condition.is_abandoned() {
            self.rebuild(self.matrices.each_ref().map(Matrix::another_reference))?;
        }
        Ok(())
    }

    pub(super) fn with_own_options<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let loan = self.recipe.as_ref().map_or_else(Loan::of_nothing, |recipe| recipe.lend())?;
        let result = work(self);
        loan.keep_unread(&mut self.kept.unread_here)?;
        result
    }

    fn collectively(&self, attendance: Attendance, petsc_function: impl FnOnce() -> PetscErrorCode) -> Result<()> {
        let _in_use = InUse::new(self.all_matrices());
        self.solver.object.team().run(attendance, petsc_function, || self.solver.callbacks.condition.abandon())
    }

    pub(super) fn hand_over_matrices(&self) -> Result<()> {
        self.give(&self.matrices)
    }

    fn give(&self, [operator, matrix]: &[Matrix<'_>; 2]) -> Result<()> {
        // SAFETY: all are alive and fit, and the KSP counts its own references.
        call(|| unsafe { sys::KSPSetOperators(self.as_raw(), operator.as_raw(), matrix.as_raw()) })
    }

    /// The solver's own options must be lent.
    pub(super) fn prepare(&mut self) -> Result<()> {
        self.kept.expect_set_up();
        let (team, states) = (self.solver.object.team(), self.states());
        if let Some(recipe) = &self.recipe {
            let overwrites = guards::review(&recipe.prefix, &self.matrices[1]);
            let is_new = team.agree(overwrites.clone().map(drop), self.kept.handed_over != Some(states))?;
            match (is_new, overwrites?) {
                (true, true) => self.give(&[self.matrices[0].try_clone()?, self.matrices[1].try_clone()?])?,
                // Otherwise PETSc would notice a change only when it applies the preconditioner.
                (true, false) => self.hand_over_matrices()?,
                (false, _) => {}
            }
        }
        self.kept.handed_over = Some(states);
        self.set_up_closure(states[1])?;
        // SAFETY: the KSP is alive, and has operators.
        self.collectively(Attendance::All, || unsafe { sys::KSPSetUp(self.as_raw()) })?;
        // SAFETY: as before.
        self.collectively(Attendance::AllInTheEnd, || unsafe { sys::KSPSetUpOnBlocks(self.as_raw()) })
    }

    fn set_up_closure(&mut self, state: i64) -> Result<()> {
        let Some(set_up) = &self.solver.callbacks.set_up else { return Ok(()) };
        // SAFETY: the KSP is alive.
        let reuses =
            fetch(|flag| unsafe { sys::KSPGetReusePreconditioner(self.as_raw(), flag) })? != Default::default();
        let is_due = self.kept.closure_saw.is_none_or(|seen| !reuses && seen != (state, true));
        if self.solver.object.team().agree(Ok(()), is_due)? {
            self.kept.closure_saw = None;
            self.collectively(Attendance::All, || {
                run_closure(|| set_up.borrow_mut()(&self.matrices[1]));
                0
            })?;
            self.kept.closure_saw = Some((state, true));
        }
        Ok(())
    }

    pub(super) fn run(&mut self, solve: Solve, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<Report> {
        let operator = &self.matrices[0];
        let fits = operator.row_layout().require_same(b.layout(), "the right-hand side");
        let fits = fits.and_then(|()| operator.column_layout().require_same(x.layout(), "the solution vector"));
        let is_ready = self.kept.is_settled && self.kept.handed_over == Some(self.states());
        let needs_set_up = self.solver.object.team().agree(fits, !is_ready)?;
        self.recover()?;
        if needs_set_up {
            self.with_own_options(|ksp| ksp.prepare().and_then(|()| ksp.iterate(solve, b, x)))?;
            self.agree_on_unread_options()?;
        } else {
            Loan::of_nothing().and_then(|_loan| self.iterate(solve, b, x))?;
        }
        let with_eigenvalues = self.recipe.as_ref().is_some_and(|recipe| recipe.estimates_eigenvalues);
        Ok(Report {
            history: self.solver.callbacks.history.take(),
            unused_options: self.unread_options.iter().map(|name| format!("-{name}")).collect(),
            ..findings::report(&self.solver.object, &self.solver.callbacks.condition, with_eigenvalues)?
        })
    }

    fn iterate(&mut self, solve: Solve, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<()> {
        self.kept.expect_set_up();
        let kept = self.kept.right_hand_side.take();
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
        (self.kept.right_hand_side, self.kept.is_settled) = (Some(copy), true);
        Ok(())
    }

    /// A rank without blocks reads none of their options, so an option is unread only if it is so on all ranks.
    fn agree_on_unread_options(&mut self) -> Result<()> {
        let (comm, here) = (self.solver.object.comm(), &mut self.kept.unread_here);
        if self.solver.object.team().agree(Ok(()), *here != self.unread_options)? {
            let was_read: Vec<_> = self.unread_options.iter().map(|name| !here.contains(name)).collect();
            let mut was_read = comm.any_of_each(&was_read)?.into_iter();
            self.unread_options.retain(|_| was_read.next() == Some(false));
            here.clone_from(&self.unread_options);
        }
        Ok(())
    }
}

//! Linear solvers.

mod agreement;
mod builder;
mod cache;
mod callbacks;
mod condition;
mod findings;
mod guards;
mod limit;
mod method;
mod parts;
mod recipe;
mod report;
mod running;

pub use builder::KspBuilder;
pub use callbacks::Progress;
pub(super) use condition::Condition;
pub(super) use limit::Limit;
pub use method::Method;
pub use report::{OtherReason, PreconditionerFailure, Reason, Report};

use super::call::{call, fetch};
use super::error::require;
use super::object::Object;
use super::{Matrix, Pc, Petsc, Result, Vector};
use cache::Cache;
use callbacks::Callbacks;
use petsc_sys as sys;
use recipe::Recipe;
use std::rc::Rc;

type Handle<'p> = Object<'p, sys::_p_KSP>;

struct Solver<'p> {
    // Dropped first: it points to the callbacks.
    object: Handle<'p>,
    callbacks: Rc<Callbacks<'p>>,
}

impl Drop for Solver<'_> {
    fn drop(&mut self) {
        if self.callbacks.condition.is_abandoned() {
            std::mem::forget(self.object.clone());
        }
    }
}

/// A solver for A x = b, with its preconditioner. It can solve many times. All that returns a `Result` is
/// collective. See the [crate] and [`KspBuilder`] for examples.
///
/// It can go on after any error. After one from PETSc's own set-up or solve it is built anew, without the changes
/// made through [`Ksp::preconditioner`], and the memory of the old one is lost.
#[doc(alias = "KSP")]
pub struct Ksp<'p> {
    solver: Solver<'p>,
    /// The operator, and the matrix that the preconditioner is built from.
    matrices: [Matrix<'p>; 2],
    /// None for a KSP from C.
    recipe: Option<Recipe<'p>>,
    unread_options: Vec<String>,
    cache: Cache<'p>,
}

impl<'p> Ksp<'p> {
    /// Starts a solver for a square `operator`.
    #[doc(alias = "KSPCreate")]
    pub fn builder(operator: &Matrix<'p>) -> KspBuilder<'p> {
        let builder = KspBuilder {
            operator: operator.another_reference(),
            preconditioner_matrix: None,
            recipe: Recipe::default(),
            spelt_out: Vec::new(),
            callbacks: Callbacks::default(),
            error: None,
        };
        builder.method(Method::PipeFgmres)
    }

    fn from_builder(builder: KspBuilder<'p>) -> Result<Self> {
        let KspBuilder { operator, preconditioner_matrix, recipe, spelt_out, mut callbacks, error } = builder;
        let matrices = [operator.another_reference(), preconditioner_matrix.unwrap_or(operator)];
        matrices[0].comm().agree(error.map_or_else(|| require_fitting(&matrices), Err))?;
        agreement::review(matrices[0].comm(), &recipe, &mut callbacks)?;
        let mut unread_options: Vec<_> = spelt_out.iter().map(|name| format!("{}{name}", recipe.prefix)).collect();
        unread_options.sort();
        unread_options.dedup();
        let callbacks = Rc::new(callbacks);
        // SAFETY: the callbacks stay in place, and a `Solver` drops them after the KSP.
        let (object, cache) = unsafe { recipe.make(&matrices, &callbacks, unread_options.clone())? };
        Ok(Self { solver: Solver { object, callbacks }, matrices, recipe: Some(recipe), unread_options, cache })
    }

    /// Wraps a KSP from C, and counts a reference to it. It cannot be built anew, so it keeps its size, and refuses
    /// to solve after an error from PETSc.
    ///
    /// # Safety
    /// It must be a live KSP with assembled operators, which nothing else uses or changes while the result is
    /// in use.
    ///
    /// # Errors
    /// If it has no square operator.
    pub unsafe fn from_raw(petsc: &'p Petsc, raw: sys::KSP) -> Result<Self> {
        let (mut operator, mut matrix) = (std::ptr::null_mut(), std::ptr::null_mut());
        // SAFETY: passed on to the caller.
        let (object, matrices) = unsafe {
            call(|| sys::KSPGetOperators(raw, &mut operator, &mut matrix))?;
            (Object::share(raw), [operator, matrix].map(|raw| Matrix::from_raw(petsc, raw)))
        };
        matrices[0].require_square()?;
        let solver = Solver { object, callbacks: Rc::default() };
        Ok(Self { solver, matrices, recipe: None, unread_options: Vec::new(), cache: Cache::default() })
    }

    /// The KSP, for C. One made by [`Ksp::builder`] must not be used after `self` is dropped or built anew.
    pub fn as_raw(&self) -> sys::KSP {
        self.solver.object.raw()
    }

    /// The method in use, which an option may have chosen.
    #[doc(alias = "KSPGetType")]
    pub fn method(&self) -> Method {
        Method::from_name(&self.solver.object.type_name())
    }

    /// Replaces the operator, and the matrix that the preconditioner is built from. They may be one matrix. For a
    /// new size the solver is built anew.
    ///
    /// # Errors
    /// If the two are not square, of one layout and on the ranks of the solver, or it cannot be built anew.
    #[doc(alias("KSPSetOperators", "KSPReset"))]
    pub fn set_operators(&mut self, operator: &Matrix<'p>, preconditioner_matrix: &Matrix<'p>) -> Result<()> {
        let matrices = [operator, preconditioner_matrix].map(Matrix::another_reference);
        let present = self.matrices[0].row_layout();
        let same_size = present.require_same(operator.row_layout(), "the matrix");
        let check = || {
            present.require_ranks(operator.comm(), "the matrix")?;
            require_fitting(&matrices)?;
            if self.recipe.is_none() { same_size.clone() } else { Ok(()) }
        };
        if self.solver.object.team().agree(check(), same_size.is_err())?
            || self.solver.callbacks.condition.is_abandoned()
        {
            return self.rebuild(matrices);
        }
        self.replace_matrices(matrices)
    }

    /// Replaces the KSP by a new one with the same settings. If that fails, all stays as it was.
    fn rebuild(&mut self, matrices: [Matrix<'p>; 2]) -> Result<()> {
        let (old, condition) = (&self.solver.object, &self.solver.callbacks.condition);
        let Some(recipe) = &self.recipe else { return condition.require_whole() };
        let (was_abandoned, unread) = (condition.renew(), self.cache.unread_here.clone());
        // SAFETY: the callbacks stay with the `Solver`. Reading flags is harmless even in an abandoned KSP.
        let new = unsafe {
            recipe.make(&matrices, &self.solver.callbacks, unread).and_then(|(new, cache)| {
                Limit::copy_all(old, &new)?;
                let nonzero = fetch(|flag| sys::KSPGetInitialGuessNonzero(old.raw(), flag))?;
                let reuses = fetch(|flag| sys::KSPGetReusePreconditioner(old.raw(), flag))?;
                call(|| sys::KSPSetInitialGuessNonzero(new.raw(), nonzero))?;
                call(|| sys::KSPSetReusePreconditioner(new.raw(), reuses)).map(|()| (new, cache))
            })
        };
        if new.is_err() && was_abandoned {
            condition.abandon();
        }
        let (new, cache) = new?;
        let old = std::mem::replace(&mut self.solver.object, new);
        if was_abandoned {
            std::mem::forget(old);
        }
        (self.matrices, self.cache) = (matrices, cache);
        Ok(())
    }

    /// Converge once the residual norm is below `factor` times that of b.
    ///
    /// # Errors
    /// If the factor is not from 0 to below 1.
    #[doc(alias = "KSPSetTolerances")]
    pub fn set_relative_tolerance(&mut self, factor: f64) -> Result<()> {
        Limit::Relative(factor).set(&self.solver.object)
    }

    /// Converge once the residual norm is below `norm`.
    ///
    /// # Errors
    /// If the norm is negative or NaN.
    #[doc(alias = "KSPSetTolerances")]
    pub fn set_absolute_tolerance(&mut self, norm: f64) -> Result<()> {
        Limit::Absolute(norm).set(&self.solver.object)
    }

    /// Give up after `count` iterations.
    ///
    /// # Errors
    /// If the count is too large for the indices, or rises while one of PETSc's methods estimates eigenvalues.
    #[doc(alias = "KSPSetTolerances")]
    pub fn set_max_iterations(&mut self, count: usize) -> Result<()> {
        Limit::Iterations(count).set(&self.solver.object)
    }

    /// Start from what the solution vector holds, not from zero.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "KSPSetInitialGuessNonzero")]
    pub fn set_nonzero_guess(&mut self, nonzero: bool) -> Result<()> {
        // SAFETY: the KSP is alive.
        call(|| unsafe { sys::KSPSetInitialGuessNonzero(self.as_raw(), nonzero.into()) })
    }

    /// Whether the preconditioner stays as it is when its matrix changes. By default it is built anew.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "KSPSetReusePreconditioner")]
    pub fn reuse_preconditioner(&mut self, reuse: bool) -> Result<()> {
        if !reuse {
            self.cache.is_settled = false;
        }
        // SAFETY: the KSP is alive.
        call(|| unsafe { sys::KSPSetReusePreconditioner(self.as_raw(), reuse.into()) })
    }

    /// Drops the [recycled](KspBuilder::recycle) space and the [earlier solutions](KspBuilder::guess), as before a system
    /// that has nothing in common with the last. All ranks must do so.
    pub fn forget_recycled(&mut self) {
        // SAFETY: the KSP is alive, and the shim looks at its type.
        unsafe { crate::bridge::pfx_forget_recycled(self.as_raw()) }
    }

    /// Builds the preconditioner now. Otherwise the next solve does.
    ///
    /// # Errors
    /// If an option is wrong, the preconditioner does not suit the matrix, or a closure fails.
    #[doc(alias = "KSPSetUp")]
    pub fn set_up(&mut self) -> Result<()> {
        self.recover()?;
        self.with_own_options(Self::prepare)
    }

    /// The preconditioner, set up.
    ///
    /// # Errors
    /// If [`set_up`](Self::set_up) does.
    #[doc(alias = "KSPGetPC")]
    pub fn preconditioner(&mut self) -> Result<Pc<'_>> {
        self.set_up()?;
        // SAFETY: the result borrows the KSP.
        unsafe { Pc::of(self.as_raw(), &self.solver.callbacks.condition) }
    }

    /// Solves A x = b. A solve that runs but does not converge is no `Err`: see [`Report::reason`].
    ///
    /// # Errors
    /// If a vector does not fit the matrix, [`set_up`](Self::set_up) or a closure does, or PETSc raises an error.
    #[doc(alias = "KSPSolve")]
    pub fn solve(&mut self, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<Report> {
        self.run(sys::KSPSolve, b, x)
    }

    /// Solves for each of `b` in turn, into the `x` at the same place. With [`recycle`](KspBuilder::recycle), each gains
    /// from those before it.
    ///
    /// # Errors
    /// If the two lists differ in length, or a [`solve`](Self::solve) does.
    #[doc(alias = "KSPMatSolve")]
    pub fn solve_each(&mut self, b: &[Vector<'_>], x: &mut [Vector<'_>]) -> Result<Vec<Report>> {
        let (comm, counts) = (self.solver.object.comm(), [b.len(), x.len()]);
        counts.iter().try_for_each(|&count| comm.same_everywhere(count, "the number of vectors"))?;
        require!(b.len() == x.len(), "there are {} right-hand sides, but {} solution vectors", b.len(), x.len());
        b.iter().zip(x).map(|(b, x)| self.solve(b, x)).collect()
    }

    /// Solves Aᵀ x = b, without conjugation. A preconditioner made of a closure cannot take part.
    ///
    /// # Errors
    /// If [`solve`](Self::solve) would, or the operator or the preconditioner has no transpose.
    #[doc(alias = "KSPSolveTranspose")]
    pub fn solve_transpose(&mut self, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<Report> {
        let has_transpose = self.solver.callbacks.preconditioner.is_none();
        require!(has_transpose, "a preconditioner made of a closure has no transpose");
        self.run(sys::KSPSolveTranspose, b, x)
    }
}

fn require_fitting([operator, matrix]: &[Matrix<'_>; 2]) -> Result<()> {
    operator.require_square()?;
    matrix.require_square()?;
    operator.row_layout().require_same(matrix.row_layout(), "the matrix")
}

impl std::fmt::Debug for Ksp<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Ksp")
            .field("method", &self.method())
            .field("operator", &self.matrices[0])
            .finish_non_exhaustive()
    }
}

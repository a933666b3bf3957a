//! Linear solvers.

mod builder;
mod callbacks;
mod method;
mod report;
mod subdomains;

pub use builder::KspBuilder;
pub use callbacks::Progress;
pub use method::Method;
pub use report::{OtherReason, Reason, Report};

use super::call::{c_string, call, call_with_closures, fetch};
use super::error::require;
use super::object::Object;
use super::{Matrix, Options, Pc, Petsc, Result, Vector};
use callbacks::Callbacks;
use petsc_sys::{self as sys, PetscErrorCode};
use std::rc::Rc;

type Solve = unsafe extern "C" fn(sys::KSP, sys::Vec, sys::Vec) -> PetscErrorCode;

/// A solver for A x = b, with its preconditioner. It can solve many times. All that returns a `Result` is
/// collective. See the [crate] and [`KspBuilder`] for examples.
pub struct Ksp<'p> {
    // Dropped first: it points to the callbacks.
    object: Object<'p, sys::_p_KSP>,
    callbacks: Rc<Callbacks<'p>>,
    operator: Matrix<'p>,
    /// The builder's options. Nested solvers read them as late as the first solve.
    defaults: Vec<(String, String)>,
    /// Some options make PETSc change b during a solve, so it gets a copy.
    right_hand_side: Option<Vector<'p>>,
    has_closures: bool,
    solved: bool,
}

impl<'p> Ksp<'p> {
    /// Starts a solver for a square `operator`.
    pub fn builder(operator: &Matrix<'p>) -> KspBuilder<'p> {
        let builder = KspBuilder {
            operator: operator.another_reference(),
            preconditioner_matrix: None,
            prefix: String::new(),
            options: Vec::new(),
            subdomains: None,
            callbacks: Callbacks::default(),
            error: None,
        };
        builder.method(Method::PipeFgmres)
    }

    fn from_builder(builder: KspBuilder<'p>) -> Result<Self> {
        let KspBuilder { operator, preconditioner_matrix, prefix, options, subdomains, callbacks, error } = builder;
        let comm = operator.comm();
        let defaults: Vec<_> = options.into_iter().map(|(name, value)| (format!("{prefix}{name}"), value)).collect();
        let _loan = comm.agree(error.map_or_else(|| Options::new().lend(&defaults), Err))?;
        let prefix = c_string(&prefix)?;
        // SAFETY: the KSP keeps its communicator alive.
        let object = unsafe { Object::create(|raw| sys::KSPCreate(comm.as_raw(), raw))? };
        let mut ksp = Self::wrap(object, operator.another_reference(), callbacks, defaults);
        ksp.set_operators(&operator, preconditioner_matrix.as_ref().unwrap_or(&operator))?;
        // SAFETY: the KSP is alive, and is dropped before the callbacks, which stay in place.
        comm.agree(unsafe {
            call(|| sys::KSPSetOptionsPrefix(ksp.as_raw(), prefix.as_ptr()))
                .and_then(|()| call(|| sys::KSPSetFromOptions(ksp.as_raw())))
                .and_then(|()| ksp.callbacks.attach(ksp.as_raw()))
        })?;
        if let Some(subdomains) = subdomains {
            // SAFETY: the preconditioner is dropped at once.
            subdomains::assign(&mut unsafe { Pc::of(ksp.as_raw())? }, &operator, &subdomains)?;
        }
        Ok(ksp)
    }

    fn wrap(
        object: Object<'p, sys::_p_KSP>,
        operator: Matrix<'p>,
        callbacks: Callbacks<'p>,
        defaults: Vec<(String, String)>,
    ) -> Self {
        let has_closures = callbacks.has_closures() || operator.has_closure;
        Self {
            object,
            callbacks: Rc::new(callbacks),
            operator,
            defaults,
            right_hand_side: None,
            has_closures,
            solved: false,
        }
    }

    /// Wraps a KSP from C, and counts a reference to it.
    ///
    /// # Safety
    /// It must be a live KSP with assembled operators, which nothing else uses or changes while the result is
    /// in use.
    pub unsafe fn from_raw(petsc: &'p Petsc, raw: sys::KSP) -> Result<Self> {
        // SAFETY: passed on to the caller.
        unsafe {
            let operator =
                Matrix::from_raw(petsc, fetch(|operator| sys::KSPGetOperators(raw, operator, std::ptr::null_mut()))?);
            operator.require_square()?;
            Ok(Self::wrap(Object::share(raw), operator, Callbacks::default(), Vec::new()))
        }
    }

    /// The KSP, for C. One made by [`Ksp::builder`] must not be used after `self` is dropped.
    pub fn as_raw(&self) -> sys::KSP {
        self.object.raw()
    }

    /// The method in use, which an option may have chosen.
    pub fn method(&self) -> Method {
        Method::from_name(&self.object.type_name())
    }

    /// Replaces the operator, and the matrix that the preconditioner is built from, by two of the same layout.
    /// They may be one matrix.
    pub fn set_operators(&mut self, operator: &Matrix<'p>, preconditioner_matrix: &Matrix<'p>) -> Result<()> {
        for matrix in [operator, preconditioner_matrix] {
            matrix.require_square()?;
            self.operator.row_layout().require_same(matrix.row_layout(), "the matrix")?;
            self.has_closures |= matrix.has_closure;
        }
        // SAFETY: all are alive and fit, and the KSP counts its own references.
        call(|| unsafe { sys::KSPSetOperators(self.as_raw(), operator.as_raw(), preconditioner_matrix.as_raw()) })?;
        self.operator = operator.another_reference();
        self.solved = false;
        Ok(())
    }

    /// Builds the preconditioner now. Otherwise the first solve does.
    pub fn set_up(&mut self) -> Result<()> {
        let _loan = Options::new().lend(&self.defaults)?;
        // One rank's block may fail alone, and the others must hear of it before they wait for that rank.
        [sys::KSPSetUp, sys::KSPSetUpOnBlocks].into_iter().try_for_each(|step| {
            // SAFETY: the KSP is alive, and has operators.
            call_with_closures(self.object.comm(), || unsafe { step(self.as_raw()) })
        })
    }

    /// The preconditioner, set up.
    pub fn preconditioner(&mut self) -> Result<Pc<'_>> {
        self.set_up()?;
        // SAFETY: the result borrows the KSP.
        unsafe { Pc::of(self.as_raw()) }
    }

    /// Solves A x = b. A solve that runs but does not converge is no `Err`: see [`Report::reason`].
    pub fn solve(&mut self, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<Report> {
        self.run(sys::KSPSolve, b, x)
    }

    /// Solves Aᵀ x = b, without conjugation. Closures have no transpose, so they cannot take part.
    pub fn solve_transpose(&mut self, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<Report> {
        require!(self.callbacks.preconditioner.is_none(), "a preconditioner made of a closure has no transpose");
        self.run(sys::KSPSolveTranspose, b, x)
    }

    fn run(&mut self, solve: Solve, b: &Vector<'_>, x: &mut Vector<'_>) -> Result<Report> {
        self.operator.row_layout().require_same(b.layout(), "the right-hand side")?;
        self.operator.column_layout().require_same(x.layout(), "the solution vector")?;
        let _loan = Options::new().lend(if self.solved { &[] } else { &self.defaults })?;
        if !self.solved {
            self.set_up()?;
        }
        // After an error PETSc may leave the copy locked, so it is kept only on success.
        let mut copy = self.right_hand_side.take().map_or_else(|| self.operator.vectors().map(|(_, b)| b), Ok)?;
        copy.copy_from(b)?;
        self.callbacks.history.take();
        self.callbacks.silenced.set(false);
        let ksp = self.as_raw();
        // SAFETY: all are alive and fit, and both Vecs are ours to write.
        let solve = || unsafe { solve(ksp, copy.as_raw(), x.as_raw()) };
        if self.has_closures { call_with_closures(self.object.comm(), solve) } else { call(solve) }?;
        (self.right_hand_side, self.solved) = (Some(copy), true);
        // SAFETY: the KSP is alive.
        unsafe {
            Ok(Report {
                reason: Reason::from_code(fetch(|reason| sys::KSPGetConvergedReason(ksp, reason))?),
                iterations: fetch(|count| sys::KSPGetIterationNumber(ksp, count))? as usize,
                residual_norm: fetch(|norm| sys::KSPGetResidualNorm(ksp, norm))?,
                history: self.callbacks.history.take(),
            })
        }
    }
}

impl std::fmt::Debug for Ksp<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Ksp")
            .field("method", &self.method())
            .field("operator", &self.operator)
            .finish_non_exhaustive()
    }
}

//! The settings of a solver.

use super::callbacks::Callbacks;
use super::recipe::Recipe;
use super::{Ksp, Method, Progress, Reason};
use crate::petsc::database::parse;
use crate::petsc::shell::Shell;
use crate::{Error, Guess, Matrix, Norm, Pc, Recycle, Refresh, Result, Scalar, Steps, Truncation, Vector};
use num_complex::ComplexFloat;
use pipeflex_krylov::{Family, OptionValue, Setters, TYPES, Type, TypeOption};
use std::cell::RefCell;

/// Settings for a [`Ksp`]. Each is a default for one of PETSc's options: the options database, and so the
/// command line, overrides it. A setting that the method does not have is ignored.
///
/// A closure fails by returning an error or by panicking. The solve then returns that error on every rank,
/// or resumes the panic on its own. A closure that fails on some ranks only must not skip a collective call, or the job ends.
///
/// ```
/// # use pipeflex::{Ksp, Matrix, Method, Norm, Petsc, real};
/// # let petsc = Petsc::initialize()?;
/// # let a = Matrix::from_csr(petsc.this_rank(), 2, &[0, 1, 2], &[0, 1], &[real(2.0), real(3.0)])?;
/// # let (mut x, mut b) = a.vectors()?;
/// # b.fill(real(1.0))?;
/// let mut applications = 0;
/// let report = Ksp::builder(&a)
///     .method(Method::PipeGcr)
///     .history(20)
///     .norm(Norm::Unpreconditioned)
///     .preconditioner_fn(|r, u| {
///         applications += 1;
///         u.copy_from(r)
///     })
///     .monitor(|progress| Ok(println!("{:e}", progress.residual_norm())))
///     .build()?
///     .solve(&b, &mut x)?;
/// assert!(report.reason.is_converged() && applications > 0);
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[must_use]
pub struct KspBuilder<'p> {
    pub(super) operator: Matrix<'p>,
    pub(super) preconditioner_matrix: Option<Matrix<'p>>,
    pub(super) recipe: Recipe<'p>,
    /// The names of the options that the program has spelt out.
    pub(super) spelt_out: Vec<String>,
    pub(super) callbacks: Callbacks<'p>,
    pub(super) error: Option<Error>,
}

impl<'p> KspBuilder<'p> {
    /// Any of PETSc's options, named without the prefix. An empty value makes it a plain flag. If nothing reads it,
    /// [`Report::unused_options`](crate::Report::unused_options) says so.
    #[doc(alias = "PetscOptionsSetValue")]
    pub fn option(mut self, name: &str, value: impl ToString) -> Self {
        let name = name.strip_prefix('-').unwrap_or(name);
        self.spelt_out.push(name.to_owned());
        self.setting(name, value)
    }

    fn setting(mut self, name: &str, value: impl ToString) -> Self {
        self.recipe.options.push((name.to_owned(), value.to_string()));
        self
    }

    /// Several options, as on a command line: `"-sub_ksp_type cg -sub_ksp_max_it 5"`.
    #[doc(alias = "PetscOptionsInsertString")]
    pub fn options(mut self, line: &str) -> Self {
        match parse(line) {
            Ok(pairs) => pairs.into_iter().fold(self, |builder, (name, value)| builder.option(&name, value)),
            Err(error) => {
                self.error.get_or_insert(error);
                self
            }
        }
    }

    /// Sets `-ksp_NAME_suffix` for each of `methods`.
    fn each(self, methods: impl IntoIterator<Item = &'static str>, suffix: &str, value: &str) -> Self {
        methods.into_iter().fold(self, |builder, method| builder.setting(&format!("ksp_{method}_{suffix}"), value))
    }

    /// What the names of this solver's options begin with: with `"inner_"` it reads `-inner_ksp_type`.
    #[doc(alias = "KSPSetOptionsPrefix")]
    pub fn prefix(mut self, prefix: &str) -> Self {
        prefix.clone_into(&mut self.recipe.prefix);
        self
    }

    /// The Krylov method. The default is [`Method::PipeFgmres`].
    #[doc(alias = "KSPSetType")]
    pub fn method(self, method: Method) -> Self {
        self.setting("ksp_type", method)
    }

    /// Converge once the residual norm is below `factor` times that of b, whatever the guess. Both are of the solver's
    /// [`norm`](Self::norm). It must be below 1, and the default is 1e-5.
    #[doc(alias = "KSPSetTolerances")]
    pub fn relative_tolerance(self, factor: f64) -> Self {
        self.setting("ksp_rtol", format!("{factor:e}"))
    }

    /// Converge once the residual norm is below `norm`. The default is 1e-50.
    #[doc(alias = "KSPSetTolerances")]
    pub fn absolute_tolerance(self, norm: f64) -> Self {
        self.setting("ksp_atol", format!("{norm:e}"))
    }

    /// Give up after `count` iterations. The default is 10000.
    #[doc(alias = "KSPSetTolerances")]
    pub fn max_iterations(self, count: usize) -> Self {
        self.setting("ksp_max_it", capped(count))
    }

    /// Take exactly `count` iterations and no norms, as a smoother does.
    pub fn fixed_iterations(self, count: usize) -> Self {
        self.max_iterations(count).norm(Norm::None).setting("ksp_convergence_test", "skip")
    }

    /// Start from what the solution vector holds, not from zero.
    #[doc(alias = "KSPSetInitialGuessNonzero")]
    pub fn nonzero_guess(self, nonzero: bool) -> Self {
        self.setting("ksp_initial_guess_nonzero", nonzero)
    }

    /// The residual norm that is monitored and tested. The default depends on the method.
    #[doc(alias = "KSPSetNormType")]
    pub fn norm(self, norm: Norm) -> Self {
        self.setting("ksp_norm_type", norm.option_value())
    }

    /// How many earlier directions are kept: `mmax` in FCG and GCR, the restart length in GMRES.
    #[doc(alias("KSPGMRESSetRestart", "KSPFCGSetMmax", "KSPPIPEFCGSetMmax", "KSPPIPEGCRSetMmax"))]
    pub fn history(self, length: usize) -> Self {
        let length = capped(length).to_string();
        self.each(with_windows(), "mmax", &length).each(["gmres", "gcr"], "restart", &length)
    }

    /// Which directions FCG and GCR drop when their history is full.
    #[doc(alias("KSPFCGSetTruncationType", "KSPPIPEFCGSetTruncationType", "KSPPIPEGCRSetTruncationType"))]
    pub fn truncation(self, truncation: Truncation) -> Self {
        self.each(with_windows(), "truncation_type", &truncation.option_value())
    }

    /// Fixes the θ of pipelined FCG and GCR, which is otherwise automatic. θ = 1 with [`Refresh::Never`] is
    /// the published method.
    pub fn theta(self, theta: f64) -> Self {
        self.each(names(|listed| listed.has(TypeOption::Theta)), "theta", &format!("{theta:e}"))
    }

    /// When pipelined FCG and GCR apply the preconditioner to the residual itself.
    pub fn refresh(self, refresh: Refresh) -> Self {
        self.each(names(|listed| listed.has(TypeOption::Theta)), "refresh", &refresh.option_value())
    }

    /// How many iterations of the s-step methods share one reduction.
    pub fn steps(self, steps: Steps) -> Self {
        self.each(names(|listed| listed.has(TypeOption::Steps)), "steps", &steps.option_value())
    }

    /// How many vectors are recycled, across restarts and from one solve to the next. The default is none, but for
    /// [`Method::Pipeflex`]. See [`Ksp::forget_recycled`].
    pub fn recycle(self, recycle: Recycle) -> Self {
        self.setting("ksp_pipeflex_recycle", recycle.option_value())
    }

    /// How many of the latest solutions a solve may start from, in the combination that fits b best. The default is none,
    /// but for [`Method::Pipeflex`]. It is used only where it beats the [guess](Self::nonzero_guess) of the program.
    pub fn guess(self, guess: Guess) -> Self {
        self.setting("ksp_pipeflex_guess", guess.option_value())
    }

    /// Whether pipelined GCR recurs w = A u, so that the matrix product overlaps the reduction too. It does by default.
    #[doc(alias = "KSPPIPEGCRSetUnrollW")]
    pub fn recur_w(self, recur: bool) -> Self {
        self.setting("ksp_pipegcr_unroll_w", recur)
    }

    /// Fixes the shift of the GMRES methods, which is otherwise automatic.
    #[doc(alias = "KSPPIPEFGMRESSetShift")]
    pub fn shift(self, shift: Scalar) -> Self {
        let imaginary = if shift.im() == 0.0 { String::new() } else { format!("{:+}i", shift.im()) };
        self.setting("ksp_pipefgmres_shift", format!("{:e}{imaginary}", shift.re()))
    }

    /// One of PETSc's preconditioners, such as `"jacobi"` or `"gamg"`. Tune it with [`options`](Self::options).
    /// It replaces an earlier [`preconditioner_fn`](Self::preconditioner_fn).
    #[doc(alias = "PCSetType")]
    pub fn preconditioner(mut self, kind: &str) -> Self {
        self.callbacks.preconditioner = None;
        self.setting("pc_type", kind)
    }

    /// The matrix that the preconditioner is built from, if not the operator.
    #[doc(alias = "KSPSetOperators")]
    pub fn preconditioner_matrix(mut self, matrix: &Matrix<'p>) -> Self {
        self.preconditioner_matrix = Some(matrix.another_reference());
        self
    }

    /// Restricted additive Schwarz on `subdomains`, each grown by `overlap` layers. They must divide this
    /// rank's rows among them. Their solvers read the options that begin with `-sub_`.
    #[doc(alias = "PCASMSetLocalSubdomains")]
    pub fn subdomains(mut self, subdomains: Vec<Vec<usize>>, overlap: usize) -> Self {
        self.recipe.subdomains = Some(subdomains);
        self.preconditioner("asm").setting("pc_asm_overlap", capped(overlap))
    }

    /// Adds a field to a `fieldsplit` preconditioner. All ranks name the same fields in the same order, and the
    /// fields must divide each rank's rows among them. Its solver reads the options that begin with
    /// `-fieldsplit_NAME_`.
    #[doc(alias = "PCFieldSplitSetIS")]
    pub fn field(mut self, name: &str, rows: Vec<usize>) -> Self {
        self.recipe.fields.push((name.to_owned(), rows));
        self.preconditioner("fieldsplit")
    }

    /// Eliminates the first of two [fields](Self::field), and preconditions the Schur complement with `matrix`,
    /// which has a row for each of the second field's, in rising order and on the same rank.
    #[doc(alias = "PCFieldSplitSetSchurPre")]
    pub fn schur_preconditioner_matrix(mut self, matrix: &Matrix<'p>) -> Self {
        self.recipe.schur_matrix = Some(matrix.another_reference());
        self.setting("pc_fieldsplit_type", "schur").setting("pc_fieldsplit_schur_precondition", "user")
    }

    /// Has each solve fill [`Report::eigenvalues`](crate::Report::eigenvalues).
    #[doc(alias("KSPSetComputeEigenvalues", "KSPComputeEigenvalues"))]
    pub fn estimate_eigenvalues(mut self) -> Self {
        self.recipe.estimates_eigenvalues = true;
        self
    }

    /// A closure that prepares [`preconditioner_fn`](Self::preconditioner_fn), with which it may share a `RefCell`.
    /// It gets the preconditioner's matrix before the first solve, and after each change unless the preconditioner
    /// is [reused](Ksp::reuse_preconditioner).
    #[doc(alias = "PCShellSetSetUp")]
    pub fn preconditioner_set_up(mut self, set_up: impl FnMut(&Matrix<'_>) -> Result<()> + 'p) -> Self {
        self.callbacks.set_up = Some(RefCell::new(Box::new(set_up)));
        self
    }

    /// A preconditioner of your own, which no option overrides: `apply(r, u)` sets u to an approximate
    /// solution of A u = r. It may be nonlinear, and differ from call to call. u arrives with old values, so write all of it.
    ///
    /// A closure that uses the matrix shares it through a `RefCell`, so that the program can refill it between solves:
    ///
    /// ```
    /// # use pipeflex::{Ksp, Matrix, Petsc, real};
    /// # let petsc = Petsc::initialize()?;
    /// let a = std::cell::RefCell::new(Matrix::from_csr(petsc.this_rank(), 1, &[0, 1], &[0], &[real(2.0)])?);
    /// # let (mut x, mut b) = a.borrow().vectors()?;
    /// # b.fill(real(1.0))?;
    /// let solver = Ksp::builder(&a.borrow()).preconditioner_fn(|r, u| {
    ///     u.copy_from(r)?;
    ///     u.divide_entries(&a.borrow().diagonal()?)
    /// });
    /// let mut ksp = solver.build()?;
    /// a.borrow_mut().refill([(0, 0, real(4.0))])?;
    /// assert!(ksp.solve(&b, &mut x)?.reason.is_converged() && x.view()?[0] == real(0.25));
    /// # Ok::<(), pipeflex::Error>(())
    /// ```
    #[doc(alias = "PCShellSetApply")]
    pub fn preconditioner_fn(
        mut self,
        apply: impl for<'v> FnMut(&Vector<'v>, &mut Vector<'v>) -> Result<()> + 'p,
    ) -> Self {
        self.callbacks.preconditioner = Some(Shell::new(apply));
        self
    }

    /// Adds a closure that sees each iteration. Some ranks may have one and others none.
    ///
    /// The solver keeps the closure, so what the program reads between solves goes in a `RefCell`:
    ///
    /// ```
    /// # use pipeflex::{Ksp, Matrix, Petsc, real};
    /// # let petsc = Petsc::initialize()?;
    /// # let a = Matrix::from_csr(petsc.this_rank(), 2, &[0, 1, 2], &[0, 1], &[real(2.0), real(3.0)])?;
    /// # let (mut x, mut b) = a.vectors()?;
    /// let log = std::cell::RefCell::new(Vec::new());
    /// let mut ksp = Ksp::builder(&a).monitor(|progress| Ok(log.borrow_mut().push(progress.residual_norm()))).build()?;
    /// for step in 1..3 {
    ///     b.fill(real(step.into()))?;
    ///     let report = ksp.solve(&b, &mut x)?;
    ///     assert_eq!(log.take().len(), report.iterations + 1);
    /// }
    /// # Ok::<(), pipeflex::Error>(())
    /// ```
    #[doc(alias = "KSPMonitorSet")]
    pub fn monitor(self, monitor: impl FnMut(&Progress<'_>) -> Result<()> + 'p) -> Self {
        self.callbacks.monitors.borrow_mut().push(Box::new(monitor));
        self
    }

    /// Replaces the tolerances by a closure that returns a reason to stop, or `None` to go on. It must answer,
    /// or fail, alike on all ranks. When it answers with a tolerance, it is asked again with the true residual.
    #[doc(alias = "KSPSetConvergenceTest")]
    pub fn convergence_test(mut self, test: impl FnMut(&Progress<'_>) -> Result<Option<Reason>> + 'p) -> Self {
        self.callbacks.test = Some(RefCell::new(Box::new(test)));
        self
    }

    /// A closure that may change the preconditioner between iterations. It gets the iteration and the residual
    /// norm. The methods of pipeflex call it, and so do PETSc's `fgmres` and `gcr`.
    #[doc(alias("KSPFlexibleSetModifyPC", "KSPFGMRESSetModifyPC", "KSPGCRSetModifyPC"))]
    pub fn modify_preconditioner(mut self, modify: impl FnMut(usize, f64, &mut Pc<'_>) -> Result<()> + 'p) -> Self {
        self.callbacks.modifier = Some(RefCell::new(Box::new(modify)));
        self
    }

    /// Makes the solver, and checks its settings. Collective.
    ///
    /// # Errors
    /// If a matrix is not square, a setting is wrong or differs between ranks, or subdomains or fields do not divide
    /// the rows.
    #[doc(alias = "KSPSetFromOptions")]
    pub fn build(self) -> Result<Ksp<'p>> {
        Ksp::from_builder(self)
    }
}

/// PETSc would silently wrap a larger number around.
fn capped(count: usize) -> usize {
    count.min(petsc_sys::PetscInt::MAX as usize - 1)
}

impl std::fmt::Debug for KspBuilder<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("KspBuilder")
            .field("prefix", &self.recipe.prefix)
            .field("options", &self.recipe.options)
            .finish_non_exhaustive()
    }
}

fn names(is_wanted: fn(&Type) -> bool) -> impl Iterator<Item = &'static str> {
    TYPES.iter().copied().filter(is_wanted).map(|listed| listed.name)
}

/// The types that keep a window of directions.
fn with_windows() -> impl Iterator<Item = &'static str> {
    names(|listed| listed.setters != Setters::Gmres).chain([Family::Fcg.name()])
}

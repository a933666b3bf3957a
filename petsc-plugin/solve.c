/* KSPSolve(), and the steps that the Rust methods ask of PETSc and MPI. */
#define _GNU_SOURCE
#include "solver.h"
#include <fenv.h>

static const char citation[] = "@article{SananSchneppMay2016,\n"
                               "  author  = {Sanan, P. and Schnepp, S. M. and May, D. A.},\n"
                               "  title   = {Pipelined, Flexible {K}rylov Subspace Methods},\n"
                               "  journal = {SIAM J. Sci. Comput.}, volume = 38, number = 5, year = 2016,\n"
                               "  doi     = {10.1137/15M1049130}\n}\n";

static int enabled_traps(void)
{
#if defined(__GLIBC__)
  return PetscMax(fegetexcept(), 0);
#else
  return 0;
#endif
}

void pfx_arm_traps(KSP ksp, bool armed)
{
  const int traps = pfx_solver(ksp)->traps;

  if (!traps) return;
  feclearexcept(traps);
#if defined(__GLIBC__)
  (armed ? feenableexcept : fedisableexcept)(traps);
#else
  (void)armed;
#endif
}

static PetscErrorCode describe_solve(KSP ksp, PfxRequest *request)
{
  const PfxModifier *modifier = &pfx_solver(ksp)->modifier;
  PetscInt           size;

  PetscFunctionBegin;
  PetscCall(pfx_read_settings(ksp, request));
  PetscCall(VecGetSize(ksp->vec_sol, &size));
  request->max_iterations  = (size_t)PetscMax(ksp->max_it, 0);
  request->history         = PetscMin(request->history, PetscMin(request->max_iterations, (size_t)size) + 1);
  request->norm            = ksp->normtype;
  request->zero_guess      = ksp->guess_zero;
  request->adapts          = modifier->per_column || modifier->per_iteration;
  request->observed        = request->adapts || ksp->calc_sings || ksp->numbermonitors || ksp->err_hist || (ksp->converged != KSPConvergedDefault && ksp->converged != KSPConvergedSkip);
  request->solution        = ksp->vec_sol;
  request->right_hand_side = ksp->vec_rhs;
  PetscFunctionReturn(0);
}

static PetscErrorCode set_reason(KSP ksp, PfxEnding ending)
{
  const PetscReal not_finite = NAN;
  double          tolerance;

  PetscFunctionBegin;
  switch (ending) {
  case PFX_JUDGED:
    break;
  case PFX_EXACT:
    ksp->reason = KSP_CONVERGED_ATOL;
    break;
  case PFX_ROUNDING_FLOOR:
    /* The recurred residual of CG would go on falling until it met the larger of the tolerances. */
    if (!pfx_tolerance(ksp, &tolerance)) ksp->reason = KSP_CONVERGED_HAPPY_BREAKDOWN;
    else ksp->reason = tolerance > ksp->abstol ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ATOL;
    break;
  case PFX_ITERATION_LIMIT:
    ksp->reason = KSP_DIVERGED_ITS;
    break;
  case PFX_BREAKDOWN:
    ksp->reason = KSP_DIVERGED_BREAKDOWN;
    break;
  case PFX_INDEFINITE:
    ksp->reason = KSP_DIVERGED_INDEFINITE_MAT;
    break;
  case PFX_NOT_FINITE:
    /* Tells a failed preconditioner from other causes, alike on all ranks. */
    KSPCheckNorm(ksp, not_finite);
  }
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_solve(KSP ksp)
{
  static PetscBool cited  = PETSC_FALSE;
  PfxSolver       *solver = pfx_solver(ksp);
  PfxRequest       request;
  PetscErrorCode   error;

  PetscFunctionBegin;
  PetscCheck(!solver->solving, pfx_comm(ksp), PETSC_ERR_ARG_WRONGSTATE, "KSPSolve() was called on a KSP during its own solve");
  PetscCall(PetscCitationsRegister(citation, &cited));
  PetscCall(describe_solve(ksp, &request));
  ksp->its    = 0;
  ksp->reason = KSP_CONVERGED_ITERATING;

  solver->sums.blocking = solver->sums.overlapped = solver->sums.hidden = 0;

  solver->solving = true;
  solver->traps   = enabled_traps();
  pfx_arm_traps(ksp, false);
  error = pfx_rust->solve(ksp, &solver->state, &request, &solver->outcome);
  pfx_arm_traps(ksp, true);
  solver->solving = false;
  solver->solved  = !error;
  PetscCall(error);
  PetscCall(set_reason(ksp, solver->outcome.ending));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_multiply(KSP ksp, Vec from, Vec to)
{
  Mat operator;

  PetscFunctionBegin;
  PetscCall(PCGetOperators(ksp->pc, &operator, NULL));
  PfxCallApplication(ksp, KSP_MatMult(ksp, operator, from, to));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_precondition(KSP ksp, Vec from, Vec to)
{
  PetscFunctionBegin;
  PfxCallApplication(ksp, KSP_PCApply(ksp, from, to));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_sweep_begin(KSP ksp)
{
  return PetscLogEventBegin(pfx_sweep_event, ksp, 0, 0, 0);
}

PetscErrorCode pfx_sweep_end(KSP ksp, double flops)
{
  PetscFunctionBegin;
  PetscCall(PetscLogFlops(flops));
  PetscCall(PetscLogEventEnd(pfx_sweep_event, ksp, 0, 0, 0));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_monitor(KSP ksp, size_t iteration, double norm)
{
  PetscFunctionBegin;
  ksp->its   = (PetscInt)iteration;
  ksp->rnorm = norm;
  PetscCall(KSPLogResidualHistory(ksp, norm));
  PetscCall(KSPLogErrorHistory(ksp));
  PfxCallApplication(ksp, KSPMonitor(ksp, ksp->its, norm));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_test(KSP ksp, size_t iteration, double norm, PfxVerdict *verdict)
{
  PetscFunctionBegin;
  ksp->rnorm  = norm;
  ksp->reason = KSP_CONVERGED_ITERATING;
  PfxCallApplication(ksp, ksp->converged(ksp, (PetscInt)iteration, norm, &ksp->reason, ksp->cnvP));
  if (ksp->reason == KSP_CONVERGED_RTOL || ksp->reason == KSP_CONVERGED_ATOL) *verdict = PFX_WITHIN_TOLERANCE;
  else *verdict = ksp->reason ? PFX_STOP : PFX_CONTINUE;
  PetscFunctionReturn(0);
}

/* Known for the default test, once it has seen iteration 0. */
bool pfx_tolerance(KSP ksp, double *tolerance)
{
  *tolerance = ksp->ttol;
  return ksp->converged == KSPConvergedDefault && ksp->normtype != KSP_NORM_NONE;
}

PetscErrorCode pfx_note(KSP ksp, const char *text, double norm)
{
  return PetscInfo(ksp, "%s %g\n", text, norm);
}

PetscErrorCode pfx_fail(PetscErrorCode code, const char *message)
{
  PetscFunctionBegin;
  SETERRQ(PETSC_COMM_SELF, code, "%s", message);
}

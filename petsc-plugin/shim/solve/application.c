/* The calls from a solve to the application: its operator, preconditioner, monitors and tests. */
#define _GNU_SOURCE
#include "exceptions.h"
#include "solver.h"
#include <fenv.h>
#include <petsc/private/vecimpl.h>

void pfx_suspend_traps(KSP ksp)
{
#if defined(__GLIBC__)
  const int traps = PetscMax(fegetexcept(), 0);

  pfx_solver(ksp)->traps = traps;
  if (traps) fedisableexcept(traps);
#else
  (void)ksp;
#endif
}

void pfx_resume_traps(KSP ksp)
{
#if defined(__GLIBC__)
  const int traps = pfx_solver(ksp)->traps;

  if (!traps) return;
  feclearexcept(traps);
  feenableexcept(traps);
#else
  (void)ksp;
#endif
}

typedef struct Call {
  PetscErrorCode (*step)(const struct Call *);
  KSP      ksp;
  Vec      from, to;
  PetscInt iteration, in_cycle;
  double   norm, reference_norm;
} Call;

static int run_step(void *call)
{
  return (int)((Call *)call)->step(call);
}

static inline PetscErrorCode call_application(Call *call)
{
  KSP        ksp    = call->ksp;
  PfxSolver *solver = pfx_solver(ksp);
  const bool drives = pfx_is_pending(&solver->reductions);

  if (drives) pfx_overlap_begin(ksp);
  if (solver->traps) pfx_resume_traps(ksp);
  const int error = pfx_catch(run_step, call, &solver->exception, PETSC_ERR_USER);
  if (solver->traps) pfx_suspend_traps(ksp);
  if (drives) pfx_overlap_end(ksp);
  return (PetscErrorCode)error;
}

static PetscErrorCode precondition(const Call *);

/* These report no flops, and have next to none. */
static bool is_trivial(const Call *call)
{
  const char *const type = ((PetscObject)call->ksp->pc)->type_name;

  return call->step == precondition && (!strcmp(type, PCNONE) || !strcmp(type, PCJACOBI));
}

/* For the operator and the preconditioner, whose flops recycling weighs. Some report none, as hypre and the direct
   solvers of other libraries do. */
static inline PetscErrorCode call_and_count(Call *call)
{
  PfxSolver     *solver = pfx_solver(call->ksp);
  PetscLogDouble before = 0, after = 0;

  if (!solver->common.recycle) return call_application(call);
  (void)PetscGetFlops(&before);
  const PetscErrorCode error = call_application(call);
  (void)PetscGetFlops(&after);
  solver->flops += after - before;
  if (after == before && !is_trivial(call)) solver->unreported_entries += (double)call->to->map->n;
  return error;
}

double pfx_application_flops(KSP ksp, double of_unreported_entry)
{
  return pfx_solver(ksp)->flops + of_unreported_entry * pfx_solver(ksp)->unreported_entries;
}

static PetscErrorCode multiply(const Call *call)
{
  Mat matrix;

  PetscFunctionBegin;
  PetscCall(PCGetOperators(call->ksp->pc, &matrix, NULL));
  PetscCall(KSP_MatMult(call->ksp, matrix, call->from, call->to));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_multiply(KSP ksp, Vec from, Vec to)
{
  return call_and_count(&(Call){multiply, ksp, .from = from, .to = to});
}

static PetscErrorCode remove_null_space(const Call *call)
{
  MatNullSpace space;

  PetscFunctionBegin;
  PetscCall(pfx_null_space(call->ksp, &space));
  if (space) PetscCall(MatNullSpaceRemove(space, call->to));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_remove_null_space(KSP ksp, Vec vector)
{
  return call_application(&(Call){remove_null_space, ksp, .to = vector});
}

/* KSP_PCApply(), unless the solve sees to the null space itself. */
static PetscErrorCode precondition(const Call *call)
{
  KSP ksp = call->ksp;

  PetscFunctionBegin;
  PetscCall((ksp->transpose_solve ? PCApplyTranspose : PCApply)(ksp->pc, call->from, call->to));
  if (!pfx_solver(ksp)->defers_null_space && (ksp->pc_side == PC_LEFT || pfx_chooses(ksp)))
    PetscCall(remove_null_space(call));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_precondition(KSP ksp, Vec from, Vec to)
{
  return call_and_count(&(Call){precondition, ksp, .from = from, .to = to});
}

static PetscErrorCode monitor(const Call *call)
{
  PetscFunctionBegin;
  PetscCall(KSPLogResidualHistory(call->ksp, call->norm));
  PetscCall(KSPLogErrorHistory(call->ksp));
  PetscCall(KSPMonitor(call->ksp, call->iteration, call->norm));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_monitor(KSP ksp, size_t iteration, double norm)
{
  ksp->its   = (PetscInt)iteration;
  ksp->rnorm = norm;
  if (!ksp->numbermonitors && !ksp->res_hist && !ksp->err_hist) return 0;
  return call_application(&(Call){monitor, ksp, .iteration = ksp->its, .norm = norm});
}

static PetscErrorCode test(const Call *call)
{
  KSP ksp = call->ksp;

  PetscFunctionBegin;
  PetscCall(ksp->converged(ksp, call->iteration, call->norm, &ksp->reason, ksp->cnvP));
  PetscFunctionReturn(0);
}

/* With a nonzero guess, KSPConvergedDefault() takes a norm of b that we have already, or that is not of our kind. It is
   kept from that, whether it is the test or is called by it, and its relative tolerances are then set against the right
   one. */
static PetscErrorCode first_test_with_reference(const Call *call)
{
  KSP             ksp        = call->ksp;
  const PetscBool guess_zero = ksp->guess_zero;

  PetscFunctionBegin;
  ksp->rnorm0                = -1;
  ksp->guess_zero            = PETSC_TRUE;
  const PetscErrorCode error = test(call);
  ksp->guess_zero            = guess_zero;
  PetscCall(error);
  if (ksp->rnorm0 < 0) {
    ksp->rnorm0 = call->norm;
    PetscFunctionReturn(0);
  }
  ksp->rnorm0 = call->reference_norm;
  ksp->ttol   = PetscMax(ksp->rtol * ksp->rnorm0, ksp->abstol);
#if PETSC_VERSION_GE(3, 20, 0)
  if (ksp->min_it > 0) PetscFunctionReturn(0);
#endif
  if (ksp->reason || ksp->chknorm >= 0) PetscFunctionReturn(0);
  if (call->norm <= ksp->ttol) ksp->reason = KSP_CONVERGED_RTOL;
  else if (call->norm >= ksp->divtol * ksp->rnorm0) ksp->reason = KSP_DIVERGED_DTOL;
  PetscFunctionReturn(0);
}

static PfxVerdict verdict_of(KSPConvergedReason reason)
{
  if (reason == KSP_CONVERGED_RTOL || reason == KSP_CONVERGED_ATOL) return PFX_CONVERGED;
  if (reason == KSP_DIVERGED_DTOL) return PFX_DIVERGED;
  return reason ? PFX_STOP : PFX_CONTINUE;
}

PetscErrorCode pfx_test(KSP ksp, size_t iteration, double norm, double reference_norm, PfxVerdict *verdict)
{
  Call call = {test, ksp, .iteration = (PetscInt)iteration, .norm = norm, .reference_norm = reference_norm};

  if (!iteration && reference_norm > 0) call.step = first_test_with_reference;
  ksp->rnorm                 = norm;
  ksp->reason                = KSP_CONVERGED_ITERATING;
  const PetscErrorCode error = call_application(&call);

  *verdict = verdict_of(ksp->reason);
  return error;
}

/* The test is asked about another norm than the one that the application sees, so only its answer is kept. */
PetscErrorCode pfx_confirm(KSP ksp, size_t iteration, double norm, bool *is_confirmed)
{
  const PetscReal          shown = ksp->rnorm, first = ksp->rnorm0, tolerance = ksp->ttol;
  const KSPConvergedReason reason  = ksp->reason;
  PfxVerdict               verdict = PFX_CONTINUE;

  PetscFunctionBegin;
  if (ksp->converged != KSPConvergedDefault) PetscCall(pfx_test(ksp, iteration, norm, iteration ? 0 : first, &verdict));
  else if (norm <= tolerance) verdict = PFX_CONVERGED;
  else if (norm >= ksp->divtol * first) verdict = PFX_DIVERGED;
  *is_confirmed = verdict == verdict_of(reason);
  ksp->reason   = *is_confirmed ? reason : KSP_CONVERGED_ITERATING;
  ksp->rnorm    = shown;
  ksp->rnorm0   = first;
  ksp->ttol     = tolerance;
  PetscFunctionReturn(0);
}

static PetscErrorCode modify_pc(const Call *call)
{
  const PfxModifier modifier = pfx_solver(call->ksp)->modifier;

  PetscFunctionBegin;
  if (modifier.per_column)
    PetscCall(modifier.per_column(call->ksp, call->iteration, call->in_cycle, call->norm, modifier.context));
  if (modifier.per_iteration)
    PetscCall(modifier.per_iteration(call->ksp, call->iteration, call->norm, modifier.context));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_modify_pc(KSP ksp, size_t iteration, size_t in_cycle, double norm)
{
  return call_application(
    &(Call){modify_pc, ksp, .iteration = (PetscInt)iteration, .in_cycle = (PetscInt)in_cycle, .norm = norm});
}

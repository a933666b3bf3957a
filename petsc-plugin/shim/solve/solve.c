/* KSPSolve(), and what the Rust methods ask of the KSP meanwhile. */
#include "exceptions.h"
#include "solver.h"

static const char citation[] = "@article{SananSchneppMay2016,\n"
                               "  author  = {Sanan, P. and Schnepp, S. M. and May, D. A.},\n"
                               "  title   = {Pipelined, Flexible {K}rylov Subspace Methods},\n"
                               "  journal = {SIAM J. Sci. Comput.}, volume = 38, number = 5, year = 2016,\n"
                               "  doi     = {10.1137/15M1049130}\n}\n";

/* A monitor that is known never to ask for the iterate. */
static PetscErrorCode (*norm_monitor)(KSP, PetscInt, PetscReal, void *);

void pfx_declare_norm_monitor(PetscErrorCode (*monitor)(KSP, PetscInt, PetscReal, void *))
{
  norm_monitor = monitor;
}

static bool has_monitor_of_iterates(KSP ksp)
{
  for (PetscInt k = 0; k < ksp->numbermonitors; k++)
    if (ksp->monitor[k] != norm_monitor) return true;
  return false;
}

/* The user has left the norm to the type pipeflex. On the right, gmres too would test the norm of r alone. */
bool pfx_tests_both_norms(KSP ksp)
{
  return pfx_chooses(ksp) && ksp->normtype == KSP_NORM_UNPRECONDITIONED && ksp->normtype_set == KSP_NORM_DEFAULT &&
         ksp->pc_side_set != PC_RIGHT;
}

static PfxReference reference_of(KSP ksp)
{
  const KSPConvergedDefaultCtx *settings = ksp->converged == KSPConvergedDefault ? ksp->cnvP : NULL;

  if (settings && settings->initialrtol) return PFX_FIRST_RESIDUAL;
  return settings && settings->mininitialrtol ? PFX_SMALLER_OF_BOTH : PFX_RIGHT_HAND_SIDE;
}

static PfxNorm norm_of(KSP ksp)
{
  switch (ksp->normtype) {
  case KSP_NORM_NONE:
    return PFX_NO_NORM;
  case KSP_NORM_PRECONDITIONED:
    return PFX_PRECONDITIONED;
  case KSP_NORM_NATURAL:
    return PFX_NATURAL;
  default:
    return PFX_UNPRECONDITIONED;
  }
}

static PetscErrorCode describe_solve(KSP ksp, PfxRequest *request)
{
  const PfxSolver *solver       = pfx_solver(ksp);
  const bool       adapts       = solver->modifier.per_column || solver->modifier.per_iteration;
  const bool       has_own_test = ksp->converged != KSPConvergedDefault && ksp->converged != KSPConvergedSkip;
  PetscInt         unknowns;

  PetscFunctionBegin;
  PetscCall(pfx_reductions_check_progress(ksp));
  PetscCall(VecGetSize(ksp->vec_sol, &unknowns));
  *request = (PfxRequest){
    .method_count     = solver->method_count,
    .common           = solver->common,
    .unknowns         = (size_t)unknowns,
    .iteration_limit  = pfx_limits(ksp).iterations,
    .norm             = norm_of(ksp),
    .tests_both_norms = pfx_tests_both_norms(ksp),
    .reference        = reference_of(ksp),
    .is_on_one_rank   = solver->reductions.ranks == 1,
    .transposed       = ksp->transpose_solve,
    .zero_guess       = ksp->guess_zero,
    .adapts           = adapts,
    .observed         = adapts || has_own_test || ksp->calc_sings || ksp->err_hist || has_monitor_of_iterates(ksp),
    .estimates        = ksp->calc_sings,
    .solution         = ksp->vec_sol,
  };
  for (size_t k = 0; k < solver->method_count; k++)
    PetscCall(pfx_settings_of(ksp, &solver->methods[k], &request->methods[k]));
  if (pfx_chooses(ksp)) PetscCall(pfx_describe_choice(ksp, request));
  PetscCall(pfx_describe_null_space(ksp, request));
  PetscCall(pfx_describe_memory(ksp, request));
  PetscCall(pfx_right_hand_side(ksp, &request->right_hand_side));
  PetscFunctionReturn(0);
}

/* Each rank caches a vector's norms by itself. Once only some have written to it, VecNorm() is collective on those
   alone. The convergence test may take a norm of b, and the operator one of x. */
static void forget_norms(KSP ksp)
{
  const PetscObject vectors[] = {(PetscObject)ksp->vec_rhs, (PetscObject)ksp->vec_sol};

  for (int k = 0; k < 2; k++)
    for (PetscInt id = 0; id < vectors[k]->real_idmax; id++) vectors[k]->realcomposedstate[id] = -1;
}

static PetscErrorCode set_reason(KSP ksp, PfxEnding ending)
{
  const PetscReal not_finite = NAN;
  const PfxLimits limits     = pfx_limits(ksp);

  PetscFunctionBegin;
  switch (ending) {
  case PFX_TESTED:
    break;
  case PFX_EXACT:
    ksp->reason = KSP_CONVERGED_ATOL;
    break;
  case PFX_ATTAINABLE_ACCURACY:
    /* The recurred residual of CG would go on falling until it met the larger of the tolerances. */
    if (!limits.are_norms_known) ksp->reason = KSP_CONVERGED_HAPPY_BREAKDOWN;
    else ksp->reason = limits.tolerance > ksp->abstol ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ATOL;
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
  PetscCheck(!solver->solving, pfx_comm(ksp), PETSC_ERR_ARG_WRONGSTATE,
             "KSPSolve() was called on a KSP during its own solve");
  PetscCall(PetscCitationsRegister(citation, &cited));
  forget_norms(ksp);
  PetscCall(describe_solve(ksp, &request));
  ksp->its    = 0;
  ksp->reason = KSP_CONVERGED_ITERATING;

  solver->reductions.blocking   = 0;
  solver->reductions.overlapped = 0;
  solver->reductions.hidden     = 0;
  solver->flops                 = 0;
  solver->unreported_entries    = 0;

  solver->solving = true;
  pfx_suspend_traps(ksp);
  error = pfx_rust->solve(ksp, &solver->state, &request, &solver->outcome);
  pfx_resume_traps(ksp);
  pfx_resume_null_space(ksp);
  solver->solving = false;
  solver->solved  = !error;
  forget_norms(ksp);
  if (request.right_hand_side != ksp->vec_rhs) PetscCall(VecDestroy(&request.right_hand_side));
  PetscCall(VecDestroy(&solver->jacobi_factors));
  pfx_rethrow(&solver->exception);
  PetscCall(error);
  PetscCall(set_reason(ksp, solver->outcome.ending));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_kernel_begin(KSP ksp)
{
  return PetscLogEventBegin(pfx_kernel_event, ksp, 0, 0, 0);
}

PetscErrorCode pfx_kernel_end(KSP ksp, double flops)
{
  PetscFunctionBegin;
  PetscCall(PetscLogFlops(flops));
  PetscCall(PetscLogEventEnd(pfx_kernel_event, ksp, 0, 0, 0));
  PetscFunctionReturn(0);
}

PfxLimits pfx_limits(KSP ksp)
{
  const bool is_default = ksp->converged == KSPConvergedDefault && ksp->normtype != KSP_NORM_NONE;

  return (PfxLimits){(size_t)PetscMax(ksp->max_it, 0), is_default, ksp->ttol, ksp->rtol, ksp->abstol};
}

void pfx_set_norm(KSP ksp, double norm)
{
  ksp->rnorm = norm;
}

void pfx_lower_reference_norm(KSP ksp, double norm)
{
  if (norm >= ksp->rnorm0) return;
  ksp->rnorm0 = norm;
  ksp->ttol   = PetscMax(ksp->rtol * norm, ksp->abstol);
}

PetscErrorCode pfx_note(KSP ksp, const char *text, double norm)
{
  return PetscInfo(ksp, "%s %g\n", text, norm);
}

PetscErrorCode pfx_fail(PfxFault fault, const char *message)
{
  static const PetscErrorCode codes[] = {PETSC_ERR_PLIB, PETSC_ERR_MEM, PETSC_ERR_ARG_WRONGSTATE, PETSC_ERR_ARG_INCOMP};

  PetscFunctionBegin;
  SETERRQ(PETSC_COMM_SELF, codes[fault], "%s", message);
}

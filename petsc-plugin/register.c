/* Registers the KSP types, and creates and destroys their instances. */
#include "solver.h"

/* Exported by libpetsc, but declared in no installed header. */
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEFCG(KSP) __attribute__((weak));
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEGCR(KSP) __attribute__((weak));
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEFGMRES(KSP) __attribute__((weak));

const PfxCallbacks *pfx_rust;
PetscLogEvent       pfx_kernel_event, pfx_wait_event;

static char names[PFX_FGMRES + 1][PFX_S_STEP + 1][24];

static PetscErrorCode reset(KSP ksp)
{
  PfxSolver *solver = pfx_solver(ksp);

  PetscFunctionBegin;
  PetscCheck(!solver->solving, pfx_comm(ksp), PETSC_ERR_ARG_WRONGSTATE, "A KSP cannot be reset or change its type during its own solve");
  if (solver->state) pfx_rust->release(solver->state);
  solver->state  = NULL;
  solver->solved = false;
  PetscCall(VecDestroy(&solver->iterate));
  PetscFunctionReturn(0);
}

static PetscErrorCode destroy(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(reset(ksp));
  PetscCall(pfx_clear_modifier(ksp));
  PetscCall(pfx_compose_modify_pc(ksp, false));
  PetscCall(pfx_compose_gmres_setters(ksp, false));
  PetscCall(PetscFree(ksp->data));
  PetscFunctionReturn(0);
}

/* The work vectors are made by the first solve, which knows the type of its vectors. */
static PetscErrorCode set_up(KSP ksp)
{
  PfxRequest request;

  PetscFunctionBegin;
  PetscCall(pfx_read_settings(ksp, &request));
  PetscFunctionReturn(0);
}

static PetscErrorCode declare_norms(KSP ksp)
{
  const KSPNormType left[]    = {KSP_NORM_NONE, KSP_NORM_PRECONDITIONED, KSP_NORM_UNPRECONDITIONED, KSP_NORM_NATURAL};
  const KSPNormType preferred = pfx_is_gcr(ksp) ? KSP_NORM_NATURAL : KSP_NORM_PRECONDITIONED;

  PetscFunctionBegin;
  if (pfx_is_gmres(ksp)) {
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_RIGHT, 1));
  } else {
    for (size_t k = 0; k < sizeof left / sizeof *left; k++) PetscCall(KSPSetSupportedNorm(ksp, left[k], PC_LEFT, left[k] == preferred ? 2 : 1));
    /* GCR is preconditioned on the right, whatever it is told. An application that came from gcr may say so. */
    if (pfx_is_gcr(ksp)) PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 1));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode create(KSP ksp, PfxFamily family, PfxForm form)
{
  PfxSolver *solver;

  PetscFunctionBegin;
  PetscCall(PetscNew(&solver));
  ksp->data      = solver;
  solver->name   = names[family][form];
  solver->family = family;
  solver->form   = form;

  ksp->ops->setup          = set_up;
  ksp->ops->solve          = pfx_solve;
  ksp->ops->reset          = reset;
  ksp->ops->destroy        = destroy;
  ksp->ops->view           = pfx_view;
  ksp->ops->setfromoptions = pfx_set_from_options;
  ksp->ops->buildsolution  = pfx_build_solution;
  ksp->ops->buildresidual  = KSPBuildResidualDefault;
  if (family != PFX_GCR) {
    ksp->ops->computeextremesingularvalues = pfx_singular_values;
    ksp->ops->computeeigenvalues           = pfx_eigenvalues;
  }
  if (pfx_is_gmres(ksp)) PetscCall(pfx_compose_gmres_setters(ksp, true));
  PetscCall(pfx_compose_modify_pc(ksp, true));
  PetscCall(declare_norms(ksp));
  PetscCall(pfx_set_defaults(ksp));
  PetscCall(pfx_reductions_create(ksp));
  PetscFunctionReturn(0);
}

/* PETSc tells a constructor nothing of its type. */
#define CONSTRUCTOR(family, form) \
  static PetscErrorCode create_##family##_##form(KSP ksp) \
  { \
    return create(ksp, PFX_##family, PFX_##form); \
  }
#define CONSTRUCTORS(family) \
  CONSTRUCTOR(family, SINGLE_REDUCTION) \
  CONSTRUCTOR(family, PIPELINED) \
  CONSTRUCTOR(family, S_STEP) \
  static PetscErrorCode (*const of_##family[])(KSP) = {create_##family##_SINGLE_REDUCTION, create_##family##_PIPELINED, create_##family##_S_STEP};
CONSTRUCTORS(FCG)
CONSTRUCTORS(GCR)
CONSTRUCTORS(FGMRES)

PetscErrorCode pfx_register_type(const char *name, PfxFamily family, PfxForm form)
{
  PetscFunctionBegin;
  PetscCall(PetscStrncpy(names[family][form], name, sizeof names[family][form]));
  PetscCall(KSPRegister(name, (family == PFX_FCG ? of_FCG : family == PFX_GCR ? of_GCR : of_FGMRES)[form]));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_register(const PfxCallbacks *rust)
{
  PetscFunctionBegin;
  pfx_rust = rust;
  if (KSPCreate_PIPEFCG) PetscCall(KSPRegister("petsc_pipefcg", KSPCreate_PIPEFCG));
  if (KSPCreate_PIPEGCR) PetscCall(KSPRegister("petsc_pipegcr", KSPCreate_PIPEGCR));
  if (KSPCreate_PIPEFGMRES) PetscCall(KSPRegister("petsc_pipefgmres", KSPCreate_PIPEFGMRES));
  PetscCall(PetscLogEventRegister("PipeflexSweep", KSP_CLASSID, &pfx_kernel_event));
  PetscCall(PetscLogEventRegister("PipeflexWait", KSP_CLASSID, &pfx_wait_event));
  PetscFunctionReturn(0);
}

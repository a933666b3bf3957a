/* Registers the KSP types, and creates and destroys their instances. */
#include "solver.h"

/* Exported by libpetsc, but declared in no installed header. */
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEFCG(KSP) __attribute__((weak));
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEGCR(KSP) __attribute__((weak));
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEFGMRES(KSP) __attribute__((weak));

const PfxCallbacks *pfx_rust;
PetscLogEvent       pfx_kernel_event, pfx_wait_event;

static PfxType types[PFX_MOST_TYPES];
static size_t  type_count;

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
  PetscCall(PetscFree(pfx_solver(ksp)->members));
  PetscCall(PetscFree(ksp->data));
  PetscFunctionReturn(0);
}

/* The work vectors are made by the first solve, which knows the type of its vectors. */
static PetscErrorCode set_up(KSP ksp)
{
  PfxSettings settings;

  PetscFunctionBegin;
  PetscCall(pfx_reductions_check_progress(ksp));
  if (!pfx_chooses(ksp)) PetscCall(pfx_read_settings(ksp, &settings));
  PetscFunctionReturn(0);
}

static PetscErrorCode declare_norms(KSP ksp)
{
  const KSPNormType left[]    = {KSP_NORM_NONE, KSP_NORM_PRECONDITIONED, KSP_NORM_UNPRECONDITIONED, KSP_NORM_NATURAL};
  const KSPNormType preferred = pfx_is_gcr(ksp) ? KSP_NORM_NATURAL : KSP_NORM_PRECONDITIONED;

  PetscFunctionBegin;
  if (pfx_chooses(ksp)) {
    /* The natural norms of FCG and GCR differ, so a tolerance in those would depend on the choice. */
    for (size_t k = 0; left[k] != KSP_NORM_NATURAL; k++) PetscCall(KSPSetSupportedNorm(ksp, left[k], PC_LEFT, left[k] == KSP_NORM_UNPRECONDITIONED ? 3 : 1));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 2));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_RIGHT, 1));
  } else if (pfx_is_gmres(ksp)) {
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_RIGHT, 1));
  } else {
    for (size_t k = 0; k < sizeof left / sizeof *left; k++) PetscCall(KSPSetSupportedNorm(ksp, left[k], PC_LEFT, left[k] == preferred ? 2 : 1));
    /* GCR is preconditioned on the right, whatever it is told. An application that came from gcr may say so. */
    if (pfx_is_gcr(ksp)) PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 1));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode create(KSP ksp, PfxType type, bool chooses)
{
  PfxSolver *solver;

  PetscFunctionBegin;
  PetscCall(PetscNew(&solver));
  ksp->data    = solver;
  solver->type = type;

  ksp->ops->setup          = set_up;
  ksp->ops->solve          = pfx_solve;
  ksp->ops->reset          = reset;
  ksp->ops->destroy        = destroy;
  ksp->ops->view           = pfx_view;
  ksp->ops->setfromoptions = pfx_set_from_options;
  ksp->ops->buildsolution  = pfx_build_solution;
  ksp->ops->buildresidual  = KSPBuildResidualDefault;
  if (!pfx_is_gcr(ksp)) {
    ksp->ops->computeextremesingularvalues = pfx_singular_values;
    ksp->ops->computeeigenvalues           = pfx_eigenvalues;
  }
  PetscCall(pfx_set_defaults(ksp));
  if (chooses) PetscCall(pfx_create_members(ksp, types, type_count));
  if (chooses || pfx_is_gmres(ksp)) PetscCall(pfx_compose_gmres_setters(ksp, true));
  PetscCall(pfx_compose_modify_pc(ksp, true));
  PetscCall(declare_norms(ksp));
  PetscCall(pfx_reductions_create(ksp));
  PetscFunctionReturn(0);
}

/* PETSc tells a constructor nothing of its type. */
#define CONSTRUCTOR(index) \
  static PetscErrorCode create_##index(KSP ksp) \
  { \
    return create(ksp, types[index], false); \
  }
CONSTRUCTOR(0) CONSTRUCTOR(1) CONSTRUCTOR(2) CONSTRUCTOR(3) CONSTRUCTOR(4) CONSTRUCTOR(5) CONSTRUCTOR(6) CONSTRUCTOR(7)

static PetscErrorCode create_chooser(KSP ksp)
{
  return create(ksp, (PfxType){"pipeflex", PFX_FCG, PFX_SINGLE_REDUCTION}, true);
}

PetscErrorCode pfx_register_type(const char *name, PfxFamily family, PfxForm form)
{
  static PetscErrorCode (*const constructors[PFX_MOST_TYPES])(KSP) = {create_0, create_1, create_2, create_3, create_4, create_5, create_6, create_7};
  PfxType *type = &types[type_count];

  PetscFunctionBegin;
  *type = (PfxType){.family = family, .form = form};
  PetscCall(PetscStrncpy(type->name, name, sizeof type->name));
  PetscCall(KSPRegister(name, constructors[type_count++]));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_register_chooser(const char *name)
{
  return KSPRegister(name, create_chooser);
}

PetscErrorCode pfx_register(const PfxCallbacks *rust)
{
  PetscFunctionBegin;
  pfx_rust   = rust;
  type_count = 0;
  if (KSPCreate_PIPEFCG) PetscCall(KSPRegister("petsc_pipefcg", KSPCreate_PIPEFCG));
  if (KSPCreate_PIPEGCR) PetscCall(KSPRegister("petsc_pipegcr", KSPCreate_PIPEGCR));
  if (KSPCreate_PIPEFGMRES) PetscCall(KSPRegister("petsc_pipefgmres", KSPCreate_PIPEFGMRES));
  PetscCall(PetscLogEventRegister("PipeflexSweep", KSP_CLASSID, &pfx_kernel_event));
  PetscCall(PetscLogEventRegister("PipeflexWait", KSP_CLASSID, &pfx_wait_event));
  PetscFunctionReturn(0);
}

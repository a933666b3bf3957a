/* Registers the KSP types, and creates and destroys their instances. */
#include "solver.h"

/* Exported by libpetsc, but declared in no installed header. */
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEFCG(KSP) __attribute__((weak));
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEGCR(KSP) __attribute__((weak));
PETSC_EXTERN PetscErrorCode KSPCreate_PIPEFGMRES(KSP) __attribute__((weak));

const PfxCallbacks *pfx_rust;
PetscLogEvent       pfx_sweep_event, pfx_wait_event;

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
  const KSPNormType preferred = pfx_solver(ksp)->method == PFX_PIPEGCR ? KSP_NORM_NATURAL : KSP_NORM_PRECONDITIONED;

  PetscFunctionBegin;
  if (pfx_is_gmres(ksp)) {
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3));
    PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_RIGHT, 1));
  } else {
    for (size_t k = 0; k < sizeof left / sizeof *left; k++) PetscCall(KSPSetSupportedNorm(ksp, left[k], PC_LEFT, left[k] == preferred ? 2 : 1));
    /* GCR is preconditioned on the right, whatever it is told. An application that came from gcr may say so. */
    if (pfx_solver(ksp)->method == PFX_PIPEGCR) PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 1));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode create(KSP ksp, PfxMethod method)
{
  PfxSolver *solver;

  PetscFunctionBegin;
  PetscCall(PetscNew(&solver));
  ksp->data      = solver;
  solver->method = method;

  ksp->ops->setup          = set_up;
  ksp->ops->solve          = pfx_solve;
  ksp->ops->reset          = reset;
  ksp->ops->destroy        = destroy;
  ksp->ops->view           = pfx_view;
  ksp->ops->setfromoptions = pfx_set_from_options;
  ksp->ops->buildsolution  = pfx_build_solution;
  ksp->ops->buildresidual  = KSPBuildResidualDefault;
  if (method != PFX_PIPEGCR) {
    ksp->ops->computeextremesingularvalues = pfx_singular_values;
    ksp->ops->computeeigenvalues           = pfx_eigenvalues;
  }
  if (pfx_is_gmres(ksp)) PetscCall(pfx_compose_gmres_setters(ksp, true));
  PetscCall(pfx_compose_modify_pc(ksp, true));
  PetscCall(declare_norms(ksp));
  PetscCall(pfx_set_defaults(ksp));
  PetscCall(pfx_sums_create(ksp));
  PetscFunctionReturn(0);
}

#define CONSTRUCTOR(method) \
  static PetscErrorCode create_##method(KSP ksp) \
  { \
    return create(ksp, PFX_##method); \
  }
CONSTRUCTOR(PIPEFCG)
CONSTRUCTOR(PIPEGCR)
CONSTRUCTOR(CGFCG)
CONSTRUCTOR(PIPEFGMRES)
CONSTRUCTOR(CGFGMRES)
CONSTRUCTOR(SSTEPFCG)
CONSTRUCTOR(SSTEPFGMRES)

PetscErrorCode pfx_register(const PfxCallbacks *rust)
{
  const struct {
    const char *name;
    PetscErrorCode (*create)(KSP);
  } types[] = {
    {pfx_method_name(PFX_PIPEFCG),     create_PIPEFCG      },
    {pfx_method_name(PFX_PIPEGCR),     create_PIPEGCR      },
    {pfx_method_name(PFX_CGFCG),       create_CGFCG        },
    {pfx_method_name(PFX_SSTEPFCG),    create_SSTEPFCG     },
    {pfx_method_name(PFX_PIPEFGMRES),  create_PIPEFGMRES   },
    {pfx_method_name(PFX_CGFGMRES),    create_CGFGMRES     },
    {pfx_method_name(PFX_SSTEPFGMRES), create_SSTEPFGMRES  },
    {"petsc_pipefcg",                  KSPCreate_PIPEFCG   },
    {"petsc_pipegcr",                  KSPCreate_PIPEGCR   },
    {"petsc_pipefgmres",               KSPCreate_PIPEFGMRES},
  };

  PetscFunctionBegin;
  pfx_rust = rust;
  for (size_t k = 0; k < sizeof types / sizeof *types; k++)
    if (types[k].create) PetscCall(KSPRegister(types[k].name, types[k].create));
  PetscCall(PetscLogEventRegister("PipeflexSweep", KSP_CLASSID, &pfx_sweep_event));
  PetscCall(PetscLogEventRegister("PipeflexWait", KSP_CLASSID, &pfx_wait_event));
  PetscFunctionReturn(0);
}

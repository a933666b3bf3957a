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
  PetscCheck(!solver->solving, pfx_comm(ksp), PETSC_ERR_ARG_WRONGSTATE,
             "A KSP cannot be reset or change its type during its own solve");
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
  PetscCall(pfx_compose_modify_pc(ksp, PFX_DETACH));
  PetscCall(pfx_compose_gmres_setters(ksp, PFX_DETACH));
  PetscCall(PetscFree(ksp->data));
  PetscFunctionReturn(0);
}

/* The work vectors are made by the first solve, which knows the type of its vectors. */
static PetscErrorCode set_up(KSP ksp)
{
  PfxSettings settings;

  PetscFunctionBegin;
  PetscCall(pfx_reductions_check_progress(ksp));
  PetscCall(pfx_settings_of(ksp, &pfx_solver(ksp)->methods[0], &settings));
  PetscFunctionReturn(0);
}

static PetscErrorCode declare_norms(KSP ksp, const PfxType *type)
{
  static const KSPNormType norms[] = {[PFX_NO_NORM]          = KSP_NORM_NONE,
                                      [PFX_PRECONDITIONED]   = KSP_NORM_PRECONDITIONED,
                                      [PFX_UNPRECONDITIONED] = KSP_NORM_UNPRECONDITIONED,
                                      [PFX_NATURAL]          = KSP_NORM_NATURAL};

  PetscFunctionBegin;
  for (size_t k = 0; k < type->norm_count; k++) {
    const PCSide   side     = type->norms[k].is_on_the_right ? PC_RIGHT : PC_LEFT;
    const PetscInt priority = (PetscInt)(type->norm_count - k);

    PetscCall(KSPSetSupportedNorm(ksp, norms[type->norms[k].norm], side, priority));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode create(KSP ksp, const PfxType *type)
{
  PfxSolver *solver;

  PetscFunctionBegin;
  PetscCall(PetscNew(&solver));
  ksp->data              = solver;
  solver->type           = type;
  solver->form           = type->form;
  solver->common         = type->common_defaults;
  solver->wanted_form    = PFX_AUTOMATIC_FORM;
  solver->reduction_time = NAN;
  for (size_t k = 0; k < type_count; k++) {
    const bool may_run = type->chooses ? !types[k].chooses : &types[k] == type;

    if (may_run) solver->methods[solver->method_count++].type = &types[k];
  }

  ksp->ops->setup          = set_up;
  ksp->ops->solve          = pfx_solve;
  ksp->ops->reset          = reset;
  ksp->ops->destroy        = destroy;
  ksp->ops->view           = pfx_view;
  ksp->ops->setfromoptions = pfx_set_from_options;
  ksp->ops->buildsolution  = pfx_build_solution;
  ksp->ops->buildresidual  = KSPBuildResidualDefault;
  if (type->has_estimates) {
    ksp->ops->computeextremesingularvalues = pfx_singular_values;
    ksp->ops->computeeigenvalues           = pfx_eigenvalues;
  }
  PetscCall(pfx_create_settings(ksp));
  PetscCall(pfx_compose_modify_pc(ksp, PFX_ATTACH));
  PetscCall(declare_norms(ksp, type));
  PetscCall(pfx_reductions_create(ksp));
  PetscFunctionReturn(0);
}

/* PETSc tells a constructor nothing of its type, so each row of the table has its own. */
#define FOR_EACH_ROW(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11)
#define DEFINE_CONSTRUCTOR(row)                                                                                        \
  static PetscErrorCode create_##row(KSP ksp)                                                                          \
  {                                                                                                                    \
    return create(ksp, &types[row]);                                                                                   \
  }
#define NAME_CONSTRUCTOR(row) create_##row,

FOR_EACH_ROW(DEFINE_CONSTRUCTOR)

PetscErrorCode pfx_register_type(const PfxType *type)
{
  static PetscErrorCode (*const constructors[PFX_MOST_TYPES])(KSP) = {FOR_EACH_ROW(NAME_CONSTRUCTOR)};

  PetscFunctionBegin;
  types[type_count] = *type;
  PetscCall(KSPRegister(type->name, constructors[type_count]));
  type_count++;
  PetscFunctionReturn(0);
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

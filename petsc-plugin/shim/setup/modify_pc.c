/* The callback with which an application changes its preconditioner between iterations. */
#include "solver.h"

PetscErrorCode pfx_clear_modifier(KSP ksp)
{
  PfxModifier old = pfx_solver(ksp)->modifier;

  PetscFunctionBegin;
  pfx_solver(ksp)->modifier = (PfxModifier){0};
#if PETSC_VERSION_GE(3, 24, 0)
  if (old.destroy) PetscCall(old.destroy(&old.context));
#else
  if (old.destroy) PetscCall(old.destroy(old.context));
#endif
  PetscFunctionReturn(0);
}

static PetscErrorCode set_per_column(KSP   ksp, PetscErrorCode (*function)(KSP, PetscInt, PetscInt, PetscReal, void *),
                                     void *context, PetscErrorCode (*destroy)(void *))
{
  PetscFunctionBegin;
  PetscCall(pfx_clear_modifier(ksp));
  pfx_solver(ksp)->modifier = (PfxModifier){.per_column = function, .context = context, .destroy = destroy};
  PetscFunctionReturn(0);
}

#if PETSC_VERSION_LT(3, 24, 0)
static PetscErrorCode set_per_iteration(KSP   ksp, PetscErrorCode (*function)(KSP, PetscInt, PetscReal, void *),
                                        void *context, PetscErrorCode (*destroy)(void *))
{
  PetscFunctionBegin;
  PetscCall(pfx_clear_modifier(ksp));
  pfx_solver(ksp)->modifier = (PfxModifier){.per_iteration = function, .context = context, .destroy = destroy};
  PetscFunctionReturn(0);
}
#endif

/* Every method answers to every setter of the family. */
PetscErrorCode pfx_compose_modify_pc(KSP ksp, PfxComposition composition)
{
  const bool attaches = composition == PFX_ATTACH;

  PetscFunctionBegin;
#if PETSC_VERSION_GE(3, 24, 0)
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPFlexibleSetModifyPC_C", attaches ? set_per_column : NULL));
#if PETSC_VERSION_LT(3, 25, 0)
  /* For one release the older setters stand beside it, with its signature. */
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPFGMRESSetModifyPC_C", attaches ? set_per_column : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPPIPEGCRSetModifyPC_C", attaches ? set_per_column : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGCRSetModifyPC_C", attaches ? set_per_column : NULL));
#endif
#else
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPFGMRESSetModifyPC_C", attaches ? set_per_column : NULL));
  PetscCall(
    PetscObjectComposeFunction((PetscObject)ksp, "KSPPIPEGCRSetModifyPC_C", attaches ? set_per_iteration : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGCRSetModifyPC_C", attaches ? set_per_iteration : NULL));
#endif
  PetscFunctionReturn(0);
}

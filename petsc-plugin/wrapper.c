/* For the safe wrapper: macros, and calls whose C types or names differ between versions of PETSc. */
#include "bridge.h"

PetscErrorCode pfx_set_modify_pc(KSP ksp, PetscErrorCode (*modify)(KSP, PetscInt, PetscInt, PetscReal, void *), PetscErrorCode (*modify_gcr)(KSP, PetscInt, PetscReal, void *), void *context)
{
  PetscFunctionBegin;
#if PETSC_VERSION_GE(3, 24, 0)
  (void)modify_gcr;
  PetscCall(KSPFlexibleSetModifyPC(ksp, modify, context, NULL));
#else
  PetscBool gcr;

  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPGCR, &gcr));
  if (gcr) PetscCall(KSPGCRSetModifyPC(ksp, modify_gcr, context, NULL));
  else PetscCall(KSPFGMRESSetModifyPC(ksp, modify, context, NULL));
#endif
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_set_shell_operations(Mat shell, PetscErrorCode (*multiply)(Mat, Vec, Vec), PetscErrorCode (*destroy)(Mat))
{
  PetscFunctionBegin;
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (void *)multiply));
  PetscCall(MatShellSetOperation(shell, MATOP_DESTROY, (void *)destroy));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_free(void *memory)
{
  return PetscFree(memory);
}

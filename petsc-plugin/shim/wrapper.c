/* For the safe wrapper: macros, and calls whose C types or names differ between versions of PETSc. */
#include "bridge.h"
#include <petsc/private/petscimpl.h>

PetscErrorCode pfx_set_modify_pc(KSP ksp, PetscErrorCode (*modify)(KSP, PetscInt, PetscInt, PetscReal, void *),
                                 PetscErrorCode (*modify_gcr)(KSP, PetscInt, PetscReal, void *), void *context)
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

/* Some preconditioners call this without asking whether a matrix has it. */
static PetscErrorCode refuse_rows(Mat shell, PetscInt row, PetscInt *count, PetscInt **columns, PetscScalar **values)
{
  (void)row, (void)count, (void)columns, (void)values;
  SETERRQ(PetscObjectComm((PetscObject)shell), PETSC_ERR_SUP, "A matrix made of a closure has no entries to read");
}

/* A copy would destroy the closures a second time. */
static PetscErrorCode refuse_copy(Mat shell, MatDuplicateOption option, Mat *copy)
{
  (void)option, (void)copy;
  SETERRQ(PetscObjectComm((PetscObject)shell), PETSC_ERR_SUP,
          "A matrix made of a closure cannot be copied, nor scaled or factored in place");
}

PetscErrorCode pfx_set_shell_operations(Mat shell, const PfxShell *operations)
{
  PetscFunctionBegin;
  PetscCall(MatShellSetOperation(shell, MATOP_DESTROY, (void *)operations->destroy));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (void *)operations->multiply));
  if (operations->transpose)
    PetscCall(MatShellSetOperation(shell, MATOP_MULT_TRANSPOSE, (void *)operations->transpose));
  if (operations->diagonal) PetscCall(MatShellSetOperation(shell, MATOP_GET_DIAGONAL, (void *)operations->diagonal));
  PetscCall(MatShellSetOperation(shell, MATOP_GET_ROW, (void *)refuse_rows));
  PetscCall(MatShellSetOperation(shell, MATOP_DUPLICATE, (void *)refuse_copy));
  PetscFunctionReturn(0);
}

/* Unshifted and unsymmetrized, the arrays of a seqaij matrix are its own, and need not be restored. */
PetscErrorCode pfx_pattern(Mat block, const PetscInt **offsets, const PetscInt **columns)
{
  PetscInt  rows;
  PetscBool done;

  PetscFunctionBegin;
  PetscCall(MatGetRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, offsets, columns, &done));
  PetscCheck(done, PETSC_COMM_SELF, PETSC_ERR_SUP, "The matrix does not show its pattern");
  PetscFunctionReturn(0);
}

/* With vectors, it clears the columns too. */
PetscErrorCode pfx_zero_rows(Mat matrix, PetscInt count, const PetscInt *rows, const PetscScalar *diagonal, Vec known,
                             Vec b)
{
  PetscFunctionBegin;
  PetscCall(MatSetOption(matrix, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
  PetscCall((b ? MatZeroRowsColumns : MatZeroRows)(matrix, count, rows, *diagonal, known, b));
  PetscFunctionReturn(0);
}

void pfx_version(PetscObject object, int64_t *id, int64_t *state)
{
  *id    = object->id;
  *state = object->state;
}

void pfx_changed(PetscObject object)
{
  object->state++;
}

PetscErrorCode pfx_vec_unlock(Vec vector)
{
  PetscInt locks = 0;

  PetscFunctionBegin;
  (void)vector; /* Some optimized builds have no locks. */
  PetscCall(VecLockGet(vector, &locks));
  if (locks < 0) PetscCall(VecLockWriteSet(vector, PETSC_FALSE));
  for (; locks > 0; locks--) PetscCall(VecLockReadPop(vector));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_free(void *memory)
{
  return PetscFree(memory);
}

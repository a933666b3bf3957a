/* The declared null space of the operator. A solve may defer its removal, which KSP_PCApply() does with a reduction. */
#include "solver.h"
#include <petsc/private/matimpl.h>

PetscErrorCode pfx_null_space(KSP ksp, MatNullSpace *space)
{
  Mat matrix;

  PetscFunctionBegin;
  PetscCall(PCGetOperators(ksp->pc, &matrix, NULL));
  PetscCall(ksp->transpose_solve ? MatGetTransposeNullSpace(matrix, space) : MatGetNullSpace(matrix, space));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_describe_null_space(KSP ksp, PfxRequest *request)
{
  MatNullSpace space;

  PetscFunctionBegin;
  PetscCall(pfx_null_space(ksp, &space));
  request->has_null_function = space && space->remove;
  request->null_vectors      = space ? (size_t)space->n + space->has_cnst : 0;
  PetscFunctionReturn(0);
}

void pfx_defer_null_space(KSP ksp)
{
  pfx_solver(ksp)->defers_null_space = true;
}

void pfx_resume_null_space(KSP ksp)
{
  pfx_solver(ksp)->defers_null_space = false;
}

/* The application's vectors come first, and then the constants. */
PetscErrorCode pfx_load_null_vector(KSP ksp, size_t index, Vec to)
{
  MatNullSpace space;
  PetscInt     size;

  PetscFunctionBegin;
  PetscCall(pfx_null_space(ksp, &space));
  if (index < (size_t)space->n) PetscFunctionReturn(pfx_vec_copy(space->vecs[index], to));
  PetscCall(VecGetSize(to, &size));
  PetscCall(VecSet(to, 1 / PetscSqrtReal(PetscMax(size, 1))));
  PetscFunctionReturn(0);
}

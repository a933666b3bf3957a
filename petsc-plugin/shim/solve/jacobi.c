/* Jacobi multiplies by a vector, which a kernel can do on its way. PCApply() is still called each time, to be logged
   and to keep that vector up to date, but with a result that only takes note of the factor. */
#include "solver.h"
#include <petsc/private/vecimpl.h>

/* A Vec's operation has no context. */
static _Thread_local struct {
  Vec              left, right;
  PetscObjectState state; /* of the product */
} noted;

static PetscErrorCode note_factors(Vec product, Vec left, Vec right)
{
  noted.left  = left;
  noted.right = right;
  noted.state = ((PetscObject)product)->state;
  return 0;
}

/* Whether the preconditioner is Jacobi alone, with no removal of a null space after it. */
PetscErrorCode pfx_is_jacobi(KSP ksp, bool *is_jacobi)
{
  PetscBool    has_type;
  MatNullSpace null_space;

  PetscFunctionBegin;
  *is_jacobi = false;
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp->pc, PCJACOBI, &has_type));
  if (!has_type) PetscFunctionReturn(0);
  PetscCall(pfx_null_space(ksp, &null_space));
  *is_jacobi = !null_space || pfx_solver(ksp)->defers_null_space;
  PetscFunctionReturn(0);
}

/* Finds the vector that Jacobi multiplies by. It lives until the next call, or the end of the solve. If Jacobi does
   anything else, it is null, and `scratch` is overwritten. */
PetscErrorCode pfx_jacobi_factors(KSP ksp, Vec any, Vec scratch, Vec *factors)
{
  PetscErrorCode (*const multiply)(Vec, Vec, Vec) = scratch->ops->pointwisemult;
  Vec *const held                                 = &pfx_solver(ksp)->jacobi_factors;

  PetscFunctionBegin;
  *factors = noted.left       = NULL;
  scratch->ops->pointwisemult = note_factors;
  const PetscErrorCode error  = pfx_precondition(ksp, any, scratch);
  scratch->ops->pointwisemult = multiply;
  PetscCall(error);
  if (noted.left != any || ((PetscObject)scratch)->state != noted.state + 1) PetscFunctionReturn(0);
  VecCheckSameSize(scratch, 1, noted.right, 3);
  if (*held != noted.right) {
    PetscCall(PetscObjectReference((PetscObject)noted.right));
    PetscCall(VecDestroy(held));
  }
  *factors = *held = noted.right;
  PetscFunctionReturn(0);
}

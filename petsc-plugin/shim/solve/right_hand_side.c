/* The right-hand side that the methods work with, which is usually the application's own. */
#include "solver.h"

static PetscErrorCode are_compatible(Vec x, Vec b, bool *compatible)
{
  PetscBool x_is_nest, b_is_nest;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)x, VECNEST, &x_is_nest));
  PetscCall(PetscObjectTypeCompare((PetscObject)b, VECNEST, &b_is_nest));
  *compatible = x_is_nest == b_is_nest;
  PetscFunctionReturn(0);
}

/* Vec operations cannot mix a nested vector with another kind, but every kind lends an array. */
static PetscErrorCode copy_entries(Vec from, Vec to, PetscInt size)
{
  const PetscScalar *source;
  PetscScalar       *target;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(from, &source));
  PetscCall(VecGetArray(to, &target));
  PetscCall(PetscArraycpy(target, source, size));
  PetscCall(VecRestoreArray(to, &target));
  PetscCall(VecRestoreArrayRead(from, &source));
  PetscFunctionReturn(0);
}

/* The caller destroys a result that is not ksp->vec_rhs. */
PetscErrorCode pfx_right_hand_side(KSP ksp, Vec *b)
{
  PetscInt x_size, b_size;
  bool     compatible = true;

  PetscFunctionBegin;
  *b = ksp->vec_rhs;
  PetscCall(VecGetLocalSize(ksp->vec_sol, &x_size));
  PetscCall(VecGetLocalSize(*b, &b_size));
  PetscCheck(x_size == b_size, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ,
             "x has %" PetscInt_FMT " entries on this rank, but b has %" PetscInt_FMT, x_size, b_size);
  PetscCall(are_compatible(ksp->vec_sol, *b, &compatible));
  if (compatible) PetscFunctionReturn(0);
  PetscCall(VecDuplicate(ksp->vec_sol, b));
  PetscCall(copy_entries(ksp->vec_rhs, *b, b_size));
  PetscFunctionReturn(0);
}

/* The right-hand side that the methods work with, which is usually the application's own. */
#include "solver.h"

/* A part of a vector below this share of it is rounding error. */
static const PetscReal NEGLIGIBLE = 1e-12;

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

/* Whether `vector` has a part in `space`. Overwrites `scratch`. */
static PetscErrorCode has_part_in(MatNullSpace space, Vec vector, Vec scratch, bool *has)
{
  PetscReal whole, part;

  PetscFunctionBegin;
  PetscCall(VecCopy(vector, scratch));
  PetscCall(MatNullSpaceRemove(space, scratch));
  PetscCall(VecAXPY(scratch, -1, vector));
  PetscCall(VecNorm(vector, NORM_2, &whole));
  PetscCall(VecNorm(scratch, NORM_2, &part));
  *has = part > NEGLIGIBLE * whole;
  PetscFunctionReturn(0);
}

/* Whether b has a part in the null space that no product reaches, as with a symmetric operator. */
static PetscErrorCode has_unreachable_part(KSP ksp, Mat operator, MatNullSpace space, Vec b, bool *has)
{
  Vec  scratch, image = NULL;
  bool is_reached;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(b, &scratch));
  PetscCall(has_part_in(space, b, scratch, has));
  if (*has) {
    PetscCall(VecDuplicate(b, &image));
    PetscCall(VecSetRandom(scratch, NULL));
    PetscCall(KSP_MatMult(ksp, operator, scratch, image));
    PetscCall(has_part_in(space, image, scratch, &is_reached));
    *has = !is_reached;
  }
  PetscCall(VecDestroy(&image));
  PetscCall(VecDestroy(&scratch));
  PetscFunctionReturn(0);
}

/* CG converges though b is a little outside the range, since a known null space is taken out of u. The recurrences here
   and the natural norms need it out of r too, so it is taken out of b. */
static PetscErrorCode space_to_remove(KSP ksp, Vec b, MatNullSpace *space)
{
  const bool ignores_it = ksp->normtype == KSP_NORM_NATURAL || ksp->normtype == KSP_NORM_PRECONDITIONED;
  Mat        operator;
  bool       has = false;

  PetscFunctionBegin;
  PetscCall(PCGetOperators(ksp->pc, &operator, NULL));
  PetscCall((ksp->transpose_solve ? MatGetTransposeNullSpace : MatGetNullSpace)(operator, space));
  if (*space && ignores_it) PetscCall(has_unreachable_part(ksp, operator, *space, b, &has));
  if (!has) *space = NULL;
  PetscFunctionReturn(0);
}

/* The caller destroys a result that is not ksp->vec_rhs. */
PetscErrorCode pfx_right_hand_side(KSP ksp, Vec *b)
{
  PetscInt     x_size, b_size;
  MatNullSpace space;
  bool         compatible = true;

  PetscFunctionBegin;
  *b = ksp->vec_rhs;
  PetscCall(VecGetLocalSize(ksp->vec_sol, &x_size));
  PetscCall(VecGetLocalSize(*b, &b_size));
  PetscCheck(x_size == b_size, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ, "x has %" PetscInt_FMT " entries on this rank, but b has %" PetscInt_FMT, x_size, b_size);
  PetscCall(are_compatible(ksp->vec_sol, *b, &compatible));
  PetscCall(space_to_remove(ksp, *b, &space));
  if (compatible && !space) PetscFunctionReturn(0);
  PetscCall(VecDuplicate(ksp->vec_sol, b));
  PetscCall(compatible ? VecCopy(ksp->vec_rhs, *b) : copy_entries(ksp->vec_rhs, *b, b_size));
  if (space) PetscCall(MatNullSpaceRemove(space, *b));
  PetscFunctionReturn(0);
}

/* Vec operations that need private headers, or take a scalar by value. */
#include "bridge.h"
#include <petsc/private/vecimpl.h>

PetscErrorCode pfx_vec_scale(Vec vector, const PetscScalar *factor)
{
  return VecScale(vector, *factor);
}

PetscErrorCode pfx_vec_set(Vec vector, const PetscScalar *value)
{
  return VecSet(vector, *value);
}

enum { BATCH = 64 };

/* Adds this rank's share of conj(left) . rights[k] to sums[k], for at most BATCH vectors. */
static PetscErrorCode add_batch(Vec left, PetscInt count, const Vec *rights, PetscScalar *sums)
{
  PetscScalar products[BATCH];
  PetscBool   nested;
  PetscMPIInt rank = 0;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)left, VECNEST, &nested));
  if (nested) {
    /* The "local" products of a VECNEST are global, so go down to its blocks. */
    PetscInt blocks;
    Vec     *left_blocks, *right_blocks, parts[BATCH];

    PetscCall(VecNestGetSubVecs(left, &blocks, &left_blocks));
    for (PetscInt block = 0; block < blocks; block++) {
      for (PetscInt k = 0; k < count; k++) {
        PetscCall(VecNestGetSubVecs(rights[k], NULL, &right_blocks));
        parts[k] = right_blocks[block];
      }
      PetscCall(add_batch(left_blocks[block], count, parts, sums));
    }
    PetscFunctionReturn(0);
  }
  if (left->ops->mdot_local) {
    PetscCall(left->ops->mdot_local(left, count, rights, products));
  } else {
    PetscCall(VecMDot(left, count, rights, products));
    PetscCallMPI(MPI_Comm_rank(PetscObjectComm((PetscObject)left), &rank));
  }
  for (PetscInt k = 0; k < count && rank == 0; k++) sums[k] += PetscConj(products[k]);
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_vec_add_local_products(Vec left, size_t count, const Vec *rights, PetscScalar *sums)
{
  PetscFunctionBegin;
  for (size_t done = 0; done < count; done += BATCH) PetscCall(add_batch(left, (PetscInt)PetscMin(count - done, BATCH), rights + done, sums + done));
  PetscFunctionReturn(0);
}

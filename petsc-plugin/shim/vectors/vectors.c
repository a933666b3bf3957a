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

/* Without the cached norms, which some ranks may have and others not. */
PetscErrorCode pfx_vec_copy(Vec from, Vec to)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(from, to));
  pfx_changed((PetscObject)to);
  PetscFunctionReturn(0);
}

/* Sums of more terms than this go to VecMAXPY(), which on a device allocates and copies its coefficients. */
enum { MOST_IN_PAIRS = 4 };

/* target = own target + the sum of coefficients[k] others[k]. */
PetscErrorCode pfx_vec_combine(Vec target, const PetscScalar *own, size_t count, const PetscScalar *coefficients,
                               Vec *others)
{
  PetscScalar keep = *own;

  PetscFunctionBegin;
  if (!count) PetscFunctionReturn(keep == 0.0 ? VecSet(target, 0) : VecScale(target, keep));
  for (; count && (keep != 1.0 || count <= MOST_IN_PAIRS); keep = 1) {
    /* With ViennaCL, a VecAXPBYPCZ() that overwrites its target leaves the copy on the host stale. */
    const size_t taken = keep == 0.0 ? 1 : PetscMin(count, 2);

    if (taken == 2) PetscCall(VecAXPBYPCZ(target, coefficients[0], coefficients[1], keep, others[0], others[1]));
    else
      PetscCall(keep == 1.0 ? VecAXPY(target, coefficients[0], others[0])
                            : VecAXPBY(target, coefficients[0], keep, others[0]));
    coefficients += taken, others += taken, count -= taken;
  }
  if (count) PetscCall(VecMAXPY(target, (PetscInt)count, coefficients, others));
  pfx_changed((PetscObject)target);
  PetscFunctionReturn(0);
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
  for (size_t done = 0; done < count; done += BATCH)
    PetscCall(add_batch(left, (PetscInt)PetscMin(count - done, BATCH), rights + done, sums + done));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_vec_randomize(Vec vector)
{
  return VecSetRandom(vector, NULL);
}

PetscErrorCode pfx_vec_open(Vec vector, PfxAccess access, PetscScalar **array)
{
  return access == PFX_WRITE ? VecGetArray(vector, array) : VecGetArrayRead(vector, (const PetscScalar **)array);
}

PetscErrorCode pfx_vec_close(Vec vector, PfxAccess access, PetscScalar **array)
{
  return access == PFX_WRITE ? VecRestoreArray(vector, array)
                             : VecRestoreArrayRead(vector, (const PetscScalar **)array);
}

/* Work vectors whose entries lie in the slab. A callback may treat them as it may those of PETSc's own solvers. */
#include "solver.h"
#include <petsc/private/vecimpl.h>
#include <sys/resource.h>

/* How the private data of VECSEQ and VECMPI begin. */
typedef struct {
  VECHEADER
} Arrays;

/* As batch systems do. Address space that is merely reserved is then missed elsewhere. */
bool pfx_is_address_space_limited(void)
{
  struct rlimit total, data;

  return getrlimit(RLIMIT_AS, &total) || getrlimit(RLIMIT_DATA, &data) || total.rlim_cur != RLIM_INFINITY ||
         data.rlim_cur != RLIM_INFINITY;
}

PetscErrorCode pfx_vec_parts(Vec vector, bool *nested, size_t *count, Vec **parts)
{
  PetscBool is_nest;
  PetscInt  blocks = 0;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)vector, VECNEST, &is_nest));
  if (is_nest) PetscCall(VecNestGetSubVecs(vector, &blocks, parts));
  *nested = is_nest;
  *count  = (size_t)blocks;
  PetscFunctionReturn(0);
}

/* Of a vector that is not nested. */
PetscErrorCode pfx_vec_layout(Vec vector, bool *on_host, size_t *owned, size_t *with_ghosts)
{
  PetscBool plain;
  Vec       local = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)vector, &plain, VECSEQ, VECMPI, ""));
  if (plain) PetscCall(VecGhostGetLocalForm(vector, &local));
  *on_host     = plain && vector->petscnative;
  *owned       = (size_t)vector->map->n;
  *with_ghosts = (size_t)(local ? local : vector)->map->n;
  if (local) PetscCall(VecGhostRestoreLocalForm(vector, &local));
  PetscFunctionReturn(0);
}

/* PETSc's solvers may take their work vectors from the KSP's DM, so a callback may ask them for it. */
PetscErrorCode pfx_vec_duplicate(KSP ksp, Vec original, Vec *copy)
{
  DM dm;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(original, copy));
  PetscCall(VecGetDM(*copy, &dm));
  if (!dm && ksp->dm) PetscCall(VecSetDM(*copy, ksp->dm));
  PetscFunctionReturn(0);
}

/* Points a vector and its ghosted form to `array`. */
static PetscErrorCode point_to(Vec vector, PetscScalar *array)
{
  Vec local;

  PetscFunctionBegin;
  ((Arrays *)vector->data)->array = array;
  PetscCall(VecGhostGetLocalForm(vector, &local));
  if (!local) PetscFunctionReturn(0);
  ((Arrays *)local->data)->array = array;
  PetscCall(VecGhostRestoreLocalForm(vector, &local));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_vec_borrow(Vec vector, PetscScalar *array)
{
  PetscFunctionBegin;
  PetscCall(point_to(vector, array));
  PetscCall(PetscFree(((Arrays *)vector->data)->array_allocated));
  if (((Arrays *)vector->data)->unplacedarray) ((Arrays *)vector->data)->unplacedarray = array;
  pfx_changed((PetscObject)vector);
  PetscFunctionReturn(0);
}

/* After a callback, which may have replaced the array or left another in place. One that it gave for good stays with
   the vector, for PETSc to free. */
PetscErrorCode pfx_vec_reclaim(Vec vector, PetscScalar *array)
{
  const PetscScalar *current = ((Arrays *)vector->data)->array;

  PetscFunctionBegin;
  if (current == array) PetscFunctionReturn(0);
  if (current) PetscCall(PetscArraycpy(array, current, vector->map->n));
  PetscCall(point_to(vector, array));
  PetscFunctionReturn(0);
}

bool pfx_vec_is_shared(Vec vector)
{
  return ((PetscObject)vector)->refct > 1;
}

/* Before the slab goes: a vector that someone else refers to, or to a nest around it, gets an array of its own. */
PetscErrorCode pfx_vec_give_back(Vec vector, bool is_nest_shared)
{
  Arrays      *arrays = vector->data;
  PetscScalar *own;
  Vec          local;

  PetscFunctionBegin;
  PetscCall(VecGhostGetLocalForm(vector, &local));
  const bool     has_ghosts = local && local != vector;
  const PetscInt size       = (has_ghosts ? local : vector)->map->n;
  if (local) PetscCall(VecGhostRestoreLocalForm(vector, &local));
  if (!is_nest_shared && !pfx_vec_is_shared(vector)) PetscFunctionReturn(0);

  PetscCall(PetscCalloc1(size, &own));
  if (arrays->array) PetscCall(PetscArraycpy(own, arrays->array, vector->map->n));
  PetscCall(PetscFree(arrays->array_allocated));
  PetscCall(point_to(vector, arrays->array_allocated = own));
  if (arrays->unplacedarray) arrays->unplacedarray = own;
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_vec_destroy(Vec *vector)
{
  return VecDestroy(vector);
}

void pfx_vec_changed(Vec vector)
{
  pfx_changed((PetscObject)vector);
}

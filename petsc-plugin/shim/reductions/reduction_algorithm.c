/* Chooses the algorithm of a non-blocking reduction, through MPI's tools interface.

   Open MPI's libnbc reduces a short message up a tree and broadcasts it down again, which takes twice the hops of
   recursive doubling. It reads its control variable when a reduction starts, so the variable is changed for that call
   alone. A component that offloads reductions to the network outranks libnbc, and never reads it. */
#include "reductions.h"

#if defined(OPEN_MPI)
#define VARIABLE "coll_libnbc_iallreduce_algorithm"
enum { UNSET = 0, RECURSIVE_DOUBLING = 4 };

static MPI_T_cvar_handle handle;
static bool              tried, opened, writable;

static PetscErrorCode close_tools(void)
{
  if (writable) MPI_T_cvar_handle_free(&handle);
  if (opened) MPI_T_finalize();
  tried = opened = writable = false;
  return 0;
}

static bool set_algorithm(int algorithm)
{
  return MPI_T_cvar_write(handle, &algorithm) == MPI_SUCCESS;
}

static bool is_unset(void)
{
  int algorithm;

  return MPI_T_cvar_read(handle, &algorithm) == MPI_SUCCESS && algorithm == UNSET;
}

PetscErrorCode pfx_doubling_open(void)
{
  int level, provided, index, count;

  PetscFunctionBegin;
  /* Even the default is a choice, if the user has spelled it out. */
  if (tried || getenv("OMPI_MCA_" VARIABLE)) PetscFunctionReturn(0);
  tried = true;
  PetscCall(PetscRegisterFinalize(close_tools));
  /* Open MPI takes the level that is asked for here as that of the whole library. */
  PetscCallMPI(MPI_Query_thread(&level));
  opened = MPI_T_init_thread(level, &provided) == MPI_SUCCESS;
  if (!opened || MPI_T_cvar_get_index(VARIABLE, &index) || MPI_T_cvar_handle_alloc(index, NULL, &handle, &count))
    PetscFunctionReturn(0);
  writable = is_unset() && set_algorithm(RECURSIVE_DOUBLING) && set_algorithm(UNSET);
  if (!writable) MPI_T_cvar_handle_free(&handle);
  PetscFunctionReturn(0);
}

bool pfx_doubling_available(void)
{
  return writable && is_unset();
}

int pfx_start_allreduce(bool doubling, void *values, int count, MPI_Comm comm, MPI_Request *request)
{
  const bool changed = doubling && pfx_doubling_available() && set_algorithm(RECURSIVE_DOUBLING);
  const int  error   = MPI_Iallreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, comm, request);

  if (changed) set_algorithm(UNSET);
  return error;
}
#else
/* MPICH and its descendants use recursive doubling for short reductions by default. */
PetscErrorCode pfx_doubling_open(void)
{
  return 0;
}

bool pfx_doubling_available(void)
{
  return false;
}

int pfx_start_allreduce(bool doubling, void *values, int count, MPI_Comm comm, MPI_Request *request)
{
  (void)doubling;
  return MPI_Iallreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, comm, request);
}
#endif

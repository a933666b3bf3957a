/* An exception from a callback reaches the application's handler, and the solver stays usable. */
#include <petscconf.h>
/* A PETSc that was configured without C++ lacks these. */
#if !defined(PETSC_FUNCTION_NAME_CXX)
#define PETSC_FUNCTION_NAME_CXX __func__
#define PETSC_CXX_RESTRICT __restrict
#endif
#include "frame.h"
#include <stdexcept>

static long        pending;
static MPI_Request latest;

/* Our reduction ends only when it is waited for. */
extern "C" int(MPI_Iallreduce)(const void *from, void *to, int count, MPI_Datatype kind, MPI_Op operation,
                               MPI_Comm comm, MPI_Request *request)
{
  const int error = PMPI_Iallreduce(from, to, count, kind, operation, comm, request);
  pending++;
  latest = *request;
  return error;
}

extern "C" int(MPI_Test)(MPI_Request *request, int *done, MPI_Status *status)
{
  *done = 0;
  return pending && *request == latest ? MPI_SUCCESS : PMPI_Test(request, done, status);
}

extern "C" int(MPI_Wait)(MPI_Request *request, MPI_Status *status)
{
  pending -= pending && *request == latest;
  return PMPI_Wait(request, status);
}

static int countdown;

static PetscErrorCode copy_or_throw(PC, Vec r, Vec u)
{
  if (--countdown == 0) throw std::runtime_error("on purpose");
  return VecCopy(r, u);
}

static PetscErrorCode exceptions(Problem *p)
{
  bool caught = false;

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, copy_or_throw, nullptr));
  countdown = 7;
  try {
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
  } catch (const std::runtime_error &error) {
    caught = !strcmp(error.what(), "on purpose");
  }
  Expect(caught && !pending);
  PetscCall(solve(p, nullptr));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(exceptions), {nullptr, nullptr}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

/* What the type pipeflex needs to know of PETSc: what is declared of the matrix, and the time of a reduction. */
#include "solver.h"

/* A communicator keeps the time of its reductions under this key, in nanoseconds. */
static int time_key = MPI_KEYVAL_INVALID;

static PetscErrorCode free_time_key(void)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_free_keyval(&time_key));
  PetscFunctionReturn(0);
}

/* The median of a few, as the slowest rank sees it. The first one only lines the ranks up. */
static PetscErrorCode reduction_time(KSP ksp, double *seconds)
{
  enum { TRIALS = 5 };
  PetscReal times[1 + TRIALS];
  void     *kept;
  int       is_kept;

  PetscFunctionBegin;
  if (time_key == MPI_KEYVAL_INVALID) {
    PetscCallMPI(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, MPI_COMM_NULL_DELETE_FN, &time_key, NULL));
    PetscCall(PetscRegisterFinalize(free_time_key));
  }
  PetscCallMPI(MPI_Comm_get_attr(pfx_comm(ksp), time_key, &kept, &is_kept));
  if (!is_kept) {
    for (int k = 0; k <= TRIALS; k++) {
      double       values[8] = {0};
      const double start     = pfx_now();

      PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, 8, MPI_DOUBLE, MPI_SUM, pfx_comm(ksp)));
      times[k] = pfx_now() - start;
    }
    PetscCall(PetscSortReal(TRIALS, times + 1));
    PetscCall(pfx_maximum(ksp, &times[1 + TRIALS / 2], 1));
    kept = (void *)(uintptr_t)(1e9 * times[1 + TRIALS / 2]);
    PetscCallMPI(MPI_Comm_set_attr(pfx_comm(ksp), time_key, kept));
  }
  *seconds = 1e-9 * (double)(uintptr_t)kept;
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_describe_choice(KSP ksp, PfxRequest *request)
{
  const PfxSolver *solver = pfx_solver(ksp);
  PetscBool        is_known, is_hermitian;
  Mat              matrix;

  PetscFunctionBegin;
  request->chooses = true;
  PetscCall(PCGetOperators(ksp->pc, &matrix, NULL));
  PetscCall((PetscDefined(USE_COMPLEX) ? MatIsHermitianKnown : MatIsSymmetricKnown)(matrix, &is_known, &is_hermitian));
  request->is_declared_non_hermitian = is_known && !is_hermitian;

  request->is_form_given = solver->wanted_form != PFX_AUTOMATIC_FORM;
  if (request->is_form_given) request->form = (PfxForm)solver->wanted_form;
  else if (!isnan(solver->reduction_time)) request->reduction_time = solver->reduction_time;
  else if (solver->reductions.ranks > 1) PetscCall(reduction_time(ksp, &request->reduction_time));
  PetscFunctionReturn(0);
}

/* Only a pipelined form needs MPI's tools interface, which is slow to open. */
PetscErrorCode pfx_use_form(KSP ksp, PfxForm form)
{
  PfxSolver *solver = pfx_solver(ksp);
  const bool is_new = solver->form != form;

  PetscFunctionBegin;
  solver->form = form;
  if (!is_new || form != PFX_PIPELINED || solver->reductions.ranks == 1) PetscFunctionReturn(0);
  PetscCall(pfx_doubling_open());
  PetscCall(pfx_agree(ksp, NULL, 0));
  PetscFunctionReturn(0);
}

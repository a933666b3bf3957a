/* Solves that start from the earlier solutions, beside what an application does about its guesses. */
#include "frame.h"

/* Each entry of b swings at a pace of its own. */
static PetscErrorCode advance(Problem *p, int step)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(p->b, &first, &end));
  for (PetscInt row = first; row < end; row++)
    PetscCall(VecSetValue(p->b, row, PetscSinReal(row + 0.002 * step * (1 + row % 7)), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(p->b));
  PetscCall(VecAssemblyEnd(p->b));
  PetscFunctionReturn(0);
}

/* Returns the iterations of the first step and of the last. */
static PetscErrorCode run_steps(Problem *p, PetscInt *first, PetscInt *last)
{
  PetscFunctionBeginUser;
  for (int step = 0; step < 10; step++) {
    PetscCall(advance(p, step));
    PetscCall(MatShift(p->A, 1e-4));
    PetscCall(solve(p, step ? last : first));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode later_steps_gain_also_beside_transposed_ones_and_after_a_reset(Problem *p)
{
  PetscInt first, last;
  Mat      A;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_guess auto -ksp_pipeflex_recycle 0"));
  for (int k = 0; k < 2; k++) {
    PetscCall(run_steps(p, &first, &last));
    Expect(2 * last < first);
    PetscCall(KSPSolveTranspose(p->ksp, p->b, p->x));
    PetscCall(KSPGetIterationNumber(p->ksp, &last));
    Expect(2 * last > first);
    PetscCall(solve(p, &last));
    Expect(2 * last < first);
    PetscCall(KSPReset(p->ksp));
    PetscCall(make_matrix(333, &A));
    PetscCall(use_matrix(p, A));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode a_guess_object_is_respected(Problem *p)
{
  PetscInt first, last[2];

  PetscFunctionBeginUser;
  for (int k = 0; k < 2; k++) {
    Mat A;

    PetscCall(KSPDestroy(&p->ksp));
    PetscCall(KSPCreate(WORLD, &p->ksp));
    PetscCall(make_matrix(200, &A));
    PetscCall(use_matrix(p, A));
    PetscCall(set_options(p, "-ksp_guess_type fischer -ksp_pipeflex_recycle 0 -ksp_pipeflex_form single"));
    PetscCall(set_options(p, k ? "-ksp_pipeflex_guess 8" : "-ksp_pipeflex_guess 0"));
    PetscCall(run_steps(p, &first, &last[k]));
  }
  Expect(last[0] == last[1]);
  PetscFunctionReturn(0);
}

static PetscErrorCode a_tolerance_may_be_relative_to_the_first_residual(Problem *p)
{
  PetscReal before, after;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_guess 8 -ksp_norm_type unpreconditioned -ksp_initial_guess_nonzero "
                           "-ksp_converged_use_initial_residual_norm -ksp_rtol 1e-6"));
  for (int step = 0; step < 8; step++) {
    PetscCall(advance(p, step));
    PetscCall(residual_norm(p, p->x, &before));
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    PetscCall(residual_norm(p, p->x, &after));
    Expect(after <= 1.001e-6 * before && after > 1e-8 * before);
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(later_steps_gain_also_beside_transposed_ones_and_after_a_reset),
                                SCENARIO(a_guess_object_is_respected),
                                SCENARIO(a_tolerance_may_be_relative_to_the_first_residual),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

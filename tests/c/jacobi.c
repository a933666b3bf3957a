/* Jacobi joins the fused kernels, and only the time that it takes shows that. */
#include "frame.h"
#include <petsc/private/pcimpl.h>
#include <stdbool.h>

/* Makes the diagonal uneven, so that Jacobi is no multiple of the identity. */
static PetscErrorCode use_uneven_matrix(Problem *p, PetscInt size)
{
  Mat A;
  Vec scales;

  PetscFunctionBeginUser;
  PetscCall(make_matrix(size, &A));
  PetscCall(MatCreateVecs(A, &scales, NULL));
  PetscCall(VecSetRandom(scales, NULL));
  PetscCall(VecAbs(scales));
  PetscCall(VecShift(scales, 0.5));
  PetscCall(MatDiagonalScale(A, scales, scales));
  PetscCall(VecDestroy(&scales));
  PetscCall(use_matrix(p, A));
  PetscFunctionReturn(0);
}

typedef struct {
  Vec  x;
  int  applications;
  bool is_fused;
} Result;

/* Stops well before convergence, where other iterates would give another x. */
static PetscErrorCode take_some_steps(Problem *p, Result *result)
{
  PetscEventPerfInfo before, after;
  PetscLogEvent      event;

  PetscFunctionBeginUser;
  PetscCall(KSPSetTolerances(p->ksp, 1e-30, PETSC_DEFAULT, PETSC_DEFAULT, 12));
  PetscCall(KSPSolve(p->ksp, p->b, p->x));
  PetscCall(PetscLogEventGetId("PCApply", &event));
  PetscCall(PetscLogEventGetPerfInfo(0, event, &before));
  PetscCall(KSPSolve(p->ksp, p->b, p->x));
  PetscCall(PetscLogEventGetPerfInfo(0, event, &after));
  result->applications = after.count - before.count;
  result->is_fused     = after.flops == before.flops;
  PetscCall(VecDuplicate(p->x, &result->x));
  PetscCall(VecCopy(p->x, result->x));
  PetscFunctionReturn(0);
}

static PetscErrorCode expect_same_iterate(Result *first, Result *second)
{
  PetscReal length, distance;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(first->x, NORM_2, &length));
  PetscCall(VecAXPY(first->x, -1, second->x));
  PetscCall(VecNorm(first->x, NORM_2, &distance));
  Expect(distance <= 1e-10 * length);
  PetscCall(VecDestroy(&first->x));
  PetscCall(VecDestroy(&second->x));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply_by_context(PC pc, Vec r, Vec u)
{
  Vec factors;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &factors));
  PetscCall(VecPointwiseMult(u, r, factors));
  PetscFunctionReturn(0);
}

/* The same steps, with a shell that multiplies as the present preconditioner does. */
static PetscErrorCode take_steps_with_shell(Problem *p, Result *result)
{
  PC  pc;
  Vec factors;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(p->ksp, &pc));
  PetscCall(VecDuplicate(p->x, &factors));
  PetscCall(VecSet(p->x, 1));
  PetscCall(PCApply(pc, p->x, factors));
  PetscCall(use_shell(p, multiply_by_context, factors));
  PetscCall(take_some_steps(p, result));
  PetscCall(VecDestroy(&factors));
  PetscFunctionReturn(0);
}

static PetscErrorCode jacobi_in_the_kernel_is_jacobi(Problem *p)
{
  const struct {
    PetscInt    size;
    const char *options;
  } cases[] = {
    {203, "-pc_jacobi_type diagonal"},
    {15013, "-pc_jacobi_type diagonal"},
    {203, "-pc_jacobi_type rowmax -pc_jacobi_abs"},
  };

  PetscFunctionBeginUser;
  PetscCall(PetscLogDefaultBegin());
  for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
    Result jacobi, shell;

    PetscCall(KSPReset(p->ksp));
    PetscCall(use_uneven_matrix(p, cases[k].size));
    PetscCall(set_options(p, cases[k].options));
    PetscCall(take_some_steps(p, &jacobi));
    PetscCall(take_steps_with_shell(p, &shell));
    Expect(jacobi.is_fused && !shell.is_fused && jacobi.applications == shell.applications);
    PetscCall(expect_same_iterate(&jacobi, &shell));
  }
  PetscFunctionReturn(0);
}

/* Each change frees the vector that the fused kernels have read so far. */
static PetscErrorCode change_preconditioner(KSP ksp, PetscInt iteration, PetscReal norm, void *context)
{
  PC pc;

  PetscFunctionBeginUser;
  (void)norm, (void)context;
  if (iteration % 4 != 3) PetscFunctionReturn(0);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCPBJACOBI));
  if (iteration % 8 == 7) PetscCall(PCSetType(pc, PCJACOBI));
  PetscFunctionReturn(0);
}

static PetscErrorCode jacobi_may_change_during_a_solve(Problem *p)
{
  Result plain, changing;

  PetscFunctionBeginUser;
  PetscCall(PetscLogDefaultBegin());
  PetscCall(use_uneven_matrix(p, 203));
  PetscCall(take_some_steps(p, &plain));
  PetscCall(KSPMonitorSet(p->ksp, change_preconditioner, NULL, NULL));
  PetscCall(take_some_steps(p, &changing));
  Expect(!changing.is_fused);
  PetscCall(expect_same_iterate(&plain, &changing));
  PetscFunctionReturn(0);
}

static PetscErrorCode (*plain_jacobi)(PC, Vec, Vec);

static PetscErrorCode jacobi_twice(PC pc, Vec r, Vec u)
{
  PetscFunctionBeginUser;
  PetscCall(plain_jacobi(pc, r, u));
  PetscCall(plain_jacobi(pc, u, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode jacobi_and_more(PC pc, Vec r, Vec u)
{
  PetscFunctionBeginUser;
  PetscCall(plain_jacobi(pc, r, u));
  PetscCall(VecAXPY(u, 1, r));
  PetscFunctionReturn(0);
}

static PetscErrorCode what_follows_jacobi_is_not_skipped(Problem *p)
{
  PetscErrorCode (*const applies[])(PC, Vec, Vec) = {jacobi_twice, jacobi_and_more};
  Result       jacobi, shell;
  MatNullSpace constants;
  PC           pc;

  PetscFunctionBeginUser;
  PetscCall(PetscLogDefaultBegin());
  PetscCall(use_uneven_matrix(p, 203));
  PetscCall(KSPGetPC(p->ksp, &pc));
  for (int k = 0; k < 3; k++) {
    PetscCall(PCSetType(pc, PCJACOBI));
    plain_jacobi = pc->ops->apply;
    if (k < 2) pc->ops->apply = applies[k];
    else {
      PetscCall(MatNullSpaceCreate(WORLD, PETSC_TRUE, 0, NULL, &constants));
      PetscCall(MatSetNullSpace(p->A, constants));
      PetscCall(MatNullSpaceDestroy(&constants));
    }
    PetscCall(take_some_steps(p, &jacobi));
    PetscCall(take_steps_with_shell(p, &shell));
    /* A null space is removed later. */
    Expect(k == 2 || !jacobi.is_fused);
    PetscCall(expect_same_iterate(&jacobi, &shell));
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(jacobi_in_the_kernel_is_jacobi),
                                SCENARIO(jacobi_may_change_during_a_solve),
                                SCENARIO(what_follows_jacobi_is_not_skipped),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

/* A recycled space follows what the application does between its solves. */
#include "frame.h"
#include <petsc/private/kspimpl.h>

/* The slow matrix takes over 50 iterations without a space, and about 21 with one. */
enum { SIZE = 300, WITH_SPACE = 35 };

/* Four eigenvalues far below the others, which take most of the iterations. */
static PetscErrorCode make_slow_matrix(PetscInt size, Mat *A)
{
  Vec      scales;
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(make_matrix(size, A));
  PetscCall(MatShift(*A, 1.0));
  PetscCall(MatCreateVecs(*A, &scales, NULL));
  PetscCall(VecGetOwnershipRange(scales, &first, &end));
  for (PetscInt row = first; row < end; row++)
    PetscCall(VecSetValue(scales, row, row % 50 || row >= 200 ? 1 : 0.01 * (1 + row / 50), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(scales));
  PetscCall(VecAssemblyEnd(scales));
  PetscCall(MatDiagonalScale(*A, scales, scales));
  PetscCall(VecDestroy(&scales));
  PetscFunctionReturn(0);
}

static PetscErrorCode solve_next(Problem *p, PetscInt *iterations)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(p->b, p->b, p->b));
  PetscCall(VecShift(p->b, -1.0));
  PetscCall(VecScale(p->b, 0.9));
  PetscCall(solve(p, iterations));
  PetscFunctionReturn(0);
}

static PetscErrorCode build_space(Problem *p)
{
  PetscInt first, later;
  Mat      A;

  PetscFunctionBeginUser;
  PetscCall(make_slow_matrix(SIZE, &A));
  PetscCall(use_matrix(p, A));
  PetscCall(
    set_options(p, "-pc_type none -ksp_norm_type unpreconditioned -ksp_pipeflex_recycle 8 -ksp_pipeflex_guess 0"));
  PetscCall(solve(p, &first));
  for (int k = 0; k < 3; k++) PetscCall(solve_next(p, &later));
  Expect(first > WITH_SPACE && later <= WITH_SPACE);
  PetscFunctionReturn(0);
}

static PetscErrorCode expect_gain(Problem *p, PetscBool gains)
{
  PetscInt iterations;

  PetscFunctionBeginUser;
  PetscCall(solve_next(p, &iterations));
  Expect(gains == (iterations <= WITH_SPACE));
  PetscFunctionReturn(0);
}

static PetscErrorCode the_space_follows_the_matrix_and_the_guess(Problem *p)
{
  PetscFunctionBeginUser;
  PetscCall(build_space(p));
  PetscCall(MatScale(p->A, 7.0));
  PetscCall(expect_gain(p, PETSC_TRUE));
  PetscCall(KSPSetInitialGuessNonzero(p->ksp, PETSC_TRUE));
  PetscCall(expect_gain(p, PETSC_TRUE));
  PetscCall(set_options(p, "-pc_type jacobi"));
  for (int k = 0; k < 3; k++) PetscCall(solve_next(p, NULL));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply_inner(Mat shell, Vec x, Vec y)
{
  Mat inner;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &inner));
  PetscCall(MatMult(inner, x, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode a_shell_may_change_with_no_trace(Problem *p)
{
  PetscInt rows;
  Mat      shell;

  PetscFunctionBeginUser;
  PetscCall(build_space(p));
  PetscCall(MatGetLocalSize(p->A, &rows, NULL));
  PetscCall(MatCreateShell(WORLD, rows, rows, SIZE, SIZE, p->A, &shell));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (void (*)(void))multiply_inner));
  PetscCall(KSPSetOperators(p->ksp, shell, shell));
  PetscCall(MatDestroy(&shell));
  for (int k = 0; k < 4; k++) {
    PetscCall(MatScale(p->A, 3.0));
    PetscCall(expect_gain(p, PETSC_TRUE));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode fail_at_five(KSP ksp, PetscInt iteration, PetscReal norm, void *context)
{
  (void)ksp, (void)norm, (void)context;
  return iteration == 5 ? PETSC_ERR_USER : 0;
}

static PetscErrorCode a_transpose_has_its_own_space_and_a_reset_drops_both(Problem *p)
{
  PetscInt iterations;
  Mat      A;

  PetscFunctionBeginUser;
  PetscCall(build_space(p));
  for (int k = 0; k < 4; k++) {
    PetscCall(KSPSolveTranspose(p->ksp, p->b, p->x));
    PetscCall(KSPGetIterationNumber(p->ksp, &iterations));
    Expect(k ? k < 3 || iterations <= WITH_SPACE : iterations > WITH_SPACE);
    PetscCall(expect_gain(p, PETSC_TRUE));
  }
  for (int k = 0; k < 2; k++) {
    PetscCall(solve_next(p, NULL));
    PetscCall(expect_gain(p, PETSC_TRUE));
    PetscCall(KSPReset(p->ksp));
    PetscCall(make_slow_matrix(SIZE + 40 * k, &A));
    PetscCall(use_matrix(p, A));
    PetscCall(expect_gain(p, PETSC_FALSE));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode an_error_leaves_no_broken_space(Problem *p)
{
  PetscFunctionBeginUser;
  PetscCall(build_space(p));
  PetscCall(KSPMonitorSet(p->ksp, fail_at_five, NULL, NULL));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  /* An error in KSPSolve() itself would leave b locked. */
  Expect(p->ksp->ops->solve(p->ksp) == PETSC_ERR_USER);
  PetscCall(PetscPopErrorHandler());
  PetscCall(KSPMonitorCancel(p->ksp));
  for (int k = 0; k < 2; k++) PetscCall(solve_next(p, NULL));
  PetscCall(expect_gain(p, PETSC_TRUE));
  PetscFunctionReturn(0);
}

static PetscErrorCode columns_gain_from_each_other(Problem *p)
{
  PetscInt rows, last;
  Mat      B, X;

  PetscFunctionBeginUser;
  PetscCall(build_space(p));
  PetscCall(KSPReset(p->ksp));
  PetscCall(KSPSetOperators(p->ksp, p->A, p->A));
  PetscCall(MatGetLocalSize(p->A, &rows, NULL));
  PetscCall(MatCreateDense(WORLD, rows, PETSC_DECIDE, SIZE, 4, NULL, &B));
  PetscCall(MatSetRandom(B, NULL));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(KSPMatSolve(p->ksp, B, X));
  PetscCall(KSPGetIterationNumber(p->ksp, &last));
  Expect(last > 0 && last <= WITH_SPACE);
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(0);
}

static PetscErrorCode check_iterate(KSP ksp, PetscInt iteration, PetscReal norm, void *problem)
{
  PetscReal residual;
  Vec       x;

  PetscFunctionBeginUser;
  (void)iteration;
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(residual_norm(problem, x, &residual));
  Expect(PetscAbsReal(residual - norm) <= 1e-3 * norm + 1e-5);
  PetscFunctionReturn(0);
}

static PetscErrorCode monitors_see_the_iterates_and_estimates_the_spectrum(Problem *p)
{
  PetscReal largest, smallest;

  PetscFunctionBeginUser;
  PetscCall(KSPMonitorSet(p->ksp, check_iterate, p, NULL));
  PetscCall(build_space(p));
  if (is("pipegcr")) PetscFunctionReturn(0);
  PetscCall(KSPSetComputeSingularValues(p->ksp, PETSC_TRUE));
  PetscCall(set_options(p, "-ksp_gmres_restart 200"));
  PetscCall(solve_next(p, NULL));
  PetscCall(KSPComputeExtremeSingularValues(p->ksp, &largest, &smallest));
  Expect(largest > 5 && smallest < 1e-3);
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(the_space_follows_the_matrix_and_the_guess),
                                SCENARIO(a_shell_may_change_with_no_trace),
                                SCENARIO(a_transpose_has_its_own_space_and_a_reset_drops_both),
                                SCENARIO(an_error_leaves_no_broken_space),
                                SCENARIO(columns_gain_from_each_other),
                                SCENARIO(monitors_see_the_iterates_and_estimates_the_spectrum),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

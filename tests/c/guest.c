/* Pressure equations, batch systems and nested vectors. */
#include "frame.h"
#include <stdbool.h>
#include <sys/resource.h>
#include <unistd.h>

static long blocking;

int(MPI_Allreduce)(const void *from, void *to, int count, MPI_Datatype kind, MPI_Op operation, MPI_Comm comm)
{
  blocking++;
  return PMPI_Allreduce(from, to, count, kind, operation, comm);
}

/* Two closed pipes, of the even points and of the odd ones. The constants and a vector of alternating signs span the
   null space. */
static PetscErrorCode use_pipes(Problem *p, MatNullSpace *space)
{
  enum { SIZE = 120 };
  Mat      A;
  Vec      signs;
  PetscInt first, end;
  char     device[64] = "";

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(WORLD, PETSC_DECIDE, PETSC_DECIDE, SIZE, SIZE, 5, NULL, 4, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt other = row - 8; other <= row + 8; other += other == row - 8 || other == row + 2 ? 6 : 4) {
      if (other < 0 || other >= SIZE) continue;
      PetscCall(MatSetValue(A, row, other, -1.0 - (row + other) % 3, ADD_VALUES));
      PetscCall(MatSetValue(A, row, row, 1.0 + (row + other) % 3, ADD_VALUES));
    }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-device_mat_type", device, sizeof device, NULL));
  if (*device) PetscCall(MatConvert(A, device, MAT_INPLACE_MATRIX, &A));
  PetscCall(KSPReset(p->ksp));
  PetscCall(use_matrix(p, A));
  PetscCall(VecDuplicate(p->b, &signs));
  for (PetscInt row = first; row < end; row++)
    PetscCall(VecSetValue(signs, row, (row % 2 ? 1 : -1) / PetscSqrtReal(SIZE), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(signs));
  PetscCall(VecAssemblyEnd(signs));
  PetscCall(MatNullSpaceCreate(WORLD, PETSC_TRUE, 1, &signs, space));
  PetscCall(VecDestroy(&signs));
  PetscCall(MatNullSpaceRemove(*space, p->b));
  PetscFunctionReturn(0);
}

/* The guess is a multiple of the constants. Its part in the null space must stay, and no other come. */
static PetscErrorCode expect_clean(MatNullSpace space, Vec x, PetscScalar guess)
{
  PetscReal whole, part;
  Vec       rest;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &rest));
  PetscCall(VecCopy(x, rest));
  PetscCall(MatNullSpaceRemove(space, rest));
  PetscCall(VecShift(rest, guess));
  PetscCall(VecNorm(rest, NORM_2, &whole));
  PetscCall(VecAXPY(rest, -1, x));
  PetscCall(VecNorm(rest, NORM_2, &part));
  Expect(part <= 1e-12 * whole);
  PetscCall(VecDestroy(&rest));
  PetscFunctionReturn(0);
}

static PetscErrorCode check_iterate(KSP ksp, PetscInt iteration, PetscReal norm, void *space)
{
  Vec x;

  PetscFunctionBeginUser;
  (void)iteration, (void)norm;
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(expect_clean(space, x, 3));
  PetscFunctionReturn(0);
}

static PetscErrorCode a_null_space_costs_no_reduction(Problem *p)
{
  const KSPNormType norms[] = {KSP_NORM_UNPRECONDITIONED, KSP_NORM_PRECONDITIONED, KSP_NORM_NATURAL};
  MatNullSpace      space;
  PetscInt          iterations;

  PetscFunctionBeginUser;
  PetscCall(use_pipes(p, &space));
  PetscCall(solve(p, NULL));
  for (int k = 0; k < (is_gmres() ? 1 : 3); k++) {
    long counts[2];

    PetscCall(KSPSetNormType(p->ksp, norms[k]));
    for (int declares = 0; declares < 2; declares++) {
      PetscCall(MatSetNullSpace(p->A, declares ? space : NULL));
      PetscCall(KSPSolve(p->ksp, p->b, p->x));
      blocking = 0;
      PetscCall(KSPSolve(p->ksp, p->b, p->x));
      counts[declares] = blocking;
    }
    PetscCall(solve(p, &iterations));
    Expect(iterations > 25 && counts[1] <= counts[0] + 7);
    PetscCall(expect_clean(space, p->x, 0));
  }
  PetscCall(VecSet(p->x, 3));
  PetscCall(KSPSetInitialGuessNonzero(p->ksp, PETSC_TRUE));
  PetscCall(KSPMonitorSet(p->ksp, check_iterate, space, NULL));
  PetscCall(solve(p, NULL));
  PetscCall(expect_clean(space, p->x, 3));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscFunctionReturn(0);
}

static PetscErrorCode remove_by_function(MatNullSpace own, Vec vector, void *space)
{
  (void)own;
  return MatNullSpaceRemove(space, vector);
}

static PetscErrorCode a_null_space_may_be_a_function(Problem *p)
{
  MatNullSpace space, by_function;

  PetscFunctionBeginUser;
  PetscCall(use_pipes(p, &space));
  PetscCall(MatNullSpaceCreate(WORLD, PETSC_FALSE, 0, NULL, &by_function));
  PetscCall(MatNullSpaceSetFunction(by_function, remove_by_function, space));
  PetscCall(MatSetNullSpace(p->A, by_function));
  PetscCall(solve(p, NULL));
  PetscCall(expect_clean(space, p->x, 0));
  PetscCall(MatNullSpaceDestroy(&by_function));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscFunctionReturn(0);
}

/* PETSc's fgmres ignores the declaration, and so solves such a system. */
static PetscErrorCode a_declared_space_may_be_no_null_space(Problem *p)
{
  MatNullSpace constants;

  PetscFunctionBeginUser;
  PetscCall(MatNullSpaceCreate(WORLD, PETSC_TRUE, 0, NULL, &constants));
  PetscCall(MatSetNullSpace(p->A, constants));
  PetscCall(MatNullSpaceDestroy(&constants));
  if (is_gmres()) PetscCall(solve(p, NULL));
  PetscFunctionReturn(0);
}

/* Diffusion on n by n cells within closed walls, with a coefficient that varies tenfold. */
static PetscErrorCode make_closed_box(PetscInt n, Mat *A)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(WORLD, PETSC_DECIDE, PETSC_DECIDE, n * n, n * n, 5, NULL, 4, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt cell = first; cell < end; cell++) {
    const PetscScalar k = 1 + cell % 10, face[] = {k, -k, -k, k};
    const PetscInt    right[] = {cell, cell + 1}, up[] = {cell, cell + n};

    if (right[1] % n) PetscCall(MatSetValues(*A, 2, right, 2, right, face, ADD_VALUES));
    if (up[1] < n * n) PetscCall(MatSetValues(*A, 2, up, 2, up, face, ADD_VALUES));
  }
  PetscCall(assemble(A));
  PetscFunctionReturn(0);
}

/* The coarsest level of multigrid then has a pivot that is rounding error. Each type tests its default norm. */
static PetscErrorCode a_null_space_may_be_undeclared(Problem *p)
{
  PetscFunctionBeginUser;
  for (PetscInt n = 20; n < 26; n++) {
    PetscScalar sum;
    Mat         A;

    PetscCall(KSPDestroy(&p->ksp));
    PetscCall(KSPCreate(WORLD, &p->ksp));
    PetscCall(make_closed_box(n, &A));
    PetscCall(use_matrix(p, A));
    PetscCall(set_options(p, "-pc_type gamg"));
    PetscCall(VecSum(p->b, &sum));
    PetscCall(VecShift(p->b, -sum / (PetscReal)(n * n)));
    PetscCall(solve(p, NULL));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode add_source_on_first_rank(Vec vector)
{
  PetscScalar *entries;
  PetscMPIInt  rank;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(WORLD, &rank));
  if (rank) PetscFunctionReturn(0);
  PetscCall(VecGetArray(vector, &entries));
  entries[0] += 1;
  entries[4] -= 1;
  PetscCall(VecRestoreArray(vector, &entries));
  PetscFunctionReturn(0);
}

/* The norm of b that solve() takes is cached on the other rank, where it must not be relied on. */
static PetscErrorCode one_rank_changes_b_and_x(Problem *p)
{
  MatNullSpace space;

  PetscFunctionBeginUser;
  PetscCall(use_pipes(p, &space));
  PetscCall(MatSetNullSpace(p->A, space));
  PetscCall(MatNullSpaceDestroy(&space));
  for (int k = 0; k < 4; k++) {
    PetscCall(KSPSetInitialGuessNonzero(p->ksp, (PetscBool)(k > 1)));
    PetscCall(solve(p, NULL));
    PetscCall(add_source_on_first_rank(p->b));
    PetscCall(add_source_on_first_rank(p->x));
  }
  PetscFunctionReturn(0);
}

/* Lets the first rank's address space grow by so many vectors like x. */
static PetscErrorCode leave_room(const Problem *p, long vectors)
{
  struct rlimit limit;
  PetscMPIInt   rank;
  PetscInt      size;
  long          pages;
  FILE         *file = fopen("/proc/self/statm", "r");

  PetscFunctionBeginUser;
  Expect(file && fscanf(file, "%ld", &pages) == 1 && !fclose(file) && !getrlimit(RLIMIT_AS, &limit));
  PetscCallMPI(MPI_Comm_rank(WORLD, &rank));
  PetscCall(VecGetLocalSize(p->x, &size));
  limit.rlim_cur =
    vectors && !rank ? (rlim_t)(pages * getpagesize() + vectors * size * (long)sizeof(PetscScalar)) : limit.rlim_max;
  Expect(!setrlimit(RLIMIT_AS, &limit));
  PetscFunctionReturn(0);
}

static PetscErrorCode the_address_space_may_be_limited(Problem *p)
{
  PetscInt  iterations;
  PetscReal norms[2];
  Mat       A;

  PetscFunctionBeginUser;
  PetscCall(make_matrix(300000, &A));
  PetscCall(use_matrix(p, A));
  PetscCall(set_options(p, "-ksp_max_it 8"));
  for (int is_limited = 0; is_limited < 2; is_limited++) {
    PetscCall(KSPReset(p->ksp));
    PetscCall(KSPSetOperators(p->ksp, A, A));
    PetscCall(KSPSetUp(p->ksp));
    PetscCall(leave_room(p, is_limited * 30));
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    PetscCall(leave_room(p, 0));
    PetscCall(KSPGetIterationNumber(p->ksp, &iterations));
    PetscCall(VecNorm(p->x, NORM_2, &norms[is_limited]));
  }
  Expect(iterations == 8 && norms[0] == norms[1]);
  PetscFunctionReturn(0);
}

static PetscErrorCode with_no_room_nothing_is_remembered(Problem *p)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(make_matrix(300000, &A));
  PetscCall(use_matrix(p, A));
  PetscCall(set_options(p, "-ksp_pipeflex_recycle 10 -ksp_pipeflex_form single"));
  PetscCall(KSPSetUp(p->ksp));
  PetscCall(leave_room(p, 30));
  for (int k = 0; k < 3; k++) PetscCall(solve(p, NULL));
  PetscCall(leave_room(p, 0));
  PetscFunctionReturn(0);
}

static PetscErrorCode check_scaled_iterate(KSP ksp, PetscInt iteration, PetscReal norm, void *problem)
{
  PetscReal residual;
  Vec       x;

  PetscFunctionBeginUser;
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(residual_norm(problem, x, &residual));
  Expect(iteration > 10 || PetscAbsReal(residual / norm - 1) < 1e-6);
  PetscFunctionReturn(0);
}

static PetscErrorCode any_scale_and_size_will_do(Problem *p)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-pc_type none -ksp_atol 0 -ksp_norm_type unpreconditioned"));
  PetscCall(KSPMonitorSet(p->ksp, check_scaled_iterate, p, NULL));
  for (int k = 0; k < 4; k++) {
    PetscCall(make_matrix(200, &A));
    PetscCall(use_matrix(p, A));
    PetscCall(MatScale(A, k % 2 ? 1e100 : 1e-100));
    PetscCall(VecScale(p->b, k / 2 ? 1e100 : 1e-100));
    PetscCall(solve(p, NULL));
  }
  PetscCall(KSPMonitorCancel(p->ksp));
  PetscCall(KSPReset(p->ksp));
  PetscCall(make_matrix(1, &A));
  PetscCall(use_matrix(p, A));
  if (!is_gmres()) PetscCall(set_options(p, "-ksp_norm_type preconditioned"));
  PetscCall(solve(p, NULL));
  PetscFunctionReturn(0);
}

/* Where it runs out on one rank, all get the error. PETSc leaks after that. */
static PetscErrorCode the_address_space_may_run_out(Problem *p)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(make_matrix(300000, &A));
  PetscCall(use_matrix(p, A));
  PetscCall(KSPSetUp(p->ksp));
  PetscCall(leave_room(p, 15));
  PetscCall(set_options(p, "-ksp_pipefcg_mmax 30 -ksp_pipegcr_mmax 30 -ksp_cgfcg_mmax 30 -ksp_sstepfcg_mmax 30"));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  const PetscErrorCode error = KSPSolve(p->ksp, p->b, p->x);
  PetscCall(PetscPopErrorHandler());
  PetscCall(leave_room(p, 0));
  Expect(error == PETSC_ERR_MEM);
  PetscFunctionReturn(0);
}

/* A nest in a nest, with parts of different sizes. */
static PetscErrorCode nests_of_host_vectors_are_fused(Problem *p)
{
  Mat                blocks[4] = {p->A, NULL, NULL, NULL}, inner, outer;
  PetscEventPerfInfo before, after;
  PetscLogEvent      event;

  PetscFunctionBeginUser;
  PetscCall(PetscLogDefaultBegin());
  PetscCall(make_matrix(37, &blocks[3]));
  PetscCall(MatCreateNest(WORLD, 2, NULL, 2, NULL, blocks, &inner));
  PetscCall(MatNestSetVecType(inner, VECNEST));
  blocks[0] = inner;
  PetscCall(MatCreateNest(WORLD, 2, NULL, 2, NULL, blocks, &outer));
  PetscCall(MatNestSetVecType(outer, VECNEST));
  PetscCall(MatDestroy(&blocks[3]));
  PetscCall(MatDestroy(&inner));
  PetscCall(use_matrix(p, outer));
  for (int k = 0; k < 2; k++) {
    PetscCall(set_options(p, k ? "-pc_type none" : "-pc_type jacobi"));
    PetscCall(solve(p, NULL));
  }
  /* Vec operations would be logged as themselves. */
  PetscCall(PetscLogEventGetId("VecAXPY", &event));
  PetscCall(PetscLogEventGetPerfInfo(0, event, &before));
  PetscCall(KSPSolve(p->ksp, p->b, p->x));
  PetscCall(PetscLogEventGetPerfInfo(0, event, &after));
  Expect(after.count == before.count);
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(a_null_space_costs_no_reduction),
                                SCENARIO(a_null_space_may_be_a_function),
                                SCENARIO(a_null_space_may_be_undeclared),
                                SCENARIO(a_declared_space_may_be_no_null_space),
                                SCENARIO(one_rank_changes_b_and_x),
                                SCENARIO(the_address_space_may_be_limited),
                                SCENARIO(with_no_room_nothing_is_remembered),
                                SCENARIO(any_scale_and_size_will_do),
                                SCENARIO(the_address_space_may_run_out),
                                SCENARIO(nests_of_host_vectors_are_fused),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

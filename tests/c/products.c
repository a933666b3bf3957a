/* The SIMD product, as a guest in the matrices of an application. */
#include "frame.h"
#include <pthread.h>

static char view[1 << 16];

/* The number that follows `words` in the first part of the view. */
static PetscErrorCode viewed(Problem *p, const char *words, int *number)
{
  PetscFunctionBeginUser;
  PetscCall(view_as_text(p, view, sizeof view));
  Expect(strstr(view, words));
  *number = atoi(strstr(view, words) + strlen(words));
  PetscFunctionReturn(0);
}

static PetscErrorCode product_of(Mat A, void **product)
{
  Mat block;

  PetscFunctionBeginUser;
  PetscCall(MatGetDiagonalBlock(A, &block));
  PetscCall(MatGetOperation(block, MATOP_MULT, (void *)product));
  PetscFunctionReturn(0);
}

static PetscErrorCode inner_blocks_are_packed_and_the_flops_stay(Problem *p)
{
  const char *const preconditioners[] = {"-pc_type gamg -mg_levels_pc_type jacobi",
                                         "-pc_type asm -sub_ksp_type richardson -sub_ksp_max_it 2 -sub_pc_type jacobi",
                                         "-pc_type bjacobi -pc_bjacobi_local_blocks 3"};
  Mat               A;

  PetscFunctionBeginUser;
  PetscCall(KSPReset(p->ksp));
  PetscCall(make_matrix(3000, &A));
  PetscCall(use_matrix(p, A));
  PetscCall(set_options(
    p, "-ksp_pipeflex_guess 0 -ksp_pipeflex_recycle 0 -ksp_pipeflex_form single -ksp_rtol 1e-30 -ksp_max_it 3"));
  for (size_t k = 0; k < 3; k++) {
    PetscLogDouble flops[3];
    PetscReal      norms[3];
    int            packed;

    PetscCall(set_options(p, preconditioners[k]));
    /* PETSc leaks if it reads this one again after its set-up. */
    PetscCall(PetscOptionsClearValue(NULL, "-pc_bjacobi_local_blocks"));
    for (int run = 0; run < 3; run++) {
      PetscCall(set_options(p, run < 2 ? "-ksp_pipeflex_matmult petsc" : "-ksp_pipeflex_matmult simd"));
      PetscCall(KSPSolve(p->ksp, p->b, p->x));
      PetscCall(PetscGetFlops(&flops[run]));
      PetscCall(KSPGetResidualNorm(p->ksp, &norms[run]));
    }
    Expect(flops[2] - flops[1] == flops[1] - flops[0] && PetscAbsReal(norms[2] / norms[1] - 1) < 1e-6);
    PetscCall(viewed(p, "packed on the first rank = ", &packed));
    Expect(packed >= 2);
  }
  PetscFunctionReturn(0);
}

/* The four kinds of product with some vectors, and their flops. */
typedef struct {
  Mat            A;
  Vec            x, z, results[4];
  PetscLogDouble flops;
} Products;

static PetscErrorCode take_products(Products *products)
{
  PetscLogDouble before, after;

  PetscFunctionBeginUser;
  PetscCall(PetscGetFlops(&before));
  PetscCall(MatMult(products->A, products->x, products->results[0]));
  PetscCall(MatMultAdd(products->A, products->x, products->z, products->results[1]));
  PetscCall(MatMultTranspose(products->A, products->x, products->results[2]));
  PetscCall(MatMultTransposeAdd(products->A, products->x, products->z, products->results[3]));
  PetscCall(PetscGetFlops(&after));
  products->flops = after - before;
  PetscFunctionReturn(0);
}

static PetscErrorCode take_products_in_a_solve(KSP ksp, PetscInt iteration, PetscReal norm, void *products)
{
  (void)ksp, (void)norm;
  return iteration == 2 ? take_products(products) : 0;
}

static PetscErrorCode each_kind_of_product_agrees_with_petscs(Problem *p)
{
  Products theirs = {.A = p->A}, ours;
  int      packed;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(p->A, &theirs.x, &theirs.z));
  PetscCall(VecSetRandom(theirs.x, NULL));
  PetscCall(VecCopy(p->b, theirs.z));
  PetscCall(VecShift(theirs.z, 1));
  /* Rows in different scales make A differ from its transpose. */
  PetscCall(MatDiagonalScale(p->A, theirs.z, NULL));
  ours = theirs;
  for (int k = 0; k < 4; k++) {
    PetscCall(VecDuplicate(p->b, &theirs.results[k]));
    PetscCall(VecDuplicate(p->b, &ours.results[k]));
    PetscCall(VecSet(ours.results[k], 7));
  }
  PetscCall(take_products(&theirs));
  PetscCall(set_options(p, "-ksp_pipeflex_matmult simd"));
  PetscCall(KSPMonitorSet(p->ksp, take_products_in_a_solve, &ours, NULL));
  PetscCall(solve(p, NULL));
  PetscCall(viewed(p, "packed on the first rank = ", &packed));
  Expect(packed == 1 && ours.flops == theirs.flops);
  for (int k = 0; k < 4; k++) {
    PetscReal difference;

    PetscCall(VecAXPY(ours.results[k], -1, theirs.results[k]));
    PetscCall(VecNorm(ours.results[k], NORM_INFINITY, &difference));
    Expect(difference < 1e-13);
    PetscCall(VecDestroy(&theirs.results[k]));
    PetscCall(VecDestroy(&ours.results[k]));
  }
  PetscCall(VecDestroy(&theirs.x));
  PetscCall(VecDestroy(&theirs.z));
  PetscFunctionReturn(0);
}

static PetscErrorCode a_transposed_solve_is_served(Problem *p)
{
  PetscReal residual, scale;
  Vec       r;
  int       packed;

  PetscFunctionBeginUser;
  PetscCall(VecShift(p->b, 1));
  PetscCall(MatDiagonalScale(p->A, p->b, NULL));
  PetscCall(set_options(p, "-ksp_pipeflex_matmult simd"));
  PetscCall(KSPSolveTranspose(p->ksp, p->b, p->x));
  PetscCall(viewed(p, "packed on the first rank = ", &packed));
  PetscCall(VecDuplicate(p->b, &r));
  PetscCall(MatMultTranspose(p->A, p->x, r));
  PetscCall(VecAXPY(r, -1, p->b));
  PetscCall(VecNorm(r, NORM_2, &residual));
  PetscCall(VecNorm(p->b, NORM_2, &scale));
  PetscCall(VecDestroy(&r));
  Expect(packed == 1 && residual <= 1e-7 * scale);
  PetscFunctionReturn(0);
}

/* Leaves no trace in the state of the matrix. */
static PetscErrorCode raise_diagonal(Mat A, PetscInt row, PetscReal by)
{
  const PetscInt *offsets, *columns;
  PetscScalar    *values;
  PetscMemType    memory;
  Mat             block;

  PetscFunctionBeginUser;
  PetscCall(MatGetDiagonalBlock(A, &block));
  PetscCall(MatSeqAIJGetCSRAndMemType(block, &offsets, &columns, &values, &memory));
  values[offsets[row] + 1] += by;
  PetscFunctionReturn(0);
}

static PetscErrorCode change_at_iteration_five(KSP ksp, PetscInt iteration, PetscReal norm, void *A)
{
  (void)ksp, (void)norm;
  return iteration == 5 ? raise_diagonal(A, 1, 0.3) : 0;
}

static PetscErrorCode values_may_change_with_no_trace(Problem *p)
{
  PetscInt before, after;
  int      packings;

  PetscFunctionBeginUser;
  PetscCall(set_options(
    p, "-ksp_pipeflex_matmult simd -ksp_pipeflex_guess 0 -ksp_pipeflex_recycle 0 -ksp_norm_type unpreconditioned"));
  PetscCall(solve(p, &before));
  PetscCall(raise_diagonal(p->A, 1, 0.1));
  PetscCall(solve(p, &after));
  Expect(after <= before + 4);
  PetscCall(KSPMonitorSet(p->ksp, change_at_iteration_five, p->A, NULL));
  PetscCall(solve(p, NULL));
  PetscCall(viewed(p, "packings performed = ", &packings));
  Expect(packings == 1);
  PetscFunctionReturn(0);
}

static PetscErrorCode fail_at_iteration_two(KSP ksp, PetscInt iteration, PetscReal norm, void *context)
{
  (void)ksp, (void)norm, (void)context;
  return iteration == 2 ? PETSC_ERR_USER : 0;
}

static PetscErrorCode a_matrix_is_left_as_it_was_also_after_an_error(Problem *p)
{
  void    *before, *after;
  PetscInt references[2];
  Mat      block;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_matmult simd -ksp_pipeflex_guess 0"));
  PetscCall(solve(p, NULL));
  PetscCall(MatGetDiagonalBlock(p->A, &block));
  PetscCall(PetscObjectGetReference((PetscObject)block, &references[0]));
  PetscCall(MatDuplicate(block, MAT_COPY_VALUES, &block));
  PetscCall(product_of(block, &before));
  PetscCall(MatDestroy(&block));
  PetscCall(KSPMonitorSet(p->ksp, fail_at_iteration_two, NULL, NULL));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  const PetscErrorCode error = KSPSolve(p->ksp, p->b, p->x);
  PetscCall(PetscPopErrorHandler());
  PetscCall(product_of(p->A, &after));
  PetscCall(MatGetDiagonalBlock(p->A, &block));
  PetscCall(PetscObjectGetReference((PetscObject)block, &references[1]));
  Expect(error && before == after && references[0] == references[1]);
  PetscFunctionReturn(0);
}

static PetscErrorCode (*original_product)(Mat, Vec, Vec);

static PetscErrorCode own_product(Mat A, Vec x, Vec y)
{
  return original_product(A, x, y);
}

static PetscErrorCode a_replaced_product_and_the_limit_on_memory_are_respected(Problem *p)
{
  int packed;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_matmult simd -ksp_pipeflex_guess 0 -ksp_pipeflex_matmult_memory 0.001"));
  PetscCall(solve(p, NULL));
  PetscCall(viewed(p, "packed on the first rank = ", &packed));
  Expect(packed == 0 && strstr(view, "0 of 1"));
  PetscCall(set_options(p, "-ksp_pipeflex_matmult_memory 1"));
  PetscCall(MatGetOperation(p->A, MATOP_MULT, (void *)&original_product));
  PetscCall(MatSetOperation(p->A, MATOP_MULT, (void *)own_product));
  PetscCall(solve(p, NULL));
  PetscCall(viewed(p, "packed on the first rank = ", &packed));
  Expect(packed == 0 && strstr(view, "0 of 0"));
  PetscFunctionReturn(0);
}

static PetscErrorCode nested_solvers_share_a_copy(Problem *p)
{
  int packings;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_matmult simd -pc_type ksp -ksp_ksp_type cgfcg -ksp_ksp_max_it 4 -ksp_pc_type "
                           "jacobi -ksp_ksp_pipeflex_matmult simd"));
  PetscCall(solve(p, NULL));
  PetscCall(viewed(p, "packings performed = ", &packings));
  Expect(packings == 1 && !strstr(view, "packings performed = 0") && !strstr(view, "packings performed = 2"));
  PetscFunctionReturn(0);
}

typedef struct {
  Mat block;
  Vec x, y;
} Job;

static void *multiply_block(void *job)
{
  return (void *)(size_t)MatMult(((Job *)job)->block, ((Job *)job)->x, ((Job *)job)->y);
}

/* B = 4.4 - A, with the product of the local block on another thread. */
static PetscErrorCode apply_on_a_thread(PC pc, Vec r, Vec u)
{
  Job       job = {NULL, r, u};
  pthread_t thread;
  void     *error;

  PetscFunctionBeginUser;
  PetscCall(PCGetOperators(pc, &job.block, NULL));
  Expect(!pthread_create(&thread, NULL, multiply_block, &job) && !pthread_join(thread, &error) && !error);
  PetscCall(VecAXPBY(u, 4.4, -1, r));
  PetscFunctionReturn(0);
}

static PetscErrorCode a_preconditioner_multiplies_on_its_own_thread(Problem *p)
{
  int packed;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_matmult simd"));
  PetscCall(use_shell(p, apply_on_a_thread, NULL));
  PetscCall(solve(p, NULL));
  PetscCall(viewed(p, "packed on the first rank = ", &packed));
  Expect(packed == 1);
  PetscFunctionReturn(0);
}

static PetscErrorCode a_nest_and_its_splits_are_served(Problem *p)
{
  Mat parts[4] = {NULL, NULL, NULL, NULL}, nest;
  int packed;

  PetscFunctionBeginUser;
  PetscCall(make_matrix(60, &parts[0]));
  PetscCall(make_matrix(300, &parts[3]));
  PetscCall(MatCreateNest(WORLD, 2, NULL, 2, NULL, parts, &nest));
  PetscCall(MatDestroy(&parts[0]));
  PetscCall(MatDestroy(&parts[3]));
  PetscCall(KSPReset(p->ksp));
  PetscCall(use_matrix(p, nest));
  PetscCall(set_options(
    p, "-ksp_pipeflex_matmult simd -pc_type fieldsplit -fieldsplit_0_pc_type jacobi -fieldsplit_1_pc_type gamg"));
  PetscCall(solve(p, NULL));
  PetscCall(viewed(p, "packed on the first rank = ", &packed));
  Expect(packed >= 3);
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(inner_blocks_are_packed_and_the_flops_stay),
                                SCENARIO(each_kind_of_product_agrees_with_petscs),
                                SCENARIO(a_transposed_solve_is_served),
                                SCENARIO(values_may_change_with_no_trace),
                                SCENARIO(a_matrix_is_left_as_it_was_also_after_an_error),
                                SCENARIO(a_replaced_product_and_the_limit_on_memory_are_respected),
                                SCENARIO(nested_solvers_share_a_copy),
                                SCENARIO(a_preconditioner_multiplies_on_its_own_thread),
                                SCENARIO(a_nest_and_its_splits_are_served),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

/* What the type pipeflex chooses, as KSPView() tells it. */
#include "frame.h"
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#include <petsc/private/matimpl.h>
#pragma GCC diagnostic pop

static char view[8192];

static PetscErrorCode solve_and_view(Problem *p, PetscInt *iterations)
{
  PetscFunctionBeginUser;
  PetscCall(solve(p, iterations));
  PetscCall(view_as_text(p, view, sizeof view));
  PetscFunctionReturn(0);
}

static PetscErrorCode add_wind(Mat A)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = PetscMax(first, 1); row < end; row++) PetscCall(MatSetValue(A, row, row - 1, 0.5, ADD_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode the_family_follows_the_matrix_and_is_remembered(Problem *p)
{
  PetscInt handing_over, remembering;

  PetscFunctionBeginUser;
  PetscCall(
    set_options(p, "-ksp_pipeflex_reduction_time 0 -ksp_pipeflex_recycle 0 -ksp_pipeflex_guess 0 -ksp_cgfcg_mmax 7"));
  PetscCall(KSPGMRESSetRestart(p->ksp, 77));
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "chose cgfcg") && strstr(view, "directions = 7") && strstr(view, "UNPRECONDITIONED"));
  PetscCall(add_wind(p->A));
  PetscCall(solve_and_view(p, &handing_over));
  Expect(strstr(view, "chose cgfgmres") && strstr(view, "FCG found") && strstr(view, "restart=77"));
  PetscCall(solve_and_view(p, &remembering));
  Expect(strstr(view, "chose cgfgmres") && handing_over <= remembering + 3);
  Expect(strstr(view, "must both meet the tolerances"));
  PetscCall(KSPSetNormType(p->ksp, KSP_NORM_PRECONDITIONED));
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "single-reduction method that pipegcr steps down to") && !strstr(view, "must both"));
  PetscFunctionReturn(0);
}

static PetscErrorCode a_declaration_is_trusted_until_a_restart(Problem *p)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetOption(p->A, MAT_HERMITIAN, PETSC_FALSE));
  PetscCall(MatSetOption(p->A, MAT_SYMMETRIC, PETSC_FALSE));
  PetscCall(KSPGMRESSetRestart(p->ksp, 100));
  PetscCall(set_options(p, "-ksp_pipeflex_guess 0"));
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "fgmres") && strstr(view, "is declared"));
  PetscCall(KSPGMRESSetRestart(p->ksp, 10));
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "FCG does well"));
  PetscFunctionReturn(0);
}

/* MatIsSymmetric() can leave such a difference. */
static PetscErrorCode ranks_may_disagree_on_the_declaration(Problem *p)
{
  PetscFunctionBeginUser;
  p->A->symmetric = p->A->hermitian = PetscGlobalRank ? PETSC_BOOL3_FALSE : PETSC_BOOL3_TRUE;
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "fcg") && strstr(view, "guess = auto") && strstr(view, "digits that the guess gained = 0.0"));
  PetscFunctionReturn(0);
}

static PetscErrorCode traps_stay_quiet(Problem *p)
{
  PetscFunctionBeginUser;
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_ON));
  PetscCall(set_options(p, "-ksp_pipeflex_recycle 5"));
  for (int k = 0; k < 3; k++) PetscCall(solve_and_view(p, NULL));
  PetscCall(PetscFPTrapPop());
  PetscFunctionReturn(0);
}

static PetscErrorCode singular_values_are_those_of_gmres(Problem *p)
{
  PetscReal largest[2], smallest[2];

  PetscFunctionBeginUser;
  PetscCall(add_wind(p->A));
  PetscCall(MatSetOption(p->A, MAT_HERMITIAN, PETSC_FALSE));
  PetscCall(MatSetOption(p->A, MAT_SYMMETRIC, PETSC_FALSE));
  PetscCall(KSPSetComputeSingularValues(p->ksp, PETSC_TRUE));
  for (int k = 0; k < 2; k++) {
    PetscCall(set_options(p, k ? "-ksp_type gmres" : "-ksp_norm_type preconditioned -ksp_gmres_restart 100"));
    PetscCall(solve(p, NULL));
    PetscCall(KSPComputeExtremeSingularValues(p->ksp, &largest[k], &smallest[k]));
  }
  Expect(PetscAbsReal(largest[0] / largest[1] - 1) < 0.01 && PetscAbsReal(smallest[0] / smallest[1] - 1) < 0.01);
  PetscFunctionReturn(0);
}

static PetscErrorCode count_and_copy(PC pc, Vec r, Vec u)
{
  PetscInt *count;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &count));
  ++*count;
  PetscCall(VecCopy(r, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode choosing_costs_no_application(Problem *p)
{
  PetscInt applications = 0, iterations;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_reduction_time 1 -ksp_norm_type unpreconditioned"));
  PetscCall(use_shell(p, count_and_copy, &applications));
  PetscCall(solve_and_view(p, &iterations));
  Expect(strstr(view, "chose sstepfcg") && applications <= iterations + 1);
  PetscFunctionReturn(0);
}

static PetscErrorCode wrap_default_test(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason,
                                        void *context)
{
  return KSPConvergedDefault(ksp, iteration, norm, reason, context);
}

/* A penalty fixes the first unknown, and makes the rest of b all but invisible in its norm. */
static PetscErrorCode with_no_norm_chosen_small_rows_count_too(Problem *p)
{
  Vec       exact;
  PetscReal error;
  void     *context;

  PetscFunctionBeginUser;
  if (!PetscGlobalRank) PetscCall(MatSetValue(p->A, 0, 0, 1e14, ADD_VALUES));
  PetscCall(MatAssemblyBegin(p->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(p->A, MAT_FINAL_ASSEMBLY));
  PetscCall(VecDuplicate(p->b, &exact));
  PetscCall(VecCopy(p->b, exact));
  PetscCall(MatMult(p->A, exact, p->b));
  for (int variant = 0; variant < 4; variant++) {
    if (variant == 1) PetscCall(KSPSetInitialGuessNonzero(p->ksp, PETSC_TRUE));
    if (variant == 2) PetscCall(KSPConvergedDefaultCreate(&context));
    if (variant == 2) PetscCall(KSPSetConvergenceTest(p->ksp, wrap_default_test, context, KSPConvergedDefaultDestroy));
    if (variant == 3) PetscCall(KSPSetNormType(p->ksp, KSP_NORM_UNPRECONDITIONED));
    PetscCall(KSPReset(p->ksp));
    PetscCall(KSPSetOperators(p->ksp, p->A, p->A));
    PetscCall(VecSet(p->x, 0.5));
    PetscCall(solve(p, NULL));
    PetscCall(VecAXPY(p->x, -1, exact));
    PetscCall(VecNorm(p->x, NORM_INFINITY, &error));
    Expect(variant == 3 ? error > 0.01 : error < 1e-6);
  }
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(0);
}

/* The guess is a little off where a penalty holds x at zero, so that its residual is far longer than b. */
static PetscErrorCode divergence_takes_both_norms(Problem *p)
{
  KSPConvergedReason reason;
  void              *context;

  PetscFunctionBeginUser;
  if (!PetscGlobalRank) PetscCall(MatSetValue(p->A, 0, 0, 1e14, ADD_VALUES));
  PetscCall(MatAssemblyBegin(p->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(p->A, MAT_FINAL_ASSEMBLY));
  PetscCall(set_options(p, "-ksp_pipeflex_guess 0 -ksp_initial_guess_nonzero"));
  for (int variant = 0; variant < 2; variant++) {
    if (variant == 1) PetscCall(KSPConvergedDefaultCreate(&context));
    if (variant == 1) PetscCall(KSPSetConvergenceTest(p->ksp, wrap_default_test, context, KSPConvergedDefaultDestroy));
    PetscCall(VecSet(p->x, 0.5));
    PetscCall(solve(p, NULL));
    PetscCall(VecSet(p->x, 1e9));
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    PetscCall(KSPGetConvergedReason(p->ksp, &reason));
    Expect(reason == KSP_DIVERGED_DTOL);
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode the_printed_options_repeat_the_solve(Problem *p)
{
  PetscReal chosen, repeated;
  char     *options;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_reduction_time 100"));
  PetscCall(solve_and_view(p, NULL));
  PetscCall(KSPGetResidualNorm(p->ksp, &chosen));
  Expect(strstr(view, "chose sstepfcg") && strstr(view, "(given)") && (options = strstr(view, "-ksp_type")));
  *strchr(options, '\n') = 0;
  PetscCall(KSPSetType(p->ksp, KSPCG));
  PetscCall(PetscOptionsClearValue(NULL, "-ksp_pipeflex_reduction_time"));
  PetscCall(set_options(p, options));
  PetscCall(solve_and_view(p, NULL));
  PetscCall(KSPGetResidualNorm(p->ksp, &repeated));
  Expect(strstr(view, "sstep, as given") && strstr(view, "recycle = 15") && repeated == chosen);
  PetscFunctionReturn(0);
}

/* No other reduction of such a solve sums eight zeros. */
static int timed_reductions;

#undef MPI_Allreduce
int MPI_Allreduce(const void *from, void *to, int count, MPI_Datatype kind, MPI_Op operation, MPI_Comm comm)
{
  timed_reductions += count == 8 && kind == MPI_DOUBLE && ((double *)to)[0] == 0;
  return PMPI_Allreduce(from, to, count, kind, operation, comm);
}

static PetscErrorCode a_communicator_is_measured_once(Problem *p)
{
  PetscMPIInt ranks;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  for (int k = 0; k < 2; k++) {
    timed_reductions = 0;
    PetscCall(KSPSetType(p->ksp, KSPCG));
    PetscCall(KSPSetType(p->ksp, "pipeflex"));
    PetscCall(KSPSetTolerances(p->ksp, 1e-9, 0, PETSC_DEFAULT, 0));
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    Expect(timed_reductions == (ranks > 1 && !k ? 6 : 0));
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(the_family_follows_the_matrix_and_is_remembered),
                                SCENARIO(a_declaration_is_trusted_until_a_restart),
                                SCENARIO(the_printed_options_repeat_the_solve),
                                SCENARIO(ranks_may_disagree_on_the_declaration),
                                SCENARIO(traps_stay_quiet),
                                SCENARIO(singular_values_are_those_of_gmres),
                                SCENARIO(choosing_costs_no_application),
                                SCENARIO(with_no_norm_chosen_small_rows_count_too),
                                SCENARIO(divergence_takes_both_norms),
                                SCENARIO(a_communicator_is_measured_once),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

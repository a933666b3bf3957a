/* What the type pipeflex chooses, as KSPView() tells it. */
#include "frame.h"

static char view[8192];

static PetscErrorCode solve_and_view(Problem *p, PetscInt *iterations)
{
  PetscViewer viewer;
  FILE       *file = tmpfile();
  size_t      length;

  PetscFunctionBeginUser;
  PetscCall(solve(p, iterations));
  PetscCall(PetscViewerASCIIOpenWithFILE(WORLD, file, &viewer));
  PetscCall(KSPView(p->ksp, viewer));
  PetscCall(PetscViewerFlush(viewer));
  rewind(file);
  length       = fread(view, 1, sizeof view - 1, file);
  view[length] = 0;
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCallMPI(MPI_Bcast(view, sizeof view, MPI_CHAR, 0, WORLD));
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
  PetscCall(set_options(p, "-ksp_pipeflex_reduction_time 0 -ksp_pipeflex_recycle 0 -ksp_cgfcg_mmax 7"));
  PetscCall(KSPGMRESSetRestart(p->ksp, 77));
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "chose cgfcg") && strstr(view, "directions = 7") && strstr(view, "UNPRECONDITIONED"));
  PetscCall(add_wind(p->A));
  PetscCall(solve_and_view(p, &handing_over));
  Expect(strstr(view, "chose cgfgmres") && strstr(view, "FCG found") && strstr(view, "restart=77"));
  PetscCall(solve_and_view(p, &remembering));
  Expect(strstr(view, "chose cgfgmres") && handing_over <= remembering + 3);
  PetscCall(KSPSetNormType(p->ksp, KSP_NORM_PRECONDITIONED));
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "chose pipegcr"));
  PetscFunctionReturn(0);
}

static PetscErrorCode a_declaration_is_trusted(Problem *p)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetOption(p->A, MAT_HERMITIAN, PETSC_FALSE));
  PetscCall(MatSetOption(p->A, MAT_SYMMETRIC, PETSC_FALSE));
  PetscCall(solve_and_view(p, NULL));
  Expect(strstr(view, "fgmres") && strstr(view, "is declared"));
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
  const Scenario scenarios[] = {SCENARIO(the_family_follows_the_matrix_and_is_remembered), SCENARIO(a_declaration_is_trusted), SCENARIO(the_printed_options_repeat_the_solve), SCENARIO(a_communicator_is_measured_once), {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

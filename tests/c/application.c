/* What applications do to a KSP. */
#include "frame.h"

/* Counts the non-blocking reductions that are started, and those that are finished. */
static long        started, finished, blocking;
static MPI_Request latest;

int(MPI_Iallreduce)(const void *from, void *to, int count, MPI_Datatype kind, MPI_Op operation, MPI_Comm comm,
                    MPI_Request *request)
{
  const int error = PMPI_Iallreduce(from, to, count, kind, operation, comm, request);
  started++;
  latest = *request;
  return error;
}

int(MPI_Allreduce)(const void *from, void *to, int count, MPI_Datatype kind, MPI_Op operation, MPI_Comm comm)
{
  blocking++;
  return PMPI_Allreduce(from, to, count, kind, operation, comm);
}

int(MPI_Wait)(MPI_Request *request, MPI_Status *status)
{
  finished += started > finished && *request == latest;
  return PMPI_Wait(request, status);
}

/* Our reduction never finishes early, so that what overlaps it can be counted. */
int(MPI_Test)(MPI_Request *request, int *done, MPI_Status *status)
{
  *done = 0;
  return started > finished && *request == latest ? MPI_SUCCESS : PMPI_Test(request, done, status);
}

static PetscErrorCode plain(Problem *p)
{
  return solve(p, NULL);
}

/* The test compares the view after these with that after the same settings as options. */
static PetscErrorCode setters(Problem *p)
{
  KSPFCDTruncationType truncation = KSP_FCD_TRUNC_TYPE_NOTAY;
  PetscInt             before, after;
  PetscBool            recur;

  PetscFunctionBeginUser;
  if (is_gmres()) {
    PetscCall(KSPGMRESGetRestart(p->ksp, &before));
    PetscCall(KSPGMRESSetRestart(p->ksp, 3));
    PetscCall(KSPGMRESSetPreAllocateVectors(p->ksp));
    PetscCall(KSPGMRESSetHapTol(p->ksp, 1e-20));
    PetscCall(KSPPIPEFGMRESSetShift(p->ksp, 0.75));
    PetscCall(KSPGMRESGetRestart(p->ksp, &after));
  } else if (is("pipegcr")) {
    PetscCall(KSPPIPEGCRGetMmax(p->ksp, &before));
    PetscCall(KSPPIPEGCRGetUnrollW(p->ksp, &recur));
    Expect(recur);
    PetscCall(KSPPIPEGCRSetMmax(p->ksp, 3));
    PetscCall(KSPPIPEGCRSetUnrollW(p->ksp, PETSC_FALSE));
    PetscCall(KSPPIPEGCRSetTruncationType(p->ksp, KSP_FCD_TRUNC_TYPE_STANDARD));
    PetscCall(KSPPIPEGCRGetMmax(p->ksp, &after));
  } else {
    const PetscBool pipelined = is("pipefcg");

    PetscCall((pipelined ? KSPPIPEFCGGetMmax : KSPFCGGetMmax)(p->ksp, &before));
    PetscCall((pipelined ? KSPPIPEFCGSetMmax : KSPFCGSetMmax)(p->ksp, 3));
    PetscCall((pipelined ? KSPPIPEFCGSetTruncationType : KSPFCGSetTruncationType)(p->ksp, KSP_FCD_TRUNC_TYPE_STANDARD));
    PetscCall((pipelined ? KSPPIPEFCGGetTruncationType : KSPFCGGetTruncationType)(p->ksp, &truncation));
    PetscCall((pipelined ? KSPPIPEFCGGetMmax : KSPFCGGetMmax)(p->ksp, &after));
    Expect(truncation == KSP_FCD_TRUNC_TYPE_STANDARD);
  }
  Expect(before == (is("pipefcg") || is("pipegcr") ? 15 : 30) && after == 3);
  PetscCall(KSPSetFromOptions(p->ksp));
  PetscCall(solve(p, NULL));
  PetscFunctionReturn(0);
}

static PetscErrorCode reuse(Problem *p)
{
  const char *const others[] = {KSPGMRES, KSPPIPEFCG, "cgfgmres", KSPPIPEGCR, KSPCG, type};
  Mat               larger;
  Vec               copy;

  PetscFunctionBeginUser;
  PetscCall(set_options(
    p, "-ksp_pipefcg_mmax 2 -ksp_pipegcr_mmax 2 -ksp_cgfcg_mmax 2 -ksp_sstepfcg_mmax 2 -ksp_gmres_restart 2"));
  PetscCall(solve(p, NULL));
  PetscCall(set_options(
    p, "-ksp_pipefcg_mmax 70 -ksp_pipegcr_mmax 70 -ksp_cgfcg_mmax 70 -ksp_sstepfcg_mmax 70 -ksp_gmres_restart 70"));
  PetscCall(solve(p, NULL));
  PetscCall(KSPReset(p->ksp));
  PetscCall(make_matrix(333, &larger));
  PetscCall(use_matrix(p, larger));
  PetscCall(solve(p, NULL));
  for (size_t k = 0; k < sizeof others / sizeof *others; k++) {
    PetscCall(KSPSetType(p->ksp, others[k]));
    PetscCall(solve(p, NULL));
  }
  /* In place. */
  PetscReal difference;
  PetscCall(set_options(p, "-ksp_pipeflex_form single -ksp_pipeflex_recycle 0 -ksp_pipeflex_guess 0"));
  PetscCall(solve(p, NULL));
  PetscCall(VecDuplicate(p->b, &copy));
  PetscCall(VecCopy(p->b, copy));
  PetscCall(KSPSolve(p->ksp, copy, copy));
  PetscCall(VecAXPY(copy, -1, p->x));
  PetscCall(VecNorm(copy, NORM_2, &difference));
  Expect(difference == 0);
  PetscCall(VecDestroy(&copy));
  PetscFunctionReturn(0);
}

static PetscErrorCode check_iterate(KSP ksp, PetscInt iteration, PetscReal norm, void *problem)
{
  PetscReal truth;
  Vec       x;

  PetscFunctionBeginUser;
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(residual_norm(problem, x, &truth));
  Expect(iteration >= 0 && PetscAbsReal(truth - norm) <= 1e-4 * norm);
  PetscFunctionReturn(0);
}

/* Nested vectors take the same steps as plain ones. */
static PetscErrorCode nested_vectors(Problem *p)
{
  Mat       blocks[4] = {p->A, NULL, NULL, p->A}, nest;
  Vec       halves[2] = {p->b, p->b}, doubled;
  PetscReal history[200];
  PetscInt  flat, nested, logged;

  const PetscReal *log;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-pc_type none -ksp_norm_type unpreconditioned -ksp_gmres_restart 9"));
  PetscCall(KSPMonitorSet(p->ksp, check_iterate, p, NULL));
  PetscCall(solve(p, &flat));
  PetscCall(MatCreateNest(WORLD, 2, NULL, 2, NULL, blocks, &nest));
  PetscCall(MatNestSetVecType(nest, VECNEST));
  PetscCall(VecCreateNest(WORLD, 2, NULL, halves, &doubled));
  PetscCall(KSPReset(p->ksp));
  PetscCall(use_matrix(p, nest));
  PetscCall(VecCopy(doubled, p->b));
  PetscCall(VecDestroy(&doubled));
  PetscCall(KSPSetResidualHistory(p->ksp, history, 200, PETSC_TRUE));
  PetscCall(solve(p, &nested));
  PetscCall(KSPGetResidualHistory(p->ksp, &log, &logged));
  Expect(nested == flat && logged == nested + 1 && log[nested] < 1e-8 * log[0]);
  PetscFunctionReturn(0);
}

static PetscErrorCode copy_through_ghosts(PC pc, Vec r, Vec u)
{
  Vec local;

  PetscFunctionBeginUser;
  (void)pc;
  PetscCall(VecCopy(r, u));
  PetscCall(VecGhostUpdateBegin(u, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGhostUpdateEnd(u, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGhostGetLocalForm(u, &local));
  PetscCall(VecScale(local, 0.5));
  PetscCall(VecGhostRestoreLocalForm(u, &local));
  PetscFunctionReturn(0);
}

static PetscErrorCode ghosts(Problem *p)
{
  PetscInt all[200], owned;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 200; k++) all[k] = k;
  PetscCall(VecGetLocalSize(p->x, &owned));
  PetscCall(VecDestroy(&p->x));
  PetscCall(VecCreateGhost(WORLD, owned, 200, 200, all, &p->x));
  PetscCall(use_shell(p, copy_through_ghosts, NULL));
  PetscCall(solve(p, NULL));
  PetscFunctionReturn(0);
}

static PetscErrorCode count_overlap(PC pc, Vec r, Vec u)
{
  long *overlapped;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &overlapped));
  *overlapped += started > finished;
  PetscCall(VecCopy(r, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode overlap(Problem *p)
{
  const KSPNormType norms[]    = {KSP_NORM_UNPRECONDITIONED, KSP_NORM_PRECONDITIONED, KSP_NORM_NATURAL};
  long              overlapped = 0;
  PetscInt          iterations;

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, count_overlap, &overlapped));
  PetscCall(solve(p, NULL));
  for (int k = 0; k < (is_gmres() ? 1 : 3); k++) {
    PetscCall(KSPSetNormType(p->ksp, norms[k]));
    started = finished = blocking = overlapped = 0;
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    PetscCall(KSPGetIterationNumber(p->ksp, &iterations));
    /* Exactly those reductions are non-blocking that overlap the preconditioner. */
    Expect(started == finished && started == overlapped && started + blocking <= iterations + 4);
    Expect(type[0] == 'p' ? overlapped >= iterations - 4 : started == 0);
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode fail_once(PC pc, Vec r, Vec u)
{
  int *countdown;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &countdown));
  PetscCheck(--*countdown != 0, WORLD, PETSC_ERR_USER, "on purpose");
  PetscCall(VecCopy(r, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode error_inside(Problem *p)
{
  int countdown = 7;

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, fail_once, &countdown));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  const PetscErrorCode error = KSPSolve(p->ksp, p->b, p->x);
  PetscCall(PetscPopErrorHandler());
  Expect(error == PETSC_ERR_USER && started == finished);
  PetscCall(solve(p, NULL));
  PetscFunctionReturn(0);
}

static PetscErrorCode count_column(KSP ksp, PetscInt iteration, PetscInt in_cycle, PetscReal norm, void *calls)
{
  PetscFunctionBeginUser;
  Expect(ksp && in_cycle <= iteration && norm > 0);
  ++*(PetscInt *)calls;
  PetscFunctionReturn(0);
}

#if PETSC_VERSION_GE(3, 24, 0)
static PetscErrorCode forget(void *calls)
{
  **(PetscInt **)calls = -1;
  return 0;
}
#else
static PetscErrorCode forget(void *calls)
{
  *(PetscInt *)calls = -1;
  return 0;
}

static PetscErrorCode count_iteration(KSP ksp, PetscInt iteration, PetscReal norm, void *calls)
{
  return count_column(ksp, iteration, 0, norm, calls);
}
PETSC_EXTERN PetscErrorCode KSPPIPEGCRSetModifyPC(KSP, PetscErrorCode (*)(KSP, PetscInt, PetscReal, void *), void *,
                                                  PetscErrorCode (*)(void *));
#endif

static PetscErrorCode modify_pc(Problem *p)
{
  PetscInt calls = 0, iterations;

  PetscFunctionBeginUser;
#if PETSC_VERSION_GE(3, 24, 0)
  PetscCall(KSPFlexibleSetModifyPC(p->ksp, count_column, &calls, (PetscCtxDestroyFn *)forget));
#else
  if (is_gmres()) PetscCall(KSPFGMRESSetModifyPC(p->ksp, count_column, &calls, forget));
  else PetscCall(KSPPIPEGCRSetModifyPC(p->ksp, count_iteration, &calls, forget));
#endif
  PetscCall(solve(p, &iterations));
  Expect(calls >= iterations && calls <= iterations + (type[0] == 's' ? 8 : 2));
  PetscCall(KSPSetType(p->ksp, KSPCG));
  Expect(calls == -1);
  PetscFunctionReturn(0);
}

/* In one cycle with a linear preconditioner, the estimates are those of PETSc's fgmres or cg. */
static PetscErrorCode spectrum(Problem *p)
{
  PetscReal largest[2], smallest[2], real[2][20], imaginary[20];
  PetscInt  count[2];

  PetscFunctionBeginUser;
  if (is("pipegcr")) PetscFunctionReturn(0);
  for (int k = 0; k < 2; k++) {
    PetscCall(KSPSetType(p->ksp, !k ? type : is_gmres() ? KSPFGMRES : KSPCG));
    PetscCall(KSPReset(p->ksp));
    PetscCall(KSPSetOperators(p->ksp, p->A, p->A));
    PetscCall(KSPSetComputeSingularValues(p->ksp, PETSC_TRUE));
    PetscCall(KSPSetTolerances(p->ksp, 1e-12, PETSC_DEFAULT, PETSC_DEFAULT, 12));
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    PetscCall(KSPComputeExtremeSingularValues(p->ksp, &largest[k], &smallest[k]));
    PetscCall(KSPComputeEigenvalues(p->ksp, 20, real[k], imaginary, &count[k]));
  }
  Expect(count[0] == 12 && count[1] == 12 && PetscAbsReal(largest[0] - largest[1]) < 1e-2 &&
         PetscAbsReal(smallest[0] - smallest[1]) < 1e-2);
  for (int k = 0; k < 12; k++) Expect(PetscAbsReal(real[0][k] - real[1][k]) < 1e-8);
  PetscFunctionReturn(0);
}

/* A x + x^3/10 = b */
static PetscErrorCode cubic(SNES snes, Vec x, Vec f, void *problem)
{
  PetscFunctionBeginUser;
  (void)snes;
  PetscCall(VecPointwiseMult(f, x, x));
  PetscCall(VecPointwiseMult(f, f, x));
  PetscCall(VecScale(f, 0.1));
  PetscCall(MatMultAdd(((Problem *)problem)->A, x, f, f));
  PetscFunctionReturn(0);
}

static PetscErrorCode newton(Problem *p)
{
  SNESConvergedReason reason;
  SNES                snes;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsInsertString(NULL, "-snes_mf -pc_type none -ksp_rtol 1e-6"));
  PetscCall(SNESCreate(WORLD, &snes));
  PetscCall(SNESSetFunction(snes, NULL, cubic, p));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(VecScale(p->b, 0.1));
  PetscCall(SNESSolve(snes, p->b, p->x));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  Expect(reason > 0);
  PetscCall(SNESDestroy(&snes));
  PetscFunctionReturn(0);
}

/* As the outer solver, and as the smoother or the solver of a block. */
static PetscErrorCode composed(Problem *p)
{
  const char *const formats[] = {
    "-pc_type gamg -mg_levels_ksp_type %s -mg_levels_pc_type jacobi",
    "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -fieldsplit_ksp_type %s -fieldsplit_pc_type jacobi"};
  char options[256];

  PetscFunctionBeginUser;
  for (int k = 0; k < 2; k++) {
    snprintf(options, sizeof options, formats[k], type);
    PetscCall(set_options(p, options));
    PetscCall(solve(p, NULL));
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(plain),    SCENARIO(setters), SCENARIO(reuse),        SCENARIO(nested_vectors),
                                SCENARIO(ghosts),   SCENARIO(overlap), SCENARIO(error_inside), SCENARIO(modify_pc),
                                SCENARIO(spectrum), SCENARIO(newton),  SCENARIO(composed),     {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}

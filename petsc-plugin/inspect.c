/* What an application can ask of a solver: its description, its iterate, and spectral estimates. */
#include "solver.h"

static PetscErrorCode view_shift(KSP ksp, PetscViewer viewer, const char *label, bool automatic, PetscScalar value)
{
  PetscFunctionBegin;
  if (automatic && !pfx_solver(ksp)->solved) PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "  %sauto\n", label));
  if (automatic) value = pfx_solver(ksp)->outcome.shift;
#if defined(PETSC_USE_COMPLEX)
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s%g%+gi%s\n", label, PetscRealPart(value), PetscImaginaryPart(value), automatic ? " (auto)" : ""));
#else
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s%g%s\n", label, value, automatic ? " (auto)" : ""));
#endif
  PetscFunctionReturn(0);
}

static PetscErrorCode view_conjugate(KSP ksp, PetscViewer viewer, const PfxRequest *settings)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "  max previous directions = %zu\n", settings->history));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  truncation = %s\n", settings->standard_truncation ? "standard" : "notay"));
  if (settings->method == PFX_CGFCG) PetscFunctionReturn(0);
  if (settings->method == PFX_PIPEGCR) PetscCall(PetscViewerASCIIPrintf(viewer, "  w unrolling = %s\n", settings->recur_w ? "TRUE" : "FALSE"));
  PetscCall(view_shift(ksp, viewer, "theta = ", settings->automatic_theta, settings->theta));
  if (settings->automatic_refresh) PetscCall(PetscViewerASCIIPrintf(viewer, "  refresh = auto\n"));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "  refresh = %zu\n", settings->refresh));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_view(KSP ksp, PetscViewer viewer)
{
  const PfxOutcome *outcome = &pfx_solver(ksp)->outcome;
  PfxRequest        settings;
  PetscBool         ascii, string;

  PetscFunctionBegin;
  PetscCall(pfx_read_settings(ksp, &settings));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERSTRING, &string));
  if (string) PetscCall(PetscViewerStringSPrintf(viewer, "pipeflex " PFX_VERSION ", %s %zu", pfx_is_gmres(ksp) ? "restart" : "mmax", settings.history));
  if (!ascii) PetscFunctionReturn(0);

  PetscCall(PetscViewerASCIIPrintf(viewer, "  pipeflex " PFX_VERSION "\n"));
  if (pfx_is_gmres(ksp)) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  restart=%zu\n", settings.history));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  happy breakdown tolerance %g\n", settings.happy_tolerance));
    PetscCall(view_shift(ksp, viewer, "shift=", settings.automatic_shift, settings.shift));
  } else PetscCall(view_conjugate(ksp, viewer, &settings));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  restarts performed = %zu\n", outcome->restarts));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  refreshes performed = %zu\n", outcome->refreshes));
  PetscCall(pfx_sums_view(ksp, viewer));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_build_solution(KSP ksp, Vec given, Vec *result)
{
  PfxSolver *solver  = pfx_solver(ksp);
  const bool pending = solver->solving && solver->state && pfx_is_gmres(ksp);
  Vec        x       = given;

  PetscFunctionBegin;
  PetscCheck(ksp->vec_sol, pfx_comm(ksp), PETSC_ERR_ARG_WRONGSTATE, "KSPBuildSolution() needs a solve");
  if (!x && pending) {
    if (!solver->iterate) PetscCall(VecDuplicate(ksp->vec_sol, &solver->iterate));
    x = solver->iterate;
  }
  if (x) PetscCall(VecCopy(ksp->vec_sol, x));
  if (pending) PetscCall(pfx_rust->add_correction(solver->state, x));
  if (result) *result = x ? x : ksp->vec_sol;
  PetscFunctionReturn(0);
}

/* The eigenvalues of a dense matrix, sorted by real part. Going through PETSc spares us linking with LAPACK. */
static PetscErrorCode dense_eigenvalues(PetscInt order, PetscScalar *entries, PetscReal *real, PetscReal *imaginary)
{
  Mat matrix;
  KSP helper;
  PC  identity;

  PetscFunctionBegin;
  if (!order) PetscFunctionReturn(0);
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, order, order, entries, &matrix));
  PetscCall(KSPCreate(PETSC_COMM_SELF, &helper));
  PetscCall(KSPSetType(helper, KSPPREONLY));
  PetscCall(KSPGetPC(helper, &identity));
  PetscCall(PCSetType(identity, PCNONE));
  PetscCall(KSPSetOperators(helper, matrix, matrix));
  PetscCall(KSPSetUp(helper));
  PetscCall(KSPComputeEigenvaluesExplicitly(helper, order, real, imaginary));
  PetscCall(KSPDestroy(&helper));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(0);
}

static PetscInt hessenberg_order(KSP ksp)
{
  return pfx_solver(ksp)->state ? (PetscInt)pfx_rust->hessenberg(pfx_solver(ksp)->state, NULL, 0, 0) : 0;
}

/* With H of k + 1 rows and k columns, [0 H; H* 0] has the eigenvalues -sigma, 0 and sigma. */
PetscErrorCode pfx_singular_values(KSP ksp, PetscReal *largest, PetscReal *smallest)
{
  const PetscInt order = hessenberg_order(ksp), size = 2 * order + 1;
  PetscScalar   *entries;
  PetscReal     *real, *imaginary;

  PetscFunctionBegin;
  *largest = *smallest = 1;
  if (!order) PetscFunctionReturn(0);
  PetscCall(PetscCalloc3((size_t)size * size, &entries, size, &real, size, &imaginary));
  pfx_rust->hessenberg(pfx_solver(ksp)->state, entries + (size_t)size * (order + 1), (size_t)size, (size_t)order);
  for (size_t column = order + 1; column < (size_t)size; column++)
    for (size_t row = 0; row <= (size_t)order; row++) entries[column + row * size] = PetscConj(entries[row + column * size]);
  PetscCall(dense_eigenvalues(size, entries, real, imaginary));
  *largest  = real[size - 1];
  *smallest = PetscAbsReal(real[order + 1]);
  PetscCall(PetscFree3(entries, real, imaginary));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_eigenvalues(KSP ksp, PetscInt room, PetscReal *real, PetscReal *imaginary, PetscInt *count)
{
  const PetscInt order = hessenberg_order(ksp);
  PetscScalar   *entries;
  PetscReal     *all_real, *all_imaginary;

  PetscFunctionBegin;
  *count = PetscMin(room, order);
  if (!*count) PetscFunctionReturn(0);
  PetscCall(PetscCalloc3((size_t)order * order, &entries, order, &all_real, order, &all_imaginary));
  pfx_rust->hessenberg(pfx_solver(ksp)->state, entries, (size_t)order, (size_t)order);
  PetscCall(dense_eigenvalues(order, entries, all_real, all_imaginary));
  PetscCall(PetscArraycpy(real, all_real, *count));
  PetscCall(PetscArraycpy(imaginary, all_imaginary, *count));
  PetscCall(PetscFree3(entries, all_real, all_imaginary));
  PetscFunctionReturn(0);
}

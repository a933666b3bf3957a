/* What an application can ask of a solver: its description, its iterate, and spectral estimates. */
#include "solver.h"
#include <petscblaslapack.h>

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
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_build_solution(KSP ksp, Vec given, Vec *result)
{
  const PfxSolver *solver  = pfx_solver(ksp);
  const bool       pending = solver->solving && solver->state && pfx_is_gmres(ksp);
  Vec              x       = given;

  PetscFunctionBegin;
  PetscCheck(ksp->vec_sol, pfx_comm(ksp), PETSC_ERR_ARG_WRONGSTATE, "KSPBuildSolution() needs a solve");
  if (!x && pending) {
    /* KSPReset() frees ksp->work. */
    if (!ksp->nwork) {
      PetscCall(VecDuplicateVecs(ksp->vec_sol, 1, &ksp->work));
      ksp->nwork = 1;
    }
    x = ksp->work[0];
  }
  if (x) PetscCall(VecCopy(ksp->vec_sol, x));
  if (pending) PetscCall(pfx_rust->add_correction(solver->state, x));
  if (result) *result = x ? x : ksp->vec_sol;
  PetscFunctionReturn(0);
}

/* A copy of the Hessenberg matrix, with room for LAPACK to work in. */
typedef struct {
  PetscBLASInt order, rows, work_size;
  PetscScalar *entries, *values, *work;
  PetscReal   *reals;
} Dense;

static PetscErrorCode copy_hessenberg(KSP ksp, Dense *dense)
{
  const void  *state = pfx_solver(ksp)->state;
  const size_t order = state ? pfx_rust->hessenberg(state, NULL) : 0;

  PetscFunctionBegin;
  PetscCall(PetscBLASIntCast((PetscInt)order, &dense->order));
  dense->rows      = dense->order + 1;
  dense->work_size = 6 * dense->rows;
  PetscCall(PetscCalloc4((order + 1) * order, &dense->entries, order, &dense->values, dense->work_size, &dense->work, 6 * order, &dense->reals));
  if (order) pfx_rust->hessenberg(state, dense->entries);
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  PetscFunctionReturn(0);
}

static PetscErrorCode release_hessenberg(Dense *dense, PetscBLASInt status)
{
  PetscFunctionBegin;
  PetscCall(PetscFPTrapPop());
  PetscCall(PetscFree4(dense->entries, dense->values, dense->work, dense->reals));
  PetscCheck(!status, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK failed on the Hessenberg matrix with status %d", (int)status);
  PetscFunctionReturn(0);
}

/* LAPACK's complex routines take one more work array. */
#if defined(PETSC_USE_COMPLEX)
  #define REAL_WORK(array) array,
#else
  #define REAL_WORK(array)
#endif

PetscErrorCode pfx_singular_values(KSP ksp, PetscReal *largest, PetscReal *smallest)
{
  PetscBLASInt one = 1, status = 0;
  PetscScalar  unused;
  Dense        h;

  PetscFunctionBegin;
  PetscCall(copy_hessenberg(ksp, &h));
  if (h.order) LAPACKgesvd_("N", "N", &h.rows, &h.order, h.entries, &h.rows, h.reals, &unused, &one, &unused, &one, h.work, &h.work_size, REAL_WORK(h.reals + h.order) & status);
  *largest  = h.order ? h.reals[0] : 1;
  *smallest = h.order ? h.reals[h.order - 1] : 1;
  PetscCall(release_hessenberg(&h, status));
  PetscFunctionReturn(0);
}

static int by_real_part(const void *a, const void *b)
{
  const PetscReal x = *(const PetscReal *)a, y = *(const PetscReal *)b;
  return (x > y) - (x < y);
}

PetscErrorCode pfx_eigenvalues(KSP ksp, PetscInt room, PetscReal *real, PetscReal *imaginary, PetscInt *count)
{
  PetscBLASInt one = 1, status = 0;
  PetscScalar  unused;
  Dense        h;

  PetscFunctionBegin;
  PetscCall(copy_hessenberg(ksp, &h));
  PetscReal(*pairs)[2] = (PetscReal(*)[2])h.work;
#if defined(PETSC_USE_COMPLEX)
  if (h.order) LAPACKgeev_("N", "N", &h.order, h.entries, &h.rows, h.values, &unused, &one, &unused, &one, h.work, &h.work_size, h.reals, &status);
  for (PetscBLASInt k = 0; k < h.order; k++) h.reals[k] = PetscImaginaryPart(h.values[k]);
#else
  if (h.order) LAPACKgeev_("N", "N", &h.order, h.entries, &h.rows, h.values, h.reals, &unused, &one, &unused, &one, h.work, &h.work_size, &status);
#endif
  for (PetscBLASInt k = 0; k < h.order; k++) {
    pairs[k][0] = PetscRealPart(h.values[k]);
    pairs[k][1] = h.reals[k];
  }
  qsort(pairs, (size_t)h.order, sizeof *pairs, by_real_part);
  *count = PetscMin(room, (PetscInt)h.order);
  for (PetscInt k = 0; k < *count; k++) {
    real[k]      = pairs[k][0];
    imaginary[k] = pairs[k][1];
  }
  PetscCall(release_hessenberg(&h, status));
  PetscFunctionReturn(0);
}

/* KSPView() */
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
  PetscCall(PetscViewerASCIIPrintf(viewer, "  max previous directions = %zu%s\n", settings->history, settings->automatic_history ? " (auto)" : ""));
  if (pfx_solver(ksp)->solved) PetscCall(PetscViewerASCIIPrintf(viewer, "  window in use = %zu\n", pfx_solver(ksp)->outcome.window));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  truncation = %s\n", settings->standard_truncation ? "standard" : "notay"));
  if (!pfx_is_pipelined(ksp)) PetscFunctionReturn(0);
  if (pfx_is_gcr(ksp)) PetscCall(PetscViewerASCIIPrintf(viewer, "  w unrolling = %s\n", settings->recur_w ? "TRUE" : "FALSE"));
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
  if (pfx_is_s_step(ksp) && settings.steps) PetscCall(PetscViewerASCIIPrintf(viewer, "  steps = %zu\n", settings.steps));
  else if (pfx_is_s_step(ksp)) PetscCall(PetscViewerASCIIPrintf(viewer, "  steps = up to %zu (auto)\n", PetscMax(outcome->steps, (size_t)1)));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  restarts performed = %zu\n", outcome->restarts));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  refreshes performed = %zu\n", outcome->replacements));
  PetscCall(pfx_reductions_view(ksp, viewer));
  PetscFunctionReturn(0);
}

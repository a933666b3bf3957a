/* KSPView() */
#include "solver.h"

static PetscErrorCode view_shift(KSP ksp, PetscViewer viewer, const char *label, const PfxSettings *settings)
{
  const bool        automatic = settings->automatic_shift;
  const PetscScalar value     = automatic ? pfx_solver(ksp)->outcome.shift : settings->shift;

  PetscFunctionBegin;
  if (automatic && !pfx_solver(ksp)->solved) PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "  %sauto\n", label));
#if defined(PETSC_USE_COMPLEX)
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s%g%+gi%s\n", label, PetscRealPart(value), PetscImaginaryPart(value),
                                   automatic ? " (auto)" : ""));
#else
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s%g%s\n", label, value, automatic ? " (auto)" : ""));
#endif
  PetscFunctionReturn(0);
}

static PetscErrorCode view_window(KSP ksp, PetscViewer viewer, const PfxType *type, const PfxSettings *settings)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "  max previous directions = %zu%s\n", settings->history,
                                   settings->automatic_history ? " (auto)" : ""));
  if (pfx_solver(ksp)->solved)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  window in use = %zu\n", pfx_solver(ksp)->outcome.window));
  PetscCall(
    PetscViewerASCIIPrintf(viewer, "  truncation = %s\n", settings->standard_truncation ? "standard" : "notay"));
  if (!type->has_theta || !pfx_is_pipelined(ksp)) PetscFunctionReturn(0);
  if (type->has_unroll_w)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  w unrolling = %s\n", settings->recur_w ? "TRUE" : "FALSE"));
  PetscCall(view_shift(ksp, viewer, "theta = ", settings));
  if (settings->refresh == PFX_AUTOMATIC) PetscCall(PetscViewerASCIIPrintf(viewer, "  refresh = auto\n"));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "  refresh = %d\n", settings->refresh));
  PetscFunctionReturn(0);
}

static PetscErrorCode view_recycling(KSP ksp, PetscViewer viewer)
{
  static const char *const phases[] = {"at rest", "improving", "settled"};
  const PfxSolver         *solver   = pfx_solver(ksp);
  const PfxRecycling      *done     = &solver->outcome.recycling;
  const int wanted = solver->solved && pfx_chooses(ksp) ? solver->outcome.choice.recycle : solver->common.recycle;

  PetscFunctionBegin;
  if (solver->common.recycle && ksp->calc_sings)
    PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "  recycle = 0, for the sake of the eigenvalue estimates\n"));
  if (wanted < 0) PetscCall(PetscViewerASCIIPrintf(viewer, "  recycle = auto\n"));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "  recycle = %d\n", wanted));
  if (!wanted || !solver->solved) PetscFunctionReturn(0);
  PetscCall(PetscViewerASCIIPrintf(viewer, "    recycled vectors = %zu, %s\n", done->kept, phases[done->phase]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "    solves that began with a space = %zu\n", done->solves));
  if (done->used)
    PetscCall(PetscViewerASCIIPrintf(viewer, "    iterations for each digit = %.1f with %zu vectors, %.1f without\n",
                                     done->rate, done->used, done->plain_rate));
  PetscFunctionReturn(0);
}

static PetscErrorCode view_products(KSP ksp, PetscViewer viewer)
{
  const PfxSolver  *solver  = pfx_solver(ksp);
  const PfxPacking *packing = &solver->outcome.packing;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "  matmult = %s\n", pfx_matmult_names[solver->common.matmult]));
  if (solver->common.matmult == PFX_PETSC_PRODUCT || !solver->solved) PetscFunctionReturn(0);
  PetscCall(PetscViewerASCIIPrintf(
    viewer, "    AIJ blocks packed on the first rank = %zu of %zu, in %zu bytes (limit %g MiB)\n", packing->blocks,
    packing->candidates, packing->bytes, solver->common.matmult_memory));
  PetscCall(PetscViewerASCIIPrintf(viewer, "    packings performed = %zu\n", packing->packings));
  PetscFunctionReturn(0);
}

static PetscErrorCode view_guess(KSP ksp, PetscViewer viewer)
{
  const PfxSolver *solver = pfx_solver(ksp);

  PetscFunctionBegin;
  if (solver->common.guess && ksp->guess)
    PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "  guess = 0, since the KSP has a KSPGuess\n"));
  if (solver->common.guess < 0) PetscCall(PetscViewerASCIIPrintf(viewer, "  guess = auto\n"));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "  guess = %d\n", solver->common.guess));
  if (!solver->common.guess || !solver->solved) PetscFunctionReturn(0);
  PetscCall(PetscViewerASCIIPrintf(viewer, "    earlier solutions kept = %zu\n", solver->outcome.solutions));
  PetscCall(
    PetscViewerASCIIPrintf(viewer, "    digits that the guess gained = %.1f\n", solver->outcome.digits_of_guess));
  PetscFunctionReturn(0);
}

static PetscErrorCode view_choice(KSP ksp, PetscViewer viewer, const PfxType *type)
{
  static const char *const grounds[] = {
    "the matrix behaves as Hermitian, and FCG does well", "the matrix is declared not to be Hermitian",
    "FCG found that the matrix is not Hermitian", "FCG found the matrix indefinite, or stalled or failed"};
  const PfxSolver  *solver = pfx_solver(ksp);
  const PfxChoice  *choice = &solver->outcome.choice;
  const char *const prefix = pfx_prefix(ksp), *const form = pfx_form_names[solver->form];
  char recycle[16] = "auto";

  PetscFunctionBegin;
  if (!solver->solved) PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "  the first solve chooses the method\n"));
  if (solver->outcome.form == type->form) PetscCall(PetscViewerASCIIPrintf(viewer, "  chose %s\n", type->name));
  else
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "  chose the single-reduction method that %s steps down to\n", type->name));
  PetscCall(PetscViewerASCIIPrintf(viewer, "    family: %s\n", grounds[choice->ground]));
  if (solver->wanted_form != PFX_AUTOMATIC_FORM)
    PetscCall(PetscViewerASCIIPrintf(viewer, "    form: %s, as given\n", form));
  else if (!choice->reduction_time)
    PetscCall(PetscViewerASCIIPrintf(viewer, "    form: %s, since a reduction takes no time\n", form));
  else
    PetscCall(PetscViewerASCIIPrintf(
      viewer, "    form: %s, since a reduction takes %.3g us (%s) and an iteration's work %.3g us\n", form,
      1e6 * choice->reduction_time, isnan(solver->reduction_time) ? "measured" : "given", 1e6 * choice->work_time));
  if (choice->recycle >= 0) snprintf(recycle, sizeof recycle, "%d", choice->recycle);
  PetscCall(PetscViewerASCIIPrintf(
    viewer, "    to repeat it with no clock: -%sksp_type pipeflex -%sksp_pipeflex_form %s -%sksp_pipeflex_recycle %s\n",
    prefix, prefix, form, prefix, recycle));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_view(KSP ksp, PetscViewer viewer)
{
  const PfxOutcome *outcome = &pfx_solver(ksp)->outcome;
  const PfxMethod  *method  = &pfx_solver(ksp)->methods[outcome->method];
  const PfxType    *type    = method->type;
  PfxSettings       settings;
  PetscBool         ascii, string;

  PetscFunctionBegin;
  PetscCall(pfx_settings_of(ksp, method, &settings));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERSTRING, &string));
  if (string)
    PetscCall(PetscViewerStringSPrintf(viewer, "pipeflex " PFX_VERSION ", %s %zu",
                                       pfx_has_window(method) ? "mmax" : "restart", settings.history));
  if (!ascii) PetscFunctionReturn(0);

  PetscCall(PetscViewerASCIIPrintf(viewer, "  pipeflex " PFX_VERSION "\n"));
  if (pfx_tests_both_norms(ksp))
    PetscCall(PetscViewerASCIIPrintf(
      viewer, "  no norm was chosen: the true residual and the preconditioned one must both meet the tolerances\n"));
  if (pfx_chooses(ksp)) PetscCall(view_choice(ksp, viewer, type));
  if (pfx_has_window(method)) PetscCall(view_window(ksp, viewer, type, &settings));
  else {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  restart=%zu\n", settings.history));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  happy breakdown tolerance %g\n", settings.happy_tolerance));
  }
  if (type->has_shift) PetscCall(view_shift(ksp, viewer, "shift=", &settings));
  if (type->has_steps && settings.steps != PFX_AUTOMATIC)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  steps = %d\n", settings.steps));
  else if (type->has_steps)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  steps = up to %zu (auto)\n", PetscMax(outcome->steps, (size_t)1)));
  PetscCall(view_recycling(ksp, viewer));
  PetscCall(view_guess(ksp, viewer));
  PetscCall(view_products(ksp, viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  restarts performed = %zu\n", outcome->restarts));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  refreshes performed = %zu\n", outcome->replacements));
  PetscCall(pfx_reductions_view(ksp, viewer));
  PetscFunctionReturn(0);
}

/* The typed setters of libpetsc, such as KSPPIPEFCGSetMmax() and KSPGMRESSetRestart(), and the checks of their values.

   Those of GMRES are functions that a KSP provides. The others write straight into ksp->data, so a named type reads its
   settings back from there before it uses them, and writes there what its options have changed. */
#include "solver.h"

typedef struct {
  PetscErrorCode (*set_mmax)(KSP, PetscInt), (*get_mmax)(KSP, PetscInt *);
  PetscErrorCode (*set_nprealloc)(KSP, PetscInt), (*get_nprealloc)(KSP, PetscInt *);
  PetscErrorCode (*set_truncation)(KSP, KSPFCDTruncationType), (*get_truncation)(KSP, KSPFCDTruncationType *);
  PfxWindow initial; /* what the getters of PETSc's own type report at first */
} Accessors;

#define ACCESSORS(T)                                                                                                   \
  KSP##T##SetMmax, KSP##T##GetMmax, KSP##T##SetNprealloc, KSP##T##GetNprealloc, KSP##T##SetTruncationType,             \
    KSP##T##GetTruncationType

static const Accessors accessors[] = {
  [PFX_SETTERS_OF_FCG]     = {ACCESSORS(FCG), {30, 10, KSP_FCD_TRUNC_TYPE_NOTAY}},
  [PFX_SETTERS_OF_PIPEFCG] = {ACCESSORS(PIPEFCG), {15, 5, KSP_FCD_TRUNC_TYPE_NOTAY}},
  [PFX_SETTERS_OF_PIPEGCR] = {ACCESSORS(PIPEGCR), {15, 5, KSP_FCD_TRUNC_TYPE_NOTAY}},
};

PetscErrorCode pfx_check_window(KSP ksp, const PfxMethod *method)
{
  const PfxWindow window = method->window;
  const bool      is_known =
    window.truncation == KSP_FCD_TRUNC_TYPE_STANDARD || window.truncation == KSP_FCD_TRUNC_TYPE_NOTAY;

  PetscFunctionBegin;
  PfxRequire(ksp, window.mmax >= 1, pfx_option(method, "mmax").text, "at least 1");
  PfxRequire(ksp, window.nprealloc >= 0, pfx_option(method, "nprealloc").text, "at least 0");
  PfxRequire(ksp, is_known, pfx_option(method, "truncation_type").text, "standard or notay");
  PetscFunctionReturn(0);
}

static PetscScalar *typed_shift(KSP ksp)
{
  return (PetscScalar *)((PetscReal *)pfx_solver(ksp)->typed + pfx_solver(ksp)->shift_index);
}

/* The shift has a setter but no getter, so this finds where the setter writes. */
static PetscErrorCode locate_shift(KSP ksp)
{
  PfxSolver       *solver = pfx_solver(ksp);
  const PetscReal *words  = (const PetscReal *)solver->typed;
  const size_t     count  = sizeof solver->typed / (sizeof *words) - 1;

  PetscFunctionBegin;
  PetscCall(KSPPIPEFGMRESSetShift(ksp, 1.0));
  while (solver->shift_index < count && words[solver->shift_index] != 1.0) solver->shift_index++;
  PetscCheck(solver->shift_index < count, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "pipeflex cannot follow KSPPIPEFGMRESSetShift() in this version of PETSc");
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_write_typed_settings(KSP ksp)
{
  const PfxMethod *method = &pfx_solver(ksp)->methods[0];
  const PfxWindow  window = method->window;

  PetscFunctionBegin;
  if (pfx_chooses(ksp)) PetscFunctionReturn(0);
  if (!pfx_has_window(method)) {
    *typed_shift(ksp) = method->settings.automatic_shift ? NAN : method->settings.shift;
    PetscFunctionReturn(0);
  }
  const Accessors *access = &accessors[method->type->setters];
  /* Only the setter of FCG refuses more than mmax + 1. */
  const PetscInt nprealloc =
    method->type->setters == PFX_SETTERS_OF_FCG ? PetscMin(window.nprealloc, window.mmax) : window.nprealloc;

  PetscCall(access->set_mmax(ksp, window.mmax));
  PetscCall(access->set_nprealloc(ksp, nprealloc));
  PetscCall(access->set_truncation(ksp, window.truncation));
  if (method->type->has_unroll_w)
    PetscCall(KSPPIPEGCRSetUnrollW(ksp, method->settings.recur_w ? PETSC_TRUE : PETSC_FALSE));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_read_typed_settings(KSP ksp)
{
  PfxMethod *method = &pfx_solver(ksp)->methods[0];
  PetscBool  recur_w;

  PetscFunctionBegin;
  if (pfx_chooses(ksp)) PetscFunctionReturn(0);
  if (!pfx_has_window(method)) {
    method->settings.shift           = *typed_shift(ksp);
    method->settings.automatic_shift = isnan(PetscRealPart(method->settings.shift));
    PetscFunctionReturn(0);
  }
  const Accessors *access = &accessors[method->type->setters];

  PetscCall(access->get_mmax(ksp, &method->window.mmax));
  PetscCall(access->get_nprealloc(ksp, &method->window.nprealloc));
  PetscCall(access->get_truncation(ksp, &method->window.truncation));
  if (method->type->has_unroll_w) {
    PetscCall(KSPPIPEGCRGetUnrollW(ksp, &recur_w));
    method->settings.recur_w = recur_w;
  }
  PetscFunctionReturn(0);
}

/* The typed setters check nothing, so their values are checked here. */
PetscErrorCode pfx_settings_of(KSP ksp, const PfxMethod *method, PfxSettings *settings)
{
  const PfxGmres *gmres = &pfx_solver(ksp)->gmres;

  PetscFunctionBegin;
  PetscCall(pfx_read_typed_settings(ksp));
  *settings = method->settings;
  if (!pfx_has_window(method)) {
    const bool is_finite = !isinf(PetscRealPart(settings->shift)) && isfinite(PetscImaginaryPart(settings->shift));

    PfxRequire(ksp, is_finite, "-ksp_pipefgmres_shift", "finite");
    settings->history         = (size_t)gmres->restart;
    settings->preallocated    = gmres->preallocate ? settings->history : 0;
    settings->happy_tolerance = gmres->happy_tolerance;
    PetscFunctionReturn(0);
  }
  /* A typed setter leaves no trace but its value. A fixed theta asks for the published method. */
  const bool has_mmax = method->is_mmax_given || method->window.mmax != accessors[method->type->setters].initial.mmax;

  PetscCall(pfx_check_window(ksp, method));
  settings->automatic_history = !has_mmax && settings->automatic_shift;
  if (!settings->automatic_history) settings->history = (size_t)method->window.mmax;
  settings->preallocated        = (size_t)method->window.nprealloc;
  settings->standard_truncation = method->window.truncation == KSP_FCD_TRUNC_TYPE_STANDARD;
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_set_restart(KSP ksp, PetscInt restart)
{
  PetscFunctionBegin;
  PfxRequire(ksp, restart >= 1, "-ksp_gmres_restart", "at least 1");
  pfx_solver(ksp)->gmres.restart = restart;
  PetscFunctionReturn(0);
}

static PetscErrorCode get_restart(KSP ksp, PetscInt *restart)
{
  *restart = pfx_solver(ksp)->gmres.restart;
  return 0;
}

PetscErrorCode pfx_set_happy_tolerance(KSP ksp, PetscReal tolerance)
{
  PetscFunctionBegin;
  PfxRequire(ksp, isfinite(tolerance) && tolerance >= 0, "-ksp_gmres_haptol", "finite and at least 0");
  pfx_solver(ksp)->gmres.happy_tolerance = tolerance;
  PetscFunctionReturn(0);
}

static PetscErrorCode set_preallocate(KSP ksp)
{
  pfx_solver(ksp)->gmres.preallocate = true;
  return 0;
}

PetscErrorCode pfx_compose_gmres_setters(KSP ksp, PfxComposition composition)
{
  const bool attaches = composition == PFX_ATTACH;

  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESSetRestart_C", attaches ? pfx_set_restart : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESGetRestart_C", attaches ? get_restart : NULL));
  PetscCall(
    PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESSetHapTol_C", attaches ? pfx_set_happy_tolerance : NULL));
  PetscCall(
    PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESSetPreAllocateVectors_C", attaches ? set_preallocate : NULL));
  PetscFunctionReturn(0);
}

/* Gives the methods of a new solver the defaults of their types. */
PetscErrorCode pfx_create_settings(KSP ksp)
{
  PfxSolver         *solver   = pfx_solver(ksp);
  const PfxSettings *defaults = &solver->type->defaults;

  PetscFunctionBegin;
  solver->gmres = (PfxGmres){.restart = (PetscInt)defaults->history, .happy_tolerance = defaults->happy_tolerance};
  for (size_t k = 0; k < solver->method_count; k++) {
    PfxMethod *method = &solver->methods[k];

    method->settings = method->type->defaults;
    if (pfx_has_window(method)) method->window = accessors[method->type->setters].initial;
  }
  if (pfx_has_gmres_options(ksp)) PetscCall(pfx_compose_gmres_setters(ksp, PFX_ATTACH));
  if (pfx_has_gmres_options(ksp) && !pfx_chooses(ksp)) PetscCall(locate_shift(ksp));
  PetscCall(pfx_write_typed_settings(ksp));
  PetscFunctionReturn(0);
}

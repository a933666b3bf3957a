/* The settings of a solver: defaults, options, typed setters, and their checks. */
#include "solver.h"

/* The functions of libpetsc through which a conjugate-direction method keeps its history settings. */
typedef struct {
  PetscErrorCode (*set_mmax)(KSP, PetscInt), (*get_mmax)(KSP, PetscInt *);
  PetscErrorCode (*set_nprealloc)(KSP, PetscInt), (*get_nprealloc)(KSP, PetscInt *);
  PetscErrorCode (*set_truncation)(KSP, KSPFCDTruncationType), (*get_truncation)(KSP, KSPFCDTruncationType *);
} Accessors;

#define ACCESSORS(T) {KSP##T##SetMmax, KSP##T##GetMmax, KSP##T##SetNprealloc, KSP##T##GetNprealloc, KSP##T##SetTruncationType, KSP##T##GetTruncationType}

static const Accessors *accessors(KSP ksp)
{
  static const Accessors of_pipefcg = ACCESSORS(PIPEFCG), of_pipegcr = ACCESSORS(PIPEGCR), of_fcg = ACCESSORS(FCG);

  return pfx_is_gcr(ksp) ? &of_pipegcr : pfx_is_pipelined(ksp) ? &of_pipefcg : &of_fcg;
}

typedef struct {
  PetscInt             mmax, nprealloc;
  KSPFCDTruncationType truncation;
} History;

/* PETSc's defaults. */
static const History BASE_HISTORY = {30, 10, KSP_FCD_TRUNC_TYPE_NOTAY}, PIPELINED_HISTORY = {15, 5, KSP_FCD_TRUNC_TYPE_NOTAY};

typedef struct {
  char text[64];
} OptionName;

static OptionName option(KSP ksp, const char *suffix)
{
  OptionName name;
  snprintf(name.text, sizeof name.text, "-ksp_%s_%s", pfx_solver(ksp)->type.name, suffix);
  return name;
}

/* Raises an error that names the option, with the solver's prefix. */
#define Require(ksp, holds, name, what) \
  PetscCheck(holds, pfx_comm(ksp), PETSC_ERR_ARG_OUTOFRANGE, "-%s%s must be %s", pfx_prefix(ksp), &(name)[1], what)

/* Makes a call that parses an option. PETSc's own complaint would not name it. */
#define Parse(ksp, name, what, ...) \
  do { \
    PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL)); \
    const PetscErrorCode unreadable = __VA_ARGS__; \
    PetscCall(PetscPopErrorHandler()); \
    Require(ksp, !unreadable, name, what); \
  } while (0)

#define ReadOption(ksp, Kind, what, name, help, value) Parse(ksp, name, what, PetscOptions##Kind(name, help, NULL, value, &(value), NULL))

static PetscErrorCode get_history(KSP ksp, History *history)
{
  const Accessors *access = accessors(ksp);

  PetscFunctionBegin;
  PetscCall(access->get_mmax(ksp, &history->mmax));
  PetscCall(access->get_nprealloc(ksp, &history->nprealloc));
  PetscCall(access->get_truncation(ksp, &history->truncation));
  PetscFunctionReturn(0);
}

static PetscErrorCode check_history(KSP ksp, History history)
{
  PetscFunctionBegin;
  Require(ksp, history.mmax >= 1, option(ksp, "mmax").text, "at least 1");
  Require(ksp, history.nprealloc >= 0, option(ksp, "nprealloc").text, "at least 0");
  Require(ksp, history.truncation == KSP_FCD_TRUNC_TYPE_STANDARD || history.truncation == KSP_FCD_TRUNC_TYPE_NOTAY, option(ksp, "truncation_type").text, "standard or notay");
  PetscFunctionReturn(0);
}

static PetscErrorCode set_history(KSP ksp, History history)
{
  const Accessors *access = accessors(ksp);

  PetscFunctionBegin;
  PetscCall(check_history(ksp, history));
  PetscCall(access->set_mmax(ksp, history.mmax));
  /* Only this one setter refuses more than mmax + 1. */
  PetscCall(access->set_nprealloc(ksp, pfx_is_pipelined(ksp) ? history.nprealloc : PetscMin(history.nprealloc, history.mmax)));
  PetscCall(access->set_truncation(ksp, history.truncation));
  PetscFunctionReturn(0);
}

static PetscErrorCode set_restart(KSP ksp, PetscInt restart)
{
  PetscFunctionBegin;
  Require(ksp, restart >= 1, "-ksp_gmres_restart", "at least 1");
  pfx_solver(ksp)->gmres.restart = restart;
  PetscFunctionReturn(0);
}

static PetscErrorCode get_restart(KSP ksp, PetscInt *restart)
{
  *restart = pfx_solver(ksp)->gmres.restart;
  return 0;
}

static PetscErrorCode set_happy_tolerance(KSP ksp, PetscReal tolerance)
{
  PetscFunctionBegin;
  Require(ksp, isfinite(tolerance) && tolerance >= 0, "-ksp_gmres_haptol", "finite and at least 0");
  pfx_solver(ksp)->gmres.happy_tolerance = tolerance;
  PetscFunctionReturn(0);
}

static PetscErrorCode set_preallocate(KSP ksp)
{
  pfx_solver(ksp)->gmres.preallocate = true;
  return 0;
}

PetscErrorCode pfx_compose_gmres_setters(KSP ksp, bool attach)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESSetRestart_C", attach ? set_restart : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESGetRestart_C", attach ? get_restart : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESSetHapTol_C", attach ? set_happy_tolerance : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, "KSPGMRESSetPreAllocateVectors_C", attach ? set_preallocate : NULL));
  PetscFunctionReturn(0);
}

static PetscScalar *shift_of(KSP ksp)
{
  return (PetscScalar *)((PetscReal *)pfx_solver(ksp)->typed + pfx_solver(ksp)->shift_index);
}

/* The shift has a setter but no getter, so find where the setter writes. */
static PetscErrorCode locate_shift(KSP ksp)
{
  PfxSolver       *solver = pfx_solver(ksp);
  const PetscReal *words  = (const PetscReal *)solver->typed;
  const size_t     count  = sizeof solver->typed / (sizeof *words) - 1;

  PetscFunctionBegin;
  PetscCall(KSPPIPEFGMRESSetShift(ksp, 1.0));
  while (solver->shift_index < count && words[solver->shift_index] != 1.0) solver->shift_index++;
  PetscCheck(solver->shift_index < count, PETSC_COMM_SELF, PETSC_ERR_SUP, "pipeflex cannot follow KSPPIPEFGMRESSetShift() in this version of PETSc");
  *shift_of(ksp) = NAN;
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_set_defaults(KSP ksp)
{
  PfxSolver *solver = pfx_solver(ksp);

  PetscFunctionBegin;
  solver->theta           = NAN;
  solver->matmult_memory  = PFX_MATMULT_MEMORY;
  solver->refresh         = PFX_AUTOMATIC_REFRESH;
  solver->steps           = pfx_is_s_step(ksp) ? 0 : 1;
  solver->gmres           = (PfxGmres){.restart = 30, .happy_tolerance = 1e-30};
  if (pfx_is_gmres(ksp)) PetscCall(locate_shift(ksp));
  else PetscCall(set_history(ksp, pfx_is_pipelined(ksp) ? PIPELINED_HISTORY : BASE_HISTORY));
  if (pfx_is_gcr(ksp)) PetscCall(KSPPIPEGCRSetUnrollW(ksp, PETSC_TRUE));
  PetscFunctionReturn(0);
}

/* Reads an option that is "auto", given back as NaN, or a finite number. */
static PetscErrorCode automatic_or_number(KSP ksp, PfxOptionItems PetscOptionsObject, const char *name, const char *help, PetscScalar *value)
{
  char        current[64] = "auto", text[128] = "";
  PetscBool   given, automatic;
  PetscScalar number = NAN;

  PetscFunctionBegin;
  if (!isnan(PetscRealPart(*value))) snprintf(current, sizeof current, "%g", (double)PetscRealPart(*value));
  PetscCall(PetscOptionsString(name, help, NULL, current, text, sizeof text, &given));
  if (!given) PetscFunctionReturn(0);
  PetscCall(PetscStrcasecmp(text, "auto", &automatic));
  if (!automatic) {
    Parse(ksp, name, "auto or a finite number", PetscOptionsStringToScalar(text, &number));
    Require(ksp, isfinite(PetscRealPart(number)) && isfinite(PetscImaginaryPart(number)), name, "auto or a finite number");
  }
  *value = number;
  PetscFunctionReturn(0);
}

static PetscErrorCode pipelining_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  PfxSolver  *solver = pfx_solver(ksp);
  PetscScalar theta = solver->theta, refresh = solver->refresh == PFX_AUTOMATIC_REFRESH ? NAN : (PetscReal)solver->refresh;

  PetscFunctionBegin;
  PetscCall(automatic_or_number(ksp, PetscOptionsObject, option(ksp, "theta").text, "The preconditioner is applied to w - theta r (auto or a number)", &theta));
  Require(ksp, PetscImaginaryPart(theta) == 0, option(ksp, "theta").text, "real");
  solver->theta = PetscRealPart(theta);

  PetscCall(automatic_or_number(ksp, PetscOptionsObject, option(ksp, "refresh").text, "Iterations between replacements of u and w (auto, a period, or 0 for never)", &refresh));
  const PetscReal period = PetscRealPart(refresh);
  Require(ksp, isnan(period) || (period >= 0 && period <= INT_MAX && refresh == floor(period)), option(ksp, "refresh").text, "auto or a whole number, at least 0");
  solver->refresh = isnan(period) ? PFX_AUTOMATIC_REFRESH : (PetscInt)period;
  PetscFunctionReturn(0);
}

static PetscErrorCode conjugate_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  History   history;
  PetscBool recur_w, given;

  PetscFunctionBegin;
  PetscCall(get_history(ksp, &history));
  ReadOption(ksp, Int, "a whole number", option(ksp, "mmax").text, "Most earlier directions to orthogonalize against", history.mmax);
  ReadOption(ksp, Int, "a whole number", option(ksp, "nprealloc").text, "Directions made in advance, for vectors without a host array", history.nprealloc);
  PetscCall(PetscOptionsEnum(option(ksp, "truncation_type").text, "Which directions to drop when there are mmax", NULL, KSPFCDTruncationTypes, (PetscEnum)history.truncation, (PetscEnum *)&history.truncation, NULL));
  PetscCall(set_history(ksp, history));
  PetscCall(PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, option(ksp, "mmax").text, &given));
  if (given) pfx_solver(ksp)->mmax_given = true;
  if (pfx_is_pipelined(ksp)) PetscCall(pipelining_options(ksp, PetscOptionsObject));
  if (pfx_is_gcr(ksp)) {
    PetscCall(KSPPIPEGCRGetUnrollW(ksp, &recur_w));
    ReadOption(ksp, Bool, "true or false", "-ksp_pipegcr_unroll_w", "Recur w, so that the matrix product overlaps the reduction too", recur_w);
    PetscCall(KSPPIPEGCRSetUnrollW(ksp, recur_w));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode gmres_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  /* PETSc's pipefgmres accepts these and ignores them too. */
  static const char *const inert[] = {"-ksp_gmres_classicalgramschmidt", "-ksp_gmres_modifiedgramschmidt", "-ksp_gmres_cgs_refinement_type", "-ksp_gmres_breakdown_tolerance"};

  PfxSolver *solver          = pfx_solver(ksp);
  PetscInt   restart         = solver->gmres.restart;
  PetscReal  happy_tolerance = solver->gmres.happy_tolerance;
  PetscBool  preallocate     = solver->gmres.preallocate ? PETSC_TRUE : PETSC_FALSE, given;

  PetscFunctionBegin;
  ReadOption(ksp, Int, "a whole number", "-ksp_gmres_restart", "Iterations in a cycle", restart);
  PetscCall(set_restart(ksp, restart));
  ReadOption(ksp, Real, "a number", "-ksp_gmres_haptol", "Relative tolerance for a happy breakdown", happy_tolerance);
  PetscCall(set_happy_tolerance(ksp, happy_tolerance));
  ReadOption(ksp, Bool, "true or false", "-ksp_gmres_preallocate", "Make the whole basis in advance, for vectors without a host array", preallocate);
  solver->gmres.preallocate = preallocate;
  for (size_t k = 0; k < sizeof inert / sizeof *inert; k++) PetscCall(PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, inert[k], &given));
  PetscFunctionReturn(0);
}

static PetscErrorCode steps_option(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  PfxSolver  *solver = pfx_solver(ksp);
  PetscScalar steps  = solver->steps ? (PetscReal)solver->steps : NAN;

  PetscFunctionBegin;
  PetscCall(automatic_or_number(ksp, PetscOptionsObject, option(ksp, "steps").text, "Iterations for one global reduction (auto or a number)", &steps));
  const PetscReal count = PetscRealPart(steps);
  Require(ksp, isnan(count) || (count >= 1 && count <= PFX_MOST_STEPS && steps == floor(count)), option(ksp, "steps").text, "auto or a whole number from 1 to " PetscStringize(PFX_MOST_STEPS));
  solver->steps = isnan(count) ? 0 : (PetscInt)count;
  PetscFunctionReturn(0);
}

static PetscErrorCode progress_option(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  const char *const name   = "-ksp_pipeflex_progress";
  PetscEnum         wanted = (PetscEnum)pfx_solver(ksp)->reductions.wanted;

  PetscFunctionBegin;
  Parse(ksp, name, "auto, none, events or thread", PetscOptionsEnum(name, "What drives a global reduction while it is in flight", NULL, pfx_progress_names, wanted, &wanted, NULL));
  pfx_solver(ksp)->reductions.wanted = (PfxProgress)wanted;
  PetscCall(pfx_reductions_check_progress(ksp));
  PetscFunctionReturn(0);
}

/* Reads an option that is "auto" or a number of vectors, up to `most`. `what` says so. */
static PetscErrorCode count_option(KSP ksp, PfxOptionItems PetscOptionsObject, const char *name, const char *help, int most, const char *what, int *vectors)
{
  PetscScalar value = *vectors < 0 ? NAN : (PetscReal)*vectors;
  PetscBool   given;

  PetscFunctionBegin;
  PetscCall(automatic_or_number(ksp, PetscOptionsObject, name, help, &value));
  const PetscReal count = PetscRealPart(value);
  Require(ksp, isnan(count) || (count >= 0 && count <= most && value == floor(count)), name, what);
  PetscCall(PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, name, &given));
  if (given) *vectors = isnan(count) ? PFX_AUTOMATIC : (int)count;
  PetscFunctionReturn(0);
}

/* What a solver carries from one solve to the next. */
static PetscErrorCode memory_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  PfxSolver *solver = pfx_solver(ksp);

  PetscFunctionBegin;
  PetscCall(count_option(ksp, PetscOptionsObject, "-ksp_pipeflex_recycle", "Vectors kept across restarts and solves (auto or a number)", INT_MAX, "auto or a whole number, at least 0", &solver->recycle));
  PetscCall(count_option(ksp, PetscOptionsObject, "-ksp_pipeflex_guess", "Earlier solutions that a solve starts from (auto or a number)", 100, "auto or a whole number from 0 to 100", &solver->guess));
  PetscFunctionReturn(0);
}

static PetscErrorCode product_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  const char *const name = "-ksp_pipeflex_matmult", *const memory_name = "-ksp_pipeflex_matmult_memory", *const size = "a number of MiB, at least 0";
  PfxSolver        *solver  = pfx_solver(ksp);
  PetscEnum         matmult = (PetscEnum)solver->matmult;
  PetscReal         memory  = solver->matmult_memory;

  PetscFunctionBegin;
  Parse(ksp, name, "auto, simd or petsc", PetscOptionsEnum(name, "Whose sparse product serves the operator and the preconditioner", NULL, pfx_matmult_names, matmult, &matmult, NULL));
  solver->matmult = (PfxMatmult)matmult;
  ReadOption(ksp, Real, size, memory_name, "MiB that the packed copies may take on a rank", memory);
  Require(ksp, isgreaterequal(memory, 0), memory_name, size);
  solver->matmult_memory = memory;
  PetscFunctionReturn(0);
}

static PetscErrorCode chooser_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  const char *const form_name = "-ksp_pipeflex_form", *const time_name = "-ksp_pipeflex_reduction_time";
  PfxSolver        *solver = pfx_solver(ksp);
  PetscEnum         form   = (PetscEnum)solver->wanted_form;
  PetscScalar       time   = solver->reduction_time;

  PetscFunctionBegin;
  Parse(ksp, form_name, "auto, single, pipelined or sstep", PetscOptionsEnum(form_name, "What the method does about its reductions", NULL, pfx_form_names, form, &form, NULL));
  solver->wanted_form = (int)form;
  PetscCall(automatic_or_number(ksp, PetscOptionsObject, time_name, "Seconds that a global reduction takes (auto or a number)", &time));
  Require(ksp, !isless(PetscRealPart(time), 0) && PetscImaginaryPart(time) == 0, time_name, "auto or a number of seconds, at least 0");
  solver->reduction_time = PetscRealPart(time);
  PetscCall(pfx_members_from_options(ksp, PetscOptionsObject));
  PetscFunctionReturn(0);
}

/* Those that belong to one named type. */
PetscErrorCode pfx_method_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  if (!pfx_is_gmres(ksp)) PetscCall(conjugate_options(ksp, PetscOptionsObject));
  else PetscCall(automatic_or_number(ksp, PetscOptionsObject, "-ksp_pipefgmres_shift", "Shift of the preconditioned operator (auto or a number)", shift_of(ksp)));
  if (pfx_is_s_step(ksp)) PetscCall(steps_option(ksp, PetscOptionsObject));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_set_from_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "pipeflex options");
  if (pfx_is_gmres(ksp) || pfx_chooses(ksp)) PetscCall(gmres_options(ksp, PetscOptionsObject));
  PetscCall((pfx_chooses(ksp) ? chooser_options : pfx_method_options)(ksp, PetscOptionsObject));
  PetscCall(memory_options(ksp, PetscOptionsObject));
  PetscCall(product_options(ksp, PetscOptionsObject));
  PetscCall(progress_option(ksp, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(0);
}

/* The typed setters check nothing, so their values are checked here. */
PetscErrorCode pfx_read_settings(KSP ksp, PfxSettings *settings)
{
  const PfxSolver *solver  = pfx_solver(ksp);
  PetscBool        recur_w = PETSC_TRUE;
  History          history;

  PetscFunctionBegin;
  *settings = (PfxSettings){.family = solver->type.family, .form = solver->type.form, .steps = (size_t)solver->steps};
  if (pfx_is_gmres(ksp)) {
    settings->history         = (size_t)solver->gmres.restart;
    settings->preallocated    = solver->gmres.preallocate ? settings->history : 0;
    settings->happy_tolerance = solver->gmres.happy_tolerance;
    settings->shift           = *shift_of(ksp);
    settings->automatic_shift = isnan(PetscRealPart(settings->shift));
    Require(ksp, !isinf(PetscRealPart(settings->shift)) && isfinite(PetscImaginaryPart(settings->shift)), "-ksp_pipefgmres_shift", "finite");
    PetscFunctionReturn(0);
  }
  PetscCall(get_history(ksp, &history));
  PetscCall(check_history(ksp, history));
  if (pfx_is_gcr(ksp)) PetscCall(KSPPIPEGCRGetUnrollW(ksp, &recur_w));
  /* A typed setter leaves no trace but its value. A fixed theta asks for the published method. */
  settings->automatic_history   = !solver->mmax_given && history.mmax == (pfx_is_pipelined(ksp) ? PIPELINED_HISTORY : BASE_HISTORY).mmax && isnan(solver->theta);
  settings->history             = (size_t)(settings->automatic_history ? BASE_HISTORY.mmax : history.mmax);
  settings->preallocated        = (size_t)history.nprealloc;
  settings->standard_truncation = history.truncation == KSP_FCD_TRUNC_TYPE_STANDARD;
  settings->recur_w             = recur_w;
  settings->theta               = solver->theta;
  settings->automatic_theta     = isnan(solver->theta);
  settings->refresh             = (size_t)PetscMax(solver->refresh, 0);
  settings->automatic_refresh   = solver->refresh == PFX_AUTOMATIC_REFRESH;
  PetscFunctionReturn(0);
}

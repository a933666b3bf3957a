/* KSPSetFromOptions(). The row of each type says which options it has. */
#include "solver.h"

const char *const pfx_form_names[] = {"single", "pipelined", "sstep", "auto", "PfxForm", "", NULL};

/* Makes a call that parses an option. PETSc's own complaint would not name it. */
#define Parse(ksp, name, what, ...)                                                                                    \
  do {                                                                                                                 \
    PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));                                                   \
    const PetscErrorCode unreadable = __VA_ARGS__;                                                                     \
    PetscCall(PetscPopErrorHandler());                                                                                 \
    PfxRequire(ksp, !unreadable, name, what);                                                                          \
  } while (0)

#define ReadOption(ksp, Kind, what, name, help, value)                                                                 \
  Parse(ksp, name, what, PetscOptions##Kind(name, help, NULL, value, &(value), NULL))

/* An option that is "auto" or a whole number in a range. */
typedef struct {
  const char *name, *help;
  int         least, most;
  const char *what; /* it must be */
} CountOption;

static PetscErrorCode is_given(KSP ksp, const char *name, PetscBool *given)
{
  return PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, name, given);
}

/* Reads an option that is "auto" or a finite number. NaN stands for "auto". */
static PetscErrorCode read_automatic_or_number(KSP ksp, PfxOptionItems PetscOptionsObject, const char *name,
                                               const char *help, PetscScalar *value)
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
    PfxRequire(ksp, isfinite(PetscRealPart(number)) && isfinite(PetscImaginaryPart(number)), name,
               "auto or a finite number");
  }
  *value = number;
  PetscFunctionReturn(0);
}

/* Leaves `count` as it is unless the option is given. */
static PetscErrorCode read_count(KSP ksp, PfxOptionItems PetscOptionsObject, CountOption option, int *count)
{
  PetscScalar value = *count < 0 ? NAN : (PetscReal)*count;
  PetscBool   given;

  PetscFunctionBegin;
  PetscCall(read_automatic_or_number(ksp, PetscOptionsObject, option.name, option.help, &value));
  PetscCall(is_given(ksp, option.name, &given));
  if (!given) PetscFunctionReturn(0);
  const PetscReal number = PetscRealPart(value);

  if (isnan(number)) {
    *count = PFX_AUTOMATIC;
    PetscFunctionReturn(0);
  }
  PfxRequire(ksp, number >= option.least && number <= option.most && value == floor(number), option.name, option.what);
  *count = (int)number;
  PetscFunctionReturn(0);
}

/* Theta is the shift of FCG and GCR. */
static PetscErrorCode read_shift(KSP ksp, PfxOptionItems PetscOptionsObject, const char *name, const char *help,
                                 PfxSettings *settings)
{
  PetscScalar shift = settings->automatic_shift ? NAN : settings->shift;

  PetscFunctionBegin;
  PetscCall(read_automatic_or_number(ksp, PetscOptionsObject, name, help, &shift));
  settings->shift           = shift;
  settings->automatic_shift = isnan(PetscRealPart(shift));
  PetscFunctionReturn(0);
}

static PetscErrorCode theta_options(KSP ksp, PfxOptionItems PetscOptionsObject, PfxMethod *method)
{
  const PfxOptionName theta = pfx_option(method, "theta"), refresh_name = pfx_option(method, "refresh");
  const CountOption   refresh  = {refresh_name.text,
                                  "Iterations between replacements of u and w (auto, a period, or 0 for never)", 0,
                                  INT_MAX, "auto or a whole number, at least 0"};
  PfxSettings         settings = method->settings;

  PetscFunctionBegin;
  PetscCall(read_shift(ksp, PetscOptionsObject, theta.text,
                       "The preconditioner is applied to w - theta r (auto or a number)", &settings));
  PfxRequire(ksp, PetscImaginaryPart(settings.shift) == 0, theta.text, "real");
  PetscCall(read_count(ksp, PetscOptionsObject, refresh, &settings.refresh));
  method->settings = settings;
  PetscFunctionReturn(0);
}

/* A value that is refused leaves the method as it was. */
static PetscErrorCode window_options(KSP ksp, PfxOptionItems PetscOptionsObject, PfxMethod *method)
{
  PfxMethod changed    = *method;
  PetscEnum truncation = (PetscEnum)changed.window.truncation;
  PetscBool given;

  PetscFunctionBegin;
  ReadOption(ksp, Int, "a whole number", pfx_option(method, "mmax").text,
             "Most earlier directions to orthogonalize against", changed.window.mmax);
  ReadOption(ksp, Int, "a whole number", pfx_option(method, "nprealloc").text,
             "Directions made in advance, for vectors without a host array", changed.window.nprealloc);
  PetscCall(PetscOptionsEnum(pfx_option(method, "truncation_type").text, "Which directions to drop when there are mmax",
                             NULL, KSPFCDTruncationTypes, truncation, &truncation, NULL));
  changed.window.truncation = (KSPFCDTruncationType)truncation;
  PetscCall(pfx_check_window(ksp, &changed));
  PetscCall(is_given(ksp, pfx_option(method, "mmax").text, &given));
  if (given) changed.is_mmax_given = true;
  *method = changed;
  PetscFunctionReturn(0);
}

static PetscErrorCode unroll_option(KSP ksp, PfxOptionItems PetscOptionsObject, PfxMethod *method)
{
  PetscBool recur_w = method->settings.recur_w ? PETSC_TRUE : PETSC_FALSE;

  PetscFunctionBegin;
  ReadOption(ksp, Bool, "true or false", pfx_option(method, "unroll_w").text,
             "Recur w, so that the matrix product overlaps the reduction too", recur_w);
  method->settings.recur_w = recur_w;
  PetscFunctionReturn(0);
}

/* Those that belong to one named type. */
static PetscErrorCode method_options(KSP ksp, PfxOptionItems PetscOptionsObject, PfxMethod *method)
{
  const PfxOptionName steps_name = pfx_option(method, "steps");
  const CountOption   steps      = {steps_name.text, "Iterations for one global reduction (auto or a number)", 1,
                                    PFX_MOST_STEPS, "auto or a whole number from 1 to " PetscStringize(PFX_MOST_STEPS)};
  const char *const   shift_help = method->type->has_shift ? "Shift of the preconditioned operator (auto or a number)"
                                                           : "Accepted, but of no effect on this type";

  PetscFunctionBegin;
  if (pfx_has_window(method)) PetscCall(window_options(ksp, PetscOptionsObject, method));
  else PetscCall(read_shift(ksp, PetscOptionsObject, "-ksp_pipefgmres_shift", shift_help, &method->settings));
  if (method->type->has_theta) PetscCall(theta_options(ksp, PetscOptionsObject, method));
  if (method->type->has_unroll_w) PetscCall(unroll_option(ksp, PetscOptionsObject, method));
  if (method->type->has_steps) PetscCall(read_count(ksp, PetscOptionsObject, steps, &method->settings.steps));
  PetscFunctionReturn(0);
}

static PetscErrorCode gmres_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  /* PETSc's pipefgmres accepts these and ignores them too. */
  static const char *const inert[] = {"-ksp_gmres_classicalgramschmidt", "-ksp_gmres_modifiedgramschmidt",
                                      "-ksp_gmres_cgs_refinement_type", "-ksp_gmres_breakdown_tolerance"};

  PfxGmres *gmres           = &pfx_solver(ksp)->gmres;
  PetscInt  restart         = gmres->restart;
  PetscReal happy_tolerance = gmres->happy_tolerance;
  PetscBool preallocate     = gmres->preallocate ? PETSC_TRUE : PETSC_FALSE;
  PetscBool given;

  PetscFunctionBegin;
  ReadOption(ksp, Int, "a whole number", "-ksp_gmres_restart", "Iterations in a cycle", restart);
  PetscCall(pfx_set_restart(ksp, restart));
  ReadOption(ksp, Real, "a number", "-ksp_gmres_haptol", "Relative tolerance for a happy breakdown", happy_tolerance);
  PetscCall(pfx_set_happy_tolerance(ksp, happy_tolerance));
  ReadOption(ksp, Bool, "true or false", "-ksp_gmres_preallocate",
             "Make the whole basis in advance, for vectors without a host array", preallocate);
  gmres->preallocate = preallocate;
  for (size_t k = 0; k < sizeof inert / sizeof *inert; k++) PetscCall(is_given(ksp, inert[k], &given));
  PetscFunctionReturn(0);
}

static PetscErrorCode progress_option(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  const char *const name   = "-ksp_pipeflex_progress";
  PetscEnum         wanted = (PetscEnum)pfx_solver(ksp)->reductions.wanted;

  PetscFunctionBegin;
  Parse(ksp, name, "auto, none, events or thread",
        PetscOptionsEnum(name, "What drives a global reduction while it is in flight", NULL, pfx_progress_names, wanted,
                         &wanted, NULL));
  pfx_solver(ksp)->reductions.wanted = (PfxProgress)wanted;
  PetscCall(pfx_reductions_check_progress(ksp));
  PetscFunctionReturn(0);
}

/* What a solver carries from one solve to the next. */
static PetscErrorCode memory_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  const CountOption recycle = {"-ksp_pipeflex_recycle", "Vectors kept across restarts and solves (auto or a number)", 0,
                               INT_MAX, "auto or a whole number, at least 0"};
  const CountOption guess = {"-ksp_pipeflex_guess", "Earlier solutions that a solve starts from (auto or a number)", 0,
                             PFX_MOST_SOLUTIONS,
                             "auto or a whole number from 0 to " PetscStringize(PFX_MOST_SOLUTIONS)};

  PetscFunctionBegin;
  PetscCall(read_count(ksp, PetscOptionsObject, recycle, &pfx_solver(ksp)->common.recycle));
  PetscCall(read_count(ksp, PetscOptionsObject, guess, &pfx_solver(ksp)->common.guess));
  PetscFunctionReturn(0);
}

static PetscErrorCode product_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  const char *const name        = "-ksp_pipeflex_matmult";
  const char *const memory_name = "-ksp_pipeflex_matmult_memory";
  const char *const size        = "a number of MiB, at least 0";
  PfxCommon        *common      = &pfx_solver(ksp)->common;
  PetscEnum         matmult     = (PetscEnum)common->matmult;
  PetscReal         memory      = common->matmult_memory;

  PetscFunctionBegin;
  Parse(ksp, name, "auto, simd or petsc",
        PetscOptionsEnum(name, "Whose sparse product serves the operator and the preconditioner", NULL,
                         pfx_matmult_names, matmult, &matmult, NULL));
  common->matmult = (PfxMatmult)matmult;
  ReadOption(ksp, Real, size, memory_name, "MiB that the packed copies may take on a rank", memory);
  PfxRequire(ksp, isgreaterequal(memory, 0), memory_name, size);
  common->matmult_memory = memory;
  PetscFunctionReturn(0);
}

static PetscErrorCode chooser_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  const char *const form_name = "-ksp_pipeflex_form";
  const char *const time_name = "-ksp_pipeflex_reduction_time";
  PfxSolver        *solver    = pfx_solver(ksp);
  PetscEnum         form      = (PetscEnum)solver->wanted_form;
  PetscScalar       time      = solver->reduction_time;

  PetscFunctionBegin;
  Parse(
    ksp, form_name, "auto, single, pipelined or sstep",
    PetscOptionsEnum(form_name, "What the method does about its reductions", NULL, pfx_form_names, form, &form, NULL));
  solver->wanted_form = (int)form;
  PetscCall(read_automatic_or_number(ksp, PetscOptionsObject, time_name,
                                     "Seconds that a global reduction takes (auto or a number)", &time));
  PfxRequire(ksp, !isless(PetscRealPart(time), 0) && PetscImaginaryPart(time) == 0, time_name,
             "auto or a number of seconds, at least 0");
  solver->reduction_time = PetscRealPart(time);
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_set_from_options(KSP ksp, PfxOptionItems PetscOptionsObject)
{
  PfxSolver *solver = pfx_solver(ksp);

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "pipeflex options");
  if (pfx_has_gmres_options(ksp)) PetscCall(gmres_options(ksp, PetscOptionsObject));
  if (pfx_chooses(ksp)) PetscCall(chooser_options(ksp, PetscOptionsObject));
  PetscCall(pfx_read_typed_settings(ksp));
  for (size_t k = 0; k < solver->method_count; k++)
    PetscCall(method_options(ksp, PetscOptionsObject, &solver->methods[k]));
  PetscCall(pfx_write_typed_settings(ksp));
  PetscCall(memory_options(ksp, PetscOptionsObject));
  PetscCall(product_options(ksp, PetscOptionsObject));
  PetscCall(progress_option(ksp, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(0);
}

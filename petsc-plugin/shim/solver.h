/* The shim's own view of a solver. */
#pragma once

#include "reductions/reductions.h"
#include <petsc/private/kspimpl.h>

#if PETSC_VERSION_GE(3, 23, 0)
typedef PetscOptionItems PfxOptionItems;
#else
typedef PetscOptionItems *PfxOptionItems;
#endif

enum { PFX_AUTOMATIC_FORM = PFX_S_STEP + 1 };

/* Whether the functions of typed setters are given to a KSP, or taken away. */
typedef enum { PFX_ATTACH, PFX_DETACH } PfxComposition;

/* The history of FCG or GCR, as options and typed setters give it. */
typedef struct {
  PetscInt             mmax, nprealloc;
  KSPFCDTruncationType truncation;
} PfxWindow;

/* A named type with its settings. pfx_settings_of() puts them together. */
typedef struct {
  const PfxType *type;
  PfxSettings    settings;
  PfxWindow      window;
  bool           is_mmax_given;
} PfxMethod;

/* What all GMRES methods of a solver share. */
typedef struct {
  PetscInt  restart;
  PetscReal happy_tolerance;
  bool      preallocate;
} PfxGmres;

typedef struct {
  PetscErrorCode (*per_iteration)(KSP, PetscInt, PetscReal, void *);
  PetscErrorCode (*per_column)(KSP, PetscInt, PetscInt, PetscReal, void *);
  PetscErrorCode (*destroy)(void *);
  void *context;
} PfxModifier;

/* ksp->data */
typedef struct PfxSolver {
  /* KSPPIPEFCGSetMmax() and its kin take ksp->data for a private struct of libpetsc, whatever the type.
     This block is theirs. It is several times the size of the largest such struct. */
  PetscScalar typed[4096 / sizeof(PetscScalar)];

  size_t shift_index; /* into typed, where a NaN means automatic */

  const PfxType *type;
  PfxMethod      methods[PFX_MOST_TYPES]; /* one, unless the type chooses */
  size_t         method_count;
  PfxGmres       gmres;
  PfxCommon      common;
  PfxModifier    modifier;

  /* Those of the chooser. */
  int    wanted_form;
  double reduction_time; /* NaN: measured */

  /* Between solves. */
  void      *state;
  PfxForm    form; /* of the present or the latest solve */
  bool       solved, forgets;
  PfxOutcome outcome;
  int64_t    versions[2][4]; /* of the two matrices, at the latest plain solve and the latest transposed one */
  Vec        iterate;        /* lent out by KSPBuildSolution() */

  /* During a solve. */
  bool          solving, defers_null_space;
  double        flops;              /* that the operator and the preconditioner have reported */
  double        unreported_entries; /* of their results, where they have reported none */
  Vec           jacobi_factors;     /* kept while kernels read it */
  PfxReductions reductions;
  void         *exception; /* that a callback threw, on its way around the Rust frames */
  int           traps;     /* the application's floating-point traps */
} PfxSolver;

extern const PfxCallbacks *pfx_rust;
extern PetscLogEvent       pfx_kernel_event, pfx_wait_event;

static inline PfxSolver *pfx_solver(KSP ksp)
{
  return (PfxSolver *)ksp->data;
}

static inline MPI_Comm pfx_comm(KSP ksp)
{
  return PetscObjectComm((PetscObject)ksp);
}

static inline const char *pfx_prefix(KSP ksp)
{
  return ((PetscObject)ksp)->prefix ? ((PetscObject)ksp)->prefix : "";
}

static inline bool pfx_chooses(KSP ksp)
{
  return pfx_solver(ksp)->type->chooses;
}

static inline bool pfx_is_pipelined(KSP ksp)
{
  return pfx_solver(ksp)->form == PFX_PIPELINED;
}

static inline bool pfx_has_gmres_options(KSP ksp)
{
  return pfx_solver(ksp)->type->setters == PFX_SETTERS_OF_GMRES;
}

static inline bool pfx_has_window(const PfxMethod *method)
{
  return method->type->setters != PFX_SETTERS_OF_GMRES;
}

typedef struct {
  char text[64];
} PfxOptionName;

static inline PfxOptionName pfx_option(const PfxMethod *method, const char *suffix)
{
  PfxOptionName name;

  snprintf(name.text, sizeof name.text, "-ksp_%s_%s", method->type->name, suffix);
  return name;
}

/* Raises an error that names the option, with the solver's prefix. */
#define PfxRequire(ksp, holds, name, what)                                                                             \
  PetscCheck(holds, pfx_comm(ksp), PETSC_ERR_ARG_OUTOFRANGE, "-%s%s must be %s", pfx_prefix(ksp), &(name)[1], what)

/* application.c. The methods handle NaN and overflow themselves, so -fp_trap applies only while the application runs.
 */
void pfx_suspend_traps(KSP);
void pfx_resume_traps(KSP);

/* chooser.c */
PetscErrorCode pfx_describe_choice(KSP, PfxRequest *);

/* products.c */
extern const char *const pfx_matmult_names[];
PetscErrorCode           pfx_has_plain_product(Mat, bool *);

/* memory.c */
PetscErrorCode pfx_describe_memory(KSP, PfxRequest *);

/* null_space.c */
PetscErrorCode pfx_null_space(KSP, MatNullSpace *);
PetscErrorCode pfx_describe_null_space(KSP, PfxRequest *);

/* right_hand_side.c */
PetscErrorCode pfx_right_hand_side(KSP, Vec *);

/* options.c */
extern const char *const pfx_form_names[];
PetscErrorCode           pfx_set_from_options(KSP, PfxOptionItems);

/* setters.c */
PetscErrorCode pfx_create_settings(KSP);
PetscErrorCode pfx_read_typed_settings(KSP);
PetscErrorCode pfx_write_typed_settings(KSP);
PetscErrorCode pfx_check_window(KSP, const PfxMethod *);
PetscErrorCode pfx_settings_of(KSP, const PfxMethod *, PfxSettings *);
PetscErrorCode pfx_set_restart(KSP, PetscInt);
PetscErrorCode pfx_set_happy_tolerance(KSP, PetscReal);
PetscErrorCode pfx_compose_gmres_setters(KSP, PfxComposition);

/* lapack.c */
PetscErrorCode pfx_dense_singular_values(size_t rows, size_t columns, PetscScalar *entries, double *values);
PetscErrorCode pfx_tridiagonal_eigenvalues(PfxTridiagonal, size_t first, size_t count, double *values);

/* modify_pc.c */
PetscErrorCode pfx_compose_modify_pc(KSP, PfxComposition);
PetscErrorCode pfx_clear_modifier(KSP);

/* solve.c */
bool           pfx_tests_both_norms(KSP);
PetscErrorCode pfx_solve(KSP);

/* view.c */
PetscErrorCode pfx_view(KSP, PetscViewer);

/* inspect.c */
PetscErrorCode pfx_build_solution(KSP, Vec, Vec *);
PetscErrorCode pfx_singular_values(KSP, PetscReal *largest, PetscReal *smallest);
PetscErrorCode pfx_eigenvalues(KSP, PetscInt room, PetscReal *real, PetscReal *imaginary, PetscInt *count);

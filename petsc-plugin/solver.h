/* The shim's own view of a solver. */
#pragma once

#include "reductions.h"
#include <petsc/private/kspimpl.h>

#if PETSC_VERSION_GE(3, 23, 0)
typedef PetscOptionItems PfxOptionItems;
#else
typedef PetscOptionItems *PfxOptionItems;
#endif

/* The default limit on the packed copies of a rank, in MiB. */
#define PFX_MATMULT_MEMORY 256.0

enum { PFX_AUTOMATIC_REFRESH = -1, PFX_AUTOMATIC_FORM = PFX_S_STEP + 1 };

typedef struct {
  char      name[24];
  PfxFamily family;
  PfxForm   form;
} PfxType;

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

  PfxType     type; /* for the chooser, the family and form are those of its latest solve */
  PetscReal   theta; /* NaN: automatic */
  PetscInt    refresh;
  PetscInt    steps; /* 0: automatic */
  PfxGmres    gmres;
  bool        mmax_given;
  size_t      shift_index; /* into typed; a NaN there: automatic */
  PfxModifier modifier;

  /* The chooser keeps the settings of each named type in a member. */
  struct PfxSolver *members;
  size_t            member_count;
  int               wanted_form;
  double            reduction_time; /* NaN: measured */

  PfxMatmult matmult;
  double     matmult_memory; /* in MiB */

  int     recycle, guess;
  bool    forgets;
  int64_t versions[2][4]; /* of the two matrices, at the latest plain solve and the latest transposed one */
  double  flops;       /* of the operator and the preconditioner, in this solve */

  void       *state;
  Vec         iterate; /* lent out by KSPBuildSolution() */
  Vec         jacobi_factors; /* held while kernels read it */
  bool        solving, solved, defers_null_space;
  PfxOutcome  outcome;
  PfxReductions reductions;
  void       *exception; /* that a callback threw, on its way around the Rust frames */
  int         traps; /* the application's floating-point traps */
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
  return pfx_solver(ksp)->members;
}

static inline bool pfx_is_pipelined(KSP ksp)
{
  return pfx_solver(ksp)->type.form == PFX_PIPELINED;
}

static inline bool pfx_is_s_step(KSP ksp)
{
  return pfx_solver(ksp)->type.form == PFX_S_STEP;
}

static inline bool pfx_is_gcr(KSP ksp)
{
  return pfx_solver(ksp)->type.family == PFX_GCR;
}

static inline bool pfx_is_gmres(KSP ksp)
{
  return pfx_solver(ksp)->type.family == PFX_FGMRES;
}

/* application.c. The methods handle NaN and overflow themselves, so -fp_trap applies only while the application runs. */
void pfx_suspend_traps(KSP);
void pfx_resume_traps(KSP);

/* chooser.c */
extern const char *const pfx_form_names[];
PetscErrorCode           pfx_create_members(KSP, const PfxType *, size_t count);
PetscErrorCode           pfx_members_from_options(KSP, PfxOptionItems);
PetscErrorCode           pfx_read_member(KSP, size_t index, PfxSettings *);
PetscErrorCode           pfx_describe_choice(KSP, PfxRequest *);

/* products.c */
extern const char *const pfx_matmult_names[];
PetscErrorCode           pfx_has_plain_product(Mat, bool *);

/* recycling.c */
PetscErrorCode pfx_describe_recycling(KSP, PfxRequest *);

/* null_space.c */
PetscErrorCode pfx_null_space(KSP, MatNullSpace *);
PetscErrorCode pfx_describe_null_space(KSP, PfxRequest *);

/* right_hand_side.c */
PetscErrorCode pfx_right_hand_side(KSP, Vec *);

/* settings.c */
PetscErrorCode pfx_set_defaults(KSP);
PetscErrorCode pfx_set_from_options(KSP, PfxOptionItems);
PetscErrorCode pfx_method_options(KSP, PfxOptionItems);
PetscErrorCode pfx_read_settings(KSP, PfxSettings *);
PetscErrorCode pfx_compose_gmres_setters(KSP, bool attach);

/* modify_pc.c */
PetscErrorCode pfx_compose_modify_pc(KSP, bool attach);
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

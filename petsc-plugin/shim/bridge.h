/* What the C shim and the Rust code offer each other. src/bridge.rs repeats the plugin's part, which must therefore
   name no type that differs between builds of PETSc, but for PetscScalar. */
#pragma once

#include <petscksp.h>
#include <stdbool.h>
#include <stdint.h>

typedef enum PfxForm { PFX_SINGLE_REDUCTION, PFX_PIPELINED, PFX_S_STEP } PfxForm;

/* The type of PETSc whose typed setters apply. */
typedef enum PfxSetters {
  PFX_SETTERS_OF_FCG,
  PFX_SETTERS_OF_PIPEFCG,
  PFX_SETTERS_OF_PIPEGCR,
  PFX_SETTERS_OF_GMRES
} PfxSetters;

typedef enum PfxEnding {
  PFX_TESTED,
  PFX_EXACT,
  PFX_ATTAINABLE_ACCURACY,
  PFX_ITERATION_LIMIT,
  PFX_BREAKDOWN,
  PFX_INDEFINITE,
  PFX_NOT_FINITE
} PfxEnding;

typedef enum PfxVerdict { PFX_CONTINUE, PFX_CONVERGED, PFX_DIVERGED, PFX_STOP } PfxVerdict;

typedef enum PfxNorm { PFX_NO_NORM, PFX_PRECONDITIONED, PFX_UNPRECONDITIONED, PFX_NATURAL } PfxNorm;

typedef enum PfxFault { PFX_BUG, PFX_NO_MEMORY, PFX_WRONG_STATE, PFX_INCOMPATIBLE } PfxFault;

typedef enum PfxPhase { PFX_RESTING, PFX_IMPROVING, PFX_SETTLED } PfxPhase;

/* Why the type pipeflex has the family that it has. */
typedef enum PfxGround { PFX_FCG_DOES_WELL, PFX_DECLARED, PFX_NOT_HERMITIAN, PFX_FCG_DID_BADLY } PfxGround;

/* Whose norm the relative tolerance is relative to. */
typedef enum PfxReference { PFX_RIGHT_HAND_SIDE, PFX_FIRST_RESIDUAL, PFX_SMALLER_OF_BOTH } PfxReference;

typedef enum PfxMatmult { PFX_PETSC_PRODUCT, PFX_AUTOMATIC_PRODUCT, PFX_SIMD_PRODUCT } PfxMatmult;

typedef enum PfxSymmetry { PFX_GENERAL, PFX_HERMITIAN } PfxSymmetry;

typedef enum PfxAccess { PFX_READ, PFX_WRITE } PfxAccess;

#define PFX_MOST_TYPES 12
#define PFX_MOST_NORMS 8
#define PFX_NAME_SIZE 24
#define PFX_MOST_STEPS 16
#define PFX_MOST_SOLUTIONS 100

/* In the place of a count. */
#define PFX_AUTOMATIC (-1)
#define PFX_NOT_GIVEN (-2)

/* Those of a named type. */
typedef struct PfxSettings {
  size_t      type_index;   /* in the table */
  size_t      history;      /* mmax or restart */
  size_t      preallocated; /* of the history */
  int         steps, refresh;
  bool        standard_truncation, recur_w, automatic_history, automatic_shift;
  PetscScalar shift; /* theta in FCG and GCR */
  double      happy_tolerance;
} PfxSettings;

/* The settings that every type has. */
typedef struct PfxCommon {
  int        recycle, guess;
  PfxMatmult matmult;
  double     matmult_memory; /* in MiB */
} PfxCommon;

typedef struct PfxSupportedNorm {
  PfxNorm norm;
  bool    is_on_the_right;
} PfxSupportedNorm;

/* A row of the table of types, which the Rust side fills in. */
typedef struct PfxType {
  char             name[PFX_NAME_SIZE];
  bool             chooses; /* among all the others */
  PfxForm          form;
  PfxSetters       setters;
  bool             has_theta, has_unroll_w, has_shift, has_steps, has_estimates;
  PfxSupportedNorm norms[PFX_MOST_NORMS]; /* in the order of preference */
  size_t           norm_count;
  PfxSettings      defaults;
  PfxCommon        common_defaults;
} PfxType;

/* A solve. */
typedef struct PfxRequest {
  PfxSettings  methods[PFX_MOST_TYPES]; /* one, unless it chooses */
  size_t       method_count;
  PfxCommon    common;
  size_t       unknowns, iteration_limit;
  PfxNorm      norm;
  bool         tests_both_norms;
  PfxReference reference;
  bool         transposed, zero_guess, adapts, observed, estimates;
  size_t       null_vectors;
  bool         has_null_function;
  bool         has_guess_object, is_on_one_rank;
  bool         forgets, has_new_operator;
  bool         chooses, is_form_given;
  bool         is_declared_non_hermitian; /* on this rank */
  PfxForm      form;
  double       reduction_time; /* 0 where no clock is needed */
  Vec          solution, right_hand_side;
} PfxRequest;

typedef struct PfxLimits {
  size_t iterations;
  bool   are_norms_known; /* as for the default test, once it has seen iteration 0 */
  double tolerance, relative, absolute;
} PfxLimits;

typedef struct PfxRecycling {
  size_t   used, kept, solves;
  PfxPhase phase;
  double   rate, plain_rate;
} PfxRecycling;

typedef struct PfxChoice {
  PfxGround ground;
  double    reduction_time, work_time;
  int       recycle;
} PfxChoice;

/* The blocks that may gain from a packed copy, those that have one, and how often a pattern has been packed. */
typedef struct PfxPacking {
  size_t candidates, blocks, bytes, packings;
} PfxPacking;

typedef struct PfxOutcome {
  PfxEnding    ending;
  size_t       method; /* the one of the request whose settings the solve ended with */
  PfxForm      form;   /* that it was to run in */
  size_t       restarts, replacements, window, steps;
  PetscScalar  shift;
  PfxRecycling recycling;
  size_t       solutions;
  double       digits_of_guess;
  PfxChoice    choice;
  PfxPacking   packing;
} PfxOutcome;

/* A SeqAIJ matrix. It has no entries unless all its arrays are on the host. */
typedef struct PfxBlock {
  size_t             rows, width, entries;
  bool               has_wide_indices;
  const void        *offsets, *columns;
  const PetscScalar *values;
  int64_t            id, state;
} PfxBlock;

/* y = A x + z, where z may be null or y. With the transpose of A, z is y. The last two are the answer. */
typedef struct PfxProduct {
  const PetscScalar *x, *z;
  PetscScalar       *y;
  bool               is_transposed;
  bool               is_done;
  size_t             flops;
} PfxProduct;

typedef struct PfxComplex {
  double re, im;
} PfxComplex;

/* A symmetric matrix, whose arrays are lent until the solver next iterates. */
typedef struct PfxTridiagonal {
  size_t        order;
  const double *diagonal, *couplings;
} PfxTridiagonal;

typedef PetscErrorCode (*PfxVisit)(Mat block, void *context);

/* The Rust side. `state` belongs to it, and is null until the first solve. */
typedef struct PfxCallbacks {
  PetscErrorCode (*solve)(KSP, void **state, const PfxRequest *, PfxOutcome *);
  void (*release)(void *state);
  /* Whether the current iterate differs from the solution vector. */
  bool (*has_correction)(const void *state);
  /* Makes the current iterate of x, a copy of the solution vector of the solve in progress. */
  PetscErrorCode (*add_correction)(KSP, const void *state, Vec x);
  /* Returns the order of the latest Hessenberg matrix, and writes as much of it as fits to the zeroed array `dense`. */
  size_t (*hessenberg)(const void *state, PetscScalar *dense, size_t rows, size_t columns);
  /* The latest Lanczos matrix. */
  PfxTridiagonal (*lanczos)(const void *state);
  /* Whether this thread offers it the products of a block, and one such offer. */
  bool (*serves)(Mat);
  PetscErrorCode (*multiply)(Mat, const PfxBlock *, PfxProduct *);
} PfxCallbacks;

/* The operations of a matrix made of closures. The second and third may be null. */
typedef struct PfxShell {
  PetscErrorCode (*multiply)(Mat, Vec, Vec);
  PetscErrorCode (*transpose)(Mat, Vec, Vec);
  PetscErrorCode (*diagonal)(Mat, Vec);
  PetscErrorCode (*destroy)(Mat);
} PfxShell;

/* register.c */
PetscErrorCode pfx_register(const PfxCallbacks *);
PetscErrorCode pfx_register_type(const PfxType *);

/* chooser.c */
PetscErrorCode pfx_use_form(KSP, PfxForm);

/* memory.c */
void pfx_forget_recycled(KSP);

/* compatibility.c */
const char    *pfx_build_mismatch(void);
PetscErrorCode pfx_check_host(void);
PetscErrorCode pfx_check_ranks(void);

/* application.c */
PetscErrorCode pfx_multiply(KSP, Vec, Vec);
PetscErrorCode pfx_precondition(KSP, Vec, Vec);
PetscErrorCode pfx_remove_null_space(KSP, Vec);
PetscErrorCode pfx_monitor(KSP, size_t iteration, double norm);
PetscErrorCode pfx_test(KSP, size_t iteration, double norm, double reference_norm, PfxVerdict *);
PetscErrorCode pfx_confirm(KSP, size_t iteration, double norm, bool *is_confirmed);
double         pfx_application_flops(KSP, double of_unreported_entry);
PetscErrorCode pfx_modify_pc(KSP, size_t iteration, size_t in_cycle, double norm);

/* null_space.c */
void           pfx_defer_null_space(KSP);
void           pfx_resume_null_space(KSP);
PetscErrorCode pfx_load_null_vector(KSP, size_t index, Vec to);

/* blocks.c */
PetscErrorCode pfx_visit_blocks(KSP, PfxVisit, void *context);

/* products.c */
PetscErrorCode pfx_describe_block(Mat, PfxBlock *);
PetscErrorCode pfx_take_over(Mat);
PetscErrorCode pfx_hand_back(Mat);

/* lapack.c */
PetscErrorCode pfx_eigenpairs(size_t order, PetscScalar *entries, PfxSymmetry, PfxComplex *values, PfxComplex *vectors,
                              bool *are_found);

/* jacobi.c */
PetscErrorCode pfx_is_jacobi(KSP, bool *);
PetscErrorCode pfx_jacobi_factors(KSP, Vec any, Vec scratch, Vec *factors);

/* solve.c */
void           pfx_declare_norm_monitor(PetscErrorCode (*monitor)(KSP, PetscInt, PetscReal, void *));
PetscErrorCode pfx_kernel_begin(KSP);
PetscErrorCode pfx_kernel_end(KSP, double flops);
PfxLimits      pfx_limits(KSP);
void           pfx_set_norm(KSP, double);
void           pfx_lower_reference_norm(KSP, double);
PetscErrorCode pfx_note(KSP, const char *text, double norm);
PetscErrorCode pfx_fail(PfxFault, const char *message);

/* reductions.c */
PetscErrorCode pfx_agree(KSP, bool *claims, size_t count);
PetscErrorCode pfx_maximum(KSP, double *values, size_t count);
PetscErrorCode pfx_broadcast(KSP, PetscScalar *values, size_t count);
void           pfx_forgo_thread(KSP, bool forgoes);
PetscErrorCode pfx_reduction_start(KSP, PetscScalar *values, size_t count);
PetscErrorCode pfx_reduction_finish(KSP, PetscScalar *values, size_t count);
PetscErrorCode pfx_reduction_around(KSP, PetscScalar *values, size_t count, void (*work)(void *), void *context);
const char    *pfx_reduction_algorithm(KSP);
const char    *pfx_reduction_driver(KSP);

/* work_vectors.c */
bool           pfx_is_address_space_limited(void);
PetscErrorCode pfx_vec_parts(Vec, bool *nested, size_t *count, Vec **parts);
PetscErrorCode pfx_vec_layout(Vec, bool *on_host, size_t *owned, size_t *with_ghosts);
PetscErrorCode pfx_vec_duplicate(KSP, Vec, Vec *);
PetscErrorCode pfx_vec_borrow(Vec, PetscScalar *array);
PetscErrorCode pfx_vec_reclaim(Vec, PetscScalar *array);
PetscErrorCode pfx_vec_destroy(Vec *);
void           pfx_vec_changed(Vec);
bool           pfx_vec_is_shared(Vec);
PetscErrorCode pfx_vec_give_back(Vec, bool is_nest_shared);

/* vectors.c */
PetscErrorCode pfx_vec_scale(Vec, const PetscScalar *);
PetscErrorCode pfx_vec_set(Vec, const PetscScalar *);
PetscErrorCode pfx_vec_randomize(Vec);
PetscErrorCode pfx_vec_open(Vec, PfxAccess, PetscScalar **array);
PetscErrorCode pfx_vec_close(Vec, PfxAccess, PetscScalar **array);
PetscErrorCode pfx_vec_copy(Vec from, Vec to);
PetscErrorCode pfx_vec_combine(Vec target, const PetscScalar *own, size_t count, const PetscScalar *coefficients,
                               Vec *others);
PetscErrorCode pfx_vec_add_local_products(Vec left, size_t count, const Vec *rights, PetscScalar *sums);

/* wrapper.c */
PetscErrorCode pfx_set_modify_pc(KSP, PetscErrorCode (*)(KSP, PetscInt, PetscInt, PetscReal, void *),
                                 PetscErrorCode (*)(KSP, PetscInt, PetscReal, void *), void *context);
PetscErrorCode pfx_set_shell_operations(Mat, const PfxShell *);
PetscErrorCode pfx_pattern(Mat, const PetscInt **offsets, const PetscInt **columns);
PetscErrorCode pfx_zero_rows(Mat, PetscInt count, const PetscInt *rows, const PetscScalar *diagonal, Vec known, Vec b);
void           pfx_version(PetscObject object, int64_t *id, int64_t *state);
void           pfx_changed(PetscObject); /* makes PETSc forget what it has cached */
PetscErrorCode pfx_vec_unlock(Vec);
PetscErrorCode pfx_free(void *);

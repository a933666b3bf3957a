/* The frame of the test programs, none of which is linked with the plugin. Usage: PROGRAM -ksp_type TYPE -scenario
   NAME. Each scenario checks itself, and "passed" is printed at the end. */
#pragma once

#include <petscsnes.h>

#define Expect(holds) PetscCheck(holds, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Expected %s", #holds)
#define WORLD PETSC_COMM_WORLD

static char type[64];

static inline PetscBool is(const char *name)
{
  return (PetscBool)!strcmp(type, name);
}

static inline PetscBool is_gmres(void)
{
  return (PetscBool)(strstr(type, "gmres") != NULL);
}

typedef struct {
  Mat A;
  Vec x, b;
  KSP ksp;
} Problem;

/* Also gives A the type that -device_mat_type names. */
static inline PetscErrorCode assemble(Mat *A)
{
  char device[64] = "";

  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-device_mat_type", device, sizeof device, NULL));
  if (*device) PetscCall(MatConvert(*A, device, MAT_INPLACE_MATRIX, A));
  PetscFunctionReturn(0);
}

/* tridiag(-1, 2.2, -1), with a twist that keeps it Hermitian in a complex build. */
static inline PetscErrorCode make_matrix(PetscInt size, Mat *A)
{
  PetscScalar coupling = -1;
  PetscInt    first, end;

  PetscFunctionBeginUser;
#if defined(PETSC_USE_COMPLEX)
  coupling = -PetscExpScalar(0.4 * PETSC_i);
#endif
  PetscCall(MatCreateAIJ(WORLD, PETSC_DECIDE, PETSC_DECIDE, size, size, 3, NULL, 2, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscCall(MatSetValue(*A, row, row, 2.2, INSERT_VALUES));
    if (row > 0) PetscCall(MatSetValue(*A, row, row - 1, coupling, INSERT_VALUES));
    if (row + 1 < size) PetscCall(MatSetValue(*A, row, row + 1, PetscConj(coupling), INSERT_VALUES));
  }
  PetscCall(assemble(A));
  PetscFunctionReturn(0);
}

/* Takes over A. */
static inline PetscErrorCode use_matrix(Problem *p, Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatDestroy(&p->A));
  PetscCall(VecDestroy(&p->x));
  PetscCall(VecDestroy(&p->b));
  p->A = A;
  PetscCall(MatCreateVecs(A, &p->x, &p->b));
  PetscCall(VecSetRandom(p->b, NULL));
  PetscCall(KSPSetOperators(p->ksp, A, A));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode residual_norm(const Problem *p, Vec x, PetscReal *norm)
{
  Vec r;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(p->b, &r));
  PetscCall(MatResidual(p->A, p->b, x, r));
  PetscCall(VecNorm(r, NORM_2, norm));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode solve(Problem *p, PetscInt *iterations)
{
  KSPConvergedReason reason;
  PetscReal          residual, scale;

  PetscFunctionBeginUser;
  PetscCall(KSPSolve(p->ksp, p->b, p->x));
  PetscCall(KSPGetConvergedReason(p->ksp, &reason));
  PetscCall(residual_norm(p, p->x, &residual));
  PetscCall(VecNorm(p->b, NORM_2, &scale));
  Expect(reason > 0 && residual <= 1e-7 * scale);
  if (iterations) PetscCall(KSPGetIterationNumber(p->ksp, iterations));
  PetscFunctionReturn(0);
}

/* What KSPView() prints, on every rank. */
static inline PetscErrorCode view_as_text(Problem *p, char *text, int room)
{
  PetscViewer viewer;
  FILE       *file = tmpfile();

  PetscFunctionBeginUser;
  PetscCall(PetscViewerASCIIOpenWithFILE(WORLD, file, &viewer));
  PetscCall(KSPView(p->ksp, viewer));
  PetscCall(PetscViewerFlush(viewer));
  rewind(file);
  const size_t length = fread(text, 1, (size_t)room - 1, file);
  text[length]        = 0;
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCallMPI(MPI_Bcast(text, room, MPI_CHAR, 0, WORLD));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode set_options(Problem *p, const char *options)
{
  PetscFunctionBeginUser;
  PetscCall(PetscOptionsInsertString(NULL, options));
  PetscCall(KSPSetFromOptions(p->ksp));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode use_shell(Problem *p, PetscErrorCode (*apply)(PC, Vec, Vec), void *context)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(p->ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetApply(pc, apply));
  PetscCall(PCShellSetContext(pc, context));
  PetscFunctionReturn(0);
}

typedef struct {
  const char *name;
  PetscErrorCode (*run)(Problem *);
} Scenario;

// clang-format off
#define SCENARIO(name) {#name, name}
// clang-format on

static inline PetscErrorCode run(const Scenario *scenarios)
{
  char    wanted[64] = "plain";
  Problem p          = {NULL, NULL, NULL, NULL};
  Mat     A;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-scenario", wanted, sizeof wanted, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ksp_type", type, sizeof type, NULL));
  PetscCall(KSPCreate(WORLD, &p.ksp));
  PetscCall(make_matrix(200, &A));
  PetscCall(use_matrix(&p, A));
  PetscCall(set_options(&p, "-ksp_rtol 1e-9 -pc_type jacobi"));
  for (size_t k = 0; scenarios[k].name; k++) {
    if (strcmp(wanted, scenarios[k].name)) continue;
    PetscCall(scenarios[k].run(&p));
    PetscCall(PetscPrintf(WORLD, "passed\n"));
  }
  PetscCall(KSPDestroy(&p.ksp));
  PetscCall(MatDestroy(&p.A));
  PetscCall(VecDestroy(&p.x));
  PetscCall(VecDestroy(&p.b));
  PetscFunctionReturn(0);
}

/* A "+" on the command line starts PETSc, and loads the plugin, once more with the words that follow. */
static inline int run_all(int argc, char **argv, const Scenario *scenarios)
{
  for (int start = 0, end = 1; end <= argc; end++) {
    if (end < argc && strcmp(argv[end], "+")) continue;
    int    count = end - start;
    char **words = argv + start;

    words[0] = argv[0];
    PetscCall(PetscInitialize(&count, &words, NULL, NULL));
    PetscCall(run(scenarios));
    PetscCall(PetscFinalize());
    start = end;
  }
  return 0;
}

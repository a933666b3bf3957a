/* What an application can ask of a solver: its iterate, and spectral estimates. */
#include "solver.h"

PetscErrorCode pfx_build_solution(KSP ksp, Vec given, Vec *result)
{
  PfxSolver *solver  = pfx_solver(ksp);
  const bool pending = solver->solving && solver->state && (pfx_chooses(ksp) || pfx_is_gmres(ksp) || pfx_is_s_step(ksp) || pfx_rust->has_correction(solver->state));
  Vec        x       = given;

  PetscFunctionBegin;
  PetscCheck(ksp->vec_sol, pfx_comm(ksp), PETSC_ERR_ARG_WRONGSTATE, "KSPBuildSolution() needs a solve");
  /* The solution vector itself is no place for an iterate that the solve has yet to form. */
  if (pending && (!x || x == ksp->vec_sol)) {
    if (!solver->iterate) PetscCall(VecDuplicate(ksp->vec_sol, &solver->iterate));
    x = solver->iterate;
  }
  if (x) PetscCall(pfx_vec_copy(ksp->vec_sol, x));
  if (pending) PetscCall(pfx_rust->add_correction(ksp, solver->state, x));
  if (result) *result = x ? x : ksp->vec_sol;
  PetscFunctionReturn(0);
}

/* The eigenvalues of a dense matrix, sorted by real part. Going through PETSc spares us linking with LAPACK. */
static PetscErrorCode dense_eigenvalues(PetscInt order, PetscScalar *entries, PetscReal *real, PetscReal *imaginary)
{
  Mat matrix;
  KSP helper;
  PC  identity;

  PetscFunctionBegin;
  if (!order) PetscFunctionReturn(0);
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, order, order, entries, &matrix));
  PetscCall(KSPCreate(PETSC_COMM_SELF, &helper));
  PetscCall(KSPSetType(helper, KSPPREONLY));
  PetscCall(KSPGetPC(helper, &identity));
  PetscCall(PCSetType(identity, PCNONE));
  PetscCall(KSPSetOperators(helper, matrix, matrix));
  PetscCall(KSPSetUp(helper));
  PetscCall(KSPComputeEigenvaluesExplicitly(helper, order, real, imaginary));
  PetscCall(KSPDestroy(&helper));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(0);
}

static PetscInt hessenberg_order(KSP ksp)
{
  return pfx_solver(ksp)->state ? (PetscInt)pfx_rust->hessenberg(pfx_solver(ksp)->state, NULL, 0, 0) : 0;
}

static PetscInt lanczos(KSP ksp, PetscInt first, PetscInt count, PetscReal *eigenvalues)
{
  return pfx_solver(ksp)->state ? (PetscInt)pfx_rust->lanczos(pfx_solver(ksp)->state, (size_t)first, (size_t)count, eigenvalues) : 0;
}

/* With H of k + 1 rows and k columns, [0 H; H* 0] has the eigenvalues -sigma, 0 and sigma. */
PetscErrorCode pfx_singular_values(KSP ksp, PetscReal *largest, PetscReal *smallest)
{
  const PetscInt order = hessenberg_order(ksp), size = 2 * order + 1, steps = lanczos(ksp, 0, 0, NULL);
  PetscScalar   *entries;
  PetscReal     *real, *imaginary;

  PetscFunctionBegin;
  *largest = *smallest = 1;
  if (steps) {
    lanczos(ksp, 0, 1, smallest);
    lanczos(ksp, steps - 1, 1, largest);
  }
  if (!order) PetscFunctionReturn(0);
  PetscCall(PetscCalloc3((size_t)size * size, &entries, size, &real, size, &imaginary));
  pfx_rust->hessenberg(pfx_solver(ksp)->state, entries + (size_t)size * (order + 1), (size_t)size, (size_t)order);
  for (size_t column = order + 1; column < (size_t)size; column++)
    for (size_t row = 0; row <= (size_t)order; row++) entries[column + row * size] = PetscConj(entries[row + column * size]);
  PetscCall(dense_eigenvalues(size, entries, real, imaginary));
  *largest  = real[size - 1];
  *smallest = PetscAbsReal(real[order + 1]);
  PetscCall(PetscFree3(entries, real, imaginary));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_eigenvalues(KSP ksp, PetscInt room, PetscReal *real, PetscReal *imaginary, PetscInt *count)
{
  const PetscInt order = hessenberg_order(ksp);
  PetscScalar   *entries;
  PetscReal     *all_real, *all_imaginary;

  PetscFunctionBegin;
  if (!pfx_is_gmres(ksp)) {
    *count = PetscMin(room, lanczos(ksp, 0, 0, NULL));
    lanczos(ksp, 0, *count, real);
    PetscFunctionReturn(PetscArrayzero(imaginary, *count));
  }
  *count = PetscMin(room, order);
  if (!*count) PetscFunctionReturn(0);
  PetscCall(PetscCalloc3((size_t)order * order, &entries, order, &all_real, order, &all_imaginary));
  pfx_rust->hessenberg(pfx_solver(ksp)->state, entries, (size_t)order, (size_t)order);
  PetscCall(dense_eigenvalues(order, entries, all_real, all_imaginary));
  PetscCall(PetscArraycpy(real, all_real, *count));
  PetscCall(PetscArraycpy(imaginary, all_imaginary, *count));
  PetscCall(PetscFree3(entries, all_real, all_imaginary));
  PetscFunctionReturn(0);
}

/* What an application can ask of a solver: its iterate, and spectral estimates. */
#include "solver.h"

PetscErrorCode pfx_build_solution(KSP ksp, Vec given, Vec *result)
{
  PfxSolver *solver    = pfx_solver(ksp);
  const bool x_may_lag = pfx_has_gmres_options(ksp) || solver->form == PFX_S_STEP;
  const bool pending   = solver->solving && solver->state && (x_may_lag || pfx_rust->has_correction(solver->state));
  Vec        x         = given;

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

static size_t hessenberg_order(KSP ksp)
{
  return pfx_solver(ksp)->state ? pfx_rust->hessenberg(pfx_solver(ksp)->state, NULL, 0, 0) : 0;
}

static PfxTridiagonal lanczos_matrix(KSP ksp)
{
  return pfx_solver(ksp)->state ? pfx_rust->lanczos(pfx_solver(ksp)->state) : (PfxTridiagonal){0};
}

/* A solve has left either a Hessenberg matrix or a Lanczos matrix, or neither. */
PetscErrorCode pfx_singular_values(KSP ksp, PetscReal *largest, PetscReal *smallest)
{
  const size_t         order   = hessenberg_order(ksp);
  const PfxTridiagonal lanczos = lanczos_matrix(ksp);
  PetscScalar         *entries;
  double              *values;

  PetscFunctionBegin;
  *largest  = 1;
  *smallest = 1;
  if (lanczos.order) {
    PetscCall(pfx_tridiagonal_eigenvalues(lanczos, 0, 1, smallest));
    PetscCall(pfx_tridiagonal_eigenvalues(lanczos, lanczos.order - 1, 1, largest));
  }
  if (!order) PetscFunctionReturn(0);
  PetscCall(PetscCalloc2((order + 1) * order, &entries, order, &values));
  pfx_rust->hessenberg(pfx_solver(ksp)->state, entries, order + 1, order);
  PetscCall(pfx_dense_singular_values(order + 1, order, entries, values));
  *largest  = values[0];
  *smallest = values[order - 1];
  PetscCall(PetscFree2(entries, values));
  PetscFunctionReturn(0);
}

static int by_real_part(const void *first, const void *second)
{
  const PfxComplex *a = first, *b = second;

  if (a->re != b->re) return a->re < b->re ? -1 : 1;
  return (a->im < b->im) - (a->im > b->im);
}

PetscErrorCode pfx_eigenvalues(KSP ksp, PetscInt room, PetscReal *real, PetscReal *imaginary, PetscInt *count)
{
  const size_t         order   = hessenberg_order(ksp);
  const PfxTridiagonal lanczos = lanczos_matrix(ksp);
  PetscScalar         *entries;
  PfxComplex          *values;
  bool                 are_found;

  PetscFunctionBegin;
  *count = PetscMin(room, (PetscInt)(order ? order : lanczos.order));
  if (!order) {
    PetscCall(pfx_tridiagonal_eigenvalues(lanczos, 0, (size_t)*count, real));
    PetscCall(PetscArrayzero(imaginary, *count));
    PetscFunctionReturn(0);
  }
  PetscCall(PetscCalloc2(order * order, &entries, order, &values));
  pfx_rust->hessenberg(pfx_solver(ksp)->state, entries, order, order);
  PetscCall(pfx_eigenpairs(order, entries, PFX_GENERAL, values, NULL, &are_found));
  qsort(values, order, sizeof *values, by_real_part);
  for (PetscInt k = 0; k < *count; k++) {
    real[k]      = values[k].re;
    imaginary[k] = values[k].im;
  }
  PetscCall(PetscFree2(entries, values));
  PetscCheck(are_found, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK's geev is missing or has failed");
  PetscFunctionReturn(0);
}

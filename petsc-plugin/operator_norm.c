/* The norm of the operator, for solves that are short enough for a bound on their rounding errors to spare them the
   product that confirms their residual. */
#include "solver.h"

static const PetscReal LOOSE_TOLERANCE = 1e-3;
enum { FEW_ITERATIONS = 12 };

static bool would_pay(KSP ksp)
{
  const bool minimizes = pfx_is_gmres(ksp) || pfx_solver(ksp)->method == PFX_PIPEGCR;

  if (ksp->normtype == KSP_NORM_NONE) return false;
  if (minimizes && ksp->max_it <= FEW_ITERATIONS) return true;
  return ksp->normtype == KSP_NORM_UNPRECONDITIONED && ksp->converged == KSPConvergedDefault && ksp->rtol >= LOOSE_TOLERANCE;
}

/* Zero if no bound is to be kept. Only a matrix with entries is known to be linear to rounding. */
PetscErrorCode pfx_operator_norm(KSP ksp, double *norm)
{
  PfxSolver       *solver = pfx_solver(ksp);
  PetscObjectState state;
  PetscBool        has_entries;
  Mat              operator;

  PetscFunctionBegin;
  *norm = 0;
  if (!would_pay(ksp)) PetscFunctionReturn(0);
  PetscCall(PCGetOperators(ksp->pc, &operator, NULL));
  PetscCall(PetscObjectStateGet((PetscObject)operator, &state));
  if (solver->measured.id != ((PetscObject)operator)->id || solver->measured.state != state) {
    PetscCall(PetscObjectTypeCompareAny((PetscObject)operator, &has_entries, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, MATSEQDENSE, MATMPIDENSE, ""));
    solver->measured.norm = 0;
    if (has_entries) PetscCall(MatNorm(operator, NORM_FROBENIUS, &solver->measured.norm));
    /* Taking the norm may itself change the state. */
    PetscCall(PetscObjectStateGet((PetscObject)operator, &solver->measured.state));
    solver->measured.id = ((PetscObject)operator)->id;
  }
  if (isfinite(solver->measured.norm)) *norm = solver->measured.norm;
  PetscFunctionReturn(0);
}

/* What a solver's memory must know of the application: whether the system may still be the one that it learnt from. */
#include "solver.h"

/* Other types, such as shells, nests and Schur complements, change without a trace in their state. */
static PetscErrorCode holds_its_entries(Mat matrix, bool *holds)
{
  static const char *const kinds[] = {"aij", "baij", "sbaij", "dense", "sell"};
  MatType                  type;

  PetscFunctionBegin;
  PetscCall(MatGetType(matrix, &type));
  *holds = false;
  if (strncmp(type, "seq", 3) && strncmp(type, "mpi", 3)) PetscFunctionReturn(0);
  for (size_t k = 0; k < sizeof kinds / sizeof *kinds; k++) *holds |= !strncmp(type + 3, kinds[k], strlen(kinds[k]));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_describe_memory(KSP ksp, PfxRequest *request)
{
  PfxSolver *solver = pfx_solver(ksp);
  int64_t    versions[4], *earlier = solver->versions[ksp->transpose_solve ? 1 : 0];
  Mat        matrices[2];
  bool       is_assembled = false;

  PetscFunctionBegin;
  request->has_guess_object = ksp->guess;
  request->forgets          = solver->forgets;
  solver->forgets           = false;
  if (!pfx_chooses(ksp)) PetscFunctionReturn(0);

  PetscCall(PCGetOperators(ksp->pc, &matrices[0], &matrices[1]));
  PetscCall(holds_its_entries(matrices[0], &is_assembled));
  for (int k = 0; k < 2; k++) pfx_version((PetscObject)matrices[k], &versions[2 * k], &versions[2 * k + 1]);
  request->has_new_operator = !is_assembled || memcmp(versions, earlier, sizeof versions);
  memcpy(earlier, versions, sizeof versions);
  PetscFunctionReturn(0);
}

void pfx_forget_recycled(KSP ksp)
{
  if (ksp->ops->solve == pfx_solve) pfx_solver(ksp)->forgets = true;
}

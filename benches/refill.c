/* The step that refill.rs times, as a C program would write it. */
#include <petscksp.h>

PetscErrorCode step(KSP ksp, Mat a, Vec b, Vec x, PetscInt side, double diagonal)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(a, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt          i = row % side, j = row / side;
    const PetscInt    columns[] = {j > 0 ? row - side : -1, i > 0 ? row - 1 : -1, row, i + 1 < side ? row + 1 : -1,
                                j + 1 < side ? row + side : -1};
    const PetscScalar values[]  = {-1, -1, diagonal, -1, -1};

    PetscCall(MatSetValues(a, 1, &row, 5, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
  PetscCall(KSPSolve(ksp, b, x));
  PetscFunctionReturn(0);
}

/* A plain PETSc program that knows nothing of pipeflex:

     mpicc laplace.c $(pkg-config --cflags --libs PETSc) -o laplace
     mpirun -n 2 ./laplace -dll_append /path/to/libpipeflex.so -ksp_type pipefcg -ksp_view

   With -DLINK_PIPEFLEX and `pkg-config --cflags --libs pipeflex`, it is linked with the solvers instead. */
#include <petscksp.h>
#ifdef LINK_PIPEFLEX
#include <pipeflex.h>
#endif

int main(int argc, char **argv)
{
  const PetscInt size = 200;
  PetscInt       first, end, iterations;
  PetscReal      error;
  Mat            A;
  Vec            x, b;
  KSP            ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
#ifdef LINK_PIPEFLEX
  PetscCall(PipeflexRegister());
#endif
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size, size, 3, NULL, 2, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscCall(MatSetValue(A, row, row, 2.1, INSERT_VALUES));
    if (row > 0) PetscCall(MatSetValue(A, row, row - 1, -1, INSERT_VALUES));
    if (row < size - 1) PetscCall(MatSetValue(A, row, row + 1, -1, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  /* The solution is all ones. */
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(x, 1));
  PetscCall(MatMult(A, x, b));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-10, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecShift(x, -1));
  PetscCall(VecNorm(x, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations %d error %g\n", (int)iterations, (double)error));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

! A plain PETSc program that asks for PETSc's pipefcg, and tunes it with a typed setter:
!
!   mpif90 -ffree-line-length-none laplace.F90 $(pkg-config --cflags --libs PETSc) -o laplace
!   mpirun -n 2 ./laplace -dll_append /path/to/libpipeflex.so -ksp_view
!
! With -DLINK_PIPEFLEX and `pkg-config --cflags --libs pipeflex`, it is linked with the solvers instead.
program laplace
#include <petsc/finclude/petscksp.h>
  use petscksp
  implicit none

  PetscInt, parameter :: n = 200, directions = 7, limit = 1000
  PetscScalar, parameter :: one = 1, diagonal = 2.1d0
  PetscReal, parameter :: rtol = 1d-10, atol = 1d-50, dtol = 1d5
  PetscInt :: first, last, row, iterations
  PetscReal :: error
  PetscErrorCode :: ierr
  PetscMPIInt :: rank
  Mat :: A
  Vec :: x, b
  KSP :: solver

  call PetscInitialize(ierr); CHKERRA(ierr)
#ifdef LINK_PIPEFLEX
  call PipeflexRegister(ierr); CHKERRA(ierr)
#endif
  call MatCreate(PETSC_COMM_WORLD, A, ierr); CHKERRA(ierr)
  call MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n, ierr); CHKERRA(ierr)
  call MatSetUp(A, ierr); CHKERRA(ierr)
  call MatGetOwnershipRange(A, first, last, ierr); CHKERRA(ierr)
  do row = first, last - 1
    call MatSetValue(A, row, row, diagonal, INSERT_VALUES, ierr)
    if (row > 0) call MatSetValue(A, row, row - 1, -one, INSERT_VALUES, ierr)
    if (row < n - 1) call MatSetValue(A, row, row + 1, -one, INSERT_VALUES, ierr)
  end do
  call MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr); CHKERRA(ierr)
  call MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr); CHKERRA(ierr)

  ! The solution is all ones.
  call MatCreateVecs(A, x, b, ierr); CHKERRA(ierr)
  call VecSet(x, one, ierr); CHKERRA(ierr)
  call MatMult(A, x, b, ierr); CHKERRA(ierr)

  call KSPCreate(PETSC_COMM_WORLD, solver, ierr); CHKERRA(ierr)
  call KSPSetOperators(solver, A, A, ierr); CHKERRA(ierr)
  call KSPSetType(solver, 'pipefcg', ierr); CHKERRA(ierr)
  call KSPPIPEFCGSetMmax(solver, directions, ierr); CHKERRA(ierr)
  call KSPSetTolerances(solver, rtol, atol, dtol, limit, ierr); CHKERRA(ierr)
  call KSPSetFromOptions(solver, ierr); CHKERRA(ierr)
  call KSPSolve(solver, b, x, ierr); CHKERRA(ierr)

  call KSPGetIterationNumber(solver, iterations, ierr); CHKERRA(ierr)
  call VecShift(x, -one, ierr); CHKERRA(ierr)
  call VecNorm(x, NORM_INFINITY, error, ierr); CHKERRA(ierr)
  call MPI_Comm_rank(PETSC_COMM_WORLD, rank, ierr)
  if (rank == 0) print '(a, i0, a, es10.3)', 'iterations ', iterations, ' error ', error

  call KSPDestroy(solver, ierr); CHKERRA(ierr)
  call VecDestroy(x, ierr); CHKERRA(ierr)
  call VecDestroy(b, ierr); CHKERRA(ierr)
  call MatDestroy(A, ierr); CHKERRA(ierr)
  call PetscFinalize(ierr)
end program laplace

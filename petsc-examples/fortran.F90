! A 2D Poisson problem from Fortran, switched to ddschur by options alone:
!
!   mpiexec -n 2 ./fortran -dll_append libddschur.so -pc_type ddschur -ksp_type ddschur
program main
#include <petsc/finclude/petscksp.h>
  use petscksp
  implicit none
  PetscInt, parameter :: n = 100, unknowns = n*n
  PetscScalar, parameter :: one = 1, four = 4
  PetscErrorCode :: ierr
  PetscInt :: row, first, last, its
  PetscReal :: rnorm
  PetscMPIInt :: rank
  Mat :: A
  Vec :: b, x, r
  KSP :: ksp

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
  PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, unknowns, unknowns, ierr))
  PetscCallA(MatSetUp(A, ierr))
  PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
  do row = first, last - 1
    PetscCallA(MatSetValue(A, row, row, four, INSERT_VALUES, ierr))
    call couple(row - n, row >= n)
    call couple(row + n, row + n < unknowns)
    call couple(row - 1, mod(row, n) > 0)
    call couple(row + 1, mod(row, n) < n - 1)
  end do
  PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatCreateVecs(A, x, b, ierr))
  PetscCallA(VecDuplicate(b, r, ierr))
  PetscCallA(VecSet(b, one, ierr))

  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, A, A, ierr))
  PetscCallA(KSPSetFromOptions(ksp, ierr))
  PetscCallA(KSPSolve(ksp, b, x, ierr))
  PetscCallA(KSPGetIterationNumber(ksp, its, ierr))
  PetscCallA(MatMult(A, x, r, ierr))
  PetscCallA(VecAYPX(r, -one, b, ierr))
  PetscCallA(VecNorm(r, NORM_2, rnorm, ierr))
  PetscCallMPIA(MPI_Comm_rank(PETSC_COMM_WORLD, rank, ierr))
  if (rank == 0) print '(a, i0, a, es7.1)', 'iterations ', its, ', true residual ', rnorm/n

  PetscCallA(KSPDestroy(ksp, ierr))
  PetscCallA(VecDestroy(b, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(r, ierr))
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(PetscFinalize(ierr))
contains
  subroutine couple(column, exists)
    PetscInt, intent(in) :: column
    logical, intent(in) :: exists
    if (exists) then
      PetscCallA(MatSetValue(A, row, column, -one, INSERT_VALUES, ierr))
    end if
  end subroutine couple
end program main

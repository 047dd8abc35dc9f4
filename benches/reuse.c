/* What a multiple of a matrix and another on the same pattern, and sixteen right-hand sides at once, cost beside the first and one. */
#include "cube.h"

#define TIMED(seconds, call) \
  do { \
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD)); \
    double start = MPI_Wtime(); \
    PetscCall(call); \
    seconds = PetscMin(seconds, MPI_Wtime() - start); \
  } while (0)

int main(int argc, char **argv)
{
  const PetscInt n = 64;
  PetscInt       first, end;
  double         fresh = 1e9, multiple = 1e9, other = 1e9, one = 1e9, sixteen = 1e9;
  Mat            A, B, X;
  Vec            b, x;
  KSP            ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDDSchurRegister());
  PetscCall(CreateCube(n, 7, 1, 0, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, end - first, PETSC_DECIDE, PETSC_DECIDE, 16, NULL, &B));
  PetscCall(MatSetRandom(B, NULL));
  PetscCall(MatDuplicate(B, MAT_COPY_VALUES, &X));
  PetscCall(MatGetColumnVector(B, b, 0));

  for (int round = 0; round < 3; round++) {
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetType(ksp, KSPDDSCHUR));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
    PetscCall(KSPSetFromOptions(ksp));
    TIMED(fresh, KSPSetUp(ksp));
    PetscCall(MatScale(A, 2));
    PetscCall(KSPSetOperators(ksp, A, A));
    TIMED(multiple, KSPSetUp(ksp));
    PetscCall(MatShift(A, 6));
    PetscCall(KSPSetOperators(ksp, A, A));
    TIMED(other, KSPSetUp(ksp));
    PetscCall(MatShift(A, -6));
    PetscCall(MatScale(A, 0.5));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetUp(ksp));
    TIMED(one, KSPSolve(ksp, b, x));
    TIMED(sixteen, KSPMatSolve(ksp, B, X));
    PetscCall(KSPDestroy(&ksp));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%.2f %.2f %.2f\n", multiple / fresh, other / fresh, sixteen / one));

  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(PetscFinalize());
  return 0;
}

/* What a small and a large change in a twentieth of the rows, one in all, and sixteen right-hand sides at once, cost beside the first and one. */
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
  double         fresh = 1e9, local[2] = {1e9, 1e9}, global = 1e9, one = 1e9, sixteen = 1e9;
  Mat            cube, A, B, X;
  Vec            b, x, ball;
  KSP            ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDDSchurRegister());
  PetscCall(CreateCube(n, 7, 1, 0, &cube));
  PetscCall(MatGetOwnershipRange(cube, &first, &end));
  PetscCall(MatCreateVecs(cube, &x, &b));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, end - first, PETSC_DECIDE, PETSC_DECIDE, 16, NULL, &B));
  PetscCall(MatSetRandom(B, NULL));
  PetscCall(MatDuplicate(B, MAT_COPY_VALUES, &X));
  PetscCall(MatGetColumnVector(B, b, 0));

  PetscCall(VecDuplicate(b, &ball));
  for (PetscInt row = first; row < end; row++) {
    const PetscReal distance = PetscSqr(row / (n * n) - 0.4 * n) + PetscSqr(row / n % n - 0.4 * n) + PetscSqr(row % n - 0.4 * n);
    PetscCall(VecSetValue(ball, row, distance < PetscSqr(0.2285 * n) ? 0.5 : 0, INSERT_VALUES));
  }
  PetscCall(VecAssemblyBegin(ball));
  PetscCall(VecAssemblyEnd(ball));

  for (int round = 0; round < 3; round++) {
    PetscCall(MatDuplicate(cube, MAT_COPY_VALUES, &A));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetType(ksp, KSPDDSCHUR));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
    PetscCall(KSPSetFromOptions(ksp));
    TIMED(fresh, KSPSetUp(ksp));
    TIMED(one, KSPSolve(ksp, b, x));
    /* The diagonal there grows by a twelfth, and then to twice its first value. */
    for (int k = 0; k < 2; k++) {
      for (int times = 0; times < (k ? 11 : 1); times++) PetscCall(MatDiagonalSet(A, ball, ADD_VALUES));
      PetscCall(KSPSetOperators(ksp, A, A));
      TIMED(local[k], KSPSetUp(ksp));
      PetscCall(KSPSolve(ksp, b, x));
    }
    PetscCall(MatShift(A, 6));
    PetscCall(KSPSetOperators(ksp, A, A));
    TIMED(global, KSPSetUp(ksp));
    PetscCall(KSPReset(ksp));
    PetscCall(KSPSetOperators(ksp, cube, cube));
    PetscCall(KSPSetUp(ksp));
    TIMED(sixteen, KSPMatSolve(ksp, B, X));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(MatDestroy(&A));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%.2f %.2f %.2f %.2f\n", local[0] / fresh, local[1] / fresh, global / fresh, sixteen / one));

  PetscCall(MatDestroy(&cube));
  PetscCall(VecDestroy(&ball));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(PetscFinalize());
  return 0;
}

/* Two solvers at once on a matrix that keeps changing: life_cycle [-set_ups 1000] [-n 40] [-keep].

   It prints the largest true residual, and how much the process grew after the first tenth of the set-ups. */
#include "../../petsc-examples/boxes.h"

int main(int argc, char **argv)
{
  PetscInt       n = 40, set_ups = 1000;
  PetscBool      keep = PETSC_FALSE;
  PetscReal      worst = 0, rnorm, bnorm;
  PetscLogDouble early = 0, late;
  Mat            A;
  Vec            b, x, r;
  KSP            ksp[2] = {NULL, NULL};

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-set_ups", &set_ups, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-keep", &keep, NULL));
  PetscCall(CreateSystem(n, PETSC_TRUE, &A, &b));
  PetscCall(MatCreateVecs(A, &x, &r));
  PetscCall(VecNorm(b, NORM_2, &bnorm));
  for (PetscInt k = 0; k < set_ups; k++) {
    KSP *own = &ksp[k % 2];
    PetscCall(MatShift(A, 1e-5));
    if (k % 10 == 9 && !keep) PetscCall(KSPDestroy(own));
    if (k % 10 == 4 && !keep) PetscCall(KSPReset(*own));
    if (!*own) {
      PetscCall(KSPCreate(PETSC_COMM_WORLD, own));
      PetscCall(KSPSetOptionsPrefix(*own, k % 2 ? "second_" : "first_"));
      PetscCall(KSPSetFromOptions(*own));
    }
    PetscCall(KSPSetOperators(*own, A, A));
    PetscCall(KSPSolve(*own, b, x));
    PetscCall(MatMult(A, x, r));
    PetscCall(VecAYPX(r, -1, b));
    PetscCall(VecNorm(r, NORM_2, &rnorm));
    if (!(rnorm / bnorm <= worst)) worst = rnorm / bnorm;
    if (k == set_ups / 10) PetscCall(PetscMemoryGetCurrentUsage(&early));
  }
  PetscCall(PetscMemoryGetCurrentUsage(&late));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "true residual %.1e, growth %.0f kB\n", (double)worst, (late - early) / 1024));

  for (int k = 0; k < 2; k++) PetscCall(KSPDestroy(&ksp[k]));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

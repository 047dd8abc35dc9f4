/* An unassembled MATIS matrix. ddschur takes each rank's subdomain and Neumann matrix from it:

   mpiexec -n 4 ./matis -dll_append libddschur.so -pc_type ddschur -ksp_type ddschur [-pc_ddschur_local neumann] */
#include "boxes.h"

int main(int argc, char **argv)
{
  const PetscInt n = 96;
  Mat            A;
  Vec            b;
  KSP            ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateSystem(n, PETSC_FALSE, &A, &b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(SolveAndCheck(ksp, A, b));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

/* The preconditioner behind a PCSHELL, under PETSc's own CG.
   Link it with -lddschur, and run: mpiexec -n 2 ./shell [-pc_ddschur_subdomains 8] */
#include "boxes.h"
#include <ddschur.h>

int main(int argc, char **argv)
{
  const PetscInt n = 96;
  Mat            A;
  Vec            b;
  KSP            ksp;
  PC             pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateSystem(n, PETSC_TRUE, &A, &b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetDDSchur(pc));
  PetscCall(PCDDSchurSetSubdomainSize(pc, 500));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(SolveAndCheck(ksp, A, b));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

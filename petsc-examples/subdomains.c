/* The application's own subdomains, several to a rank, and balancing Neumann-Neumann chosen in code.
   Link it with -lddschur, and run: mpiexec -n 2 ./subdomains */
#include "boxes.h"
#include <ddschur.h>

#define BOXES 6

int main(int argc, char **argv)
{
  const PetscInt n = 96;
  Mat            A;
  Vec            b;
  KSP            ksp;
  PC             pc;
  PetscInt       x0, x1;
  IS             indices[BOXES];
  Mat            neumann[BOXES];

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateSystem(n, PETSC_TRUE, &A, &b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));

  PetscCall(PCDDSchurRegister());
  PetscCall(KSPSetType(ksp, KSPDDSCHUR));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCDDSCHUR));
  PetscCall(OwnStrip(n, &x0, &x1));
  for (PetscInt k = 0; k < BOXES; k++) PetscCall(AssembleBox(n, x0, x1, n * k / BOXES, n * (k + 1) / BOXES, &indices[k], &neumann[k]));
  PetscCall(PCDDSchurSetSubdomains(pc, BOXES, indices, neumann));
  for (PetscInt k = 0; k < BOXES; k++) {
    PetscCall(ISDestroy(&indices[k]));
    PetscCall(MatDestroy(&neumann[k]));
  }
  PetscCall(PCDDSchurSetLocal(pc, "neumann"));
  PetscCall(PCDDSchurSetCoarse(pc, "subdomain"));
  PetscCall(PCDDSchurSetCoarseCorrection(pc, "balanced"));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(SolveAndCheck(ksp, A, b));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

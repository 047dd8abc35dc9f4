/* Newton's method on F(u) = 0. The Jacobian changes in a ball, and only the subdomains there are factored again:

   mpiexec -n 2 ./newton -dll_append libddschur.so -pc_type ddschur -ksp_type ddschur [-n 40] -ksp_view | grep reused */
#include "reaction.h"
#include <petscsnes.h>

static PetscErrorCode Function(SNES snes, Vec u, Vec F, void *problem)
{
  (void)snes;
  return ReactionFunction(problem, u, F);
}

static PetscErrorCode Jacobian(SNES snes, Vec u, Mat J, Mat P, void *problem)
{
  (void)snes, (void)J;
  return ReactionJacobian(problem, u, 0, P);
}

int main(int argc, char **argv)
{
  Reaction problem;
  Mat      J;
  Vec      u;
  SNES     snes;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateReaction(&problem));
  PetscCall(MatDuplicate(problem.diffusion, MAT_COPY_VALUES, &J));
  PetscCall(MatCreateVecs(J, &u, NULL));
  PetscCall(VecSet(u, 1));

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetFunction(snes, NULL, Function, &problem));
  PetscCall(SNESSetJacobian(snes, J, J, Jacobian, &problem));
  PetscCall(SNESSetErrorIfNotConverged(snes, PETSC_TRUE));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, u));

  PetscCall(FinishReaction(&problem, u));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&J));
  PetscCall(PetscFinalize());
  return 0;
}

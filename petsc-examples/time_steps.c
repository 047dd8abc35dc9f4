/* u' + F(u) = 0 by BDF with steps of changing length. One set-up serves many matrices, whole or in parts:

   mpiexec -n 2 ./time_steps -dll_append libddschur.so -pc_type ddschur -ksp_type ddschur [-n 40] -ksp_view | grep reused */
#include "reaction.h"
#include <petscts.h>

static PetscErrorCode Function(TS ts, PetscReal time, Vec u, Vec rate, Vec F, void *problem)
{
  PetscFunctionBeginUser;
  (void)ts, (void)time;
  PetscCall(ReactionFunction(problem, u, F));
  PetscCall(VecAXPY(F, 1, rate));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal time, Vec u, Vec rate, PetscReal shift, Mat J, Mat P, void *problem)
{
  (void)ts, (void)time, (void)rate, (void)J;
  return ReactionJacobian(problem, u, shift, P);
}

int main(int argc, char **argv)
{
  Reaction problem;
  Mat      J;
  Vec      u;
  TS       ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateReaction(&problem));
  PetscCall(MatDuplicate(problem.diffusion, MAT_COPY_VALUES, &J));
  PetscCall(MatCreateVecs(J, &u, NULL));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSBDF));
  PetscCall(TSSetIFunction(ts, NULL, Function, &problem));
  PetscCall(TSSetIJacobian(ts, J, J, Jacobian, &problem));
  PetscCall(TSSetTimeStep(ts, 1e-4));
  PetscCall(TSSetMaxTime(ts, 0.05));
  PetscCall(TSSetTolerances(ts, 1e-2, NULL, 1e-2, NULL));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(FinishReaction(&problem, u));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&J));
  PetscCall(PetscFinalize());
  return 0;
}

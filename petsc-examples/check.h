/* What every example ends with: solve, and judge the answer by its true residual. */
#include <petscksp.h>

static inline PetscErrorCode SolveAndCheck(KSP ksp, Mat A, Vec b)
{
  Vec                x, r;
  PetscInt           its;
  PetscReal          rnorm, bnorm;
  KSPConvergedReason reason;
  double             seconds = MPI_Wtime();

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &r));
  PetscCall(KSPSolve(ksp, b, x));
  seconds = MPI_Wtime() - seconds;
  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(MatMult(A, x, r));
  PetscCall(VecAYPX(r, -1, b));
  PetscCall(VecNorm(r, NORM_2, &rnorm));
  PetscCall(VecNorm(b, NORM_2, &bnorm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations %" PetscInt_FMT ", true residual %.1e, time %.2f s\n", its, (double)(rnorm / bnorm), seconds));
  PetscCheck(reason > 0, PETSC_COMM_WORLD, PETSC_ERR_NOT_CONVERGED, "%s", KSPConvergedReasons[reason]);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(0);
}

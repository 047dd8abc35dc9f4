/* What an application expects of any solver, and of its own process afterwards: contract -scene NAME [-n 70].

   Each scene prints lines of a name and numbers, which tests/test_contract.py judges. */
#include "../../petsc-examples/boxes.h"
#include <ddschur.h>
#include <signal.h>

static Mat A;
static Vec b, x;
static KSP ksp;

static PetscErrorCode Show(const char *name, double value)
{
  return PetscPrintf(PETSC_COMM_WORLD, "%s: %.17g\n", name, value);
}

static PetscErrorCode ShowResidual(const char *name, Vec solution)
{
  Vec       r;
  PetscReal rnorm, bnorm;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatMult(A, solution, r));
  PetscCall(VecAYPX(r, -1, b));
  PetscCall(VecNorm(r, NORM_2, &rnorm));
  PetscCall(VecNorm(b, NORM_2, &bnorm));
  PetscCall(Show(name, rnorm / bnorm));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(void)
{
  KSPConvergedReason reason;
  PetscInt           its;

  PetscFunctionBeginUser;
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCall(Show("reason", reason));
  PetscCall(Show("iterations", its));
  if (reason != KSP_DIVERGED_PC_FAILED) PetscCall(ShowResidual("residual", x));
  PetscFunctionReturn(0);
}

static PetscErrorCode Built(void)
{
  Vec given, own;

  PetscFunctionBeginUser;
  PetscCall(Solve());
  PetscCall(VecDuplicate(x, &given));
  PetscCall(KSPBuildSolution(ksp, given, NULL));
  PetscCall(ShowResidual("built", given));
  PetscCall(KSPBuildSolution(ksp, NULL, &own));
  PetscCall(ShowResidual("built", own));
  PetscCall(VecDestroy(&given));
  PetscFunctionReturn(0);
}

/* Ends the solve once the norm is -goal times the first. */
static PetscErrorCode Test(KSP solver, PetscInt step, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  static PetscReal first;

  PetscFunctionBeginUser;
  (void)solver;
  if (step == 0) first = norm;
  *reason = norm <= *(PetscReal *)context * first ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ITERATING;
  PetscCall(Show("seen", step));
  PetscFunctionReturn(0);
}

static PetscErrorCode OwnTest(void)
{
  PetscReal goal = 1e-3;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-goal", &goal, NULL));
  PetscCall(KSPSetConvergenceTest(ksp, Test, &goal, NULL));
  PetscCall(Solve());
  PetscFunctionReturn(0);
}

static PetscErrorCode ChangedInPlace(void)
{
  PetscFunctionBeginUser;
  PetscCall(Solve());
  PetscCall(MatShift(A, 1));
  PetscCall(Solve());
  PetscFunctionReturn(0);
}

/* The first unknown loses its equation, and the null space is attached only after the solve has failed. */
static PetscErrorCode LateNullSpace(void)
{
  PetscInt     row = 0;
  Vec          unit;
  MatNullSpace space;

  PetscFunctionBeginUser;
  PetscCall(MatZeroRowsColumns(A, 1, &row, 0, NULL, NULL));
  PetscCall(VecDuplicate(b, &unit));
  PetscCall(VecSetValue(unit, row, 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(unit));
  PetscCall(VecAssemblyEnd(unit));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &unit, &space));
  PetscCall(MatNullSpaceRemove(space, b));
  PetscCall(Solve());
  PetscCall(MatSetNullSpace(A, space));
  PetscCall(Solve());
  PetscCall(MatNullSpaceDestroy(&space));
  PetscCall(VecDestroy(&unit));
  PetscFunctionReturn(0);
}

static PetscErrorCode CaughtErrors(void)
{
  PetscFunctionBeginUser;
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(VecSet(b, PETSC_MAX_REAL));
  PetscCall(VecScale(b, 4));
  for (int k = 0; k < 3; k++) {
    PetscErrorCode code;
    PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
    code = KSPSolve(ksp, b, x);
    PetscCall(PetscPopErrorHandler());
    PetscCall(Show("code", code));
  }
  PetscCall(VecSet(b, 1));
  PetscCall(Solve());
  PetscFunctionReturn(0);
}

static void Handler(int number, siginfo_t *information, void *context)
{
  (void)number, (void)information, (void)context;
}

/* Open MPI gives a new communicator the lowest free Fortran handle, which counts those that are alive. */
static PetscErrorCode ShowCommunicators(void)
{
  MPI_Comm comms[16];

  PetscFunctionBeginUser;
  for (int k = 0; k < 16; k++) PetscCallMPI(MPI_Comm_dup(PETSC_COMM_SELF, &comms[k]));
  PetscCall(Show("communicators", MPI_Comm_c2f(comms[15])));
  for (int k = 0; k < 16; k++) PetscCallMPI(MPI_Comm_free(&comms[k]));
  PetscFunctionReturn(0);
}

static PetscErrorCode Process(void)
{
  const int        numbers[2] = {SIGTERM, SIGABRT};
  struct sigaction wanted     = {.sa_sigaction = Handler, .sa_flags = SA_SIGINFO}, before[2], after;

  PetscFunctionBeginUser;
  for (int k = 0; k < 2; k++) {
    sigaction(numbers[k], &wanted, NULL);
    sigaction(numbers[k], NULL, &before[k]);
  }
  PetscCall(ShowCommunicators());
  srand(7);
  PetscCall(Solve());
  PetscCall(Show("random", rand()));
  srand(7);
  PetscCall(Show("random", rand()));
  PetscCall(ShowCommunicators());
  for (int k = 0; k < 2; k++) {
    sigaction(numbers[k], NULL, &after);
    PetscCall(Show("handler kept", after.sa_sigaction == Handler && after.sa_flags == before[k].sa_flags));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Destroyed(PC pc)
{
  double *context;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &context));
  PetscCall(Show("destroyed", *context));
  PetscFunctionReturn(0);
}

static PetscErrorCode Shell(void)
{
  static double context = 42;
  PC            pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, &context));
  PetscCall(PCShellSetDestroy(pc, Destroyed));
  PetscCall(PCShellSetDDSchur(pc));
  PetscCall(Solve());
  PetscFunctionReturn(0);
}

#if PETSC_VERSION_LT(3, 24, 0)
static PetscErrorCode Before(PC pc, KSP solver)
{
  static int calls;

  (void)pc, (void)solver;
  return Show("before", calls++);
}
#endif

static PetscErrorCode PreSolve(void)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(ksp, &pc));
#if PETSC_VERSION_LT(3, 24, 0)
  PetscCall(PCSetPreSolve(pc, Before));
#endif
  PetscCall(Solve());
  PetscCall(Solve());
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const char *const names[] = {"solve", "built", "own_test", "changed_in_place", "late_null_space", "caught_errors", "process", "shell", "pre_solve"};
  PetscErrorCode (*const scenes[])(void) = {Solve, Built, OwnTest, ChangedInPlace, LateNullSpace, CaughtErrors, Process, Shell, PreSolve};
  PetscInt n = 70, scene = 0;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDDSchurRegister());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-scene", names, PETSC_STATIC_ARRAY_LENGTH(names), &scene, NULL));
  PetscCall(CreateSystem(n, PETSC_TRUE, &A, &b));
  PetscCall(MatShift(A, 0.01));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(scenes[scene]());
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

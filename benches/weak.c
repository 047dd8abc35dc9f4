/* Solves systems that benches/weak.py wrote, one after another, and prints what the busiest rank did as a line of JSON.

     -cases N          the number of systems; the options of system K have the prefix cK_
     -cK_folder F      where its files are
     -cK_block_size B  with 3, it gets the rigid-body modes */
#include "mpi_counts.h"
#include <ddschur.h>
#include <malloc.h>

enum { FLOPS, BYTES, MESSAGES, COLLECTIVES, COUNTS };

typedef struct {
  double of[COUNTS];
} Counts;

/* The counts at the first step, and at the last but one. The last also forms and checks the solution. */
typedef struct {
  Counts first, before_last, last;
} Steps;

static Counts Now(void)
{
  PetscLogDouble flops = 0;

  (void)PetscGetFlops(&flops);
  return (Counts){{flops, mpi_bytes, mpi_messages, mpi_collectives}};
}

static PetscErrorCode CountStep(KSP ksp, PetscInt step, PetscReal norm, void *context)
{
  Steps *steps = context;

  (void)ksp, (void)norm;
  steps->before_last = steps->last;
  steps->last        = Now();
  if (step == 1) steps->first = steps->last;
  return 0;
}

/* The peak resident set since the last call, on Linux. */
static double PeakMegabytes(void)
{
  char   line[256];
  double kilobytes = 0;
  FILE  *file      = fopen("/proc/self/status", "r");

  while (file && fgets(line, sizeof line, file)) sscanf(line, "VmHWM: %lf", &kilobytes);
  if (file) fclose(file);
  malloc_trim(0);
  if ((file = fopen("/proc/self/clear_refs", "w"))) fputs("5", file), fclose(file);
  return kilobytes / 1024;
}

static PetscErrorCode Open(const char folder[], const char name[], PetscViewer *viewer)
{
  char path[PETSC_MAX_PATH_LEN];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(path, sizeof path, "%s/%s", folder, name));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, viewer));
  PetscFunctionReturn(0);
}

static PetscErrorCode LoadVector(const char folder[], const char name[], PetscInt size, PetscInt block_size, Vec *vector)
{
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(Open(folder, name, &viewer));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, size, PETSC_DETERMINE, vector));
  PetscCall(VecSetBlockSize(*vector, block_size));
  PetscCall(VecLoad(*vector, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}

static PetscErrorCode Load(const char prefix[], Mat *A, Vec *b)
{
  char               folder[PETSC_MAX_PATH_LEN];
  PetscInt           block_size = 1, rows;
  Vec                shares, coordinates;
  const PetscScalar *share;
  PetscViewer        viewer;
  MatNullSpace       modes;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, prefix, "-folder", folder, sizeof folder, NULL));
  PetscCall(PetscOptionsGetInt(NULL, prefix, "-block_size", &block_size, NULL));
  PetscCall(LoadVector(folder, "shares", 1, 1, &shares));
  PetscCall(VecGetArrayRead(shares, &share));
  rows = (PetscInt)PetscRealPart(*share);
  PetscCall(VecRestoreArrayRead(shares, &share));
  PetscCall(VecDestroy(&shares));

  PetscCall(LoadVector(folder, "load", rows, block_size, b));
  PetscCall(Open(folder, "matrix", &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*A, block_size));
  PetscCall(MatLoad(*A, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  if (block_size != 3) PetscFunctionReturn(0);
  PetscCall(LoadVector(folder, "coordinates", rows, 3, &coordinates));
  PetscCall(MatNullSpaceCreateRigidBody(coordinates, &modes));
  PetscCall(MatSetNearNullSpace(*A, modes));
  PetscCall(MatNullSpaceDestroy(&modes));
  PetscCall(VecDestroy(&coordinates));
  PetscFunctionReturn(0);
}

/* The most, over the ranks, of what has been added between two counts, divided by `times`. */
static PetscErrorCode PrintBusiest(const char name[], Counts from, Counts to, double times)
{
  PetscFunctionBeginUser;
  for (int k = 0; k < COUNTS; k++) to.of[k] = (to.of[k] - from.of[k]) / times;
  PetscCallMPI(PMPI_Allreduce(MPI_IN_PLACE, to.of, COUNTS, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, ", \"%s\": [%.3e, %.3e, %.3e, %.3e]", name, to.of[FLOPS], to.of[BYTES], to.of[MESSAGES], to.of[COLLECTIVES]));
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(const char prefix[])
{
  Mat                A;
  Vec                b, x;
  KSP                ksp;
  Steps              steps = {0};
  PetscInt           count;
  KSPConvergedReason reason;

  PetscFunctionBeginUser;
  PetscCall(Load(prefix, &A, &b));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, prefix));
  PetscCall(KSPSetType(ksp, KSPDDSCHUR));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 500));
  PetscCall(KSPMonitorSet(ksp, CountStep, &steps, NULL));
  PetscCall(KSPSetFromOptions(ksp));

  PeakMegabytes();
  const double before = PeakMegabytes();
  const Counts start  = Now();
  PetscCall(KSPSetUp(ksp));
  const Counts set_up = Now();
  PetscCall(KSPSolve(ksp, b, x));
  double growth = PeakMegabytes() - before;

  PetscCallMPI(PMPI_Allreduce(MPI_IN_PLACE, &growth, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(KSPGetIterationNumber(ksp, &count));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "{\"reason\": %d, \"steps\": %" PetscInt_FMT ", \"megabytes\": %.2f", (int)reason, count, growth));
  PetscCall(PrintBusiest("set_up", start, set_up, 1));
  PetscCall(PrintBusiest("step", steps.first, steps.before_last, PetscMax(count - 2, 1)));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "}\n"));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt cases = 0;
  char     prefix[32];

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDDSchurRegister());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  for (PetscInt k = 0; k < cases; k++) {
    PetscCall(PetscSNPrintf(prefix, sizeof prefix, "c%" PetscInt_FMT "_", k));
    PetscCall(Solve(prefix));
  }
  PetscCall(PetscFinalize());
  return 0;
}

/* Solves a system that benches/systems.py wrote, to a true relative residual of 1e-8, and prints the cost as JSON.

     -folder F          where the files are
     -kind K            positive_definite, symmetric_indefinite or unsymmetric
     -block_size N      the unknowns of a node
     -rigid_body_modes  attaches them to the matrix or, under fieldsplit, to the velocity block
     -pressure_mass     preconditions the Schur complement with the weighted mass matrix
     -gradient          gives hypre's AMS the discrete gradient and the vertices

   -pc_type fieldsplit gets the splits u and p. A file is read only if the solver uses it.
   ddschur comes in through -dll_append, so that the same program builds on the peer's PETSc. */
#include <petscksp.h>
#include <sys/resource.h>

#define TOLERANCE 1e-8
/* A recurrence's residual drifts from the true one, so a solver may go on from its answer. */
#define MAX_SOLVES 3
#define PRESSURE   3

static PetscErrorCode Open(const char name[], PetscViewer *viewer)
{
  char      path[PETSC_MAX_PATH_LEN];
  PetscBool given;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-folder", path, sizeof path, &given));
  PetscCheck(given, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "Name the problem's folder with -folder");
  PetscCall(PetscStrlcat(path, "/", sizeof path));
  PetscCall(PetscStrlcat(path, name, sizeof path));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, viewer));
  PetscFunctionReturn(0);
}

/* The sizes are this rank's, or PETSC_DECIDE. */
static PetscErrorCode LoadVector(const char name[], PetscInt size, PetscInt block_size, Vec *vector)
{
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(Open(name, &viewer));
  PetscCall(VecCreate(PETSC_COMM_WORLD, vector));
  PetscCall(VecSetBlockSize(*vector, block_size));
  if (size != PETSC_DECIDE) PetscCall(VecSetSizes(*vector, size, PETSC_DETERMINE));
  PetscCall(VecLoad(*vector, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}

static PetscErrorCode LoadMatrix(const char name[], PetscInt rows, PetscInt columns, PetscInt block_size, Mat *matrix)
{
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(Open(name, &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, matrix));
  PetscCall(MatSetSizes(*matrix, rows, columns, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*matrix, block_size));
  PetscCall(MatSetType(*matrix, MATAIJ));
  PetscCall(MatLoad(*matrix, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}

/* This rank's share of the rows, such that the fields of a node stay on one rank. */
static PetscErrorCode CountRowsOfWholeNodes(PetscInt *rows)
{
  Vec                fields;
  const PetscScalar *field;
  PetscInt           given = 0, taken = 0;
  PetscMPIInt        rank, ranks;

  PetscFunctionBeginUser;
  PetscCall(LoadVector("fields", PETSC_DECIDE, 1, &fields));
  PetscCall(VecGetLocalSize(fields, rows));
  PetscCall(VecGetArrayRead(fields, &field));
  while (given < *rows && PetscRealPart(field[given]) != 0) given++;
  PetscCall(VecRestoreArrayRead(fields, &field));
  PetscCall(VecDestroy(&fields));

  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  const PetscMPIInt previous = rank > 0 ? rank - 1 : MPI_PROC_NULL;
  const PetscMPIInt next     = rank + 1 < ranks ? rank + 1 : MPI_PROC_NULL;
  PetscCallMPI(MPI_Sendrecv(&given, 1, MPIU_INT, previous, 0, &taken, 1, MPIU_INT, next, 0, PETSC_COMM_WORLD, MPI_STATUS_IGNORE));
  *rows += taken - given;
  PetscFunctionReturn(0);
}

static PetscErrorCode DeclareKind(Mat A)
{
  const char *const kinds[] = {"positive_definite", "symmetric_indefinite", "unsymmetric"};
  enum { DEFINITE, INDEFINITE, UNSYMMETRIC };
  PetscInt kind = UNSYMMETRIC;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-kind", kinds, 3, &kind, NULL));
  if (kind != UNSYMMETRIC) PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
  if (kind == DEFINITE) PetscCall(MatSetOption(A, MAT_SPD, PETSC_TRUE));
  PetscFunctionReturn(0);
}

/* The modes on the given rows, which come as the three components of one node after another. */
static PetscErrorCode CreateRigidBodyModes(Mat A, IS rows, MatNullSpace *modes)
{
  Vec                coordinates, nodes;
  const PetscScalar *position;
  const PetscInt    *row;
  PetscScalar       *node;
  PetscInt           first, end, count;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(LoadVector("coordinates", 3 * (end - first), 3, &coordinates));
  PetscCall(ISGetLocalSize(rows, &count));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, count, PETSC_DETERMINE, &nodes));
  PetscCall(VecSetBlockSize(nodes, 3));
  PetscCall(ISGetIndices(rows, &row));
  PetscCall(VecGetArrayRead(coordinates, &position));
  PetscCall(VecGetArray(nodes, &node));
  for (PetscInt i = 0; i < count; i++) node[i] = position[3 * (row[i] - first) + i % 3];
  PetscCall(VecRestoreArray(nodes, &node));
  PetscCall(VecRestoreArrayRead(coordinates, &position));
  PetscCall(ISRestoreIndices(rows, &row));
  PetscCall(MatNullSpaceCreateRigidBody(nodes, modes));
  PetscCall(VecDestroy(&nodes));
  PetscCall(VecDestroy(&coordinates));
  PetscFunctionReturn(0);
}

static PetscErrorCode AttachRigidBodyModes(Mat A)
{
  IS           rows;
  MatNullSpace modes;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipIS(A, &rows, NULL));
  PetscCall(CreateRigidBodyModes(A, rows, &modes));
  PetscCall(MatSetNearNullSpace(A, modes));
  PetscCall(MatNullSpaceDestroy(&modes));
  PetscCall(ISDestroy(&rows));
  PetscFunctionReturn(0);
}

static PetscErrorCode SplitFields(PC pc, Mat A, PetscBool with_modes, PetscBool with_mass)
{
  Vec                fields;
  const PetscScalar *field;
  PetscInt           first, end, count = 0, *rows;
  IS                 velocity, pressure;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(LoadVector("fields", end - first, 1, &fields));
  PetscCall(PetscMalloc1(end - first, &rows));
  PetscCall(VecGetArrayRead(fields, &field));
  for (PetscInt row = first; row < end; row++) {
    if (PetscRealPart(field[row - first]) == PRESSURE) rows[count++] = row;
  }
  PetscCall(VecRestoreArrayRead(fields, &field));
  PetscCall(VecDestroy(&fields));
  PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, count, rows, PETSC_OWN_POINTER, &pressure));
  PetscCall(ISComplement(pressure, first, end, &velocity));
  PetscCall(ISSetBlockSize(velocity, 3));
  if (with_modes) {
    MatNullSpace modes;
    PetscCall(CreateRigidBodyModes(A, velocity, &modes));
    PetscCall(PetscObjectCompose((PetscObject)velocity, "nearnullspace", (PetscObject)modes));
    PetscCall(MatNullSpaceDestroy(&modes));
  }
  PetscCall(PCFieldSplitSetIS(pc, "u", velocity));
  PetscCall(PCFieldSplitSetIS(pc, "p", pressure));
  if (with_mass) {
    Mat mass;
    PetscCall(LoadMatrix("pressure_mass", count, count, 1, &mass));
    /* S = −B A⁻¹ Bᵀ is negative. */
    PetscCall(MatScale(mass, -1));
    PetscCall(PCFieldSplitSetSchurPre(pc, PC_FIELDSPLIT_SCHUR_PRE_USER, mass));
    PetscCall(MatDestroy(&mass));
  }
  PetscCall(ISDestroy(&velocity));
  PetscCall(ISDestroy(&pressure));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetDiscreteGradient(PC pc, PetscInt rows)
{
  Vec                vertices;
  Mat                gradient;
  const PetscScalar *position;
  PetscReal         *coordinates;
  PetscInt           size;

  PetscFunctionBeginUser;
  PetscCall(LoadVector("vertices", PETSC_DECIDE, 3, &vertices));
  PetscCall(VecGetLocalSize(vertices, &size));
  PetscCall(LoadMatrix("gradient", rows, size / 3, 1, &gradient));
#if defined(PETSC_HAVE_HYPRE)
  PetscCall(PCHYPRESetDiscreteGradient(pc, gradient));
#endif
  PetscCall(PetscMalloc1(size, &coordinates));
  PetscCall(VecGetArrayRead(vertices, &position));
  for (PetscInt i = 0; i < size; i++) coordinates[i] = PetscRealPart(position[i]);
  PetscCall(VecRestoreArrayRead(vertices, &position));
  PetscCall(PCSetCoordinates(pc, 3, size / 3, coordinates));
  PetscCall(PetscFree(coordinates));
  PetscCall(MatDestroy(&gradient));
  PetscCall(VecDestroy(&vertices));
  PetscFunctionReturn(0);
}

/* ‖b − A x‖ / ‖b‖ */
static PetscErrorCode ComputeResidual(Mat A, Vec b, Vec x, PetscReal *relative)
{
  Vec       r;
  PetscReal residual_norm, load_norm;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatResidual(A, b, x, r));
  PetscCall(VecNorm(r, NORM_2, &residual_norm));
  PetscCall(VecNorm(b, NORM_2, &load_norm));
  PetscCall(VecDestroy(&r));
  *relative = residual_norm / load_norm;
  PetscFunctionReturn(0);
}

static double SynchronizedTime(void)
{
  MPI_Barrier(PETSC_COMM_WORLD);
  return MPI_Wtime();
}

/* With -loads K, solves for K - 1 others before the problem's own. */
static PetscErrorCode SolveOtherLoads(KSP ksp, Vec b, Vec x)
{
  PetscInt    loads = 1;
  PetscRandom random;
  Vec         other;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-loads", &loads, NULL));
  PetscCall(PetscRandomCreate(PETSC_COMM_WORLD, &random));
  PetscCall(VecDuplicate(b, &other));
  for (PetscInt load = 1; load < loads; load++) {
    PetscCall(VecSetRandom(other, random));
    PetscCall(VecPointwiseMult(other, other, b));
    PetscCall(KSPSolve(ksp, other, x));
  }
  PetscCall(VecDestroy(&other));
  PetscCall(PetscRandomDestroy(&random));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveAndReport(KSP ksp, Mat A, Vec b)
{
  Vec           x;
  PetscInt      steps = 0, unknowns;
  PetscReal     residual = 1;
  struct rusage usage;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &x));
  const double start = SynchronizedTime();
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  const double set_up = SynchronizedTime();
  PetscCall(SolveOtherLoads(ksp, b, x));
  for (int solve = 0; solve < MAX_SOLVES; solve++) {
    KSPConvergedReason reason;
    PetscInt           taken;
    PetscCall(KSPSetInitialGuessNonzero(ksp, (PetscBool)(solve > 0)));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    PetscCall(KSPGetIterationNumber(ksp, &taken));
    PetscCall(ComputeResidual(A, b, x, &residual));
    steps += taken;
    if (reason < 0 || residual <= TOLERANCE) break;
  }
  const double end = SynchronizedTime();

  getrusage(RUSAGE_SELF, &usage);
  double megabytes = usage.ru_maxrss / 1024.0;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &megabytes, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(VecGetSize(x, &unknowns));
  PetscCall(VecDestroy(&x));

  char printed_residual[32] = "null";
  if (!PetscIsInfOrNanReal(residual)) snprintf(printed_residual, sizeof printed_residual, "%.3e", (double)residual);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "{\n  \"converged\": %s,\n", residual <= TOLERANCE ? "true" : "false"));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  \"unknowns\": %" PetscInt_FMT ",\n", unknowns));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  \"set_up_seconds\": %.4f,\n", set_up - start));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  \"solve_seconds\": %.4f,\n", end - set_up));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  \"iterations\": %" PetscInt_FMT ",\n", steps));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  \"relative_residual\": %s,\n", printed_residual));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  \"peak_megabytes\": %.1f\n}\n", megabytes));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  block_size = 1, rows = PETSC_DECIDE;
  PetscBool with_modes, with_mass, with_gradient, is_split;
  Mat       A;
  Vec       b;
  KSP       ksp;
  PC        pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-block_size", &block_size, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-rigid_body_modes", &with_modes));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-pressure_mass", &with_mass));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-gradient", &with_gradient));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetTolerances(ksp, TOLERANCE, 0, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCFIELDSPLIT, &is_split));

  if (is_split) PetscCall(CountRowsOfWholeNodes(&rows));
  PetscCall(LoadVector("load", rows, block_size, &b));
  PetscCall(VecGetLocalSize(b, &rows));
  PetscCall(LoadMatrix("matrix", rows, rows, block_size, &A));
  PetscCall(DeclareKind(A));
  PetscCall(KSPSetOperators(ksp, A, A));
  if (is_split) PetscCall(SplitFields(pc, A, with_modes, with_mass));
  else if (with_modes) PetscCall(AttachRigidBodyModes(A));
  if (with_gradient) PetscCall(SetDiscreteGradient(pc, rows));

  PetscCall(SolveAndReport(ksp, A, b));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(PetscFinalize());
  return 0;
}

/* An ordinary PETSc application that runs the cases which tests/harness.py has written: driver -cases FOLDER -count N.

   Case k is in the files FOLDER/k.*, and k.options holds its options. Every rank writes how it fared to k.rank<r>. */
#include <ddschur.h>
#include <petsc/private/petscimpl.h>
#include <petscdmshell.h>
#include <petscsection.h>

#define MOST 1024

static char     base[PETSC_MAX_PATH_LEN], message[4096];
static MPI_Comm comm;
static KSP      ksp;
static Mat      A;

static PetscErrorCode Remember(MPI_Comm c, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type, const char *text, void *context)
{
  (void)c, (void)line, (void)function, (void)file, (void)context;
  if (type == PETSC_ERROR_INITIAL && !message[0]) snprintf(message, sizeof(message), "%s", text ? text : "");
  return code;
}

static const char *Path(const char *ending)
{
  static char path[2 * PETSC_MAX_PATH_LEN];
  snprintf(path, sizeof(path), "%s.%s", base, ending);
  return path;
}

static PetscInt Number(const char *name)
{
  PetscInt value = 0;
  PetscCallAbort(comm, PetscOptionsGetInt(NULL, NULL, name, &value, NULL));
  return value;
}

static PetscErrorCode LoadMatrix(PetscViewer file, Mat *matrix)
{
  PetscInt    rows[MOST], count = MOST;
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-rows", rows, &count, NULL));
  PetscCall(MatCreate(comm, matrix));
  if (count) PetscCall(MatSetSizes(*matrix, rows[rank], rows[rank], PETSC_DECIDE, PETSC_DECIDE));
  if (Number("-block")) PetscCall(MatSetBlockSize(*matrix, Number("-block")));
  PetscCall(MatSetType(*matrix, MATAIJ));
  PetscCall(MatLoad(*matrix, file));
  PetscFunctionReturn(0);
}

static PetscErrorCode Attach(PetscViewer file, Mat matrix, PetscInt count, PetscErrorCode (*set)(Mat, MatNullSpace))
{
  Vec          vectors[16];
  MatNullSpace space;

  PetscFunctionBeginUser;
  if (!count) PetscFunctionReturn(0);
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(MatCreateVecs(A, &vectors[k], NULL));
    PetscCall(VecLoad(vectors[k], file));
  }
  PetscCall(MatNullSpaceCreate(comm, PETSC_FALSE, count, vectors, &space));
  PetscCall(set(matrix, space));
  PetscCall(MatNullSpaceDestroy(&space));
  for (PetscInt k = 0; k < count; k++) PetscCall(VecDestroy(&vectors[k]));
  PetscFunctionReturn(0);
}

/* This rank's share of the subdomains, whose indices are stored as vectors. */
static PetscErrorCode LoadSubdomains(PetscInt *own, IS indices[], Mat neumann[])
{
  PetscInt    total = Number("-subdomains"), len, *list;
  PetscMPIInt rank, size;
  PetscViewer file;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_SELF, Path("subdomains"), FILE_MODE_READ, &file));
  for (PetscInt k = 0; k < total * (rank + 1) / size; k++) {
    const PetscScalar *values;
    Vec                stored;
    PetscCall(VecCreate(PETSC_COMM_SELF, &stored));
    PetscCall(VecLoad(stored, file));
    PetscCall(VecGetSize(stored, &len));
    PetscCall(PetscMalloc1(len, &list));
    PetscCall(VecGetArrayRead(stored, &values));
    for (PetscInt i = 0; i < len; i++) list[i] = (PetscInt)PetscRealPart(values[i]);
    PetscCall(VecRestoreArrayRead(stored, &values));
    PetscCall(VecDestroy(&stored));
    PetscCall(ISCreateGeneral(PETSC_COMM_SELF, len, list, PETSC_OWN_POINTER, &indices[*own]));
    PetscCall(MatCreate(PETSC_COMM_SELF, &neumann[*own]));
    if (Number("-neumann")) PetscCall(MatLoad(neumann[*own], file));
    if (k >= total * rank / size) ++*own;
    else {
      PetscCall(ISDestroy(&indices[*own]));
      PetscCall(MatDestroy(&neumann[*own]));
    }
  }
  PetscCall(PetscViewerDestroy(&file));
  PetscFunctionReturn(0);
}

static PetscErrorCode Multiply(Mat shell, Vec x, Vec y)
{
  Mat matrix;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &matrix));
  PetscCall(MatMult(matrix, x, y));
  PetscFunctionReturn(0);
}

/* The vector in the file with this ending, of which this rank takes `size` entries. */
static PetscErrorCode LoadVector(const char *ending, PetscInt size, Vec *vector)
{
  PetscViewer file;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerBinaryOpen(comm, Path(ending), FILE_MODE_READ, &file));
  PetscCall(VecCreateMPI(comm, size, PETSC_DETERMINE, vector));
  PetscCall(VecLoad(*vector, file));
  PetscCall(PetscViewerDestroy(&file));
  PetscFunctionReturn(0);
}

/* This rank's rows in each of two fields: those of the file k.fields, or else its two halves. */
static PetscErrorCode RowsOfFields(IS fields[2])
{
  PetscInt           m, first, *rows, count = 0;
  Vec                stored = NULL;
  const PetscScalar *field  = NULL;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(A, &m, NULL));
  PetscCall(MatGetOwnershipRange(A, &first, NULL));
  if (Number("-fields")) PetscCall(LoadVector("fields", m, &stored));
  if (stored) PetscCall(VecGetArrayRead(stored, &field));
  PetscCall(PetscMalloc1(m, &rows));
  for (PetscInt i = 0; i < m; i++) {
    if (stored ? field[i] == 0 : i < m / 2) rows[count++] = first + i;
  }
  if (stored) PetscCall(VecRestoreArrayRead(stored, &field));
  PetscCall(VecDestroy(&stored));
  PetscCall(ISCreateGeneral(comm, count, rows, PETSC_OWN_POINTER, &fields[0]));
  PetscCall(ISComplement(fields[0], first, first + m, &fields[1]));
  PetscFunctionReturn(0);
}

/* A DM with a point for each row, but for the last -dm_lacks. */
static PetscErrorCode GiveDM(PC pc)
{
  DM           dm;
  PetscSection section;
  IS           fields[2];
  PetscInt     first, end, place;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  end -= Number("-dm_lacks");
  PetscCall(RowsOfFields(fields));
  PetscCall(PetscSectionCreate(comm, &section));
  PetscCall(PetscSectionSetNumFields(section, 2));
  PetscCall(PetscSectionSetChart(section, 0, end - first));
  for (PetscInt row = first; row < end; row++) {
    PetscCall(ISLocate(fields[0], row, &place));
    PetscCall(PetscSectionSetDof(section, row - first, 1));
    PetscCall(PetscSectionSetFieldDof(section, row - first, place < 0, 1));
  }
  PetscCall(PetscSectionSetUp(section));
  PetscCall(DMShellCreate(comm, &dm));
  PetscCall(DMSetLocalSection(dm, section));
  PetscCall(PCSetDM(pc, dm));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscSectionDestroy(&section));
  for (int k = 0; k < 2; k++) PetscCall(ISDestroy(&fields[k]));
  PetscFunctionReturn(0);
}

/* A point in three dimensions for every -rows_per_point rows. */
static PetscErrorCode GiveCoordinates(PC pc)
{
  Vec                stored;
  const PetscScalar *values;
  PetscReal         *coordinates;
  PetscInt           points;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(A, &points, NULL));
  points /= Number("-rows_per_point");
  PetscCall(LoadVector("coordinates", 3 * points, &stored));
  PetscCall(PetscMalloc1(3 * points, &coordinates));
  PetscCall(VecGetArrayRead(stored, &values));
  for (PetscInt i = 0; i < 3 * points; i++) coordinates[i] = PetscRealPart(values[i]);
  PetscCall(VecRestoreArrayRead(stored, &values));
  PetscCall(VecDestroy(&stored));
  const PetscErrorCode code = PCSetCoordinates(pc, 3, points, coordinates);
  PetscCall(PetscFree(coordinates));
  PetscFunctionReturn(code);
}

static PetscErrorCode GiveGradient(PC pc)
{
  PetscViewer file;
  Mat         gradient;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerBinaryOpen(comm, Path("gradient"), FILE_MODE_READ, &file));
  PetscCall(MatCreate(comm, &gradient));
  PetscCall(MatLoad(gradient, file));
  PetscCall(PetscViewerDestroy(&file));
  PetscCall(PCDDSchurSetDiscreteGradient(pc, gradient));
  PetscCall(MatDestroy(&gradient));
  PetscFunctionReturn(0);
}

/* Replaces A by the same matrix in the storage that -storage names. */
static PetscErrorCode Store(IS indices, Mat neumann)
{
  char     type[32] = "";
  PetscInt m, n;
  Mat      stored;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-storage", type, sizeof(type), NULL));
  PetscCall(MatGetLocalSize(A, &m, &n));
  if (!type[0]) PetscFunctionReturn(0);
  if (!strcmp(type, "is")) {
    ISLocalToGlobalMapping map;
    IS                     parallel;
    PetscCall(ISOnComm(indices, comm, PETSC_COPY_VALUES, &parallel));
    PetscCall(ISLocalToGlobalMappingCreateIS(parallel, &map));
    PetscCall(MatCreateIS(comm, 1, m, n, PETSC_DECIDE, PETSC_DECIDE, map, map, &stored));
    PetscCall(MatISSetLocalMat(stored, neumann));
    PetscCall(ISLocalToGlobalMappingDestroy(&map));
    PetscCall(ISDestroy(&parallel));
  } else if (!strcmp(type, "nest")) {
    IS  fields[2];
    Mat blocks[4];
    PetscCall(RowsOfFields(fields));
    for (int k = 0; k < 4; k++) PetscCall(MatCreateSubMatrix(A, fields[k / 2], fields[k % 2], MAT_INITIAL_MATRIX, &blocks[k]));
    PetscCall(MatCreateNest(comm, 2, fields, 2, fields, blocks, &stored));
    for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
    for (int k = 0; k < 2; k++) PetscCall(ISDestroy(&fields[k]));
  } else {
    if (!strcmp(type, "sbaij")) PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
    PetscCall(MatConvert(A, type, MAT_INITIAL_MATRIX, &stored));
  }
  PetscCall(MatAssemblyBegin(stored, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(stored, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDestroy(&A));
  A = stored;
  PetscFunctionReturn(0);
}

/* The same as Solve() below, in one call. */
static PetscErrorCode SolveAtOnce(PC pc, Mat B, Mat X)
{
#if PETSC_VERSION_GE(3, 24, 0)
  if (Number("-transpose")) return Number("-apply") ? PCMatApplyTranspose(pc, B, X) : KSPMatSolveTranspose(ksp, B, X);
#endif
  return Number("-apply") ? PCMatApply(pc, B, X) : KSPMatSolve(ksp, B, X);
}

/* Solves for each column of B, or applies the preconditioner to it, and writes the columns of X. */
static PetscErrorCode Solve(Mat B, Mat X)
{
  PetscInt columns;
  PC       pc;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(B, NULL, &columns));
  PetscCall(KSPGetPC(ksp, &pc));
  if (Number("-dm")) PetscCall(GiveDM(pc));
  if (Number("-rows_per_point")) PetscCall(GiveCoordinates(pc));
  if (Number("-gradient")) PetscCall(GiveGradient(pc));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSetUp(ksp));
  if (Number("-at_once")) PetscCall(SolveAtOnce(pc, B, X));
  for (PetscInt k = 0; k < columns && !Number("-at_once"); k++) {
    Vec column, b, x;
    PetscCall(MatCreateVecs(A, &x, &b));
    PetscCall(MatGetColumnVector(B, b, k));
    PetscCall(MatGetColumnVector(X, x, k));
    if (Number("-apply")) PetscCall(Number("-transpose") ? PCApplyTranspose(pc, b, x) : PCApply(pc, b, x));
    else PetscCall(Number("-transpose") ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
    /* Both go back, so that the test also sees any change to b. */
    for (int which = 0; which < 2; which++) {
      PetscCall(MatDenseGetColumnVecWrite(which ? X : B, k, &column));
      PetscCall(VecCopy(which ? x : b, column));
      PetscCall(MatDenseRestoreColumnVecWrite(which ? X : B, k, &column));
    }
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&x));
  }
  PetscFunctionReturn(0);
}

/* Reads, or writes, a dense matrix as one vector after another. */
static PetscErrorCode Columns(Mat dense, PetscViewer file, PetscErrorCode (*transfer)(Vec, PetscViewer))
{
  PetscInt count;
  Vec      column;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(dense, NULL, &count));
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(MatDenseGetColumnVec(dense, k, &column));
    PetscCall(transfer(column, file));
    PetscCall(MatDenseRestoreColumnVec(dense, k, &column));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode RunCase(void)
{
  PetscViewer        file;
  Mat                loaded, other = NULL, op, dense[2], neumann[MOST] = {0};
  IS                 indices[MOST] = {0};
  PetscInt           own = 0, m, n, its;
  PetscObjectState   before, after;
  PetscErrorCode     code;
  KSPConvergedReason reason;
  PetscMPIInt        rank;
  PC                 pc;
  FILE              *record;

  PetscFunctionBeginUser;
  if (!Number("-keep")) PetscCall(KSPDestroy(&ksp));
  if (!ksp) PetscCall(KSPCreate(comm, &ksp));
  if (Number("-reset")) PetscCall(KSPReset(ksp));
  if (Number("-subdomains")) PetscCall(LoadSubdomains(&own, indices, neumann));
  PetscCall(PetscViewerBinaryOpen(comm, Path("system"), FILE_MODE_READ, &file));
  PetscCall(LoadMatrix(file, &loaded));
  if (Number("-in_place")) PetscCall(MatCopy(loaded, A, SAME_NONZERO_PATTERN));
  else {
    PetscCall(MatDestroy(&A));
    PetscCall(MatDuplicate(loaded, MAT_COPY_VALUES, &A));
    PetscCall(Store(indices[0], neumann[0]));
  }
  if (Number("-operator")) PetscCall(LoadMatrix(file, &other));
  PetscCall(Attach(file, Number("-null_on_operator") ? other : A, Number("-null"), MatSetNullSpace));
  PetscCall(Attach(file, Number("-null_on_operator") ? other : A, Number("-left_null"), MatSetTransposeNullSpace));
  PetscCall(Attach(file, A, Number("-near_null"), MatSetNearNullSpace));
  if (Number("-spd")) PetscCall(MatSetOption(A, MAT_SPD, PETSC_TRUE));
  PetscCall(MatGetLocalSize(A, &m, &n));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatCreateDense(comm, k ? n : m, PETSC_DECIDE, PETSC_DECIDE, Number("-columns"), NULL, &dense[k]));
    PetscCall(MatAssemblyBegin(dense[k], MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(dense[k], MAT_FINAL_ASSEMBLY));
    PetscCall(Columns(dense[k], file, VecLoad));
  }
  PetscCall(PetscViewerDestroy(&file));

  op = other ? other : A;
  if (Number("-matrix_free")) {
    PetscCall(MatCreateShell(comm, m, n, PETSC_DECIDE, PETSC_DECIDE, op, &op));
    PetscCall(MatShellSetOperation(op, MATOP_MULT, (void (*)(void))Multiply));
  }
  PetscCall(KSPSetOperators(ksp, op, Number("-matrix_free") > 1 ? op : A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, Number("-shell") ? PCSHELL : PCDDSCHUR));
  if (Number("-shell")) PetscCall(PCShellSetDDSchur(pc));
  if (Number("-give")) PetscCall(PCDDSchurSetSubdomains(pc, own, indices, Number("-neumann") ? neumann : NULL));

  message[0] = 0;
  PetscCall(PetscObjectStateGet((PetscObject)A, &before));
  PetscCall(PetscPushErrorHandler(Remember, NULL));
  code = Solve(dense[0], dense[1]);
  PetscCall(PetscPopErrorHandler());
  PetscCall(PetscObjectStateGet((PetscObject)A, &after));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  snprintf(base + strlen(base), 16, ".rank%d", rank);
  record = fopen(base, "w");
  *strrchr(base, '.') = 0;
  fprintf(record, "%d %d %d %d\n%s", (int)code, (int)reason, (int)its, before != after, message);
  fclose(record);
  PetscCall(PetscViewerBinaryOpen(comm, Path("result"), FILE_MODE_WRITE, &file));
  for (int k = 0; k < 2; k++) {
    PetscCall(Columns(dense[k], file, VecView));
    PetscCall(MatDestroy(&dense[k]));
  }
  PetscCall(PetscViewerDestroy(&file));

  for (PetscInt k = 0; k < own; k++) {
    PetscCall(ISDestroy(&indices[k]));
    PetscCall(MatDestroy(&neumann[k]));
  }
  if (Number("-matrix_free")) PetscCall(MatDestroy(&op));
  PetscCall(MatDestroy(&other));
  PetscCall(MatDestroy(&loaded));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char        folder[PETSC_MAX_PATH_LEN / 2];
  PetscMPIInt rank;
  PetscInt    count, idle;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-cases", folder, sizeof(folder), NULL));
  comm  = PETSC_COMM_WORLD;
  count = Number("-count");
  idle  = Number("-idle_ranks"); /* the first ranks take no part, so that the others are on a sub-communicator */
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_split(PETSC_COMM_WORLD, rank < idle, rank, &comm));
  for (int k = 0; k < count && rank >= idle; k++) {
    snprintf(base, sizeof(base), "%s/%d", folder, k);
    PetscCall(PetscOptionsClear(NULL));
    PetscCall(PetscOptionsInsertFile(comm, NULL, Path("options"), PETSC_TRUE));
    PetscCall(RunCase());
  }
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCallMPI(MPI_Comm_free(&comm));
  PetscCall(PetscFinalize());
  return 0;
}

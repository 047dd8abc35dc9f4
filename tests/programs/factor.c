/* Makes the calls on a factor that tests/test_factor.py has listed in a file: factor -script FILE.

   A step is a word and its arguments. For each, every rank writes a line to FILE.<rank>: the numbers that have come
   of it, a tab, and the message of its error if there was one. */
#include <ddschur.h>

#define COLUMNS 5
#define WIDEST  60

static FILE         *script, *answers;
static PetscMPIInt   rank;
static char          message[4096];
static Mat           A, F, B, X; /* the matrix, its factor, the right-hand sides and their solutions */
static Vec           b, x;       /* the same for the first column alone */
static MatFactorType kind;
static MatFactorInfo options;

static PetscErrorCode Note(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type, const char *text, void *context)
{
  (void)comm, (void)line, (void)function, (void)file, (void)context;
  if (type == PETSC_ERROR_INITIAL && text) snprintf(message, sizeof(message), "%s", text);
  return code;
}

/* It lasts until the next call. */
static const char *Word(void)
{
  static char word[1024];
  return fscanf(script, "%1023s", word) == 1 ? word : "";
}

static PetscInt Integer(void)
{
  return (PetscInt)atol(Word());
}

static PetscScalar Scalar(void)
{
  PetscScalar value     = atof(Word());
  double      imaginary = atof(Word());
#if defined(PETSC_USE_COMPLEX)
  value += imaginary * PETSC_i;
#endif
  (void)imaginary;
  return value;
}

static void Write(PetscScalar value)
{
  fprintf(answers, "%.17g %.17g ", (double)PetscRealPart(value), (double)PetscImaginaryPart(value));
}

static PetscErrorCode WriteVector(Vec vector)
{
  const PetscScalar *values;
  VecScatter         scatter;
  Vec                all;
  PetscInt           n;

  PetscFunctionBeginUser;
  PetscCall(VecScatterCreateToAll(vector, &scatter, &all));
  PetscCall(VecScatterBegin(scatter, vector, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, vector, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetSize(all, &n));
  PetscCall(VecGetArrayRead(all, &values));
  for (PetscInt i = 0; i < n; i++) Write(values[i]);
  PetscCall(VecRestoreArrayRead(all, &values));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&all));
  PetscFunctionReturn(0);
}

static PetscErrorCode WriteColumns(Mat dense)
{
  PetscInt count;
  Vec      column;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(dense, NULL, &count));
  for (PetscInt j = 0; j < count; j++) {
    PetscCall(MatDenseGetColumnVecRead(dense, j, &column));
    PetscCall(WriteVector(column));
    PetscCall(MatDenseRestoreColumnVecRead(dense, j, &column));
  }
  PetscFunctionReturn(0);
}

/* A count, and so many triplets, of which each rank takes its own. */
static PetscErrorCode ReadEntries(Mat matrix)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(matrix, &first, &end));
  for (PetscInt left = Integer(); left > 0; left--) {
    PetscInt    i = Integer(), j = Integer();
    PetscScalar value = Scalar();
    if (first <= i && i < end) PetscCall(MatSetValue(matrix, i, j, value, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* Its type, its block size, its shape and its entries. */
static PetscErrorCode ReadMatrix(void)
{
  char     type[32];
  PetscInt block, rows, columns;

  PetscFunctionBeginUser;
  PetscCall(PetscStrncpy(type, Word(), sizeof(type)));
  block = Integer(), rows = Integer(), columns = Integer();
  PetscCall(MatDestroy(&A));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &A));
  PetscCall(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, rows, columns));
  PetscCall(MatSetBlockSize(A, block));
  PetscCall(MatSetType(A, type));
  PetscCall(MatSeqAIJSetPreallocation(A, WIDEST, NULL));
  PetscCall(MatMPIAIJSetPreallocation(A, WIDEST, NULL, WIDEST, NULL));
  PetscCall(MatSeqBAIJSetPreallocation(A, block, WIDEST, NULL));
  PetscCall(MatMPIBAIJSetPreallocation(A, block, WIDEST, NULL, WIDEST, NULL));
  PetscCall(MatSeqSBAIJSetPreallocation(A, block, WIDEST, NULL));
  PetscCall(MatMPISBAIJSetPreallocation(A, block, WIDEST, NULL, WIDEST, NULL));
  PetscCall(MatSetUp(A));
  if (!strcmp(type, MATSBAIJ)) PetscCall(MatSetOption(A, MAT_IGNORE_LOWER_TRIANGULAR, PETSC_TRUE));
  PetscCall(ReadEntries(A));
  PetscFunctionReturn(0);
}

static PetscErrorCode ReadLoads(void)
{
  PetscInt rows;

  PetscFunctionBeginUser;
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatGetLocalSize(A, &rows, NULL));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DECIDE, COLUMNS, NULL, &B));
  PetscCall(ReadEntries(B));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(MatCreateVecs(B, NULL, &b));
  PetscCall(MatGetColumnVector(B, b, 0));
  PetscCall(VecDuplicate(b, &x));
  PetscFunctionReturn(0);
}

static PetscErrorCode GetFactor(MatFactorType wanted)
{
  PetscFunctionBeginUser;
  kind = wanted;
  PetscCall(MatFactorInfoInitialize(&options));
  PetscCall(MatDestroy(&F));
  PetscCall(MatGetFactor(A, MATSOLVERDDSCHUR, kind, &F));
  PetscFunctionReturn(0);
}

/* Whether ddschur is what a program gets that names no package. */
static PetscErrorCode WriteIsDefault(void)
{
  MatSolverType name;
  Mat           other;

  PetscFunctionBeginUser;
  PetscCall(MatGetFactor(A, NULL, kind, &other));
  PetscCall(MatFactorGetSolverType(other, &name));
  Write(!strcmp(name, MATSOLVERDDSCHUR));
  PetscCall(MatDestroy(&other));
  PetscFunctionReturn(0);
}

static PetscErrorCode AttachConstant(void)
{
  MatNullSpace space;

  PetscFunctionBeginUser;
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &space));
  PetscCall(MatSetNullSpace(A, space));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscFunctionReturn(0);
}

/* With the right-hand sides in a sparse matrix: as its columns, and then as its rows. */
static PetscErrorCode SolveSparse(void)
{
  Mat sparse, rows;

  PetscFunctionBeginUser;
  PetscCall(MatConvert(B, MATAIJ, MAT_INITIAL_MATRIX, &sparse));
  PetscCall(MatTranspose(sparse, MAT_INITIAL_MATRIX, &rows));
  PetscCall(MatMatSolve(F, sparse, X));
  PetscCall(WriteColumns(X));
  PetscCall(MatZeroEntries(X));
  PetscCall(MatMatTransposeSolve(F, rows, X));
  PetscCall(WriteColumns(X));
  PetscCall(MatDestroy(&sparse));
  PetscCall(MatDestroy(&rows));
  PetscFunctionReturn(0);
}

/* With solutions that all lie on the first rank. */
static PetscErrorCode SolveAskew(void)
{
  PetscErrorCode code;
  PetscInt       n;
  Mat            askew;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(b, &n));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rank ? 0 : n, PETSC_DECIDE, n, COLUMNS, NULL, &askew));
  code = MatMatSolve(F, B, askew);
  PetscCall(MatDestroy(&askew));
  PetscFunctionReturn(code);
}

/* Under the prefix "outer_". It writes the reason, the PC's reason for failing, and x. */
static PetscErrorCode SolveByKsp(void)
{
  KSPConvergedReason reason;
  PCFailedReason     failure;
  PetscErrorCode     code;
  KSP                ksp;
  PC                 pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, "outer_"));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetFromOptions(ksp));
  code = KSPSolve(ksp, b, x);
  if (!code) {
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    PetscCall(PCGetFailedReason(pc, &failure));
    Write((int)reason);
    Write((int)failure);
    PetscCall(WriteVector(x));
  }
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(code);
}

static PetscErrorCode ChooseUnknowns(void)
{
  PetscInt       count = Integer(), *indices;
  PetscErrorCode code;
  IS             set;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(count, &indices));
  for (PetscInt k = 0; k < count; k++) indices[k] = Integer();
  PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, count, indices, PETSC_OWN_POINTER, &set));
  code = MatFactorSetSchurIS(F, set);
  PetscCall(ISDestroy(&set));
  PetscFunctionReturn(code);
}

/* The steps that ask about the factor, or change its Schur complement. */
static PetscErrorCode Ask(const char *step)
{
  MatFactorSchurStatus status;
  MatFactorError       error;
  PetscInt             counts[3];
  PetscReal            logarithm;
  PetscScalar          sign;
  MatInfo              info;
  Mat                  S;

  PetscFunctionBeginUser;
  if (!strcmp(step, "status")) {
    PetscCall(MatFactorGetError(F, &error));
    PetscCall(MatFactorGetErrorZeroPivot(F, &logarithm, counts));
    Write(error == MAT_FACTOR_NUMERIC_ZEROPIVOT ? 1 : error ? -1 : 0);
    Write(counts[0]);
  } else if (!strcmp(step, "inertia")) {
    PetscCall(MatGetInertia(F, counts, NULL, NULL));
    PetscCall(MatGetInertia(F, NULL, counts + 1, counts + 2));
    for (int k = 0; k < 3; k++) Write(counts[k]);
  } else if (!strcmp(step, "determinant") || !strcmp(step, "determinant_of_matrix")) {
    PetscCall(MatDDSchurGetLogDeterminant(strcmp(step, "determinant") ? A : F, &logarithm, &sign));
    Write(sign);
    Write(logarithm);
  } else if (!strcmp(step, "entries")) {
    PetscCall(MatGetInfo(F, MAT_GLOBAL_SUM, &info));
    Write(info.nz_used);
  } else if (!strcmp(step, "schur")) {
    PetscCall(MatFactorCreateSchurComplement(F, &S, NULL));
    PetscCall(WriteColumns(S));
    PetscCall(MatDestroy(&S));
  } else if (!strcmp(step, "shift_schur")) {
    PetscCall(MatFactorGetSchurComplement(F, &S, &status));
    PetscCall(MatShift(S, Scalar()));
    PetscCall(MatFactorRestoreSchurComplement(F, &S, status));
  } else SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER, "no step %s", step);
  PetscFunctionReturn(0);
}

/* The steps that solve. */
static PetscErrorCode Solve(const char *step)
{
  PetscBool is_block = strstr(step, "columns") ? PETSC_TRUE : PETSC_FALSE;

  PetscFunctionBeginUser;
  if (!strcmp(step, "solve")) PetscCall(MatSolve(F, b, x));
  else if (!strcmp(step, "solve_transposed")) PetscCall(MatSolveTranspose(F, b, x));
  else if (!strcmp(step, "solve_add")) PetscCall(MatSolveAdd(F, b, b, x));
  else if (!strcmp(step, "solve_transposed_add")) PetscCall(MatSolveTransposeAdd(F, b, b, x));
  else if (!strcmp(step, "solve_columns")) PetscCall(MatMatSolve(F, B, X));
  else if (!strcmp(step, "solve_transposed_columns")) PetscCall(MatMatSolveTranspose(F, B, X));
  else SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER, "no step %s", step);
  PetscCall(is_block ? WriteColumns(X) : WriteVector(x));
  PetscFunctionReturn(0);
}

static PetscErrorCode Take(const char *step)
{
  PetscFunctionBeginUser;
  if (!strcmp(step, "matrix")) PetscCall(ReadMatrix());
  else if (!strcmp(step, "values")) PetscCall(ReadEntries(A));
  else if (!strcmp(step, "loads")) PetscCall(ReadLoads());
  else if (!strcmp(step, "hermitian")) PetscCall(MatSetOption(A, MAT_HERMITIAN, PETSC_TRUE));
  else if (!strcmp(step, "constant")) PetscCall(AttachConstant());
  else if (!strcmp(step, "strict")) PetscCall(MatSetErrorIfFailure(A, PETSC_TRUE));
  else if (!strcmp(step, "erase")) PetscCall(MatZeroEntries(A));
  else if (!strcmp(step, "destroy")) PetscCall(MatDestroy(&A));
  else if (!strcmp(step, "option")) {
    char name[256];
    PetscCall(PetscStrncpy(name, Word(), sizeof(name)));
    PetscCall(PetscOptionsSetValue(NULL, name, Word()));
  } else if (!strcmp(step, "unset")) PetscCall(PetscOptionsClearValue(NULL, Word()));
  else if (!strcmp(step, "lu")) PetscCall(GetFactor(MAT_FACTOR_LU));
  else if (!strcmp(step, "cholesky")) PetscCall(GetFactor(MAT_FACTOR_CHOLESKY));
  else if (!strcmp(step, "is_default")) PetscCall(WriteIsDefault());
  else if (!strcmp(step, "lenient")) options.shifttype = (PetscReal)MAT_SHIFT_NONZERO;
  else if (!strcmp(step, "choose")) PetscCall(ChooseUnknowns());
  else if (!strcmp(step, "symbolic")) PetscCall(kind == MAT_FACTOR_LU ? MatLUFactorSymbolic(F, A, NULL, NULL, &options) : MatCholeskyFactorSymbolic(F, A, NULL, &options));
  else if (!strcmp(step, "numeric")) PetscCall(kind == MAT_FACTOR_LU ? MatLUFactorNumeric(F, A, &options) : MatCholeskyFactorNumeric(F, A, &options));
  else if (!strcmp(step, "invert_schur")) PetscCall(MatFactorInvertSchurComplement(F));
  else if (!strcmp(step, "sparse")) PetscCall(SolveSparse());
  else if (!strcmp(step, "askew")) PetscCall(SolveAskew());
  else if (!strcmp(step, "ksp")) PetscCall(SolveByKsp());
  else PetscCall(strncmp(step, "solve", 5) ? Ask(step) : Solve(step));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char path[PETSC_MAX_PATH_LEN], own_path[2 * PETSC_MAX_PATH_LEN], step[64];

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDDSchurRegister());
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-script", path, sizeof(path), NULL));
  snprintf(own_path, sizeof(own_path), "%s.%d", path, rank);
  script  = fopen(path, "r");
  answers = fopen(own_path, "w");
  PetscCheck(script && answers, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "cannot open %s or %s", path, own_path);
  PetscCall(PetscPushErrorHandler(Note, NULL));
  while (fscanf(script, "%63s", step) == 1) {
    PetscErrorCode code;
    message[0] = 0;
    code       = Take(step);
    fprintf(answers, "\t%s\n", code ? (message[0] ? message : "an error") : "");
  }
  PetscCall(PetscPopErrorHandler());
  fclose(script);
  fclose(answers);
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&F));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  return PetscFinalize();
}

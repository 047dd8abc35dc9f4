/* Solves under hardship: host -matrix FILE [-storage TYPE [-nest]] [-columns K] [-fork]
                              [-spare MB,MB,... [-data] [-after_set_up] [-capped_rank R]]

   With -spare it solves once for each number, under a limit on the address space (or the data) that leaves so many
   megabytes. With -fork a child solves again, and destroys the solver. Each solve prints a line with the error code, the
   reason, the true residual and the largest growth of a rank's resident megabytes. Ranks that disagree end the run. */
#include <malloc.h>
#include <petscksp.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static Mat      A;
static PetscInt columns = 0;

/* A line of /proc/self/status. */
static double Megabytes(const char *name)
{
  char   line[256];
  double kilobytes = 0;
  FILE  *status    = fopen("/proc/self/status", "r");

  while (fgets(line, sizeof(line), status)) {
    if (!strncmp(line, name, strlen(name))) kilobytes = atof(line + strlen(name));
  }
  fclose(status);
  return kilobytes / 1024;
}

/* Makes the peak of the resident memory start anew, and returns it. */
static double RestartPeak(void)
{
  FILE *control = fopen("/proc/self/clear_refs", "w");

  malloc_trim(0);
  fputs("5", control);
  fclose(control);
  return Megabytes("VmRSS:");
}

/* A negative `spare` lifts the limit. */
static void Limit(PetscBool is_of_data, double spare)
{
  struct rlimit limit;

  getrlimit(is_of_data ? RLIMIT_DATA : RLIMIT_AS, &limit);
  limit.rlim_cur = spare < 0 ? limit.rlim_max : (rlim_t)((Megabytes(is_of_data ? "VmData:" : "VmSize:") + spare) * (1 << 20));
  setrlimit(is_of_data ? RLIMIT_DATA : RLIMIT_AS, &limit);
}

static PetscErrorCode Solve(KSP ksp, PetscBool is_of_data, double spare)
{
  Vec                b, x, r;
  Mat                B, X;
  PetscInt           rows;
  PetscReal          residual = 1, load;
  PetscErrorCode     code;
  KSPConvergedReason reason;
  double             before, figures[5];

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecSet(b, 1));
  PetscCall(VecSet(x, 0));
  PetscCall(VecGetLocalSize(b, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DECIDE, columns, NULL, &B));
  PetscCall(MatSetRandom(B, NULL));
  PetscCall(MatDuplicate(B, MAT_COPY_VALUES, &X));

  before = RestartPeak();
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  Limit(is_of_data, spare);
  code = columns ? KSPMatSolve(ksp, B, X) : KSPSolve(ksp, b, x);
  Limit(is_of_data, -1);
  PetscCall(PetscPopErrorHandler());
  PetscCall(KSPGetConvergedReason(ksp, &reason));

  figures[0] = code, figures[1] = -(double)code, figures[2] = reason, figures[3] = -(double)reason;
  figures[4] = Megabytes("VmHWM:") - before;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, figures, 5, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCheck(figures[0] == -figures[1] && figures[2] == -figures[3], PETSC_COMM_WORLD, PETSC_ERR_PLIB, "the ranks disagree");
  if (!code) {
    if (columns) PetscCall(MatGetColumnVector(B, b, columns - 1));
    if (columns) PetscCall(MatGetColumnVector(X, x, columns - 1));
    PetscCall(MatMult(A, x, r));
    PetscCall(VecAXPY(r, -1, b));
    PetscCall(VecNorm(r, NORM_2, &residual));
    PetscCall(VecNorm(b, NORM_2, &load));
    residual /= load;
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "solve %d %d %.1e %.1f\n", (int)code, (int)reason, (double)residual, figures[4]));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveInChild(KSP ksp)
{
  int status;

  PetscFunctionBeginUser;
  fflush(stdout);
  if (fork() == 0) {
    alarm(30);
    status = Solve(ksp, PETSC_FALSE, -1) || MatScale(A, 2) || Solve(ksp, PETSC_FALSE, -1) || KSPDestroy(&ksp);
    fflush(stdout);
    _exit(status);
  }
  wait(&status);
  PetscCheck(status == 0, PETSC_COMM_SELF, PETSC_ERR_SYS, "the child ended with status %d", status);
  PetscFunctionReturn(0);
}

/* Replaces A by its transpose, or by a copy that is filled as an application would. */
static PetscErrorCode Store(const char *type)
{
  Mat                stored;
  PetscInt           first, end, count;
  const PetscInt    *indices;
  const PetscScalar *values;

  PetscFunctionBeginUser;
  if (!strcmp(type, "transpose")) {
    PetscCall(MatCreateTranspose(A, &stored));
  } else {
    PetscCall(MatGetOwnershipRange(A, &first, &end));
    PetscCall(MatCreate(PETSC_COMM_WORLD, &stored));
    PetscCall(MatSetSizes(stored, end - first, end - first, PETSC_DECIDE, PETSC_DECIDE));
    PetscCall(MatSetType(stored, type));
    PetscCall(MatSetUp(stored));
    PetscCall(MatSetOption(stored, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    for (PetscInt i = first; i < end; i++) {
      PetscCall(MatGetRow(A, i, &count, &indices, &values));
      PetscCall(MatSetValues(stored, 1, &i, count, indices, values, INSERT_VALUES));
      PetscCall(MatRestoreRow(A, i, &count, &indices, &values));
    }
    PetscCall(MatAssemblyBegin(stored, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(stored, MAT_FINAL_ASSEMBLY));
  }
  PetscCall(MatDestroy(&A));
  A = stored;
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char        file[PETSC_MAX_PATH_LEN] = "", type[32] = MATAIJ;
  PetscReal   spare[256] = {-1};
  PetscInt    count = 256, capped_rank = -1;
  PetscBool   is_of_data, is_late, is_nested, forks;
  PetscMPIInt rank;
  PetscViewer viewer;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-matrix", file, sizeof(file), NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-storage", type, sizeof(type), NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-columns", &columns, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-capped_rank", &capped_rank, NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-spare", spare, &count, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-data", &is_of_data));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-after_set_up", &is_late));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-nest", &is_nested));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-fork", &forks));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &A));
  PetscCall(MatLoad(A, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  if (strcmp(type, MATAIJ)) PetscCall(Store(type));
  if (is_nested) {
    Mat block = A;
    PetscCall(MatCreateNest(PETSC_COMM_WORLD, 1, NULL, 1, NULL, &block, &A));
    PetscCall(MatDestroy(&block));
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }

  for (PetscInt k = 0; k < PetscMax(count, 1); k++) {
    KSP ksp;
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetFromOptions(ksp));
    if (is_late) PetscCall(KSPSetUp(ksp));
    PetscCall(Solve(ksp, is_of_data, capped_rank < 0 || rank == capped_rank ? spare[k] : -1));
    if (forks) PetscCall(SolveInChild(ksp));
    PetscCall(KSPDestroy(&ksp));
  }
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

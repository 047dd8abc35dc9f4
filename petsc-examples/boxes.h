/* -div grad u + u = f on a square of n by n bilinear elements, assembled box by box. */
#include "check.h"

/* The global indices and the Neumann matrix of the elements [x0, x1) by [y0, y1). */
static inline PetscErrorCode AssembleBox(PetscInt n, PetscInt x0, PetscInt x1, PetscInt y0, PetscInt y1, IS *indices, Mat *neumann)
{
  const PetscReal stiffness[4] = {4, -1, -1, -2}; /* by the axes along which two corners differ */
  PetscInt        height = y1 - y0 + 1, count = (x1 - x0 + 1) * height, *global;
  PetscScalar     element[16];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 16; k++) element[k] = stiffness[(k / 4) ^ (k % 4)] / 6 + (k / 4 == k % 4 ? 0.25 / (n * n) : 0);
  PetscCall(PetscMalloc1(count, &global));
  for (PetscInt k = 0; k < count; k++) global[k] = (x0 + k / height) * (n + 1) + y0 + k % height;
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, count, global, PETSC_OWN_POINTER, indices));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, count, count, 9, NULL, neumann));
  for (PetscInt x = 0; x < x1 - x0; x++) {
    for (PetscInt y = 0; y < y1 - y0; y++) {
      PetscInt k = x * height + y, corners[4] = {k, k + 1, k + height, k + height + 1};
      PetscCall(MatSetValues(*neumann, 4, corners, 4, corners, element, ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*neumann, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*neumann, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* The columns of elements that fall to this rank. */
static inline PetscErrorCode OwnStrip(PetscInt n, PetscInt *x0, PetscInt *x1)
{
  PetscMPIInt rank, size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  *x0 = n * rank / size;
  *x1 = n * (rank + 1) / size;
  PetscFunctionReturn(0);
}

/* The matrix as MATIS or, if assembled, as AIJ; and a right-hand side. */
static inline PetscErrorCode CreateSystem(PetscInt n, PetscBool assembled, Mat *A, Vec *b)
{
  PetscInt               x0 = 0, x1 = 0, count;
  const PetscInt        *global;
  IS                     indices;
  Mat                    local;
  ISLocalToGlobalMapping map;

  PetscFunctionBeginUser;
  PetscCall(OwnStrip(n, &x0, &x1));
  PetscCall(AssembleBox(n, x0, x1, 0, n, &indices, &local));
  PetscCall(ISGetLocalSize(indices, &count));
  PetscCall(ISGetIndices(indices, &global));
  PetscCall(ISLocalToGlobalMappingCreate(PETSC_COMM_WORLD, 1, count, global, PETSC_COPY_VALUES, &map));
  PetscCall(ISRestoreIndices(indices, &global));
  PetscCall(MatCreateIS(PETSC_COMM_WORLD, 1, PETSC_DECIDE, PETSC_DECIDE, (n + 1) * (n + 1), (n + 1) * (n + 1), map, map, A));
  PetscCall(MatISSetLocalMat(*A, local));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  if (assembled) PetscCall(MatConvert(*A, MATAIJ, MAT_INPLACE_MATRIX, A));
  PetscCall(MatCreateVecs(*A, NULL, b));
  PetscCall(VecSetRandom(*b, NULL));
  PetscCall(ISLocalToGlobalMappingDestroy(&map));
  PetscCall(ISDestroy(&indices));
  PetscCall(MatDestroy(&local));
  PetscFunctionReturn(0);
}

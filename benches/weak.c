/* Poisson's equation with a box of -side³ points on each rank. The report has what the busiest rank did in each phase. */
#include <ddschur.h>
#include <petscdmda.h>

static PetscErrorCode Assemble(DM grid, Mat A)
{
  const PetscScalar values[7] = {6, -1, -1, -1, -1, -1, -1};
  DMDALocalInfo     box;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(grid, &box));
  for (PetscInt k = box.zs; k < box.zs + box.zm; k++)
    for (PetscInt j = box.ys; j < box.ys + box.ym; j++)
      for (PetscInt i = box.xs; i < box.xs + box.xm; i++) {
        /* PETSc leaves out the points beyond the grid. */
        MatStencil points[7] = {{k, j, i, 0}, {k - 1, j, i, 0}, {k + 1, j, i, 0}, {k, j - 1, i, 0}, {k, j + 1, i, 0}, {k, j, i - 1, 0}, {k, j, i + 1, 0}};
        PetscCall(MatSetValuesStencil(A, 1, points, 7, points, values, INSERT_VALUES));
      }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const DMBoundaryType ghosted = DM_BOUNDARY_GHOSTED;
  PetscInt             side    = 30;
  PetscMPIInt          ranks;
  DM                   grid;
  Mat                  A;
  Vec                  b, x;
  KSP                  ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDDSchurRegister());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-side", &side, NULL));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  const PetscInt boxes = (PetscInt)round(cbrt(ranks)), n = boxes * side;
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, ghosted, ghosted, ghosted, DMDA_STENCIL_STAR, n, n, n, boxes, boxes, boxes, 1, 1, NULL, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMCreateMatrix(grid, &A));
  PetscCall(Assemble(grid, A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetType(ksp, KSPDDSCHUR));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}

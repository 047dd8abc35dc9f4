/* Heat flow through a cube with conducting rods, as an ordinary AIJ matrix. It knows nothing of ddschur:

   mpiexec -n 2 ./aij -dll_append libddschur.so -pc_type ddschur -ksp_type ddschur [-n 64] [-contrast 1e4] */
#include "check.h"

/* Rods along each axis, two nodes thick, that do not touch each other. */
static PetscReal Conductivity(const PetscInt p[3], PetscReal contrast)
{
  for (PetscInt axis = 0; axis < 3; axis++) {
    PetscInt along = p[axis], a = p[(axis + 1) % 3], b = p[(axis + 2) % 3];
    if (along % 24 > 3 && a % 12 / 2 == 1 && b % 12 / 2 == 4) return contrast;
  }
  return 1;
}

int main(int argc, char **argv)
{
  PetscInt  n = 64, first, end;
  PetscReal contrast = 1e4;
  Mat       A;
  Vec       b;
  KSP       ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-contrast", &contrast, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n * n * n, n * n * n, 7, NULL, 6, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt  p[3] = {row / (n * n), row / n % n, row % n}, stride[3] = {n * n, n, 1};
    PetscReal own = Conductivity(p, contrast), diagonal = 0;
    for (PetscInt side = 0; side < 6; side++) {
      PetscInt axis = side / 2, step = side % 2 ? 1 : -1, q[3] = {p[0], p[1], p[2]};
      q[axis] += step;
      /* The harmonic mean between two nodes; the boundary is held at zero. */
      PetscBool inside = (PetscBool)(q[axis] >= 0 && q[axis] < n);
      PetscReal k      = inside ? 2 / (1 / own + 1 / Conductivity(q, contrast)) : own;
      if (inside) PetscCall(MatSetValue(A, row, row + step * stride[axis], -k, INSERT_VALUES));
      diagonal += k;
    }
    PetscCall(MatSetValue(A, row, row, diagonal, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, NULL, &b));
  PetscCall(VecSet(b, 1));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " unknowns, conductivities 1 and %g\n", n * n * n, (double)contrast));
  PetscCall(SolveAndCheck(ksp, A, b));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}

/* A Laplacian on a cube of n³ points, assembled with no memory to spare. */
#include <ddschur.h>

/* The stencil is a star of 7 points or a box of 27. Each point has `fields` coupled unknowns, and the wind makes the
   matrix unsymmetric. */
static inline PetscErrorCode CreateCube(PetscInt n, PetscInt stencil, PetscInt fields, PetscReal wind, Mat *A)
{
  const PetscInt size = n * n * n * fields, row_length = stencil * fields;
  PetscInt       own = PETSC_DECIDE, total = size, first, end;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnershipBlock(PETSC_COMM_WORLD, fields, &own, &total));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, own, own, size, size, row_length, NULL, row_length, NULL, A));
  PetscCall(MatSetBlockSize(*A, fields));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt point = row / fields;
    for (PetscInt k = 0; k < 27; k++) {
      const PetscInt dx = k % 3 - 1, dy = k / 3 % 3 - 1, dz = k / 9 - 1, distance = dx * dx + dy * dy + dz * dz;
      const PetscInt x = point % n + dx, y = point / n % n + dy, z = point / (n * n) + dz;
      if (PetscMin(x, PetscMin(y, z)) < 0 || PetscMax(x, PetscMax(y, z)) >= n || (stencil == 7 && distance > 1)) continue;
      const PetscReal value = distance == 0 ? stencil - 1 : wind * dx - 1;
      for (PetscInt field = 0; field < fields; field++) {
        const PetscInt column = ((z * n + y) * n + x) * fields + field;
        PetscCall(MatSetValue(*A, row, column, field == row % fields ? value : value / 4, INSERT_VALUES));
      }
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

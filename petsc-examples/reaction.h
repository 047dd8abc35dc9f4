/* The problem of newton.c and time_steps.c: F(u) = -div grad u + c u^3 - f on a cube, where c is zero outside a small ball. */
#include <petscdmda.h>

typedef struct {
  Mat diffusion;
  Vec c, work;
} Reaction;

static const PetscReal source = 100;

static inline PetscErrorCode CreateReaction(Reaction *problem)
{
  PetscInt      n = 40;
  DM            grid;
  DMDALocalInfo own;
  PetscScalar ***c;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, n, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDAGetLocalInfo(grid, &own));
  PetscCall(DMCreateMatrix(grid, &problem->diffusion));
  PetscCall(MatCreateVecs(problem->diffusion, &problem->c, &problem->work));
  PetscCall(DMDAVecGetArray(grid, problem->c, &c));
  for (PetscInt node = 0; node < own.xm * own.ym * own.zm; node++) {
    const PetscInt   p[3] = {own.xs + node % own.xm, own.ys + node / own.xm % own.ym, own.zs + node / own.xm / own.ym};
    const MatStencil row  = {.i = p[0], .j = p[1], .k = p[2]};
    PetscReal        distance = 0;
    /* The node itself, and then its six neighbours. The boundary is held at zero. */
    for (PetscInt side = -1; side < 6; side++) {
      PetscInt q[3] = {p[0], p[1], p[2]};
      if (side >= 0 && ((q[side / 2] += side % 2 ? 1 : -1) < 0 || q[side / 2] == n)) continue;
      const MatStencil  column = {.i = q[0], .j = q[1], .k = q[2]};
      const PetscScalar value  = (side < 0 ? 6.0 : -1.0) * (n + 1) * (n + 1);
      PetscCall(MatSetValuesStencil(problem->diffusion, 1, &row, 1, &column, &value, INSERT_VALUES));
    }
    for (PetscInt axis = 0; axis < 3; axis++) distance += PetscSqr((p[axis] + 1.0) / (n + 1) - 0.4);
    c[p[2]][p[1]][p[0]] = distance < PetscSqr(0.2) ? 100 : 0;
  }
  PetscCall(DMDAVecRestoreArray(grid, problem->c, &c));
  PetscCall(MatAssemblyBegin(problem->diffusion, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->diffusion, MAT_FINAL_ASSEMBLY));
  PetscCall(DMDestroy(&grid));
  PetscFunctionReturn(0);
}

/* work = c u^power. */
static inline PetscErrorCode ReactionTerm(Reaction *problem, Vec u, PetscInt power)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(problem->c, problem->work));
  for (PetscInt k = 0; k < power; k++) PetscCall(VecPointwiseMult(problem->work, problem->work, u));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode ReactionFunction(Reaction *problem, Vec u, Vec F)
{
  PetscFunctionBeginUser;
  PetscCall(ReactionTerm(problem, u, 3));
  PetscCall(MatMultAdd(problem->diffusion, u, problem->work, F));
  PetscCall(VecShift(F, -source));
  PetscFunctionReturn(0);
}

/* J = F'(u) + shift I. */
static inline PetscErrorCode ReactionJacobian(Reaction *problem, Vec u, PetscReal shift, Mat J)
{
  PetscFunctionBeginUser;
  PetscCall(ReactionTerm(problem, u, 2));
  PetscCall(VecScale(problem->work, 3));
  PetscCall(VecShift(problem->work, shift));
  PetscCall(MatCopy(problem->diffusion, J, SAME_NONZERO_PATTERN));
  PetscCall(MatDiagonalSet(J, problem->work, ADD_VALUES));
  PetscFunctionReturn(0);
}

/* Prints the largest u, and frees the problem. */
static inline PetscErrorCode FinishReaction(Reaction *problem, Vec u)
{
  PetscReal peak;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(u, NORM_INFINITY, &peak));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "peak %.8f\n", (double)peak));
  PetscCall(MatDestroy(&problem->diffusion));
  PetscCall(VecDestroy(&problem->c));
  PetscCall(VecDestroy(&problem->work));
  PetscFunctionReturn(0);
}

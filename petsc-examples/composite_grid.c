/* The method of Bank and Jimack (1999) on the unit square, from a coarse mesh of 256 triangles.
   Link it with -lddschur, and run:

   mpiexec -n 2 ./composite_grid [-levels 3] [-parts 4] [-variant 3] [-kx 100] [-layer]

   Triangles are refined by bisection, so a mesh is a set of points of one lattice, each the midpoint of two older
   ones. A subdomain's mesh is a subset of them. */
#include "check.h"
#include <ddschur.h>

#define COARSE 256

typedef struct {
  PetscInt x, y;
} Point;

/* The right angle, then the ends of the side that is bisected. */
typedef struct {
  Point    at[3];
  PetscInt coarse;
} Triangle;

static PetscInt  side; /* of the lattice */
static PetscBool layer;
static PetscReal kx = 1;

static PetscInt Index(Point p)
{
  return p.x * (side + 1) + p.y;
}

static PetscBool Inside(Point p, PetscInt margin)
{
  return (PetscBool)(PetscMin(p.x, p.y) >= margin && PetscMax(p.x, p.y) <= side - margin);
}

static PetscReal Exact(Point p)
{
  PetscReal x = (PetscReal)p.x / side, y = (PetscReal)p.y / side;
  return layer ? (1 - PetscPowRealInt(2 * x - 1, 100)) * (1 - PetscPowRealInt(2 * y - 1, 100)) : x * x + y * y;
}

/* The ends of the side that p bisects, then the corners opposite; false for a point of the coarse mesh. */
static PetscBool Elders(Point p, Point elders[4])
{
  PetscInt s = (p.x | p.y | side) & -(p.x | p.y | side), dx = p.x & s, dy = p.y & s;

  if (s > side / 16 || (s == side / 16 && dx && dy)) return PETSC_FALSE;
  if (dx && dy && (p.x / (2 * s) + p.y / (2 * s)) % 2) dy = -s;
  elders[0] = (Point){p.x - dx, p.y - dy};
  elders[1] = (Point){p.x + dx, p.y + dy};
  elders[2] = (Point){p.x - dy, p.y + dx};
  elders[3] = (Point){p.x + dy, p.y - dx};
  return PETSC_TRUE;
}

/* Adds a point to a mesh, with those that keep the mesh conforming. */
static void Insert(char *mesh, Point p)
{
  Point elders[4];

  if (!Inside(p, 0) || mesh[Index(p)]) return;
  mesh[Index(p)] = 1;
  if (Elders(p, elders))
    for (int k = 0; k < 4; k++) Insert(mesh, elders[k]);
}

static Triangle CoarseTriangle(PetscInt k)
{
  const PetscInt h = side / 16, turn[5] = {-1, -1, 1, 1, -1}, r = k % 4;
  Point          centre = {h * (2 * (k / 32) + 1), h * (2 * (k / 4 % 8) + 1)};
  return (Triangle){{centre, {centre.x + h * turn[r], centre.y + h * turn[r + 1]}, {centre.x + h * turn[r + 1], centre.y - h * turn[r]}}, k};
}

/* Bisects wherever the mesh has the midpoint, and lists the triangles that are left. While `tolerance` is not
   negative, it first adds the midpoints at which interpolating the solution is further off than that. */
static void Bisect(char *mesh, Triangle t, PetscReal tolerance, Triangle *leaves, PetscInt *count)
{
  Point middle = {(t.at[1].x + t.at[2].x) / 2, (t.at[1].y + t.at[2].y) / 2};
  /* The finest triangles have one side of two lattice steps. */
  PetscBool is_finest = (PetscBool)(PetscAbsInt(t.at[0].x - middle.x) + PetscAbsInt(t.at[0].y - middle.y) < 2);

  if (!is_finest && tolerance >= 0 && PetscAbsReal(2 * Exact(middle) - Exact(t.at[1]) - Exact(t.at[2])) >= tolerance) Insert(mesh, middle);
  if (is_finest || !mesh[Index(middle)]) {
    if (leaves) leaves[*count] = t;
    ++*count;
    return;
  }
  Bisect(mesh, (Triangle){{middle, t.at[0], t.at[1]}, t.coarse}, tolerance, leaves, count);
  Bisect(mesh, (Triangle){{middle, t.at[2], t.at[0]}, t.coarse}, tolerance, leaves, count);
}

static PetscInt Leaves(char *mesh, PetscReal tolerance, Triangle *leaves)
{
  PetscInt count = 0;
  for (PetscInt k = 0; k < COARSE; k++) Bisect(mesh, CoarseTriangle(k), tolerance, leaves, &count);
  return count;
}

/* Numbers the points of a mesh that are not on the boundary, and gives the others -1. */
static PetscInt Number(const char *mesh, PetscInt *numbers)
{
  PetscInt count = 0;
  for (PetscInt k = 0; k < (side + 1) * (side + 1); k++) numbers[k] = mesh[k] && Inside((Point){k / (side + 1), k % (side + 1)}, 1) ? count++ : -1;
  return count;
}

/* Twice the area of a triangle, with a sign. */
static PetscReal Area(Point a, Point b, Point c)
{
  return (PetscReal)(b.x - a.x) * (c.y - a.y) - (PetscReal)(b.y - a.y) * (c.x - a.x);
}

/* The part that holds p, when the square is cut along a diagonal and the halves are bisected again and again. */
static PetscInt Part(Point p, PetscInt parts)
{
  PetscInt part  = p.x > p.y;
  Point    right = {part * side, !part * side}, a = {0, 0}, b = {side, side};

  for (PetscInt count = 2; count < parts; count *= 2) {
    Point    middle = {(a.x + b.x) / 2, (a.y + b.y) / 2};
    PetscInt half   = Area(right, middle, p) * Area(right, middle, b) > 0;
    a = half ? b : a, b = right, right = middle, part = 2 * part + half;
  }
  return part % parts;
}

/* Equal triangles or, for the boundary layer, sectors with about as many fine triangles each. */
static PetscErrorCode Partition(PetscInt parts, const Triangle *leaves, PetscInt count, PetscInt *owner)
{
  PetscInt  order[COARSE], loads[COARSE] = {0}, before = 0;
  PetscReal angles[COARSE];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < count; k++) loads[leaves[k].coarse]++;
  for (PetscInt k = 0; k < COARSE; k++) {
    Triangle t      = CoarseTriangle(k);
    Point    centre = {(t.at[0].x + t.at[1].x + t.at[2].x) / 3, (t.at[0].y + t.at[1].y + t.at[2].y) / 3};
    owner[k]        = Part(centre, parts);
    angles[k]       = atan2(centre.y - side / 2, centre.x - side / 2);
    order[k]        = k;
  }
  PetscCall(PetscSortRealWithPermutation(COARSE, angles, order));
  for (PetscInt k = 0; k < COARSE && layer; before += loads[order[k++]]) owner[order[k]] = (before + loads[order[k]] / 2) * parts / count;
  PetscFunctionReturn(0);
}

/* The rows of the interpolation for the fine points in one triangle of a subdomain's mesh. */
static PetscErrorCode Interpolate(Mat P, const Point at[3], const PetscInt *rows, const PetscInt *numbers)
{
  Point low = at[0], high = at[0];

  PetscFunctionBeginUser;
  for (int k = 1; k < 3; k++) low = (Point){PetscMin(low.x, at[k].x), PetscMin(low.y, at[k].y)}, high = (Point){PetscMax(high.x, at[k].x), PetscMax(high.y, at[k].y)};
  for (Point p = low; p.x <= high.x; p.x++) {
    for (p.y = low.y; p.y <= high.y; p.y++) {
      PetscReal weights[3];
      for (int k = 0; k < 3; k++) weights[k] = Area(p, at[(k + 1) % 3], at[(k + 2) % 3]) / Area(at[0], at[1], at[2]);
      if (weights[0] < 0 || weights[1] < 0 || weights[2] < 0) continue;
      for (int k = 0; k < 3; k++)
        if (weights[k] > 0) PetscCall(MatSetValue(P, rows[Index(p)], numbers[Index(at[k])], weights[k], INSERT_VALUES));
    }
  }
  PetscFunctionReturn(0);
}

/* A subdomain's unknowns, and the interpolation from its mesh: fine in the subdomain and in one layer around it, of
   coarse triangles for version 1 and of fine ones otherwise. */
static PetscErrorCode Subdomain(PetscInt part, PetscInt version, const Triangle *leaves, PetscInt count, const PetscInt *owner, const PetscInt *rows, PetscInt n, IS *indices, Mat *P)
{
  PetscInt  points = (side + 1) * (side + 1), *numbers, *own, size = 0;
  char     *closure, *mesh, touches[COARSE] = {0};
  Triangle *triangles;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc3(points, &closure, points, &mesh, points, &numbers));
  for (PetscInt k = 0; k < 3 * count; k++) closure[Index(leaves[k / 3].at[k % 3])] |= owner[leaves[k / 3].coarse] == part;
  for (PetscInt k = 0; k < 3 * COARSE; k++) {
    Insert(mesh, CoarseTriangle(k / 3).at[k % 3]);
    touches[k / 3] |= version == 1 && closure[Index(CoarseTriangle(k / 3).at[k % 3])];
  }
  for (const Triangle *t = leaves; t < leaves + count; t++)
    if (touches[t->coarse] || closure[Index(t->at[0])] || closure[Index(t->at[1])] || closure[Index(t->at[2])])
      for (int k = 0; k < 3; k++) Insert(mesh, t->at[k]);

  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, n, Number(mesh, numbers), 3, NULL, P));
  PetscCall(PetscMalloc1(n, &own));
  for (PetscInt k = 0; k < points; k++)
    if (closure[k] && rows[k] >= 0) own[size++] = rows[k];
  PetscCall(PetscMalloc1(count, &triangles));
  for (PetscInt k = Leaves(mesh, -1, triangles); k--;) PetscCall(Interpolate(*P, triangles[k].at, rows, numbers));
  PetscCall(PetscFree(triangles));
  PetscCall(MatAssemblyBegin(*P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*P, MAT_FINAL_ASSEMBLY));
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, size, own, PETSC_OWN_POINTER, indices));
  PetscCall(PetscFree3(closure, mesh, numbers));
  PetscFunctionReturn(0);
}

/* -kx u_xx - u_yy by linear elements, with the load for which the exact solution's values solve the system. */
static PetscErrorCode Assemble(const Triangle *leaves, PetscInt count, const PetscInt *rows, PetscInt n, Mat *A, Vec *b)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 9, NULL, 9, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  PetscCall(MatCreateVecs(*A, NULL, b));
  for (const Triangle *t = leaves; t < leaves + count; t++) {
    PetscReal gx[3], gy[3];
    for (int k = 0; k < 3; k++) gx[k] = t->at[(k + 1) % 3].y - t->at[(k + 2) % 3].y, gy[k] = t->at[(k + 2) % 3].x - t->at[(k + 1) % 3].x;
    for (int k = 0; k < 9; k++) {
      PetscInt  i = k / 3, j = k % 3, row = rows[Index(t->at[i])], column = rows[Index(t->at[j])];
      PetscReal entry = (kx * gx[i] * gx[j] + gy[i] * gy[j]) / (2 * PetscAbsReal(gx[0] * gy[1] - gx[1] * gy[0]));
      if (row < first || row >= end || column < 0) continue;
      PetscCall(MatSetValue(*A, row, column, entry, ADD_VALUES));
      PetscCall(VecSetValue(*b, row, entry * Exact(t->at[j]), ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(*b));
  PetscCall(VecAssemblyEnd(*b));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt    levels = 3, parts = 4, version = 3, owner[COARSE], *rows, count, n, own = 0;
  PetscMPIInt rank, size;
  char       *mesh;
  Triangle   *leaves;
  IS          indices[64];
  Mat         A, spaces[64];
  Vec         b;
  KSP         ksp;
  PC          pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-layer", &layer, NULL));
  if (layer) levels = 7;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-levels", &levels, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-parts", &parts, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-variant", &version, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-kx", &kx, NULL));
  PetscCheck(parts > 0 && parts <= 64 && !(parts & (parts - 1)) && levels >= 2 && levels <= 8, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-parts is a power of two up to 64, and -levels from 2 to 8");
  side = 16 << levels;
  PetscCall(PetscCalloc2((side + 1) * (side + 1), &mesh, (side + 1) * (side + 1), &rows));
  for (PetscInt k = 0; k < 3 * COARSE; k++) Insert(mesh, CoarseTriangle(k / 3).at[k % 3]);
  /* Keeping the mesh conforming adds points behind the sweep, so it is repeated until nothing changes. */
  for (PetscInt before = 0; (count = Leaves(mesh, layer ? 4e-3 : 0, NULL)) != before;) before = count;
  PetscCall(PetscMalloc1(count, &leaves));
  Leaves(mesh, -1, leaves);
  n = Number(mesh, rows);
  PetscCall(Assemble(leaves, count, rows, n, &A, &b));
  PetscCall(Partition(parts, leaves, count, owner));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  for (PetscInt part = parts * rank / size; part < parts * (rank + 1) / size; part++, own++) PetscCall(Subdomain(part, version, leaves, count, owner, rows, n, &indices[own], &spaces[own]));

  PetscCall(PCDDSchurRegister());
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPDDSCHUR));
  PetscCall(KSPSetTolerances(ksp, 1e-6, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCDDSCHUR));
  PetscCall(PCDDSchurSetMethod(pc, "composite_grid"));
  PetscCall(PCDDSchurSetVersion(pc, version));
  PetscCall(PCDDSchurSetSubdomains(pc, own, indices, NULL));
  PetscCall(PCDDSchurSetMeshSpaces(pc, own, spaces));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " triangles, %" PetscInt_FMT " subdomains\n", count, parts));
  PetscCall(SolveAndCheck(ksp, A, b));

  for (PetscInt k = 0; k < own; k++) {
    PetscCall(ISDestroy(&indices[k]));
    PetscCall(MatDestroy(&spaces[k]));
  }
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFree(leaves));
  PetscCall(PetscFree2(mesh, rows));
  PetscCall(PetscFinalize());
  return 0;
}

/* The method of Bank and Jimack (1999) on the unit square, from a coarse mesh of 256 triangles.
   Link it with -lddschur, and run:

   mpiexec -n 2 ./composite_grid [-levels 3] [-parts 4] [-variant 3] [-kx 100] [-layer]

   Refinement is red-green. A triangle is cut into four similar ones (red), and a neighbour that is left with one
   hanging node is cut in two (green). All nodes lie on one lattice, so a mesh is a set of lattice points, and a
   subdomain's mesh is a subset of the fine one. */
#include "check.h"
#include <ddschur.h>

#define COARSE          256  /* triangles: 8 by 8 squares, each cut along both diagonals */
#define MOST_PARTS      64
#define LONGEST_ROW     17   /* a node has up to 8 triangles around it, and green cuts may double them */
#define LAYER_TOLERANCE 4e-3 /* on the second differences of the boundary layer along a side */

typedef struct {
  PetscInt x, y;
} Point;

typedef struct {
  Point    at[3];
  PetscInt level;  /* the red refinements that led to it */
  PetscInt coarse; /* the coarse triangle that it lies in */
} Triangle;

typedef struct {
  char     *has_node; /* for each lattice point */
  PetscInt *unknown;  /* for each lattice point; -1 on the boundary, and where there is no node */
  PetscInt  unknowns;
  Triangle *triangles;
  PetscInt  count;
} Mesh;

/* Where a subdomain's mesh is as fine as the fine mesh. */
typedef struct {
  const Mesh *fine;
  char       *in_closure;         /* for each lattice point: whether it is a node of the subdomain or its boundary */
  char        is_refined[COARSE]; /* throughout; version 1 only */
} Region;

static PetscInt  levels = 3;
static PetscInt  side; /* of the lattice */
static PetscBool layer;
static PetscReal kx = 1;

static PetscInt LatticeSize(void)
{
  return (side + 1) * (side + 1);
}

static PetscInt Index(Point p)
{
  return p.x * (side + 1) + p.y;
}

static Point Midpoint(Point a, Point b)
{
  return (Point){(a.x + b.x) / 2, (a.y + b.y) / 2};
}

/* Twice the area of a triangle, with a sign. */
static PetscReal Area(Point a, Point b, Point c)
{
  return (PetscReal)(b.x - a.x) * (c.y - a.y) - (PetscReal)(b.y - a.y) * (c.x - a.x);
}

/* The solution: a boundary layer (section 5 of the paper), or a quadratic. */
static PetscReal Exact(Point p)
{
  PetscReal x = (PetscReal)p.x / side;
  PetscReal y = (PetscReal)p.y / side;

  if (layer) return (1 - PetscPowRealInt(2 * x - 1, 100)) * (1 - PetscPowRealInt(2 * y - 1, 100));
  return x * x + y * y;
}

/* Coarse triangle k has the centre of square k / 4, and side k % 4 of that square. */
static Triangle CoarseTriangle(PetscInt k)
{
  const PetscInt h          = side / 16;
  const Point    centre     = {h * (2 * (k / 32) + 1), h * (2 * (k / 4 % 8) + 1)};
  const Point    corners[4] = {
    {centre.x - h, centre.y - h},
    {centre.x - h, centre.y + h},
    {centre.x + h, centre.y + h},
    {centre.x + h, centre.y - h}
  };

  return (Triangle){{centre, corners[k % 4], corners[(k + 1) % 4]}, 0, k};
}

/* The midpoint of the side opposite corner k. */
static Point SideMidpoint(Triangle t, int k)
{
  return Midpoint(t.at[(k + 1) % 3], t.at[(k + 2) % 3]);
}

/* The child of a red refinement at corner k, or for k = 3 the one in the middle. */
static Triangle RedChild(Triangle t, int k)
{
  Triangle child = t;

  child.level++;
  for (int j = 0; j < 3; j++) child.at[j] = k < 3 ? Midpoint(t.at[k], t.at[j]) : SideMidpoint(t, j);
  return child;
}

/* How many of a triangle's sides have a node at their midpoint: 3 if it is refined, 1 if it is cut in two. */
static int SplitSides(const Mesh *mesh, Triangle t)
{
  int count = 0;

  if (t.level == levels) return 0;
  for (int k = 0; k < 3; k++) count += mesh->has_node[Index(SideMidpoint(t, k))];
  return count;
}

/* Whether a green cut cannot make the triangle conform: two of its sides are split, or one is split twice. */
static PetscBool NeedsRedClosure(const Mesh *mesh, Triangle t)
{
  if (SplitSides(mesh, t) > 1) return PETSC_TRUE;
  for (int k = 0; k < 3; k++)
    if (SplitSides(mesh, RedChild(t, k)) > 0) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Whether the fine mesh refines a triangle: everywhere, or where linear elements do not resolve the boundary layer. */
static PetscBool IsTooCoarse(Triangle t)
{
  if (!layer) return PETSC_TRUE;
  for (int k = 0; k < 3; k++) {
    PetscReal second_difference = Exact(t.at[(k + 1) % 3]) - 2 * Exact(SideMidpoint(t, k)) + Exact(t.at[(k + 2) % 3]);
    if (PetscAbsReal(second_difference) >= LAYER_TOLERANCE) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static PetscBool Touches(const Region *region, Triangle t)
{
  for (int k = 0; k < 3; k++)
    if (region->in_closure[Index(t.at[k])]) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Whether a subdomain's mesh refines a triangle. On each level that is the subdomain and one layer around it. */
static PetscBool IsRefinedFor(const Region *region, Triangle t)
{
  if (SplitSides(region->fine, t) < 3) return PETSC_FALSE;
  return (PetscBool)(region->is_refined[t.coarse] || Touches(region, t));
}

/* One sweep of red refinement over a triangle and its descendants, for the fine mesh if there is no region.
   Returns how many triangles it has refined. */
static PetscInt Refine(Mesh *mesh, const Region *region, Triangle t)
{
  PetscInt refined = 0;

  if (t.level == levels) return 0;
  if (SplitSides(mesh, t) < 3) {
    PetscBool is_wanted = region ? IsRefinedFor(region, t) : IsTooCoarse(t);
    if (!is_wanted && !NeedsRedClosure(mesh, t)) return 0;
    for (int k = 0; k < 3; k++) mesh->has_node[Index(SideMidpoint(t, k))] = 1;
    refined++;
  }
  for (int k = 0; k < 4; k++) refined += Refine(mesh, region, RedChild(t, k));
  return refined;
}

/* Counts a triangle, and stores it once the mesh has its array. */
static void Append(Mesh *mesh, Triangle t)
{
  if (mesh->triangles) mesh->triangles[mesh->count] = t;
  mesh->count++;
}

/* Appends the mesh's triangles that make up t. */
static void AppendLeaves(Mesh *mesh, Triangle t)
{
  int split_sides = SplitSides(mesh, t);

  if (split_sides == 0) {
    Append(mesh, t);
  } else if (split_sides == 3) {
    for (int k = 0; k < 4; k++) AppendLeaves(mesh, RedChild(t, k));
  } else {
    for (int k = 0; k < 3; k++) {
      Point hanging = SideMidpoint(t, k);
      if (!mesh->has_node[Index(hanging)]) continue;
      Append(mesh, (Triangle){{t.at[k], t.at[(k + 1) % 3], hanging}, t.level, t.coarse});
      Append(mesh, (Triangle){{t.at[k], hanging, t.at[(k + 2) % 3]}, t.level, t.coarse});
    }
  }
}

static void ListTriangles(Mesh *mesh)
{
  mesh->count = 0;
  for (PetscInt k = 0; k < COARSE; k++) AppendLeaves(mesh, CoarseTriangle(k));
}

static void NumberUnknowns(Mesh *mesh)
{
  for (Point p = {0, 0}; p.x <= side; p.x++) {
    for (p.y = 0; p.y <= side; p.y++) {
      PetscBool is_interior   = (PetscBool)(p.x > 0 && p.x < side && p.y > 0 && p.y < side);
      mesh->unknown[Index(p)] = mesh->has_node[Index(p)] && is_interior ? mesh->unknowns++ : -1;
    }
  }
}

/* A subdomain's mesh, or the fine mesh if there is no region. */
static PetscErrorCode MeshCreate(const Region *region, Mesh *mesh)
{
  PetscInt refined;

  PetscFunctionBeginUser;
  *mesh = (Mesh){0};
  PetscCall(PetscCalloc2(LatticeSize(), &mesh->has_node, LatticeSize(), &mesh->unknown));
  for (PetscInt k = 0; k < COARSE; k++)
    for (int j = 0; j < 3; j++) mesh->has_node[Index(CoarseTriangle(k).at[j])] = 1;
  /* Refining a triangle may force a neighbour that the sweep has passed, so it is repeated until nothing changes. */
  do {
    refined = 0;
    for (PetscInt k = 0; k < COARSE; k++) refined += Refine(mesh, region, CoarseTriangle(k));
  } while (refined > 0);
  ListTriangles(mesh); /* only counts */
  PetscCall(PetscMalloc1(mesh->count, &mesh->triangles));
  ListTriangles(mesh);
  NumberUnknowns(mesh);
  PetscFunctionReturn(0);
}

static PetscErrorCode MeshDestroy(Mesh *mesh)
{
  PetscFunctionBeginUser;
  PetscCall(PetscFree(mesh->triangles));
  PetscCall(PetscFree2(mesh->has_node, mesh->unknown));
  PetscFunctionReturn(0);
}

static Point Centroid(Triangle t)
{
  return (Point){(t.at[0].x + t.at[1].x + t.at[2].x) / 3, (t.at[0].y + t.at[1].y + t.at[2].y) / 3};
}

/* The part that holds p, when the square is cut along a diagonal and the halves are bisected again and again. */
static PetscInt TriangularPart(Point p, PetscInt parts)
{
  PetscInt part = p.x > p.y;
  /* The triangle that holds p has its right angle at `apex`, and its long side from a to b. */
  Point apex = part ? (Point){side, 0} : (Point){0, side};
  Point a    = {0, 0};
  Point b    = {side, side};

  for (PetscInt count = 2; count < parts; count *= 2) {
    Point    middle      = Midpoint(a, b);
    PetscInt is_beside_b = Area(apex, middle, p) * Area(apex, middle, b) > 0;
    if (is_beside_b) a = b;
    b    = apex;
    apex = middle;
    part = 2 * part + is_beside_b;
  }
  return part % parts;
}

/* Gives each coarse triangle to one of `parts` sectors around the centre, with about as many fine triangles each. */
static PetscErrorCode PartitionIntoSectors(const Mesh *fine, PetscInt parts, PetscInt *owner)
{
  PetscInt  order[COARSE], loads[COARSE] = {0}, before = 0;
  PetscReal angles[COARSE];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < fine->count; k++) loads[fine->triangles[k].coarse]++;
  for (PetscInt k = 0; k < COARSE; k++) {
    Point centroid = Centroid(CoarseTriangle(k));
    angles[k]      = atan2(centroid.y - side / 2, centroid.x - side / 2);
    order[k]       = k;
  }
  PetscCall(PetscSortRealWithPermutation(COARSE, angles, order));
  for (PetscInt k = 0; k < COARSE; k++) {
    PetscInt coarse = order[k];
    owner[coarse]   = (before + loads[coarse] / 2) * parts / fine->count;
    before += loads[coarse];
  }
  PetscFunctionReturn(0);
}

/* The subdomains are equal triangles or, for the boundary layer, sectors. */
static PetscErrorCode Partition(const Mesh *fine, PetscInt parts, PetscInt *owner)
{
  PetscFunctionBeginUser;
  if (layer) PetscCall(PartitionIntoSectors(fine, parts, owner));
  else
    for (PetscInt k = 0; k < COARSE; k++) owner[k] = TriangularPart(Centroid(CoarseTriangle(k)), parts);
  PetscFunctionReturn(0);
}

/* The rows of P for the fine nodes in one triangle of a subdomain's mesh: their barycentric coordinates. */
static PetscErrorCode InterpolateOn(Triangle t, const Mesh *mesh, const Mesh *fine, Mat P)
{
  const Point *at   = t.at;
  const Point  low  = {PetscMin(at[0].x, PetscMin(at[1].x, at[2].x)), PetscMin(at[0].y, PetscMin(at[1].y, at[2].y))};
  const Point  high = {PetscMax(at[0].x, PetscMax(at[1].x, at[2].x)), PetscMax(at[0].y, PetscMax(at[1].y, at[2].y))};

  PetscFunctionBeginUser;
  for (Point p = low; p.x <= high.x; p.x++) {
    for (p.y = low.y; p.y <= high.y; p.y++) {
      PetscReal weights[3];
      for (int k = 0; k < 3; k++) weights[k] = Area(p, at[(k + 1) % 3], at[(k + 2) % 3]) / Area(at[0], at[1], at[2]);
      if (weights[0] < 0 || weights[1] < 0 || weights[2] < 0) continue;
      /* PETSc ignores a row or a column of -1. */
      for (int k = 0; k < 3; k++)
        if (weights[k] > 0) PetscCall(MatSetValue(P, fine->unknown[Index(p)], mesh->unknown[Index(at[k])], weights[k], INSERT_VALUES));
    }
  }
  PetscFunctionReturn(0);
}

/* The interpolation P from a subdomain's mesh to the fine one. */
static PetscErrorCode CreateInterpolation(const Region *region, Mat *P)
{
  Mesh mesh;

  PetscFunctionBeginUser;
  PetscCall(MeshCreate(region, &mesh));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, region->fine->unknowns, mesh.unknowns, 3, NULL, P));
  for (PetscInt k = 0; k < mesh.count; k++) PetscCall(InterpolateOn(mesh.triangles[k], &mesh, region->fine, *P));
  PetscCall(MatAssemblyBegin(*P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*P, MAT_FINAL_ASSEMBLY));
  PetscCall(MeshDestroy(&mesh));
  PetscFunctionReturn(0);
}

/* A subdomain's unknowns, and the interpolation from its mesh. That is fine in the subdomain and in one layer around
   it, of coarse triangles for version 1 and of fine ones otherwise. */
static PetscErrorCode CreateSubdomain(const Mesh *fine, const PetscInt *owner, PetscInt part, PetscInt version, IS *indices, Mat *P)
{
  Region   region = {.fine = fine};
  PetscInt *rows, count = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc1(LatticeSize(), &region.in_closure));
  for (PetscInt k = 0; k < fine->count; k++) {
    Triangle t = fine->triangles[k];
    if (owner[t.coarse] != part) continue;
    for (int j = 0; j < 3; j++) region.in_closure[Index(t.at[j])] = 1;
  }
  if (version == 1)
    for (PetscInt k = 0; k < COARSE; k++) region.is_refined[k] = Touches(&region, CoarseTriangle(k));
  PetscCall(CreateInterpolation(&region, P));

  PetscCall(PetscMalloc1(fine->unknowns, &rows));
  for (PetscInt k = 0; k < LatticeSize(); k++)
    if (region.in_closure[k] && fine->unknown[k] >= 0) rows[count++] = fine->unknown[k];
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, count, rows, PETSC_OWN_POINTER, indices));
  PetscCall(PetscFree(region.in_closure));
  PetscFunctionReturn(0);
}

/* The entry of a triangle's stiffness matrix for corners i and j. The gradient of a corner's shape function is the
   opposite side, turned by a right angle, over twice the area. */
static PetscReal Stiffness(Triangle t, int i, int j)
{
  PetscReal gx[3], gy[3];

  for (int k = 0; k < 3; k++) {
    gx[k] = t.at[(k + 1) % 3].y - t.at[(k + 2) % 3].y;
    gy[k] = t.at[(k + 2) % 3].x - t.at[(k + 1) % 3].x;
  }
  return (kx * gx[i] * gx[j] + gy[i] * gy[j]) / (2 * PetscAbsReal(Area(t.at[0], t.at[1], t.at[2])));
}

/* -kx u_xx - u_yy by linear elements, with the load for which the exact solution's values solve the system. */
static PetscErrorCode Assemble(const Mesh *fine, Mat *A, Vec *b)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, fine->unknowns, fine->unknowns, LONGEST_ROW, NULL, LONGEST_ROW, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  PetscCall(MatCreateVecs(*A, NULL, b));
  for (PetscInt k = 0; k < fine->count; k++) {
    Triangle t = fine->triangles[k];
    for (int i = 0; i < 3; i++) {
      for (int j = 0; j < 3; j++) {
        PetscInt row    = fine->unknown[Index(t.at[i])];
        PetscInt column = fine->unknown[Index(t.at[j])];
        if (row < first || row >= end || column < 0) continue;
        PetscCall(MatSetValue(*A, row, column, Stiffness(t, i, j), ADD_VALUES));
        PetscCall(VecSetValue(*b, row, Stiffness(t, i, j) * Exact(t.at[j]), ADD_VALUES));
      }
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
  PetscInt    parts = 4, version = 3, owner[COARSE], first_part, own_parts;
  PetscMPIInt rank, size;
  Mesh        fine;
  IS          indices[MOST_PARTS];
  Mat         A, spaces[MOST_PARTS];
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
  PetscCheck(parts > 0 && parts <= MOST_PARTS && !(parts & (parts - 1)) && levels >= 2 && levels <= 8, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-parts is a power of two up to 64, and -levels from 2 to 8");
  side = 16 << levels;

  PetscCall(MeshCreate(NULL, &fine));
  PetscCall(Assemble(&fine, &A, &b));
  PetscCall(Partition(&fine, parts, owner));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  first_part = parts * rank / size;
  own_parts  = parts * (rank + 1) / size - first_part;
  for (PetscInt k = 0; k < own_parts; k++) PetscCall(CreateSubdomain(&fine, owner, first_part + k, version, &indices[k], &spaces[k]));

  PetscCall(PCDDSchurRegister());
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPDDSCHUR));
  PetscCall(KSPSetTolerances(ksp, 1e-6, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCDDSCHUR));
  PetscCall(PCDDSchurSetMethod(pc, "composite_grid"));
  PetscCall(PCDDSchurSetVersion(pc, version));
  PetscCall(PCDDSchurSetSubdomains(pc, own_parts, indices, NULL));
  PetscCall(PCDDSchurSetMeshSpaces(pc, own_parts, spaces));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " triangles, %" PetscInt_FMT " subdomains\n", fine.count, parts));
  PetscCall(SolveAndCheck(ksp, A, b));

  for (PetscInt k = 0; k < own_parts; k++) {
    PetscCall(ISDestroy(&indices[k]));
    PetscCall(MatDestroy(&spaces[k]));
  }
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(MeshDestroy(&fine));
  PetscCall(PetscFinalize());
  return 0;
}

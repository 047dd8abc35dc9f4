"""A clamped bar under its own weight, on the Delaunay mesh of jittered points, in FEniCSx.
With the package ddschur installed (docs/python.md), options choose the solver:

mpiexec -n 2 python3 fenicsx_elasticity.py -pc_type ddschur -ksp_type ddschur -points 12
"""

import contextlib
import sys

import petsc4py

petsc4py.init(sys.argv)
import numpy as np  # noqa: E402
import ufl  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from scipy.spatial import Delaunay  # noqa: E402

# The import registers the types. Without the package, -dll_append and the library's full path do.
with contextlib.suppress(ModuleNotFoundError):
    import ddschur  # noqa: F401


def unstructured_bar(side: int) -> mesh.Mesh:
    """Rank 0 makes the mesh, and FEniCSx distributes it."""
    points, cells = np.empty((0, 3)), np.empty((0, 4), np.int64)
    if MPI.COMM_WORLD.rank == 0:
        last = np.array([3 * side, side, side])
        grid = np.indices(tuple(last + 1)).reshape(3, -1).T
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape)
        points = (grid + jitter * ((grid > 0) & (grid < last))) / side
        cells = Delaunay(points).simplices.astype(np.int64)
        # Four points in one side of the bar make a cell with no volume.
        cells = cells[np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) * side**3 > 1e-9]
    return mesh.create_mesh(MPI.COMM_WORLD, cells, points, ufl.Mesh(ufl.VectorElement("Lagrange", "tetrahedron", 1)))


bar = unstructured_bar(PETSc.Options().getInt("points", 12))
space = fem.VectorFunctionSpace(bar, ("Lagrange", 1))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
stress = 2 * ufl.sym(ufl.grad(u)) + 1.5 * ufl.div(u) * ufl.Identity(3)
stiffness = fem.form(ufl.inner(stress, ufl.grad(v)) * ufl.dx)
weight = fem.form(ufl.inner(ufl.as_vector((0, 0, -1)), v) * ufl.dx)
wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
clamp = [fem.dirichletbc(np.zeros(3, PETSc.ScalarType), wall, space)]

matrix = fem.petsc.assemble_matrix(stiffness, bcs=clamp)
matrix.assemble()
load = fem.petsc.assemble_vector(weight)
load.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)
fem.petsc.set_bc(load, clamp)
positions = matrix.createVecRight()
positions.array[:] = space.tabulate_dof_coordinates().ravel()[: positions.getLocalSize()]
matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(positions))

ksp, displacement = PETSc.KSP().create(), matrix.createVecRight()
ksp.setOperators(matrix)
ksp.setFromOptions()
ksp.solve(load, displacement)
residual = (matrix * displacement - load).norm() / load.norm()
PETSc.Sys.Print(f"{matrix.getSize()[0]} unknowns: iterations {ksp.getIterationNumber()}, true residual {residual:.1e}")
sys.exit(ksp.getConvergedReason() < 0)

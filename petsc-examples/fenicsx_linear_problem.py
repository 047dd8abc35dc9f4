"""FEniCSx's LinearProblem, solved for two conductivities. With the package ddschur installed (docs/python.md):

mpiexec -n 2 python3 fenicsx_linear_problem.py

The equation is −k Δu = 2 in a cube, with u = 0 at x = 0 and x = 1. Quadratic elements hold its solution x (1 − x) / k.
"""

import ddschur
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from petsc4py import PETSc

cube = mesh.create_unit_cube(MPI.COMM_WORLD, 14, 14, 14)
space = fem.functionspace(cube, ("Lagrange", 2))
u = ufl.TrialFunction(space)
v = ufl.TestFunction(space)
conductivity = fem.Constant(cube, PETSc.ScalarType(1))
walls = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
problem = LinearProblem(
    conductivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
    ufl.inner(2, v) * ufl.dx,
    bcs=[fem.dirichletbc(PETSc.ScalarType(0), walls, space)],
    petsc_options_prefix="heat_",
    petsc_options={"ksp_type": "ddschur", "pc_type": "ddschur", "ksp_rtol": 1e-10, "ksp_error_if_not_converged": 1},
)

x = space.tabulate_dof_coordinates()[:, 0]
for k in (1, 50):
    conductivity.value = k
    solution = problem.solve()
    report = ddschur.report(problem.solver)
    error = cube.comm.allreduce(np.abs(k * solution.x.array - x * (1 - x)).max(), MPI.MAX)
    PETSc.Sys.Print(
        f"k = {k}: set-up {report['set_ups']}, {report['subdomains']} subdomains, iterations {report['iterations']}, "
        f"true residual {report['relative_residual']:.1e}, error {error:.1e}"
    )

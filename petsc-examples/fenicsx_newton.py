"""FEniCSx's NonlinearProblem. With the package ddschur installed (docs/python.md):

mpiexec -n 2 python3 fenicsx_newton.py

The equation is −div (1 + u²) grad u = f in a cube, where f and the boundary make 1 + x + 2 y z its solution.
"""

import ddschur
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc

cube = mesh.create_unit_cube(MPI.COMM_WORLD, 14, 14, 14)
space = fem.functionspace(cube, ("Lagrange", 2))
exact = fem.Function(space)
exact.interpolate(lambda x: 1 + x[0] + 2 * x[1] * x[2])
surface = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x * (1 - x), 0).any(axis=0))

u = fem.Function(space)
u.x.array[:] = 2
flux = (1 + u**2) * ufl.grad(u) - (1 + exact**2) * ufl.grad(exact)
problem = NonlinearProblem(
    ufl.inner(flux, ufl.grad(ufl.TestFunction(space))) * ufl.dx,
    u,
    bcs=[fem.dirichletbc(exact, surface)],
    petsc_options_prefix="newton_",
    petsc_options={"ksp_type": "ddschur", "pc_type": "ddschur", "snes_rtol": 1e-11, "snes_error_if_not_converged": 1},
)
problem.solve()

report = ddschur.report(problem.solver.getKSP())
error = cube.comm.allreduce(np.abs(u.x.array - exact.x.array).max(), MPI.MAX)
PETSc.Sys.Print(f"{report['set_ups']} matrices, the last of which reused {report['reused']}; error {error:.1e}")

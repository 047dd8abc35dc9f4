"""The lowest frequencies of a clamped bar, by FEniCSx and SLEPc. With the package ddschur installed (docs/python.md):

mpiexec -n 2 python3 fenicsx_eigenmodes.py -st_pc_type cholesky -st_pc_factor_mat_solver_type ddschur

Write mumps for ddschur to compare the two.
"""

import ddschur  # noqa: F401
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

MODES = 6

bar = mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (3, 1, 0.7)], (18, 7, 5))
space = fem.functionspace(bar, ("Lagrange", 2, (3,)))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
stress = 2 * ufl.sym(ufl.grad(u)) + 1.5 * ufl.div(u) * ufl.Identity(3)
wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
clamp = [fem.dirichletbc(np.zeros(3, PETSc.ScalarType), wall, space)]
stiffness = assemble_matrix(fem.form(ufl.inner(stress, ufl.grad(v)) * ufl.dx), bcs=clamp)
# With no mass, the clamped unknowns have no frequency.
mass = assemble_matrix(fem.form(ufl.inner(u, v) * ufl.dx), bcs=clamp, diag=0)
stiffness.assemble()
mass.assemble()

solver = SLEPc.EPS().create()
solver.setOperators(stiffness, mass)
solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
solver.getST().setType("sinvert")
solver.setTarget(0)
solver.setDimensions(MODES)
solver.setFromOptions()
solver.solve()
frequencies = [np.sqrt(solver.getEigenvalue(k).real) / (2 * np.pi) for k in range(MODES)]
PETSc.Sys.Print("frequencies:", *(f"{frequency:.12f}" for frequency in frequencies))

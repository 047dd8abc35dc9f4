"""A 2D Poisson problem in petsc4py. With the package ddschur installed (docs/python.md), options choose the solver:

mpiexec -n 2 python3 with_petsc4py.py -pc_type ddschur -ksp_type ddschur
"""

import contextlib
import sys

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

# The import registers the types. Without the package, -dll_append and the library's full path do.
with contextlib.suppress(ModuleNotFoundError):
    import ddschur  # noqa: F401

SIDE = 100

matrix = PETSc.Mat().createAIJ(SIDE * SIDE, nnz=5)
for row in range(*matrix.getOwnershipRange()):
    x, y = divmod(row, SIDE)
    matrix[row, row] = 4
    for i, j in ((x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)):
        if 0 <= i < SIDE and 0 <= j < SIDE:
            matrix[row, i * SIDE + j] = -1
matrix.assemble()
solution, load = matrix.createVecs()
load.set(1)

ksp = PETSc.KSP().create()
ksp.setOperators(matrix)
ksp.setFromOptions()
ksp.solve(load, solution)
residual = (load - matrix * solution).norm() / load.norm()
PETSc.Sys.Print(f"iterations {ksp.getIterationNumber()}, true residual {residual:.1e}")
sys.exit(ksp.getConvergedReason() < 0)

"""The eigenvalue of the Laplacian on 20³ points that is nearest to 0.15, by SLEPc's shift and invert.
With the package ddschur installed (docs/python.md):

mpiexec -n 2 python3 shift_and_invert.py -st_pc_type ddschur

SLEPc solves again and again with the shifted matrix, under `preonly`. ddschur solves each to rounding level, and sets
up a stronger preconditioner as the solves accumulate. `-st_pc_ddschur_solves 100` tells it of them in advance.
"""

import contextlib
import sys

import slepc4py

slepc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

# The import registers the types. Without the package, -dll_append and the library's full path do.
with contextlib.suppress(ModuleNotFoundError):
    import ddschur  # noqa: F401

SIDE = 20
matrix = PETSc.Mat().createAIJ(SIDE**3, nnz=(7, 7))
for row in range(*matrix.getOwnershipRange()):
    matrix[row, row] = 6
    for stride in (1, SIDE, SIDE**2):
        if row // stride % SIDE > 0:
            matrix[row, row - stride] = matrix[row - stride, row] = -1
matrix.assemble()
solver = SLEPc.EPS().create()
solver.setOperators(matrix)
solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
solver.getST().setType("sinvert")
solver.setTarget(0.15)
solver.setFromOptions()
solver.solve()
PETSc.Sys.Print(f"eigenvalue: {solver.getEigenvalue(0).real:.17g}")

"""Gives one KSP a matrix for each of the -counts, with so many solves, and prints the steps of each first solve."""

import sys

import petsc4py
import scipy.sparse as sp

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (34, 34))
cube = sp.kronsum(sp.kronsum(line, line), line).tocsr()
matrix = PETSc.Mat().createAIJ(cube.shape, csr=(cube.indptr, cube.indices, cube.data))
solution, load = matrix.createVecs()
load.setRandom()
ksp = PETSc.KSP().create()
ksp.setOperators(matrix)
ksp.setFromOptions()
for count in PETSc.Options().getString("counts").split(","):
    matrix.shift(1e-3)
    for solve in range(int(count)):
        ksp.solve(load, solution)
        assert (load - matrix * solution).norm() < 1e-8 * load.norm()
        if solve == 0:
            print(ksp.getIterationNumber())

"""Prints the largest error in ten eigenvalues of a floating grid, for several shifts and inner Krylov methods."""

import json
import sys

import numpy as np
import petsc4py
import scipy.sparse as sp

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

SIDES = 17, 15, 14


def line(side):
    difference = sp.diags([-1.0, 1.0], [0, 1], (side - 1, side))
    return difference.T @ difference


def largest_error(matrix, exact, shift, method):
    solver = SLEPc.EPS().create()
    solver.setOperators(matrix)
    solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
    solver.setDimensions(10)
    solver.setTarget(shift)
    solver.getST().setType("sinvert")
    solver.getST().getKSP().setType(method)
    solver.getST().getKSP().getPC().setType("ddschur")
    solver.solve()
    found = np.sort([solver.getEigenvalue(k).real for k in range(10)])
    nearest = np.sort(exact[np.argsort(abs(exact - shift))[:10]])
    return np.abs(found - nearest).max() / nearest.max()


grid = sp.kronsum(sp.kronsum(line(SIDES[0]), line(SIDES[1])), line(SIDES[2]), "csr")
first, second, third = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in SIDES)
spectrum = np.sort(np.add.outer(np.add.outer(first, second), third).ravel())
world = PETSc.COMM_WORLD
rows = grid[grid.shape[0] * world.rank // world.size : grid.shape[0] * (world.rank + 1) // world.size]
operator = PETSc.Mat().createAIJ(((rows.shape[0], None),) * 2, csr=(rows.indptr, rows.indices, rows.data))
shifts = [-1e-3, -1e-9, -1e-11, spectrum[20] - 1e-10]
methods = ["preonly", "gmres", "ddschur"]
errors = {
    f"{shift} {method}": largest_error(operator, spectrum, shift, method) for shift in shifts for method in methods
}
PETSc.Sys.Print(json.dumps(errors))

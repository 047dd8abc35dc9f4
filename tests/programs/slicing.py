"""Prints the eigenvalues that SLEPc's spectrum slicing finds for the pencil in a file: slicing.py FILE OPTIONS."""

import json
import sys

import slepc4py

slepc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

viewer = PETSc.Viewer().createBinary(sys.argv[1])
solver = SLEPc.EPS().create()
solver.setOperators(PETSc.Mat().load(viewer), PETSc.Mat().load(viewer))
solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
solver.setFromOptions()
solver.solve()
PETSc.Sys.Print(json.dumps(sorted(solver.getEigenvalue(k).real for k in range(solver.getConverged()))))

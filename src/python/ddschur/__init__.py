"""A hybrid direct/iterative preconditioner for PETSc.

Importing the package registers the PC and KSP types "ddschur" with petsc4py's PETSc, for FEniCSx and any other program
that uses it. If PETSc has not been started yet, the import starts it with the options in `sys.argv`.

`solve` and `factorized` are for SciPy matrices, and `set_subdomains` and `report` for petsc4py's solvers.
"""

from ._solvers import report, set_subdomains
from ._sparse import ConvergenceError, Factorization, factorized, solve

__all__ = ["ConvergenceError", "Factorization", "factorized", "report", "set_subdomains", "solve"]

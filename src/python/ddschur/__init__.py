"""A hybrid direct/iterative preconditioner for PETSc.

Importing the package registers the PC and KSP types "ddschur" with petsc4py's PETSc, for FEniCSx and any other program
that uses it. If PETSc has not been started yet, the import starts it with the options in `sys.argv`.

`factorize`, `factorized` and `solve` are for SciPy matrices, and `set_subdomains` and `report` for petsc4py's solvers.
"""

from importlib.util import find_spec

from ._solvers import report, set_subdomains

__all__ = ["report", "set_subdomains"]

# A program that uses only petsc4py need not have SciPy.
if find_spec("scipy"):
    from ._factorization import ConvergenceError, Factorization
    from ._sparse import factorize, factorized, solve

    __all__ += ["ConvergenceError", "Factorization", "factorize", "factorized", "solve"]

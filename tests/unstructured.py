"""Small instances of the benchmark's problems, as cases that are told nothing but the matrix."""

from functools import cache

import numpy as np
from harness import HAS_MUMPS, Case, dd, solves
from problems import PROBLEMS


@cache
def problem(name, scale=0.04):
    return PROBLEMS[name](scale)


def iterated(name, scale=0.04, **options):
    """At this size auto would solve directly."""
    made = problem(name, scale)
    return Case(made.matrix, rhs=made.load).but(dd(**{"method": "schur", **options}))


@cache
def by_mumps(name, scale):
    options = "-ksp_type gmres -ksp_pc_side right -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 200"
    made = problem(name, scale)
    return solves([Case(made.matrix, options, rhs=made.load)], ranks=1, error=None)[0].x


def check_large(result, name, scale):
    """As `Result.check`, at a size where SciPy's solver would take minutes. MUMPS gives the answer, if it is there."""
    result.check(None)
    if HAS_MUMPS:
        expected = by_mumps(name, scale)
        assert np.abs(result.x - expected).max() <= 1e-5 * np.abs(expected).max(), result
    return result

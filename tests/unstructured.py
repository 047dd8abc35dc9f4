"""Small instances of the benchmark's problems, as cases that are told nothing but the matrix."""

from functools import cache

from harness import Case, dd
from problems import PROBLEMS


@cache
def problem(name, scale=0.04):
    return PROBLEMS[name](scale)


def iterated(name, scale=0.04, **options):
    """At this size auto would solve directly."""
    made = problem(name, scale)
    return Case(made.matrix, rhs=made.load).but(dd(**{"method": "schur", **options}))

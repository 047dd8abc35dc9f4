"""`factorize`, `factorized` and `solve`: from their keywords to a solver."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _library
from ._convert import SparseMatrix
from ._factorization import Factorization
from ._library import PETSc
from ._solvers import set_subdomains

# It keeps the options of the program's other solvers from the inner ones of these.
PREFIX = "scipy_"

# Up to so many rows, subdomains could save a few milliseconds at most, and would lose them in the next solves.
SMALL = 20_000


def factorize(matrix: SparseMatrix, *, rtol: float | None = None, **keywords: Any) -> Factorization:
    """Stands in for `scipy.sparse.linalg.splu`. The keywords are those of `factorized`.

    Without `rtol`, each solve goes on to rounding level. A matrix that is found singular raises `ConvergenceError`,
    which is a `RuntimeError`.
    """
    if not keywords and max(getattr(matrix, "shape", [0])) <= SMALL:
        keywords = {"method": "direct"}
    inverse = factorized(matrix, rtol=rtol, **keywords)
    if "null_pivot" in inverse.report["fallbacks"]:
        # That pivot may have been a block's, or merely small.
        inverse.solve(np.random.default_rng(0).random(inverse.shape[0]))
    return inverse


def factorized(
    matrix: SparseMatrix,
    *,
    rtol: float | None = 1e-12,
    max_it: int = 10_000,
    block_size: int = 1,
    coordinates: ArrayLike | None = None,
    subdomains: int | Iterable[ArrayLike] | None = None,
    **options: str | float | None,
) -> Factorization:
    """Sets up a solver for a copy of a square SciPy sparse matrix, and returns it as a function of b.

    rtol: the tolerance on ‖b − A x‖ / ‖b‖. None is rounding level.
    max_it: the most steps in one solve to a tolerance.
    block_size: the unknowns of a node, which are consecutive.
    coordinates: a row for each node, from which the rotations of an elastic body follow.
    subdomains: their number, or the unknowns of each with its interface.
    options: any `-pc_ddschur_NAME VALUE` as `NAME=VALUE`. None is `auto`.

    Raises `ConvergenceError` if the set-up fails. Under MPI, each rank that calls it solves a system of its own.
    """
    if rtol is not None and not 0 <= rtol < 1:
        raise ValueError(f"ddschur: rtol must be at least 0 and below 1, and it is {rtol}.")
    if max_it < 1:
        raise ValueError(f"ddschur: max_it must be at least 1, and it is {max_it}.")
    given = list(subdomains) if isinstance(subdomains, Iterable) and not isinstance(subdomains, str) else None
    texts = {"threads": own_cores(), "subdomains": subdomains if given is None else None} | options

    def configure(ksp: PETSc.KSP, rows: int) -> None:
        ksp.setOptionsPrefix(PREFIX)
        ksp.setType("preonly" if rtol is None else "ddschur")
        ksp.setTolerances(rtol=rtol, atol=0, max_it=max_it)
        with ExitStack() as cleanup:
            pc = ksp.getPC()
            cleanup.callback(pc.destroy)
            pc.setType("ddschur")
            for name, value in texts.items():
                _library.set_option(pc, name, "auto" if value is None else str(value))
            if given is not None:
                set_subdomains(pc, given)
            if coordinates is not None:
                set_coordinates(pc, coordinates, rows // block_size)

    return Factorization(matrix, block_size, configure)


def solve(matrix: SparseMatrix, b: ArrayLike, **options: Any) -> NDArray[Any]:
    """The solution of A x = b, or `ConvergenceError`. It is `factorized(matrix, **options)(b)`."""
    return factorized(matrix, **options)(b)


def own_cores() -> int:
    """Those that this process may run on, unless other ranks share them."""
    if PETSc.COMM_WORLD.size > 1:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def set_coordinates(pc: PETSc.PC, coordinates: ArrayLike, nodes: int) -> None:
    points = np.array(coordinates, PETSc.RealType, order="C")
    if points.ndim != 2 or len(points) != nodes:
        raise ValueError(
            f"ddschur: coordinates need a row for each of the {nodes} nodes, and have the shape {points.shape}. "
            "Give block_size if a node has several unknowns."
        )
    pc.setCoordinates(points)

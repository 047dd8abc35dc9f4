"""`solve` and `factorized`, for a SciPy matrix that one process holds."""

import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _library
from ._convert import IS_COMPLEX, SparseMatrix, to_matrix
from ._library import PETSc
from ._solvers import report, set_subdomains

# It keeps the options of the program's other solvers from the inner ones of these.
PREFIX = "scipy_"

# A right-hand side that is larger than this, or smaller than its inverse, is scaled for the solve.
EXTREME = 1e50

# Another thread's solve must not come between a solve and its verdict.
LOCK = threading.RLock()


class ConvergenceError(RuntimeError):
    """The system was not solved. `report` says how far the solver got."""

    def __init__(self, message: str, report: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.report = report or {}


class Factorization:
    """A solver that is set up for one matrix, as `factorized` returns it. Call it with each right-hand side."""

    def __init__(self, ksp: PETSc.KSP, is_complex: bool) -> None:
        self._ksp = ksp
        self._is_complex = is_complex
        self._size: int = ksp.getOperators()[0].getSize()[0]
        # petsc4py 3.18 keeps an object that is merely dropped until PETSc ends.
        weakref.finalize(self, destroy, ksp).atexit = False  # type: ignore[misc]

    @property
    def report(self) -> dict[str, Any]:
        """The report on the set-up and the last solve."""
        with using_petsc():
            return report(self._ksp)

    def __call__(self, b: ArrayLike) -> NDArray[Any]:
        """The solution of A x = b, in the shape of b: a vector, or a column for each right-hand side.

        Raises `ConvergenceError` unless the true residual of every column has met the tolerance or rounding level.
        """
        loads = np.asarray(b)
        if loads.dtype.kind not in "biufc":
            raise TypeError(f"ddschur: b must be a dense array of numbers, and this {type(b).__name__} is not.")
        if loads.ndim not in (1, 2) or len(loads) != self._size:
            raise ValueError(f"ddschur: the matrix has {self._size} rows, and b has the shape {loads.shape}.")
        columns = loads[:, np.newaxis] if loads.ndim == 1 else loads
        if np.iscomplexobj(loads) and not IS_COMPLEX:
            parts = self._solve(np.hstack([columns.real, columns.imag]))
            real, imaginary = np.hsplit(parts, 2)
            return (real + 1j * imaginary).reshape(loads.shape)
        x = self._solve(columns).reshape(loads.shape)
        is_complex = self._is_complex or np.iscomplexobj(loads)
        return x if is_complex else np.ascontiguousarray(x.real)

    def _solve(self, columns: NDArray[Any]) -> NDArray[Any]:
        if columns.size == 0:
            return np.zeros(columns.shape, PETSc.ScalarType)
        scales = safe_scales(columns)
        with using_petsc(), ExitStack() as cleanup:
            loads = PETSc.Mat().createDense(columns.shape, comm=PETSc.COMM_SELF).setUp()
            cleanup.callback(loads.destroy)
            loads.getDenseArray()[:] = columns / scales
            loads.assemble()
            solutions = loads.duplicate()
            cleanup.callback(solutions.destroy)
            _library.solve_columns(self._ksp, loads, solutions)
            if self._ksp.getConvergedReason() <= 0:
                raise failure_of(self._ksp)
            return scaled_back(solutions.getDenseArray(), scales)


def factorized(
    matrix: SparseMatrix,
    *,
    rtol: float = 1e-12,
    max_it: int = 10_000,
    block_size: int = 1,
    coordinates: ArrayLike | None = None,
    subdomains: int | Iterable[ArrayLike] | None = None,
    **options: str | float | None,
) -> Factorization:
    """Sets up a solver for a copy of a square SciPy sparse matrix, and returns it as a function of b.

    rtol: the tolerance on ‖b − A x‖ / ‖b‖.
    max_it: the most steps in one solve.
    block_size: the unknowns of a node, which are consecutive.
    coordinates: a row for each node, from which the rotations of an elastic body follow.
    subdomains: their number, or the unknowns of each with its interface.
    options: any `-pc_ddschur_NAME VALUE` as `NAME=VALUE`. None is `auto`.

    Raises `ConvergenceError` if the set-up fails. Under MPI, each rank that calls it solves a system of its own.
    """
    if not 0 <= rtol < 1:
        raise ValueError(f"ddschur: rtol must be at least 0 and below 1, and it is {rtol}.")
    if max_it < 1:
        raise ValueError(f"ddschur: max_it must be at least 1, and it is {max_it}.")
    with using_petsc(), ExitStack() as cleanup:
        operator = to_matrix(matrix, block_size)
        cleanup.callback(operator.destroy)
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(operator)
        # It owns the KSP, which holds references of its own to the matrix and the PC.
        factorization = Factorization(ksp, np.issubdtype(matrix.dtype, np.complexfloating))
        ksp.setType("ddschur")
        ksp.setTolerances(rtol=rtol, atol=0, max_it=max_it)
        pc = ksp.getPC()
        cleanup.callback(pc.destroy)
        pc.setType("ddschur")
        for name, value in options.items():
            _library.set_option(pc, name, "auto" if value is None else str(value))
        if isinstance(subdomains, Iterable) and not isinstance(subdomains, str):
            set_subdomains(pc, subdomains)
        elif subdomains is not None:
            _library.set_option(pc, "subdomains", str(subdomains))
        if coordinates is not None:
            set_coordinates(pc, coordinates, operator.getSize()[0] // block_size)
        ksp.setUp()
        if report(ksp)["failure"]:
            raise failure_of(ksp)
        return factorization


def solve(matrix: SparseMatrix, b: ArrayLike, **options: Any) -> NDArray[Any]:
    """The solution of A x = b, or `ConvergenceError`. It is `factorized(matrix, **options)(b)`."""
    return factorized(matrix, **options)(b)


@contextmanager
def using_petsc() -> Iterator[None]:
    """Keeps other threads out, and turns PETSc's errors into Python's."""
    with LOCK:
        try:
            yield
        except PETSc.Error as error:
            raise _library.exception_for(error.ierr) from None


def destroy(ksp: PETSc.KSP) -> None:
    with LOCK:
        if not PETSc.Sys.isFinalized():
            ksp.destroy()


def set_coordinates(pc: PETSc.PC, coordinates: ArrayLike, nodes: int) -> None:
    points = np.array(coordinates, PETSc.RealType, order="C")
    if points.ndim != 2 or len(points) != nodes:
        raise ValueError(
            f"ddschur: coordinates need a row for each of the {nodes} nodes, and have the shape {points.shape}. "
            "Give block_size if a node has several unknowns."
        )
    pc.setCoordinates(points)


def safe_scales(columns: NDArray[Any]) -> NDArray[Any]:
    """What to divide each column by, so that its squared norm neither underflows nor overflows. Mostly it is 1."""
    largest = np.abs(columns).max(axis=0).astype(float)
    is_extreme = (largest < 1 / EXTREME) | (largest > EXTREME)
    return np.where(is_extreme & np.isfinite(largest) & (largest > 0), largest, 1.0)


def scaled_back(solutions: NDArray[Any], scales: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(over="ignore", under="ignore"):
        x = solutions * scales
    has_underflowed = solutions.any(axis=0) & (np.abs(x).max(axis=0) < np.finfo(float).tiny)
    if has_underflowed.any() or not np.isfinite(x).all():
        raise ConvergenceError("ddschur: the solution is beyond the range of double precision. Change the units.")
    return x


def failure_of(ksp: PETSc.KSP) -> ConvergenceError:
    facts = report(ksp)
    if facts["failure"]:
        return ConvergenceError(facts["failure"], facts)
    message = f"ddschur: the solve ended with {facts['reason']} after {facts['iterations']} steps."
    if facts["relative_residual"] is not None:
        message += f" The true residual is {facts['relative_residual']:.1e} of the right-hand side."
    return ConvergenceError(message, facts)

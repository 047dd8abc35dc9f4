"""The inverse of a SciPy matrix that one process holds, as an object."""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from . import _library
from ._convert import IS_COMPLEX, SparseMatrix, to_matrix
from ._library import PETSc
from ._solvers import report

# A right-hand side that is larger than this, or smaller than its inverse, is scaled for the solve.
EXTREME = 1e50

# PETSc is not thread-safe, and another thread's solve must not come between a solve and its verdict.
LOCK = threading.RLock()


class ConvergenceError(RuntimeError):
    """The system was not solved. `report` says how far the solver got."""

    def __init__(self, message: str, report: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.report = report or {}


class Factorization(LinearOperator):
    """A⁻¹, as `factorize` returns it. It stands in for the result of `splu`, and is a `LinearOperator`."""

    def __init__(self, matrix: SparseMatrix, block_size: int, configure: Callable[[PETSc.KSP, int], None]) -> None:
        """`configure` turns a new KSP, for so many rows, into the solver."""
        self._block_size = block_size
        self._configure = configure
        with using_petsc():
            self._matrix = to_matrix(matrix, block_size)
            self._ksp = PETSc.KSP()
            # petsc4py 3.18 keeps an object that is merely dropped until PETSc ends.
            self._objects = [self._matrix, self._ksp]
            weakref.finalize(self, destroy, self._objects).atexit = False  # type: ignore[misc]
            super().__init__(scalar_type(matrix), self._matrix.getSize())
            self._set_up()

    @property
    def report(self) -> dict[str, Any]:
        """The report on the set-up and the last solve."""
        with self._solver() as ksp:
            return report(ksp)

    def update(self, matrix: SparseMatrix) -> None:
        """Takes another matrix of the same shape. On the same pattern, it keeps the work that still holds."""
        with using_petsc():
            new = to_matrix(matrix, self._block_size)
            if (shape := new.getSize()) != self.shape:
                new.destroy()
                raise ValueError(f"ddschur: the matrix had the shape {self.shape}, and the new one has {shape}.")
            self._matrix.destroy()
            self._matrix = self._objects[0] = new
            self.dtype = scalar_type(matrix)
            if self._ksp:
                self._ksp.setOperators(new)
            self._set_up()

    def solve(self, rhs: ArrayLike, trans: str = "N") -> NDArray[Any]:
        """The solution of A x = b, in the shape of b: a vector, or a column for each right-hand side.

        `trans` is "T" for the transpose of A, and "H" for its conjugate transpose. Raises `ConvergenceError` unless the
        true residual of every column has met the tolerance or rounding level.
        """
        if trans not in ("N", "T", "H"):
            raise ValueError(f"ddschur: trans must be N, T or H, and it is {trans!r}.")
        loads = np.asarray(rhs)
        if loads.dtype.kind not in "biufc":
            raise TypeError(f"ddschur: b must be a dense array of numbers, and this {type(rhs).__name__} is not.")
        if loads.ndim not in (1, 2) or len(loads) != self.shape[0]:
            raise ValueError(f"ddschur: the matrix has {self.shape[0]} rows, and b has the shape {loads.shape}.")
        if trans == "H":
            return self.solve(loads.conj(), "T").conj()
        columns = loads[:, np.newaxis] if loads.ndim == 1 else loads
        if np.iscomplexobj(loads) and not IS_COMPLEX:
            real, imaginary = np.hsplit(self._solve(np.hstack([columns.real, columns.imag]), trans == "T"), 2)
            return (real + 1j * imaginary).reshape(loads.shape)
        x = self._solve(columns, trans == "T").reshape(loads.shape)
        return x if self.dtype.kind == "c" or np.iscomplexobj(loads) else np.ascontiguousarray(x.real)

    __call__ = _matvec = _matmat = solve

    def _rmatmat(self, rhs: ArrayLike) -> NDArray[Any]:
        return self.solve(rhs, "H")

    _rmatvec = _rmatmat

    @contextmanager
    def _solver(self) -> Iterator[PETSc.KSP]:
        """The KSP. One that has been interrupted may be half changed, so it is made again."""
        with using_petsc():
            try:
                if not self._ksp:
                    self._ksp.create(PETSc.COMM_SELF).setOperators(self._matrix)
                    self._configure(self._ksp, self.shape[0])
                yield self._ksp
            except KeyboardInterrupt:
                self._ksp.destroy()
                raise

    def _set_up(self) -> None:
        with self._solver() as ksp:
            _library.work("KSPSetUp", ksp)
            if report(ksp)["failure"]:
                raise failure_of(ksp)

    def _solve(self, columns: NDArray[Any], is_transposed: bool) -> NDArray[Any]:
        x = np.zeros(columns.shape, PETSc.ScalarType, order="F")
        if x.size == 0:
            return x
        scales = safe_scales(columns)
        loads = np.asfortranarray(columns / scales, x.dtype)
        with self._solver() as ksp:
            # Before 3.19, PETSc solves with the transpose only for single vectors.
            if is_transposed or len(scales) == 1:
                for load, solution in zip(loads.T, x.T):
                    solve_with(ksp, "KSPSolveTranspose" if is_transposed else "KSPSolve", load, solution)
            else:
                solve_with(ksp, "KSPMatSolve", loads, x)
        return scaled_back(x, scales)


def solve_with(ksp: PETSc.KSP, function: str, loads: NDArray[Any], solutions: NDArray[Any]) -> None:
    """Lends the arrays to a function of PETSc's, as vectors or as dense matrices."""
    with ExitStack() as cleanup:
        lent = []
        for array in (loads, solutions):
            if array.ndim == 1:
                lent.append(PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF))
            else:
                lent.append(PETSc.Mat().createDense(array.shape, array=array.ravel("F"), comm=PETSc.COMM_SELF))
            cleanup.callback(lent[-1].destroy)
        _library.work(function, ksp, *lent)
        if ksp.getConvergedReason() <= 0:
            raise failure_of(ksp)


@contextmanager
def using_petsc() -> Iterator[None]:
    """Keeps other threads out, and turns PETSc's errors into Python's."""
    with LOCK:
        try:
            yield
        except PETSc.Error as error:
            raise _library.exception_for(error.ierr) from None


def destroy(objects: list[PETSc.Object]) -> None:
    with LOCK:
        if not PETSc.Sys.isFinalized():
            for item in objects:
                item.destroy()


def scalar_type(matrix: SparseMatrix) -> np.dtype[Any]:
    return np.dtype(complex if np.issubdtype(matrix.dtype, np.complexfloating) else float)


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

"""From NumPy's arrays and SciPy's matrices to PETSc's sequential objects. Each is checked, and copied."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._library import PETSc

IS_COMPLEX = np.issubdtype(PETSc.ScalarType, np.complexfloating)
LARGEST_INDEX = np.iinfo(PETSc.IntType).max


class SparseMatrix(Protocol):
    """Any of SciPy's sparse matrices and arrays."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def tocsr(self, copy: bool = ...) -> Any: ...


def to_matrix(matrix: SparseMatrix, block_size: int = 1) -> PETSc.Mat:
    if not hasattr(matrix, "tocsr"):
        raise TypeError(
            f"ddschur: a SciPy sparse matrix is needed, not {type(matrix).__name__}. "
            "scipy.sparse.csr_array() makes one from a dense array."
        )
    rows = matrix.tocsr(copy=True)
    if len(rows.shape) != 2 or rows.shape[0] != rows.shape[1]:
        raise ValueError(f"ddschur: only square matrices can be solved, and this one has the shape {rows.shape}.")
    size = rows.shape[0]
    if block_size < 1 or size % block_size != 0:
        raise ValueError(f"ddschur: the block size {block_size} does not divide the matrix's {size} rows.")
    if np.iscomplexobj(rows.data) and not IS_COMPLEX:
        raise TypeError(
            "ddschur: the matrix is complex, and petsc4py's PETSc is real. "
            "Install ddschur beside a petsc4py with complex numbers."
        )
    if max(size, rows.nnz) > LARGEST_INDEX:
        raise ValueError("ddschur: the matrix is too large for this PETSc. Use one with 64-bit indices.")
    # PETSc trusts the indices.
    rows.check_format(full_check=True)
    rows = rows.astype(PETSc.ScalarType, copy=False)
    rows.sum_duplicates()
    starts = rows.indptr.astype(PETSc.IntType, copy=False)
    columns = rows.indices.astype(PETSc.IntType, copy=False)
    return PETSc.Mat().createAIJ(size, bsize=block_size, csr=(starts, columns, rows.data), comm=PETSc.COMM_SELF)


def to_index_set(indices: ArrayLike, name: str) -> PETSc.IS:
    """`name` says in a message whose indices they are."""
    numbers = np.asarray(indices)
    if numbers.ndim != 1 or (numbers.size > 0 and not np.issubdtype(numbers.dtype, np.integer)):
        raise TypeError(f"ddschur: {name} must be a list of integers, not {numbers.dtype} of shape {numbers.shape}.")
    narrowed = numbers.astype(PETSc.IntType)
    lost = numbers[narrowed != numbers]
    if lost.size > 0:
        raise ValueError(f"ddschur: {name} has the index {lost[0]}, which is out of range.")
    return PETSc.IS().createGeneral(narrowed, comm=PETSc.COMM_SELF)

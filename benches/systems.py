"""A linear system as a simulation code hands it to PETSc: constrained, ordered by position, and in binary files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import scipy.sparse as sp
from meshes import compact_order

Kind = Literal["positive_definite", "symmetric_indefinite", "unsymmetric"]
# The components of a velocity or displacement are the fields 0, 1 and 2.
PRESSURE = 3
MAT_CLASS_ID = 1211216
VEC_CLASS_ID = 1211214


@dataclass(frozen=True)
class Problem:
    matrix: sp.csr_matrix
    load: np.ndarray
    kind: Kind
    block_size: int = 1
    fields: np.ndarray | None = None  # (unknown,)
    coordinates: np.ndarray | None = None  # (unknown, 3)
    gradient: sp.csr_matrix | None = None  # from vertices to edge unknowns
    vertices: np.ndarray | None = None  # (column of the gradient, 3)
    pressure_mass: sp.csr_matrix | None = None  # ∫ p q / viscosity, on the pressure unknowns in their order


def constrained(matrix: sp.spmatrix, load: np.ndarray, kind: Kind, is_fixed: np.ndarray, order: np.ndarray) -> Problem:
    """The system in the given order, with identity rows and columns for the unknowns that are fixed at zero."""
    if kind != "unsymmetric":
        # Assembly is symmetric only up to rounding.
        matrix = (matrix + matrix.T) / 2
    free = sp.diags(np.where(is_fixed, 0.0, 1.0))
    matrix = sp.coo_matrix(free @ matrix @ free)
    # The whole diagonal is stored, zeros too: PETSc hands MUMPS a symmetric matrix's rows from the diagonal on,
    # and its Cholesky factorization is silently wrong if one is missing.
    diagonal = np.arange(len(load))
    rows = np.concatenate([matrix.row, diagonal])
    columns = np.concatenate([matrix.col, diagonal])
    values = np.concatenate([matrix.data, is_fixed])
    matrix = sp.csr_matrix((values, (rows, columns)))
    load = free @ load
    return Problem(permuted(matrix, order), load[order], kind)


def permuted(matrix: sp.csr_matrix, order: np.ndarray) -> sp.csr_matrix:
    return matrix[order][:, order].sorted_indices()


def interleaved(nodes: np.ndarray, pressures: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order, fields and coordinates that make the unknowns of a node adjacent.

    The system comes field by field: three components at every node, and then a pressure at the first few.
    """
    sizes = [len(nodes)] * 3 + [pressures]
    fields = np.repeat(np.arange(4), sizes)
    owners = np.concatenate([np.arange(size) for size in sizes])
    places = np.argsort(compact_order(nodes))
    order = np.lexsort((fields, places[owners]))
    return order, fields[order], nodes[owners[order]]


def write(problem: Problem, folder: Path, index: str, scalar: str) -> None:
    """One file in PETSc's binary format for each matrix and vector, named after its attribute, in these types."""
    for name, item in vars(problem).items():
        if sp.issparse(item):
            integers = np.concatenate([[MAT_CLASS_ID, *item.shape, item.nnz], np.diff(item.indptr), item.indices])
            numbers = item.data
        elif isinstance(item, np.ndarray):
            integers = np.array([VEC_CLASS_ID, item.size])
            numbers = item
        else:
            continue
        (folder / name).write_bytes(integers.astype(f">{index}").tobytes() + numbers.astype(f">{scalar}").tobytes())

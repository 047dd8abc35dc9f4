"""What ddschur adds to petsc4py's solvers: subdomains and the report."""

import json
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from . import _library
from ._convert import SparseMatrix, to_index_set, to_matrix
from ._library import PETSc


def report(ksp: PETSc.KSP) -> dict[str, Any]:
    """The report on the set-up and the last solve, with the keys of `-pc_ddschur_report`. Collective.

    The KSP may be of any type, if its preconditioner is ddschur.
    """
    require_live(ksp, PETSc.KSP)
    return json.loads(_library.get_report(ksp))


def set_subdomains(
    pc: PETSc.PC,
    indices: Iterable[ArrayLike | PETSc.IS],
    neumann: Iterable[SparseMatrix | PETSc.Mat] | None = None,
) -> None:
    """Gives this rank's subdomains to a PC of type ddschur. Collective; a rank may give none.

    Each item of `indices` lists the global unknowns of one subdomain, its interface included. `neumann` holds each
    subdomain's unassembled sequential matrix, in the order of its indices. These must sum to the system's matrix.
    """
    require_live(pc, PETSc.PC)
    if pc.getType() != "ddschur":
        raise ValueError(f"ddschur: the PC is of type {pc.getType()}. Call setType('ddschur') or setFromOptions first.")
    comm = pc.getComm()
    try:
        index_sets = [index_set(item, f"subdomain {k} of rank {comm.rank}") for k, item in enumerate(indices)]
        matrices = None if neumann is None else neumann_matrices(neumann, len(index_sets))
    except Exception as error:
        first_message(comm, str(error) or repr(error))
        raise
    if message := first_message(comm, ""):
        raise ValueError(message)
    _library.set_subdomains(pc, index_sets, matrices)
    for own in index_sets:
        own.destroy()


def require_live(item: PETSc.Object, kind: type) -> None:
    """The library takes a pointer, and trusts it."""
    if not isinstance(item, kind):
        raise TypeError(f"ddschur: a PETSc.{kind.__name__} is needed, not {type(item).__name__}.")
    if not item:
        raise ValueError(f"ddschur: the {kind.__name__} has not been created, or has been destroyed.")


def index_set(indices: ArrayLike | PETSc.IS, name: str) -> PETSc.IS:
    """A new index set, in either case."""
    if not isinstance(indices, PETSc.IS):
        return to_index_set(indices, name)
    require_live(indices, PETSc.IS)
    return to_index_set(indices.getIndices(), name)


def neumann_matrices(given: Iterable[SparseMatrix | PETSc.Mat], count: int) -> list[PETSc.Mat]:
    matrices = [item if isinstance(item, PETSc.Mat) else to_matrix(item) for item in given]
    if len(matrices) != count:
        raise ValueError(f"ddschur: there are {count} subdomains and {len(matrices)} Neumann matrices.")
    for matrix in matrices:
        require_live(matrix, PETSc.Mat)
    return matrices


def first_message(comm: PETSc.Comm, message: str) -> str:
    """The message of the lowest rank that has one, so that no rank waits for another that has failed. Collective.

    It travels in an index set, because mpi4py may not be installed.
    """
    characters = [ord(character) for character in message + "\0"]
    own = PETSc.IS().createGeneral(characters, comm=comm)
    gathered = own.allGather()
    messages = "".join(map(chr, gathered.getIndices())).split("\0")
    gathered.destroy()
    own.destroy()
    return next(filter(None, messages), "")

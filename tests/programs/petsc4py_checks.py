"""The package with petsc4py's solvers. test_python.py runs these on three ranks."""

import importlib
import json
import sys

import ddschur
import numpy as np
import pytest
from models import diffusion
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

RANK = PETSc.COMM_WORLD.rank
BOXES = diffusion((3, 2), 12)
B = np.random.default_rng(0).uniform(-1, 1, BOXES.matrix.shape[0])
EXPECTED = spsolve(BOXES.matrix, B)
# The last rank gives no subdomain.
OWN = [slice(0, 4), slice(4, 6), slice(0, 0)][RANK]


def from_rows(rows, sizes, comm):
    arrays = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=comm)


def solver(method="ddschur", **options):
    layout = PETSc.Vec().createMPI(len(B))
    rows = BOXES.matrix[slice(*layout.getOwnershipRange())]
    ksp = PETSc.KSP().create()
    ksp.setOperators(from_rows(rows, [layout.getSizes()] * 2, PETSc.COMM_WORLD))
    ksp.setType(method)
    ksp.getPC().setType("ddschur")
    ksp.setTolerances(rtol=1e-9)
    for name, value in options.items():
        PETSc.Options()[f"pc_ddschur_{name}"] = value
    ksp.setFromOptions()
    for name in options:
        del PETSc.Options()[f"pc_ddschur_{name}"]
    return ksp


def solve(ksp, factor=1):
    """Solves with the matrix, which is `factor` times the model's, and returns the true relative residual."""
    matrix = ksp.getOperators()[0]
    x, b = matrix.createVecs()
    own = slice(*b.getOwnershipRange())
    b.array[:] = B[own]
    ksp.solve(b, x)
    assert ksp.getConvergedReason() > 0
    np.testing.assert_allclose(factor * x.array, EXPECTED[own], atol=1e-7 * np.abs(EXPECTED).max())
    return (b - matrix * x).norm() / b.norm()


@pytest.mark.parametrize("method", ["ddschur", "gmres", "cg", "preonly"])
def test_report_is_the_file_and_follows_each_solve(method):
    ksp = solver(method, subdomains=6, report="report.json")
    assert ddschur.report(ksp)["set_ups"] == 0
    for count in (1, 2):
        residual = solve(ksp, factor=count)
        report = ddschur.report(ksp)
        assert report["converged"] and report["set_ups"] == count and report["ranks"] == 3
        assert report["iterations"] == ksp.getIterationNumber() > 1
        assert report["relative_residual"] == pytest.approx(residual, rel=1e-3, abs=1e-14)
        with open("report.json") as file:
            assert report == json.load(file)
        PETSc.COMM_WORLD.barrier()
        ksp.getOperators()[0].scale(2)


def test_report_after_an_error_does_not_claim_the_earlier_success():
    ksp = solver(subdomains=6)
    solve(ksp)
    ddschur.set_subdomains(ksp.getPC(), [[0, 1]])
    with pytest.raises(PETSc.Error):
        solve(ksp)
    assert not ddschur.report(ksp)["converged"]


@pytest.mark.parametrize("as_petsc", [False, True])
def test_given_subdomains_and_neumann_matrices_are_used(as_petsc):
    indices = BOXES.subdomains[OWN]
    neumann = BOXES.neumann[OWN]
    if as_petsc:
        indices = [PETSc.IS().createGeneral(own.astype(PETSc.IntType), PETSc.COMM_SELF) for own in indices]
        neumann = (from_rows(matrix, matrix.shape, PETSc.COMM_SELF) for matrix in neumann)
    ksp = solver(method="ddschur", local="neumann")
    ddschur.set_subdomains(ksp.getPC(), indices, neumann)
    assert solve(ksp) <= 1e-9
    report = ddschur.report(ksp)
    assert (report["subdomains"], report["local"]) == (6, "neumann")
    assert report["interface_size"] == 2 * 23 + 35 - 2


@pytest.mark.parametrize(
    "indices, neumann, cause",
    [
        ([[0.5]], None, "subdomain 0 of rank 1 must be a list of integers"),
        ([0, 1], None, "must be a list of integers"),
        ([[0]], [], "1 subdomains and 0 Neumann matrices"),
        ([[0]], [PETSc.Mat()], "has not been created"),
        (None, None, "not iterable"),
    ],
)
def test_one_ranks_bad_subdomains_raise_on_all(indices, neumann, cause):
    ksp = solver()
    arguments = (indices, neumann) if RANK == 1 else ([],)
    with pytest.raises((TypeError, ValueError), match=cause):
        ddschur.set_subdomains(ksp.getPC(), *arguments)
    assert solve(ksp) <= 1e-9


def test_wrong_objects_are_refused():
    ksp = solver("gmres")
    ksp.getPC().setType("jacobi")
    with pytest.raises(ValueError, match="not of type ddschur"):
        ddschur.report(ksp)
    with pytest.raises(ValueError, match="of type jacobi"):
        ddschur.set_subdomains(ksp.getPC(), [])
    with pytest.raises(TypeError, match="a PETSc.KSP is needed"):
        ddschur.report(ksp.getPC())
    with pytest.raises(ValueError, match="destroyed"):
        ddschur.report(ksp.destroy())


def test_each_rank_solves_its_own_scipy_system():
    for _ in range(RANK):
        x = ddschur.solve(RANK * BOXES.matrix, B, subdomains=BOXES.subdomains)
        np.testing.assert_allclose(RANK * x, EXPECTED, atol=1e-9)


def test_importing_again_keeps_the_solvers():
    ksp = solver(subdomains=6)
    solve(ksp)
    for name in [name for name in sys.modules if name.startswith("ddschur")]:
        del sys.modules[name]
    again = importlib.import_module("ddschur")
    assert again is not ddschur and again.report(ksp)["converged"]
    assert solve(solver()) <= 1e-9

"""Threads within a rank, which partition runs of its rows side by side, and share the direct solver's fronts."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HYBRID, Case, dd, solves
from models import diffusion

GRID = diffusion((2, 2), 60).matrix.tocsr()
SIZE = GRID.shape[0]
CELLS = f"{HYBRID} " + dd(subdomain_size=60, partitioner="voronoi")


def with_threads(matrix, ranks):
    """The reports on one thread and on three. Each solve is checked against its known solution."""
    cases = [Case(matrix).but(CELLS + " " + dd(threads=threads)) for threads in (1, 3)]
    return [result.report for result in solves(cases, ranks=ranks)]


@pytest.mark.parametrize("ranks", [1, 2])
def test_cells_found_by_threads_are_about_as_good_as_those_found_by_one(ranks):
    alone, shared = with_threads(GRID, ranks)
    assert alone["interface_size"] != shared["interface_size"] < 1.15 * alone["interface_size"]
    assert shared["iterations"] <= alone["iterations"] + 5


def test_random_numbering_is_partitioned_as_a_whole():
    order = np.random.default_rng(3).permutation(SIZE)
    alone, shared = with_threads(GRID[order][:, order], ranks=1)
    assert (shared["interface_size"], shared["iterations"]) == (alone["interface_size"], alone["iterations"])


def test_dense_row_joins_the_runs_of_all_threads():
    border = sp.csr_matrix(np.full((1, SIZE), 1e-4))
    alone, shared = with_threads(sp.bmat([[GRID, border.T], [border, sp.eye(1)]]).tocsr(), ranks=1)
    assert alone["interface_size"] != shared["interface_size"] < 1.15 * alone["interface_size"]


@pytest.mark.parametrize(("ranks", "bits"), [(1, "double"), (2, "single")])
def test_direct_solver_on_threads(ranks, bits):
    solids = [diffusion((2, 2, 2), 11, **kind).matrix for kind in ({}, {"shift": -1.1}, {"wind": 1})]
    cases = [Case(matrix).but(dd(method="direct", precision=bits, threads=3)) for matrix in solids]
    for result in solves(cases + [cases[2].but(flags="-transpose 1")], ranks=ranks, error=1e-5):
        assert result.iterations <= (1 if bits == "double" else 5), result

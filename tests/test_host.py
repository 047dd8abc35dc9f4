"""The application survives: too little memory, a fork, and a matrix in an unusual storage."""

import json
from collections import namedtuple

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HYBRID, IS_COMPLEX, PLUGIN, PROGRAMS, binary, dd, launch

Solve = namedtuple("Solve", "code reason residual megabytes")
OUT_OF_MEMORY = 57
SCALE = 2 if IS_COMPLEX else 1


def grid(side, wind=0):
    line = sp.diags([-1 - wind, 2, -1 + wind], [-1, 0, 1], (side, side))
    return sp.kronsum(sp.kronsum(line, line), line, "csr")


def permuted(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return matrix[order][:, order]


def hubs(size):
    """A graph Laplacian whose degrees follow a power law."""
    nodes = np.repeat(np.arange(1, size), 3)
    earlier = (nodes * np.random.default_rng(0).random(len(nodes)) ** 3).astype(int)
    links = sp.csr_matrix((np.ones(len(nodes)), (nodes, earlier)), (size, size))
    return sp.csgraph.laplacian(links + links.T) + 0.01 * sp.eye(size)


def host(folder, matrix, options, ranks=0):
    (folder / "matrix").write_bytes(binary(matrix))
    words = f"-dll_append {PLUGIN} -matrix matrix -pc_type ddschur {HYBRID} -ksp_rtol 1e-8 {options}"
    lines = launch(ranks, PROGRAMS / "host", words, cwd=folder).stdout.splitlines()
    return [Solve(*map(float, line.split()[1:])) for line in lines if line.startswith("solve ")]


def is_solved(solve):
    return solve.code == 0 and solve.reason > 0 and solve.residual < 1e-5


CAPPED = {
    "default": (grid(26), "", 0),
    "data, one rank of two": (permuted(grid(26, wind=0.3)), "-data -capped_rank 1", 2),
    "hubs under gmres": (hubs(6000), "-ksp_type gmres -capped_rank 0", 2),
    "direct": (grid(22, wind=0.3), dd(method="direct"), 2),
    "block of right-hand sides": (grid(22), "-columns 16 -after_set_up -capped_rank 1", 2),
}


@pytest.mark.parametrize("name", CAPPED)
def test_limit_on_address_space_gives_all_ranks_a_solution_or_an_error(name, tmp_path):
    matrix, options, ranks = CAPPED[name]
    spare = [SCALE * megabytes for megabytes in (2, 9, 12, 16, 21, 27, 34, 120)]
    solves = host(tmp_path, matrix, f"{options} -spare {','.join(map(str, spare))}", ranks)
    assert len(solves) == len(spare) and solves[0].code == OUT_OF_MEMORY and is_solved(solves[-1])
    assert all(solve.code == OUT_OF_MEMORY or is_solved(solve) for solve in solves), solves


def test_threads_and_their_arenas_leave_room_for_what_fits(tmp_path):
    solves = host(tmp_path, grid(22), f"{dd(threads=3)} -spare 70,140,270,290,310,340")
    assert len(solves) == 6 and all(map(is_solved, solves)), solves


def test_matrix_for_mumps_is_solved_without_room_for_the_buffer_of_the_blas(tmp_path):
    shuffled = grid(12)[np.random.default_rng(0).permutation(12**3)]
    scarce, ample = host(tmp_path, shuffled, "-spare 40,300")
    assert is_solved(scarce) and is_solved(ample)


@pytest.mark.parametrize("matrix", [permuted(grid(34)), hubs(12000)], ids=["permuted", "hubs"])
def test_max_memory_bounds_the_growth_of_the_process(matrix, tmp_path):
    # The library's own code becomes resident too.
    code_megabytes = 5
    (free,) = host(tmp_path, matrix, "")
    budget = 0.75 * (free.megabytes - code_megabytes)
    (bounded,) = host(tmp_path, matrix, dd(max_memory=budget))
    assert is_solved(free) and is_solved(bounded) and bounded.megabytes < budget + code_megabytes


def test_forked_child_solves_sets_up_again_and_destroys_a_solver_with_threads(tmp_path):
    solves = host(tmp_path, grid(18), f"-fork {dd(threads=3)}")
    assert len(solves) == 3 and all(map(is_solved, solves)), solves


@pytest.mark.parametrize("storage, ranks", [("sell", 0), ("sell", 2), ("sell -nest", 2), ("transpose", 2)])
def test_storage_without_rows_is_converted_once(storage, ranks, tmp_path):
    options = f"-storage {storage} -ksp_type gmres -ksp_max_it 2 {dd(report='report')}"
    (solve,) = host(tmp_path, grid(8, wind=0.3), options, ranks)
    assert is_solved(solve) and json.loads((tmp_path / "report").read_text())["set_ups"] == 1

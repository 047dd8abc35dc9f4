"""Problems that grow with the ranks, and runs of weak.c on them."""

import hashlib
import json
import re
import tempfile
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import elements as fem
import numpy as np
import scipy.sparse as sp
from builds import own_build
from common import OUT, Report, dd, launch
from meshes import box
from problems import CUBE, Z, flow
from systems import PRESSURE, Problem, permuted, write


@dataclass(frozen=True)
class Dealt(Problem):
    """A system with the number of each rank's rows."""

    shares: np.ndarray | None = None


def in_order(problem: Problem, nodes: np.ndarray, shares: np.ndarray) -> Dealt:
    """The system with its nodes in another order."""
    rows = (problem.block_size * nodes[:, None] + np.arange(problem.block_size)).ravel()
    points = problem.coordinates[nodes] if problem.block_size > 1 and problem.coordinates is not None else None
    matrix, load = permuted(problem.matrix, rows), problem.load[rows]
    return Dealt(matrix, load, problem.kind, problem.block_size, coordinates=points, shares=shares)


def grid_points(side: int) -> np.ndarray:
    return np.indices((side,) * 3).reshape(3, -1).T.astype(float)


def poisson(ranks: int) -> Problem:
    """Seven points, with 14³ of them for each rank."""
    side = 14 * round(ranks ** (1 / 3))
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    matrix = sp.kronsum(sp.kronsum(line, line), line).tocsr()
    return Problem(matrix, np.ones(side**3), "positive_definite", coordinates=grid_points(side))


def elasticity(ranks: int) -> Problem:
    """Trilinear elements in a cube that is held on all sides, with λ = 1.5 μ, and 8³ nodes for each rank."""
    side = 8 * round(ranks ** (1 / 3))
    stiffness, mass, mixed = (
        sp.diags(row, [-1, 0, 1], (side, side)) for row in ([-1.0, 2, -1], [1 / 6, 4 / 6, 1 / 6], [-0.5, 0, 0.5])
    )

    def derivatives(i: int, j: int) -> sp.spmatrix:
        """∫ ∂ᵢu ∂ⱼv"""
        lines = [stiffness if k == i == j else mixed if k == i else mixed.T if k == j else mass for k in range(3)]
        return reduce(sp.kron, lines)

    units = [(i, j, sp.coo_matrix(([1.0], ([i], [j])), (3, 3))) for i in range(3) for j in range(3)]
    matrix = sum(sp.kron(derivatives(i, j), 2.5 * unit + (i == j) * sp.eye(3), "csr") for i, j, unit in units)
    load = np.tile([0.0, 0.0, -1.0], side**3)
    return Problem(sp.csr_matrix(matrix), load, "positive_definite", 3, coordinates=grid_points(side))


def stokes(ranks: int) -> Problem:
    """Taylor-Hood elements on tetrahedra, with about 1,500 unknowns for each rank."""
    mesh = box(CUBE, 62 * ranks, seed=14)
    velocity, viscosity = fem.quadratic(fem.gauss(mesh, 2)), np.ones(len(mesh.centroids))
    force = np.kron([0, 0, 1], fem.functional(velocity.values, np.sin(5 * mesh.centroids.sum(axis=1))))
    load = np.concatenate([force, np.zeros(len(mesh.vertices))])
    momentum = fem.elasticity(velocity, shear=viscosity, lame=0.0)
    return flow(momentum, load, "symmetric_indefinite", velocity, ~mesh.is_on_plane(Z, 1), viscosity)


PROBLEMS = {function.__name__: function for function in (poisson, elasticity, stokes)}


def bisected(points: np.ndarray, nodes: np.ndarray, parts: int) -> list[np.ndarray]:
    """Compact sets of the nodes, from cuts across the longest extent. On a grid they are boxes."""
    if parts == 1:
        return [np.sort(nodes)]
    pieces = next(divisor for divisor in range(2, parts + 1) if parts % divisor == 0)
    along = points[nodes, np.ptp(points[nodes], axis=0).argmax()]
    slices = np.array_split(nodes[np.argsort(along, kind="stable")], pieces)
    return [part for piece in slices for part in bisected(points, piece, parts // pieces)]


def dealt(problem: Problem, ranks: int, distribution: str) -> Dealt:
    """In `boxes`, in `slabs`, `shuffled` as in a mesh generator's file, or with the `multipliers` on the last rank."""
    assert problem.coordinates is not None
    points, nodes = problem.coordinates, np.arange(len(problem.coordinates))
    if distribution == "boxes":
        parts = bisected(points, nodes, ranks)
    elif distribution == "multipliers":
        is_pressure = problem.fields == PRESSURE
        parts = [*bisected(points, nodes[~is_pressure], ranks - 1), nodes[is_pressure]]
    else:
        # The unknowns at one point stay together.
        places = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        keys = points[:, 0] if distribution == "slabs" else np.random.default_rng(0).permutation(len(nodes))[places]
        order = np.argsort(keys, kind="stable")
        parts = np.array_split(order, ranks)
    return in_order(problem, np.concatenate(parts), problem.block_size * np.array([len(part) for part in parts]))


def prepare(name: str, ranks: int, distribution: str) -> Path:
    """The folder of a problem, which is written unless this file has done so before."""
    stamp = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
    types = own_build().binary_types()
    folder = OUT.parent / "applications" / "-".join(["weak", name, str(ranks), distribution, *types])
    if not (folder / stamp).exists():
        folder.mkdir(parents=True, exist_ok=True)
        write(dealt(PROBLEMS[name](ranks), ranks, distribution), folder, *types)
        (folder / stamp).touch()
    return folder


@dataclass(frozen=True)
class Run:
    problem: str
    options: str
    distribution: str = "boxes"


def measure(runs: list[Run], ranks: int) -> list[Report]:
    """For each run, ddschur's report with the counts of weak.c. They share a job, which is slow to start."""
    with tempfile.TemporaryDirectory() as reports:
        words = f"-cases {len(runs)}"
        for k, run in enumerate(runs):
            folder, block_size = prepare(run.problem, ranks, run.distribution), 3 if run.problem == "elasticity" else 1
            own = f"-folder {folder} -block_size {block_size} {dd(report=f'{reports}/{k}')} {run.options}"
            words += re.sub(r" -(?=[a-z])", f" -c{k}_", f" {own}")
        printed = launch(OUT / "programs/weak", words, ranks, limit=3600)
        counted = [json.loads(line) for line in printed.splitlines() if line.startswith('{"reason"')]
        assert len(counted) == len(runs) and all(counts["reason"] > 0 for counts in counted), printed
        return [json.loads(Path(f"{reports}/{k}").read_text()) | counts for k, counts in enumerate(counted)]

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
from problems import CUBE, X, Z, flow
from systems import PRESSURE, Problem, permuted, write

# The nodes across a slab.
LAYERS = 4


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


def grid(nodes: int, is_flat: bool) -> list[int]:
    """The sides of a grid with about so many nodes."""
    return [LAYERS] + [round((nodes / LAYERS) ** 0.5)] * 2 if is_flat else [round(nodes ** (1 / 3))] * 3


def grid_points(sides: list[int]) -> np.ndarray:
    return np.indices(sides).reshape(3, -1).T.astype(float)


def line_matrices(side: int, is_free: bool) -> tuple[sp.spmatrix, ...]:
    """∫ u′v′, ∫ u v and ∫ u′v for linear elements. Unless the line is free, its two ends are held and left out."""
    count = side if is_free else side + 2
    left, right = sp.eye(count - 1, count), sp.eye(count - 1, count, 1)
    slope, mean = right - left, (right + left) / 2
    kept = slice(None) if is_free else slice(1, -1)
    matrices = slope.T @ slope, mean.T @ mean + slope.T @ slope / 12, mean.T @ slope
    return tuple(matrix.tocsr()[kept, kept] for matrix in matrices)


def axes(sides: list[int], is_flat: bool) -> list[tuple[sp.spmatrix, ...]]:
    """The line matrices of each axis. A cube is held on all sides, and a slab only around its edge."""
    return [line_matrices(side, is_flat and axis == X) for axis, side in enumerate(sides)]


def poisson(ranks: int, is_flat: bool) -> Problem:
    """Seven points, with 14³ of them for each rank."""
    sides = grid(14**3 * ranks, is_flat)
    matrix = reduce(sp.kronsum, [stiffness for stiffness, _, _ in reversed(axes(sides, is_flat))]).tocsr()
    return Problem(matrix, np.ones(matrix.shape[0]), "positive_definite", coordinates=grid_points(sides))


def elasticity(ranks: int, is_flat: bool) -> Problem:
    """Trilinear elements with λ = 1.5 μ, and 8³ nodes for each rank."""
    sides = grid(8**3 * ranks, is_flat)

    def derivatives(i: int, j: int) -> sp.spmatrix:
        """∫ ∂ᵢu ∂ⱼv"""
        lines = [
            stiffness if k == i == j else mixed.T if k == i else mixed if k == j else mass
            for k, (stiffness, mass, mixed) in enumerate(axes(sides, is_flat))
        ]
        return reduce(sp.kron, lines)

    def unit(i: int, j: int) -> sp.spmatrix:
        return sp.coo_matrix(([1.0], ([i], [j])), (3, 3))

    terms = [(i, j, 1.5 * unit(i, j) + unit(j, i) + (i == j) * sp.eye(3)) for i in range(3) for j in range(3)]
    matrix = sp.csr_matrix(sum(sp.kron(derivatives(i, j), moduli, "csr") for i, j, moduli in terms))
    matrix.data[abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    load = np.tile([0.0, 0.0, -1.0], matrix.shape[0] // 3)
    return Problem(matrix, load, "positive_definite", 3, coordinates=grid_points(sides))


def stokes(ranks: int, is_flat: bool) -> Problem:
    """Taylor-Hood elements on tetrahedra, open at the top, with about 1,500 unknowns for each rank."""
    # The stencil of its coarse matrix is so wide that only a channel has room for four levels.
    mesh = box((ranks, 2.0, 1.0) if is_flat else CUBE, 62 * ranks, seed=14)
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


@dataclass(frozen=True)
class Run:
    problem: str
    options: str
    distribution: str = "boxes"
    # Whether the domain is a slab or a channel, whose depth does not grow.
    is_flat: bool = False


def prepare(run: Run, ranks: int) -> Path:
    """The folder of a problem, which is written unless this file has done so before."""
    stamp = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
    types = own_build().binary_types()
    name = ["slab" if run.is_flat else "weak", run.problem, str(ranks), run.distribution, *types]
    folder = OUT.parent / "applications" / "-".join(name)
    if not (folder / stamp).exists():
        folder.mkdir(parents=True, exist_ok=True)
        write(dealt(PROBLEMS[run.problem](ranks, run.is_flat), ranks, run.distribution), folder, *types)
        (folder / stamp).touch()
    return folder


def measure(runs: list[Run], ranks: int) -> list[Report]:
    """For each run, ddschur's report with the counts of weak.c. They share a job, which is slow to start."""
    with tempfile.TemporaryDirectory() as reports:
        words = f"-error_output_stdout -cases {len(runs)}"
        for k, run in enumerate(runs):
            folder, block_size = prepare(run, ranks), 3 if run.problem == "elasticity" else 1
            own = f"-folder {folder} -block_size {block_size} {dd(report=f'{reports}/{k}')} {run.options}"
            words += re.sub(r" -(?=[a-z])", f" -c{k}_", f" {own}")
        printed = launch(OUT / "programs/weak", words, ranks, limit=3600)
        counted = [json.loads(line) for line in printed.splitlines() if line.startswith('{"reason"')]
        assert len(counted) == len(runs) and all(counts["reason"] > 0 for counts in counted), printed
        return [json.loads(Path(f"{reports}/{k}").read_text()) | counts for k, counts in enumerate(counted)]

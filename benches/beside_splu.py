"""The table "Beside splu" of docs/performance.md. It needs the package ddschur: beside_splu.py [--write]."""

import sys
import time
from collections.abc import Callable
from functools import reduce
from typing import Any

import ddschur
import numpy as np
import scipy.sparse as sp
from common import publish, table
from scipy.sparse.linalg import splu

# Dimensions, points on a side, and the wind.
PROBLEMS = [(1, 10_000, 0.0), (2, 100, 0.0), (2, 100, 0.3), (2, 300, 0.0), (3, 22, 0.0), (3, 47, 0.0)]
FURTHER_SOLVES = 10


def milliseconds(factorize: Callable[[Any], Any], matrix: Any) -> tuple[float, float]:
    """The best of five runs, or of as many as begin in two seconds."""
    b = np.random.default_rng(0).random(matrix.shape[0])
    runs: list[tuple[float, float]] = []
    while len(runs) < 5 and sum(first for first, _ in runs) < 2000:
        start = time.perf_counter()
        inverse = factorize(matrix)
        x = inverse.solve(b)
        middle = time.perf_counter()
        for _ in range(FURTHER_SOLVES):
            inverse.solve(b)
        runs.append((1e3 * (middle - start), 1e3 * (time.perf_counter() - middle) / FURTHER_SOLVES))
        assert np.linalg.norm(matrix @ x - b) < 1e-8 * np.linalg.norm(b)
    return min(runs)


def row(dimensions: int, side: int, wind: float) -> list[object]:
    line = sp.diags([-1 - wind, 2, -1 + wind], [-1, 0, 1], (side, side))
    matrix = reduce(sp.kronsum, [line] * dimensions).tocsc()
    ours, theirs = (milliseconds(factorize, matrix) for factorize in (ddschur.factorize, splu))
    cells = [f"{first:,.1f} / {further:.1f}" for first, further in (ours, theirs)]
    name = f"{dimensions}D {'convection' if wind else 'Poisson'}"
    return [name, f"{matrix.shape[0]:,}", *cells, f"{ours[0] / theirs[0]:.2g}"]


if __name__ == "__main__":
    header = ["Problem", "Unknowns", "ddschur", "splu", "Ratio of the first"]
    publish("performance.md", "splu", table(header, (row(*problem) for problem in PROBLEMS)), "--write" in sys.argv)

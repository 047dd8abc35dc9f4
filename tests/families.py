"""Random members of the families of matrices on which a verdict can go wrong."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from models import diffusion, elasticity, stokes, stripes


@dataclass
class Member:
    """A matrix in units of order one. If it is singular, the columns of `null` and `left_null` span its null spaces."""

    story: str
    matrix: sp.spmatrix
    is_definite: bool = False
    null: np.ndarray = None
    left_null: np.ndarray = None

    def __post_init__(self):
        self.matrix = self.matrix.tocsr()
        self.left_null = self.null if self.left_null is None else self.left_null


def links(*sides):
    """The incidence matrix of a grid, with a row for each pair of neighbours."""
    number = np.arange(np.prod(sides)).reshape(sides)
    pairs = [(np.delete(number, -1, axis).ravel(), np.delete(number, 0, axis).ravel()) for axis in range(len(sides))]
    unit = sp.eye(number.size, format="csr")
    return sp.vstack([unit[first] - unit[second] for first, second in pairs], "csr")


def cube(random, size):
    """The boxes of a mesh with about `size` nodes, and the cells along each."""
    dimension = random.integers(2, 4)
    return (2,) * dimension, round(size ** (1 / dimension) / 2 + 0.6)


def jumps(random, size):
    contrast = 10.0 ** random.choice([0, 3, 6, 9])
    return Member(f"jumps of {contrast:g}", diffusion(*cube(random, size), coefficient=stripes(contrast)).matrix, True)


def stiff_links(random, size):
    side, contrast = int(np.ceil(size ** (1 / 3))), 10.0 ** random.choice([4, 6, 9])
    grid = links(side, side, side)
    conductances = np.where(random.random(grid.shape[0]) < 0.2, contrast, 1.0)
    walls = sp.diags(1.0 * (np.arange(side**3) < side**2))
    return Member(f"links of {contrast:g}", grid.T @ sp.diags(conductances) @ grid + walls, True)


def penalties(random, size):
    matrix, penalty = diffusion(*cube(random, size), dirichlet="none").matrix, 10.0 ** random.choice([8, 16, 30])
    held = np.zeros(matrix.shape[0])
    held[random.choice(len(held), 9)] = penalty
    return Member(f"penalties of {penalty:g}", matrix + sp.diags(held), True)


def convection(random, size):
    wind = random.uniform(0.2, 6)
    return Member(f"wind {wind:.2f}", diffusion(*cube(random, size), wind=wind).matrix)


def waves(random, size):
    shift = random.uniform(0.05, 1)
    return Member(f"waves at {shift:.3f}", diffusion(*cube(random, size), shift=-shift).matrix)


def resonance(random, size):
    """A grid, shifted to within a small distance of one of its lowest eigenvalues."""
    sides = int(size**0.5), int(size**0.5) + 3
    lowest = np.add.outer(*(2 - 2 * np.cos(np.pi * np.arange(4) / side) for side in sides)).ravel()
    eigenvalue, distance = random.choice([0, random.choice(lowest)]), 10.0 ** random.integers(-11, -3)
    grid = links(*sides)
    matrix = grid.T @ grid - (eigenvalue - distance) * sp.eye(grid.shape[1])
    return Member(f"{distance:g} below the eigenvalue {eigenvalue:.3f}", matrix, eigenvalue == 0)


def solid(random, size):
    contrast = 10.0 ** random.choice([0, 4])
    matrix = elasticity(*cube(random, size // 3), coefficient=stripes(contrast)).matrix
    return Member(f"a solid with jumps of {contrast:g}", matrix, True)


def control(random, size):
    """Distributed control of diffusion: states, controls and multipliers."""
    state, cost = diffusion(*cube(random, size // 3)).matrix, 10.0 ** random.integers(-10, 0)
    unit = sp.eye(state.shape[0])
    matrix = sp.bmat([[unit, None, state], [None, cost * unit, -unit], [state, -unit, None]])
    return Member(f"control at a cost of {cost:g}", matrix)


def free_body(random, size):
    body = elasticity(*cube(random, size // 3), dirichlet="none")
    return Member("a free body", body.matrix, True, body.near_null)


def enclosed_flow(random, size):
    matrix, pressure = stokes(int((size / 3) ** 0.5) + 1)
    return Member("enclosed flow", matrix, null=pressure)


def network(random, size):
    """A tree with a few loops, whose conductances spread over many decades."""
    children, shortcuts = np.arange(1, size), random.integers(0, size - 20, size // 20)
    parents = np.maximum(children - random.geometric(0.3, size - 1), 0)
    unit, decades = sp.eye(size, format="csr"), random.choice([2, 5, 8])
    pipes = unit[np.r_[children, shortcuts]] - unit[np.r_[parents, shortcuts + random.integers(2, 20, len(shortcuts))]]
    matrix = pipes.T @ sp.diags(10 ** random.uniform(-decades, 0, pipes.shape[0])) @ pipes
    return Member(f"a network over {decades} decades", matrix, True, np.ones((size, 1)))


def markov_chain(random, size):
    """The rates of a reversible walk on a grid, whose stationary distribution is far from even."""
    grid = links(int(size**0.5) + 1, int(size**0.5) + 1)
    stationary = 10 ** random.uniform(-2, 0, (grid.shape[1], 1))
    rates = sp.diags(1 / stationary.ravel()) @ grid.T @ sp.diags(10 ** random.uniform(-5, 0, grid.shape[0])) @ grid
    return Member("a Markov chain", rates, null=np.ones_like(stationary), left_null=stationary)


REGULAR = [jumps, stiff_links, penalties, convection, waves, resonance, solid, control]
SINGULAR = [free_body, enclosed_flow, network, markov_chain]

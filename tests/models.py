"""Small problems, assembled cell by cell and independently of the gallery."""

import itertools
from functools import cache, reduce

import numpy as np
import scipy.sparse as sp
from harness import Case

STIFFNESS, MASS, SLOPE = (
    np.array([[1, -1], [-1, 1.0]]),
    np.array([[2, 1], [1, 2]]) / 6,
    np.array([[-1, 1], [-1, 1]]) / 2,
)


def tensor(dimension, plain, **along):
    """The product of one-dimensional matrices: `plain`, but for the axes named a0, a1, a2."""
    return reduce(np.kron, [along.get(f"a{axis}", plain) for axis in range(dimension)])


def assemble(element, boxes, side, fields=1, coefficient=None, dirichlet="all"):
    """A case with box subdomains of `side` cells and their Neumann matrices."""
    shape = np.array(boxes) * side + 1
    points = np.indices(shape).reshape(len(shape), -1).T
    fixed = {"all": ((points == 0) | (points == shape - 1)).any(1), "left": points[:, 0] == 0, "none": points[:, 0] < 0}
    free = np.repeat(~fixed[dirichlet], fields)
    number, corners = np.cumsum(free) - 1, np.array(list(itertools.product((0, 1), repeat=len(shape))))
    subdomains, neumann, total = [], [], 0
    for box in itertools.product(*map(range, boxes)):
        cells = np.array(list(itertools.product(range(side), repeat=len(shape)))) + side * np.array(box)
        nodes = np.ravel_multi_index(tuple((cells[:, None] + corners).T), shape).T
        unknowns = (nodes[:, :, None] * fields + np.arange(fields)).reshape(len(cells), -1)
        factors = np.ones(len(cells)) if coefficient is None else coefficient((cells + 0.5) / (shape - 1))
        i, j = np.nonzero(element)
        entries = (np.outer(factors, element[i, j]).ravel(), (unknowns[:, i].ravel(), unknowns[:, j].ravel()))
        part = sp.csr_matrix(entries, (len(free), len(free)))[free][:, free]
        own = number[np.intersect1d(unknowns, np.flatnonzero(free))]
        subdomains.append(own)
        neumann.append(part[own][:, own])
        total = total + part
    return Case(total.tocsr(), subdomains=subdomains, neumann=neumann), points[~fixed[dirichlet]]


def diffusion(boxes, side, wind=0, shift=0, **more):
    """-div grad u + wind u_x + shift u on 5 or 7 points."""
    dimension, lumped = len(boxes), np.eye(2) / 2
    element = sum(tensor(dimension, lumped, **{f"a{axis}": STIFFNESS}) for axis in range(dimension))
    element = element + wind * tensor(dimension, lumped, a0=SLOPE) + shift * tensor(dimension, lumped)
    return assemble(element, boxes, side, **more)[0]


def elasticity(boxes, side, **more):
    """Multilinear elements, clamped on the left, with the rigid-body modes attached."""
    d = len(boxes)

    def gradients(i, j):
        return tensor(d, MASS, **({f"a{i}": STIFFNESS} if i == j else {f"a{i}": SLOPE.T, f"a{j}": SLOPE}))

    unit, laplacian = np.eye(d), sum(gradients(k, k) for k in range(d))
    pairs = itertools.product(range(d), repeat=2)
    element = sum(
        np.kron(1.5 * gradients(i, j) + gradients(j, i) + (i == j) * laplacian, np.outer(unit[i], unit[j]))
        for i, j in pairs
    )
    case, points = assemble(element, boxes, side, fields=d, **{"dirichlet": "left", **more})
    modes = [np.tile(unit[i], len(points)) for i in range(d)]
    modes += [
        (np.outer(points[:, j], unit[i]) - np.outer(points[:, i], unit[j])).ravel()
        for i, j in itertools.combinations(range(d), 2)
    ]
    return case.but(flags=f"-block {d}", near_null=np.stack(modes, 1))


def plain(case):
    """The same matrix, for ddschur to divide."""
    return case.but(subdomains=None, neumann=None)


def stripes(contrast):
    return lambda points: np.where(np.floor(5 * points[:, 0] + 2 * points[:, 1]) % 2, contrast, 1.0)


def grains(contrast):
    """Stiff cells, most of which touch no other."""
    return lambda points: np.where(np.random.default_rng(0).random(len(points)) < 0.02, contrast, 1.0)


@cache
def large(name):
    """Problems of a size at which auto rounds, and reuses its parts."""
    makers = {
        "diffusion": lambda: diffusion((2, 2, 2), 15),
        "wind": lambda: diffusion((2, 2, 2), 15, wind=3),
        "waves": lambda: diffusion((2, 2, 2), 15, shift=-0.2),
        "grains": lambda: diffusion((2, 2, 2), 15, coefficient=grains(1e6)),
        "solid": lambda: elasticity((2, 2, 2), 10),
    }
    return plain(makers[name]())


def stokes(n):
    """Enclosed flow on a staggered grid, and its null vector, the constant pressure."""
    difference = sp.eye(n, n - 1) - sp.eye(n, n - 1, -1)
    inner, outer = difference.T @ difference, sp.diags([-1, 2, -1], [-1, 0, 1], (n, n))
    viscous = sp.block_diag([sp.kronsum(outer, inner), sp.kronsum(inner, outer)])
    divergence = sp.hstack([sp.kron(difference, sp.eye(n)), sp.kron(sp.eye(n), difference)])
    matrix = sp.bmat([[viscous, divergence.T], [divergence, None]]).tocsr()
    matrix.eliminate_zeros()
    return matrix, np.r_[np.zeros(viscous.shape[0]), np.ones(n * n)][:, None]

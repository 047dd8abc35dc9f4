"""Problems of kinds that played no part in the design. The scale is a factor on the number of unknowns.

They show what a user with a new kind of problem can expect. One that is used to fit a constant belongs in hard.py.
"""

from collections.abc import Callable
from dataclasses import replace

import elements as fem
import numpy as np
import scipy.sparse as sp
from meshes import box, compact_order, inclusions
from problems import CUBE, X, Z
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from systems import Kind, Problem, constrained


def by_nodes(blocks: list[list[sp.spmatrix | None]], load: np.ndarray, kind: Kind, space: fem.Space) -> Problem:
    """Scalar fields on one space, with no unknown fixed, and those of a node side by side."""
    order = (compact_order(space.nodes)[:, None] + len(space.nodes) * np.arange(len(blocks))).ravel()
    return constrained(sp.bmat(blocks), load, kind, np.zeros(len(load), bool), order)


def spinodal(scale: float) -> Problem:
    """A Newton step of Cahn and Hilliard's equation, in the concentration and the chemical potential; P1."""
    width, step = 0.02, 2e-4
    space = fem.linear(fem.gauss(box(CUBE, 70_000 * scale, seed=21), 2))
    random = np.random.default_rng(21)
    phase = np.tanh(np.cos(space.nodes @ random.normal(0, 12, (3, 16)) + random.uniform(0, 7, 16)).sum(axis=1))
    concentration = space.values.evaluate(phase)[..., 0]
    mass = fem.bilinear(space.values, space.values)
    mobility = fem.bilinear(space.derivatives, space.derivatives, step * (1.001 - concentration**2))
    energy = fem.bilinear(space.values, space.values, 3 * concentration**2 - 1)
    energy += fem.bilinear(space.derivatives, space.derivatives, width**2)
    load = np.kron([0, 1], fem.functional(space.values, concentration**3 - concentration))
    return by_nodes([[mass, mobility], [-energy, mass]], load, "unsymmetric", space)


def electrolyte(scale: float) -> Problem:
    """A Newton step for the potential and two ions near charged grains (Poisson, Nernst and Planck); P1."""
    debye_length, step = 0.02, 0.1
    space = fem.linear(fem.gauss(box(CUBE, 42_000 * scale, seed=22), 2))
    distances = KDTree(np.random.default_rng(22).random((12, 3))).query(space.nodes)[0]
    potential = 5 * np.exp(-((distances / 0.15) ** 2))
    slopes = space.derivatives.evaluate(potential)
    along = np.einsum("eqc,eqic->eqi", slopes, space.derivatives.table)[..., None]
    drift = fem.bilinear(replace(space.derivatives, table=along), space.values)
    mass = fem.bilinear(space.values, space.values)
    diffusion = fem.bilinear(space.derivatives, space.derivatives)
    cations, anions = (space.values.evaluate(np.exp(-sign * potential))[..., 0] for sign in (1, -1))
    electrode = sp.diags(1.0 * space.is_on(space.values.quadrature.mesh.is_on_plane(X, 0)))
    blocks = [
        [debye_length**2 * diffusion + electrode, -mass, mass],
        [fem.bilinear(space.derivatives, space.derivatives, cations), mass / step + diffusion + drift, None],
        [-fem.bilinear(space.derivatives, space.derivatives, anions), None, mass / step + diffusion - drift],
    ]
    return by_nodes(blocks, np.kron([1, 0, 0], fem.functional(space.values, cations - anions)), "unsymmetric", space)


def reactor(scale: float) -> Problem:
    """Neutron diffusion in four energy groups, with fuel in a moderator and a shift towards criticality; P1."""
    mesh = box((200.0, 200.0, 200.0), 36_000 * scale, seed=23)
    space = fem.linear(fem.gauss(mesh, 2))
    is_fuel = inclusions(mesh, 30, 18.0, seed=23)
    mass, of_fuel = (fem.bilinear(space.values, space.values, where) for where in (1.0, 1.0 * is_fuel))
    leakage = fem.bilinear(space.derivatives, space.derivatives, np.where(is_fuel, 0.6, 1.0))
    leakage += sp.diags(3.0 * space.is_on(np.ones(len(mesh.boundary), bool)))
    scattering = np.diag([0.08, 0.07, 0.06], -1) + np.diag([0, 0, 0.002], 1)
    removal = np.diag(scattering.sum(axis=0) + [0.001, 0.002, 0.004, 0.01]) - scattering
    fission = np.outer([0.75, 0.25, 0, 0], [0.01, 0.003, 0.02, 0.22]) - np.diag([0.004, 0.003, 0.02, 0.1])
    spread = np.diag([2.0, 1.1, 0.7, 0.3])
    blocks = [
        [spread[g, h] * leakage + removal[g, h] * mass - fission[g, h] * of_fuel for h in range(4)] for g in range(4)
    ]
    return by_nodes(blocks, np.kron([3, 1, 0, 0], fem.functional(space.values, 1.0 * is_fuel)), "unsymmetric", space)


def actuator(scale: float) -> Problem:
    """A clamped piezoelectric ceramic under a charge, in displacements and the potential; GPa and GV, P2."""
    mesh = box((0.03, 0.01, 0.01), 5_000 * scale, seed=24)
    space = fem.quadratic(fem.gauss(mesh, 2))
    count = len(space.nodes)
    d = [space.derivatives.component(axis) for axis in range(3)]
    across, along, shear = -5.2, 15.1, 12.7
    coupling = sp.hstack(
        [fem.bilinear(d[Z], d[axis], across) + fem.bilinear(d[axis], d[Z], shear) for axis in range(2)]
        + [fem.bilinear(d[Z], d[Z], along) + fem.bilinear(d[0], d[0], shear) + fem.bilinear(d[1], d[1], shear)]
    )
    permittivity = fem.bilinear(space.derivatives, space.derivatives, 6.5)
    matrix = sp.bmat([[fem.elasticity(space, shear=26.0, lame=74.0), coupling.T], [coupling, -permittivity]])
    is_fixed = np.concatenate([space.is_on(mesh.is_on_plane(axis, 0)) for axis in (X, X, X, Z)])
    load = np.kron([0, 0, 0, 1e-3], fem.surface_load(space, mesh.is_on_plane(Z, 0.01)))
    order = (compact_order(space.nodes)[:, None] + count * np.arange(4)).ravel()
    return constrained(matrix, load, "symmetric_indefinite", is_fixed, order)


def foam(scale: float) -> Problem:
    """An open-cell foam as a network of bars, whose stiffnesses spread over four decades."""
    mesh = box(CUBE, 50_000 * scale, seed=25)
    ends, random = mesh.edges, np.random.default_rng(25)
    directions = np.diff(mesh.vertices[ends], axis=1)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    columns = 3 * ends[:, :, None] + np.arange(3)
    stretch = sp.csr_matrix(((directions * [[-1], [1]]).ravel(), columns.ravel(), 6 * np.arange(len(ends) + 1)))
    matrix = stretch.T @ sp.diags(10 ** random.uniform(-2, 2, len(ends))) @ stretch
    heights = mesh.vertices[:, Z]
    order = (3 * compact_order(mesh.vertices)[:, None] + np.arange(3)).ravel()
    return constrained(
        matrix, np.kron(heights == 1, [1, 0, -1]), "positive_definite", np.repeat(heights == 0, 3), order
    )


def joint(scale: float) -> Problem:
    """A soft pad on a steel base, with meshes that do not match, glued by Lagrange multipliers; P1."""
    base, pad = box((2.0, 2.0, 1.0), 30_000 * scale, seed=26), box((2.0, 2.0, 0.5), 20_000 * scale, seed=27)
    solids = [fem.elasticity(fem.linear(fem.gauss(mesh, 1)), *law) for mesh, law in ((base, (80, 120)), (pad, (1, 9)))]
    top, bottom = np.flatnonzero(base.vertices[:, Z] == 1), np.flatnonzero(pad.vertices[:, Z] == 0)
    distances, nearest = KDTree(base.vertices[top, :2]).query(pad.vertices[bottom, :2], 3)
    weights = 1 / (distances + 1e-9)
    weights /= weights.sum(axis=1, keepdims=True)
    shape = (len(bottom), len(base.vertices))
    of_base = sp.csr_matrix((weights.ravel(), top[nearest].ravel(), 3 * np.arange(len(bottom) + 1)), shape)
    of_pad = sp.identity(len(pad.vertices), format="csr")[bottom]
    gap = sp.hstack([sp.kron(sp.identity(3), of_base), -sp.kron(sp.identity(3), of_pad)])
    matrix = sp.bmat([[sp.block_diag(solids), gap.T], [gap, None]])
    bodies = (base.vertices, pad.vertices + [0, 0, 1], pad.vertices[bottom] + [0, 0, 1])
    points = np.vstack([np.tile(body, (3, 1)) for body in bodies])
    return constrained(
        matrix, 1.0 * (points[:, Z] == 1.5), "symmetric_indefinite", points[:, Z] == 0, compact_order(points)
    )


def quantum(scale: float) -> Problem:
    """Schrödinger's equation in a disordered alloy, shifted into the spectrum; differences of order four."""
    side = round(44 * np.cbrt(scale))
    line = sp.diags(np.array([1, -16, 30, -16, 1]) / 12, range(-2, 3), (side, side))
    potential = gaussian_filter(np.random.default_rng(28).normal(0, 4, (side,) * 3), 1.5).ravel()
    matrix = sp.kronsum(sp.kronsum(line, line), line) + sp.diags(potential - 0.3)
    return constrained(matrix, potential, "symmetric_indefinite", np.zeros(side**3, bool), np.arange(side**3))


def floor(scale: float) -> Problem:
    """A plane problem of order four: a ribbed plate on an elastic bed, by differences on 13 points."""
    side = round(560 * np.sqrt(scale))
    line = sp.diags([-1, 2, -1], [-1, 0, 1], (side, side))
    laplacian = sp.kronsum(line, line)
    is_rib = (np.indices((side, side)) % 40 < 3).any(axis=0).ravel()
    matrix = laplacian @ sp.diags(np.where(is_rib, 100.0, 1.0)) @ laplacian + 1e-5 * sp.identity(side**2)
    return constrained(matrix, 1.0 + is_rib, "positive_definite", np.zeros(side**2, bool), np.arange(side**2))


UNFITTED: dict[str, Callable[[float], Problem]] = {
    function.__name__: function for function in (spinodal, electrolyte, reactor, actuator, foam, joint, quantum, floor)
}

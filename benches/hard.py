"""Problems on which an iteration on subdomains is slow. The scale is a factor on the number of unknowns."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import elements as fem
import numpy as np
import scipy.sparse as sp
from meshes import box, compact_order
from problems import CUBE, X, Z, flow, solid
from scipy.special import expit
from systems import Problem, constrained, interleaved

BEAM = (2.0, 1.0, 1.0)
TIP = np.array([2.0, 0.5, 0.5])


def distance_from_truss(points: np.ndarray) -> np.ndarray:
    """Four chords run from the wall to the tip, and a brace zigzags between each and the next."""
    feet = np.array([[0, 0.1, 0.1], [0, 0.9, 0.1], [0, 0.9, 0.9], [0, 0.1, 0.9]])
    bars = [(foot, TIP) for foot in feet]
    for chord in range(4):
        sides = [feet[(chord + joint % 2) % 4] for joint in range(4)]
        bars += pairwise(foot + joint / 4 * (TIP - foot) for joint, foot in enumerate(sides))
    distances = []
    for start, end in bars:
        along = np.clip((points - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
        distances.append(np.linalg.norm(points - start - np.outer(along, end - start), axis=1))
    return np.min(distances, axis=0)


def topology(scale: float) -> Problem:
    """A cantilever truss late in a topology optimization, with E = 10⁻⁹ + ρ³ for the density ρ; P1."""
    bar_radius = 0.07
    filter_width = 0.01
    mesh = box(BEAM, 45_000 * scale, seed=8)
    density = expit((bar_radius - distance_from_truss(mesh.centroids)) / filter_width)
    space = fem.linear(fem.gauss(mesh, 1))
    matrix = solid(space, young=1e-9 + density**3, poisson=0.3)
    is_near_tip = mesh.centroids[:, X] > 0.9 * BEAM[X]
    load = np.kron([0, 0, -1], fem.functional(space.values, is_near_tip * density**3))
    is_fixed = np.tile(space.is_on(mesh.is_on_plane(X, 0)), 3)
    order, fields, coordinates = interleaved(space.nodes)
    problem = constrained(matrix, load, "positive_definite", is_fixed, order)
    return replace(problem, block_size=3, fields=fields, coordinates=coordinates)


def acoustics(scale: float) -> Problem:
    """Helmholtz's equation around a loudspeaker, in a room with absorbing lining; P2, in real and imaginary parts.

    The frequency follows the mesh, so that a wavelength has six nodes. At scale 1 the room is 6.4 wavelengths wide.
    """
    lining = 0.15
    mesh = box(CUBE, 8_000 * scale, seed=9)
    quadrature = fem.gauss(mesh, 3)
    space = fem.quadratic(quadrature)
    count = len(space.nodes)
    wavenumber = 2 * np.pi * np.cbrt(count) / 6
    points = quadrature.points()
    depth = np.maximum(lining - np.minimum(points, 1 - points).min(axis=-1), 0) / lining
    waves = fem.bilinear(space.derivatives, space.derivatives) - fem.bilinear(space.values, space.values, wavenumber**2)
    damping = fem.bilinear(space.values, space.values, (wavenumber * depth) ** 2)
    # (W − i D)(u + i v) = f, with the imaginary rows negated for symmetry.
    matrix = sp.bmat([[waves, damping], [damping, -waves]])
    radii = np.linalg.norm(points - [0.4, 0.55, 0.35], axis=-1)
    load = np.kron([1, 0], fem.functional(space.values, np.exp(-((wavenumber * radii) ** 2))))
    order = (compact_order(space.nodes)[:, None] + [0, count]).ravel()
    return constrained(matrix, load, "symmetric_indefinite", np.zeros(2 * count, bool), order)


def plasma(scale: float) -> Problem:
    """Heat in a screw pinch, conducted 10⁶ times as well along the sheared magnetic field as across it; P2."""
    mesh = box(CUBE, 20_000 * scale, seed=10)
    space = fem.quadratic(fem.gauss(mesh, 3))
    x, y, _ = (space.nodes - 0.5).T
    twist = 12 / (1 + 8 * (x**2 + y**2))
    field = np.column_stack([-twist * y, twist * x, np.ones_like(x)])
    parallel = fem.streamwise_derivatives(space, field / np.linalg.norm(field, axis=1, keepdims=True))
    matrix = fem.bilinear(space.derivatives, space.derivatives) + fem.bilinear(parallel, parallel, 1e6)
    is_fixed = space.is_on(np.ones(len(mesh.boundary), bool))
    return constrained(matrix, fem.functional(space.values), "positive_definite", is_fixed, compact_order(space.nodes))


def mantle(scale: float) -> Problem:
    """Stokes flow of hot plumes and cold slabs, with a viscosity that falls smoothly by 10⁵ with the temperature."""
    mesh = box((2.0, 2.0, 1.0), 5_000 * scale, seed=11)
    random = np.random.default_rng(11)
    modes = np.cos(mesh.centroids @ random.normal(0, 4, (3, 24)) + random.uniform(0, 2 * np.pi, 24))
    anomaly = modes.sum(axis=1)
    temperature = (anomaly - anomaly.min()) / np.ptp(anomaly)
    viscosity = 1e5 ** (1 - temperature)
    velocity = fem.quadratic(fem.gauss(mesh, 2))
    momentum = fem.elasticity(velocity, shear=viscosity, lame=0.0)
    buoyancy = np.kron([0, 0, 1], fem.functional(velocity.values, temperature - temperature.mean()))
    load = np.concatenate([buoyancy, np.zeros(len(mesh.vertices))])
    return flow(momentum, load, "symmetric_indefinite", velocity, ~mesh.is_on_plane(Z, 1), viscosity)


def control(scale: float) -> Problem:
    """A late interior-point step in the optimal heating of a body whose temperature is bounded; P1.

    The source is eliminated, which leaves the temperature and its multiplier. Where the bound is active, the barrier
    adds up to 10¹⁰ to the cost.
    """
    source_cost = 1e-6
    mesh = box(CUBE, 65_000 * scale, seed=12)
    space = fem.linear(fem.gauss(mesh, 2))
    random, count = np.random.default_rng(12), len(space.nodes)
    mass = fem.bilinear(space.values, space.values)
    stiffness = fem.bilinear(space.derivatives, space.derivatives)
    is_active = np.prod(np.sin(7 * space.nodes), axis=1) > 0.1
    barrier = 10 ** np.where(is_active, random.uniform(4, 10, count), random.uniform(-8, -2, count))
    matrix = sp.bmat([[mass + sp.diags(barrier * mass.diagonal()), stiffness], [stiffness, -mass / source_cost]])
    load = np.kron([1, 0], fem.functional(space.values))
    is_fixed = np.tile(space.is_on(np.ones(len(mesh.boundary), bool)), 2)
    nodes = compact_order(space.nodes)
    return constrained(matrix, load, "symmetric_indefinite", is_fixed, np.concatenate([nodes, count + nodes]))


def network(scale: float) -> Problem:
    """Pressures in a water supply: a tree of pipes with a few loops, whose conductances spread over three decades."""
    random, count = np.random.default_rng(13), int(1_000_000 * scale)
    branches, loops = np.arange(1, count), random.integers(0, count - 400, count // 50)
    upstream = np.maximum(branches - random.geometric(0.2, count - 1), 0)
    across = loops + random.geometric(0.02, len(loops)).clip(2, 399)
    unit = sp.eye(count, format="csr")
    pipes = unit[np.concatenate([branches, loops])] - unit[np.concatenate([upstream, across])]
    matrix = pipes.T @ sp.diags(10 ** random.uniform(-3, 0, pipes.shape[0])) @ pipes
    is_reservoir = random.random(count) < 0.01
    return constrained(matrix, -random.random(count), "positive_definite", is_reservoir, np.arange(count))


HARD: dict[str, Callable[[float], Problem]] = {
    function.__name__: function for function in (topology, acoustics, plasma, mantle, control, network)
}

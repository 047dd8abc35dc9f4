"""Finite element problems on unstructured meshes. The scale is a factor on the number of unknowns."""

from collections.abc import Callable
from dataclasses import replace

import elements as fem
import numpy as np
import scipy.sparse as sp
from meshes import box, carve, compact_order, inclusions
from systems import PRESSURE, Kind, Problem, constrained, interleaved, permuted

X, Y, Z = range(3)
CUBE = (1.0, 1.0, 1.0)


def solid(space: fem.Space, young: np.ndarray, poisson: np.ndarray | float) -> sp.csr_matrix:
    shear = young / (2 * (1 + poisson))
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    return fem.elasticity(space, shear, lame)


def mixed(matrix: sp.spmatrix, load: np.ndarray, kind: Kind, is_fixed: np.ndarray, velocity: fem.Space) -> Problem:
    """A system with a P2 vector and a P1 pressure."""
    pressures = len(load) - 3 * len(velocity.nodes)
    order, fields, coordinates = interleaved(velocity.nodes, pressures)
    problem = constrained(matrix, load, kind, is_fixed, order)
    return replace(problem, fields=fields, coordinates=coordinates)


def flow(
    momentum: sp.csr_matrix, load: np.ndarray, kind: Kind, velocity: fem.Space, walls: np.ndarray, viscosity: np.ndarray
) -> Problem:
    """A Taylor-Hood system with no slip on the walls. The load has the momentum rows, then the continuity rows."""
    pressure = fem.linear(velocity.values.quadrature)
    divergence = fem.divergence(pressure, velocity)
    matrix = sp.bmat([[momentum, divergence.T], [divergence, None]])
    is_fixed = np.concatenate([np.tile(velocity.is_on(walls), 3), np.zeros(len(pressure.nodes), bool)])
    problem = mixed(matrix, load, kind, is_fixed, velocity)
    order, fields, _ = interleaved(velocity.nodes, len(pressure.nodes))
    pressure_order = order[fields == PRESSURE] - momentum.shape[0]
    mass = fem.bilinear(pressure.values, pressure.values, 1 / viscosity)
    return replace(problem, pressure_mass=permuted(mass, pressure_order))


def maxwell(space: fem.Space, stiffness: np.ndarray | float, mass: np.ndarray, load: np.ndarray, kind: Kind) -> Problem:
    """∫ α curl u · curl v + β u · v within a perfect conductor."""
    mesh = space.values.quadrature.mesh
    matrix = fem.bilinear(space.derivatives, space.derivatives, stiffness)
    matrix += fem.bilinear(space.values, space.values, mass)
    is_fixed = space.is_on(np.ones(len(mesh.boundary), bool))
    order = compact_order(space.nodes)
    problem = constrained(matrix, load, kind, is_fixed, order)
    return replace(problem, gradient=fem.discrete_gradient(mesh)[order], vertices=mesh.vertices)


def heat(scale: float) -> Problem:
    """Aluminium grains in a polymer that is heated throughout and cooled from below; P2."""
    mesh = box(CUBE, 20_000 * scale, seed=1)
    is_grain = inclusions(mesh, count=16, radius=0.1, seed=1)
    space = fem.quadratic(fem.gauss(mesh, 2))
    matrix = fem.bilinear(space.derivatives, space.derivatives, np.where(is_grain, 237, 0.25))
    load = fem.functional(space.values)
    is_fixed = space.is_on(mesh.is_on_plane(Z, 0))
    return constrained(matrix, load, "positive_definite", is_fixed, compact_order(space.nodes))


def composite(scale: float) -> Problem:
    """A block of rubber with ν = 0.495 and stiff beads, bonded below and sheared on top; P2, in SI units."""
    mesh = box(CUBE, 6_000 * scale, seed=2)
    is_bead = inclusions(mesh, count=16, radius=0.1, seed=2)
    space = fem.quadratic(fem.gauss(mesh, 2))
    matrix = solid(space, young=np.where(is_bead, 3e10, 3e6), poisson=np.where(is_bead, 0.25, 0.495))
    load = np.kron([2e4, 0, 0], fem.surface_load(space, mesh.is_on_plane(Z, 1)))
    is_fixed = np.tile(space.is_on(mesh.is_on_plane(Z, 0)), 3)
    order, fields, coordinates = interleaved(space.nodes)
    problem = constrained(matrix, load, "positive_definite", is_fixed, order)
    return replace(problem, block_size=3, fields=fields, coordinates=coordinates)


def sinkers(scale: float) -> Problem:
    """Stokes flow of dense balls, 10⁴ times as viscous as the fluid, in a tank that is open on top."""
    mesh = box(CUBE, 6_000 * scale, seed=3)
    is_ball = inclusions(mesh, count=8, radius=0.125, seed=3)
    viscosity = np.where(is_ball, 1e4, 1.0)
    velocity = fem.quadratic(fem.gauss(mesh, 2))
    momentum = fem.elasticity(velocity, shear=viscosity, lame=0.0)
    weight = np.kron([0, 0, -1], fem.functional(velocity.values, is_ball))
    load = np.concatenate([weight, np.zeros(len(mesh.vertices))])
    return flow(momentum, load, "symmetric_indefinite", velocity, ~mesh.is_on_plane(Z, 1), viscosity)


DUCT = (6.0, 1.0, 1.0)
CYLINDER_AXIS = np.array([1.5, 0.48])
CYLINDER_RADIUS = 0.15


def distance_from_cylinder(points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[:, :Z] - CYLINDER_AXIS, axis=1) - CYLINDER_RADIUS


def duct_wind(points: np.ndarray) -> np.ndarray:
    """A parabolic profile of mean 1 that parts around the cylinder: the curl of a stream function, so solenoidal."""

    def stream_function(at: np.ndarray) -> np.ndarray:
        flux = np.polynomial.Polynomial([0, 0, 3, -2])
        depth_profile = 6 * at[:, Z] * (1 - at[:, Z])
        clearance = np.maximum(distance_from_cylinder(at), 0) / CYLINDER_RADIUS
        return (flux(at[:, Y]) - flux(CYLINDER_AXIS[Y])) * depth_profile * np.tanh(clearance**2)

    step = 1e-6
    dx, dy, _ = step * np.eye(3)
    along = (stream_function(points + dy) - stream_function(points - dy)) / (2 * step)
    across = (stream_function(points - dx) - stream_function(points + dx)) / (2 * step)
    return np.column_stack([along, across, np.zeros(len(points))])


def channel(scale: float, is_stabilized: bool = True) -> Problem:
    """A Newton step of the Navier-Stokes equations in a duct with a cylinder, at Re = 100 on its diameter.

    The mesh Péclet number is over 20 at scale 1. Without streamline diffusion, block preconditioners fail.
    """
    mesh = box(DUCT, 6_000 * scale, seed=4)
    mesh = carve(mesh, distance_from_cylinder(mesh.centroids) < 0)
    viscosity = np.full(len(mesh.elements), 2 * CYLINDER_RADIUS / 100)
    velocity = fem.quadratic(fem.gauss(mesh, 3))
    is_outlet = mesh.is_on_plane(X, DUCT[X])
    is_inlet = mesh.is_on_plane(X, 0)
    wind = duct_wind(velocity.nodes)
    wind[velocity.is_on(~is_inlet & ~is_outlet)] = 0
    laplacian = fem.bilinear(velocity.derivatives, velocity.derivatives, viscosity)
    oseen = sp.block_diag([laplacian] * 3) + fem.convection(velocity, wind)
    if is_stabilized:
        oseen += fem.streamline_diffusion(velocity, wind, viscosity)
    jacobian = oseen + fem.newton_term(velocity, wind)
    divergence = fem.divergence(fem.linear(velocity.values.quadrature), velocity)
    state = wind.T.ravel()
    residual = np.concatenate([oseen @ state, divergence @ state])
    return flow(jacobian, -residual, "unsymmetric", velocity, ~is_outlet, viscosity)


def consolidation(scale: float) -> Problem:
    """A time step of Biot's equations for clay with pockets of sand, under a strip footing; P2-P1, in SI units."""
    side = 10.0
    time_step = 600.0
    storage = 2e-10
    mesh = box((side, side, side), 6_000 * scale, seed=5)
    is_sand = inclusions(mesh, count=8, radius=side / 8, seed=5)
    quadrature = fem.gauss(mesh, 2)
    displacement = fem.quadratic(quadrature)
    pressure = fem.linear(quadrature)
    stiffness = solid(displacement, young=np.where(is_sand, 8e7, 4e6), poisson=0.3)
    coupling = fem.divergence(pressure, displacement)
    mobility = np.where(is_sand, 1e-8, 1e-13)
    seepage = fem.bilinear(pressure.derivatives, pressure.derivatives, time_step * mobility)
    seepage += fem.bilinear(pressure.values, pressure.values, storage)
    matrix = sp.bmat([[stiffness, coupling.T], [coupling, -seepage]])

    is_surface = mesh.is_on_plane(Z, side)
    is_footing = is_surface & (mesh.vertices[mesh.boundary, X].mean(axis=1) < 0.4 * side)
    traction = np.kron([0, 0, -1e5], fem.surface_load(displacement, is_footing))
    load = np.concatenate([traction, np.zeros(len(mesh.vertices))])
    is_fixed = np.concatenate([np.tile(displacement.is_on(~is_surface), 3), pressure.is_on(is_surface)])
    return mixed(matrix, load, "symmetric_indefinite", is_fixed, displacement)


def eddy(scale: float) -> Problem:
    """A time step for the vector potential of a coil among iron balls; edge elements, in SI units.

    Air gets a mass term of 10⁻⁴ of its reluctivity, which is 10⁻⁷ of the stiffness on edges of 3 cm.
    """
    air_reluctivity = 1 / (4e-7 * np.pi)
    iron_conductivity = 1e7
    time_step = 0.05
    mesh = box(CUBE, 20_000 * scale, seed=6)
    is_iron = inclusions(mesh, count=8, radius=0.125, seed=6)
    reluctivity = air_reluctivity * np.where(is_iron, 1e-3, 1.0)
    mass = np.where(is_iron, iron_conductivity / time_step, 1e-4 * air_reluctivity)
    quadrature = fem.gauss(mesh, 2)
    space = fem.nedelec(quadrature)
    # The current is the curl of a magnetization, so the load is orthogonal to every discrete gradient.
    radii = np.linalg.norm(quadrature.points() - 0.5, axis=-1)
    magnetization = 1e4 * np.maximum(1 - (radii / 0.45) ** 2, 0)
    load = fem.functional(space.derivatives.component(Z), magnetization)
    return maxwell(space, reluctivity, mass, load, "positive_definite")


def cavity(scale: float) -> Problem:
    """Time-harmonic Maxwell's equations in a metal cube of two wavelengths, with dielectric balls; edge elements."""
    wavenumber = 2 * np.pi / 0.49
    mesh = box(CUBE, 20_000 * scale, seed=7)
    permittivity = np.where(inclusions(mesh, count=8, radius=0.125, seed=7), 3.0, 1.0)
    quadrature = fem.gauss(mesh, 2)
    space = fem.nedelec(quadrature)
    radii = np.linalg.norm(quadrature.points() - [0.35, 0.6, 0.45], axis=-1)
    antenna = np.exp(-((radii / 0.07) ** 2))
    load = fem.functional(space.values.component(Z), antenna)
    return maxwell(space, 1.0, -(wavenumber**2) * permittivity, load, "symmetric_indefinite")


PROBLEMS: dict[str, Callable[[float], Problem]] = {
    function.__name__: function for function in (heat, composite, sinkers, channel, consolidation, eddy, cavity)
}

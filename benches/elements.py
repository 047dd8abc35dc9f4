"""Lagrange and lowest-order Nédélec elements on tetrahedra, assembled over all elements at once.

Basis functions are tabulated in arrays with the axes (element, quadrature point, local function, component).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from meshes import LOCAL_EDGES, Mesh
from scipy.special import roots_jacobi

TAILS = LOCAL_EDGES[:, 0]
HEADS = LOCAL_EDGES[:, 1]


@dataclass(frozen=True)
class Quadrature:
    mesh: Mesh
    barycentric: np.ndarray  # (point, 4)
    weights: np.ndarray  # (element, point), with the element's volume

    def points(self) -> np.ndarray:
        return self.barycentric @ self.mesh.vertices[self.mesh.elements]

    def weighted(self, coefficient: np.ndarray | float) -> np.ndarray:
        """The weights times a constant, a value for each element, or a value for each point of each element."""
        return (self.weights.T * np.transpose(coefficient)).T


@dataclass(frozen=True)
class Basis:
    """Functions at the quadrature points, such as a space's basis or its derivatives."""

    quadrature: Quadrature
    unknowns: np.ndarray  # (element, local function)
    table: np.ndarray

    @property
    def size(self) -> int:
        return int(self.unknowns.max()) + 1

    def component(self, axis: int) -> "Basis":
        return Basis(self.quadrature, self.unknowns, self.table[..., axis : axis + 1])

    def evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        """Σᵢ cᵢ φᵢ, with the axes (element, point, component)."""
        return np.einsum("ei,eqic->eqc", coefficients[self.unknowns], self.table)


@dataclass(frozen=True)
class Space:
    nodes: np.ndarray  # the position of each unknown
    values: Basis
    derivatives: Basis  # the gradients, or the curls of edge elements
    boundary_unknowns: np.ndarray  # (boundary triangle, local function)

    def is_on(self, triangles: np.ndarray) -> np.ndarray:
        """For each unknown, whether it lies on the boundary triangles that a mask selects."""
        return np.isin(np.arange(len(self.nodes)), self.boundary_unknowns[triangles])


def gauss(mesh: Mesh, order: int) -> Quadrature:
    """Stroud's conical product rule of order³ points, exact to degree 2 order − 1."""
    coordinates = np.ones((1, 1))
    weights = np.ones(1)
    for power in range(3):
        roots, factors = roots_jacobi(order, power, 0)
        heights = np.repeat((roots + 1) / 2, len(weights))
        # Each rule is a cone over the rule of one dimension less.
        bases = np.tile(coordinates, (order, 1)) * (1 - heights[:, None])
        coordinates = np.column_stack([bases, heights])
        weights = np.kron(factors / factors.sum(), weights)
    return Quadrature(mesh, coordinates, np.outer(mesh.volumes, weights))


def barycentric_gradients(mesh: Mesh) -> np.ndarray:
    """∇λᵢ, with the axes (element, 1, vertex, component)."""
    last = np.linalg.inv(mesh.jacobians)
    first = -last.sum(axis=1, keepdims=True)
    return np.concatenate([first, last], axis=1)[:, None]


def tabulate(quadrature: Quadrature, unknowns: np.ndarray, table: np.ndarray) -> Basis:
    """Repeats a table that is the same in all elements or at all points, without copying it."""
    shape = quadrature.weights.shape + table.shape[2:]
    return Basis(quadrature, unknowns, np.broadcast_to(table, shape))


def linear(quadrature: Quadrature) -> Space:
    """P1: λᵢ."""
    mesh = quadrature.mesh
    values = tabulate(quadrature, mesh.elements, quadrature.barycentric[None, :, :, None])
    gradients = tabulate(quadrature, mesh.elements, barycentric_gradients(mesh))
    return Space(mesh.vertices, values, gradients, mesh.boundary)


def quadratic(quadrature: Quadrature) -> Space:
    """P2: λᵢ (2 λᵢ − 1) at the vertices, which come first, and 4 λᵢ λⱼ at the midpoints of the edges."""
    mesh = quadrature.mesh
    hats = quadrature.barycentric[None, :, :, None]
    slopes = barycentric_gradients(mesh)
    vertex_values = hats * (2 * hats - 1)
    edge_values = 4 * hats[:, :, TAILS] * hats[:, :, HEADS]
    vertex_gradients = (4 * hats - 1) * slopes
    edge_gradients = 4 * (hats[:, :, TAILS] * slopes[:, :, HEADS] + hats[:, :, HEADS] * slopes[:, :, TAILS])

    first_edge = len(mesh.vertices)
    unknowns = np.hstack([mesh.elements, first_edge + mesh.edges_of(mesh.elements)])
    boundary_unknowns = np.hstack([mesh.boundary, first_edge + mesh.edges_of(mesh.boundary)])
    nodes = np.vstack([mesh.vertices, mesh.vertices[mesh.edges].mean(axis=1)])
    values = tabulate(quadrature, unknowns, np.concatenate([vertex_values, edge_values], axis=2))
    gradients = tabulate(quadrature, unknowns, np.concatenate([vertex_gradients, edge_gradients], axis=2))
    return Space(nodes, values, gradients, boundary_unknowns)


def nedelec(quadrature: Quadrature) -> Space:
    """Whitney's λᵢ ∇λⱼ − λⱼ ∇λᵢ on the edge from i to j, whose curl is 2 ∇λᵢ × ∇λⱼ."""
    mesh = quadrature.mesh
    hats = quadrature.barycentric[None, :, :, None]
    slopes = barycentric_gradients(mesh)
    values = hats[:, :, TAILS] * slopes[:, :, HEADS] - hats[:, :, HEADS] * slopes[:, :, TAILS]
    curls = 2 * np.cross(slopes[:, :, TAILS], slopes[:, :, HEADS])
    unknowns = mesh.edges_of(mesh.elements)
    return Space(
        nodes=mesh.vertices[mesh.edges].mean(axis=1),
        values=tabulate(quadrature, unknowns, values),
        derivatives=tabulate(quadrature, unknowns, curls),
        boundary_unknowns=mesh.edges_of(mesh.boundary),
    )


def discrete_gradient(mesh: Mesh) -> sp.csr_matrix:
    """Maps a P1 function to the Nédélec coefficients of its gradient."""
    count = len(mesh.edges)
    signs = np.tile([-1.0, 1.0], count)
    return sp.csr_matrix((signs, mesh.edges.ravel(), 2 * np.arange(count + 1)))


def bilinear(test: Basis, trial: Basis, coefficient: np.ndarray | float = 1.0) -> sp.csr_matrix:
    """Aᵢⱼ = ∫ c ψᵢ · φⱼ, for test functions ψ and trial functions φ."""
    weights = test.quadrature.weighted(coefficient)
    local = np.zeros(test.unknowns.shape + trial.unknowns.shape[1:])
    for axis in range(test.table.shape[-1]):
        weighted = weights[:, :, None] * test.table[..., axis]
        local += weighted.transpose(0, 2, 1) @ trial.table[..., axis]
    rows = np.broadcast_to(test.unknowns[:, :, None], local.shape)
    columns = np.broadcast_to(trial.unknowns[:, None, :], local.shape)
    return sp.csr_matrix((local.ravel(), (rows.ravel(), columns.ravel())), (test.size, trial.size))


def functional(test: Basis, coefficient: np.ndarray | float = 1.0) -> np.ndarray:
    """bᵢ = ∫ c ψᵢ, for scalar test functions."""
    local = np.einsum("eq,eqic->ei", test.quadrature.weighted(coefficient), test.table)
    return np.bincount(test.unknowns.ravel(), local.ravel(), test.size)


def surface_load(space: Space, triangles: np.ndarray) -> np.ndarray:
    """bᵢ = ∫ ψᵢ over the selected boundary triangles, for P2: a third of the area at each midpoint."""
    unknowns = space.boundary_unknowns[triangles]
    corners = space.nodes[unknowns[:, :3]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1) / 2
    return np.bincount(unknowns[:, 3:].ravel(), np.repeat(areas / 3, 3), len(space.nodes))


# The vector-valued operators below number all x components first, then all y, then all z.


def elasticity(space: Space, shear: np.ndarray | float, lame: np.ndarray | float) -> sp.csr_matrix:
    """∫ 2 μ ε(u) : ε(v) + λ div u div v."""
    partials = [space.derivatives.component(axis) for axis in range(3)]
    laplacian = bilinear(space.derivatives, space.derivatives, shear)
    blocks = np.empty((3, 3), object)
    for i, j in np.ndindex(3, 3):
        blocks[i, j] = bilinear(partials[j], partials[i], shear) + bilinear(partials[i], partials[j], lame)
        if i == j:
            blocks[i, j] += laplacian
    return sp.bmat(blocks, "csr")


def divergence(pressure: Space, velocity: Space) -> sp.csr_matrix:
    """−∫ q div u."""
    blocks = [bilinear(pressure.values, velocity.derivatives.component(axis), -1.0) for axis in range(3)]
    return sp.hstack(blocks, "csr")


def streamwise_derivatives(space: Space, wind: np.ndarray) -> Basis:
    """w · ∇φᵢ, for a wind w given at the nodes."""
    winds = np.concatenate([space.values.evaluate(wind[:, axis]) for axis in range(3)], axis=-1)
    table = np.einsum("eqc,eqic->eqi", winds, space.derivatives.table)
    return Basis(space.values.quadrature, space.values.unknowns, table[..., None])


def convection(space: Space, wind: np.ndarray) -> sp.csr_matrix:
    """∫ (w · ∇u) · v."""
    block = bilinear(space.values, streamwise_derivatives(space, wind))
    return sp.block_diag([block] * 3, "csr")


def streamline_diffusion(space: Space, wind: np.ndarray, viscosity: np.ndarray) -> sp.csr_matrix:
    """∫ δ (w · ∇u) · (w · ∇v) for P2, with δ = h (1 − 1 / Pe) / 2|w| where Pe = |w| h / 2ν exceeds one."""
    # h is half the edge of a regular tetrahedron of the same volume.
    spacing = np.cbrt(6 * np.sqrt(2) * space.values.quadrature.mesh.volumes) / 2
    speed = np.linalg.norm(wind, axis=1)[space.values.unknowns].max(axis=1)
    peclet = np.maximum(speed * spacing / (2 * viscosity), 1)
    delta = spacing**2 * (1 - 1 / peclet) / (4 * viscosity * peclet)
    streamwise = streamwise_derivatives(space, wind)
    return sp.block_diag([bilinear(streamwise, streamwise, delta)] * 3, "csr")


def newton_term(space: Space, wind: np.ndarray) -> sp.csr_matrix:
    """∫ (u · ∇w) · v, which Newton's method adds to the Oseen operator."""
    blocks = []
    for axis in range(3):
        gradient = space.derivatives.evaluate(wind[:, axis])
        blocks.append([bilinear(space.values, space.values, gradient[..., j]) for j in range(3)])
    return sp.bmat(blocks, "csr")

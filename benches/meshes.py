"""Unstructured tetrahedral meshes: Delaunay triangulations of a jittered body-centred cubic lattice."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay, KDTree

LOCAL_EDGES = np.array(list(combinations(range(4), 2)))
LOCAL_FACES = np.array(list(combinations(range(4), 3)))
# In cell widths. Much less would leave every vertex with the lattice's 14 neighbours.
JITTER = 0.25
# The least mean ratio of an element. A regular tetrahedron has 1, and a sliver nearly 0.
LEAST_QUALITY = 0.4


@dataclass(frozen=True)
class Mesh:
    """Each element lists its vertices in rising order, so that neighbours agree on the direction of an edge."""

    vertices: np.ndarray
    elements: np.ndarray

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.vertices[self.elements].mean(axis=1)

    @cached_property
    def jacobians(self) -> np.ndarray:
        """The columns are the edges from an element's first vertex."""
        corners = self.vertices[self.elements]
        sides = corners[:, 1:] - corners[:, :1]
        return sides.transpose(0, 2, 1)

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.abs(np.linalg.det(self.jacobians)) / 6

    @cached_property
    def quality(self) -> np.ndarray:
        """The mean ratio, 12 (3 V)^⅔ / Σ ℓ²."""
        ends = self.vertices[self.elements[:, LOCAL_EDGES]]
        sides = ends[:, :, 1] - ends[:, :, 0]
        return 12 * (3 * self.volumes) ** (2 / 3) / np.sum(sides**2, axis=(1, 2))

    @cached_property
    def edges(self) -> np.ndarray:
        """The two vertices of each edge, in lexicographic order."""
        keys = np.unique(self.keys(self.elements[:, LOCAL_EDGES]))
        return np.column_stack(np.divmod(keys, len(self.vertices)))

    @cached_property
    def boundary(self) -> np.ndarray:
        """The vertices of the triangles that belong to one element only."""
        faces = self.elements[:, LOCAL_FACES].reshape(-1, 3)
        _, first, counts = np.unique(self.keys(faces), return_index=True, return_counts=True)
        return faces[first[counts == 1]]

    def keys(self, simplices: np.ndarray) -> np.ndarray:
        """One integer for each tuple of vertices along the last axis."""
        digits = np.moveaxis(simplices, -1, 0)
        return np.ravel_multi_index(tuple(digits), [len(self.vertices)] * len(digits))

    def edges_of(self, simplices: np.ndarray) -> np.ndarray:
        """The edge numbers of triangles or tetrahedra."""
        pairs = list(combinations(range(simplices.shape[1]), 2))
        return np.searchsorted(self.keys(self.edges), self.keys(simplices[:, pairs]))

    def is_on_plane(self, axis: int, position: float) -> np.ndarray:
        """For each boundary triangle, whether it lies in the plane."""
        return np.isclose(self.vertices[self.boundary, axis], position).all(axis=1)


def compact_order(points: np.ndarray) -> np.ndarray:
    """The leaves of a balanced k-d tree from left to right, so that a contiguous range is compact in space."""
    return KDTree(points, balanced_tree=True).indices


def lattice(cells: np.ndarray) -> np.ndarray:
    """The corners and the centres of a block of unit cells."""
    corners = np.indices(tuple(cells + 1)).reshape(3, -1).T
    centres = np.indices(tuple(cells)).reshape(3, -1).T + 0.5
    return np.vstack([corners, centres])


def triangulate(vertices: np.ndarray) -> Mesh:
    """Without the flat elements that Qhull leaves on the faces of the hull."""
    elements = np.sort(Delaunay(vertices).simplices, axis=1).astype(np.int64)
    volumes = Mesh(vertices, elements).volumes
    return Mesh(vertices, elements[volumes > 1e-9 * volumes.mean()])


def box(lengths: tuple[float, float, float], vertex_count: float, seed: int) -> Mesh:
    """A box with a corner at the origin, and about that many vertices."""
    width = (2 * np.prod(lengths) / vertex_count) ** (1 / 3)
    cells = np.maximum(np.rint(np.array(lengths) / width - 0.5), 2).astype(int)
    sites = lattice(cells)
    sites = sites[compact_order(sites)]
    random = np.random.default_rng(seed)
    # A vertex on the boundary moves within its face or along its edge.
    amplitudes = JITTER * ((sites > 0) & (sites < cells))
    shifts = amplitudes * random.uniform(-1, 1, sites.shape)
    while True:
        mesh = triangulate(sites + shifts)
        slivers = mesh.elements[mesh.quality < LEAST_QUALITY]
        if len(slivers) == 0:
            return Mesh(mesh.vertices / cells * lengths, mesh.elements)
        # The lattice itself has no slivers, so shrinking the amplitudes ends the loop.
        moved = np.unique(slivers)
        amplitudes[moved] *= 0.6
        shifts[moved] = amplitudes[moved] * random.uniform(-1, 1, (len(moved), 3))


def submesh(mesh: Mesh, is_kept: np.ndarray) -> Mesh:
    used, elements = np.unique(mesh.elements[is_kept], return_inverse=True)
    return Mesh(mesh.vertices[used], elements.reshape(-1, 4))


def carve(mesh: Mesh, is_removed: np.ndarray) -> Mesh:
    """Removes elements, and then any vertex with no interior edge: its Taylor-Hood pressure would be undetermined."""
    while is_removed.any():
        mesh = submesh(mesh, ~is_removed)
        interior_edges = np.delete(mesh.edges, mesh.edges_of(mesh.boundary).ravel(), axis=0)
        is_removed = ~np.isin(mesh.elements, interior_edges).all(axis=1)
    return mesh


def inclusions(mesh: Mesh, count: int, radius: float, seed: int) -> np.ndarray:
    """For each element, whether its centroid is in one of `count` random disjoint balls within the bounding box."""
    random = np.random.default_rng(seed)
    gap = radius / 2
    low = mesh.vertices.min(axis=0) + radius + gap
    high = mesh.vertices.max(axis=0) - radius - gap
    centres = np.empty((0, 3))
    for candidate in random.uniform(low, high, (1000 * count, 3)):
        if np.all(np.linalg.norm(centres - candidate, axis=1) > 2 * radius + gap):
            centres = np.vstack([centres, candidate])
        if len(centres) == count:
            distances, _ = KDTree(centres).query(mesh.centroids)
            return distances < radius
    raise ValueError(f"{count} balls of radius {radius} do not fit into the mesh; ask for fewer or smaller ones")

"""Curved faces, stored as patches: their points at the domain points of some order q.

An array of n patches has the shape (3, n, nodes). A patch belongs to the face that has the same
corners, and each of its edges to the edge with the same ends, so renumbering a mesh does not affect
them. The bulge of a patch is its difference from the flat triangle with those corners.
"""

from functools import cache

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from skfem import Mesh
from skfem.refdom import RefTet, RefTri

from ...bernstein.evaluation import barycentric, bernstein_values
from ...bernstein.indices import degree_of, domain_points, multi_indices, positions_on
from ...numerics.small_matrices import lengths
from ..arcs import ROUNDING, VERTEX_MATCH, bulge_noise


def no_patches() -> ndarray:
    """Return an empty array of patches, of the order 1."""
    return np.empty((3, 0, 3))


def order_of(patches: ndarray) -> int:
    return degree_of(patches.shape[-1], 2)


def flat_weights(order: int, dim: int) -> ndarray:
    """Return the matrix (dim + 1, nodes) from the corners of a flat simplex to its nodes."""
    return multi_indices(order, dim).T / order


def corners_of(nodes: ndarray, dim: int) -> ndarray:
    """Return the corners (3, ..., dim + 1) of edges, faces or cells, from nodes (3, ..., n)."""
    order = degree_of(nodes.shape[-1], dim)
    return nodes[..., multi_indices(order, dim).argmax(axis=0)]


def bulges_of(nodes: ndarray, dim: int) -> ndarray:
    """Return how far the nodes (3, ..., n) of edges, faces or cells are from the flat ones'."""
    return nodes - corners_of(nodes, dim) @ flat_weights(degree_of(nodes.shape[-1], dim), dim)


def is_bulging(nodes: ndarray, dim: int, rounding: float = ROUNDING) -> ndarray:
    """Tell which edges or faces (3, ..., n) bulge more than the relative `rounding` explains."""
    corners = corners_of(nodes, dim)
    size = lengths(corners - corners[..., :1]).max(axis=-1)
    noise = bulge_noise(rounding * np.abs(corners).max(axis=(0, -1)), size)
    return lengths(bulges_of(nodes, dim)).max(axis=-1) > noise


def raised(patches: ndarray, order: int) -> ndarray:
    """Return patches (3, faces, points) at a higher order; the shape of each face stays."""
    old = order_of(patches)
    at_old, at_new = (bernstein_values(old, domain_points(q, 2)) for q in (old, order))
    bulges = bulges_of(patches, 2) @ np.linalg.solve(at_old, at_new)
    return corners_of(patches, 2) @ flat_weights(order, 2) + bulges


def _matched_bulges(corners: ndarray, pieces: ndarray) -> tuple[ndarray, ndarray]:
    """Return which of some edges or faces are among the pieces, and the bulges (3, found, n).

    `corners` has the shape (3, wanted, dim + 1), and the bulges follow its order of vertices.
    `pieces` has nodes, shape (3, pieces, n).
    """
    dim = corners.shape[-1] - 1
    if not pieces.size:
        return np.empty(0, dtype=int), pieces
    known = corners_of(pieces, dim)
    reach = VERTEX_MATCH * lengths(corners[..., 1] - corners[..., 0])
    reach += ROUNDING * np.abs(corners).max(axis=(0, 2))
    centres = KDTree(known.mean(axis=2).T)
    distance, nearest = centres.query(corners.mean(axis=2).T, distance_upper_bound=2 * reach.max())
    found = np.flatnonzero(distance <= reach)
    gaps = lengths(corners[:, found, :, None] - known[:, nearest[found], None])
    is_same = gaps.min(axis=2).max(axis=1, initial=0.0) <= reach[found]
    found, vertices = found[is_same], gaps[is_same].argmin(axis=2)
    places = positions_on(degree_of(pieces.shape[-1], dim), dim, vertices)
    return found, bulges_of(pieces, dim)[:, nearest[found, None], places]


def has_patch(mesh: Mesh, patches: ndarray) -> ndarray:
    """Tell which facets of a mesh have one of the patches."""
    found, _ = _matched_bulges(mesh.p[:, mesh.facets.T], patches)
    return np.isin(np.arange(mesh.nfacets), found)


@cache
def _extension(order: int, vertices: tuple[int, ...]) -> tuple[ndarray, ndarray]:
    """Return the inner nodes of an edge or a face, and the matrix from values there to the cell's.

    The first result has their places among the nodes of that edge or face, and the matrix has the
    shape (inner nodes, nodes of the cell). With S for the vertices, the function is ::

        (product of b_i over S) p(b_S + (1 - sum of b_i over S) / |S|),

    for a polynomial p of the degree q - |S|. It vanishes on each face that lacks a vertex of S. A
    term of p keeps its degree, which the full order of convergence needs (Lenoir, 1986).
    """
    dim = len(vertices) - 1
    b = barycentric(domain_points(order, 3))[list(vertices)]
    projected = b + (1 - b.sum(axis=0)) / len(vertices)
    table = b.prod(axis=0) * bernstein_values(order - len(vertices), projected[1:])
    inner = np.flatnonzero(multi_indices(order, dim).all(axis=1))
    in_cell = positions_on(order, 3, np.array(vertices))[inner]
    return inner, np.linalg.solve(table[:, in_cell], table)


def blended_bulges(mesh: Mesh, patches: ndarray) -> tuple[ndarray, ndarray]:
    """Return the cells that the patches curve, and their displacement (3, cells, nodes).

    It is the sum of the extensions of the curved edges, and of what the patches add to those.
    """
    order = order_of(patches)
    edges = patches[:, :, positions_on(order, 2, np.array(RefTri.facets))].reshape(3, -1, order + 1)
    matches = [
        (vertices, *_matched_bulges(mesh.p[:, mesh.t[vertices].T], pieces))
        for pieces, parts in (
            (edges[:, is_bulging(edges, 1)], RefTet.edges),
            (patches, RefTet.facets),
        )
        for vertices in parts
    ]
    curved = np.unique(np.concatenate([cells for _, cells, _ in matches]))
    displacement = np.zeros((3, len(curved), len(multi_indices(order, 3))))
    for vertices, cells, bulges in matches:
        inner, extension = _extension(order, tuple(vertices))
        rows = np.searchsorted(curved, cells)
        so_far = displacement[:, rows[:, None], positions_on(order, 3, np.array(vertices))[inner]]
        displacement[:, rows] += (bulges[..., inner] - so_far) @ extension
    return curved, displacement

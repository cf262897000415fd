"""Where the facets of a wall or an interface meet: at vertices in a plane, and at edges in space.

Each facet has dim such ridges. Arrays over the ridges of n facets have the length dim * n, with
ridge i of facet f at i * n + f.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from skfem import Mesh

from ..numerics.small_matrices import lengths
from .topology import components, facet_lengths, paired_ends, rounding_kink

_LOCAL_RIDGES = {2: [[0, 1]], 3: [[0, 1, 0], [1, 2, 2]]}
"""A facet's numbers for the vertices of its ridges, shape (dim - 1, dim)."""


class Ridges(NamedTuple):
    """The ridges of some straight facets."""

    vertices: ndarray
    """Shape (dim - 1, ridges)."""
    away: ndarray
    """The facet's altitude over each ridge, as a vector from the ridge, shape (dim, ridges)."""

    @classmethod
    def of(cls, mesh: Mesh, facets: ndarray) -> "Ridges":
        dim, corners = len(mesh.p), mesh.facets[:, facets]
        vertices = corners[_LOCAL_RIDGES[dim]].reshape(dim - 1, -1)
        apexes = np.tile(corners.sum(axis=0), dim) - vertices.sum(axis=0)
        away = mesh.p[:, apexes] - mesh.p[:, vertices[0]]
        if dim == 3:
            along = mesh.p[:, vertices[1]] - mesh.p[:, vertices[0]]
            away -= along * (away * along).sum(axis=0) / (along**2).sum(axis=0)
        return cls(vertices, away)


def ridge_numbers(vertices: ndarray) -> ndarray:
    """Return a number for each ridge with these vertices (dim - 1, n); equal ones get the same."""
    keys = vertices.min(axis=0) * np.int64(vertices.max(initial=0) + 1) + vertices.max(axis=0)
    return np.unique(keys, return_inverse=True)[1]


class Turns(NamedTuple):
    """The ridges at which exactly two of some straight facets meet."""

    facets: ndarray
    """The places of the two in the list of facets, shape (2, n)."""
    points: ndarray
    """The middle of the ridge, shape (dim, n)."""
    angles: ndarray
    """By how many radians the wall turns there."""
    rounding: ndarray
    """The angle that the rounding of a mesh file can explain."""

    @classmethod
    def of(cls, mesh: Mesh, facets: ndarray) -> "Turns":
        vertices, away = Ridges.of(mesh, facets)
        pairs = np.array(paired_ends(ridge_numbers(vertices)))
        altitudes = lengths(away)
        first, second = (away / altitudes)[:, pairs].swapaxes(0, 1)
        angles = 2 * np.arctan2(lengths(first + second), lengths(first - second))
        rounding = rounding_kink(np.abs(mesh.p).max(), altitudes[pairs].min(axis=0))
        points = mesh.p[:, vertices[:, pairs[0]]].mean(axis=1)
        return cls(pairs % max(len(facets), 1), points, angles, rounding)


def flattened_walls(mesh: Mesh, facets: ndarray) -> ndarray:
    """Return the vertices (3, n), moved so that walls that are plane but for rounding are plane.

    Files with six digits kink a tilted wall at each edge, and zero data on both sides of a kink
    force a zero gradient along it. A wall is a connected set of the given faces without a true
    kink. Each vertex takes the shortest step into the best planes of its walls.
    """
    turns = Turns.of(mesh, facets)
    wall_of = components(len(facets), turns.facets[:, turns.angles < turns.rounding])
    count = mesh.p.shape[1]
    keys = np.unique(wall_of * np.int64(count) + mesh.facets[:, facets])
    walls, vertices = np.divmod(keys, count)

    sizes = np.bincount(walls)
    centres = np.array([np.bincount(walls, x) for x in mesh.p[:, vertices]]) / sizes
    offsets = (mesh.p[:, vertices] - centres[:, walls]).T
    spreads = np.zeros((len(sizes), 3, 3))
    np.add.at(spreads, walls, offsets[:, :, None] * offsets[:, None])
    normals = np.linalg.eigh(spreads)[1][walls, :, 0]
    heights = (normals * offsets).sum(axis=1)

    # A gently curved wall has no true kink either, but it is left as it is.
    longest = facet_lengths(mesh)[facets].max(initial=0.0)
    allowed = 2 * longest * rounding_kink(np.abs(mesh.p).max(), longest)
    is_plane = ~np.isin(walls, walls[np.abs(heights) > allowed])
    moved, of_pair = np.unique(vertices[is_plane], return_inverse=True)
    normals, heights = normals[is_plane], heights[is_plane]
    gram, pull = np.zeros((len(moved), 3, 3)), np.zeros((len(moved), 3))
    np.add.at(gram, of_pair, normals[:, :, None] * normals[:, None])
    np.add.at(pull, of_pair, normals * heights[:, None])
    points = mesh.p.copy()
    points[:, moved] -= (np.linalg.pinv(gram, 1e-4, hermitian=True) @ pull[..., None])[..., 0].T
    return points

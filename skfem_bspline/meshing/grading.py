"""Grading a mesh toward its corners, alike on the opposite sides of a periodic cell."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from .curved_mesh import MeshTriCurved
from .generating.cell import PeriodicCell
from .shapes.pieces import as_real
from .topology import facet_lengths


def longest_edges(mesh: MeshTriCurved, points: ndarray) -> ndarray:
    """Return the length of the longest edge at the vertices that are nearest to points (2, n)."""
    lengths = np.zeros(mesh.nvertices)
    np.maximum.at(lengths, mesh.facets.ravel(), np.tile(facet_lengths(mesh), 2))
    return lengths[KDTree(mesh.p.T).query(points.T)[1]]


def graded_toward(
    mesh: MeshTriCurved,
    corners: Sequence[complex],
    rings: Sequence[int],
    cell: PeriodicCell | None,
) -> MeshTriCurved:
    """Return the mesh with rings of triangles around vertices, and their images in a cell."""
    tree = KDTree(mesh.p.T)
    counts = np.zeros(mesh.nvertices, dtype=int)
    on_sides = set()
    for corner, count in zip(corners, rings):
        images = [corner]
        for _ in cell.directions if cell else ():  # opposite sides must still match
            images += cell.images(np.array(images))  # type: ignore[union-attr]
        vertices = tree.query(as_real(np.array(images)).T)[1]
        counts[vertices] = np.maximum(counts[vertices], count)
        if len(images) > 1:
            on_sides.add(tuple(np.unique(vertices)))
    points = mesh.p
    # Of two neighbours, the one that is graded first shortens the edge for the other. So that
    # opposite sides agree, a corner on a side is graded alone with its images.
    for group in map(list, sorted(on_sides)):
        mesh = mesh.graded(points[:, group], layers=counts[group].max())
        counts[group] = 0
    for count in np.unique(counts[counts > 0]):
        mesh = mesh.graded(points[:, counts == count], layers=count)
    return mesh

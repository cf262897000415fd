"""Ways to cut straight tetrahedra. New vertices are midpoints of edges, and come after the old."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from skfem import Mesh
from skfem.refdom import RefTet

from ...numerics.small_matrices import lengths

_EDGES = np.array(RefTet.edges)
_CORNER_CELLS = [[0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]]
"""The children at the corners. 0 to 3 are the vertices, and 4 to 9 the midpoints of `_EDGES`."""
_OCTAHEDRA = np.array([[4, 9, 5, 6, 7, 8], [5, 7, 4, 6, 9, 8], [6, 8, 4, 5, 9, 7]])
"""Each diagonal of the octahedron between those children, and the four midpoints around it."""
_AROUND_DIAGONAL = [[0, 1, 2, 3], [0, 1, 3, 4], [0, 1, 4, 5], [0, 1, 5, 2]]
_KEY_BASE = np.int64(2**31)


class Subdivision(NamedTuple):
    """New vertices (3, vertices) and cells (4, n), and the old cell (n,) in which each lies."""

    points: ndarray
    cells: ndarray
    parents: ndarray


def cut_in_eight(mesh: Mesh) -> Subdivision:
    """Cut off the corners of every cell, and cut the rest in four around its shortest diagonal."""
    points = np.hstack([mesh.p, mesh.p[:, mesh.edges].mean(axis=1)])
    nodes = np.vstack([mesh.t, mesh.p.shape[1] + mesh.t2e])
    diagonals = lengths(points[:, nodes[_OCTAHEDRA[:, 0]]] - points[:, nodes[_OCTAHEDRA[:, 1]]])
    octahedra = np.take_along_axis(nodes, _OCTAHEDRA[diagonals.argmin(axis=0)].T, axis=0)
    cells = np.hstack([*nodes[_CORNER_CELLS], *octahedra[_AROUND_DIAGONAL]])
    return Subdivision(points, cells, np.tile(np.arange(mesh.nelements), 8))


def bisect_marked(mesh: Mesh, marked: ndarray) -> Subdivision:
    """Halve the marked cells at their longest edges, and others until no hanging node is left.

    Each face is cut at its longest edge first, from both sides, so the pieces match (Rivara, 1984).
    """
    points, cells, parents = mesh.p, mesh.t, np.arange(mesh.nelements)
    cut_keys = np.empty(0, dtype=np.int64)  # the edges that have midpoints, in the order of those
    is_marked = np.isin(parents, marked)
    while True:
        ends = np.sort(cells[_EDGES.T], axis=0)
        keys = ends[0] * _KEY_BASE + ends[1]
        rows = np.flatnonzero(is_marked | np.isin(keys, cut_keys).any(axis=0))
        if not len(rows):
            return Subdivision(points, cells, parents)
        sizes = lengths(points[:, ends[1][:, rows]] - points[:, ends[0][:, rows]])
        longest = np.lexsort([keys[:, rows], sizes], axis=0)[-1]  # all cells break a tie alike
        new_keys = np.setdiff1d(keys[longest, rows], cut_keys)
        points = np.hstack([points, points[:, np.divmod(new_keys, _KEY_BASE)].mean(axis=1)])
        cut_keys = np.append(cut_keys, new_keys)
        by_key = np.argsort(cut_keys)
        middles = mesh.p.shape[1] + by_key[np.searchsorted(cut_keys[by_key], keys[longest, rows])]
        halves = [
            np.where(cells[:, rows] == end[longest, rows], middles, cells[:, rows]) for end in ends
        ]
        cells = np.hstack([np.delete(cells, rows, axis=1), *halves])
        parents = np.concatenate([np.delete(parents, rows), parents[rows], parents[rows]])
        is_marked = np.zeros(len(parents), dtype=bool)

"""Ways to cut triangles. They work on vertex numbers; the mesh places the new vertices."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from skfem import Mesh

from .topology import facet_lengths, find_facets

GRADING_RATIO = 0.25
"""The size of each ring of triangles around a corner, over that of the ring outside it."""


@dataclass(frozen=True)
class Subdivision:
    """New triangles over a mesh whose facets[i] get new vertices at the parameters[i].

    The vertex at parameters[i, j] has the number vertices + i * parameters.shape[1] + j.
    """

    facets: ndarray
    parameters: ndarray
    triangles: ndarray
    """The vertices of all triangles of the new mesh, shape (3, n)."""
    parents: ndarray
    """The old triangle in which each lies, shape (n,)."""


def quarter(mesh: Mesh) -> Subdivision:
    """Cut every triangle into four similar ones."""
    a, b, c = mesh.t
    ab, bc, ac = mesh.t2f + mesh.p.shape[1]
    return Subdivision(
        np.arange(mesh.nfacets),
        np.full((mesh.nfacets, 1), 0.5),
        np.hstack([[a, ab, ac], [b, ab, bc], [c, ac, bc], [ab, bc, ac]]),
        np.tile(np.arange(mesh.nelements), 4),
    )


def split(mesh: Mesh, facets: ndarray, t: ndarray) -> Subdivision:
    """Cut facets at parameters (n,), and each triangle beside them in two; none may have two."""
    sides, numbers = np.nonzero(mesh.f2t[:, facets] >= 0)
    beside, new = mesh.f2t[sides, facets[numbers]], mesh.p.shape[1] + numbers
    kept, corners = np.setdiff1d(np.arange(mesh.nelements), beside), mesh.t[:, beside]
    halves = [np.where(corners == end, new, corners) for end in mesh.facets[:, facets[numbers]]]
    triangles = np.hstack([mesh.t[:, kept], *halves])
    return Subdivision(facets, t[:, None], triangles, np.concatenate([kept, beside, beside]))


def _ranks(mesh: Mesh, curved_facets: ndarray) -> ndarray:
    """Return the facets' lengths, with the curved facets made longer than all others.

    So a curved edge is cut first, and no new edge runs close to its tangent.
    """
    lengths = facet_lengths(mesh)
    lengths[curved_facets] += lengths.max()
    return lengths


def bisect_marked(mesh: Mesh, marked: ndarray, curved_facets: ndarray) -> Subdivision:
    """Halve the edges of the marked triangles, and others as needed to leave no hanging node.

    Each triangle is cut at its longest edge first, which bounds the angles (Rivara, 1984).
    """
    leading = _ranks(mesh, curved_facets)[mesh.t2f].argmax(axis=0)
    leading_facet = mesh.t2f[leading, np.arange(mesh.nelements)]
    is_cut = np.zeros(mesh.nfacets, dtype=bool)
    is_cut[mesh.t2f[:, marked]] = True
    while True:
        pending = is_cut[mesh.t2f].any(axis=0) & ~is_cut[leading_facet]
        if not pending.any():
            break
        is_cut[leading_facet[pending]] = True
    facets = np.flatnonzero(is_cut)
    midpoint = np.full(mesh.nfacets + 1, -1)  # the last entry serves new edges, found as -1
    midpoint[facets] = mesh.p.shape[1] + np.arange(len(facets))

    # Each round cuts the edge between a triangle's first two vertices.
    triangles = np.take_along_axis(mesh.t, (leading + np.arange(3)[:, None]) % 3, axis=0)
    parents = np.arange(mesh.nelements)
    for _ in range(2):
        middle = midpoint[find_facets(mesh, triangles[:2])]
        cut = middle >= 0
        a, b, c = triangles[:, cut]
        triangles = np.hstack([triangles[:, ~cut], [c, a, middle[cut]], [b, c, middle[cut]]])
        parents = np.concatenate([parents[~cut], parents[cut], parents[cut]])
    return Subdivision(facets, np.full((len(facets), 1), 0.5), triangles, parents)


def grade(mesh: Mesh, corners: ndarray, rings: int, curved_facets: ndarray) -> Subdivision:
    """Cut the triangles at the vertices `corners`, no two of which are neighbours, into rings.

    Each edge at a corner gets vertices at GRADING_RATIO^j of its length, for j = 1 to `rings`. A
    triangle becomes two in each ring, and one at the corner itself.
    """
    at_corner = np.isin(mesh.facets, corners)
    facets = np.flatnonzero(at_corner.any(axis=0))
    fractions = GRADING_RATIO ** np.arange(1, rings + 1)
    parameters = np.where(at_corner[0, facets, None], fractions, 1 - fractions)

    local, fan = np.nonzero(np.isin(mesh.t, corners))
    corner, left, right = (mesh.t[(local + shift) % 3, fan] for shift in range(3))
    ranks = _ranks(mesh, curved_facets)
    left_rank = ranks[find_facets(mesh, np.array([corner, left]))]
    right_rank = ranks[find_facets(mesh, np.array([corner, right]))]
    long, short = np.where(left_rank > right_rank, [left, right], [right, left])

    def ray(outer: ndarray) -> ndarray:
        """Return the vertices (rings + 1, n) on the edges from `outer` toward the corner."""
        row = np.searchsorted(facets, find_facets(mesh, np.array([corner, outer])))
        return np.vstack([outer, mesh.p.shape[1] + row * rings + np.arange(rings)[:, None]])

    a, b = ray(long), ray(short)
    kept = np.setdiff1d(np.arange(mesh.nelements), fan)
    pieces = [[a[:-1], b[:-1], a[1:]], [b[:-1], b[1:], a[1:]], [corner, a[-1], b[-1]]]
    triangles = np.hstack([mesh.t[:, kept], *(np.reshape(piece, (3, -1)) for piece in pieces)])
    parents = np.concatenate([kept, np.tile(fan, 2 * rings + 1)])
    return Subdivision(facets, parameters, triangles, parents)

"""The way of a polyline through a mesh: the triangles that it visits, and the facets between."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import shapely
from numpy import ndarray
from scipy.sparse.csgraph import shortest_path
from skfem import Mesh

from .mapping import BlendedMapping
from .shapes.pieces import as_complex, as_real
from .topology import cell_adjacency

_SAMPLES, _HALVINGS = 17, 50
"""The points at which a facet is tried for crossings, and the steps that then find each."""

_ROUNDING = 1e-14
"""The distance, relative to the coordinates, within which a point lies on a line."""

_AT_VERTEX = 1e-4
"""The distance, relative to a triangle that may be tiny, within which a point is its vertex."""


def crossings(mapping: BlendedMapping, path: ndarray) -> ndarray:
    """Return where a polyline of complex points meets the facets, which may be curved.

    The parameter i + t stands for the point at the share t of segment i.
    """
    t, everywhere = np.linspace(0, 1, _SAMPLES), np.arange(mapping.mesh.nfacets)
    x = mapping.along_facets(t, everywhere)[0]
    margin = np.ptp(x, axis=2).max(axis=0) / _SAMPLES
    boxes = shapely.box(*x.min(axis=2) - margin, *x.max(axis=2) + margin)
    lines = shapely.linestrings(as_real(np.array([path[:-1], path[1:]])).T)
    segments, facets = shapely.STRtree(boxes).query(lines, "intersects")

    def offsets(t: ndarray) -> ndarray:
        """Return points of the facets in coordinates in which their segment runs from 0 to 1."""
        z, steps = as_complex(mapping.along_facets(t, facets)[0]), np.diff(path)[segments, None]
        found = (z - path[segments, None]) / steps
        is_on = np.abs(found.imag * steps) < _ROUNDING * np.abs(path).max()
        return np.where(is_on, found.real, found)

    signs = np.sign(offsets(t).imag)
    rows, intervals = np.nonzero(signs[:, :-1] != signs[:, 1:])
    segments, facets, first = segments[rows], facets[rows], signs[rows, intervals, None]
    low, high = t[intervals, None], t[intervals + 1, None]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_before = np.sign(offsets(middle).imag) == first
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return segments + offsets(low).real[:, 0].clip(0, 1)


@dataclass
class Visit:
    """A stretch of a polyline within one triangle, or outside all of them."""

    triangle: int
    """-1 outside."""
    shift: complex
    """What takes the stretch to the mesh, if that is a periodic cell."""
    points: list[complex] = field(default_factory=list)
    """Its corners, from where it enters to where it leaves."""


def shared_facet(mesh: Mesh, first: Visit, second: Visit) -> int:
    """Return the facet through which one visit leads to the next, or -1."""
    if min(first.triangle, second.triangle) < 0 or first.shift != second.shift:
        return -1
    return int(np.intersect1d(*mesh.t2f.T[[first.triangle, second.triangle]]).max(initial=-1))


def _around(mesh: Mesh, visit: Visit, end: int, vertex: int, goals: ndarray) -> list[Visit]:
    """Return visits of no length, from an end of one around a vertex to the nearest of some goals.

    The goals are triangles. The list leaves out the visit itself, and is empty if there is no way.
    """
    fan = np.flatnonzero((mesh.t == vertex).any(axis=0))
    links, start = cell_adjacency(mesh)[fan][:, fan], np.searchsorted(fan, visit.triangle)
    steps, before = shortest_path(links, indices=start, return_predecessors=True)
    steps[~np.isin(fan, goals)] = np.inf
    here, way = steps.argmin() if np.isfinite(steps.min()) else start, []
    while here != start:
        way.append(Visit(int(fan[here]), visit.shift, [visit.points[end]]))
        here = before[here]
    return way[::-1]


def _to_wall(mesh: Mesh, visit: Visit | None, end: int, is_wall: ndarray) -> list[Visit]:
    """Return the visits of no length that lead to a wall, if one ends at a vertex of that wall."""
    if visit is None or visit.triangle < 0:
        return []
    vertices = mesh.t[:, visit.triangle]
    gaps = np.abs(as_complex(mesh.p[:, vertices]) - visit.points[end] - visit.shift)
    if gaps.min() > _AT_VERTEX * gaps.max():
        return []
    vertex = vertices[gaps.argmin()]
    return _around(mesh, visit, end, vertex, mesh.f2t[:, is_wall & (mesh.facets == vertex).any(0)])


def _between(
    mesh: Mesh, first: Visit | None, second: Visit | None, is_wall: ndarray
) -> list[Visit]:
    """Return the visits of no length between two; None stands for the end of the polyline."""
    if (
        first
        and second
        and min(first.triangle, second.triangle) >= 0
        and first.shift == second.shift
    ):
        common = np.intersect1d(*mesh.t.T[[first.triangle, second.triangle]])
        if len(common) > 1:
            return []
        if len(common) and (way := _around(mesh, first, -1, common[0], np.array(second.triangle))):
            return way[:-1]
    return _to_wall(mesh, first, -1, is_wall) + _to_wall(mesh, second, 0, is_wall)[::-1]


def visits_of(
    mesh: Mesh, points: ndarray, triangles: ndarray, shifts: ndarray, is_wall: ndarray
) -> list[Visit]:
    """Return the visits of a polyline, given the triangle and the shift of each of its steps.

    Those of a closed one go once round: the last leads to the first. Through a vertex, each leads
    to the next by a facet; and at a vertex of the facets `is_wall`, the way ends on one of those.
    """
    visits: list[Visit] = []
    for (start, end), triangle, shift in zip(pairwise(points), triangles.tolist(), shifts):
        if not visits or (visits[-1].triangle, visits[-1].shift) != (triangle, shift):
            visits.append(Visit(triangle, shift, [start]))
        visits[-1].points.append(end)
    first, last, is_closed = visits[0], visits[-1], points[0] == points[-1]
    if (
        is_closed
        and first is not last
        and (first.triangle, first.shift) == (last.triangle, last.shift)
    ):
        first.points[:1] = visits.pop().points
    joined = [] if is_closed else _between(mesh, None, first, is_wall)
    for visit, following in zip(visits, [*visits[1:], first if is_closed else None]):
        joined += [visit, *_between(mesh, visit, following, is_wall)]
    return joined

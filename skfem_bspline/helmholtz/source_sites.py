"""Where a point source lies in a domain, and what it can radiate from there."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy import ndarray

from ..bernstein.evaluation import bernstein_values, reference_slopes
from ..media.incident import Position
from ..media.materials import Medium
from ..meshing.sides import SidePoints, Sides
from ..runtime.arguments import point_text
from .domain import Domain, Wall

_ON_BORDER, _BEHIND_WALL = 1e-10, 1e-6
"""Relative to the scatterers: within the first distance a source lies on a border. Within the
second, one that is behind a wall is there only by the rounding of its digits."""

_NUDGE = 1e-11
"""The step, relative to the mesh, that takes a point off an interface of the background."""

_PARALLEL = 1e-6
"""Directions at a smaller angle are the same: the tangent of a short arc has few digits."""


class Site(NamedTuple):
    """The place of a point source.

    A *border* is a facet at which the background field is scattered; see `Domain.borders`.
    """

    x: ndarray
    """The position (2,), moved onto a border that it lies on."""
    triangle: int
    """-1 outside the mesh."""
    facet: int
    """The nearest border; -1 if there is none."""
    t: float
    """The parameter of the nearest point on that facet."""
    gap: float
    """The distance from it, which is exactly 0 for a source on it."""
    is_in_obstacle: bool


_SITES: WeakKeyDictionary[Domain, dict[Position, Site]] = WeakKeyDictionary()
"""The sites that have been found, for as long as their domain lives."""


def _triangle_at(domain: Domain, x: ndarray) -> int:
    """Return the triangle of a point (2,), or -1; on an interface, one in the point's stratum."""
    background, step = domain.background, _NUDGE * np.ptp(domain.mesh.p[1])
    stratum = background.strata(x[1])
    shift = step * (background.strata(x[1] - step) != stratum)
    shift -= step * (background.strata(x[1] + step) != stratum)
    return int(domain.basis.locator.find(np.array([[x[0]], [x[1] + shift]]))[0])


def site_of(domain: Domain, position: Position) -> Site:
    """Return the site of a source; raise an error for one in the ground."""
    known = _SITES.setdefault(domain, {})
    if position not in known:
        known[position] = _located(domain, position)
    return known[position]


def _located(domain: Domain, position: Position) -> Site:
    """Find the site of a source, and move it onto a border from which only rounding parts it."""
    mesh, x = domain.mesh, np.array(position)
    facet, t, gap = (array.item() for array in domain.borders.feet(x[:, None]))
    triangle = _triangle_at(domain, x)
    if facet >= 0:
        size = np.ptp(mesh.p[:, mesh.facets[:, domain.borders.facets]], axis=(1, 2)).max()
        slack = _ON_BORDER * max(size, np.abs(x).max()) if triangle >= 0 else _BEHIND_WALL * size
        if gap <= slack:
            x = domain.mapping.along_facets(np.array([t]), np.array([facet]))[0][:, 0, 0]
            return Site(x, int(mesh.f2t[0, facet]), facet, t, 0.0, False)
    if triangle >= 0:
        return Site(x, triangle, facet, t, gap, False)
    if domain.background.is_wall[domain.background.strata(x[1])]:
        raise ValueError(
            f"The point source at {point_text(x)} lies inside the ground. Move it out, or cut a "
            "groove of the upper material around it."
        )
    nearest = domain.boundary.feet(x[:, None]).facets.item()
    is_enclosed = domain.pml.depth(x) < 0 and nearest in domain.borders.facets
    return Site(x, triangle, facet, t, gap, bool(is_enclosed))


def borders_at(domain: Domain, site: Site) -> ndarray:
    """Return the border that a source lies on, if any; at a vertex, all borders and walls there."""
    if site.gap:
        return np.empty(0, dtype=int)
    mesh, borders = domain.mesh, np.union1d(domain.borders.facets, np.flatnonzero(domain.is_wall))
    ends = mesh.facets[:, site.facet]
    is_there = np.hypot(*(mesh.p[:, ends].T - site.x).T) <= _ON_BORDER * np.abs(site.x).max()
    vertices = ends[is_there | (np.abs([site.t, 1 - site.t]) < _ON_BORDER)]
    return np.union1d(borders[np.isin(mesh.facets[:, borders], vertices).any(axis=0)], [site.facet])


def walls_on(domain: Domain, facets: ndarray) -> list[Wall]:
    """Return the walls that have some of these facets."""
    return [wall for wall in domain.walls if np.isin(wall.sides.facets, facets).any()]


def surroundings(domain: Domain, x: ndarray, triangles: ndarray) -> tuple[ndarray, ndarray, Medium]:
    """Return some triangles without any -1, a point (2,) for each, and their media there."""
    triangles = np.setdiff1d(triangles, [-1])
    points = np.multiply.outer(x, np.ones((len(triangles), 1)))
    return triangles, points, domain.medium(triangles, points)


def has_lossy_wall(domain: Domain, facets: ndarray, x: ndarray) -> bool:
    """Tell whether a wall on one of some facets absorbs at a point (2,)."""
    _, points, medium = surroundings(domain, x, domain.mesh.f2t[:, facets])
    return any(wall.law.admittance(medium, points).real.any() for wall in walls_on(domain, facets))


def by_vertex(domain: Domain, site: Site, weights: ndarray) -> ndarray:
    """Return the parts (3, 3) of a point load (m, px, py), for the vertices of its triangle.

    On a function v, each acts as the whole does on h v, where h is the vertex's hat function.
    """
    triangle = np.array([site.triangle])
    X = domain.mapping.invF(site.x[:, None, None], triangle)
    slopes = reference_slopes(2).T @ domain.mapping.invDF(X, triangle)[..., 0, 0]
    parts = np.outer(bernstein_values(1, X), weights)
    parts[:, 0] += slopes @ weights[1:]
    return parts


def _normal(domain: Domain, site: Site) -> ndarray:
    """Return the normal (2,) of the border that a source lies on, out of its triangle."""
    side = Sides.of(domain.mesh, np.array([site.facet]), 0)
    return SidePoints(domain.mapping, side, np.array([site.t])).normals[:, 0, 0]


def _check_side(domain: Domain, site: Site, facets: ndarray, dipole: ndarray) -> None:
    """Raise an error if the field of a source on these borders depends on the side it is on."""
    mesh, place = domain.mesh, point_text(site.x)
    inner = facets[mesh.f2t[1, facets] >= 0]
    for wall in walls_on(domain, inner):
        raise ValueError(
            f"The point source at {place} lies on the screen {wall.name!r}, and so on neither of "
            "its sides. Move it off the screen, by however little."
        )
    triangles = mesh.f2t[:, inner].ravel()
    x = np.multiply.outer(site.x, np.ones((len(triangles), 1)))
    tensors = domain.medium(triangles, x).tensor.reshape(4, 2, -1)
    kinks = np.setdiff1d(facets, inner[(tensors[:, 0] == tensors[:, 1]).all(axis=0)])
    if not (dipole.any() and len(kinks)):
        return
    normal = _normal(domain, site)
    ends, tangents = domain.mapping.along_facets(np.array([0.0, 1.0]), kinks)
    is_nearer = np.hypot(*(ends.T - site.x).T).argmin(axis=1)
    tangents = tangents[:, np.arange(len(kinks)), is_nearer]
    is_turning = np.abs(normal @ tangents) > _PARALLEL * np.hypot(*tangents)
    if len(facets) > 1 and (is_turning.any() or len(walls_on(domain, facets)) > 1):
        raise ValueError(
            f"The dipole at {place} lies on a corner, where the gradient of a wave has no value. "
            "Move it off the corner."
        )
    if len(inner) and abs(normal @ dipole) > _PARALLEL * np.linalg.norm(dipole):
        raise ValueError(
            f"The dipole at {place} lies on an interface and points across it, so its field "
            "depends on the side that it is on. Move it off the interface, by however little."
        )


def radiating_weights(domain: Domain, site: Site, weights: ndarray, k: complex) -> ndarray:
    """Return the monopole and the dipole (m, px, py) with which a source loads the equation.

    They act on functions that meet the condition of a wall that the source lies on. So a soft wall
    leaves only the normal dipole. On any other, that is a monopole, since a du/dn = i k Y u.
    """
    if site.triangle < 0:
        return 0 * weights
    facets, monopole, dipole = borders_at(domain, site), weights[0], weights[1:]
    _check_side(domain, site, facets, dipole)
    walls = walls_on(domain, facets)
    if not walls:
        return weights
    normal = _normal(domain, site)
    if any(wall.law.fixes_value for wall in walls):
        monopole, kept = 0, (dipole @ normal) * normal
    else:
        x = site.x[:, None, None]
        medium = domain.medium(np.array([site.triangle]), x)
        conormal = medium.flux(normal[:, None, None]).ravel()
        across = (dipole @ normal) / (conormal @ normal)
        monopole = monopole + 1j * k * walls[0].law.admittance(medium, x).item() * across
        kept = dipole - across * conormal
    is_lost = np.linalg.norm(kept) <= _PARALLEL * np.linalg.norm(dipole)
    return np.array([monopole, *(0 * kept if is_lost else kept)])

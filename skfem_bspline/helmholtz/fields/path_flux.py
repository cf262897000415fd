"""The power that crosses a polyline, from the weak form.

The power density S = Im(conj(U) a grad U) / k has the error of the gradient, but its moments in the
`PowerBalance` are far more accurate, and div S is known from the losses. So let a path cross a
triangle between two of its facets, which share the vertex V. Let A be the signed area between V and
the path, and s = 1 if V is on its left, else -1. Then

    power = integral over A of div S - s * (the moment at V) + D_out - D_in.

On each of the two facets, D is the power through it up to the crossing, less the mean of that over
all places of the crossing. It cancels from one triangle to the next, and on a wall its law gives
it. The gradient itself is needed only where a path ends in the open, leaves the mesh, or comes
close to a point source.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy import ndarray

from ...bernstein.quadrature import line_quadrature
from ...media.materials import constant_medium
from ...meshing.mapping import LOCAL_EDGES
from ...meshing.shapes.pieces import as_complex, as_real
from ...meshing.sides import Sides
from ...meshing.walks import Visit, crossings, shared_facet, visits_of
from ...numerics.panel_quadrature import panel_rule
from ..pml import box_around
from ..radiation.mesh_field import MeshField
from ..radiation.power_balance import divergence
from ..source_sites import walls_on
from .everywhere import FieldEverywhere

_ON_FACET = 1e-4
"""The barycentric coordinate below which a path ends on a facet."""


def _density(field: FieldEverywhere, start: complex, step: complex, t: ndarray) -> ndarray:
    """Return, at the points start + t step, a function (1, m) whose imaginary part is the power.

    Its real part is large, which keeps a path without any flux from being refined for rounding.
    """
    U, flux = field.total_and_flux(as_real(start + step * t))
    across = U.conj() * (step.imag * flux[0] - step.real * flux[1])
    bound = 2 * abs(step) * np.abs(U) * np.hypot(*np.abs(flux))
    return (across + bound)[None] / field.in_mesh.k.real


def _from_gradient(field: FieldEverywhere, visit: Visit) -> float:
    """Return the power across a visit, by integrating S along it."""
    power = 0.0
    for start, end in pairwise(visit.points):
        density = partial(_density, field, start, end - start)
        longest = 3 / (field.in_mesh.k.real * abs(end - start))
        nodes, weights = panel_rule(np.array([0.0, 1.0]), longest, density)
        power += density(nodes)[0].imag @ weights
    return power


class _Crossing:
    """The terms of the formula for one visit to a triangle."""

    def __init__(self, field: MeshField, visit: Visit) -> None:
        self._field, self._mapping = field, field.domain.mapping
        self._triangle, self._path = np.array([visit.triangle]), np.add(visit.points, visit.shift)
        self._order = field.domain.quadrature_order(is_curved=True)
        self._facets = field.domain.mesh.t2f[:, visit.triangle]
        X = self._mapping.invF(as_real(self._path[[0, -1]])[:, None], self._triangle)[:, 0]
        self._ends = np.array([1 - X.sum(axis=0), *X])  # barycentric, shape (3, 2)

    def facet_at(self, end: int) -> int:
        """Return a facet on which the visit starts (0) or stops (1), if possible a wall; or -1."""
        is_on = [abs(self._ends[3 - sum(edge), end]) < _ON_FACET for edge in LOCAL_EDGES]
        return max(self._facets[is_on], key=lambda f: self._field.domain.is_wall[f], default=-1)

    def _opposite(self, facet: int) -> int:
        """Return the local number of the vertex opposite a facet."""
        return 3 - sum(LOCAL_EDGES[self._facets.tolist().index(facet)])

    def _swept(self, vertex: int) -> float:
        """Return the integral of div S over A, which rays in the reference triangle sweep."""
        (t, weights), steps = line_quadrature(self._order), np.diff(self._path)
        z = (self._path[:-1, None] + np.outer(steps, t)).ravel()
        dz = np.outer(steps, weights).ravel()
        X = self._mapping.invF(as_real(z)[:, None], self._triangle)
        dX = np.einsum("ijq,jq->iq", self._mapping.invDF(X, self._triangle)[:, :, 0], as_real(dz))
        corner = np.eye(3)[1:, vertex, None]
        rays = X[:, 0] - corner
        points = (corner[..., None] + rays[..., None] * t).reshape(2, -1)
        areas = np.outer(rays[0] * dX[1] - rays[1] * dX[0], t * weights).ravel()
        x = self._mapping.F(points, self._triangle)
        U = self._field.on(self._triangle, x, points)
        gained = divergence(self._field, self._triangle, x, U)
        return gained[0] @ (areas * self._mapping.detDF(points, self._triangle)[0])

    def _side(self, first: int, second: int) -> int:
        """Return 1 if the second local vertex follows the first clockwise, else -1; or 0."""
        step = [0, -1, 1][(second - first) % 3]
        return step * int(np.sign(self._mapping.detA[self._triangle[0]]))

    def _has_divergence(self) -> bool:
        domain = self._field.domain
        material = domain.materials[domain.material_of[self._triangle[0]]]
        is_lossy = material.varies or not constant_medium(material).is_lossless
        return is_lossy or self._field.source is not None

    def within(self, facet_in: int, facet_out: int, outflows: ndarray) -> float:
        """Return the terms that are not D, given the triangle's moments (3,)."""
        first, second = self._opposite(facet_in), self._opposite(facet_out)
        vertex = 3 - first - second if first != second else (first + 1) % 3
        swept = self._swept(vertex) if len(self._path) > 1 and self._has_divergence() else 0.0
        return swept - self._side(first, second) * outflows[vertex]

    def excess(self, facet: int, end: int, goes_on: bool) -> float:
        """Return D on the facet at the start (0) or the stop (1).

        With the power r(t) to the right of the facet, per unit of its parameter, D is the integral
        of t r before the crossing, plus that of (t - 1) r after it. If the path `goes_on` in the
        weak form behind the facet, what flows through cancels.
        """
        field, mesh = self._field, self._field.domain.mesh
        laws = [wall.law for wall in walls_on(field.domain, np.array([facet]))]
        if goes_on and not laws:
            return 0.0
        side = Sides(mesh, np.array([facet]), self._triangle)
        start, stop, _ = side.local_vertices[:, 0]
        crossing, (t, weights) = np.clip(self._ends[stop, end], 0, 1), line_quadrature(self._order)
        before, after = crossing * t, crossing + (1 - crossing) * t
        weights = np.append(crossing * weights * before, (1 - crossing) * weights * (after - 1))
        t = np.append(before, after)
        if laws and laws[0].gives_power and (goes_on or laws[0].is_opaque):
            return -self._side(start, stop) * field.into_wall(laws[0], side, t)[0] @ weights
        x, tangents = (array[:, 0] for array in self._mapping.along_facets(t, side.facets))
        U, flux = field.at(x, np.repeat(self._triangle, len(t)))
        rightward = (U.conj() * (tangents[1] * flux[0] - tangents[0] * flux[1])).imag
        return rightward @ weights / field.k.real


def _visits(field: FieldEverywhere, path: ndarray) -> list[Visit]:
    """Return the visits of a polyline of complex points, in all copies of the mesh."""
    domain, closure = field.domain, field.closures[0]
    copies = closure.copies(box_around(as_real(path)))
    cuts = np.concatenate([crossings(domain.mapping, path - shift) for shift in copies])
    corners = np.arange(len(path))
    cuts = np.union1d(corners, cuts.round(13))
    points = np.interp(cuts, corners, path)
    points = points[np.append(True, np.diff(points) != 0)]
    middles = as_real((points[:-1] + points[1:]) / 2)
    images = closure.images(middles, field.in_mesh)[0]
    shifts = -copies[np.abs((middles - images)[0, :, None] - copies).argmin(axis=1)]
    return visits_of(domain.mesh, points, domain.basis.locator.find(images), shifts, domain.is_wall)


def flux_across(field: FieldEverywhere, corners: ndarray) -> float:
    """Return the power that crosses a polyline (n, 2) from its left to its right."""
    path = as_complex(corners.T)
    path = path[np.append(True, np.diff(path) != 0)]
    if len(path) < 2:
        return 0.0
    mesh, visits = field.domain.mesh, _visits(field, path)
    # links[i] is the facet that leads to visit i; the last entry leads on from the last visit.
    closing = (
        shared_facet(mesh, visits[-1], visits[0]) if path[0] == path[-1] and visits[1:] else -1
    )
    links = [closing, *(shared_facet(mesh, *pair) for pair in pairwise(visits)), closing]
    weak: dict[int, tuple[_Crossing, list[int]]] = {}
    for number, visit in enumerate(visits):
        if visit.triangle >= 0 and field.balance.is_regular[visit.triangle]:
            crossing, ends = _Crossing(field.in_mesh, visit), enumerate(links[number : number + 2])
            facets = [link if link >= 0 else crossing.facet_at(end) for end, link in ends]
            if min(facets) >= 0:
                weak[number] = crossing, facets
    power = sum(_from_gradient(field, visit) for n, visit in enumerate(visits) if n not in weak)
    for number, (crossing, facets) in weak.items():
        power += crossing.within(
            facets[0], facets[1], field.balance.outflows[:, visits[number].triangle]
        )
        for end, sign in ((0, -1), (1, 1)):
            goes_on = links[number + end] >= 0 and (number + sign) % len(visits) in weak
            power += sign * crossing.excess(facets[end], end, goes_on)
    return float(power)

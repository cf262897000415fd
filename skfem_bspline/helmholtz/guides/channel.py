"""The cross section of a guide, as the facets of a mesh on a straight line show it.

A line is cut into *channels* by the walls that meet it. Each end of a channel is a wall, or is
*open*: there the outermost material goes on for ever.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy import ndarray

from ...media.conditions import Sheet
from ...media.materials import Material, medium_at
from ...meshing.sides import Sides
from ...splines.evaluation import chunks
from ..domain import Domain, Wall
from ..mesh_strata import line_slack

STRAIGHT = 1e-5
"""The relative deviation of a port from a line, and of a material's axes from those of a port."""
_ALONG_AXIS = 1e-7
"""A port at a smaller angle to an axis runs along it, but for rounding."""


@dataclass(frozen=True, eq=False)
class Line:
    """The points with normal . x = offset. The normal points outward, along the guide."""

    normal: ndarray
    offset: float

    @cached_property
    def tangent(self) -> ndarray:
        """The direction along it: up if it is steep, else to the right."""
        tangent = np.array([-self.normal[1], self.normal[0]])
        return tangent * np.sign(tangent[int(abs(tangent[1]) > 0.7)])

    def along(self, x: ndarray) -> ndarray:
        """Return the coordinate s of points (2, ...)."""
        return np.tensordot(self.tangent, x, 1)

    def beyond(self, x: ndarray) -> ndarray:
        """Return the outward distance n of points (2, ...)."""
        return np.tensordot(self.normal, x, 1) - self.offset

    def points(self, s: ndarray) -> ndarray:
        """Return the points (2, ...) with the coordinates s."""
        return np.array([t * s + n * self.offset + 0.0 for t, n in zip(self.tangent, self.normal)])

    def waves(self, betas: ndarray, profiles: Callable[[ndarray], ndarray], x: ndarray) -> ndarray:
        """Return the sum of phi(s) exp(i beta n) with its gradient, (3, m), at points (2, m).

        `profiles` takes coordinates s (m,) to phi and phi', shape (2, waves, m).
        """
        values = np.empty((3, x.shape[1]), dtype=complex)
        for part in chunks(x.shape[1], 20 * len(betas)):
            phases = np.exp(1j * np.outer(betas, self.beyond(x[:, part])))
            phi, slopes = profiles(self.along(x[:, part])) * phases
            values[0, part] = phi.sum(axis=0)
            values[1:, part] = np.outer(self.normal, 1j * betas @ phi)
            values[1:, part] += np.outer(self.tangent, slopes.sum(axis=0))
        return values


def line_of(domain: Domain, sides: Sides, name: str) -> Line:
    """Return the line of a port, whose normal points out of the triangles of its sides."""
    mesh = domain.mesh
    x = mesh.p[:, sides.vertices[:2]].reshape(2, -1)
    tangent, normal = np.linalg.svd(x - x.mean(axis=1, keepdims=True), full_matrices=False)[0].T
    normal = normal.round() if np.abs(normal).min() < _ALONG_AXIS else normal
    slack = max(line_slack(mesh), STRAIGHT * np.ptp(tangent @ x))
    inward = np.sign(normal @ (mesh.p[:, sides.vertices[2]] - mesh.p[:, sides.vertices[0]]))
    has_arcs = (domain.mapping.arc_of_facet[sides.facets] >= 0).any()
    if np.ptp(normal @ x) > slack or has_arcs or np.ptp(inward):
        raise ValueError(
            f"The port {name!r} is not straight. End the guide with one straight line across "
            "it, and give each end a name of its own."
        )
    outward = -inward[0] * normal
    return Line(outward, float(np.median(outward @ x)))


@dataclass(frozen=True, eq=False)
class Channel:
    """A stretch of a line between two ends, with the sides of a mesh along it.

    Attributes
    ----------
    name
        That of a port on it, for messages.
    breaks, materials
        The rising coordinates (sides + 1,) of the vertices, and the material of each side.
    walls
        The wall at each end; None if that is open.
    neighbours
        The port that meets each end at an angle, or None. Such an end is open too.
    """

    name: str
    line: Line
    sides: Sides
    breaks: ndarray
    materials: Sequence[Material]
    walls: tuple[Wall | None, ...]
    neighbours: tuple[str | None, ...]

    @property
    def is_fixed(self) -> list[bool]:
        """Whether the field is zero at each end."""
        return [wall is not None and wall.law.fixes_value for wall in self.walls]

    @property
    def is_closed(self) -> bool:
        """Whether both ends are walls, as in a duct."""
        return None not in self.walls

    def spans(self, x: ndarray) -> ndarray:
        """Tell which points (2, m) lie beside the channel, and not behind one of its walls."""
        s = self.line.along(x)
        is_above_start = (s >= self.breaks[0]) | (self.walls[0] is None)
        is_below_stop = (s <= self.breaks[-1]) | (self.walls[1] is None)
        return is_above_start & is_below_stop

    def leads_to(self, x: ndarray) -> ndarray:
        """Tell which points (2, m) lie in its guide, beyond the line."""
        return self.spans(x) & (self.line.beyond(x) > 0)

    @cached_property
    def strata(self) -> tuple[ndarray, list[Material]]:
        """The breaks and the materials, without the breaks within a constant material."""
        is_kept = [True, *(a != b or a.varies for a, b in pairwise(self.materials)), True]
        firsts = np.flatnonzero(is_kept)
        return self.breaks[firsts], [self.materials[side] for side in firsts[:-1]]

    def coefficients(self, s: ndarray) -> ndarray:
        """Return a_nn, a_ss and index^2 a, shape (3, ...), with a = 1 / density.

        Beyond an end, they are those at that end.
        """
        breaks, materials = self.strata
        x = self.line.points(np.clip(s, breaks[0], breaks[-1]))
        numbers = np.searchsorted(breaks[1:-1], s)
        axes = np.array([self.line.normal, self.line.tangent])
        values = np.empty((3, *s.shape), dtype=complex)
        for number in np.unique(numbers):
            medium = medium_at(materials[number], x[:, numbers == number])
            a = np.einsum("ik,kl...,jl->ij...", axes, medium.tensor, axes)
            if (np.abs(a[0, 1]) > STRAIGHT * np.abs(a[0, 0])).any():
                raise ValueError(
                    f"At the port {self.name!r}, a material's axes must lie along the guide."
                )
            values[:, numbers == number] = a[0, 0], a[1, 1], medium.mass
        return values

    def admittance(self, end: int, wall: Wall | None) -> complex:
        """Return the admittance Y of a wall at the end 0 or 1; for None, that of a wave."""
        x = self.line.points(self.breaks[[-end]])
        if wall is None:
            _, across, mass = self.coefficients(self.breaks[[-end]])
            return (across * np.sqrt(mass / across)).item()
        return wall.law.admittance(medium_at(self.materials[-end], x), x).item()


def _walls_at(domain: Domain, sides: Sides, name: str) -> dict[int, Wall]:
    """Return a wall that meets the sides at each vertex where one does; a port only if no other."""
    mesh, found = domain.mesh, {}
    vertices = np.unique(sides.vertices[:2])
    for wall in sorted(domain.walls, key=lambda wall: not wall.law.is_open):
        facets = np.setdiff1d(wall.sides.facets, sides.facets)
        if wall.law.is_open:  # the ports before a layer cross each other
            facets = facets[mesh.f2t[1, facets] < 0]
        meeting = np.intersect1d(vertices, mesh.facets[:, facets])
        if len(meeting) and isinstance(wall.condition, Sheet):
            raise ValueError(
                f"The Sheet {wall.name!r} meets the port {name!r}, whose modes cannot have one. "
                "End the sheet before the port."
            )
        found.update(dict.fromkeys(meeting.tolist(), wall))
    return found


def channels_on(domain: Domain, line: Line, sides: Sides, name: str) -> list[Channel]:
    """Return the channels that some sides on a line form, in its direction."""
    mesh = domain.mesh
    s = line.along(mesh.p[:, sides.vertices[:2]])
    order = np.argsort(s.sum(axis=0))
    ends = np.where(s[0] < s[1], sides.vertices[:2], sides.vertices[1::-1])[:, order]
    walls = _walls_at(domain, sides, name)
    is_cut = (ends[1, :-1] != ends[0, 1:]) | np.isin(ends[0, 1:], list(walls))
    is_outer = np.zeros(mesh.nvertices, dtype=bool)
    is_outer[mesh.facets[:, np.setdiff1d(np.flatnonzero(domain.behind_layer), sides.facets)]] = True
    channels = []
    for run in np.split(np.arange(len(order)), np.flatnonzero(is_cut) + 1):
        vertices, part = np.append(ends[0, run], ends[1, run[-1]]), sides[order[run]]
        met = [
            None if is_outer[v] and domain.pml.strength else walls.get(v) for v in vertices[[0, -1]]
        ]
        channel = Channel(
            name,
            line,
            part,
            line.along(mesh.p[:, vertices]),
            [domain.materials[number] for number in domain.material_of[part.cells]],
            walls=tuple(wall if wall and not wall.law.is_open else None for wall in met),
            neighbours=tuple(wall.name if wall and wall.law.is_open else None for wall in met),
        )
        channels.append(channel)
    return channels

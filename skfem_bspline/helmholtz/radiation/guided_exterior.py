"""The field outside a rectangle that guides leave, and its far field.

Beyond each side the medium is a stack of layers. With its Green's function G_s, that of the
background G, and [u, G] = u a dG/dn - G a du/dn,

    u(x) = integral of [u, G] around the rectangle
           + the sum over the sides of the integral of [u, G_s - G] along the side's whole line.

G_s - G is outgoing along that line, so its two ends may run into the PML. A mode that comes in is
no outgoing wave, and must be added. The idea is that of half-space matching (Bonnet-Ben Dhia, Fliss
and Tonnoir, 2018).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy import ndarray

from ...media.background import BOTTOM, TOP, FarFieldKernel
from ...media.equivalent_sources import Continuation, EquivalentSources, NotSurrounded
from ...media.materials import FADED
from ...meshing.shapes.pieces import as_complex
from ...meshing.sides import Sides
from ..domain import Domain
from ..guides.channel import Channel, Line, channels_on
from ..mesh_strata import line_slack
from ..pml import CartesianPML
from .exterior import sources_along
from .far_field import Radiator
from .guided_side import GuidedSide
from .mesh_field import MeshField

_TOUCHING = 1e-3
"""The gap from a scatterer to the layer or a port, relative to the box, that no contour fits in."""


class BoxSide(NamedTuple):
    """A side of the inner box, with the open channels that lie beyond it."""

    line: Line
    channels: list[Channel]
    is_plain: bool
    """Whether only the background lies beyond it."""
    is_closed_off: bool
    """Whether each of its outer facets is behind the layer, or is a port."""


def box_sides(domain: Domain) -> list[BoxSide]:
    """Return the sides of the inner box, but for those on a ground."""
    mesh, pml, found = domain.mesh, cast(CartesianPML, domain.pml), []
    for end, axis in np.ndindex(2, 2):
        if axis and domain.background.is_wall[(BOTTOM, TOP)[end]]:
            continue
        normal = (2 * end - 1) * np.eye(2)[axis]
        outer = Line(normal, normal @ pml.outer[end])
        is_on = (np.abs(outer.beyond(mesh.p)) <= line_slack(mesh))[mesh.facets].all(axis=0)
        sides = Sides.of(mesh, np.flatnonzero(is_on), 0)
        channels = channels_on(domain, outer, sides, "the PML") if len(sides) else []
        walls = [wall for channel in channels for wall in channel.walls if wall]
        is_plain = all(w.is_ground for w in walls) and not domain.is_scatterer[sides.cells].any()
        is_closed_off = bool(len(sides)) and (domain.behind_layer | domain.is_open)[is_on].all()
        channels = [channel for channel in channels if not channel.is_closed]
        found.append(
            BoxSide(Line(normal, normal @ pml.inner[end]), channels, is_plain, is_closed_off)
        )
    return found


def _gap(field: MeshField, side: BoxSide) -> float:
    """Return the distance from a side to the nearest place that differs from what lies beyond."""
    domain = field.domain
    x = domain.mapping.along_facets(np.linspace(0, 1, 9), domain.borders.facets)[0]
    edges = np.concatenate([[], *(channel.strata[0] for channel in side.channels)])
    offsets = np.abs(side.line.along(x)[..., None] - edges).max(axis=1)
    is_guide = (offsets <= line_slack(domain.mesh)).any(axis=1) & (not side.is_plain)
    points = [
        x[:, ~is_guide].reshape(2, -1),
        *(s.x[:, None] for s, _ in field.incidence.point_loads),
    ]
    return -side.line.beyond(np.hstack(points)).max(initial=-np.inf)


def _check_driving(field: MeshField, sides: Sequence[BoxSide]) -> None:
    """Raise `NotSurrounded` if a source or the incident wave drives the guides beyond the box."""
    domain, incidence = field.domain, field.incidence
    if field.source is not None:
        raise NotSurrounded("with ports, that needs point sources in place of source=")
    if incidence.is_zero:
        return
    x = domain.mesh.p[:, np.unique(domain.mesh.facets[:, domain.borders.facets])]
    moduli = np.abs(incidence.value(x))
    for side in sides:
        is_beyond = side.line.beyond(x) >= -line_slack(domain.mesh)
        if moduli[is_beyond].max(initial=0.0) > FADED * moduli.max(initial=0.0):
            raise NotSurrounded("the incident wave lights a guide beyond the box")


class GuidedExterior(Radiator):
    """Green's formula for one solution, on a rectangle halfway from the scatterers to the box."""

    def __init__(self, field: MeshField, sides: Sequence[BoxSide]) -> None:
        super().__init__(field)
        if not all(side.is_closed_off for side in sides):
            raise NotSurrounded("a wall is part of the outer boundary")
        _check_driving(field, sides)
        box = cast(CartesianPML, field.domain.pml).inner.copy()
        size = np.ptp(box, axis=0).min()
        clearance = min(size / 4, *(_gap(field, side) / 2 for side in sides))
        for side in sides:  # the interfaces of the background must stay within it too
            if side.line.normal[1] and self._background.heights:
                interfaces = np.outer([0, 1], self._background.heights)
                clearance = min(clearance, -side.line.beyond(interfaces).max() / 2)
        if clearance < _TOUCHING * size:
            raise NotSurrounded("a scatterer or a bend touches a port or the layer")
        for side in sides:
            box[int(side.line.normal.sum() > 0)] -= clearance * side.line.normal

        plain, self._guided, outgoing = [], list[GuidedSide](), field.outgoing
        for side in sides:
            line = Line(side.line.normal, side.line.offset - clearance)
            span = line.along(box.T)
            if side.is_plain:
                turn = int(line.normal[0] - line.normal[1])  # counterclockwise
                plain.append(
                    sources_along(outgoing, as_complex(line.points(span[::turn])), clearance)
                )
            else:
                self._guided += [
                    GuidedSide(outgoing, c, line, span, clearance) for c in side.channels
                ]
        self._plain = [EquivalentSources(*map(np.hstack, zip(*plain)))] if plain else []
        self._extent = box.T

    @cached_property
    def _kernel(self) -> FarFieldKernel:
        kernels = [self._background.far_field_kernel(part, self._field.k) for part in self._plain]
        kernels += [side.far_field_kernel for side in self._guided]
        return lambda side, vectors: np.sum([kernel(side, vectors) for kernel in kernels], axis=0)

    def continuation(self) -> Continuation:
        """Return the outgoing field beyond the inner box."""
        plain = [self._background.green_field(part, self._field.k) for part in self._plain]

        def field(x: ndarray, is_gradient: bool) -> ndarray:
            values = sum((side.at(x) for side in self._guided), np.zeros((3, x.shape[1])))
            return sum(
                (part(x, is_gradient) for part in plain), values[1:] if is_gradient else values[:1]
            )

        return field

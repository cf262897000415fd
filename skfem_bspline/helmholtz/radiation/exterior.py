"""The field outside the box, by Green's formula.

Points close to the ring of the far field would make its integral singular. They use a contour
halfway between the scatterers and the layer, or on a circle there the series of multipoles.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy import ndarray

from ...media.background import BOTTOM, TOP
from ...media.equivalent_sources import Continuation, EquivalentSources, NotSurrounded
from ...media.materials import FADED
from ...meshing.shapes.closed import Disk, Rectangle
from ...meshing.shapes.pieces import as_complex, as_real
from ...numerics.panel_quadrature import panel_rule
from ...splines.evaluation import sample
from ..pml import RadialPML
from .far_field import Ring
from .mesh_field import TotalField
from .multipoles import Multipoles

_NEGLIGIBLE = (1e-13, 1e-10, 1e-8, FADED)
"""Levels below which the tail of a smooth source or contrast counts as nothing."""
_ROOMY, _TOUCHING = 0.02, 1e-4
"""Gaps to the layer, relative to its box: one that a contour fits well, and one that it cannot."""


class Exterior:
    """The outgoing wave of one solution. `scattered` is without the background's own field."""

    def __init__(self, scattered: TotalField, ring: Ring) -> None:
        self._scattered, self._ring = scattered, ring
        self._setting, self._k = scattered.setting, scattered.own.k
        self._background = scattered.setting.background

    def _midway(self) -> tuple[Disk | Rectangle, float]:
        """Return a contour between the scatterers and the layer, and its distance from both."""
        if self._setting.pml is None:
            raise NotSurrounded("there is no PML")
        inner = self._setting.pml.outlines()[0]
        assert isinstance(inner, Disk | Rectangle)
        size, is_open = np.ptp(inner.outline, axis=1).min(), np.ones((2, 2), dtype=bool)
        is_open[:, 1] = ~self._background.is_wall[[BOTTOM, TOP]]
        for level in _NEGLIGIBLE:
            found = [x[:, values > level] for x, values in self._ring.scatterers]
            points = np.hstack([inner.outline.mean(axis=1)[:, None], *found])
            if isinstance(inner, Disk):
                gap = inner.radius - np.hypot(*(points - inner.center[:, None])).max()
            else:
                gaps = [points.min(axis=1) - inner.lower, inner.upper - points.max(axis=1)]
                gap = np.array(gaps)[is_open].min()
            if gap > _ROOMY * size:
                break
        if gap < _TOUCHING * size:
            raise NotSurrounded("the scatterers or the source touch the layer")
        if isinstance(inner, Disk) and bool(self._background.heights):
            raise NotSurrounded("among Layers, that needs a CartesianPML")
        if isinstance(inner, Disk):
            return Disk(inner.center, inner.radius - gap / 2), gap / 2
        return Rectangle(*([inner.lower, inner.upper] + is_open * [[gap], [-gap]] / 2)), gap / 2

    @cached_property
    def _multipoles(self) -> Multipoles:
        (circle, clearance), k = self._midway(), self._k * self._background.media[0].refraction
        assert isinstance(circle, Disk)
        # Modes beyond k r fall as exp(-m clearance / r) on the way to the circle, and again after.
        count = 2 * int(circle.radius * (abs(k) + 13 / clearance)) + 41
        x = circle.pieces()[0].points(np.arange(count) / count)
        (values,) = sample(self._setting.basis, self._scattered.coefficients, x, [()])
        return Multipoles(circle.center, circle.radius, k, values, circle.radius + clearance)

    def _leg(self, start: complex, end: complex, clearance: float) -> list[EquivalentSources]:
        """Return a straight part of the contour, unless it lies on a ground or in one."""
        background, middle = self._background, (start + end).imag / 2
        beside = background.strata(middle + 1e-6 * clearance * np.array([-1, 1]))
        if background.is_wall[beside].any():
            return []
        medium = background.media[beside[0]]
        phase = abs(self._k * medium.refraction * medium.spread)
        # Among layers each point is costly, and panels of twice the length still give 1e-11.
        longest = min(clearance / medium.spread**2, 4 / phase) * (
            1 if (not background.heights) else 2
        )
        z, steps = panel_rule(np.array([start, end]), longest)
        x, normals = as_real(z), as_real(-1j * steps)
        triangles = self._setting.basis.locator.require(x)
        u, flux = self._scattered.at(x, triangles)
        return [
            EquivalentSources(
                x,
                np.full(len(u), beside[0]),
                np.vstack([-(flux * normals).sum(axis=0), u * medium.flux(normals)]),
            )
        ]

    @cached_property
    def _contour(self) -> list[EquivalentSources]:
        (shape, clearance), legs = self._midway(), []
        corners = as_complex(shape.outline)
        if isinstance(shape, Disk):  # a polygon that keeps most of the clearance
            count = int(np.pi * np.sqrt(4 * shape.radius / clearance)) + 4
            corners, clearance = shape.pieces()[0].at(np.arange(count) / count), 0.8 * clearance
        for start, end in pairwise(np.append(corners, corners[0])):
            rise = (end - start).imag or np.inf
            t = (np.array(self._background.heights) - start.imag) / rise
            for ends in pairwise(start + (end - start) * np.union1d([0, 1], t.clip(0, 1))):
                legs += self._leg(*ends, clearance)
        return legs

    @cached_property
    def _green_field(self) -> Continuation:
        sources = EquivalentSources(*map(np.hstack, zip(*self._contour)))
        return self._background.green_field(sources, self._k)

    def at(self, x: ndarray, is_gradient: bool) -> ndarray:
        """Return the field (1, m) or its gradient (2, m) at points (2, m) outside the inner box."""
        if not self._scattered.coefficients.any():
            return np.zeros((1 + is_gradient, x.shape[1]))
        if isinstance(self._setting.pml, RadialPML) and self._background.is_isotropic_space:
            return self._multipoles.at(x, is_gradient)
        return self._green_field(x, is_gradient)

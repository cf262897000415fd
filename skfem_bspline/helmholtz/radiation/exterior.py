"""The field outside the box, by Green's formula.

Points close to the ring of the far field would make its integral singular. They use a contour
halfway between the scatterers and the layer, or on a circle there the series of multipoles.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ...media.background import BOTTOM, TOP
from ...media.incident import hankel
from ...media.materials import FADED, isotropic_map
from ...media.stratified.sommerfeld import Radiation
from ...media.stratified.source_spectrum import Sources
from ...meshing.shapes.closed import Disk, Rectangle
from ...meshing.shapes.pieces import as_complex, as_real
from ...numerics.panel_quadrature import panel_rule
from ...runtime.threads import parallel_map
from ...splines.evaluation import chunks, sample
from ..pml import RadialPML
from .far_field import NotSurrounded, Ring
from .mesh_field import TotalField
from .multipoles import Multipoles

_NEGLIGIBLE = (1e-13, 1e-10, 1e-8, FADED)
"""Levels below which the tail of a smooth source or contrast counts as nothing."""
_ROOMY, _TOUCHING = 0.02, 1e-4
"""Gaps to the layer, relative to its box: one that a contour fits well, and one that it cannot."""


class _Leg(NamedTuple):
    """A part of the contour within one stratum."""

    x: ndarray
    stratum: int
    monopoles: ndarray
    """-density^-1 grad u . n ds."""
    dipoles: ndarray
    """u density^-1 n ds."""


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
        if isinstance(inner, Disk) and not self._background.is_uniform:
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

    def _leg(self, start: complex, end: complex, clearance: float) -> list[_Leg]:
        """Return a straight part of the contour, unless it lies on a ground or in one."""
        background, middle = self._background, (start + end).imag / 2
        beside = background.strata(middle + 1e-6 * clearance * np.array([-1, 1]))
        if background.is_wall[beside].any():
            return []
        medium = background.media[beside[0]]
        phase = abs(self._k * medium.refraction * medium.spread)
        # Among layers each point is costly, and panels of twice the length still give 1e-11.
        longest = min(clearance / medium.spread**2, 4 / phase) * (1 if background.is_uniform else 2)
        z, steps = panel_rule(np.array([start, end]), longest)
        x, normals = as_real(z), as_real(-1j * steps)
        triangles = self._setting.basis.locator.require(x)
        u, flux = self._scattered.at(x, triangles)
        return [_Leg(x, int(beside[0]), -(flux * normals).sum(axis=0), u * medium.flux(normals))]

    @cached_property
    def _contour(self) -> list[_Leg]:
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

    def _in_one_medium(self, x: ndarray, is_gradient: bool) -> ndarray:
        medium, T = self._background.media[0], isotropic_map(self._background.media[0])
        y, _, monopoles, dipoles = map(np.hstack, zip(*self._contour))
        x, y, dipoles, k = T @ x, T @ y, T @ dipoles, self._k * medium.refraction
        values = np.empty((1 + is_gradient, x.shape[1]), dtype=complex)

        def integrate(part: slice) -> None:
            reach = x[:, part, None] - y[:, None]
            r = np.hypot(*reach)
            e = reach / r
            radial, h0, h1 = (
                e[0] * dipoles[0] + e[1] * dipoles[1],
                hankel(0, k * r),
                hankel(1, k * r),
            )
            if is_gradient:
                outward = (k * h0 - 2 * h1 / r) * radial - h1 * monopoles
                values[:, part] = k * T @ ((outward * e).sum(axis=2) + dipoles @ (h1 / r).T)
            else:
                values[:, part] = k * (h1 * radial).sum(axis=1) + h0 @ monopoles

        parallel_map(integrate, chunks(x.shape[1], 4 * len(monopoles)))
        return 0.25j / medium.compliance * values

    @cached_property
    def _radiation(self) -> Radiation:
        parts = [
            (
                own.x,
                np.full(len(own.monopoles), own.stratum),
                np.array([own.monopoles, *own.dipoles]),
            )
            for own in self._contour
        ]
        x, strata, weights = map(np.hstack, zip(*parts))
        order = np.argsort(x[1])
        sources = Sources(x[:, order], strata[order], weights[:, order])
        return Radiation(self._background, self._k.real, sources)

    def _among_layers(self, x: ndarray, is_gradient: bool) -> ndarray:
        values, strata = np.empty((3, x.shape[1]), dtype=complex), self._background.strata(x[1])
        for stratum in np.unique(strata):
            values[:, strata == stratum] = self._radiation(x[:, strata == stratum], int(stratum))
        return values[1:] if is_gradient else values[:1]

    def at(self, x: ndarray, is_gradient: bool) -> ndarray:
        """Return the field (1, m) or its gradient (2, m) at points (2, m) outside the inner box."""
        if not self._scattered.coefficients.any():
            return np.zeros((1 + is_gradient, x.shape[1]))
        if not self._background.is_uniform:
            return self._among_layers(x, is_gradient)
        if (
            isinstance(self._setting.pml, RadialPML)
            and self._background.media[0].anisotropy is None
        ):
            return self._multipoles.at(x, is_gradient)
        return self._in_one_medium(x, is_gradient)

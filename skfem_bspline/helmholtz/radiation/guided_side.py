"""The field radiated from one side of a box that guides cross, with the guides as layers.

The *frame* of a side has its x along the guides. For the top and the bottom, x and y swap.
"""

from functools import cached_property

import numpy as np
from numpy import ndarray

from ...media.background import BOTTOM, TOP, Background, outward
from ...media.conditions import functions_of
from ...media.equivalent_sources import EquivalentSources, NotSurrounded
from ...media.layers import Layers, background_at
from ...media.stratified.rays import Ray, RayIntegral
from ...media.stratified.sommerfeld import SommerfeldIntegral
from ...media.stratified.transfer_matrix import Profiles
from ...numerics.panel_quadrature import panel_rule
from ..guides.channel import Channel, Line
from ..pml import ON_EDGE
from .mesh_field import MeshField

_PANEL_PHASE = 5.0
"""The radians of the shortest wave on one panel of the quadrature."""
_ENDS = {TOP: 1, BOTTOM: 0}
"""The end of a channel on each side of its stack."""


def _stack(channel: Channel, background: Background, k: float) -> Background:
    """Return the layers that a channel crosses, or raise `NotSurrounded`."""
    breaks, materials = channel.strata
    entries: list = [wall and wall.condition for wall in channel.walls]
    entries[1:1] = materials
    is_swapped = bool(channel.line.normal[1])
    is_homogeneous = all(wall.law.is_homogeneous for wall in channel.walls if wall)
    if any(map(functions_of, filter(None, entries))) or not is_homogeneous:
        raise NotSurrounded("the materials or the walls of a guide are not constant")
    is_anisotropic = any(isinstance(m.density, tuple) for m in (*materials, *background.materials))
    if is_swapped and (background.heights or is_anisotropic):
        raise NotSurrounded("a guide leaves along y, among Layers or anisotropic materials")
    for side, end in _ENDS.items():
        if not channel.walls[end] and materials[-end] != background.entries[side]:
            raise NotSurrounded("the cladding of a guide is not the background=")
    heights = breaks[int(not channel.walls[0]) : len(breaks) - int(not channel.walls[1])]
    return background_at(Layers([e for e in entries[::-1] if e], heights[::-1].tolist()), k)


class GuidedSide:
    """The part of Green's formula that one channel has, on a line within the inner box.

    Parameters
    ----------
    span
        The coordinates along the line at which the contour's other sides meet it.
    clearance
        The distance from the line to the scatterers, and to the listeners.
    """

    def __init__(
        self, field: MeshField, channel: Channel, line: Line, span: ndarray, clearance: float
    ) -> None:
        self._field, self._channel, self._line, self._k = field, channel, line, field.k.real
        self._order = slice(None, None, -1 if line.normal[1] else 1)  # to the frame, and back
        self.stack = _stack(channel, field.domain.background, self._k)
        self._position = line.offset * line.normal.sum()
        densest = max(abs(medium.refraction) * medium.spread for medium in self.stack.media)
        self._longest = min(2 * clearance, _PANEL_PHASE / (self._k * float(densest)))
        s, weights = self._on(np.unique(np.clip(channel.strata[0], *span)))
        x = np.array([np.full(len(s), self._position), s.real])
        self.sources = EquivalentSources(x, self.stack.strata(x[1]), np.vstack([weights, 0 * s]))
        self._rays = [
            self._ray(side, span[end]) for side, end in _ENDS.items() if not channel.walls[end]
        ]

    def _on(self, vertices: ndarray) -> tuple[ndarray, ndarray]:
        """Return the stretched nodes (n,) between vertices, and their monopoles and dipoles."""
        domain, line = self._field.domain, self._line
        s, ds = panel_rule(vertices, self._longest)
        x = line.points(s)
        ds = np.abs(ds) * line.along(line.along(domain.pml.jacobian(x)))
        u, flux = self._field.at(x, domain.basis.locator.require(x))
        dipoles = line.normal.sum() * self._channel.coefficients(s)[0] * u
        return line.along(domain.pml.stretch(x)), np.array([-line.normal @ flux, dipoles]) * ds

    def _ray(self, side: int, start: float) -> Ray:
        """Return the sources from a corner of the contour to the outer edge of the PML."""
        domain, breaks = self._field.domain, self._channel.breaks
        depths = domain.pml.depth(self._line.points(breaks))
        if depths[-_ENDS[side]] < 1 - ON_EDGE:
            raise NotSurrounded("two ports meet without a PML between them")
        vertices = np.array([start, breaks[depths <= ON_EDGE][-_ENDS[side]], breaks[-_ENDS[side]]])
        heights = outward(side) * np.array([*self.stack.heights, *domain.background.heights])
        return Ray(side, self._position, outward(side) * heights.max(), *self._on(vertices))

    def _pair(self, ray: Ray) -> list[tuple[int, Background]]:
        """Return the stack and the background, with their signs in the integral along a ray."""
        return [(1, self.stack), (-1, self._field.domain.background.with_interface(ray.height))]

    def far_field_kernel(self, side: int, vectors: ndarray) -> ndarray:
        """Return the sums (m,) of `Background.far_field_kernel`, for vectors (2, m)."""
        vectors, sums = vectors[self._order].real, np.zeros(vectors.shape[1], dtype=complex)
        sides = np.full(len(sums), side)
        if self._line.normal[1]:
            sides = np.where(vectors[1] > 0, TOP, BOTTOM)
        for toward in np.unique(sides).tolist():
            chosen = vectors[:, sides == toward]
            terms = [(self.stack, self.sources, 1.0)]
            for ray in self._rays:
                amplitudes = ray.amplitudes(Profiles(self.stack, self._k, chosen[0]), 1)
                terms += [(b, ray.foot(b), sign * amplitudes) for sign, b in self._pair(ray)]
            for background, sources, factor in terms:
                if background.is_transparent(toward):
                    kernel = background.far_field_kernel(sources, self._k)
                    sums[sides == toward] += factor * kernel(toward, chosen)
        return sums

    @cached_property
    def _integrals(self) -> list[tuple[int, Background, SommerfeldIntegral]]:
        """The sign, the background and the Sommerfeld integral of each term."""
        found = [(1, self.stack, SommerfeldIntegral(self.stack, self._k, self.sources))]
        for ray in self._rays:
            found += [(sign, b, RayIntegral(b, self._k, ray)) for sign, b in self._pair(ray)]
        return found

    def at(self, x: ndarray) -> ndarray:
        """Return its part of the field and of the gradient, shape (3, m), at points (2, m)."""
        x, values = x[self._order], np.zeros((3, x.shape[1]), dtype=complex)
        for sign, background, integral in self._integrals:
            strata = background.strata(x[1])
            for stratum in np.unique(strata[~background.is_wall[strata]]).tolist():
                values[:, strata == stratum] += sign * integral.at(x[:, strata == stratum], stratum)
        return np.vstack([values[:1], values[1:][self._order]])

"""Integrals around all scatterers: the far field, and the power that flows in.

They use a cutoff chi, which falls from 1 to 0 over the last ring of triangles before the layer:
u(x) = integral of grad chi . density^-1 (G grad u - u grad G) + (1 - chi) G f, with the
background's Green's function. That is the weak form, so it converges faster than the field.
"""

from functools import cached_property

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import bernstein_values
from ...media.background import BOTTOM, GRAZING, TOP, FarFieldKernel, outward
from ...media.conditions import Absorbing
from ...media.equivalent_sources import EquivalentSources, NotSurrounded, direction_count
from ...media.materials import FADED, isotropic_map
from ...meshing.topology import components
from ...runtime.arguments import Datum, evaluate
from ...runtime.reporting import warn
from ...splines.evaluation import values_on
from ..domain import Setting
from .mesh_field import WITH_GRADIENT, TotalField, cutoff_slopes


def _cutoff(setting: Setting) -> tuple[ndarray, ndarray]:
    """Return chi at the vertices, and the facets of the walls within."""
    mesh, pml = setting.mesh, setting.pml
    boundary = mesh.facets[:, mesh.boundary_facets()]
    loop_of = components(mesh.p.shape[1], boundary)
    on_outside = loop_of == loop_of[boundary.ravel()[mesh.p[0, boundary].argmin()]]
    if setting.background.is_wall.any():  # the outer loop runs over all that stands on the ground
        if pml is None:
            raise NotSurrounded("over a ground, that needs a PML")
        on_outside = np.isin(np.arange(len(loop_of)), mesh.facets[:, setting.behind_layer])
    cutoff, within = (~on_outside).astype(float), [np.empty(0, dtype=int)]
    cutoff[mesh.t[:, setting.in_layer]] = 0
    for wall in (wall for wall in setting.walls if not wall.is_ground):
        facets = wall.sides.facets
        is_outer = on_outside[mesh.facets[0, facets]]
        if pml is None:
            is_open = isinstance(wall.condition, Absorbing)
        else:
            has_data = getattr(wall.condition, "g", 0) != 0
            is_open = setting.behind_layer[facets[is_outer]].all() and not has_data
        if is_outer.any() and not is_open:
            raise NotSurrounded(f"the wall {wall.name!r} is part of the outer boundary")
        if not cutoff[mesh.facets[:, facets[~is_outer]]].all():
            raise NotSurrounded(f"no whole triangle lies between {wall.name!r} and the layer")
        within.append(facets[~is_outer])
    return cutoff, np.concatenate(within)


class Ring:
    """The last triangles before the layer, with one solution on them.

    Attributes
    ----------
    scatterers
        Pairs of points (2, n) and how much is there: walls, contrasts and the source.
    """

    def __init__(self, setting: Setting, k: complex, coefficients: ndarray, source: Datum | None):
        self._setting, self._k, self._coefficients, self._source = setting, k, coefficients, source
        if k.imag and bool(setting.background.heights):
            raise NotSurrounded("among Layers, that needs a real k")
        self._cutoff, walls = _cutoff(setting)
        mesh, X, filled = setting.mesh, setting.basis.X, np.flatnonzero(setting.is_filled)
        along = setting.mapping.along_facets(np.linspace(0, 1, 17), walls)[0].reshape(2, -1)
        x = setting.mapping.F(X, filled)
        contrast = setting.medium(filled, x).contrast(setting.medium(filled, x, of_background=True))
        if (contrast[~self._cutoff[mesh.t[:, filled]].all(axis=0)] > FADED).any():
            raise NotSurrounded("a material reaches the triangles next to the layer")
        self.scatterers = [(along, np.ones(along.shape[1])), (x.reshape(2, -1), contrast.ravel())]
        if source is not None:
            x = setting.mapping.F(X)
            size = np.abs(evaluate(source, x, "The source"))
            size /= size.max() or 1.0
            if (size[~self._cutoff[mesh.t].any(axis=0)] > FADED).any():
                raise NotSurrounded("the source reaches into the layer")
            self.scatterers.append((x.reshape(2, -1), size.ravel()))
        self._triangles = np.flatnonzero(np.ptp(self._cutoff[mesh.t], axis=0))

    @cached_property
    def _weights(self) -> tuple[ndarray, ndarray, ndarray]:
        """Return the points, density^-1 grad chi dx, and (1 - chi) dx."""
        setting, (X, W), ring = self._setting, self._setting.basis.quadrature, self._triangles
        mapping, corners = setting.mapping, self._cutoff[setting.mesh.t[:, ring]]
        x, dx = mapping.F(X, ring), np.abs(mapping.detDF(X, ring)) * W
        slope = cutoff_slopes(setting, ring, self._cutoff)
        base = setting.medium(ring, x, of_background=True)
        return x, base.flux(slope * dx), (1 - corners.T @ bernstein_values(1, X)) * dx

    @cached_property
    def _sources(self) -> EquivalentSources:
        (x, slope, rest), basis, ring = self._weights, self._setting.basis, self._triangles
        u, *gradient = (
            values_on(basis, self._coefficients, ring, basis.X, d) for d in WITH_GRADIENT
        )
        monopoles = (slope * gradient).sum(axis=0)
        if self._source is not None:
            monopoles += rest * evaluate(self._source, x, "The source")
        strata = np.repeat(self._setting.stratum_of[ring], x.shape[2])
        weights = np.reshape([monopoles, *(-u * slope)], (3, -1))
        return EquivalentSources(x.reshape(2, -1), strata, weights)

    @cached_property
    def _kernel(self) -> FarFieldKernel:
        return self._setting.background.far_field_kernel(self._sources, self._k)

    def far_field(self, angles: ndarray) -> ndarray:
        """Return the far field in the directions `angles`, shape (m,)."""
        background, values = self._setting.background, np.full(len(angles), np.nan, dtype=complex)
        sides = background.radiating_sides(self._k)
        if not sides:
            raise ValueError(
                "There is no far field: the background has no half-space without loss. Use "
                "field(x) at a finite distance, or field.flux."
            )
        for side in sides:
            heights = np.sin(angles) * outward(side)
            own = np.isnan(values) & (heights > -GRAZING)
            medium, directions = background.media[side], [np.cos(angles[own]), np.sin(angles[own])]
            mapped, k = (T := isotropic_map(medium)) @ directions, self._k * medium.refraction
            lengths = np.hypot(*mapped)
            vectors = k * (T @ mapped) / lengths
            sums = self._kernel(side, vectors)
            scale = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k * lengths) / medium.compliance
            values[own] = scale * sums
        if count := (np.isnan(values) & np.isfinite(angles)).sum():
            warn(
                f"{count} directions point into a ground or a lossy half-space, which has no far "
                "field. They get NaN."
            )
        return values

    def directions(self) -> ndarray:
        """Return enough equally spaced angles to integrate |far field|^2 to rounding."""
        background = self._setting.background
        index = max(background.media[side].refraction.real for side in (TOP, BOTTOM))
        count = direction_count(self._k * index, np.ptp(self._weights[0], axis=(1, 2)))
        return 2 * np.pi * np.arange(count) / count

    def inflow(self, total: TotalField) -> float:
        """Return the power that flows into the scatterers: that through the ring, less the loss."""
        setting = self._setting
        is_bare = ~setting.is_filled | (np.ptp(self._cutoff[setting.mesh.t], axis=0) > 0)
        grounds = [wall for wall in setting.walls if wall.is_ground]
        return total.inflow(np.flatnonzero(is_bare), self._cutoff, grounds)

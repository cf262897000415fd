"""Integrals over a ring of triangles around all scatterers: the far field, and the net power.

A cutoff chi falls from 1 to 0 over the last triangles before the PML or the outer wall. With the
background's Green's function G, a = 1 / density and the source f, Green's formula is

    u(x) = integral of grad(chi) . a (G grad u - u grad G) + (1 - chi) G f.

That is the weak form, so it converges faster than the field. An embedded source is a part of f.
"""

from weakref import WeakKeyDictionary

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import bernstein_values
from ...media.background import BOTTOM, GRAZING, TOP, FarFieldKernel, outward
from ...media.equivalent_sources import EquivalentSources, NotSurrounded, direction_count
from ...media.materials import FADED, isotropic_map
from ...meshing.topology import components
from ...runtime.arguments import evaluate
from ...runtime.caching import Latest
from ...runtime.reporting import warn
from ..domain import Domain
from ..source_sites import Site, by_vertex
from .mesh_field import MeshField, cutoff_flux


def _cutoff(domain: Domain, transparent: ndarray) -> tuple[ndarray, ndarray]:
    """Return chi at the vertices, and the facets of the walls within the ring.

    The outer boundary must consist of grounds and of `transparent` facets without data.
    """
    mesh = domain.mesh
    boundary = mesh.facets[:, mesh.boundary_facets()]
    loop_of = components(mesh.p.shape[1], boundary)
    is_outer_vertex = loop_of == loop_of[boundary.ravel()[mesh.p[0, boundary].argmin()]]
    if domain.background.grounds:  # the outer loop runs over all that stands on the ground
        if not domain.behind_layer.any():
            raise NotSurrounded("over a ground, that needs a PML")
        is_outer_vertex = np.isin(np.arange(len(loop_of)), mesh.facets[:, domain.behind_layer])
    cutoff, within = (~is_outer_vertex).astype(float), [np.empty(0, dtype=int)]
    cutoff[mesh.t[:, domain.in_layer]] = 0
    for wall in (wall for wall in domain.walls if not wall.is_ground):
        facets = wall.sides.facets
        is_outer = is_outer_vertex[mesh.facets[0, facets]]
        is_transparent = np.isin(facets[is_outer], transparent).all() and wall.law.g == 0
        if is_outer.any() and not is_transparent:
            raise NotSurrounded(f"the wall {wall.name!r} is part of the outer boundary")
        if not cutoff[mesh.facets[:, facets[~is_outer]]].all():
            raise NotSurrounded(f"no whole triangle lies between {wall.name!r} and the layer")
        within.append(facets[~is_outer])
    return cutoff, np.concatenate(within)


class _RingGeometry:
    """All of a `Ring` that depends neither on k nor on the solution.

    Attributes
    ----------
    cutoff, triangles
        chi at the vertices, and the triangles on which it falls.
    x, conormals
        Their quadrature points, and a grad(chi) dx there; each (2, triangles, m).
    scatterers
        The first entries of `Ring.scatterers`: those of the walls and of the contrast.
    kernel
        The far-field kernel of the field that was evaluated last. A kernel is larger than its
        field, so a long list of fields should not keep one each.
    """

    def __init__(self, domain: Domain, transparent: ndarray) -> None:
        self.cutoff, walls = _cutoff(domain, transparent)
        corners = self.cutoff[domain.mesh.t]
        self.triangles = np.flatnonzero(np.ptp(corners, axis=0))
        on_walls = domain.mapping.along_facets(np.linspace(0, 1, 17), walls)[0].reshape(2, -1)
        self.scatterers = [(on_walls, np.ones(on_walls.shape[1]))]

        filled = np.flatnonzero(domain.is_scatterer)
        x = domain.mapping.F(domain.basis.X, filled)
        contrast = domain.medium(filled, x).contrast(domain.medium(filled, x, of_background=True))
        if (contrast[~corners[:, filled].all(axis=0)] > FADED).any():
            raise NotSurrounded("a material reaches the triangles next to the layer")
        self.scatterers.append((x.reshape(2, -1), contrast.ravel()))

        self.kernel = Latest[FarFieldKernel]()
        self.x, slope = cutoff_flux(domain, self.triangles, self.cutoff)
        self.conormals = domain.medium(self.triangles, self.x, of_background=True).flux(slope)


_GEOMETRIES: WeakKeyDictionary[Domain, Latest[_RingGeometry]] = WeakKeyDictionary()
"""The ring of each domain, which the fields of a list or of a spectrum share."""


class Radiator:
    """What gives the far field of one solution. A subclass has the integral, as `_kernel`."""

    _extent: ndarray
    """Points (2, n) around all that radiates."""

    def __init__(self, field: MeshField) -> None:
        self._field, self._background = field, field.domain.background

    @property
    def _kernel(self) -> FarFieldKernel:
        raise NotImplementedError

    def _direct_sources(self, is_total: bool) -> list[EquivalentSources]:
        """Return the sources whose fields make the spline a total field, or a scattered one."""
        incidence = self._field.incidence
        return self._background.point_sources(
            incidence.wave if is_total else -incidence.embedded.wave
        )

    def far_field(self, angles: ndarray, is_total: bool = False) -> ndarray:
        """Return the far field F in the directions `angles`, shape (m,).

        It is that of the scattered field; with `is_total`, plus that of the point sources.

        Toward the unit vector e, in a half-space with the wavenumber k and the `isotropic_map` T,
        G(r e, y) goes as exp(i k |T e| r) / sqrt(r) times the kernel's plane wave, whose vector is
        k T T e / |T e|, and times exp(i pi / 4) / (a sqrt(8 pi k |T e|)).
        """
        sides = self._background.radiating_sides(self._field.k)
        if not sides:
            raise ValueError(
                "There is no far field: the background has no half-space without loss. Use "
                "field(x) at a finite distance, or field.flux."
            )
        kernels, direct = [self._kernel], self._direct_sources(is_total)
        kernels += [self._background.far_field_kernel(source, self._field.k) for source in direct]
        values = np.full(len(angles), np.nan, dtype=complex)
        for side in sides:
            toward = np.isnan(values) & (np.sin(angles) * outward(side) > -GRAZING)
            medium = self._background.media[side]
            T, k = isotropic_map(medium), self._field.k * medium.refraction
            mapped = T @ [np.cos(angles[toward]), np.sin(angles[toward])]
            lengths = np.hypot(*mapped)
            scale = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k * lengths) / medium.compliance
            vectors = k * (T @ mapped) / lengths
            values[toward] = scale * sum(kernel(side, vectors) for kernel in kernels)
        if count := (np.isnan(values) & np.isfinite(angles)).sum():
            warn(
                f"{count} directions point into a ground or a lossy half-space, which has no far "
                "field. They get NaN."
            )
        return values

    def directions(self, is_total: bool = False) -> ndarray:
        """Return enough equally spaced angles to integrate |F|^2 to rounding."""
        index = max(self._background.media[side].refraction.real for side in (TOP, BOTTOM))
        x = np.hstack([self._extent, *(sources.x for sources in self._direct_sources(is_total))])
        count = direction_count(self._field.k * index, np.ptp(x, axis=1))
        return 2 * np.pi * np.arange(count) / count


class Ring(Radiator):
    """The triangles on which chi falls, with one solution on them.

    Parameters
    ----------
    transparent
        The facets of the outer boundary that stand for the unbounded background.

    Attributes
    ----------
    scatterers
        Pairs of points (2, n) and how much is there (n,): of walls, of contrast and of source.
    """

    def __init__(self, field: MeshField, transparent: ndarray) -> None:
        super().__init__(field)
        domain, X = field.domain, field.domain.basis.X
        kept = _GEOMETRIES.setdefault(domain, Latest())
        self._geometry = kept.get(transparent.tobytes(), lambda: _RingGeometry(domain, transparent))
        self._token = object()  # the ring itself, as a key, would keep its domain alive
        self._was_made = False
        self._kept: FarFieldKernel | None = None
        self._cutoff, self._triangles = self._geometry.cutoff, self._geometry.triangles
        self._extent = domain.mesh.p[:, domain.mesh.t[:, self._triangles].ravel()]
        self.scatterers = list(self._geometry.scatterers)
        if field.source is not None:
            x = domain.mapping.F(X)
            size = np.abs(evaluate(field.source, x, "The source"))
            size /= size.max() or 1.0
            if (size[~self._cutoff[domain.mesh.t].any(axis=0)] > FADED).any():
                raise NotSurrounded("the source reaches into the layer")
            self.scatterers.append((x.reshape(2, -1), size.ravel()))
        self.scatterers += [
            (site.x[:, None], np.ones(1)) for site, _ in field.incidence.point_loads
        ]

    def _sources(self) -> EquivalentSources:
        """Green's formula, with a monopole and a dipole at each quadrature point."""
        field, domain, ring = self._field, self._field.domain, self._triangles
        x, conormals = self._geometry.x, self._geometry.conormals
        u = field.outgoing.on(ring, x)
        weights = np.empty(u.shape, dtype=complex)
        np.multiply(conormals, -u[0], out=weights[1:])
        monopoles = np.einsum("itq,itq->tq", conormals, u[1:], out=weights[0])
        if field.source is not None:
            chi = self._cutoff[domain.mesh.t[:, ring]].T @ bernstein_values(1, domain.basis.X)
            monopoles += (1 - chi) * evaluate(field.source, x, "The source") * domain.basis.dx[ring]
        strata = np.repeat(domain.stratum_of[ring], x.shape[2])
        parts = [EquivalentSources(x.reshape(2, -1), strata, weights.reshape(3, -1))]
        for site, loads in field.incidence.point_loads:
            if not self._cutoff[domain.mesh.t[:, site.triangle]].all():
                parts.append(self._beyond_cutoff(site, loads))
        return parts[0] if len(parts) == 1 else EquivalentSources(*map(np.hstack, zip(*parts)))

    def _beyond_cutoff(self, site: Site, weights: ndarray) -> EquivalentSources:
        """Return the source that a point load (m, px, py) is for the test function (1 - chi) G."""
        domain = self._field.domain
        outside = 1 - self._cutoff[domain.mesh.t[:, site.triangle]]
        part = (outside @ by_vertex(domain, site, weights))[:, None]
        return EquivalentSources(site.x[:, None], domain.stratum_of[[site.triangle]], part)

    @property
    def _kernel(self) -> FarFieldKernel:
        """The kernel, which the ring keeps only once it has had to make it a second time."""

        def make() -> FarFieldKernel:
            kernel = self._background.far_field_kernel(self._sources(), self._field.k)
            self._kept = kernel if self._was_made else None
            self._was_made = True
            return kernel

        return self._kept or self._geometry.kernel.get(self._token, make)

    def inflow(self, field: MeshField) -> float:
        """Return the power that a field brings to the scatterers: through the ring, less losses."""
        is_around = ~field.domain.is_scatterer
        is_around[self._triangles] = True
        grounds = [wall for wall in field.domain.walls if wall.is_ground]
        return field.inflow(np.flatnonzero(is_around), self._cutoff, grounds)

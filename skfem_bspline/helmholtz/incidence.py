"""How an incident wave enters the equations: as a field that is split off, or as point loads.

The spline is the total field less the background field w, which suits waves that are smooth where
they are scattered. A point source in a body, on a wall or very near one is not. It is *embedded*
instead: it is left out of w, and has the load m v + p . grad v at its position. The spline then
holds its whole field, which is accurate wherever the mesh resolves it, however small the gap is.
"""

from collections.abc import Container
from functools import cached_property, partial

import numpy as np
from numpy import ndarray

from ..bernstein.evaluation import Derivative, derivative_values
from ..media.background import BackgroundField
from ..media.incident import Position, Wave, source_weights, split_sources
from ..meshing.topology import facet_lengths
from ..runtime.arguments import point_text
from ..runtime.reporting import warn
from .domain import Domain
from .source_sites import Site, radiating_weights, site_of, walls_on

WITH_GRADIENT: list[Derivative] = [(), (0,), (1,)]

_UNRESOLVED = 0.3
"""The gap from a source to a facet, over its length, below which the facet's quadrature fails."""

_FAINT = 0.1
"""The contrast below which a body scatters little of a source in it."""

_GRADED = 1e-4
"""A triangle this much smaller in area than the largest was made so for the source in it."""


def must_embed(domain: Domain, site: Site, is_dipole: bool, reach: float | None = None) -> bool:
    """Tell whether the load of a source's background field would be too singular to integrate.

    A border counts if it is within `reach`; by default, if its quadrature fails. A monopole in a
    faint body is not embedded, since the scattered field would drown in its own.
    """
    mesh = domain.mesh
    if domain.pml.depth(site.x) > 0 or (site.triangle < 0 and not site.is_in_obstacle):
        return False
    is_near = site.gap < (reach or _UNRESOLVED * facet_lengths(mesh)[site.facet])
    if is_near and walls_on(domain, np.array([site.facet])):
        return True
    triangles = np.setdiff1d([site.triangle, *mesh.f2t[:, site.facet][[is_near] * 2]], [-1])
    x = np.multiply.outer(site.x, np.ones((len(triangles), 1)))
    medium, base = domain.medium(triangles, x), domain.medium(triangles, x, of_background=True)
    is_strong = (medium.contrast(base) > _FAINT) | domain.in_ground[triangles, None]
    has_kink = is_near and (medium.tensor != base.tensor).any()
    return bool(is_strong.any() or has_kink or (is_dipole and domain.is_scatterer[triangles].any()))


class Incidence(BackgroundField):
    """The background field w of a wave, without the sources that are embedded.

    Parameters
    ----------
    embedded
        The positions of the point sources to embed.

    Attributes
    ----------
    whole_wave
        The wave with all its sources.
    embedded
        The background field of the embedded sources. The scattered field is the spline less that.
    """

    def __init__(
        self, domain: Domain, wave: Wave, k: complex, embedded: Container[Position] = ()
    ) -> None:
        sources, rest = split_sources(wave, embedded)
        super().__init__(domain.background, rest, k)
        self._domain, self._field = domain, domain.background.field(rest, k)
        self.whole_wave, self.embedded = wave, domain.background.field(sources, k)

    def at(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        return self._field.at(x, strata)

    def value(self, x: ndarray, strata: ndarray | None = None) -> ndarray:
        return self._field.value(x, strata)

    def damped_embedded(self, x: ndarray) -> ndarray:
        """Return `embedded` at points (2, ...), damped in the layer about as the spline is."""
        k = abs(self.k) * self.background.leading_index
        with np.errstate(invalid="ignore"):  # a source is infinite at its position
            return self.embedded.value(x) * np.exp(-k * np.hypot(*self._domain.pml.stretch(x).imag))

    @cached_property
    def point_loads(self) -> list[tuple[Site, ndarray]]:
        """The site and the weights (m, px, py) of each embedded source that radiates."""
        found = []
        for position, weights in source_weights(self.embedded.wave).items():
            site = site_of(self._domain, position)
            found.append((site, radiating_weights(self._domain, site, weights, self.k)))
        return [(site, weights) for site, weights in found if weights.any()]

    def point_load(self) -> ndarray:
        """Return the load (N,) of the embedded sources."""
        domain = self._domain
        load = np.zeros(domain.basis.N, dtype=complex)
        for site, weights in self.point_loads:
            load.reshape(domain.mesh.nelements, -1)[site.triangle] += weights @ probes(domain, site)
        return load


def probes(domain: Domain, site: Site) -> ndarray:
    """Return the values and the gradients (3, n) of the Bernstein polynomials at a site."""
    triangles = np.array([site.triangle])
    X = domain.mapping.straight_inverse(site.x[:, None], triangles)[..., None]
    slopes = domain.mapping.slopes[..., triangles, None]
    return np.array([derivative_values(domain.degree, X, slopes, d).ravel() for d in WITH_GRADIENT])


def warn_of_mute_sources(domain: Domain, wave: Wave, k: float) -> None:
    """Warn of the point sources that send nothing into the domain."""
    for position, weights in source_weights(wave).items():
        site, place = site_of(domain, position), point_text(np.array(position))
        if site.is_in_obstacle and site.facet >= 0:
            warn(
                f"The point source at {place} lies inside an obstacle, {site.gap:.2g} behind its "
                "wall. So the scattered field cancels it, and its total field is zero. Unless that "
                "is a test, move it onto the wall or out."
            )
        elif (
            not site.gap and weights.any() and not radiating_weights(domain, site, weights, k).any()
        ):
            warn(
                f"The point source at {place} lies on a wall whose mirror image cancels it, so its "
                "total field is zero. A soft wall takes a dipole across it, and a hard one a "
                "monopole or a dipole along it."
            )


def warn_of_coarse_sources(domain: Domain, incidence: Incidence) -> None:
    """Warn of a source that is embedded or in a body, unless the mesh is graded toward it."""
    areas, sites = (
        domain.mapping.areas,
        map(partial(site_of, domain), source_weights(incidence.wave)),
    )
    in_bodies = [
        site for site in sites if site.triangle >= 0 and domain.is_scatterer[site.triangle]
    ]
    for site in (*in_bodies, *(site for site, _ in incidence.point_loads)):
        if areas[site.triangle] >= _GRADED * areas.max():
            where = "in a material" if domain.is_scatterer[site.triangle] else "at a scatterer"
            warn(
                f"The point source at {point_text(site.x)} lies {where}, so the scattered field "
                "is singular there, and wrong in the triangles around it. Pass tolerance=, or make "
                "the mesh size small at that point."
            )

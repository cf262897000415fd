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
from ..media.incident import Position, Wave, source_weights, split_sources, without_feeds
from ..meshing.topology import components, facet_lengths
from ..runtime.arguments import point_text
from ..runtime.reporting import warn
from .domain import Domain
from .source_sites import Site, radiating_weights, site_of, surroundings, walls_on

WITH_GRADIENT: list[Derivative] = [(), (0,), (1,)]

_UNRESOLVED = 0.3
"""The gap from a source to a facet, over its length, below which the facet's quadrature fails."""

_FAINT = 0.1
"""Below this contrast of the density, a body scatters little of the singular field of a source."""

_GRADED = 1e-4
"""A triangle this much smaller in area than the largest was made so for the source in it."""


def _has_guides(domain: Domain) -> bool:
    """Tell whether walls or materials reach a port. Beyond it, w would not suit them."""
    facets = domain.mesh.facets
    ports = [facets[:, wall.sides.facets] for wall in domain.walls if wall.law.is_open]
    return any(np.isin(ends, facets[:, domain.borders.facets]).any() for ends in ports)


def must_embed(domain: Domain, site: Site, is_dipole: bool, reach: float | None = None) -> bool:
    """Tell whether a source cannot be split off, mostly because the load would be too singular.

    A border counts if it is within `reach`; by default, if its quadrature fails. A monopole in a
    body of about the background's density is split off: its scattered field is nearly bounded, and
    would drown in its own.
    """
    if domain.pml.depth(site.x) > 0 or (site.triangle < 0 and not site.is_in_obstacle):
        return False
    is_near = site.gap < (reach or _UNRESOLVED * facet_lengths(domain.mesh)[site.facet])
    if (is_near and walls_on(domain, np.array([site.facet]))) or _has_guides(domain):
        return True
    across = domain.mesh.f2t[:, site.facet] if is_near else []
    triangles, x, medium = surroundings(domain, site.x, np.array([site.triangle, *across]))
    if domain.in_ground[triangles].any() or (is_dipole and domain.is_scatterer[triangles].any()):
        return True
    base = domain.medium(triangles, x, of_background=True).tensor
    # With a complex density, the power of the part that is split off would be infinite.
    allowed = 0 if is_near or base.imag.any() else _FAINT
    return bool((np.abs(medium.tensor - base) > allowed * np.abs(base).max(initial=0)).any())


class Incidence(BackgroundField):
    """The background field w of a wave, without the sources that are embedded.

    Parameters
    ----------
    embedded
        The positions of the point sources to embed.

    Attributes
    ----------
    whole_wave
        The wave with all its sources, and with what the closures feed in.
    embedded
        The background field of the embedded sources. The scattered field is the spline less that.
    """

    def __init__(
        self, domain: Domain, wave: Wave, k: complex, embedded: Container[Position] = ()
    ) -> None:
        sources, rest = split_sources(without_feeds(wave), embedded)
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


def _may_be_image(domain: Domain, site: Site) -> bool:
    """Tell whether a source lies behind a wall that runs into the PML, as a mirror image does."""
    mesh, borders = domain.mesh, domain.borders.facets
    loop_of = components(mesh.nvertices, mesh.facets[:, domain.boundary.facets])
    endless = borders[domain.in_layer[mesh.f2t[0, borders]] & (mesh.f2t[1, borders] < 0)]
    return loop_of[mesh.facets[0, site.facet]] in loop_of[mesh.facets[0, endless]]


def _is_cancelled(domain: Domain, site: Site, weights: ndarray, k: float) -> bool:
    """Tell whether a source lies on a wall or a ground in which its mirror image cancels it."""
    background, (monopole, along, across) = domain.background, weights
    for side, law in background.grounds.items():
        if site.x[1] == background.heights[side] and site.gap:
            is_hard = not (law.fixes_value or law.admittance(background.media[side], site.x))
            if (law.fixes_value and not across) or (is_hard and not (monopole or along)):
                return True
    return not site.gap and not radiating_weights(domain, site, weights, k).any()


def warn_of_mute_sources(domain: Domain, wave: Wave, k: float) -> None:
    """Warn of the point sources that send nothing into the domain."""
    for position, weights in source_weights(wave).items():
        site, place = site_of(domain, position), point_text(np.array(position))
        if site.is_in_obstacle and not _may_be_image(domain, site):
            warn(
                f"The point source at {place} lies inside an obstacle, {site.gap:.2g} behind its "
                "wall. So the scattered field cancels it, and its total field is zero. Unless that "
                "is a test, move it onto the wall or out."
            )
        elif weights.any() and _is_cancelled(domain, site, weights, k):
            warn(
                f"The point source at {place} lies on a wall whose mirror image cancels it, so its "
                "total field is zero. A soft wall takes a dipole across it, and a hard one a "
                "monopole or a dipole along it."
            )


def warn_of_coarse_sources(domain: Domain, incidence: Incidence) -> None:
    """Warn of a source that is embedded or in a body, unless the mesh is graded toward it."""
    areas = domain.mapping.volumes
    sites = map(partial(site_of, domain), source_weights(incidence.wave))
    in_bodies = [
        site for site in sites if site.triangle >= 0 and domain.is_scatterer[site.triangle]
    ]
    for site in (*in_bodies, *(site for site, _ in incidence.point_loads)):
        if areas[site.triangle] >= _GRADED * areas.max():
            where = "in a material" if domain.is_scatterer[site.triangle] else "at a wall"
            warn(
                f"The point source at {point_text(site.x)} lies {where}, so the scattered field "
                "is singular there, and wrong in the triangles around it. Pass tolerance=, or make "
                "the mesh size small at that point."
            )


def warn_of_unresolved_points(incidence: Incidence, domain: Domain, x: ndarray) -> None:
    """Warn of points (2, ...) among the last triangles at an embedded source."""
    for site, _ in incidence.point_loads:
        reach = 2 * np.hypot(*np.ptp(domain.mesh.p[:, domain.mesh.t[:, site.triangle]], axis=1))
        count = (np.hypot(x[0] - site.x[0], x[1] - site.x[1]) < reach).sum()
        if count:
            warn(
                f"{count} points lie within {reach:.1g} of the source at {point_text(site.x)}, "
                "where the mesh does not resolve its field. Their values are not to the tolerance; "
                "emitted_power is."
            )

"""Grading a trial's mesh toward point sources, and choosing those that are embedded."""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from ...helmholtz.domain import Domain
from ...helmholtz.incidence import must_embed
from ...helmholtz.source_sites import Site, has_lossy_wall, site_of, surroundings
from ...media.incident import Position, Wave, source_weights
from . import calibration as fitted
from .resolution import Resolution
from .trial import Trial


def _is_lossy(domain: Domain, site: Site) -> bool:
    """Tell whether the border that is nearest to a source absorbs, or a medium beside it does."""
    facets = np.array([site.facet])
    foot = domain.mapping.along_facets(np.array([site.t]), facets)[0].ravel()
    medium = surroundings(domain, foot, domain.mesh.f2t[:, facets])[2]
    return not medium.is_lossless or has_lossy_wall(domain, facets, foot)


def _innermost(
    domain: Domain, site: Site, is_dipole: bool, resolution: Resolution
) -> tuple[float, float]:
    """Return the size at an embedded source, and the radius within which no error counts.

    A monopole's logarithm leaves an L2 error in proportion to that size. A dipole's field has no L2
    norm, and so large values in a tiny triangle would send their rounding everywhere.
    """
    size, radius = fitted.MONOPOLE_SIZE * resolution.tolerance * resolution.length, 0.0
    if is_dipole:
        radius = fitted.DIPOLE_RADIUS * resolution.length
        size = radius / fitted.INNERMOST_SHARE
    if site.facet >= 0 and site.gap and _is_lossy(domain, site):  # it absorbs most within the gap
        radius, size = min(radius, site.gap / 2), min(size, site.gap / 2 / fitted.INNERMOST_SHARE)
    return size, radius


def graded_toward_sources(
    trial: Trial, waves: Sequence[Wave], shielded: Container[Position] = ()
) -> Trial:
    """Return the trial with a mesh that resolves what is singular at each point source.

    That is the source itself if it is embedded: in a body, very near a border, or `shielded`.
    Otherwise it is its mirror image in the nearest border.
    """
    is_dipole: dict[Position, bool] = {}
    for position, weights in (item for wave in waves for item in source_weights(wave).items()):
        is_dipole[position] = is_dipole.get(position, False) or bool(weights[1:].any())
    if not is_dipole:
        return trial
    domain, resolution = trial.problem().domain(trial.setting.k), trial.setting.resolution
    reach = fitted.EMBEDDING_GAP * resolution.length
    embedded, points, sizes = dict(trial.embedded), [], []
    for position in is_dipole:
        site = site_of(domain, position)
        is_inside = site.triangle >= 0 and domain.pml.depth(site.x) <= 0
        size = fitted.POINT_GROWTH * site.gap
        is_embedded = must_embed(domain, site, is_dipole[position], reach)
        if is_inside and (is_embedded or position in shielded):
            size, embedded[position] = _innermost(domain, site, is_dipole[position], resolution)
        elif is_embedded:  # in an obstacle, so its total field is zero
            size, embedded[position] = np.inf, 0.0
        elif is_inside and (site.gap < reach or domain.is_scatterer[site.triangle]):
            size = min(
                _innermost(domain, site, False, resolution)[0], reach
            )  # its load is singular
        points.append(site.x)
        sizes.append(size)
    trial = trial.refined_toward(np.transpose(points), np.array(sizes))
    return trial if embedded == trial.embedded else replace(trial, embedded=embedded)

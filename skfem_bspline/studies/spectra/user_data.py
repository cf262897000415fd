"""What a user's functions of k give, as one vector that an interpolant must reproduce.

Solves at a few wavenumbers cannot reveal a narrow line of a material between them, or the kinks of
a table. These data do, and cost no solve.
"""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from ...bernstein.quadrature import line_quadrature, simplex_quadrature
from ...helmholtz.domain import Domain
from ...media.incident import Wave, summands, without_feeds
from ...media.incident_checks import is_built_in
from ...media.materials import Medium
from ...meshing.topology import centroids
from ...runtime.arguments import evaluate

_WAVE_POINTS = 4
"""A wave of a user's class is sampled at so many points."""


def _coefficients(medium: Medium) -> ndarray:
    """Return the mass and the inverse of the density, shape (5, ...)."""
    mass = np.asarray(medium.mass)
    return np.array(
        [mass, *np.broadcast_to(medium.tensor, (2, 2, *mass.shape)).reshape(4, *mass.shape)]
    )


def _contrasts(domain: Domain, triangles: ndarray, x: ndarray) -> ndarray:
    """Return the coefficients at points (2, triangles, m), less those of the background."""
    background = domain.medium(triangles, x, of_background=True)
    return _coefficients(domain.medium(triangles, x)) - _coefficients(background)


def material_data(domain: Domain) -> ndarray:
    """Return the coefficients of the background, the contrasts of the bodies, and the walls' laws.

    Bodies are sampled at the centroids of their triangles. Walls, and materials that vary, are
    sampled about as finely as the forms do.
    """
    background, triangles = domain.background, np.arange(domain.mesh.nelements)
    parts = [np.array(background.heights), *map(_coefficients, background.media)]
    for side, law in background.grounds.items():
        parts.append(law.admittance(background.media[side], np.zeros(2)))
    parts.append(_contrasts(domain, triangles, centroids(domain.mesh)[..., None]))
    if domain.varies.any():
        graded = triangles[domain.varies]
        x = domain.mapping.F(simplex_quadrature(2 * domain.degree, 2)[0], graded)
        parts.append(_contrasts(domain, graded, x))
    for wall in domain.walls:
        x = domain.mapping.along_facets(line_quadrature(2 * domain.degree)[0], wall.sides.facets)[0]
        parts.append(wall.law.admittance(domain.medium(wall.sides.cells, x), x))
        parts.append(
            np.broadcast_to(evaluate(wall.law.g, x, f"The datum on {wall.name!r}"), x.shape[1:])
        )
    return np.concatenate([np.ravel(part) for part in parts])


def wave_data(domain: Domain, waves: Sequence[Wave], k: float) -> ndarray:
    """Return the waves of a user's class, at a few points before the PML."""
    x = centroids(domain.mesh)[:, ~domain.in_layer]
    x = x[:, :: x.shape[1] // _WAVE_POINTS + 1]
    parts = [part for wave in waves for _, part in summands(without_feeds(wave))]
    values = [domain.background.field(part, k).value(x) for part in parts if not is_built_in(part)]
    return np.ravel(values)

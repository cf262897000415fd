"""The field outside a contour around the scatterers, from its values on that contour.

    u(x) = integral of (u a grad G - G a grad u) . n ds,

with the background's Green's function G, a = 1 / density, and n pointing outward. The far field's
ring does not serve here, since its integrand is singular at points close to it.
"""

from itertools import pairwise

import numpy as np
from numpy import ndarray

from ...media.equivalent_sources import Continuation, EquivalentSources
from ...meshing.shapes.pieces import as_real
from ...numerics.panel_quadrature import panel_rule
from .mesh_field import MeshField


def _segment(field: MeshField, ends: ndarray, clearance: float) -> EquivalentSources | None:
    """Return the sources on a segment within one stratum; None if it lies on a ground or in one."""
    background = field.domain.background
    beside = background.strata(ends.imag.mean() + 1e-6 * clearance * np.array([-1, 1]))
    if background.is_wall[beside].any():
        return None
    medium = background.media[beside[0]]
    wavenumber = abs(field.k * medium.refraction * medium.spread)
    longest = min(clearance / medium.spread**2, 4 / wavenumber) * background.panel_scale
    z, steps = panel_rule(ends, longest)
    x, normals = as_real(z), as_real(-1j * steps)
    u, flux = field.at(x, field.domain.basis.locator.require(x))
    weights = np.vstack([-(flux * normals).sum(axis=0), u * medium.flux(normals)])
    return EquivalentSources(x, np.full(len(u), beside[0]), weights)


def sources_along(field: MeshField, path: ndarray, clearance: float) -> EquivalentSources:
    """Return the sources on a polyline x + i y, which has the outside on its right."""
    heights, parts = np.array(field.domain.background.heights), []
    for start, end in pairwise(path):
        crossings = (heights - start.imag) / ((end - start).imag or np.inf)
        for ends in pairwise(start + (end - start) * np.union1d([0, 1], crossings.clip(0, 1))):
            parts.append(_segment(field, np.array(ends), clearance))
    return EquivalentSources(*map(np.hstack, zip(*filter(None, parts))))


def outside_polygon(field: MeshField, corners: ndarray, clearance: float) -> Continuation:
    """Return the outgoing field outside a polygon with these corners x + i y, counterclockwise.

    The polygon must keep the clearance from the scatterers, and from the points that are asked for.
    """
    sources = sources_along(field.outgoing, np.append(corners, corners[0]), clearance)
    return field.domain.background.green_field(sources, field.k)

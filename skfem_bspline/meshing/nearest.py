"""The nearest points on some facets of a mesh, which may be curved."""

from typing import NamedTuple

import numpy as np
import shapely
from numpy import ndarray

from .mapping import BlendedMapping

_SAMPLES = 17
"""The points of the polyline that stands for a facet in the search."""

_NEWTON_STEPS = 6


class Feet(NamedTuple):
    """The nearest point of some facets to each of n points."""

    facets: ndarray
    """Its facet, shape (n,); -1 if there are no facets."""
    t: ndarray
    """Its parameter on that facet, shape (n,)."""
    distances: ndarray
    """Shape (n,); infinite if there are no facets."""


class FacetSearch:
    """Finds the nearest of some facets."""

    def __init__(self, mapping: BlendedMapping, facets: ndarray) -> None:
        self._mapping, self.facets = mapping, facets
        samples = mapping.along_facets(np.linspace(0, 1, _SAMPLES), facets)[0]
        self._tree = shapely.STRtree(shapely.linestrings(samples.transpose(1, 2, 0)))

    def feet(self, x: ndarray) -> Feet:
        """Return the nearest points to the points x (2, n)."""
        count = x.shape[1]
        if not (len(self.facets) and count):
            return Feet(np.full(count, -1), np.zeros(count), np.full(count, np.inf))
        points = shapely.points(*x)
        nearest = self._tree.nearest(points)
        facets, lines = self.facets[nearest], self._tree.geometries[nearest]
        t = shapely.line_locate_point(lines, points, normalized=True)[:, None]
        for _ in range(_NEWTON_STEPS):
            feet, tangents = self._mapping.along_facets(t, facets)
            steps = ((x[..., None] - feet) * tangents).sum(axis=0) / (tangents**2).sum(axis=0)
            t = np.clip(t + np.clip(steps, -1 / _SAMPLES, 1 / _SAMPLES), 0, 1)
        feet = self._mapping.along_facets(t, facets)[0][..., 0]
        return Feet(facets, t[:, 0], np.hypot(*(x - feet)))

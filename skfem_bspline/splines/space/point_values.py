"""Values at points. Such a value wins over the data on the facets through its point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...meshing.mapping import BlendedMapping
from ...meshing.topology import facet_lengths
from ...runtime.arguments import point_text
from ...runtime.reporting import warn
from ...solvers.multipliers import row_norms, unit_rows

_ON_EDGE = 1e-5
"""A point this close to an edge, or to its end, is on it; in units of the edge's length."""
_PROJECTION_STEPS = 5
_FIXED = 1e-9
"""The data fix the value at a point if the unknowns change it by less than this."""
_ALMOST_FIXED = 1e-3
"""The bound in place of `_FIXED` for a point on a Dirichlet edge, which may be slightly off it."""
_MET = 1e-12
"""A value with a smaller relative misfit needs no correction."""
_MISSED = 1e-7
"""A larger relative misfit gets a warning."""


class Incidences(NamedTuple):
    """Pairs of a point and an edge through it: their positions in two lists, and the parameter."""

    points: ndarray
    edges: ndarray
    t: ndarray


class PointValues(NamedTuple):
    """The points (dim, m) at which a component is given, and the rows (m, size) of its values."""

    x: ndarray
    probes: sparse.csr_matrix

    def on(self, mapping: BlendedMapping, facets: ndarray) -> Incidences:
        """Return which points lie on which of some edges. At their ends t is exactly 0 or 1."""
        mesh = mapping.mesh
        if not self.x.size:
            return Incidences(facets[:0], facets[:0], np.empty(0))
        lengths = facet_lengths(mesh)[facets]
        middles = mesh.p[:, mesh.facets[:, facets]].mean(axis=1)
        points, edges = np.nonzero(np.hypot(*(self.x[:, :, None] - middles[:, None])) <= lengths)
        t = np.full(len(points), 0.5)
        for _ in range(_PROJECTION_STEPS):
            nearest, tangents = (a[..., 0] for a in mapping.along_facets(t[:, None], facets[edges]))
            gaps = self.x[:, points] - nearest
            t = np.clip(t + (gaps * tangents).sum(axis=0) / (tangents**2).sum(axis=0), 0, 1)
        t = np.where(np.abs(t - np.round(t)) < _ON_EDGE, np.round(t), t)
        is_on = np.hypot(*gaps) <= _ON_EDGE * lengths[edges]
        return Incidences(points[is_on], edges[is_on], t[is_on])

    def nearest_vertices(self, mapping: BlendedMapping, facets: ndarray) -> ndarray:
        """Return the nearer end of each of some facets that a point lies on."""
        _, edges, t = self.on(mapping, facets)
        return mapping.mesh.facets[np.round(t).astype(int), facets[edges]]

    def fixed_by(self, basis: sparse.csr_matrix, on_facets: ndarray) -> ndarray:
        """Tell at which points all columns of Z vanish; `on_facets` lists those with data."""
        if not self.x.size:
            return np.empty(0, dtype=bool)
        freedom = row_norms(unit_rows(self.probes) @ basis)
        is_on_facet = np.isin(np.arange(len(freedom)), on_facets)
        return freedom < np.where(is_on_facet, _ALMOST_FIXED, _FIXED)

    def enforced(
        self, offset: ndarray, values: ndarray, which: ndarray, bumps: Callable[[], ndarray]
    ) -> ndarray:
        """Return offset + B a, with the amplitudes a that give it the `values` at some points.

        `which` is the mask of those points, and `bumps` returns B, of shape (size, any).
        """
        if not which.any():
            return offset
        probes, wanted = self.probes[which], values[which]
        scale = max(np.abs(wanted).max(initial=0.0), np.abs(offset).max(initial=0.0))
        if (np.abs(wanted - probes @ offset) <= _MET * scale).all():
            return offset
        columns = bumps()
        offset = offset + columns @ np.linalg.lstsq(probes @ columns, wanted - probes @ offset)[0]
        misfits = np.abs(wanted - probes @ offset)
        if misfits.max() > _MISSED * scale:
            warn(
                f"The value at {point_text(self.x[:, which][:, misfits.argmax()])} is missed by "
                f"{misfits.max():.1e}: the other Dirichlet data leave no freedom there. Leave it "
                "out, refine the mesh, or raise the degree."
            )
        return offset

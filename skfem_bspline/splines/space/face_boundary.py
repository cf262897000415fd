"""Values and normal derivatives of a scalar spline on faces of tetrahedra."""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.evaluation import bernstein_values
from ...bernstein.interpolation import lobatto_triangle
from ...runtime.arguments import point_text
from ...solvers.arrays import stacked
from ...solvers.multipliers import unit_rows
from .boundary import BoundaryData, sampled
from .face_traces import FaceTraces, inner_fit
from .merging import unmet
from .point_values import PointValues
from .scalar import ScalarSpace
from .smooth_fit import SmoothFit


class DirichletFaces:
    """The splines c = offset + Z y with C c = g, which meet Dirichlet data on given faces.

    A value fixes the coefficients on a face, and with the normal derivative the next layer too. The
    offset interpolates the data; if it must be C^1, it fits them in the least-squares sense. The
    parameters and attributes are those of `DirichletEdges`.
    """

    def __init__(
        self, space: ScalarSpace, value_facets: ndarray, normal_facets: ndarray, points: PointValues
    ) -> None:
        _refuse_curved_cells(space, normal_facets)
        self._space, self._points = space, points
        self._values, self._slopes = (FaceTraces(space, f) for f in (value_facets, normal_facets))
        merged = self._values.merged
        normal_rows = self._slopes.normal_rows()
        rows_per_side = space.degree * (space.degree + 1) // 2
        is_clamped = np.repeat(np.isin(self._slopes.sides.facets, value_facets), rows_per_side)
        is_free = np.ones(merged.merge.shape[1], dtype=bool)
        is_free[self._values.nodes] = False
        is_free[merged.node_of[normal_rows[is_clamped].indices]] = False
        self.basis, self._leftover = merged.restricted(is_free)
        unclamped = unmet(unit_rows(normal_rows[~is_clamped]), self.basis)
        self.rows = stacked([self._leftover, unclamped], space.size)
        self._unclamped_count = unclamped.shape[0]
        self.is_fixed = points.fixed_by(self.basis, self._values.holds(points))

    @cached_property
    def _tables(self) -> list[ndarray]:
        """For values and slopes, the matrix from coefficients to values at well-spread points.

        A fit of the coefficients themselves would overshoot far at a jump of the data.
        """
        degrees = self._space.degree, self._space.degree - 1
        return [bernstein_values(degree, lobatto_triangle(degree)).T for degree in degrees]

    @cached_property
    def _fit(self) -> SmoothFit:
        space, merged = self._space, self._values.merged
        at_points = [
            sparse.kron(sparse.identity(rows.shape[0] // len(table)), table, "csr") @ rows
            for table, rows in zip(self._tables, (self._values.rows(), self._slopes.normal_rows()))
        ]
        rows = stacked(at_points, self._space.size)
        facets = np.append(self._values.sides.facets, self._slopes.sides.facets)
        if len(self._slopes.sides):  # with the values, slopes restrict all d layers of their cells
            return SmoothFit(rows, merged.basis, *space.fit_conditions(facets, space.degree))
        return SmoothFit(rows, merged.basis, *space.fit_conditions(facets))

    def _spline(self, samples: ndarray, slopes: ndarray) -> ndarray:
        """Return a spline from values at the traces' points, and the coefficients of the slopes."""
        if not (samples.any() or slopes.any()):
            return np.zeros(self._space.size)
        traces = self._values.interpolated(samples)
        if self._values.merged.is_exact and not len(slopes):
            return self._values.extended(traces)
        return self._fit(np.append(traces @ self._tables[0].T, slopes @ self._tables[1].T))

    def lift(
        self, values: BoundaryData, normals: BoundaryData, at_points: ndarray
    ) -> tuple[ndarray, ndarray]:
        """Return the offset for some data, and the targets of C Z y.

        The offset meets the leftover smoothness conditions only near the faces, and the solve makes
        up for the rest. What it has of a normal derivative is the fit, which stays.
        """
        G = self._space.mapping.G
        value_facets, normal_facets = self._values.sides.facets, self._slopes.sides.facets
        samples = sampled(values, value_facets, G(self._values.X, value_facets))
        X, projection = inner_fit(self._space.degree - 1)
        slopes = sampled(normals, normal_facets, G(X, normal_facets)) @ projection.T

        def bumps() -> ndarray:
            """Return for each fixed point the least change of the samples that changes it."""
            table = bernstein_values(self._space.degree, self._values.X)
            felt = (self._points.probes[self.is_fixed] @ self._values.merged.merge).toarray()
            shares = felt[:, self._values.nodes] / self._values.phases
            changes = (shares @ np.linalg.inv(table).T).conj()
            return np.transpose([self._spline(change, 0 * slopes) for change in changes])

        offset = self._spline(samples, slopes)
        offset = self._points.enforced(offset, at_points, self.is_fixed, bumps)
        return offset, np.append(-self._leftover @ offset, np.zeros(self._unclamped_count))


def _refuse_curved_cells(space: ScalarSpace, normal_facets: ndarray) -> None:
    """Refuse a normal derivative on a face of a curved cell."""
    mesh = space.mesh
    curved = normal_facets[space.mapping.is_curved[mesh.f2t[0, normal_facets]]]
    if len(curved):
        raise ValueError(
            "normal_derivative names a face of a curved tetrahedron, at "
            f"{point_text(mesh.p[:, mesh.facets[:, curved[0]]].mean(axis=1))}. It can be imposed "
            "only on flat faces of straight cells; on curved ones, add it weakly to the form."
        )

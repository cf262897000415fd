"""The traces of a scalar spline on faces of tetrahedra: polynomials on triangles."""

from functools import cache

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import domain_points
from ...bernstein.interpolation import lobatto_triangle
from ...bernstein.quadrature import simplex_quadrature
from ...meshing.sides import Sides
from ...numerics.small_matrices import lengths, normal_to
from .joints import Conditions, coefficient_numbers, coordinates_in, facet_indices
from .merging import MergedSpace
from .point_values import PointValues
from .scalar import ScalarSpace

_LAGRANGE_DEGREES = 4
"""Up to this degree, C^0 splines interpolate at the nodes of Lagrange elements."""
_OFF_FACE = 1e-5
"""A point is on some faces if the functions that vanish on them sum to less than this there."""


@cache
def inner_fit(degree: int) -> tuple[ndarray, ndarray]:
    """Return points (2, m) inside a face, and the matrix (n, m) of the L2 projection from there.

    It takes values to Bernstein coefficients. Data that depend on the normal jump at edges, and
    must not be sampled on them.
    """
    X, W = simplex_quadrature(2 * degree + 2, 2)
    roots = np.sqrt(W)
    return X, np.linalg.pinv((bernstein_values(degree, X) * roots).T) * roots


class FaceTraces:
    """The Bernstein coefficients of a spline on some faces, n on each side of them.

    Attributes
    ----------
    merged
        The smooth splines.
    sides
        The sides, in the mesh whose walls are exactly plane.
    numbers, nodes, phases
        The coefficients on each side, their nodes, and their ratios to those; each (sides, n).
    X
        The points (2, n) of the reference face at which data are interpolated.
    """

    def __init__(self, space: ScalarSpace, facets: ndarray) -> None:
        assert isinstance(space.smooth, MergedSpace)
        self._space, self.merged, degree = space, space.smooth, space.degree
        self.sides = Sides.of(space.exact_mesh, facets)
        self.numbers = coefficient_numbers(self.sides, facet_indices(degree, 3))
        self.nodes = self.merged.node_of[self.numbers]
        self.phases = self.merged.phases[self.numbers]
        is_lagrange = degree <= _LAGRANGE_DEGREES and space.smoothness < 1
        self.X = domain_points(degree, 2) if is_lagrange else lobatto_triangle(degree)

    @property
    def normals(self) -> ndarray:
        """The outward unit normals of the flat faces, shape (3, sides)."""
        edges = self.sides.edges
        normals = normal_to(edges[:, :2])
        return normals * -np.sign((normals * edges[:, 2]).sum(axis=0)) / lengths(normals)

    def rows(self) -> sparse.csr_matrix:
        """Return the rows (sides * n, coefficients) that select the traces' coefficients."""
        return Conditions.from_arrays(self._space.size, self.numbers[..., None], np.ones(1)).matrix

    def normal_rows(self) -> sparse.csr_matrix:
        """Return the rows of the coefficients of the outward normal derivative, side by side.

        If the unit normal has the barycentric components n_i, which sum to 0, these are
        d sum_i n_i c_(a + e_i), for the multi-indices a of degree d - 1 on the face.
        """
        degree = self._space.degree
        along = coordinates_in(self.sides, self.normals)
        weights = degree * np.vstack([-along.sum(axis=0), along]).T[:, None]
        indices = facet_indices(degree - 1, 3)[:, None] + np.eye(4, dtype=int)
        numbers = coefficient_numbers(self.sides, indices)
        return Conditions.from_arrays(self._space.size, numbers, weights).matrix

    def interpolated(self, samples: ndarray) -> ndarray:
        """Return the coefficients (sides, n) of continuous traces, from values (sides, n) at `X`.

        Where the values of neighbours differ on their common edge, their mean counts.
        """
        _, of_sample, counts = np.unique(self.nodes, return_inverse=True, return_counts=True)
        sums = np.zeros(len(counts), np.result_type(samples, self.phases))
        np.add.at(sums, of_sample.ravel(), (samples / self.phases).ravel())
        means = (sums / counts)[of_sample].reshape(samples.shape) * self.phases
        return np.linalg.solve(bernstein_values(self._space.degree, self.X).T, means.T).T

    def extended(self, traces: ndarray) -> ndarray:
        """Return the continuous spline with these traces (sides, n), and zero at other nodes."""
        at_nodes = np.zeros(self.merged.merge.shape[1], np.result_type(traces, self.phases))
        at_nodes[self.nodes] = traces / self.phases
        return self.merged.merge @ at_nodes

    def holds(self, points: PointValues) -> ndarray:
        """Return the numbers of those points that lie on the faces."""
        is_elsewhere = ~np.isin(self.merged.node_of, self.nodes)
        return np.flatnonzero(abs(points.probes) @ is_elsewhere < _OFF_FACE)

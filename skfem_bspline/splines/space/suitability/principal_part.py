"""What the highest derivatives of a bilinear form are, cell by cell.

It concerns the terms that have one scalar spline both as u and as v. Those of second order are
grad(v) . A grad(u), and A is known by its moments against polynomials of a low degree k.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ....bernstein.evaluation import bernstein_values
from ....bernstein.indices import polynomial_count
from ....bernstein.orthogonal import orthonormal_polynomials
from ....bernstein.quadrature import simplex_quadrature
from ....meshing.mapping import BlendedMapping
from ..component_space import ComponentSpace

_MAX_MOMENT_DEGREE = 4
_MIDPOINTS = np.array([[0.5, 0.5, 0.0], [0.0, 0.5, 0.5]])
"""The midpoints of the reference cell's edges, in the order of `mesh.t2f`."""
_CURVED_EXTRA_ORDER = 8
_TAIL_FACTOR = 10.0
"""The error of a truncated expansion, on an edge, is taken as this many times its last terms. With
3, one in ten coefficients with a kink inside the cells was taken to jump."""


def moment_degree(space: ComponentSpace) -> int:
    """Return k. A matrix of degree d tells the moments up to d - 2, and only C^1 needs any."""
    assert space.splines is not None
    return min(space.splines.degree - 2, _MAX_MOMENT_DEGREE) if space.splines.smoothness > 0 else -1


def moment_table(degree: int, points: ndarray) -> ndarray:
    """Return the orthonormal polynomials up to a degree, shape (n, ...), at points (2, ...)."""
    return np.tensordot(orthonormal_polynomials(degree, 2), bernstein_values(degree, points), 1)


@dataclass
class PrincipalPart:
    """The highest derivatives of a sum of forms and matrices, on the t cells of a component.

    Each summand adds what it knows to these arrays.
    """

    moments: ndarray
    """The integrals of A_xx, (A_xy + A_yx) / 2 and A_yy against `moment_table`: shape (t, 3, n)."""
    rounding: ndarray
    """The error that rounding may have caused in those, shape (t,)."""
    derivatives: ndarray
    """The order m of the derivatives that must be square integrable, where m >= 2 is certain, and
    0 elsewhere. The splines must then be C^(m-1), or be joined by terms on the facets."""
    is_unclear: ndarray
    """Where there may be more than second order, so that the moments say nothing."""
    is_coupled: ndarray
    """Where there are terms on inner facets, or other terms that reach a second cell."""

    @classmethod
    def zero(cls, space: ComponentSpace) -> "PrincipalPart":
        """Return the principal part of an empty sum."""
        count = len(space.patch.cells)
        moments = np.zeros((count, 3, polynomial_count(moment_degree(space), 2)))
        masks = np.zeros((2, count), dtype=bool)
        return cls(moments, np.zeros(count), np.zeros(count, dtype=int), *masks)

    def add_moments(self, rows: ndarray | slice, moments: ndarray) -> None:
        """Add real or complex moments on some cells."""
        self.moments = self.moments.astype(np.result_type(self.moments, moments), copy=False)
        self.moments[rows] += moments


class Extrapolation:
    """Takes the moments of A up to the degree k to its values at the midpoints of the edges.

    A is expanded in the polynomials that are orthonormal on each cell, straight or curved. The
    terms of the two highest degrees estimate the error.
    """

    def __init__(self, mapping: BlendedMapping, degree: int) -> None:
        self._volumes, self._degree = mapping.volumes, degree
        self._curved = curved = np.flatnonzero(mapping.is_curved)
        X, W = simplex_quadrature(2 * degree + _CURVED_EXTRA_ORDER, 2)
        points = mapping.straight_coordinates(np.hstack([_MIDPOINTS, X]), curved)
        at_edges, table = np.split(moment_table(degree, points).swapaxes(0, 1), [3], axis=2)
        weights = np.abs(mapping.detDF(X, curved)) * W / mapping.volumes[curved, None]
        gram = (table * weights[:, None]) @ table.mT
        self._to_orthonormal = np.linalg.inv(np.linalg.cholesky(gram))
        self._at_curved_edges = self._to_orthonormal @ at_edges

    def __call__(self, part: PrincipalPart) -> tuple[ndarray, ndarray]:
        """Return A, shape (t, 3 entries, 3 edges), and a bound on its error, shape (t,)."""
        curved = self._curved
        series = part.moments / self._volumes[:, None, None]
        values = series @ moment_table(self._degree, _MIDPOINTS)
        series[curved] = series[curved] @ self._to_orthonormal.mT
        values[curved] = series[curved] @ self._at_curved_edges
        tail = np.abs(series[..., max(polynomial_count(self._degree - 2, 2), 1) :])
        truncation = _TAIL_FACTOR * np.sqrt(np.einsum("tij,tij->t", tail, tail))
        return values, truncation + part.rounding / self._volumes

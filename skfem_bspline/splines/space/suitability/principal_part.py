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
from ....meshing.simplex_mapping import SimplexMapping
from ..component_space import ComponentSpace

_MAX_MOMENT_DEGREE = 4
_TAIL_FACTOR = 10.0
"""The error of a truncated expansion, on an edge, is taken as this many times its last terms. With
3, one in ten coefficients with a kink inside the cells was taken to jump."""


def moment_degree(space: ComponentSpace) -> int:
    """Return k. A matrix of degree d tells the moments up to d - 2, and only C^1 needs any."""
    assert space.splines is not None
    return min(space.splines.degree - 2, _MAX_MOMENT_DEGREE) if space.splines.smoothness > 0 else -1


def tensor_entries(dim: int) -> tuple[ndarray, ndarray]:
    """Return the rows and the columns of the entries that stand for a symmetric tensor."""
    return np.triu_indices(dim)


def moment_table(degree: int, points: ndarray) -> ndarray:
    """Return the orthonormal polynomials up to a degree, shape (n, ...), at points (dim, ...)."""
    return np.tensordot(
        orthonormal_polynomials(degree, len(points)), bernstein_values(degree, points), 1
    )


@dataclass
class PrincipalPart:
    """The highest derivatives of a sum of forms and matrices, on the t cells of a component.

    Each summand adds what it knows to these arrays.
    """

    moments: ndarray
    """The integrals of the `tensor_entries` of (A + A') / 2 against `moment_table`: (t, e, n)."""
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
        dim = space.patch.mapping.dim
        moments = np.zeros(
            (count, dim * (dim + 1) // 2, polynomial_count(moment_degree(space), dim))
        )
        masks = np.zeros((2, count), dtype=bool)
        return cls(moments, np.zeros(count), np.zeros(count, dtype=int), *masks)

    def add_moments(self, rows: ndarray | slice, moments: ndarray) -> None:
        """Add real or complex moments on some cells."""
        self.moments = self.moments.astype(np.result_type(self.moments, moments), copy=False)
        self.moments[rows] += moments


class Extrapolation:
    """Takes the moments of A up to the degree k to its values at the centres of the facets.

    A is expanded in the polynomials that are orthonormal on each cell, straight or curved. The
    terms of the two highest degrees estimate the error.
    """

    def __init__(self, mapping: SimplexMapping, degree: int) -> None:
        self._volumes, self._degree = mapping.volumes, degree
        self._curved = curved = np.flatnonzero(mapping.is_curved)
        self._dim = dim = mapping.dim
        self._centres = mapping.mesh.refdom.p[:, mapping.mesh.refdom.facets].mean(axis=2)
        X, W = simplex_quadrature(2 * degree + mapping.extra_order, dim)
        points = mapping.polynomial_points(np.hstack([self._centres, X]), curved)
        tables = moment_table(degree, points.reshape(dim, -1, points.shape[-1])).swapaxes(0, 1)
        at_facets, table = np.split(tables, [dim + 1], axis=2)
        weights = np.abs(mapping.detDF(X, curved)) * W / mapping.volumes[curved, None]
        gram = (table * weights[:, None]) @ table.mT
        self._to_orthonormal = np.linalg.inv(np.linalg.cholesky(gram))
        self._at_curved_facets = self._to_orthonormal @ at_facets

    def __call__(self, part: PrincipalPart) -> tuple[ndarray, ndarray]:
        """Return A, shape (t, entries, facets), and a bound on its error, shape (t,)."""
        curved = self._curved
        series = part.moments / self._volumes[:, None, None]
        values = series @ moment_table(self._degree, self._centres)
        series[curved] = series[curved] @ self._to_orthonormal.mT
        values[curved] = series[curved] @ self._at_curved_facets
        tail = np.abs(series[..., max(polynomial_count(self._degree - 2, self._dim), 1) :])
        truncation = _TAIL_FACTOR * np.sqrt(np.einsum("tij,tij->t", tail, tail))
        return values, truncation + part.rounding / self._volumes

"""Evaluating splines from their Bernstein coefficients, n on each cell.

A `Derivative` lists the axes to differentiate along: () is the value, and (0, 1) is d2/dxdy.
"""

from functools import partial

import numpy as np
from numpy import ndarray
from skfem import CellBasis

from ..bernstein.evaluation import (
    Derivative,
    bernstein_values,
    derivative_values,
    differentiate,
    shared_table,
)
from ..meshing.sides import SidePoints
from ..meshing.simplex_mapping import SimplexMapping
from ..runtime.threads import parallel_map
from ..solvers.arrays import real_product

_VALUES_PER_CHUNK = 300_000


def chunks(count: int, values_each: int) -> list[slice]:
    """Split range(count) into slices whose temporaries, `values_each` per item, fit the cache."""
    step = max(_VALUES_PER_CHUNK // max(values_each, 1), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def at_reference_points(
    mapping: SimplexMapping,
    degree: int,
    coefficients: ndarray,
    cells: ndarray,
    X: ndarray,
    derivative: Derivative = (),
) -> ndarray:
    """Return a derivative at the images of the reference points X (dim, m), shape (cells, m).

    `coefficients` has the shape (n, cells), with one column for each of `cells`.
    """
    straight = partial(polynomials_at, mapping, degree, coefficients, cells, X)
    return mapping.chain_rule(X, cells).combined(derivative, straight)


def polynomials_at(
    mapping: SimplexMapping,
    degree: int,
    coefficients: ndarray,
    cells: ndarray,
    X: ndarray,
    derivative: Derivative,
) -> ndarray:
    """Return what `at_reference_points` does, but before the mapping's chain rule."""
    lower = differentiate(degree, coefficients, mapping.slopes[..., cells], derivative)
    degree -= len(derivative)
    values = np.ascontiguousarray(real_product(shared_table(degree, X).T, lower).T)
    # A curved cell may evaluate its polynomial at other points, and then its row is redone.
    curved = np.flatnonzero(mapping.is_curved[cells])
    for part in chunks(len(curved), len(lower) * X.shape[1]):
        rows = curved[part]
        points = mapping.polynomial_points(X, cells[rows])
        if points is X:
            break
        tables = bernstein_values(degree, points)
        values[rows] = real_product(tables.transpose(1, 2, 0), lower.T[rows, :, None])[..., 0]
    return values


def at_points(
    mapping: SimplexMapping,
    degree: int,
    coefficients: ndarray,
    x: ndarray,
    cells: ndarray,
    derivative: Derivative = (),
) -> ndarray:
    """Return a derivative, shape (m,), at points x (dim, m) that lie in the given cells (m,).

    `coefficients` has one column for each cell of the whole mesh.
    """
    values = np.empty(len(cells), dtype=np.result_type(coefficients, float))

    def fill(part: slice) -> None:
        owners = cells[part]
        slopes = mapping.slopes.take(owners, axis=-1)
        points = mapping.polynomial_points_at(x[:, part], owners)

        def straight(axes: Derivative) -> ndarray:
            lower = differentiate(degree, coefficients[:, owners], slopes, axes)
            return np.einsum("nq,nq->q", bernstein_values(degree - len(axes), points), lower)[
                :, None
            ]

        chain_rule = mapping.chain_rule(points[..., None], owners)
        values[part] = chain_rule.combined(derivative, straight)[:, 0]

    parallel_map(fill, chunks(len(cells), len(coefficients)))
    return values


def side_values(points: SidePoints, degree: int) -> ndarray:
    """Return every Bernstein polynomial on the sides, shape (sides, n, points)."""
    return bernstein_values(degree, points.coordinates).swapaxes(0, 1)


def side_derivatives(points: SidePoints, degree: int, direction: ndarray) -> ndarray:
    """Return every Bernstein polynomial's directional derivative, shape (sides, n, points).

    `direction` has a vector for each point, shape (dim, sides, points).
    """
    slopes = points.mapping.slopes[..., points.sides.cells]
    along = np.einsum("mis,msq->isq", slopes, direction)[None]
    return derivative_values(degree, points.coordinates, along, (0,)).swapaxes(0, 1)


def values_on(
    basis: CellBasis, y: ndarray, cells: ndarray, X: ndarray, derivative: Derivative = ()
) -> ndarray:
    """Return a scalar spline (N,) at reference points (dim, m) of some cells, (cells, m)."""
    pieces = y.reshape(basis.mesh.nelements, -1)[cells].T
    return at_reference_points(basis.mapping, basis.elem.degree, pieces, cells, X, derivative)


def sample(basis: CellBasis, y: ndarray, x: ndarray, derivatives: list[Derivative]) -> ndarray:
    """Return derivatives of a scalar spline y (N,) at points x (dim, m), with NaN off the mesh.

    The result has the shape (derivatives, m).
    """
    cells = basis.locator.find(x)
    inside = cells >= 0
    pieces = y.reshape(basis.mesh.nelements, -1).T
    values = np.full((len(derivatives), x.shape[1]), np.nan, dtype=y.dtype)
    for row, derivative in zip(values, derivatives):
        row[inside] = at_points(
            basis.mapping, basis.elem.degree, pieces, x[:, inside], cells[inside], derivative
        )
    return values

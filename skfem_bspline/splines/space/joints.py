"""The smoothness conditions on Bernstein coefficients across the facets of triangles or tetrahedra.

They follow from one fact (Lai and Schumaker, Spline Functions on Triangulations, 2007, chapters 2
and 15). Let a polynomial have the coefficients c on the cell (facet, o). On a cell (facet, w) with
the same facet it has the coefficients ::

    c'_(j, m) = sum over |a| = m of B_a(w) c_((j, 0) + a),

with the Bernstein polynomials B_a of degree m on the first cell, and j of degree d - m on the
facet. Taking for w the neighbour's last vertex gives the smoothness conditions; differencing toward
the normal gives the normal derivative.

A side is a facet as seen from one cell. Here multi-indices refer to its vertices in turn, and last
to the opposite one.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import Mesh

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import multi_indices, polynomial_count, position
from ...meshing.periodic import Seams
from ...meshing.sides import Sides, vertex_orders
from ...numerics.small_matrices import inverse
from ...solvers.arrays import stacked

_VOLUME_TIE = 1e-9
"""Volumes this close, relatively, count as equal, so that rounding does not choose the pivots."""


@dataclass(frozen=True)
class Conditions:
    """Linear conditions on the coefficients, each with the pivot that it can be solved for.

    `matrix` has the shape (conditions, coefficients), and `pivots` holds a column for each row.
    """

    matrix: sparse.csr_matrix
    pivots: ndarray

    @classmethod
    def from_arrays(cls, size: int, columns: ndarray, weights: ndarray) -> "Conditions":
        """Return rows of length `size` from columns and weights (..., entries), the pivot first."""
        weights = np.broadcast_to(weights, columns.shape)
        indptr = np.arange(0, columns.size + 1, columns.shape[-1])
        matrix = sparse.csr_matrix(
            (weights.flatten(), columns.flatten(), indptr), shape=(len(indptr) - 1, size)
        )
        return cls(matrix, columns[..., 0].ravel())

    @classmethod
    def join(cls, size: int, parts: "list[Conditions]") -> "Conditions":
        """Return the conditions of all parts, stacked; `size` is the number of coefficients."""
        pivots = [np.empty(0, dtype=int), *(part.pivots for part in parts)]
        return cls(stacked([part.matrix for part in parts], size), np.concatenate(pivots))

    def __getitem__(self, rows: ndarray) -> "Conditions":
        return Conditions(self.matrix[rows], self.pivots[rows])


def coefficient_numbers(sides: Sides, indices: ndarray) -> ndarray:
    """Return the global numbers (sides, ...) of coefficients with multi-indices (..., dim + 1)."""
    dim = indices.shape[-1] - 1
    orders = vertex_orders(dim + 1)
    # For each order of a side's vertices, the cell's vertex v has the entry of the role it plays.
    table = position(np.moveaxis(indices[..., np.argsort(orders)], -2, 0))
    digits = (dim + 1) ** np.arange(dim, -1, -1)
    order_of_side = np.searchsorted(orders @ digits, digits @ sides.local_vertices)
    first = sides.cells.astype(np.int64) * polynomial_count(int(indices.sum(axis=-1).max()), dim)
    return table[order_of_side] + first.reshape(-1, *[1] * (indices.ndim - 1))


def facet_indices(degree: int, dim: int) -> ndarray:
    """Return the multi-indices on a side, (n, dim + 1), ordered as those of the facet itself."""
    on_facet = multi_indices(degree, dim - 1)
    return np.column_stack([on_facet, np.zeros(len(on_facet), dtype=int)])


def coordinates_in(sides: Sides, x: ndarray) -> ndarray:
    """Return the components (dim, sides) of vectors x (dim, sides) along `sides.edges`."""
    return (inverse(sides.edges) * x).sum(axis=1)


@dataclass(frozen=True)
class Joints:
    """Pairs of sides across which a spline is smooth: interior facets, and periodic seams.

    The two sides of pair i have their vertices in matching order, and
    u(second) = factors[i] * u(first) holds with all derivatives up to orders[i].
    """

    first: Sides
    second: Sides
    factors: ndarray
    orders: ndarray

    @classmethod
    def of(cls, mesh: Mesh, orders: ndarray, seams: Seams) -> "Joints":
        """Return the joints of the interior facets, then of the seams; `orders` is r by facet."""
        inner = np.flatnonzero(mesh.f2t[1] >= 0)
        sides = (Sides.of(mesh, inner, side) + seam for side, seam in enumerate(seams.sides(mesh)))
        factors = np.concatenate([np.ones(len(inner)), seams.factors])
        return cls(*sides, factors, np.append(orders[inner], orders[seams.facets].min(axis=0)))  # type: ignore[call-arg, arg-type]


def smoothness_conditions(joints: Joints, volumes: ndarray, degree: int, order: int) -> Conditions:
    """Return the rows that join the derivatives of the order m, joint by joint.

    For each j of degree d - m the row is ::

        c'_(j, m) - factor * sum over |a| = m of B_a(w) c_((j, 0) + a),

    where c' and the vertex w belong to the smaller cell, so that no row extrapolates far. The
    pivot is c'_(j, m). Joints of a lower order than m get no rows.
    """
    mesh = joints.first.mesh
    dim = len(mesh.p)
    is_joined = joints.orders >= order
    first = joints.first[is_joined]
    second = joints.second[is_joined]
    factors = joints.factors[is_joined]
    is_swapped = volumes[second.cells] > (1 + _VOLUME_TIE) * volumes[first.cells]
    both = first + second
    rows = np.arange(len(first))
    larger = both[np.where(is_swapped, rows + len(rows), rows)]
    smaller = both[np.where(is_swapped, rows, rows + len(rows))]
    weights = -np.where(is_swapped, 1 / factors, factors)[:, None]
    if order:
        to_opposite = smaller.edges[:, -1]
        weights = weights * bernstein_values(order, coordinates_in(larger, to_opposite)).T
    base = facet_indices(degree - order, dim)[:, None]
    columns = [
        coefficient_numbers(smaller, base + order * np.eye(dim + 1, dtype=int)[-1]),
        coefficient_numbers(larger, base + multi_indices(order, dim)),
    ]
    return Conditions.from_arrays(
        polynomial_count(degree, dim) * mesh.nelements,
        np.concatenate(columns, axis=-1),
        np.column_stack([np.ones(len(rows)), weights])[:, None],
    )

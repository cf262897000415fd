"""Linear conditions on Bernstein coefficients along edges: smoothness, and boundary values.

All follow from one fact (Lai and Schumaker, Spline Functions on Triangulations, 2007, chapter 2).
Let a polynomial have the coefficients c on the triangle (p, q, o). On a triangle (p, q, w) with the
same edge it has the coefficients ::

    c'_(j, k, m) = sum over |a| = m of B_a(w) c_((j, k, 0) + a),

with the Bernstein polynomials B_a of degree m on the first triangle. Taking for w the neighbour's
third vertex gives the smoothness conditions; differencing toward the normal gives the normal
derivative.

A side is an edge as seen from one triangle. Here multi-indices refer to its start, its end and the
opposite vertex, in that order.
"""

from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import Mesh

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import multi_indices, polynomial_count, position
from ...meshing.periodic import Seams
from ...meshing.sides import Sides
from ...meshing.topology import paired_ends, turns_between
from ...solvers.arrays import stacked
from ...solvers.packing import offsets

_AREA_TIE = 1e-9
"""Areas this close, relatively, count as equal, so that rounding does not choose the pivots."""
_ROLES = np.argsort(list(permutations(range(3))))
"""The role that each local vertex plays, for the six (start, end, opposite) in rising order."""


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
    """Return the global numbers (sides, ...) of the coefficients with multi-indices (..., 3)."""
    # Local vertex v has the entry of the role (start, end or opposite) that v plays.
    table = position(np.moveaxis(indices[..., _ROLES], -2, 0))
    start, end, _ = sides.local_vertices
    first = sides.cells.astype(np.int64) * polynomial_count(int(indices.sum(axis=-1).max()), 2)
    # The place of (start, end, opposite) among the permutations of (0, 1, 2), in lexical order.
    permutation = 2 * start + end - (end > start)
    return table[permutation] + first.reshape(-1, *[1] * (indices.ndim - 1))


def edge_indices(degree: int) -> ndarray:
    """Return the multi-indices along an edge, from its start to its end, shape (d + 1, 3)."""
    k = np.arange(degree + 1)
    return np.column_stack([degree - k, k, 0 * k])


def coordinates_in(sides: Sides, x: ndarray) -> ndarray:
    """Return (s, t) with x = s (end - start) + t (opposite - start), for vectors x (2, sides)."""
    start, end, opposite = sides.mesh.p[:, sides.vertices].swapaxes(0, 1)
    (a, c), (b, d) = end - start, opposite - start
    return np.array([d * x[0] - b * x[1], a * x[1] - c * x[0]]) / (a * d - b * c)


@dataclass(frozen=True)
class Joints:
    """Pairs of sides across which a spline is smooth: interior edges, and periodic seams.

    The two sides of pair i run the same way, and u(second) = factors[i] * u(first) holds with all
    derivatives up to orders[i].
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


def smoothness_conditions(joints: Joints, areas: ndarray, degree: int, order: int) -> Conditions:
    """Return the d - m + 1 rows per joint that join the derivatives of the order m.

    For each j + k = d - m the row is ::

        c'_(j, k, m) - factor * sum over |a| = m of B_a(w) c_((j, k, 0) + a),

    where c' and the vertex w belong to the smaller triangle, so that no row extrapolates far. The
    pivot is c'_(j, k, m). Joints of a lower order than m get no rows.
    """
    mesh = joints.first.mesh
    is_joined = joints.orders >= order
    first = joints.first[is_joined]
    second = joints.second[is_joined]
    factors = joints.factors[is_joined]
    is_swapped = areas[second.cells] > (1 + _AREA_TIE) * areas[first.cells]
    both = first + second
    rows = np.arange(len(first))
    larger = both[np.where(is_swapped, rows + len(rows), rows)]
    smaller = both[np.where(is_swapped, rows, rows + len(rows))]
    weights = -np.where(is_swapped, 1 / factors, factors)[:, None]
    if order:
        to_opposite = mesh.p[:, smaller.vertices[2]] - mesh.p[:, smaller.vertices[0]]
        weights = weights * bernstein_values(order, coordinates_in(larger, to_opposite)).T
    base = edge_indices(degree - order)[:, None]
    columns = [
        coefficient_numbers(smaller, base + np.array([0, 0, order])),
        coefficient_numbers(larger, base + multi_indices(order, 2)),
    ]
    return Conditions.from_arrays(
        polynomial_count(degree, 2) * mesh.nelements,
        np.concatenate(columns, axis=-1),
        np.column_stack([np.ones(len(rows)), weights])[:, None],
    )


def value_conditions(sides: Sides, degree: int, chords: ndarray, radius: int) -> Conditions:
    """Return the d + 1 rows per side that give the Bernstein coefficients of the value along it.

    `chords` comes from `straightened_chords`, shape (2, 2, sides). The rows within `radius` of the
    start take the side to run along chords[0], and those near the end along chords[1].
    """
    return _trace_conditions(sides, degree, chords, radius, derivative=False)


def normal_conditions(sides: Sides, degree: int, chords: ndarray, radius: int) -> Conditions:
    """Return the d rows per side that give the coefficients of the outward normal derivative.

    If the unit normal has the barycentric components (n0, n1, n2), which sum to 0, these are
    d (n0 c_(j+1, k, 0) + n1 c_(j, k+1, 0) + n2 c_(j, k, 1)) for j + k = d - 1. `chords` and
    `radius` are as for `value_conditions`.
    """
    return _trace_conditions(sides, degree, chords, radius, derivative=True)


def _trace_conditions(
    sides: Sides, degree: int, chords: ndarray, radius: int, derivative: bool
) -> Conditions:
    """Return the rows of the value, or of the normal derivative, on some sides.

    Coefficient k of the trace on side s has the row k * len(sides) + s.
    """
    size = polynomial_count(degree, 2) * sides.mesh.nelements
    if not len(sides):
        return Conditions.join(size, [])
    start, end, _ = sides.mesh.p[:, sides.vertices].swapaxes(0, 1)
    order = 1 if derivative else 0
    trace_degree = degree - order
    all_indices, all_weights = [], []
    for k in range(trace_degree + 1):
        # Near a vertex, the coefficient is the blossom with `count` arguments at the far end of
        # the chord from that vertex, and the others at the vertex: sum_a B_a(far) c_(base + a).
        if k + order <= radius:
            chord = chords[0]
            count, base = k, [trace_degree - k, 0, 0]
            far = coordinates_in(sides, chord)
        elif trace_degree - k + order <= radius:
            chord = chords[1]
            count, base = trace_degree - k, [0, k, 0]
            far = np.array([[1.0], [0.0]]) - coordinates_in(sides, chord)
        else:
            chord = end - start
            count, base = 0, [trace_degree - k, k, 0]
            far = np.zeros((2, len(sides)))
        indices = base + multi_indices(count, 2)
        weights = bernstein_values(count, far)
        if derivative:
            s, t = coordinates_in(sides, np.array([chord[1], -chord[0]]) / np.hypot(*chord))
            outward = -np.sign(t) * degree * np.array([t, s, -s - t])
            indices = (np.eye(3, dtype=int)[::-1, None] + indices).reshape(-1, 3)
            weights = (outward[:, None] * weights).reshape(-1, len(sides))
        all_indices.append(indices)
        all_weights.append(weights.T.ravel())
    lengths = np.array([len(indices) for indices in all_indices])
    numbers = coefficient_numbers(sides, np.vstack(all_indices))
    columns = np.concatenate([numbers[:, a:b].ravel() for a, b in pairwise(offsets(lengths))])
    indptr = offsets(np.repeat(lengths, len(sides)))
    # Near a vertex the pivot only tells which disk the row lies in, so any column will do.
    pivots = columns[indptr[:-1]]
    matrix = sparse.csr_matrix((np.concatenate(all_weights), columns, indptr), (len(pivots), size))
    matrix.sum_duplicates()
    return Conditions(matrix, pivots)


def straightened_chords(sides: Sides, masters: ndarray) -> ndarray:
    """Return each side's vector from start to end, as seen at each end: (2 ends, 2, sides).

    Where two sides meet in a straight line but for the rounding of a mesh file, both get the same
    direction there. Otherwise zero data would force a zero gradient at that vertex. Vertices
    with the same `masters` are one, across a seam.
    """
    mesh = sides.mesh
    facets, of_side = np.unique(sides.facets, return_inverse=True)
    ends = masters[mesh.facets[:, facets].ravel()]
    chord = np.tile((mesh.p[:, mesh.facets[1, facets]] - mesh.p[:, mesh.facets[0, facets]]), 2)
    z = chord[0] + 1j * chord[1]
    first, second = paired_ends(ends)
    away = z * np.repeat([1, -1], len(facets))
    turns, rounding = turns_between(mesh, away[first], away[second])
    is_straight = turns < rounding
    first, second = first[is_straight], second[is_straight]
    line = (away[first] - away[second]) / abs(away[first] - away[second])
    for end in (first, second):
        z[end] = line * (z[end] * line.conj()).real
    z = z.reshape(2, -1)[:, of_side]
    return np.stack([z.real, z.imag], axis=1)

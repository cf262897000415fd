"""Linear conditions on Bernstein coefficients along edges: smoothness, and boundary values.

All follow from one fact (Lai and Schumaker, 2007, chapter 2). On a triangle with the vertices
(p, q, o), the coefficient that its polynomial would have on (p, q, w), with the index (j, k, m), is
the sum over |a| = m of B_a(w) c_((j, k, 0) + a). Taking for w the neighbour's third vertex gives
the smoothness conditions; differencing toward the normal gives the normal derivative.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import Mesh

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import dimension, multi_indices, position
from ...meshing.periodic import Seams
from ...meshing.sides import Sides
from ...meshing.topology import paired_ends, turns_between

_TIE = 1e-9
"""Areas that agree to this are equal, so that rounding does not decide where the tips lie."""


@dataclass(frozen=True)
class Conditions:
    """Rows over all coefficients. Each can be solved for one of them, its tip."""

    matrix: sparse.csr_matrix
    tips: ndarray

    @classmethod
    def from_arrays(cls, size: int, columns: ndarray, weights: ndarray) -> "Conditions":
        """Make rows from columns and weights of shape (..., entries); the first is the tip."""
        weights = np.broadcast_to(weights, columns.shape)
        indptr = np.arange(0, columns.size + 1, columns.shape[-1])
        matrix = sparse.csr_matrix(
            (weights.flatten(), columns.flatten(), indptr), shape=(len(indptr) - 1, size)
        )
        return cls(matrix, columns[..., 0].ravel())

    @classmethod
    def join(cls, size: int, parts: "list[Conditions]") -> "Conditions":
        empty = cls(sparse.csr_matrix((0, size)), np.empty(0, dtype=int))
        return cls(
            sparse.vstack([part.matrix for part in [empty, *parts]], format="csr"),
            np.concatenate([part.tips for part in [empty, *parts]]),
        )

    def __getitem__(self, rows: ndarray) -> "Conditions":
        return Conditions(self.matrix[rows], self.tips[rows])


def coefficient_numbers(sides: Sides, indices: ndarray) -> ndarray:
    """Return the numbers (sides, ...) of multi-indices (..., 3) over (start, end, opposite)."""
    # Local vertex v has the entry of the role (start, end or opposite) that v plays.
    roles = np.argsort(sides.local_vertices, axis=0).T
    orders, which = np.unique(roles, axis=0, return_inverse=True)
    table = position(np.moveaxis(indices[..., orders], -2, 0))
    first = sides.triangles.astype(np.int64) * dimension(int(indices.sum(axis=-1).max()))
    return table[which.ravel()] + first.reshape(-1, *[1] * (indices.ndim - 1))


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
    """Pairs of sides that run the same way, with u(second) = factor * u(first) to an order."""

    first: Sides
    second: Sides
    factors: ndarray
    orders: ndarray

    @classmethod
    def of(cls, mesh: Mesh, orders: ndarray, seams: Seams) -> "Joints":
        """Return the facets inside a mesh, and then its seams; `orders` has r for each facet."""
        inner = np.flatnonzero(mesh.f2t[1] >= 0)
        sides = (Sides.of(mesh, inner, side) + seam for side, seam in enumerate(seams.sides(mesh)))
        factors = np.concatenate([np.ones(len(inner)), seams.factors])
        return cls(*sides, factors, np.append(orders[inner], orders[seams.facets].min(axis=0)))  # type: ignore[call-arg, arg-type]


def smoothness_conditions(joints: Joints, areas: ndarray, degree: int, order: int) -> Conditions:
    """Return the d - order + 1 rows per joint that join the derivatives of this order.

    The tips lie in the smaller triangle, so that no row extrapolates far.
    """
    is_joined, mesh = joints.orders >= order, joints.first.mesh
    first = joints.first[is_joined]
    second = joints.second[is_joined]
    factors = joints.factors[is_joined]
    is_swapped = areas[second.triangles] > (1 + _TIE) * areas[first.triangles]
    both, rows = first + second, np.arange(len(first))
    larger, smaller = both[rows + len(rows) * is_swapped], both[rows + len(rows) * ~is_swapped]
    reach = mesh.p[:, smaller.vertices[2]] - mesh.p[:, smaller.vertices[0]]
    factors = np.where(is_swapped, 1 / factors, factors)[:, None]
    weights = -factors * bernstein_values(order, coordinates_in(larger, reach)).T
    base = edge_indices(degree - order)[:, None]
    columns = [
        coefficient_numbers(smaller, base + np.array([0, 0, order])),
        coefficient_numbers(larger, base + multi_indices(order)),
    ]
    return Conditions.from_arrays(
        dimension(degree) * mesh.nelements,
        np.concatenate(columns, axis=-1),
        np.column_stack([np.ones(len(rows)), weights])[:, None],
    )


def value_conditions(sides: Sides, degree: int, chords: ndarray, radius: int) -> Conditions:
    """Return the d + 1 rows per side that give the Bernstein coefficients of the value along it.

    Within `radius` of the start and of the end, they follow chords[0] and chords[1], shape
    (2, 2, sides): the side's own vector from start to end, or that vector slightly turned.
    """
    return _trace_conditions(sides, degree, chords, radius, derivative=False)


def normal_conditions(sides: Sides, degree: int, chords: ndarray, radius: int) -> Conditions:
    """Return the d rows per side that give the coefficients of the outward normal derivative."""
    return _trace_conditions(sides, degree, chords, radius, derivative=True)


def _trace_conditions(
    sides: Sides, degree: int, chords: ndarray, radius: int, derivative: bool
) -> Conditions:
    """Return the rows coefficient by coefficient: all sides for the first, then for the second."""
    size = dimension(degree) * sides.mesh.nelements
    if not len(sides):
        return Conditions.join(size, [])
    start, end, _ = sides.mesh.p[:, sides.vertices].swapaxes(0, 1)
    trace_degree, rows = degree - derivative, []
    for k in range(trace_degree + 1):
        # A polynomial's blossom takes `count` arguments at the far end of the chord.
        if k + derivative <= radius:
            chord, count, base = chords[0], k, [trace_degree - k, 0, 0]
            far = coordinates_in(sides, chord)
        elif trace_degree - k + derivative <= radius:
            chord, count, base = chords[1], trace_degree - k, [0, k, 0]
            far = np.array([[1.0], [0.0]]) - coordinates_in(sides, chord)
        else:
            chord, count, base = end - start, 0, [trace_degree - k, k, 0]
            far = np.zeros((2, len(sides)))
        indices, weights = base + multi_indices(count), bernstein_values(count, far)
        if derivative:
            s, t = coordinates_in(sides, np.array([chord[1], -chord[0]]) / np.hypot(*chord))
            outward = -np.sign(t) * degree * np.array([t, s, -s - t])
            indices = (np.eye(3, dtype=int)[::-1, None] + indices).reshape(-1, 3)
            weights = (outward[:, None] * weights).reshape(-1, len(sides))
        # In a disk any column tells the vertex, so the first serves as the tip.
        rows.append(Conditions.from_arrays(size, coefficient_numbers(sides, indices), weights.T))
    joined = Conditions.join(size, rows)
    joined.matrix.sum_duplicates()
    return joined


def straightened_chords(sides: Sides, masters: ndarray) -> ndarray:
    """Return each side's chord for its start and for its end, shape (2, 2, sides).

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

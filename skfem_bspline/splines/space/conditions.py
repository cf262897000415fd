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

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import dimension, multi_indices, position
from ...meshing.mapping import BlendedMapping
from ...meshing.sides import Sides

_TIE = 1e-9
"""Areas that agree to this are equal, so that rounding does not decide where the tips lie."""
_FILE_ROUNDING, _LARGEST_KINK = 4e-6, 1e-3
"""Six or seven digits in a file kink a straight line by this, over the length of an edge; but a
kink of more radians than the second is always taken as meant."""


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


def smoothness_conditions(
    mapping: BlendedMapping, degree: int, facets: ndarray, order: int
) -> Conditions:
    """Return the d - order + 1 rows per facet that join the derivatives of this order.

    The tips lie in the smaller triangle, so that no row extrapolates far.
    """
    mesh = mapping.mesh
    pair = mesh.f2t[:, facets]
    is_second_larger = mapping.areas[pair[1]] > (1 + _TIE) * mapping.areas[pair[0]]
    larger, smaller = (Sides(mesh, facets, t) for t in np.where(is_second_larger, pair[::-1], pair))
    reach = mesh.p[:, smaller.vertices[2]] - mesh.p[:, larger.vertices[0]]
    weights = -bernstein_values(order, coordinates_in(larger, reach)).T
    base = edge_indices(degree - order)[:, None]
    columns = [
        coefficient_numbers(smaller, base + np.array([0, 0, order])),
        coefficient_numbers(larger, base + multi_indices(order)),
    ]
    return Conditions.from_arrays(
        dimension(degree) * mesh.nelements,
        np.concatenate(columns, axis=-1),
        np.column_stack([np.ones(len(facets)), weights])[:, None],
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


def straightened_chords(sides: Sides) -> ndarray:
    """Return each side's chord for its start and for its end, shape (2, 2, sides).

    Where two sides meet in a straight line but for the rounding of a mesh file, both get the same
    direction there. Otherwise zero data would force a zero gradient at that vertex.
    """
    mesh = sides.mesh
    facets, of_side = np.unique(sides.facets, return_inverse=True)
    ends = mesh.facets[:, facets].ravel()
    chord = np.tile((mesh.p[:, mesh.facets[1, facets]] - mesh.p[:, mesh.facets[0, facets]]), 2)
    z = chord[0] + 1j * chord[1]
    first, second = paired_ends(ends)
    away = z * np.repeat([1, -1], len(facets))
    kink = np.abs(np.angle(-away[first] / away[second]))
    rounding = _FILE_ROUNDING * np.abs(mesh.p).max() / np.minimum(abs(z[first]), abs(z[second]))
    is_straight = kink < np.minimum(rounding, _LARGEST_KINK)
    first, second = first[is_straight], second[is_straight]
    line = (away[first] - away[second]) / abs(away[first] - away[second])
    for end in (first, second):
        z[end] = line * (z[end] * line.conj()).real
    z = z.reshape(2, -1)[:, of_side]
    return np.stack([z.real, z.imag], axis=1)


def paired_ends(vertices: ndarray) -> tuple[ndarray, ndarray]:
    """Return the two positions of each vertex that occurs exactly twice."""
    order = np.argsort(vertices, kind="stable")
    twice = order[np.bincount(vertices)[vertices[order]] == 2]
    return twice[0::2], twice[1::2]

"""The rows of a spline's value and normal derivative along edges of triangles.

They follow from the formula in `joints.py`. Multi-indices refer to the start of a side, its end and
the opposite vertex, in that order.
"""

from itertools import pairwise

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import multi_indices, polynomial_count
from ...meshing.sides import Sides
from ...meshing.topology import paired_ends, turns_between
from ...solvers.packing import offsets
from .joints import Conditions, coefficient_numbers, coordinates_in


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
            chord = sides.edges[:, 0]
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

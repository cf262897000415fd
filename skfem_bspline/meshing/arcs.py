"""Curved edges, stored as their points at the Chebyshev nodes of a parameter in [0, 1]."""

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander

ARC_DEGREE = 24
"""Enough to follow an analytic curve to rounding, on an edge that turns by less than a radian."""

ARC_NODES = (1 - np.cos(np.pi * np.arange(ARC_DEGREE + 1) / ARC_DEGREE)) / 2

ROUNDING = 1e-14
"""The error of a coordinate after a few operations, relative to its size."""
VERTEX_MATCH = 1e-6
"""Points this close, relative to an edge or the mesh, differ by the rounding of a file."""
_NEVER_BENT, _ALWAYS_BENT = 1e-10, 1e-4
"""Bounds, relative to an edge, for the bulge that rounding is taken to explain."""


def no_arcs() -> ndarray:
    """Return an empty array of arcs, shape (2, 0, nodes)."""
    return np.empty((2, 0, len(ARC_NODES)))


def chord_offsets(points: ndarray, parameters: ndarray) -> ndarray:
    """Return how far points (2, n, m) at the parameters lie from the chord of their ends."""
    return points - points[..., :1] - (points[..., -1:] - points[..., :1]) * parameters


def arcs_through(points: ndarray) -> ndarray:
    """Return the polynomial arcs through points (2, n, order + 1) at equal parameter steps."""
    order = points.shape[-1] - 1
    parameters = np.linspace(0, 1, order + 1)
    resample = np.linalg.solve(
        chebvander(2 * parameters - 1, order).T, chebvander(2 * ARC_NODES - 1, order).T
    )
    chords = points[..., :1] + (points[..., -1:] - points[..., :1]) * ARC_NODES
    return chords + chord_offsets(points, parameters) @ resample


def bulge_noise(rounding: ndarray, length: ndarray) -> ndarray:
    """Return the largest bulge of an edge that is put down to an absolute rounding error."""
    return np.clip(rounding, _NEVER_BENT * length, _ALWAYS_BENT * length)


def is_bent(points: ndarray, rounding: float = ROUNDING) -> ndarray:
    """Tell which edges, given as points (2, n, m), bulge more than rounding can explain.

    The bulge is the largest distance from the chord. `rounding` is relative to the coordinates.
    """
    chord = points[..., -1:] - points[..., :1]
    reach = points - points[..., :1]
    length = np.hypot(*chord)[:, 0]
    area = np.abs(chord[0] * reach[1] - chord[1] * reach[0]).max(axis=-1, initial=0.0)
    noise = rounding * np.abs(points).max(axis=(0, 2))
    return area > length * bulge_noise(noise, length)


def bends_of(arcs: ndarray) -> ndarray:
    """Return Chebyshev coefficients (m, 2, n) of b, where arc(t) = chord(t) + t (1 - t) b(2 t - 1).

    Terms that are only rounding are cut off: differentiating would amplify them.
    """
    if not arcs.size:
        return np.empty((1, 2, 0))
    offsets = chord_offsets(arcs, ARC_NODES).reshape(-1, len(ARC_NODES)).T
    table = chebvander(2 * ARC_NODES - 1, ARC_DEGREE)
    noise = 8 * np.finfo(float).eps * np.tile(np.abs(arcs).max(axis=(0, 2)), 2)
    significant = (np.abs(np.linalg.solve(table, offsets)) > noise).any(axis=1)
    degree = np.flatnonzero(significant).max(initial=2)
    bubbles = (ARC_NODES * (1 - ARC_NODES))[:, None] * table[:, : degree - 1]
    return (np.linalg.pinv(bubbles) @ offsets).reshape(degree - 1, 2, -1)

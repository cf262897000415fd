"""Many matrices of order 2 or 3 at once, with the shape (rows, columns, ...).

Closed formulas are many times faster than LAPACK's call for each matrix.
"""

import numpy as np
from numpy import ndarray


def normal_to(vectors: ndarray) -> ndarray:
    """Return a normal (dim, ...) of the dim - 1 vectors (dim, dim - 1, ...).

    Its length is that of the one vector in a plane, and the area that the two span in space.
    """
    if len(vectors) == 2:
        return np.array([vectors[1, 0], -vectors[0, 0]])
    (a, d), (b, e), (c, f) = vectors
    return np.array([b * f - c * e, c * d - a * f, a * e - b * d])


def determinant(matrices: ndarray) -> ndarray:
    """Return the determinants, shape (...)."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return a * d - b * c
    return (matrices[:, 0] * normal_to(matrices[:, 1:])).sum(axis=0)


def inverse(matrices: ndarray) -> ndarray:
    """Return the inverses, by Cramer's rule."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    adjugate = np.array([normal_to(matrices[:, pair]) for pair in ([1, 2], [2, 0], [0, 1])])
    adjugate /= (adjugate[0] * matrices[:, 0]).sum(axis=0)
    return adjugate


def lengths(vectors: ndarray) -> ndarray:
    """Return the Euclidean lengths (...) of vectors (dim, ...)."""
    return np.hypot(*vectors) if len(vectors) == 2 else np.sqrt((vectors**2).sum(axis=0))

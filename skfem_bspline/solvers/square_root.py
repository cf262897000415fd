"""The geometric mean of two matrices, which gives a matrix square root without eigenvectors."""

import numpy as np
from numpy import ndarray

_MAX_STEPS = 80
_CONVERGED = 1e-8
"""The scaled difference of the two means at which to stop. The last step squares that error."""


def solve_scaled(matrix: ndarray, columns: ndarray) -> ndarray:
    """Solve a dense system whose unknowns differ widely in scale."""
    scales = np.abs(matrix).max(axis=1)[:, None] ** -0.5
    return scales * np.linalg.solve(scales * matrix * scales.T, scales * columns)


def geometric_mean(first: ndarray, second: ndarray) -> ndarray:
    """Return A (A^-1 B)^(1/2) with the principal root, for complex symmetric A and B.

    It is the common limit of their arithmetic and harmonic means, ::

        A, B <- (A + B) / 2, 2 A (A + B)^-1 B.

    That needs no eigenvectors, which a PML makes nearly dependent, and keeps small eigenvalues
    beside the huge ones of a graded mesh.
    """
    for _ in range(_MAX_STEPS):
        total = first + second
        scales = np.abs(total).max(axis=1) ** -0.5
        if np.abs(scales[:, None] * (first - second) * scales).max() < _CONVERGED:
            break
        harmonic = first @ solve_scaled(total, second)
        first, second = total / 2, harmonic + harmonic.T
    return (first + second) / 2

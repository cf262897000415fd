"""Roots of an analytic function, by Newton's method from many starting points."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

_DIFFERENCE = 1e-7
"""The step of the difference quotient that stands for the derivative."""


def newton_roots(
    function: Callable[[ndarray], ndarray], starts: ndarray, steps: int, tolerance: float
) -> ndarray:
    """Return the roots to which z <- z - f(z) / f'(z) converges; a root may come several times.

    No step is longer than 1 / 4, so that each start finds a root near it.

    Parameters
    ----------
    function
        Takes complex points (n,) to the values f there. Its roots should be about 1 apart.
    starts
        The starting points, shape (m,).
    steps, tolerance
        A start has converged if the last of so many steps is shorter than the tolerance.
    """
    z = starts.astype(complex)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            value, beside = function(np.concatenate([z, z + _DIFFERENCE])).reshape(2, -1)
            step = np.nan_to_num(_DIFFERENCE * value / (beside - value))
            z -= step / np.maximum(1, 4 * np.abs(step))
    return z[np.abs(step) < tolerance]

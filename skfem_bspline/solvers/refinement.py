"""Iterative refinement, which makes a solver with local pivoting trustworthy."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

LinearMap = Callable[[ndarray], ndarray]

_TARGET = 1e-12
_MAX_STEPS = 20


def refine(apply: LinearMap, solve: LinearMap, rhs: ndarray) -> tuple[ndarray, float]:
    """Solve A x = b for columns b, correcting x by its residual for as long as that pays.

    Returns
    -------
    solution
        Shape (unknowns, m).
    residual
        The largest |b - A x| / |b| of a column; infinite if the solver gave no numbers.
    """
    scale = np.abs(rhs).max(axis=0, initial=0.0)
    scale[scale == 0] = 1.0
    best, residual, smallest = np.zeros_like(rhs), rhs, np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            solution = best + solve(residual)
            residual = rhs - apply(solution)
            size = float((np.abs(residual).max(axis=0, initial=0.0) / scale).max())
            stalled = not size < smallest / 4
            if size < smallest:
                best, smallest = solution, size
            if stalled or size < _TARGET:
                break
    return best, smallest

"""Integrals of plane waves, at many points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebpts1, chebvander

Across = Callable[[ndarray], ndarray]
"""Takes heights (m,) to the profiles f and f', shape (2, m, n)."""

_NODES = chebpts1(32)
_TO_SERIES = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_ROUNDING = 3e-14
"""An interpolant has converged if its last coefficients are this share of the integral's terms."""
_POINTS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Spectrum:
    """The sum over n of weights exp(i xi (x - origin)) f_n(y)."""

    xi: ndarray
    weights: ndarray
    origin: float = 0.0
    is_even: bool = False
    """Whether |x - origin| stands in the exponent."""

    def _along(self, x: ndarray) -> ndarray:
        """Return the factors that depend on x, and their derivatives, shape (2, m, n)."""
        signs = np.where(self.is_even & (x < self.origin), -1, 1)[:, None]
        values = self.weights * np.exp(1j * self.xi * (signs * (x - self.origin)[:, None]))
        return np.array([values, 1j * self.xi * signs * values])

    def _interpolated(self, x: ndarray, profiles: Across) -> ndarray | None:
        """Return `at` from a grid around the points, or None if that is too coarse.

        On a grid the sum is a product of matrices, with exponentials for the rows and columns only.
        """
        middle, half = (x.max(axis=1) + x.min(axis=1)) / 2, np.ptp(x, axis=1) / 2
        xs, ys = middle[:, None] + np.outer(half, _NODES)
        along, across = self._along(xs)[[0, 1, 0]], profiles(ys)[[0, 0, 1]]
        series = _TO_SERIES @ (along @ across.mT) @ _TO_SERIES.T
        sizes = (np.abs(along).max(axis=1) * np.abs(across).max(axis=1)).sum(axis=1)
        tails = np.abs([series[:, -2:], series.mT[:, -2:]]).max(axis=(0, 2, 3))
        if not (tails <= _ROUNDING * sizes).all():
            return None
        local, parts = (x - middle[:, None]) / np.where(half, half, 1)[:, None], []
        for start in range(0, x.shape[1], _POINTS_AT_ONCE):
            first, second = chebvander(local[:, start : start + _POINTS_AT_ONCE], len(_NODES) - 1)
            parts.append(np.einsum("cpj,pj->cp", first @ series, second))
        return np.hstack(parts)

    def at(self, x: ndarray, profiles: Across) -> ndarray:
        """Return the sum and its gradient, shape (3, m), at points (2, m)."""
        if x.shape[1] <= 2 * len(_NODES) or len(self.xi) == 1:
            along, across = self._along(x[0])[[0, 1, 0]], profiles(x[1])[[0, 0, 1]]
            return np.einsum("cpn,cpn->cp", along, across)
        if (values := self._interpolated(x, profiles)) is None:
            values, longer = np.empty((3, x.shape[1]), complex), x[np.ptp(x, axis=1).argmax()]
            is_first = longer < (longer.min() + longer.max()) / 2
            if not is_first.any():
                is_first[::2] = True
            for half in (is_first, ~is_first):
                values[:, half] = self.at(x[:, half], profiles)
        return values

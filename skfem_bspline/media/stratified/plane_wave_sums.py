"""Sums of many waves exp(i xi x) f(y), at many points.

On a tensor grid such a sum is a product of two matrices, with exponentials for the rows and the
columns only. So it is evaluated on a Chebyshev grid around the points, and interpolated. If that
grid is too coarse, the points are split in two.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebpts1, chebvander

Profile = Callable[[ndarray], ndarray]
"""Takes heights (m,) to the profiles f and f', shape (2, m, n)."""

_NODES = chebpts1(32)
_TO_SERIES = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_CONVERGED = 3e-14
"""An interpolant has converged if its last coefficients are this share of the integral's terms."""
_POINTS_AT_ONCE = 20_000


@dataclass(frozen=True)
class PlaneWaveSum:
    """The sum over n of weights_n exp(i xi_n (x - origin)) f_n(y)."""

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

    def _interpolated(self, x: ndarray, profiles: Profile) -> ndarray | None:
        """Return the sum and its gradient from a grid, or None if that is too coarse."""
        middle, half = (x.max(axis=1) + x.min(axis=1)) / 2, np.ptp(x, axis=1) / 2
        xs, ys = middle[:, None] + np.outer(half, _NODES)
        along, across = self._along(xs)[[0, 1, 0]], profiles(ys)[[0, 0, 1]]
        series = _TO_SERIES @ (along @ across.mT) @ _TO_SERIES.T
        sizes = (np.abs(along).max(axis=1) * np.abs(across).max(axis=1)).sum(axis=1)
        tails = np.abs([series[:, -2:], series.mT[:, -2:]]).max(axis=(0, 2, 3))
        if not (tails <= _CONVERGED * sizes).all():
            return None
        local = (x - middle[:, None]) / np.where(half, half, 1)[:, None]
        parts = []
        for start in range(0, x.shape[1], _POINTS_AT_ONCE):
            first, second = chebvander(local[:, start : start + _POINTS_AT_ONCE], len(_NODES) - 1)
            parts.append(np.einsum("cpj,pj->cp", first @ series, second))
        return np.hstack(parts)

    def at(self, x: ndarray, profiles: Profile) -> ndarray:
        """Return the sum and its gradient, shape (3, m), at points (2, m)."""
        if x.shape[1] <= 2 * len(_NODES) or len(self.xi) == 1:
            along, across = self._along(x[0])[[0, 1, 0]], profiles(x[1])[[0, 0, 1]]
            return np.einsum("cpn,cpn->cp", along, across)
        if (values := self._interpolated(x, profiles)) is not None:
            return values
        longer = x[np.ptp(x, axis=1).argmax()]
        is_first = longer < (longer.min() + longer.max()) / 2
        if not is_first.any():  # the points are the same but for rounding
            is_first[::2] = True
        values = np.empty((3, x.shape[1]), dtype=complex)
        for half in (is_first, ~is_first):
            values[:, half] = self.at(x[:, half], profiles)
        return values

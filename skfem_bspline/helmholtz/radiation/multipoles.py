"""An outgoing wave outside a circle, from its values on that circle."""

import numpy as np
from numpy import ndarray

from ...media.incident import hankel
from ...runtime.threads import parallel_map
from ...splines.evaluation import chunks

_NEGLIGIBLE = 1e-15


class Multipoles:
    """The sum of a_m H_m(k r) / H_m(k radius) exp(i m angle), around a centre.

    Parameters
    ----------
    values
        The wave at an odd number of equally spaced angles, from 0 on.
    nearest
        The least r at which it will be wanted.
    """

    def __init__(self, center: ndarray, radius: float, k: complex, values: ndarray, nearest: float):
        self._center, self._k, count = center, k, len(values) // 2 + 1
        spectrum = np.fft.fft(values) / len(values)
        self._amplitudes = np.array([spectrum[:count], np.append(0, spectrum[:-count:-1])]).T
        # H_m overflows, so only the ratios H_(m + 1) / H_m are formed.
        x = k * np.array([radius, nearest])
        ratios = [hankel(1, x) / hankel(0, x)]
        for m in range(1, count):
            ratios.append(2 * m / x - 1 / ratios[-1])
        self._first, (self._ratios, outer) = hankel(0, x)[0], np.transpose(ratios)
        sizes = np.abs(self._amplitudes).sum(axis=1) * np.cumprod(np.abs(outer / self._ratios))
        self._amplitudes = self._amplitudes[
            : np.flatnonzero(sizes >= _NEGLIGIBLE * sizes.max())[-1] + 1
        ]

    def _sum(self, z: ndarray, is_gradient: bool) -> ndarray:
        r = np.abs(z)
        e, x, turn = z / r, self._k * r, np.ones(len(z), dtype=complex)
        radial, ratio = hankel(0, x) / self._first, hankel(1, x) / hankel(0, x)
        sums = np.zeros((1 + is_gradient, len(z)), dtype=complex)
        for m, (forward, backward) in enumerate(self._amplitudes):
            left, right = forward * turn, backward * turn.conj()
            if is_gradient:
                sums[0] += radial * self._k * (m / x - ratio) * (left + right)
                sums[1] += radial * (1j * m / r) * (left - right)
            else:
                sums[0] += radial * (left + right)
            radial *= ratio * (1 / self._ratios[m])
            ratio, turn = 2 * (m + 1) / x - 1 / ratio, turn * e
        if not is_gradient:
            return sums
        return np.array([e.real * sums[0] - e.imag * sums[1], e.imag * sums[0] + e.real * sums[1]])

    def at(self, x: ndarray, is_gradient: bool) -> ndarray:
        """Return the wave (1, m) or its gradient (2, m) at points (2, m)."""
        z = x[0] - self._center[0] + 1j * (x[1] - self._center[1])
        return np.hstack(
            parallel_map(lambda part: self._sum(z[part], is_gradient), chunks(len(z), 30))
        )

"""An outgoing wave outside a circle, from its values on that circle."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ...media.incident import hankel
from ...runtime.threads import parallel_map
from ...splines.evaluation import chunks

_NEGLIGIBLE = 1e-15
"""The share of the largest term below which the series is cut off."""


class Multipoles:
    """The sum of a_m H_m(k r) / H_m(k radius) exp(i m angle), around a centre.

    H_m overflows, so only the ratios R_m = H_(m + 1) / H_m are formed, by the recurrence
    R_m(z) = 2 m / z - 1 / R_(m - 1)(z).

    Parameters
    ----------
    values
        The wave on the circle, at an odd number of equally spaced angles from 0 on. The a_m are
        their Fourier coefficients.
    nearest
        The least r at which the wave will be wanted.
    """

    def __init__(self, center: ndarray, radius: float, k: complex, values: ndarray, nearest: float):
        self._center, self._k = center, k
        spectrum, count = np.fft.fft(values) / len(values), len(values) // 2 + 1
        amplitudes = np.array([spectrum[:count], np.append(0, spectrum[:-count:-1])]).T
        z = k * np.array([radius, nearest])
        ratios = [hankel(1, z) / hankel(0, z)]
        for m in range(1, count):
            ratios.append(2 * m / z - 1 / ratios[-1])
        self._h0 = hankel(0, z)[0]
        self._ratios, at_nearest = np.transpose(ratios)
        sizes = np.abs(amplitudes).sum(axis=1) * np.cumprod(np.abs(at_nearest / self._ratios))
        self._amplitudes = amplitudes[: np.flatnonzero(sizes >= _NEGLIGIBLE * sizes.max())[-1] + 1]

    @classmethod
    def matching(
        cls,
        wave: Callable[[ndarray], ndarray],
        center: ndarray,
        radius: float,
        k: complex,
        gap: float,
    ) -> "Multipoles":
        """Return the series of a function of points (2, m), from a circle on.

        The circle must be the `gap` away from the wave's sources, and from where it is wanted.
        """
        # Orders m beyond k r fall as exp(-m gap / r) on the way to the circle, and again after it;
        # exp(-2 * 13) is below the error of any mesh.
        count = 2 * int(radius * (abs(k) + 13 / gap)) + 41
        angles = 2 * np.pi * np.arange(count) / count
        values = wave(center[:, None] + radius * np.array([np.cos(angles), np.sin(angles)]))
        return cls(center, radius, k, values, radius + gap)

    def _sum(self, offsets: ndarray, is_gradient: bool) -> ndarray:
        """Return the wave or its gradient at offsets x + i y from the centre."""
        r = np.abs(offsets)
        e, z, turn = offsets / r, self._k * r, np.ones(len(r), dtype=complex)
        radial, ratio = hankel(0, z) / self._h0, hankel(1, z) / hankel(0, z)
        sums = np.zeros((1 + is_gradient, len(r)), dtype=complex)
        for m, (forward, backward) in enumerate(self._amplitudes):
            positive, negative = forward * turn, backward * turn.conj()
            if is_gradient:  # along the radius, and around the centre
                sums[0] += radial * self._k * (m / z - ratio) * (positive + negative)
                sums[1] += radial * (1j * m / r) * (positive - negative)
            else:
                sums[0] += radial * (positive + negative)
            radial *= ratio * (1 / self._ratios[m])
            ratio, turn = 2 * (m + 1) / z - 1 / ratio, turn * e
        if not is_gradient:
            return sums
        return np.array([e.real * sums[0] - e.imag * sums[1], e.imag * sums[0] + e.real * sums[1]])

    def at(self, x: ndarray, is_gradient: bool) -> ndarray:
        """Return the wave (1, m) or its gradient (2, m) at points (2, m)."""
        offsets = x[0] - self._center[0] + 1j * (x[1] - self._center[1])
        parts = chunks(len(offsets), 30)
        return np.hstack(parallel_map(lambda part: self._sum(offsets[part], is_gradient), parts))

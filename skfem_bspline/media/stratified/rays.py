"""Sources on a vertical ray that runs through a half-space into a PML, where y is complex.

Seen from the layers, each of their plane waves exp(i xi x) is that of one monopole on the last
interface, at the height h, times the sum of

    (m - i xi d) exp(i beta |y - h|)

over the monopoles m and the horizontal dipoles d. Within the half-space, that gives the reflected
field rightly, and a false direct field. The latter is the same for any stack under that half-space.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..background import Background, outward
from ..equivalent_sources import EquivalentSources
from .sommerfeld import SommerfeldIntegral
from .transfer_matrix import Profiles


@dataclass(frozen=True, eq=False)
class Ray:
    """Sources above the point (x, height) if the side is the top, and else below it."""

    side: int
    x: float
    height: float
    y: ndarray
    """The stretched heights (n,), going outward."""
    weights: ndarray
    """m and d, shape (2, n)."""

    def foot(self, background: Background) -> EquivalentSources:
        """Return the unit monopole at (x, height)."""
        x = np.array([[self.x], [self.height]])
        return EquivalentSources(x, background.strata(x[1]), np.array([[1.0], [0], [0]]))

    def amplitudes(self, profiles: Profiles, sign: int) -> ndarray:
        """Return the sums (waves,) for the waves of some profiles, with sign * xi for xi."""
        distances = outward(self.side) * (self.y - self.height)
        phases = np.exp(1j * np.outer(distances, profiles.vertical[self.side]))
        monopoles, dipoles = self.weights @ phases
        return monopoles - 1j * sign * profiles.xi * dipoles


class RayIntegral(SommerfeldIntegral):
    """The field of a ray among layers, with its false direct part."""

    def __init__(self, background: Background, k: float, ray: Ray) -> None:
        super().__init__(background, k, ray.foot(background))
        self._ray, self._is_even = ray, False
        # Off the real axis, the sums grow unless the listener is farther away than the stretch.
        self._reach = 2 * abs(ray.y[-1] - ray.height)
        self._box[:, 0] += [-self._reach, self._reach]

    def _amplitudes(self, profiles: Profiles, sign: int) -> ndarray:
        return self._ray.amplitudes(profiles, sign)

    def _approaches(self, x: ndarray) -> tuple[ndarray, ndarray]:
        ray = self._ray
        along, across = x[0] - ray.x, np.abs(x[1] - ray.height) + abs(ray.y[0] - ray.height)
        sides = np.sign(along) * (np.abs(along) > np.maximum(self._reach, across / 3))
        return np.where(sides, np.abs(along) - self._reach / 2, across), sides

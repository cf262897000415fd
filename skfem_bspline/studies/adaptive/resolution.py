"""The degree and the mesh size with which a smooth wave should meet a tolerance."""

from dataclasses import dataclass

import numpy as np

from . import calibration as fitted


def check_smoothness(smoothness: int) -> None:
    """Raise an error unless the plan and the estimate are calibrated for a smoothness."""
    if smoothness not in range(len(fitted.LOCAL_BOUND)):
        raise ValueError(f"The smoothness must be from 0 to 4, not {smoothness!r}.")


@dataclass(frozen=True)
class Resolution:
    """What a tolerance asks of a wave with the wavenumber k, near scatterers of this radius."""

    tolerance: float
    smoothness: int
    k: float
    radius: float

    @property
    def length(self) -> float:
        """The length on which the field varies."""
        return min(self.radius, 1 / self.k)

    def degree(self, phase: float) -> int:
        """Return the cheapest degree for a domain whose radius is `phase` / k."""
        # High degrees pay where the wave, not the geometry, sets the mesh size.
        extra = fitted.DEGREES_PER_OCTAVE * np.log2(phase / fitted.LARGE_PHASE)
        extra = np.clip(extra, 0, fitted.MOST_EXTRA_DEGREES)
        degree = fitted.BASE_DEGREE - np.log10(self.tolerance) + extra + (self.smoothness > 0)
        return max(int(np.clip(degree, *fitted.DEGREES)), 4 * self.smoothness + 1)

    def degree_at_corner(self, strength: float) -> int:
        """Return the degree that the gradient needs in the rings around a sharp corner."""
        digits = np.log10(max(strength / self.tolerance, 1))
        degree = fitted.CORNER_DEGREE + fitted.DEGREES_PER_DIGIT * digits + (self.smoothness > 0)
        return min(int(degree), fitted.DEGREES[1])

    def _decay(self, degree: int) -> float:
        """Return the q at which 2^r q^(d + 1) is a share of the tolerance."""
        aim = self.tolerance / fitted.SIZE_RESERVE / 2**self.smoothness
        return aim ** (1 / (degree + 1))

    def size(self, degree: int) -> float:
        """Return the h at which 2^r (c k h / d)^(d + 1) is a share of the tolerance."""
        shapes = min(fitted.SHAPE_VARIATION / self.radius, fitted.MOST_VARIATION * self.k)
        return degree * self._decay(degree) / (fitted.ERROR_CONSTANT * (self.k + shapes))

    def turn(self, degree: int) -> float:
        """Return the angle by which a curved edge may turn, where the wave is long."""
        return self._decay(degree) / fitted.BEND_CONSTANT

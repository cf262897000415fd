"""The Fourier transform along x of the field of sources among layers.

For a unit source at the height y0 it is Green's function of the equation for the profile,

    g(xi, y) = -f_top(max(y, y0)) f_bottom(min(y, y0)) / W,

with the outgoing solutions f and their Wronskian W from `Profiles`. So a listener gets f_bottom
times a sum over the sources above it, plus f_top times a sum over those below.
"""

from itertools import pairwise

import numpy as np
from numpy import ndarray

from ..background import BOTTOM, TOP, outward
from ..equivalent_sources import EquivalentSources
from .transfer_matrix import Profiles


class SourceSpectrum:
    """The profile of the part of the sources' field that goes as exp(i xi sign (x - origin)).

    The sources must be sorted by rising y. The running sums over them are made once.
    """

    def __init__(
        self, profiles: Profiles, sources: EquivalentSources, origin: float, sign: int
    ) -> None:
        self._profiles, self._heights, self._sums = profiles, sources.x[1], {}
        xi = sign * profiles.xi
        phases = np.exp(-1j * np.outer(sources.x[0] - origin, xi))
        for side in (TOP, BOTTOM):
            sums, scales = np.empty((2, *phases.shape), dtype=complex)
            for stratum in np.unique(sources.strata):
                rows = sources.strata == stratum
                monopoles, dipoles_x, dipoles_y = sources.weights[:, rows, None]
                value, flux, scales[rows] = profiles.state(side, self._heights[rows], stratum)
                sums[rows] = (monopoles - 1j * xi * dipoles_x) * value
                sums[rows] += dipoles_y / profiles.stiffness[stratum] * flux
            sums *= -phases / profiles.wronskian[0]
            # Add up the sources from that side inward, the way its solution grows.
            for last, this in pairwise(range(len(sums))[:: -outward(side)]):
                sums[this] += sums[last] * np.exp(scales[last] - scales[this])
            self._sums[side] = sums, scales - profiles.wronskian[1]

    def __call__(self, y: ndarray, stratum: int) -> ndarray:
        """Return the profile and its slope, shape (2, m, n), at heights (m,) of one stratum."""
        values = np.zeros((2, len(y), len(self._profiles.xi)), dtype=complex)
        above = np.searchsorted(self._heights, y, side="right")
        for side, opposite, nearest in ((TOP, BOTTOM, above), (BOTTOM, TOP, above - 1)):
            rows = (nearest >= 0) & (nearest < len(self._heights))  # with sources on that side
            factors, scales = (part[nearest[rows]] for part in self._sums[side])
            values[:, rows] += self._profiles.scaled(opposite, y[rows], stratum, factors, scales)
        return values

"""One plane wave's share in the field of sources among layers."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..background import BOTTOM, TOP
from .transfer_matrix import Profiles, outward


class Sources(NamedTuple):
    """Sources whose field is the sum of monopoles G + dipoles . grad G, by their positions."""

    x: ndarray
    """Shape (2, n), with rising y."""
    strata: ndarray
    weights: ndarray
    """The monopoles and the dipoles, shape (3, n)."""


class Sheets:
    """The part of their field that goes as exp(i xi sign (x - origin)), for some xi."""

    def __init__(self, profiles: Profiles, sources: Sources, origin: float, sign: int) -> None:
        self._profiles, self._heights, self._sums = profiles, sources.x[1], {}
        (monopoles, along, across), xi = sources.weights[..., None], sign * profiles.xi
        phases = np.exp(-1j * np.outer(sources.x[0] - origin, xi))
        for side in (TOP, BOTTOM):
            sums, scales = np.empty((2, *phases.shape), dtype=complex)
            for stratum in np.unique(sources.strata):
                own = sources.strata == stratum
                value, flux, scales[own] = profiles.state(side, self._heights[own], stratum)
                sums[own] = (monopoles[own] - 1j * xi * along[own]) * value
                sums[own] += across[own] / profiles.stiffness[stratum] * flux
            sums *= -phases / profiles.wronskian[0]
            # Add up the sources from that side inward, the way its solution grows.
            order = range(len(sums))[:: -outward(side)]
            for last, this in pairwise(order):
                sums[this] += sums[last] * np.exp(scales[last] - scales[this])
            self._sums[side] = sums, scales - profiles.wronskian[1]

    def __call__(self, y: ndarray, stratum: int) -> ndarray:
        """Return f and f', shape (2, m, n)."""
        values = np.zeros((2, len(y), len(self._profiles.xi)), dtype=complex)
        above = np.searchsorted(self._heights, y, side="right")
        for side, nearest in ((TOP, above), (BOTTOM, above - 1)):
            own = (nearest >= 0) & (nearest < len(self._heights))
            factors, scales = (part[nearest[own]] for part in self._sums[side])
            opposite = TOP + BOTTOM - side
            values[:, own] += self._profiles.scaled(opposite, y[own], stratum, factors, scales)
        return values

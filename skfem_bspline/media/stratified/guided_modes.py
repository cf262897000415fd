"""The wavenumbers xi of the waves that run along a stack: the zeros of its Wronskian."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy import ndarray

from ...numerics.roots import newton_roots
from ..background import Background
from ..materials import Material
from .transfer_matrix import Profiles

_NEAREST_CUTOFF = 0.01
"""The smallest |xi| / (k index) at which a mode of a duct is looked for."""


def slowest_duct_mode(background: Background, k: float) -> float:
    """Return the least Re(xi) + 0.7 Im(xi) of the modes between two walls: a PML damps it least.

    The modes are taken to be the minima of |W| along the real and the imaginary axis.
    """
    free = k * background.leading_index
    moduli = free * np.geomspace(_NEAREST_CUTOFF, 1, 3000)
    xi = np.append(1j * moduli[::-1], moduli)
    misfits = np.abs(Profiles(background, k, xi).wronskian[0])
    is_mode = (misfits[1:-1] < misfits[:-2]) & (misfits[1:-1] < misfits[2:])
    # Just below its cut-off, only the width of a layer damps a mode, not its strength.
    return float((xi.real + 0.7 * xi.imag)[1:-1][is_mode].min(initial=free))


def largest_wavenumber(background: Background, k: float) -> float:
    """Return a bound for Re(xi) of all branch points and guided waves.

    With a = 1 / density and k_j = k index_j, it is the largest of these:

    - k_j, which bounds the modes of dielectric films;
    - sqrt(k_j^2 + (k Y / a)^2), the surface wave of a ground with the admittance Y;
    - xi^2 = (a_i^2 k_i^2 - a_j^2 k_j^2) / (a_i^2 - a_j^2), the plasmon between two media whose a
      differ in sign;
    - k_j + n log(r) / h, where plasmons couple across n strata, of which the thinnest has the
      thickness h, and whose faces reflect r = |a_i - a_j| / |a_i + a_j| of a static field.

    Anisotropy raises the bound by the largest `spread`.
    """
    media = background.media
    a = np.array([medium.compliance for medium in media], dtype=complex)
    wavenumbers = k * np.array([medium.refraction for medium in media], dtype=complex)
    bounds = [wavenumbers.real.max(), np.abs(wavenumbers).min()]
    for side, law in background.grounds.items():
        decay = k * abs(law.admittance(media[side], np.zeros(2))) / np.abs(a).min()
        bounds.append(np.hypot(decay, bounds[0]))
    thinnest = np.abs(np.diff(background.heights)).min(initial=np.inf)
    for i, j in combinations(range(len(a)), 2):
        if (a[i] / a[j]).real < 0:
            total = max(abs(a[i] + a[j]), 1e-3 * abs(a[i]))
            difference = abs((a[i] * wavenumbers[i]) ** 2 - (a[j] * wavenumbers[j]) ** 2)
            reflection = abs(a[i] - a[j]) / total
            bounds.append(np.sqrt(difference / reflection) / total)
            bounds.append(bounds[0] + len(a) * np.log(reflection) / thinnest)
    return float(max(bounds) * max(medium.spread for medium in media))


@lru_cache(maxsize=64)
def backward_waves(background: Background, k: float) -> ndarray:
    """Return the xi, with Re > 0 > Im, of guided waves whose phase runs against their decay.

    A metal film has them near its plasmon. A PML amplifies them, so only its width damps them.
    """
    is_metal = [medium.compliance.real < 0 for medium in background.media]
    if len(background.heights) < 2 or not any(is_metal):
        return np.empty(0, dtype=complex)
    entries = list(background.entries)
    for stratum, entry in enumerate(entries):
        if is_metal[stratum] and isinstance(entry, Material):
            # A little loss tells the direction of a wave that has none.
            entries[stratum] = replace(entry, density=np.array(entry.density) * (1 - 1e-6j))
    lossy, thicknesses = replace(background, entries=tuple(entries)), -np.diff(background.heights)

    def wronskian(log_xi: ndarray) -> ndarray:
        """Return W without its growth across the films, which would mislead Newton's method."""
        profiles = Profiles(lossy, k, np.exp(log_xi))
        value, scale = profiles.wronskian
        return value * np.exp(scale + 1j * thicknesses @ profiles.vertical[1:-1])

    moduli = np.geomspace(k / 10, 1.5 * largest_wavenumber(background, k), 30)
    starts = np.add.outer(np.log(moduli), [-0.02j, -0.4j, -0.8j, -1.2j]).ravel()
    xi = np.exp(newton_roots(wronskian, starts, 40, 1e-9))
    return xi[(xi.real > 1e-4 * np.abs(xi)) & (xi.imag < -1e-10 * xi.real)]

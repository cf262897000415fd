"""Bounds for the wavenumbers of the waves that run along a background."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy import ndarray

from ..background import BOTTOM, TOP, Background
from ..conditions import Impedance
from ..materials import Material
from .transfer_matrix import Profiles

_OPAQUE = 0.5
"""If Im(index) is this share of Re(index), a wave dies within a wavelength or so."""
_NEAREST_CUTOFF = 0.01


def is_opaque(indices: ndarray) -> bool:
    """Tell whether a material has only a skin."""
    return bool((np.abs(indices.imag) >= _OPAQUE * np.abs(indices.real)).all())


def _open_sides(background: Background) -> list[int]:
    sides = (side for side in (TOP, BOTTOM) if not background.is_wall[side])
    return [side for side in sides if not is_opaque(background.media[side].refraction)]


def leading_index(background: Background) -> float:
    """Return the least index among the half-spaces that carry waves, or else among all strata."""
    media = [background.media[side] for side in _open_sides(background)] or background.media
    return float(min(abs(medium.refraction) / medium.spread for medium in media))


def smallest_wavenumber(background: Background, k: float) -> float:
    """Return the wavenumber that a PML must absorb. In a duct, a mode near cut-off lowers it."""
    free = k * leading_index(background)
    if background.is_uniform or _open_sides(background):
        return free
    moduli = free * np.geomspace(_NEAREST_CUTOFF, 1, 3000)
    xi = np.append(1j * moduli[::-1], moduli)
    misfits = np.abs(Profiles(background, k, xi).wronskian[0])
    is_mode = (misfits[1:-1] < misfits[:-2]) & (misfits[1:-1] < misfits[2:])
    # Just below its cut-off, only the width of a layer damps a mode, not its strength.
    return float((xi.real + 0.7 * xi.imag)[1:-1][is_mode].min(initial=free))


def largest_wavenumber(background: Background, k: float) -> float:
    """Return a bound for Re(xi) of all branch points and guided waves."""
    media = background.media
    a = np.array([medium.compliance for medium in media], dtype=complex)
    own = k * np.array([medium.refraction for medium in media], dtype=complex)
    bounds = [own.real.max(), np.abs(own).min()]
    for kind, medium in zip(background.kinds, media):
        if isinstance(kind, Impedance):  # a surface wave, also under a film
            surface = k * abs(medium.compliance * kind.beta) / np.abs(a).min()
            bounds.append(np.hypot(surface, bounds[0]))
    thinnest = np.abs(np.diff(background.heights)).min(initial=np.inf)
    for i, j in combinations(range(len(a)), 2):
        if (a[i] / a[j]).real < 0:  # plasmons: on one interface, and coupled across a film
            total = max(abs(a[i] + a[j]), 1e-3 * abs(a[i]))
            difference = abs((a[i] * own[i]) ** 2 - (a[j] * own[j]) ** 2)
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
    kinds = [  # a little loss tells the direction of a wave that has none
        replace(kind, density=np.array(kind.density) * (1 - 1e-6j))
        if own and isinstance(kind, Material)
        else kind
        for kind, own in zip(background.kinds, is_metal)
    ]
    lossy, thicknesses = replace(background, kinds=tuple(kinds)), -np.diff(background.heights)

    def mismatch(xi: ndarray) -> ndarray:
        value, scale = (profiles := Profiles(lossy, k, xi)).wronskian
        return value * np.exp(scale + 1j * thicknesses @ profiles.vertical[1:-1])

    moduli = np.geomspace(k / 10, 1.5 * largest_wavenumber(background, k), 30)
    xi = np.outer(moduli, np.exp(-1j * np.array([0.02, 0.4, 0.8, 1.2]))).ravel()
    with np.errstate(all="ignore"):
        for _ in range(40):
            value = mismatch(xi)
            step = np.nan_to_num(1e-7 * value / (mismatch(xi * (1 + 1e-7)) - value))
            xi = xi * (1 - step / np.maximum(1, 4 * np.abs(step)))
    return xi[(np.abs(step) < 1e-9) & (xi.real > 1e-4 * np.abs(xi)) & (xi.imag < -1e-10 * xi.real)]

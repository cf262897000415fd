"""The field of sources among layers, as a Sommerfeld integral over its plane waves.

    G = 1 / (2 pi) * integral of exp(i xi |x - x0|) g(xi, y) over all xi,

with g from `SourceSpectrum`. The path passes beneath the branch points and the poles of guided
waves. Beyond them it leaves the axis at 45 degrees, so that the integrand decays with the distance
from a source, in whichever direction. Right above or below several sources, x - x0 has both signs,
and the path stays on the axis.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from numpy import ndarray

from ...numerics.panel_quadrature import PHASE_PER_PANEL, panel_rule
from ...runtime.caching import Latest
from ..background import BOTTOM, TOP, Background
from ..equivalent_sources import EquivalentSources
from .guided_modes import backward_waves, largest_wavenumber
from .plane_wave_sums import PlaneWaveSum
from .source_spectrum import SourceSpectrum
from .transfer_matrix import Profiles, at_interfaces

_GROWTH = 3.0
"""Beneath the axis, exp(i xi x) may grow to the exponential of this."""
_DECAYED = 55.0
"""The path ends when |xi| times the least distance is this."""
_NODES_AT_ONCE, _MOST_PANELS = 4096, 30_000
_CUT_OFF = 1e-11
"""A Wronskian below this, at xi = 0 and relative to k, is that of a mode at its cut-off."""
_KEPT = 2e6
"""The most nodes times sources whose sums are worth their memory."""

_TOUCHING = 1e-12
"""k times the distance that stands for zero, between a source and a lossy stratum."""


class TooFar(ValueError):
    """The integral would need too many nodes."""


def _rounded_up(length: float) -> float:
    """Return the next power of 2, so that similar distances share a rule."""
    return float(2 ** np.ceil(np.log2(length)))


class SommerfeldIntegral:
    """The field of sources, sorted by rising y, at points outside the box around them."""

    def __init__(self, background: Background, k: float, sources: EquivalentSources) -> None:
        self._background, self._k, self._sources = background, k, sources
        self._box = np.array([sources.x.min(axis=1), sources.x.max(axis=1)])
        self._is_even = sources.x.shape[1] == 1 and not sources.weights[1].any()  # about x0
        self._anisotropy = float(max(medium.spread for medium in background.media)) ** 2
        self._beyond_poles = 1.3 * largest_wavenumber(background, k)
        is_duct = len(background.grounds) == 2
        if is_duct and abs(Profiles(background, k, np.zeros(1)).wronskian[0][0]) < _CUT_OFF * k:
            raise ValueError(
                f"k = {k:.12g} is the cut-off of a mode between the walls of these Layers, where a "
                "source has no finite field. Change k a little."
            )
        self._paths: dict[float, tuple[ndarray, ndarray]] = {}
        self._latest = Latest[list[tuple[PlaneWaveSum, SourceSpectrum]]]()

    def _probe(self, xi: ndarray) -> ndarray:
        """Return an integrand that has every pole: that of a source on each interface."""
        background, heights = self._background, np.array(self._background.heights[::-1])
        # With equal strengths, the odd modes of a symmetric stack would cancel.
        weights = np.outer([self._k, 0, 0.3], np.exp(1j * np.arange(len(heights))))
        x = np.array([0 * heights, heights])
        sources = EquivalentSources(x, background.strata(heights), weights)
        spectrum = SourceSpectrum(Profiles(background, self._k, xi), sources, 0.0, 1)
        return at_interfaces(background, self._k, spectrum)

    def _beneath_axis(self, farthest: float) -> tuple[ndarray, ndarray]:
        """Return the rule from 0 to beyond the poles, for listeners up to a distance."""
        if farthest not in self._paths:
            end, longest = self._beyond_poles, PHASE_PER_PANEL / (farthest * self._anisotropy)
            if end > longest * _MOST_PANELS:
                raise TooFar(
                    f"Among these Layers, a distance of about {farthest:.3g} is too far for their "
                    "Sommerfeld integrals. Use a PlaneWave for so far a source, and far_field for "
                    "so far a listener."
                )
            backward = backward_waves(self._background, self._k)  # the path must pass above them
            depth = min(_GROWTH / farthest, self._k / 4, end / 4, *(-backward.imag / 2))
            path = np.array([0, depth * (1 - 1j), end - 1j * depth, end])
            self._paths[farthest] = panel_rule(path, longest, self._probe)
        return self._paths[farthest]

    def _rule(
        self, nearest: float, farthest: float, width: float | None
    ) -> tuple[ndarray, ndarray]:
        """Return the nodes and weights of the whole path, for listeners between two distances.

        If x - x0 takes both signs, `width` is its largest modulus, and the tails stay on the axis.
        """
        xi, weights = self._beneath_axis(farthest)
        start = self._beyond_poles
        first = min(PHASE_PER_PANEL / (farthest * self._anisotropy), start / 4)
        last = max(_DECAYED * self._anisotropy / nearest, 3 * first)
        steps = np.append(0, np.geomspace(first, last, int(np.log(last / first)) + 2))
        if width is None:
            tail, tail_weights = panel_rule(start + np.exp(0.25j * np.pi) * steps)
        else:
            tail, tail_weights = panel_rule(start + 0.7 * steps, PHASE_PER_PANEL / width)
        weights = np.concatenate([weights, weights, tail_weights, tail_weights.conj()])
        return np.concatenate([xi, -xi, tail, -tail.conj()]), weights / (2 * np.pi)

    def _longest_echo(self, y: ndarray) -> float:
        """Return the way from the sources to the farthest interface that reaches y, and back."""
        levels = np.append(self._box[:, 1], y)
        heights = self._background.echoing_heights(self._k, levels.min(), levels.max())
        return 2 * np.abs(np.subtract.outer(heights, self._box[:, 1])).max(initial=0.0)

    def _integral(self, x: ndarray, stratum: int, gaps: ndarray, side: int) -> ndarray:
        """Return the field at points to the left (-1) or right (1) of all sources, or between (0).

        `gaps` are the distances (m,) of the points from the box around the sources.
        """
        count, origin = self._sources.x.shape[1], self._box[int(side > 0), 0]
        reach = np.maximum(x.T - self._box[0], self._box[1] - x.T)
        way = np.hypot(*reach.T).max() + self._longest_echo(x[1])
        farthest = _rounded_up(max(way, 1 / self._k))
        nearest = 1 / _rounded_up(1 / gaps.min())
        width = None if side or self._is_even else _rounded_up(reach[:, 0].max())
        xi, weights = self._rule(nearest, farthest, width)

        def batches() -> Iterator[tuple[PlaneWaveSum, SourceSpectrum]]:
            for start in range(0, len(xi), _NODES_AT_ONCE):
                nodes = slice(start, start + _NODES_AT_ONCE)
                profiles = Profiles(self._background, self._k, xi[nodes])
                spectrum = SourceSpectrum(profiles, self._sources, origin, side or 1)
                amplitudes = weights[nodes] * self._amplitudes(profiles, side or 1)
                yield PlaneWaveSum(xi[nodes], amplitudes, origin, width is None), spectrum

        parts: Iterable[tuple[PlaneWaveSum, SourceSpectrum]] = batches()
        if len(xi) * count < _KEPT:  # for listeners that come one by one
            parts = self._latest.get((nearest, farthest, width, side), lambda: list(batches()))
        terms = (waves.at(x, partial(spectrum, stratum=stratum)) for waves, spectrum in parts)
        return sum(terms, np.zeros((3, x.shape[1]), dtype=complex))

    def _amplitudes(self, profiles: Profiles, sign: int) -> ndarray | float:
        """Return a factor on the waves of some profiles, which go as exp(i sign xi x)."""
        return 1.0

    def _approaches(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """Return the `gaps` and the `side` of `_integral` for points (2, m)."""
        offsets = (x.T - np.clip(x.T, *self._box)).T
        gaps, sides = np.hypot(*offsets), np.zeros(x.shape[1])
        if self._sources.x.shape[1] > 1:
            sides = np.sign(offsets[0]) * (3 * np.abs(offsets[0]) > np.abs(offsets[1]))
            gaps = np.abs(np.where(sides, *offsets))
        elif not self._is_even:
            sides = np.where(offsets[0] < 0, -1.0, 1.0)
        return gaps, sides

    def at(self, x: ndarray, stratum: int) -> ndarray:
        """Return the field and its gradient, shape (3, m), at points (2, m) of one stratum."""
        gaps, sides = self._approaches(x)
        values = np.full((3, x.shape[1]), np.nan, dtype=complex)
        # Far points need many nodes, which the near ones should not pay for.
        size = np.ptp(self._box, axis=0).max() + 60 / self._k
        groups = 3 * np.floor(np.log2(1 + gaps / size) / 2) + sides
        for group in np.unique(groups[gaps > 0]):
            members = (groups == group) & (gaps > 0)
            side = int(sides[members][0])
            values[:, members] = self._integral(x[:, members], stratum, gaps[members], side)
        return values

    def power(self) -> float:
        """Return the power that a single source, with the monopole m and the dipole p, emits.

        With g and its derivatives at the height y0 of the source, that is 1 / (pi k) times the
        imaginary part of the integral, over xi > 0, of

            (|m|^2 + xi^2 |p_x|^2) g + 2 Re(conj(m) p_y) dg/dy + |p_y|^2 d2g/(dy dy0).

        The real part diverges. Beyond the poles, only losses give an imaginary part.
        """
        background, k, source = self._background, self._k, self._sources
        y, stratum, (m, p_x, p_y) = source.x[1], source.strata.item(), source.weights[:, 0]
        xi, weights = self._beneath_axis(_rounded_up(max(self._longest_echo(y), 1 / k)))
        bounds = np.array([np.inf, *background.heights, -np.inf])
        gaps = np.abs(y - np.clip(y, bounds[1:], bounds[:-1]))[background.is_lossy]
        if len(gaps):
            start, nearest = self._beyond_poles, max(2 * gaps.min(), _TOUCHING / k)
            last = start + _DECAYED * self._anisotropy / nearest
            tail = panel_rule(np.geomspace(start, last, int(4 * np.log(last / start)) + 2))
            xi, weights = np.append(xi, tail[0]), np.append(weights, tail[1])
        profiles = Profiles(background, k, xi)
        up, down = (profiles.state(side, y, stratum) for side in (TOP, BOTTOM))
        wronskian, scale = profiles.wronskian
        a = profiles.stiffness[stratum]
        terms = (abs(m) ** 2 + xi**2 * abs(p_x) ** 2) * up.value * down.value
        terms += (m.conjugate() * p_y).real * (up.flux * down.value + up.value * down.flux) / a
        terms += abs(p_y) ** 2 * up.flux * down.flux / a**2
        integrand = -terms * np.exp(up.scale + down.scale - scale) / wronskian
        return float((integrand[0] @ weights).imag / (np.pi * k))

"""The field of point sources among layers, as an integral of their plane waves.

G = 1 / (2 pi) times the integral of exp(i xi |x - x0|) g(xi, y). The path passes beneath the branch
points and the poles of guided waves. Beyond them it leaves the axis at 45 degrees, so that the
integrand decays with the distance from a source, in whichever direction. Right above or below
several sources, x - x0 has both signs, and the path stays on the axis.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy import ndarray

from ...numerics.panel_quadrature import panel_rule
from ..background import Background
from .guided_modes import backward_waves, largest_wavenumber
from .plane_wave_sums import Spectrum
from .source_spectrum import Sheets, Sources
from .transfer_matrix import Profiles

PHASE_PER_PANEL = 12.0
_GROWTH = 3.0
"""Beneath the axis, exp(i xi x) may grow to the exponential of this."""
_DECAYED = 55.0
"""The path ends when |xi| times the least distance is this."""
_NODES_AT_ONCE, _MOST_PANELS = 4096, 30_000
_CUT_OFF = 1e-11
_KEPT = 2e6
"""The most nodes times sources whose sums are worth their memory."""


class TooFar(ValueError):
    """The integral would need too many nodes."""


def _rounded_up(length: float) -> float:
    return float(2 ** np.ceil(np.log2(length)))


def _depth(background: Background, k: float, reach: float) -> float:
    """Return how far beneath the axis the path runs."""
    poles = -backward_waves(background, k).imag / 2  # the path must pass above those
    return min(_GROWTH / reach, k / 4, *poles)


class Radiation:
    """The field of sources in a layered background, outside the box around them."""

    def __init__(self, background: Background, k: float, sources: Sources) -> None:
        self._background, self._k, self._sources = background, k, sources
        self._box = np.array([sources.x.min(axis=1), sources.x.max(axis=1)])
        self._spread = float(max(medium.spread for medium in background.media)) ** 2
        self._turn = 1.3 * largest_wavenumber(background, k)
        is_duct = background.is_wall.sum() == 2
        if is_duct and abs(Profiles(background, k, np.zeros(1)).wronskian[0][0]) < _CUT_OFF * k:
            raise ValueError(
                f"k = {k:.12g} is the cut-off of a mode between the walls of these Layers, where a "
                "source has no finite field. Change k a little."
            )
        self._paths: dict[float, tuple[ndarray, ndarray]] = {}
        self._latest: tuple[object, list[tuple[Spectrum, Sheets]]] = None, []

    @classmethod
    def of_point(cls, background: Background, k: float, position: ndarray) -> "Radiation":
        """Return that of one unit source."""
        x = position[:, None]
        return cls(background, k, Sources(x, background.strata(x[1]), np.eye(3, 1)))

    def _probe(self, xi: ndarray) -> ndarray:
        """Return the integrand at the interfaces, where guided waves show."""
        background, heights = self._background, np.array(self._background.heights)
        strata, profiles = background.strata(heights), Profiles(background, self._k, xi)
        # With equal strengths, the odd modes of a symmetric stack would cancel.
        weights = np.outer([self._k, 0, 0.3], np.exp(1j * np.arange(len(heights))))
        everywhere = Sources(np.array([0 * heights, heights[::-1]]), strata[::-1], weights)
        sheets = Sheets(profiles, everywhere, 0.0, 1)
        values, slopes = np.hstack([sheets(*pair) for pair in zip(heights[:, None], strata)])
        return self._k * values + 0.3 * slopes

    def _beneath_axis(self, farthest: float) -> tuple[ndarray, ndarray]:
        if farthest not in self._paths:
            if self._turn * farthest * self._spread > PHASE_PER_PANEL * _MOST_PANELS:
                raise TooFar(
                    f"Among these Layers, a distance of about {farthest:.3g} is too far for their "
                    "Sommerfeld integrals. Use a PlaneWave for so far a source, and far_field for "
                    "so far a listener."
                )
            depth = min(_depth(self._background, self._k, farthest), self._turn / 4)
            path = np.array([0, depth * (1 - 1j), self._turn - 1j * depth, self._turn])
            longest = PHASE_PER_PANEL / (farthest * self._spread)
            self._paths[farthest] = panel_rule(path, longest, self._probe)
        return self._paths[farthest]

    def _rule(
        self, nearest: float, farthest: float, width: float | None
    ) -> tuple[ndarray, ndarray]:
        """Return nodes and weights; with the `width` of x - x0, the path stays on the axis."""
        xi, weights = self._beneath_axis(farthest)
        first = min(PHASE_PER_PANEL / (farthest * self._spread), self._turn / 4)
        last = max(_DECAYED * self._spread / nearest, 3 * first)
        steps = np.append(0, np.geomspace(first, last, int(np.log(last / first)) + 2))
        if width is None:
            tail, rest = panel_rule(self._turn + np.exp(0.25j * np.pi) * steps)
        else:
            tail, rest = panel_rule(self._turn + 0.7 * steps, PHASE_PER_PANEL / width)
        nodes = np.concatenate([xi, -xi, tail, -tail.conj()])
        return nodes, np.concatenate([weights, weights, rest, rest.conj()]) / (2 * np.pi)

    def _spectra(
        self, nearest: float, farthest: float, width: float | None, side: int
    ) -> Iterator[tuple[Spectrum, Sheets]]:
        """Yield the integral in parts. The latest is kept, for listeners that come one by one."""
        latest, key = self._latest, (nearest, farthest, width, side)
        if latest[0] == key:
            yield from latest[1]
            return
        (xi, weights), parts = self._rule(nearest, farthest, width), []
        origin, is_kept = self._box[int(side > 0), 0], len(xi) * self._sources.x.shape[1] < _KEPT
        for start in range(0, len(xi), _NODES_AT_ONCE):
            own = slice(start, start + _NODES_AT_ONCE)
            sheets = Sheets(
                Profiles(self._background, self._k, xi[own]), self._sources, origin, side or 1
            )
            yield (part := (Spectrum(xi[own], weights[own], origin, width is None), sheets))
            parts += [part] * is_kept
        self._latest = (key, parts) if is_kept else latest

    def _integral(self, x: ndarray, stratum: int, gaps: ndarray, side: int) -> ndarray:
        """Return the field at points to the left (-1) or right (1) of all sources, or between."""
        (lower, upper), is_single = self._box, self._sources.x.shape[1] == 1
        reach = np.maximum(x.T - lower, upper - x.T)
        # Waves also come back from the farthest interface.
        echo = np.abs(np.subtract.outer(self._background.heights, self._box[:, 1])).max()
        farthest = _rounded_up(max(np.hypot(*reach.T).max() + 2 * echo, 1 / self._k))
        width = None if side or is_single else _rounded_up(reach[:, 0].max())
        values = np.zeros((3, x.shape[1]), dtype=complex)
        nearest = 1 / _rounded_up(1 / gaps.min())
        for spectrum, sheets in self._spectra(nearest, farthest, width, side):
            values += spectrum.at(x, partial(sheets, stratum=stratum))
        return values

    def __call__(self, x: ndarray, stratum: int) -> ndarray:
        """Return the field and its gradient, shape (3, m), at points (2, m) of one stratum."""
        offsets = (x.T - np.clip(x.T, *self._box)).T
        gaps, sides = np.hypot(*offsets), np.zeros(x.shape[1])
        if self._sources.x.shape[1] > 1:
            sides = np.sign(offsets[0]) * (3 * np.abs(offsets[0]) > np.abs(offsets[1]))
            gaps = np.abs(np.where(sides, *offsets))
        values = np.full((3, x.shape[1]), np.nan, dtype=complex)
        # Far points need many nodes, which the near ones should not pay for.
        size = np.ptp(self._box, axis=0).max() + 60 / self._k
        groups = 3 * np.floor(np.log2(1 + gaps / size) / 2) + sides
        for group in np.unique(groups[gaps > 0]):
            own = (groups == group) & (gaps > 0)
            values[:, own] = self._integral(x[:, own], stratum, gaps[own], int(sides[own][0]))
        return values

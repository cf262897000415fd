"""Cutting a user's curve into smooth pieces, at corners and at jumps of higher derivatives.

Tenth differences on a grid fall by 2^10 each time the grid is halved, where a curve is smooth. At a
jump of the m-th derivative they fall by 2^m. The grid is halved wherever they are above rounding.
"""

from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.optimize import minimize_scalar
from scipy.special import binom

from ...runtime.arguments import point_text
from .pieces import Piece, as_real

_OFFSETS = np.arange(-5, 6)
_WEIGHTS = binom(10, _OFFSETS + 5) * (-1.0) ** _OFFSETS
_SLOW_FALL = 4.0**7
"""Over two halvings. Jumps up to the sixth derivative are found."""
_NOISE = (7e-13, 7e-10, 7e-7)
"""What rounding puts into the differences; the later ones are for functions with fewer digits."""
_FIRST_GRID, _LAST_GRID, _MAX_POINTS = 64, 2**48, 100_000
"""The steps of the coarsest and of the finest grid, and the most points examined on one."""
_MISPLACED = 2e-4
"""A corner that is named this close to one that is found is taken to mean that one."""
_STANDSTILL = 1e-4
"""A curve is at rest where its speed is below this share of the median."""
_STRAIGHT_BULGE = 1e-12
"""A piece is straight if it keeps this close to its chord, relative to its coordinates."""
_SAME_BREAK = 1e-7
"""Breaks that are this close in t are one."""


class _Grid(NamedTuple):
    """The differences that are above rounding, at the parameters `places` / `steps`."""

    steps: int
    places: ndarray
    sizes: ndarray

    def largest(self, places: ndarray, reach: int) -> ndarray:
        """Return the largest difference within `reach` steps of each place, or 0 if none."""
        if not len(self.places):
            return np.zeros(len(places))
        wanted = (places[:, None] + np.arange(-reach, reach + 1)) % self.steps
        found = np.minimum(np.searchsorted(self.places, wanted), len(self.places) - 1)
        return np.where(self.places[found] == wanted, self.sizes[found], 0).max(axis=1)


def _jumps(curve: Piece, noise: float) -> list[tuple[float, float]] | None:
    """Return the parameter of each jump with its uncertainty, or None if the curve is noisier."""
    count = _FIRST_GRID
    places = np.arange(count)
    grids = []
    while len(places) and count <= _LAST_GRID:
        if len(places) > _MAX_POINTS:
            return None
        if not curve.is_closed:
            places = places[(places >= _OFFSETS[-1]) & (places <= count - _OFFSETS[-1])]
        sizes = np.abs(curve.at((places[:, None] + _OFFSETS) / count) @ _WEIGHTS)
        grids.append(_Grid(count, places[sizes > noise], sizes[sizes > noise]))
        count *= 2
        places = np.unique((2 * grids[-1].places[:, None] + _OFFSETS) % count)
    grids.append(_Grid(count, places[:0], np.empty(0)))
    found = []
    # A jump is a peak that has fallen slowly, on the last grid where it is above the noise.
    for coarse, (count, places, sizes), fine in zip(grids, grids[2:], grids[3:]):
        is_last = fine.largest(2 * places, 10) == 0
        is_peak = sizes >= _Grid(count, places, sizes).largest(places, 5)
        is_slow = coarse.largest(places // 4, 3) < _SLOW_FALL * sizes
        found += [(place / count, 3 / count) for place in places[is_last & is_peak & is_slow]]
    return found


def _cusps(curve: Piece, steps: ndarray) -> list[tuple[float, float]]:
    """Return each parameter at which the curve comes to rest, with its uncertainty.

    A smooth f can turn there, as a cardioid's does. `steps` are chord lengths at equal steps of t.
    """
    count = len(steps)
    usual = np.median(steps)
    is_slowest = (steps < np.roll(steps, 1)) & (steps <= np.roll(steps, -1))
    found = []
    for middle in (np.flatnonzero(is_slowest & (steps < 0.02 * usual)) + 0.5) / count:
        slowest = minimize_scalar(
            lambda t, t0=middle: abs(np.diff(curve.at(t0 + t + np.array([-1e-5, 1e-5])))[0]) / 2e-5,
            bounds=(-1 / count, 1 / count),
            options={"xatol": 1e-11},
        )
        if slowest.fun < _STANDSTILL * usual * count:
            found.append((middle + slowest.x, _SAME_BREAK))
    return found


def _breaks(curve: Piece, named: ndarray) -> list[float]:
    """Return the sorted parameters at which to cut a curve: found jumps and cusps, and `named`."""
    z = curve.at(np.linspace(0, 1, 2049))
    steps = np.abs(np.diff(z))
    if not steps.all():
        raise ValueError(
            f"The curve stands still at {point_text(as_real(z[steps.argmin()]))} for a range of t. "
            "Let f(t) move steadily."
        )
    scale = np.abs(z).max() + steps.sum()
    attempts = (_jumps(curve, noise * scale) for noise in _NOISE)
    jumps = next((found for found in attempts if found is not None), [])

    def distance(t: float, others: ndarray | list[float]) -> ndarray:
        return np.abs((np.asarray(others) - t + 0.5) % 1 - 0.5)

    breaks = [] if curve.is_closed else [0.0]
    for t, uncertainty in sorted(jumps + _cusps(curve, steps), key=lambda found: found[1]):
        # A named corner or a simple fraction within the uncertainty is likely the exact value.
        guesses = np.append(named, float(Fraction(t).limit_denominator(48)))
        t = float(next(iter(guesses[distance(t, guesses) <= uncertainty]), t) % 1)
        if (distance(t, breaks) > max(2 * uncertainty, _SAME_BREAK)).all():
            breaks.append(t)
    return sorted({*breaks, *(t % 1 for t in named if (distance(t, breaks) > _MISPLACED).all())})


def smooth_pieces(curve: Piece, corners: ndarray) -> list[Piece]:
    """Return a curve cut at the parameters `corners`, and wherever else it is not smooth."""
    breaks = _breaks(curve, corners)
    if not breaks:
        return [curve]
    t = np.append(breaks, breaks[0] + 1)
    z = curve.at(np.append(breaks, breaks[0] if curve.is_closed else 1))
    pieces = []
    for (start, stop), ends in zip(pairwise(t), map(np.array, pairwise(z))):
        part = curve.part(start, stop, ends)
        chord = ends[1] - ends[0]
        heights = ((part.at(np.linspace(0, 1, 62)) - ends[0]) * chord.conjugate()).imag
        is_straight = np.abs(heights).max() < _STRAIGHT_BULGE * abs(chord) * np.abs(ends).max()
        pieces.append(Piece.segment(*ends) if is_straight else Piece(part.points, False))
    return pieces

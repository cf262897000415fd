"""Borders that face each other across a film or a gap."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from numpy import ndarray

from ..shapes.pieces import as_complex, as_real, turning_angles
from .corners import Corner
from .layout import Border

_PART_TURN = np.pi / 2
"""A stretch that turns by no more than this cannot face itself."""
_STRIDE = 8
"""A sketch of a border keeps one in so many samples, for the first guess of a foot."""
_SQUARE = 0.08
"""The angle by which a line to the end of a sketch may miss being perpendicular to it."""
_RUN = 16
"""So many consecutive points share one search of the tree."""


class Feet(NamedTuple):
    """The feet of the perpendiculars from points to borders; each array has an entry per foot."""

    points: ndarray
    """The number of the point."""
    borders: ndarray
    """The number of the border."""
    t: ndarray
    """The foot's parameter on it; the velocities and curvatures are the border's there."""
    offsets: ndarray
    """From the point to the foot."""
    velocities: ndarray
    curvatures: ndarray


class _Part(NamedTuple):
    """A stretch of a border that cannot face itself, with the points z of its sketch."""

    border: int
    t: ndarray
    z: ndarray
    slack: float
    """A bound for the distance from the curve to the sketch."""


def _cuts(z: ndarray) -> ndarray:
    """Return the inner points of a polyline at which it has turned by another `_PART_TURN`."""
    if len(z) == 2:
        return np.empty(0, dtype=int)
    turned = np.cumsum(np.abs(turning_angles(z))) // _PART_TURN
    return np.flatnonzero(np.diff(turned)) + 1


def _polylines(chains: Sequence[ndarray]) -> ndarray:
    """Return a line of shapely through each chain of points."""
    numbers = np.repeat(range(len(chains)), list(map(len, chains)))
    return shapely.linestrings(*as_real(np.concatenate(chains)), indices=numbers)


class Surroundings:
    """Finds the borders near points. It cuts each into parts that cannot face themselves."""

    def __init__(self, borders: Sequence[Border]) -> None:
        self._borders = borders
        self._parts: list[_Part] = []
        lines, sketches, tips = [], [], []
        for number, border in enumerate(borders):
            t, z = border.piece.samples
            for start, stop in pairwise([0, *_cuts(z), len(t) - 1]):
                fine = z[start : stop + 1]
                few = np.array([*range(start, stop, _STRIDE), stop])
                slack = border.piece.sag
                if len(fine) > 2:
                    slack += np.abs(fine - np.interp(t[start : stop + 1], t[few], z[few])).max()
                self._parts.append(_Part(number, t[few], z[few], 2 * slack))
                sketches.append(z[few])
                lines.append(fine)
                tips.append(fine[[0, 1, -1, -2]])
        self._tree = shapely.STRtree(_polylines(lines))
        self._bounds = shapely.bounds(self._tree.geometries).T
        self._tips = np.transpose(tips)
        self._sketches = _polylines(sketches)
        self._owners = np.array([part.border for part in self._parts])
        self._ranges = np.array([(part.t[0], part.t[-1]) for part in self._parts]).T

    def _candidates(self, z: ndarray, reach: ndarray) -> tuple[ndarray, ndarray]:
        """Return the pairs (point, part) for which the part's box is in reach along both axes."""
        lower, upper = as_real(z) - reach, as_real(z) + reach
        starts = np.arange(0, len(z), _RUN)
        boxes = shapely.box(
            *np.minimum.reduceat(lower, starts, axis=1), *np.maximum.reduceat(upper, starts, axis=1)
        )
        runs, parts = self._tree.query(boxes)
        near, parts = (starts[runs, None] + np.arange(_RUN)).ravel(), np.repeat(parts, _RUN)
        near, parts = near[near < len(z)], parts[near < len(z)]
        bounds = self._bounds[:, parts]
        overlaps = ((lower[:, near] <= bounds[2:]) & (bounds[:2] <= upper[:, near])).all(axis=0)
        return near[overlaps], parts[overlaps]

    def feet(self, z: ndarray, reach: ndarray, borders: ndarray, t: ndarray) -> Feet:
        """Return the feet within `reach` of the points z; all arguments have the shape (n,).

        Each point lies on its entry of `borders`, at the parameter t, and is not its own foot.
        """
        near, parts = self._candidates(z, reach)
        first, last = self._ranges[:, parts]
        lies_on = (self._owners[parts] == borders[near]) & (first <= t[near]) & (t[near] <= last)
        near, parts = near[~lies_on], parts[~lies_on]
        lines = self._sketches[parts]
        distinct, which = np.unique(near, return_inverse=True)
        along = shapely.line_locate_point(lines, shapely.points(*as_real(z[distinct]))[which])
        is_beside = (along > 0) & (along < shapely.length(lines) * (1 - 1e-12))
        for tip, next_in in self._tips[:, parts].reshape(2, 2, -1):  # a foot between two parts
            offset = (z[near] - tip) / (next_in - tip)
            is_beside |= np.abs(offset.real) < _SQUARE * np.abs(offset.imag)
        found = [(near[:0], near[:0], t[:0], z[:0], z[:0], t[:0])]
        for part in np.unique(parts[is_beside]):
            number, samples, sketch, slack = self._parts[part]
            piece = self._borders[number].piece
            lengths = np.append(0, np.cumsum(np.abs(np.diff(sketch))))
            rows = np.flatnonzero(is_beside & (parts == part))
            # The sketch rules out most points, before the costly search for their feet.
            distances = np.abs(np.interp(along[rows], lengths, sketch) - z[near[rows]])
            rows = rows[distances < reach[near[rows]] + slack]
            if not len(rows):
                continue
            beside = near[rows]
            s = piece.nearest(z[beside], np.interp(along[rows], lengths, samples))
            foot, velocity, curvature = piece.motion(s)
            offsets = foot - z[beside]
            found.append((beside, np.full(len(beside), number), s, offsets, velocity, curvature))
        feet = Feet(*map(np.concatenate, zip(*found)))
        is_same_t = np.abs((feet.t - t[feet.points] + 0.5) % 1 - 0.5) < 1e-7
        is_itself = (feet.borders == borders[feet.points]) & is_same_t
        is_kept = ~is_itself & (feet.offsets != 0) & (np.abs(feet.offsets) < reach[feet.points])
        return Feet(*(values[is_kept] for values in feet))

    def clearance(self, corner: Corner, reach: float) -> float:
        """Return the distance from a corner, through a meshed sector, to the nearest other border.

        Borders that end at the corner do not count. It is infinite if none is within `reach`.
        """
        point = shapely.points(corner.point.real, corner.point.imag)
        parts = self._tree.query(point, "dwithin", reach)
        parts = parts[~np.isin(self._owners[parts], corner.borders)]
        links = shapely.shortest_line(point, self._tree.geometries[parts])
        offsets = as_complex(shapely.get_coordinates(links)[1::2].T) - corner.point
        turned = (np.angle(offsets)[:, None] - corner.directions + 1e-9) % (2 * np.pi)
        is_open = (turned <= corner.openings + 2e-9)[:, corner.is_meshed].any(axis=1)
        return float(np.abs(offsets[is_open]).min(initial=np.inf))

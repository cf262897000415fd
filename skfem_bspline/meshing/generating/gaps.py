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
_STRIDE, _SQUARE = 8, 0.08
"""Every so many samples give a first guess of a foot; their directions are good to this angle."""


class Feet(NamedTuple):
    """The feet of the perpendiculars from points to borders."""

    points: ndarray
    """The number of the point."""
    borders: ndarray
    t: ndarray
    offsets: ndarray
    """From the point to the foot."""
    velocities: ndarray
    curvatures: ndarray


class Surroundings:
    """Finds the borders near points."""

    def __init__(self, borders: Sequence[Border]) -> None:
        self._borders, self._parts, lines, sketches, tips = borders, [], [], [], []
        for number, border in enumerate(borders):
            t, z = border.piece.samples
            turned = np.cumsum(np.abs(turning_angles(z))) // _PART_TURN
            for start, stop in pairwise([0, *np.flatnonzero(np.diff(turned)) + 1, len(t) - 1]):
                own, few = slice(start, stop + 1), np.append(np.arange(start, stop, _STRIDE), stop)
                self._parts.append(
                    (number, t[few], np.append(0, np.cumsum(np.abs(np.diff(z[few])))))
                )
                sketches.append(shapely.linestrings(*as_real(z[few])))
                lines.append(shapely.linestrings(*as_real(z[own])))
                tips.append(z[own][[0, 1, -1, -2]])
        self._tree, self._tips = shapely.STRtree(lines), np.transpose(tips)
        self._sketches = np.array(sketches)
        self._owners = np.array([number for number, _, _ in self._parts])
        self._ranges = np.array([(t[0], t[-1]) for _, t, _ in self._parts]).T

    def feet(self, z: ndarray, reach: ndarray, borders: ndarray, t: ndarray) -> Feet:
        """Return the feet within reach of points that lie on `borders`, at the parameters `t`."""
        points = shapely.points(*as_real(z))
        near, parts = self._tree.query(shapely.box(*as_real(z) - reach, *as_real(z) + reach))
        first, last = self._ranges[:, parts]
        is_own = (self._owners[parts] == borders[near]) & (first <= t[near]) & (t[near] <= last)
        near, parts = near[~is_own], parts[~is_own]
        lines = self._sketches[parts]
        along = shapely.line_locate_point(lines, points[near])
        is_beside = (along > 0) & (along < shapely.length(lines) * (1 - 1e-12))
        for tip, next_in in self._tips[:, parts].reshape(2, 2, -1):  # a foot between two parts
            offset = (z[near] - tip) / (next_in - tip)
            is_beside |= np.abs(offset.real) < _SQUARE * np.abs(offset.imag)
        found = [(near[:0], near[:0], t[:0], z[:0], z[:0], t[:0])]
        for part in np.unique(parts[is_beside]):
            (number, samples, lengths), rows = self._parts[part], is_beside & (parts == part)
            piece, own = self._borders[number].piece, near[rows]
            s = piece.nearest(z[own], np.interp(along[rows], lengths, samples))
            foot, velocity, curvature = piece.motion(s)
            found.append((own, np.full(len(own), number), s, foot - z[own], velocity, curvature))
        feet = Feet(*map(np.concatenate, zip(*found)))
        is_own = (feet.borders == borders[feet.points]) & (
            np.abs((feet.t - t[feet.points] + 0.5) % 1 - 0.5) < 1e-7
        )
        counts = ~is_own & (feet.offsets != 0) & (np.abs(feet.offsets) < reach[feet.points])
        return Feet(*(values[counts] for values in feet))

    def clearance(self, corner: Corner, reach: float) -> float:
        """Return the way from a corner, through the domain, to a border that ends elsewhere."""
        point = shapely.points(corner.point.real, corner.point.imag)
        parts = self._tree.query(point, "dwithin", reach)
        parts = parts[~np.isin(self._owners[parts], corner.borders)]
        links = shapely.shortest_line(point, self._tree.geometries[parts])
        offsets = as_complex(shapely.get_coordinates(links)[1::2].T) - corner.point
        turned = (np.angle(offsets)[:, None] - corner.directions + 1e-9) % (2 * np.pi)
        is_open = (turned <= corner.openings + 2e-9)[:, corner.is_meshed].any(axis=1)
        return float(np.abs(offsets[is_open]).min(initial=np.inf))

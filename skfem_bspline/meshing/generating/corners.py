"""The points at which borders meet, with the sectors around them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..shapes.contacts import CUSP
from .layout import OUTSIDE, Border

_SINGULAR_TURN = np.radians(20)
"""A curve that turns by more than this at a point has a sharp corner there."""
_SAME_DIRECTION = 1e-5
"""Borders that leave in directions this close are told apart by their curvatures."""


@dataclass(frozen=True)
class Corner:
    """Borders that leave a point, counterclockwise. Sector i lies between borders i and i + 1."""

    point: complex
    borders: ndarray
    """The number of each border in the layout."""
    walls: list[int | None]
    """The `Role.wall` of each border."""
    directions: ndarray
    """The angle of each border."""
    curvatures: ndarray
    openings: ndarray
    """The angle within each sector."""
    regions: ndarray
    """The region of each sector."""
    is_meshed: ndarray
    """Whether each sector is meshed."""

    @property
    def is_cusp(self) -> bool:
        """Whether the domain ends between two curves that touch."""
        is_bent = (self.curvatures != 0) | (np.roll(self.curvatures, -1) != 0)
        return bool((self.is_meshed & is_bent & (self.openings < CUSP)).any())

    @property
    def is_sharp(self) -> bool:
        """Whether it is more than a slight bend in one curve."""
        is_bend = len(self.walls) == 2 and self.walls[0] == self.walls[1]
        return not is_bend or abs(self.openings[0] - np.pi) > _SINGULAR_TURN

    @property
    def is_singular(self) -> bool:
        """Whether it is sharp, and not just a convex corner of the domain within one wall."""
        is_one_wall = len(self.walls) == 2 and self.walls[0] == self.walls[1]
        is_corner_of_wall = is_one_wall and self.is_meshed.sum() == 1
        is_convex = is_corner_of_wall and self.openings[self.is_meshed][0] < np.pi
        return self.is_sharp and not is_convex


def _departure(border: Border, end: int) -> tuple[float, float]:
    """Return the angle and the curvature with which a border leaves its end 0 or 1."""
    sign = 1 - 2 * end
    z, velocity, curvature = border.piece.motion(np.abs(end - np.array([0, 1e-4])))
    chord = z[1] - z[0]
    tangent = sign * velocity[0]
    # Where the speed goes to zero or to infinity, differences do not give the tangent.
    is_steady = abs(tangent * 1e-4 / chord - 1) < 0.1
    return float(np.angle(tangent if is_steady else chord)), float(sign * curvature[0])


def sectors_between(angles: ndarray, curvatures: ndarray) -> tuple[ndarray, ndarray]:
    """Return the counterclockwise order of curves that leave a point, and the angles between."""
    keys = angles + _SAME_DIRECTION * curvatures / (np.abs(curvatures).max() or 1.0)
    order = np.argsort((keys - keys[0]) % (2 * np.pi))
    margin = 3 * _SAME_DIRECTION  # a slightly negative opening is a cusp, not a whole turn
    openings = (np.roll(angles[order], -1) - angles[order] + margin) % (2 * np.pi) - margin
    if openings.sum() < np.pi:  # all leave the same way, so one sector is the whole turn
        openings[curvatures[order].argmax()] += 2 * np.pi
    return order, np.maximum(openings, 0)


def find_corners(borders: Sequence[Border]) -> list[Corner]:
    """Return the corners at which borders of the shapes or of the domain end, outside the PML."""
    leaving = defaultdict(list)
    for number, border in enumerate(borders):
        for end, point in enumerate(border.piece.ends):
            leaving[point].append((number, end))
    corners = []
    for point, ends in leaving.items():
        meeting = [borders[number] for number, _ in ends]
        is_of_domain = all(b.role.wall == OUTSIDE and not b.is_frame for b in meeting)
        in_layer = any(any(border.role.in_layer) for border in meeting)
        if in_layer or not (is_of_domain or any(border.is_drawn for border in meeting)):
            continue
        if len(ends) == 2 and ends[0][0] == ends[1][0] and borders[ends[0][0]].piece.is_closed:
            continue
        angles, curvatures = np.array([_departure(borders[n], end) for n, end in ends]).T
        order, openings = sectors_between(angles, curvatures)
        numbers, sides = np.array(ends)[order].T
        roles = [borders[number].role for number in numbers]
        corners.append(
            Corner(
                point,
                numbers,
                [role.wall for role in roles],
                angles[order],
                curvatures[order],
                openings,
                np.array([role.regions[side] for role, side in zip(roles, sides)]),
                np.array([role.is_meshed[side] for role, side in zip(roles, sides)]),
            )
        )
    return corners

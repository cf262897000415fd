"""A strip of constant width along a path."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy import ndarray
from numpy.polynomial import Chebyshev

from ...runtime.arguments import as_positive, point_text
from .contacts import self_crossing
from .pieces import Piece, as_real
from .screen import Path, checked_path, path_pieces
from .shape import SAME_POINT, Shape

_DEGREES, _RESOLVED = 2 ** np.arange(4, 12), 1e-14
"""The degrees of the series that are tried for a curved path, and the relative size of its end."""
_SMOOTH_JOINT = 1e-4
"""The largest turn between two pieces that is taken for the error of their tangents."""
END_TILT = np.radians(1.0)
"""An end that is so nearly along x or y is cut exactly across that axis, where a port can lie.
The first side of a polyline along a bend is seldom exactly so."""
_SHARPEST = 0.95 * np.pi
"""The largest turn at a corner of the path."""

Direction = Callable[[ndarray], ndarray]
"""Takes parameters t to unit tangents, as complex numbers."""


def _place(z: complex) -> str:
    return point_text(as_real(np.array(z)))


def _direction(piece: Piece) -> Direction:
    """Return the tangent of a smooth piece, from its Chebyshev series."""
    if piece.is_straight:
        chord = np.diff(piece.ends)[0]
        return lambda t: np.full(np.shape(t), chord / abs(chord))
    for degree in _DEGREES:
        series = Chebyshev.interpolate(piece.at, int(degree), domain=[0, 1])
        noise = _RESOLVED * degree * np.abs(series.coef).max()
        if np.abs(series.coef[-4:]).max() < noise:
            break
    velocity = series.trim(noise / 10).deriv()
    speeds = np.abs(velocity(piece.samples[0]))
    if speeds.min() < 1e-3 * speeds.mean():
        place = _place(piece.samples[1][speeds.argmin()])
        raise ValueError(f"The path of the guide stands still at {place}. Let it move steadily.")
    return lambda t: np.sign(velocity(t))


def _along_axis(direction: complex) -> complex:
    """Return a direction, or the axis that is within `END_TILT` of it."""
    nearest = complex(np.round(direction))
    return nearest if abs(nearest - direction) < END_TILT else direction


class Guide(Shape):
    """A waveguide or a duct: the strip of a width around a path, with square ends.

    An end within a degree of x or y is cut exactly across that axis, so that a port can lie on it.

    Parameters
    ----------
    path
        The points of a polyline, of shape (n, 2) or (2, n), whose corners are mitred; or a function
        that takes parameters t in [0, 1], shape (n,), and returns points, shape (2, n). A path that
        ends where it begins gives a ring.
    width
        It must be less than twice the radius of any bend.
    name
        The name of its boundary, and of its subdomain if it is an inclusion.

    Examples
    --------
    >>> import numpy as np
    >>> bend = Guide(lambda t: 2 * np.array([np.sin(t * np.pi / 2), -np.cos(t * np.pi / 2)]), 0.5)
    >>> print(f"{bend.geometry.area / np.pi:.3f}")
    0.500
    """

    def __init__(
        self,
        path: Path,
        width: float,
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        self._half = as_positive(width, "The width") / 2
        self._path = checked_path(path, "A guide")
        self.pieces()  # refuses a width that does not fit

    def _too_wide(self, place: complex) -> ValueError:
        return ValueError(
            f"The guide is too wide for the bend of its path at {_place(place)}. Make it narrower, "
            "or the bend gentler."
        )

    def _mitres(self, middle: list[Piece], tangents: ndarray, is_ring: bool) -> ndarray:
        """Return the steps (pieces + 1,) from each joint of the path to the left edge.

        With the tangents a and b before and after it, that is i (a + b) / (1 + a . b) half widths.
        """
        ends = (
            tangents[[-1, 0], [1, 0]]
            if is_ring
            else list(map(_along_axis, tangents[[0, -1], [0, 1]]))
        )
        before = np.append(ends[0], tangents[:, 1] if is_ring else [*tangents[:-1, 1], ends[1]])
        after = np.append(tangents[:, 0] if is_ring else [ends[0], *tangents[1:, 0]], ends[1])
        turns = np.abs(np.angle(after / before))
        is_curved = np.array([not piece.is_straight for piece in middle])
        is_beside_curve = np.append(is_curved, is_ring & is_curved[0])
        is_beside_curve |= np.append(is_ring & is_curved[-1], is_curved)
        joints = [*(piece.ends[0] for piece in middle), middle[-1].ends[1]]
        for joint, turn, has_curve in zip(joints, turns, is_beside_curve):
            if turn > _SHARPEST:
                raise self._too_wide(joint)
            if has_curve and turn > _SMOOTH_JOINT:
                raise ValueError(
                    f"A curved piece of the guide's path has a corner at "
                    f"{_place(joint)}. Smooth it, or join two guides with |."
                )
        return 1j * self._half * (before + after) / (1 + np.cos(turns))

    def _edge(self, piece: Piece, direction: Direction, sign: int, ends: ndarray) -> Piece:
        """Return the edge on the left (1) or the right (-1) of a piece, between two points."""
        edge = Piece(lambda t: as_real(piece.at(t) + sign * 1j * self._half * direction(t)), False)
        t, z = piece.samples
        steps = np.diff(ends) if piece.is_straight else np.diff(edge.at(t))
        advances = (steps / np.diff(z)).real
        if advances.min() <= SAME_POINT:
            raise self._too_wide(z[advances.argmin()])
        if sign > 0:  # the inside must be on the left
            return Piece.segment(*ends[::-1]) if piece.is_straight else edge.part(1, 0, ends[::-1])
        return Piece.segment(*ends) if piece.is_straight else edge.part(0, 1, ends)

    def _loops(self) -> list[list[Piece]]:
        """Return the closed chains of the outline: two for a ring, and otherwise one."""
        middle = path_pieces(self._path)
        directions = list(map(_direction, middle))
        joints = np.array([*(piece.ends[0] for piece in middle), middle[-1].ends[1]])
        size = np.abs(np.concatenate([piece.samples[1] for piece in middle]) - joints[0]).max()
        is_ring = bool(abs(joints[-1] - joints[0]) <= SAME_POINT * size)
        steps = self._mitres(middle, np.array([d(np.arange(2.0)) for d in directions]), is_ring)
        edges = []
        for sign in (-1, 1):
            corners = joints + sign * steps
            corners[-1] = corners[0 if is_ring else -1]
            parts = zip(middle, directions, map(np.array, pairwise(corners)))
            edges.append([self._edge(piece, d, sign, ends) for piece, d, ends in parts][::-sign])
        right, left = edges
        if is_ring:
            return [right, left]
        caps = [Piece.segment(a[-1].ends[1], b[0].ends[0]) for a, b in (edges, edges[::-1])]
        return [[*right, caps[0], *left, caps[1]]]

    def _boundary(self) -> list[Piece]:
        loops = self._loops()
        for loop in loops:
            if (point := self_crossing(loop)) is not None:
                raise ValueError(
                    f"The guide overlaps itself at {_place(point)}. Make it "
                    "narrower; for a crossing, join two guides with |."
                )
        return [piece for loop in loops for piece in loop]

    def check(self) -> None:
        """Do nothing: the outline was checked when it was made."""

"""Closed shapes in the plane: obstacles, inclusions and outer boundaries."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import shapely
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from ...runtime.arguments import as_point, as_point_list, as_positive, point_text
from ..arcs import ROUNDING
from .breaks import smooth_pieces
from .measured import refuse_crossing, splines_through, without_spikes
from .pieces import Piece, as_complex, as_real, closed_turning_angles
from .shape import SAME_POINT, Shape

_REPEATED = 1e-12
"""The relative distance at which two vertices are one."""
_SHARP, _SHARPER = 0.8, 5.0
"""A measured point is a corner if it turns by over _SHARP radians, and by over _SHARPER times as
much as one of its neighbours."""


def curve_points(f: Callable[[ndarray], ArrayLike], t: ndarray) -> ndarray:
    """Return the checked values (2, n) of a user's curve."""
    given = f(t)
    if isinstance(given, tuple | list) and len(given) == 2:  # one of x and y may be a constant
        given = np.broadcast_arrays(*given)
    points = np.asarray(given, dtype=float)
    if points.shape == (len(t), 2) != (2, 2):
        points = points.T
    elif len(t) == 2:  # the shape would not show which way round they are
        return curve_points(f, t[[0, 1, 1]])[:, :2]
    if points.shape != (2, len(t)) or not np.isfinite(points).all():
        raise ValueError(
            f"f(t) must return finite points of shape (2, n); for n = {len(t)} it returned "
            f"the shape {points.shape}{'' if np.isfinite(points).all() else ' with NaN'}."
        )
    return points


def _is_repeat(points: ndarray) -> ndarray:
    """Tell which points (n, 2) are the same as the next; after the last comes the first."""
    steps = np.hypot(*(points - np.roll(points, -1, axis=0)).T)
    return steps <= _REPEATED * steps.max(initial=0.0)


def without_repeats(points: ndarray, is_closed: bool) -> ndarray:
    """Return points (n, 2) without those that are the same as the next."""
    is_repeat = _is_repeat(points)
    is_repeat[-1:] &= is_closed
    return points[~is_repeat]


def _runs_left(points: ndarray) -> bool:
    """Tell whether a polygon (n, 2) runs counterclockwise."""
    z = as_complex((points - points[0]).T)
    return bool((z.conj() * np.roll(z, -1)).imag.sum() > 0)


def _with_touching_vertices(points: ndarray) -> ndarray:
    """Return a polygon (n, 2) with each side split at the other vertices that lie on it."""
    ends = np.stack([points, np.roll(points, -1, axis=0)], axis=1)
    reach = _REPEATED * np.abs(points).max()
    tree = shapely.STRtree(shapely.points(points))
    sides, vertices = tree.query(shapely.linestrings(ends), "dwithin", reach)
    distances = np.hypot(*(points[vertices] - points[sides]).T)
    return without_repeats(points[vertices[np.lexsort([distances, sides])]], is_closed=True)


def _loops(points: ndarray) -> list[ndarray]:
    """Return the loops of a polygon (n, 2), without the cuts that it runs along both ways.

    Layout files hang each hole on such a cut.
    """
    if shapely.LinearRing(points).is_simple:
        return [points]
    corners = list(map(tuple, _with_touching_vertices(points).tolist()))
    sides = list(zip(corners, corners[1:] + corners[:1]))
    known = set(sides)
    following = defaultdict(list)
    for start, end in reversed(sides):
        if (end, start) not in known:
            following[start].append(end)
    if sum(map(len, following.values())) in (0, len(sides)):
        return [points]
    loops = []
    for start in corners:
        while following[start]:
            loop = [start]
            while len(loop) == 1 or loop[-1] != start:
                loop.append(following[loop[-1]].pop())
            loops.append(np.array(loop[:-1]))
    return loops


def _along_splines(splines: Sequence[BSpline], starts: ndarray, t: ndarray) -> ndarray:
    """Return the points of splines that follow each other, for t from 0 to 2 pi."""
    s = t * starts[-1] / (2 * np.pi)
    which = np.searchsorted(starts[1:-1], s, side="right")
    points = np.empty((2, len(t)))
    for number, spline in enumerate(splines):
        points[:, which == number] = spline(s[which == number] - starts[number])
    return points


class Curve(Shape):
    """The inside of a closed curve.

    Parameters
    ----------
    f
        Takes parameters t in [0, 2 pi), shape (n,), and returns points, shape (2, n). The curve
        may run either way round.
    corners
        Parameters at which it is not smooth. Corners, and jumps of the curvature or of its
        derivatives, are also found without them.
    name
        The name of its boundary, and of its subdomain if it is an inclusion.
    """

    _corners: ndarray = np.empty(0)

    def __init__(
        self,
        f: Callable[[ndarray], ArrayLike],
        *,
        corners: ArrayLike = (),
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        if not callable(f):
            raise TypeError(
                "Curve takes a function f(t) of shape (2, n); for points, use Curve.through or "
                "Polygon."
            )
        self._f = f
        self._corners = np.atleast_1d(np.array(corners, dtype=float))
        if self._corners.ndim > 1 or not np.isfinite(self._corners).all():
            raise ValueError(f"corners must be a list of values of t, not {corners!r}.")
        points = curve_points(f, 2 * np.pi * np.r_[np.arange(256) / 256, 1 - 1e-9, 1 - 1e-13])
        slack = SAME_POINT * np.ptp(points, axis=1).max() + ROUNDING * np.abs(points).max()
        # The speed may be unbounded at the end, which leaves the last sample short of it.
        slack += 0.2 * np.hypot(*(points[:, -1] - points[:, -2]))
        if np.hypot(*(points[:, -1] - points[:, 0])) > slack:
            raise ValueError(
                f"The curve is not closed: it starts at {point_text(points[:, 0])} and ends at "
                f"{point_text(points[:, -1])}. Give f the period 2 pi, or use Screen."
            )
        self._turn = 2 * np.pi * (1 if _runs_left(points[:, :-2].T) else -1)

    @staticmethod
    def through(
        points: ArrayLike, *, corners: Sequence[int] | None = None, name: str | None = None
    ) -> "Curve":
        """Return the smooth outline through measured points: a quintic spline between corners.

        Straight runs stay straight: points in a line, and a step four times as long as those beside
        it. A curve that strays from its points gets a warning.

        Parameters
        ----------
        points
            In their order along the outline, of shape (n, 2) or (2, n). The first may be repeated
            at the end.
        corners
            The numbers of the points that are corners, such as [0] for an airfoil's sharp trailing
            edge, or [0, -1] for a blunt one. By default, those at which the points turn by more
            than 0.8 radians, and by five times as much as at a neighbour.
        name
            The name of its boundary, and of its subdomain if it is an inclusion.
        """
        given = as_point_list(points, "An outline")
        is_kept = ~_is_repeat(given)
        distinct = given[is_kept]
        count = len(distinct)
        if count < 3:
            raise ValueError("An outline needs at least three different points (x, y).")
        if corners is None:
            turns = np.abs(closed_turning_angles(as_complex(distinct.T)))
            beside = np.minimum(np.roll(turns, 1), np.roll(turns, -1))
            sharp = np.flatnonzero(turns > np.maximum(_SHARP, _SHARPER * beside))
        elif all(
            isinstance(i, int | np.integer) and -len(given) <= i < len(given) for i in corners
        ):
            sharp = np.unique((np.cumsum(is_kept) - is_kept)[list(corners)] % count)
        else:
            raise ValueError(f"corners must be numbers of points, below {len(given)}: {corners!r}.")
        z = as_complex(distinct.T)
        z, is_corner = without_spikes(z, np.isin(np.arange(count), sharp))
        refuse_crossing(z, as_complex(given.T))
        splines, starts = splines_through(z, is_corner)
        is_smooth = len(splines) == 1 and not is_corner.any()
        named = () if is_smooth else 2 * np.pi * starts[:-1] / starts[-1]
        return Curve(partial(_along_splines, splines, starts), corners=named, name=name)

    def _whole(self) -> Piece:
        """Return the uncut curve as one closed piece that runs counterclockwise."""
        return Piece(lambda t: curve_points(self._f, (self._turn * t) % (2 * np.pi)), False, True)

    def _boundary(self) -> list[Piece]:
        return smooth_pieces(self._whole(), (self._corners / self._turn) % 1)


def _similarity(matrix: ndarray) -> complex | None:
    """Return the complex factor of a matrix that only turns and scales; None for any other."""
    (a, b), (c, d) = matrix
    return complex(a, c) if (a, b) == (d, -c) else None


class Ellipse(Curve):
    """An ellipse.

    Parameters
    ----------
    center
        (x, y).
    radii
        The two semi-axes.
    angle
        The angle from the x axis to the first semi-axis, in radians.
    name
        The name of its boundary, and of its subdomain if it is an inclusion.
    """

    def __init__(
        self, center: ArrayLike, radii: ArrayLike, angle: float = 0.0, *, name: str | None = None
    ) -> None:
        self.center, self.radii = as_point(center, "The center"), as_point(radii, "The radii")
        if not ((self.radii > 0).all() and np.isfinite(angle)):
            raise ValueError(
                f"An ellipse needs positive radii and a finite angle: {radii!r}, {angle}."
            )
        self.angle = float(angle)
        super().__init__(self._points, name=name)

    def _points(self, t: ndarray) -> ndarray:
        z = np.exp(1j * self.angle) * (self.radii[0] * np.cos(t) + 1j * self.radii[1] * np.sin(t))
        return np.array([self.center[0] + z.real, self.center[1] + z.imag])

    def _boundary(self) -> list[Piece]:
        return [self._whole()]

    def _mapped(self, matrix: ndarray, shift: ndarray) -> Shape:
        """Return the image, which stays an `Ellipse` or a `Disk` if only turned and scaled."""
        factor = _similarity(matrix)
        if factor is None:
            return super()._mapped(matrix, shift)
        center = matrix @ self.center + shift
        radii = abs(factor) * self.radii
        if isinstance(self, Disk):
            return Disk(center, radii[0], name=self.name)
        return Ellipse(center, radii, self.angle + float(np.angle(factor)), name=self.name)


class Disk(Ellipse):
    """A disk with a center (x, y) and a radius; `name` names its boundary or subdomain."""

    def __init__(self, center: ArrayLike, radius: float, *, name: str | None = None) -> None:
        self.radius = as_positive(radius, "The radius")
        super().__init__(center, (radius, radius), name=name)


def _arc(center: complex, start: complex, end: complex, turn: float) -> Piece:
    """Return the circular arc from start to end, which turns left by the angle `turn`."""
    circle = Piece(lambda t: as_real(center + (start - center) * np.exp(1j * turn * t)), False)
    return circle.part(0, 1, np.array([start, end]))


class Polygon(Shape):
    """A polygon.

    Parameters
    ----------
    points
        Its vertices, of shape (n, 2) or (2, n), either way round. The first may be repeated at the
        end. A hole may hang on a cut of no width, as in a GDS file.
    rounding
        The radius of the arcs that take the place of its corners.
    name
        The name of its boundary, and of its subdomain if it is an inclusion.
    """

    rounding = 0.0

    def __init__(
        self,
        points: Sequence[ArrayLike] | ndarray,
        *,
        rounding: float = 0.0,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        vertices = without_repeats(as_point_list(points, "A polygon"), is_closed=True)  # type: ignore[arg-type]
        if len(vertices) < 3:
            raise ValueError("A polygon needs at least three different points (x, y).")
        self.points = vertices if _runs_left(vertices) else vertices[::-1]
        if not np.array_equal(rounding, 0):
            self.rounding = as_positive(rounding, "The rounding")
            self.pieces()  # refuses a rounding that does not fit

    def _boundary(self) -> list[Piece]:
        return [piece for loop in _loops(self.points) for piece in self._sides_of(loop)]

    def check(self) -> None:
        loops = _loops(self.points)
        for loop in loops:
            self._refuse_crossing(self._sides_of(loop))
        for first, second in combinations(map(shapely.LinearRing, loops), 2):
            if first.crosses(second) or first.overlaps(second):
                x, y = shapely.get_coordinates(first & second)[0]
                raise ValueError(f"A hole of {self!r} crosses its outline at ({x:.6g}, {y:.6g}).")

    def _sides_of(self, points: ndarray) -> list[Piece]:
        """Return the sides of one loop, and the arcs of its rounded corners.

        Where the polygon turns by the angle a, an arc cuts rounding * tan(|a| / 2) off both sides.
        """
        if not self.rounding:
            z = as_complex(points.T)
            return [Piece.segment(*ends) for ends in zip(z, np.roll(z, -1))]
        is_corner = np.abs(closed_turning_angles(as_complex(points.T))) > SAME_POINT
        points = points[is_corner]
        z = as_complex(points.T)
        turns = closed_turning_angles(z)
        sides = np.roll(z, -1) - z
        cuts = self.rounding * np.tan(np.abs(turns) / 2)
        used = (cuts + np.roll(cuts, -1)) / np.abs(sides)
        if used.max() > 1 + SAME_POINT:
            raise ValueError(
                f"The rounding {self.rounding:g} does not fit on the side from "
                f"{point_text(points[used.argmax()])}. At most "
                f"{self.rounding / used.max():g} does."
            )
        along = sides / np.abs(sides)
        starts = z + cuts * along
        stops = np.where(used > 1 - SAME_POINT, starts, np.roll(z, -1) - np.roll(cuts, -1) * along)
        centers = starts + 1j * np.sign(turns) * self.rounding * along
        pieces = []
        for i in range(len(z)):
            pieces.append(_arc(centers[i], stops[i - 1], starts[i], turns[i]))
            if stops[i] != starts[i]:
                pieces.append(Piece.segment(starts[i], stops[i]))
        return pieces

    def _mapped(self, matrix: ndarray, shift: ndarray) -> Shape:
        """Return the image, which stays a `Polygon` or a `Rectangle` if only turned and scaled."""
        factor = _similarity(matrix)
        if factor is None:
            return super()._mapped(matrix, shift)
        points = self.points @ matrix.T + shift
        rounding = abs(factor) * self.rounding
        keeps_axes = factor.real * factor.imag == 0
        if isinstance(self, Rectangle) and keeps_axes:
            return Rectangle(points.min(0), points.max(0), rounding=rounding, name=self.name)
        return Polygon(points, rounding=rounding, name=self.name)


class Rectangle(Polygon):
    """The rectangle between lower = (x0, y0) and upper = (x1, y1); the rest is as for `Polygon`."""

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, *, rounding: float = 0.0, name: str | None = None
    ) -> None:
        self.lower, self.upper = as_point(lower, "lower"), as_point(upper, "upper")
        if not (self.lower < self.upper).all():
            raise ValueError(f"lower = {lower!r} must lie below and left of upper = {upper!r}.")
        (x0, y0), (x1, y1) = self.lower, self.upper
        super().__init__([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], rounding=rounding, name=name)

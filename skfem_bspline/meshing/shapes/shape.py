"""What all shapes can do: be combined, moved, named and drawn."""

import operator
from collections import defaultdict
from collections.abc import Callable
from copy import copy
from functools import reduce
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
import shapely
from numpy import ndarray
from numpy.typing import ArrayLike

from ...runtime.arguments import as_point, as_points, point_text
from ...runtime.caching import unlocked_property
from ...runtime.reporting import pyplot
from ..arcs import ROUNDING
from .arrangement import Edge, arrange, joined
from .contacts import self_crossing
from .pieces import Piece, as_complex, as_real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAME_POINT = 1e-9
"""Points that are this close, relative to a shape, are one."""
_REPEATED = 1e-13
"""Points of a shapely ring that are this close, relative to its length, are one."""
Given = TypeVar("Given")
_CACHES = ("_pieces", "outline", "geometry")
_RULES: dict[str, Callable[[ndarray, ndarray], ndarray]] = {
    "|": operator.or_,
    "&": operator.and_,
    "-": lambda first, second: first & ~second,
}


class Shape:
    """A region of the plane, or a screen, with a name.

    ``a | b``, ``a & b`` and ``a - b`` are the union, the intersection and the difference. They have
    the name of `a`, and may have holes and several parts. No method changes a shape.
    """

    is_open = False
    """Whether it is a screen."""

    def __init__(self, name: str | None) -> None:
        if name is not None and not (isinstance(name, str) and name):
            raise ValueError(f"The name of a shape must be a non-empty string, not {name!r}.")
        self.name = name

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def _boundary(self) -> list[Piece]:
        """Compute the pieces of the boundary, which `pieces` then keeps."""
        raise NotImplementedError

    @unlocked_property
    def _pieces(self) -> list[Piece]:
        return self._boundary()

    def pieces(self) -> list[Piece]:
        """Return the smooth stretches of the boundary, which have the inside on their left."""
        return list(self._pieces)

    def check(self) -> None:
        """Raise an error if the outline crosses itself."""
        self._refuse_crossing(self._pieces)

    def _refuse_crossing(self, chain: list[Piece]) -> None:
        point = self_crossing(chain)
        if point is not None:
            raise ValueError(
                f"{self!r} crosses itself at {point_text(as_real(np.array(point)))}. List its "
                "points in their order along the boundary, once round."
            )

    @unlocked_property
    def outline(self) -> ndarray:
        """Points (2, n) along the boundary: the vertices of a polygon, and many on a curve."""
        last = None if self.is_open else -1
        return as_real(np.concatenate([piece.samples[1][:last] for piece in self._pieces]))

    @property
    def slack(self) -> float:
        """The distance within which it touches another shape."""
        size = np.ptp(self.outline, axis=1).max()
        return float(SAME_POINT * size + 10 * ROUNDING * np.abs(self.outline).max())

    @unlocked_property
    def geometry(self) -> shapely.Geometry:
        """A shapely geometry that is close to the shape."""
        if self.is_open:
            return shapely.multilinestrings([piece.line for piece in self._pieces])
        starting_at = defaultdict(list)
        for piece in self._pieces[::-1]:
            starting_at[piece.ends[0]].append(piece)
        areas = []
        for start in list(starting_at):
            while starting_at[start]:
                ring = [starting_at[start].pop()]
                while ring[-1].ends[1] != start:
                    ring.append(starting_at[ring[-1].ends[1]].pop())
                points = as_real(np.concatenate([piece.samples[1] for piece in ring])).T
                areas += [
                    part
                    for part in shapely.get_parts(shapely.make_valid(shapely.Polygon(points)))
                    if part.area
                ]
        # By the even-odd rule, a loop within another is a hole.
        return reduce(shapely.symmetric_difference, areas, shapely.Polygon())

    def contains(self, x: ArrayLike) -> ndarray:
        """Tell which points (2, ...) lie inside. On the boundary, either answer may come."""
        points = as_points(x)
        z = np.ravel(as_complex(points))
        if self.is_open:
            return np.zeros(points.shape[1:], dtype=bool)
        # A prepared geometry builds its index as it is used, so threads must not share one.
        prepared = shapely.from_wkb(self.geometry.wkb)
        shapely.prepare(prepared)
        inside = shapely.contains_xy(prepared, z.real, z.imag)
        # Between a curve and its polyline, the curve decides.
        curved = [piece for piece in self._pieces if not piece.is_straight]
        tree = shapely.STRtree(shapely.points(z.real, z.imag))
        gaps = np.full(len(z), np.inf)
        for piece in curved:
            near = tree.query(piece.line, "dwithin", piece.sag)
            if len(near):
                t = piece.nearest(z[near])
                foot, velocity, _ = piece.motion(t)
                gap = np.abs(z[near] - foot)
                decides = (gap < gaps[near]) & (piece.is_closed | ((t > 0) & (t < 1)))
                inside[near[decides]] = ((z[near] - foot) / velocity).imag[decides] > 0
                gaps[near[decides]] = gap[decides]
        return inside.reshape(points.shape[1:])

    def _combined(self, sign: str, other: "Shape | shapely.Geometry") -> "Shape":
        other = from_shapely(other)
        return Combined(self, sign, other) if isinstance(other, Shape) else NotImplemented

    def __or__(self, other: "Shape | shapely.Geometry") -> "Shape":
        return self._combined("|", other)

    def __and__(self, other: "Shape | shapely.Geometry") -> "Shape":
        return self._combined("&", other)

    def __sub__(self, other: "Shape | shapely.Geometry") -> "Shape":
        return self._combined("-", other)

    def _mapped(self, matrix: ndarray, shift: ndarray) -> "Shape":
        """Return the image under x -> matrix x + shift."""
        return Mapped(self, matrix, shift)

    def translated(self, step: ArrayLike) -> "Shape":
        """Return the shape moved by step = (x, y)."""
        return self._mapped(np.eye(2), as_point(step, "The step"))

    def rotated(self, angle: float, center: ArrayLike = (0.0, 0.0)) -> "Shape":
        """Return the shape turned counterclockwise about a point, by an angle in radians."""
        if np.ndim(angle) or not (np.isrealobj(angle) and np.isfinite(angle)):
            raise ValueError(f"The angle must be one finite real number, not {angle!r}.")
        cos, sin = np.cos(angle), np.sin(angle)
        fixed = as_point(center, "The center")
        matrix = np.array([[cos, -sin], [sin, cos]])
        matrix[np.abs(matrix) < ROUNDING / 10] = 0  # right angles keep sides along the axes
        return self._mapped(matrix, fixed - matrix @ fixed)

    def scaled(self, factor: ArrayLike) -> "Shape":
        """Return the shape scaled about the origin, by a number or a pair; -1 mirrors it."""
        factors = as_point([factor] * 2 if np.ndim(factor) == 0 else factor, "The factor")  # type: ignore[arg-type]
        if not factors.all():
            raise ValueError("A shape cannot be scaled by zero.")
        return self._mapped(np.diag(factors), np.zeros(2))

    def named(self, name: str | None) -> Self:
        """Return a copy of the shape with another name, or without one for None."""
        other = copy(self)
        vars(other).update(vars(self))  # copy() leaves out the caches, as pickling does
        Shape.__init__(other, name)
        return other

    def plot(self, *, ax: "Axes | None" = None, **style: object) -> "Axes":
        """Draw the shape, and return the matplotlib axes; `style` goes to its `PathPatch`."""
        ax = pyplot().subplots(layout="compressed")[1] if ax is None else ax
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        parts = shapely.get_parts(shapely.normalize(self.geometry))
        lines = parts if self.is_open else shapely.get_rings(parts)
        path = Path.make_compound_path(*(Path(shapely.get_coordinates(line)) for line in lines))
        colors = {} if "color" in style else {"facecolor": "0.8", "edgecolor": "0.25"}
        ax.add_patch(PathPatch(path, **({"fill": not self.is_open} | colors | style)))
        ax.set(aspect="equal", xlabel="x", ylabel="y")
        ax.autoscale_view()
        return ax

    def _repr_svg_(self) -> str:
        lower = self.outline.min(axis=1)
        size = np.ptp(self.outline, axis=1).max()
        return shapely.transform(self.geometry, lambda x: (x - lower) * 240 / size)._repr_svg_()

    def __repr__(self) -> str:
        label = "" if self.name is None else f" {self.name!r}"
        lower, upper = self.outline.min(axis=1), self.outline.max(axis=1)
        class_name = type(self).__name__
        if isinstance(self, Combined | Mapped | Rings):
            class_name = "Screen" if self.is_open else "Shape"
        return f"<{class_name}{label} between {point_text(lower)} and {point_text(upper)}>"


class Mapped(Shape):
    """The image of a shape under x -> matrix x + shift."""

    def __init__(self, shape: Shape, matrix: ndarray, shift: ndarray) -> None:
        super().__init__(shape.name)
        self._shape, self._matrix, self._shift = shape, matrix, shift
        self.is_open = shape.is_open

    def _boundary(self) -> list[Piece]:
        is_mirrored = bool(np.linalg.det(self._matrix) < 0)
        pieces = self._shape.pieces()[:: -1 if is_mirrored else 1]
        return [piece.mapped(self._matrix, self._shift, is_mirrored) for piece in pieces]

    def check(self) -> None:
        self._shape.check()


class Rings(Shape):
    """The inside of some polygons (n, 2) that do not cross, each with the inside on its left."""

    def __init__(self, rings: list[ndarray]) -> None:
        super().__init__(None)
        self._rings = rings

    def _boundary(self) -> list[Piece]:
        rings = (as_complex(ring.T) for ring in self._rings)
        return [Piece.segment(*ends) for z in rings for ends in zip(z, np.roll(z, -1))]

    def check(self) -> None:
        """Do nothing: shapely has checked the rings."""


def from_shapely(given: Given) -> "Shape | Given":
    """Return a shapely Polygon or MultiPolygon as a shape; what is not shapely's stays as it is."""
    if not isinstance(given, shapely.Geometry):
        return given
    if not isinstance(given, shapely.Polygon | shapely.MultiPolygon) or given.is_empty:
        raise TypeError(
            f"This {'empty ' * given.is_empty}shapely {given.geom_type} has no inside to mesh. "
            "Give a Polygon or a MultiPolygon; for a line, Screen(line.coords)."
        )
    if not given.is_valid:
        raise ValueError(
            f"The shapely {given.geom_type} is not valid ({shapely.is_valid_reason(given)}). Mend "
            "it with shapely.make_valid."
        )
    cleaned = shapely.remove_repeated_points(given, _REPEATED * given.length)
    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(cleaned)]
    return Rings([shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(parts)])


class Combined(Shape):
    """The union, the intersection or the difference of two shapes."""

    def __init__(self, first: Shape, sign: str, second: Shape) -> None:
        super().__init__(first.name)
        if sign == "&" and second.is_open:
            first, second = second, first
        if second.is_open != (first.is_open and sign == "|"):
            raise TypeError(
                f"A screen has no inside, so {first!r} {sign} {second!r} is no shape. List them "
                "one by one, or cut the screen with a closed shape: screen - shape."
            )
        self._operands = (first, second)
        self._sign = sign
        self.is_open = first.is_open
        for shape in self._operands:
            shape.check()
        if not self._pieces:
            raise ValueError(f"{first!r} {sign} {second!r} is empty. Check where the two lie.")

    def _boundary(self) -> list[Piece]:
        """Return the operands' edges that have the result on one side only, with it on the left."""
        rule = _RULES[self._sign]

        def sides(edge: Edge) -> tuple[bool, bool]:
            """Tell if the result lies left and right of an edge; a screen counts as on its left."""
            if self.is_open:
                return bool(rule(edge.owners[0], edge.owners[1] | edge.sides[0, 1])), False
            return tuple(rule(*edge.sides.T))

        edges = [edge for edge in arrange(self._operands) if operator.ne(*sides(edge))]
        return [edge.piece if sides(edge)[0] else edge.reversed() for edge in joined(edges, sides)]

    def check(self) -> None:
        """Do nothing: both operands were checked when they were combined."""

"""Closed shapes in the plane: obstacles, inclusions and outer boundaries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from ...runtime.arguments import as_point, as_positive, point_text
from ..arcs import ROUNDING
from .polygons import signed_area

_OUTLINE_POINTS = 2048
_CLOSED, _REPEATED = 1e-9, 1e-12
"""The relative distances at which a curve's ends meet, and a polygon's vertices are one."""


@dataclass(frozen=True)
class Piece:
    """A smooth stretch of a boundary: points(t), of shape (2, n), for t in [0, 1]."""

    points: Callable[[ndarray], ndarray]
    is_straight: bool

    @classmethod
    def segment(cls, start: ndarray, end: ndarray) -> "Piece":
        def points(t: ndarray) -> ndarray:
            return np.where(t == 1, end[:, None], start[:, None] + np.outer(end - start, t))

        return cls(points, is_straight=True)


class Shape:
    """What all shapes have: a name, and a boundary that runs counterclockwise."""

    def __init__(self, name: str | None) -> None:
        if name is not None and not (isinstance(name, str) and name):
            raise ValueError(f"The name of a shape must be a non-empty string, not {name!r}.")
        self.name = name

    def pieces(self) -> list[Piece]:
        """Return the smooth stretches of the boundary, counterclockwise."""
        raise NotImplementedError

    @cached_property
    def outline(self) -> ndarray:
        """A polygon (2, n) that is close to the boundary."""
        smooth = np.arange(_OUTLINE_POINTS) / _OUTLINE_POINTS
        return np.hstack(
            [piece.points(np.zeros(1) if piece.is_straight else smooth) for piece in self.pieces()]
        )

    def __repr__(self) -> str:
        label = "" if self.name is None else f" {self.name!r}"
        lower, upper = self.outline.min(axis=1), self.outline.max(axis=1)
        return f"<{type(self).__name__}{label} between {point_text(lower)} and {point_text(upper)}>"


class Curve(Shape):
    """The inside of a smooth closed curve.

    Parameters
    ----------
    f
        Takes parameters t in [0, 2 pi), shape (n,), and returns points, shape (2, n). The curve
        may run either way round.
    name
        The name of its boundary, and of its subdomain if it is an inclusion.
    """

    def __init__(self, f: Callable[[ndarray], ArrayLike], *, name: str | None = None) -> None:
        super().__init__(name)
        if not callable(f):
            raise TypeError("Curve takes a function f(t) of shape (2, n); for points, use Polygon.")
        self._f = f
        t = np.linspace(0, 2 * np.pi * (1 - 1e-13), 257)
        points = np.asarray(f(t), dtype=float)
        if points.shape != (2, len(t)) or not np.isfinite(points).all():
            raise ValueError(
                f"f(t) must return finite points of shape (2, n); for n = {len(t)} it returned "
                f"the shape {points.shape}{'' if np.isfinite(points).all() else ' with NaN'}."
            )
        slack = _CLOSED * np.ptp(points, axis=1).max() + ROUNDING * np.abs(points).max()
        if np.hypot(*(points[:, -1] - points[:, 0])) > slack:
            raise ValueError(
                f"The curve is not closed: it starts at {point_text(points[:, 0])} and ends at "
                f"{point_text(points[:, -1])}. Give f the period 2 pi."
            )
        self._turn = 2 * np.pi * (1 if signed_area(points) > 0 else -1)

    def pieces(self) -> list[Piece]:
        def points(t: ndarray) -> ndarray:
            return np.asarray(self._f((self._turn * t) % (2 * np.pi)), dtype=float)

        return [Piece(points, is_straight=False)]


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


class Disk(Ellipse):
    """A disk with a center (x, y) and a radius; `name` names its boundary or subdomain."""

    def __init__(self, center: ArrayLike, radius: float, *, name: str | None = None) -> None:
        self.radius = as_positive(radius, "The radius")
        super().__init__(center, (radius, radius), name=name)


class Polygon(Shape):
    """A polygon.

    Parameters
    ----------
    points
        Its vertices, a sequence of (x, y), either way round. The first may be repeated at the end.
    name
        The name of its boundary, and of its subdomain if it is an inclusion.
    """

    def __init__(self, points: Sequence[ArrayLike] | ndarray, *, name: str | None = None) -> None:
        super().__init__(name)
        vertices = np.array([as_point(point, "Each point of a polygon") for point in points])
        if len(vertices):
            steps = np.hypot(*(vertices - np.roll(vertices, -1, axis=0)).T)
            vertices = vertices[steps > _REPEATED * steps.max()]
        if len(vertices) < 3:
            raise ValueError("A polygon needs at least three different points (x, y).")
        self.points = vertices if signed_area(vertices.T) > 0 else vertices[::-1]

    def pieces(self) -> list[Piece]:
        ends = np.roll(self.points, -1, axis=0)
        return [Piece.segment(start, end) for start, end in zip(self.points, ends)]


class Rectangle(Polygon):
    """The rectangle between the corners lower = (x0, y0) and upper = (x1, y1), with a `name`."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, name: str | None = None) -> None:
        self.lower, self.upper = as_point(lower, "lower"), as_point(upper, "upper")
        if not (self.lower < self.upper).all():
            raise ValueError(f"lower = {lower!r} must lie below and left of upper = {upper!r}.")
        (x0, y0), (x1, y1) = self.lower, self.upper
        super().__init__([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], name=name)

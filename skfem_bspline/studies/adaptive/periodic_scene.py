"""The cell that is meshed for a periodic scene."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import or_
from typing import TypeVar

import numpy as np
import shapely
from numpy import ndarray
from numpy.typing import ArrayLike

from ...meshing.shapes.shape import Shape

Kind = TypeVar("Kind")

_STEEP = 0.3
"""The sine of the least angle at which a side of the cell should cross an outline."""


def _awkward_places(shapes: Sequence[Shape], heights: Sequence[float], period: float) -> ndarray:
    """Return the x of corners, crossings, and steep or touching parts of outlines."""
    places, lines = [], []
    for shape in shapes:
        for piece in shape.pieces():
            z = piece.samples[1]
            steps = np.diff(z)
            is_steep = np.abs(steps.real) < _STEEP * np.abs(steps)
            is_level = steps.imag * np.roll(steps.imag, 1) <= 0
            places += [z[:-1][is_steep | is_level].real, piece.ends.real]
        line = shapely.multilinestrings([piece.line for piece in shape.pieces()])
        home = -np.floor(line.bounds[0] / period)
        for shift in period * (home + np.array([0, -1])):
            lines.append(shapely.transform(line, lambda x, shift=shift: x + np.array([shift, 0])))
    lines += [shapely.linestrings([(-period, y), (2 * period, y)]) for y in heights]
    places += [shapely.get_coordinates(a.intersection(b))[:, 0] for a, b in combinations(lines, 2)]
    return np.concatenate(places)


def cell_start(shapes: Sequence[Shape], heights: Sequence[float], period: float) -> float:
    """Return the x of the left side: between the shapes, or where it crosses them simply."""
    if not shapes:
        return -period / 2
    spans = np.array([(s.outline[0].min(), s.outline[0].max()) for s in shapes])
    origin = spans.mean() - period
    places = np.sort((_awkward_places(shapes, heights, period) - origin) % period)
    gaps = np.diff(places, append=places[0] + period)
    middles = origin + (places + gaps / 2) % period
    is_crossed = ((middles[:, None] - spans[:, 0]) % period < np.ptp(spans, axis=1)).any(axis=1)
    return float(middles[np.argmax(gaps * np.where(is_crossed, 1, 3))])


@dataclass(frozen=True)
class _Repeated:
    """A function of the points of a shape, for the nearest of the shape's copies."""

    function: Callable[[ndarray], ArrayLike]
    geometry: shapely.Geometry
    period: float

    def __call__(self, x: ndarray) -> ArrayLike:
        left, _, right, _ = self.geometry.bounds
        count = np.ceil((right - left) / self.period - 1e-9)
        start = (left + right - count * self.period) / 2
        images = np.add.outer(self.period * np.arange(count), start + (x[0] - start) % self.period)
        if count > 1:  # slanted copies share their range of x
            gaps = shapely.distance(self.geometry, shapely.points(images, x[1] + 0 * images))
            images = np.take_along_axis(images, gaps.argmin(axis=0)[None], axis=0)
        return self.function(np.array([images[0], x[1]]))


def repeated(shape: Shape, kind: Kind, start: float, period: float) -> tuple[Shape, Kind]:
    """Return the union of the copies of a shape that reach a cell, and what they are made of."""
    left, right = shape.outline[0].min(), shape.outline[0].max()
    first, last = int(np.ceil((start - right) / period)), int((start - left) // period + 1)
    if first == last == 0:
        return shape, kind
    copies = (shape.translated((number * period, 0)) for number in range(first, last + 1))
    functions = {
        name: _Repeated(value, shape.geometry, period)
        for name, value in vars(kind).items()
        if callable(value)
    }
    return reduce(or_, copies), replace(kind, **functions)  # type: ignore[type-var]

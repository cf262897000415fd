"""A scene that repeats along x, as the one cell of it that is meshed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations
from operator import or_

import numpy as np
import shapely
from numpy import ndarray
from numpy.typing import ArrayLike
from skfem import Mesh

from ...helmholtz.pml import NO_PML, PML, box_around
from ...helmholtz.problem import Keywords
from ...media.bloch import Bloch
from ...media.incident import PlaneWave, Wave
from ...meshing.shapes.closed import Rectangle
from ...meshing.shapes.shape import Shape
from . import calibration as fitted
from .scene import Filling, Scene

_ROUNDED_WIDTH = 5e-8
"""The share of the period by which a width with eight printed digits can differ from it."""


def _fitted_to_period(shape: Shape, period: float) -> Shape:
    """Return a shape that is as wide as the period but for rounding with exactly that width.

    Its overlap with its copy, or the gap to it, would be too small to mesh.
    """
    left, width = shape.outline[0].min(), np.ptp(shape.outline[0])
    if not shape.slack / 2 < abs(width - period) <= _ROUNDED_WIDTH * period:
        return shape
    return shape.translated((-left, 0)).scaled((period / width, 1)).translated((left, 0))


def _awkward_places(shapes: Sequence[Shape], heights: Sequence[float], period: float) -> ndarray:
    """Return the x of corners, crossings, and steep or touching parts of outlines."""
    places, lines = [], []
    for shape in shapes:
        for piece in shape.pieces():
            z = piece.samples[1]
            steps = np.diff(z)
            is_steep = np.abs(steps.real) < fitted.STEEP * np.abs(steps)
            is_level = steps.imag * np.roll(steps.imag, 1) <= 0
            places += [z[:-1][is_steep | is_level].real, piece.ends.real]
        line = shapely.multilinestrings([piece.line for piece in shape.pieces()])
        home = -np.floor(line.bounds[0] / period)
        for shift in period * (home + np.array([0, -1])):
            lines.append(shapely.transform(line, lambda x, shift=shift: x + np.array([shift, 0])))
    lines += [shapely.linestrings([(-period, y), (2 * period, y)]) for y in heights]
    places += [shapely.get_coordinates(a.intersection(b))[:, 0] for a, b in combinations(lines, 2)]
    return np.concatenate(places)


def _cell_start(shapes: Sequence[Shape], heights: Sequence[float], period: float) -> float:
    """Return the x of the left side: between the shapes, or where it crosses them simply.

    It is the middle of the widest gap between awkward places; a gap free of shapes counts more.
    """
    if not shapes:
        return -period / 2
    spans = np.array([(s.outline[0].min(), s.outline[0].max()) for s in shapes])
    origin = spans.mean() - period
    places = np.sort((_awkward_places(shapes, heights, period) - origin) % period)
    gaps = np.diff(places, append=places[0] + period)
    middles = origin + (places + gaps / 2) % period
    is_crossed = ((middles[:, None] - spans[:, 0]) % period < np.ptp(spans, axis=1)).any(axis=1)
    return float(middles[np.argmax(gaps * np.where(is_crossed, 1, fitted.FREE_GAP))])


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


def _repeated(shape: Shape, filling: Filling, start: float, period: float) -> tuple[Shape, Filling]:
    """Return the union of the copies of a shape that reach a cell, and what they are made of."""
    left, right = shape.outline[0].min(), shape.outline[0].max()
    first, last = int(np.ceil((start - right) / period)), int((start - left) // period + 1)
    if first == last == 0:
        return shape, filling
    copies = (shape.translated((number * period, 0)) for number in range(first, last + 1))
    varying = {name: value for name, value in vars(filling).items() if callable(value)}
    functions = {name: _Repeated(f, shape.geometry, period) for name, f in varying.items()}
    return reduce(or_, copies), replace(filling, **functions)  # type: ignore[type-var]


@dataclass(frozen=True)
class PeriodicScene(Scene):
    """The cell of a grating from x = start on. The layers above and below it need no mesh."""

    start: float
    period: float
    periodic_axes = (0,)

    @classmethod
    def repeating(cls, scene: Scene, period: float) -> "PeriodicScene":
        """Return the cell of the grating that has this scene in each of its cells."""
        shapes = [_fitted_to_period(shape, period) for shape in scene.shapes]
        start = _cell_start(shapes, scene.background.heights, period)
        pairs = [_repeated(*pair, start, period) for pair in zip(shapes, scene.fillings)]
        shapes, fillings = [shape for shape, _ in pairs], [filling for _, filling in pairs]
        rest = scene.background, scene.k, fillings, scene.given_background, scene.sources
        return cls(shapes, fillings, *rest, start, period)

    def checked_waves(self, waves: list[Wave]) -> list[Wave]:
        waves = super().checked_waves(waves or [PlaneWave(-np.pi / 2)])
        for wave in waves:
            Bloch.of(self.period, self.background, wave, self.k)
        return waves

    def keywords(self, mesh: Mesh) -> Keywords:
        return super().keywords(mesh) | {"period": self.period}

    @cached_property
    def box(self) -> ndarray:
        (_, bottom), (_, top) = box_around(self.outline)
        return np.array([[self.start, bottom], [self.start + self.period, top]])

    @property
    def largest_size(self) -> float:
        return fitted.CELL_SHARE * self.period

    def extent(self, box: ndarray | None) -> ndarray:
        return self.box.T

    def enclosure(
        self, points: ndarray, box: ndarray | None, size: float, reflection: float
    ) -> tuple[PML, Shape]:
        """Return no PML, and the cell with a margin above and below the shapes and the box."""
        ys = np.append(self.box[:, 1], [] if box is None else box[:, 1])
        ends = np.array([ys.min(), ys.max()]) + fitted.MARGIN * size * np.array([-1, 1])
        for height in self.background.heights:
            ends[np.abs(ends - height) < fitted.SLIVER * size] = height
        return NO_PML, Rectangle(*np.transpose([self.box[:, 0], ends]))

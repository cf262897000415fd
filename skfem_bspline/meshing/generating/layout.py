"""Shapes laid over each other in a domain: the borders that show, and what lies beside them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy import ndarray

from ...runtime.reporting import warn
from ..shapes.arrangement import Edge, arrange, joined
from ..shapes.closed import Polygon, Rectangle
from ..shapes.pieces import Piece
from ..shapes.shape import Shape
from .cell import PeriodicCell

FREE, OUTSIDE = -1, -2
"""The region that no shape covers, and that beyond the domain. Others have their shape's number."""
_BEHIND_LAYER = 1.3
"""No wave is left at the outer edge of the PML, so the edges there may be this much longer."""
_OUTER, _INNER, _FIRST_SHAPE = 0, 1, 3
"""Columns of an edge's `owners` and `sides`. The three figures of `_frame` precede the shapes."""


@runtime_checkable
class Layer(Protocol):
    """A PML around the domain, between two rectangles or two disks."""

    def outlines(self) -> tuple[Shape, Shape]:
        """Return the inner and the outer shape."""


class Role(NamedTuple):
    """The regions beside a border, and what it bounds. Each pair is for its left and its right."""

    regions: tuple[int, int]
    is_meshed: tuple[bool, bool]
    in_layer: tuple[bool, bool]
    wall: int | None
    """The shape whose condition holds on it; OUTSIDE on the outer boundary, None if no wall."""
    inclusions: tuple[int, ...]
    """The inclusions whose outline it is; empty unless both sides are meshed."""


@dataclass(frozen=True)
class Border:
    """A smooth curve that the mesh must follow, and that meets others only at its ends."""

    piece: Piece
    role: Role
    is_frame: bool
    """Whether there is a PML and it belongs to no shape: so to the PML, or to the strata."""
    is_drawn: bool
    """Whether it belongs to a shape."""
    coarsening: float
    """How much longer than the mesh size its edges may be."""


class _Lines(Shape):
    """Straight lines that meet at their ends."""

    is_open = True

    def __init__(self, ends: Sequence[tuple[complex, complex]]) -> None:
        super().__init__(None)
        self._ends = ends

    def _boundary(self) -> list[Piece]:
        return [Piece.segment(*ends) for ends in self._ends]


def _frame(inner: Shape | None, outer: Shape) -> list[Shape]:
    """Return the outer boundary, the PML's inner one, and the lines on which its stretch kinks.

    Without a PML, `inner` is None. A figure that does not exist is a repeat of the one before.
    """
    if not (isinstance(inner, Rectangle) and isinstance(outer, Rectangle)):
        return [outer, inner or outer, inner or outer]
    xs, ys = map(np.unique, np.array([outer.lower, inner.lower, inner.upper, outer.upper]).T)
    ring = [(x, ys[0]) for x in xs] + [(xs[-1], y) for y in ys[1:]]
    ring += [(x, ys[-1]) for x in xs[-2::-1]] + [(xs[0], y) for y in ys[-2::-1]]
    lines = [pair for x in xs[1:-1] for pair in pairwise(x + 1j * ys)]
    lines += [pair for y in ys[1:-1] for pair in pairwise(xs + 1j * y)]
    return [Polygon(ring), inner, _Lines(lines)]


class Strata(NamedTuple):
    """The horizontal strata of the background, behind all shapes, from the top down.

    `heights` are their interfaces, and `is_wall` has an entry for each stratum.
    """

    heights: Sequence[float] = ()
    is_wall: Sequence[bool] = ()

    def rectangles(self, points: ndarray) -> list[Shape]:
        """Return a rectangle for each stratum, reaching beyond the points (2, n)."""
        if not len(self.heights):
            return []
        y = np.append(points[1], self.heights)
        reach = np.ptp(points, axis=1).max() / 8
        left, right = points[0].min() - reach, points[0].max() + reach
        levels = [y.max() + reach, *self.heights, y.min() - reach]
        return [Rectangle((left, low), (right, high)) for high, low in pairwise(levels)]


class Layout:
    """Shapes in a domain. A later one covers an earlier one, unless that lies within an inclusion.

    Parameters
    ----------
    shapes, is_wall
        The shapes, and whether each is a wall or an inclusion.
    frame
        A PML, or the shape at which the domain ends.
    periodic
        As for `scattering_mesh`.
    strata
        Their regions are numbered after the shapes. The mesh follows them through inclusions too.
        None is a uniform background.
    """

    def __init__(
        self,
        shapes: Sequence[Shape],
        is_wall: Sequence[bool],
        frame: Layer | Shape,
        periodic: bool | Sequence[int] = False,
        strata: Strata | None = None,
    ) -> None:
        self.shapes = list(shapes)
        strata = strata or Strata()
        self.inner: Shape | None
        self.inner, self.outer = (None, frame) if isinstance(frame, Shape) else frame.outlines()
        for shape, may_be_open in zip([*shapes, self.outer], [*is_wall, False]):
            if shape.is_open and not may_be_open:
                raise TypeError(f"{shape!r} has no inside, so it can only be a wall.")
            shape.check()
        points = np.hstack([shape.outline for shape in (*shapes, self.outer)])
        rectangles = strata.rectangles(points)
        self._figures = [*shapes, *rectangles]
        self._is_wall = np.array([*is_wall, *strata.is_wall[: len(rectangles)]], dtype=bool)
        self._is_screen = np.array([shape.is_open for shape in self._figures], dtype=bool)
        self._is_stratum = np.arange(len(self._figures)) >= len(shapes)
        self.cell = PeriodicCell.of(self.outer, periodic)
        marks: list[complex] = []
        self._edges = self._arranged(marks)
        if self.cell is not None and self._figures:
            # Opposite sides of a cell must be cut at the same places.
            marks = self.cell.images(np.ravel([edge.ends for edge in self._edges]))
            self._edges = self._arranged(marks)
        roles = {edge: self._role(edge) for edge in self._edges}
        shown = [edge for edge, role in roles.items() if self._shows(edge, role)]
        self.borders = [self._border(edge) for edge in joined(shown, self._role, marks)]
        self._check_places()

    def _arranged(self, marks: Sequence[complex]) -> list[Edge]:
        """Return the edges of all figures, with columns for the frame and then for the shapes."""
        outer, inner, grid = _frame(self.inner, self.outer)
        # A repeated figure is arranged once, and its column is copied.
        figures = list(dict.fromkeys([outer, grid, inner]))
        places = [*(figures.index(shape) for shape in (outer, inner, grid))]
        places += range(len(figures), len(figures) + len(self._figures))
        return [
            Edge(e.source, e.start, e.stop, e.ends, e.owners[places], e.sides[:, places])
            for e in arrange([*figures, *self._figures], marks)
        ]

    @cached_property
    def _yields_to(self) -> ndarray:
        """At [i, j], whether j is an inclusion that holds all of shape i, and more."""
        sides = np.array([edge.sides[:, _FIRST_SHAPE:] for edge in self._edges])
        owners = np.array([edge.owners[_FIRST_SHAPE:] for edge in self._edges])
        inside = np.concatenate([sides[:, 0], sides[:, 1]]).astype(float)
        # Shape i is within j if no side of any edge lies in i and outside j. A screen has no
        # inside, so it is within j if none of its edges lies outside j.
        is_within = inside.T @ (1 - inside) == 0
        has_edges_within = owners.T.astype(float) @ ~sides.any(axis=1) == 0
        is_within[self._is_screen] = has_edges_within[self._is_screen]
        return is_within & ~is_within.T & ~self._is_wall & ~self._is_stratum[:, None]

    def _uppermost(self, present: ndarray) -> int:
        """Return the number of the figure that shows where the mask `present` holds, or FREE."""
        shows = present & ~self._yields_to[present].any(axis=0)
        drawn = shows & ~self._is_stratum
        return int(np.flatnonzero(drawn if drawn.any() else shows).max(initial=FREE))

    def _role(self, edge: Edge) -> Role:
        """Return the role of an edge, from the figures that own it and that lie beside it."""
        sides, owners = edge.sides[:, _FIRST_SHAPE:], edge.owners[_FIRST_SHAPE:]
        in_domain = edge.sides[:, _OUTER]
        regions = [self._uppermost(s) if within else OUTSIDE for s, within in zip(sides, in_domain)]
        is_meshed = [r == FREE or (r >= 0 and not self._is_wall[r]) for r in regions]
        unmeshed_side = 1 if is_meshed[0] else 0
        wall = None if all(is_meshed) else regions[unmeshed_side]
        # A screen on the outline of an inclusion is not covered by it.
        present = (
            sides.all(axis=0) | (owners & self._is_screen) | (sides.any(axis=0) & self._is_wall)
        )
        top = self._uppermost(present)
        if top >= 0 and self._is_screen[top]:
            wall = top
        inclusions = [r for r in regions if r >= 0 and owners[r] and regions[0] != regions[1]]
        inclusions = [r for r in inclusions if not self._is_stratum[r]]
        in_layer = in_domain & ~edge.sides[:, _INNER]
        return Role(
            regions=(regions[0], regions[1]),
            is_meshed=(is_meshed[0], is_meshed[1]),
            in_layer=(bool(in_layer[0]), bool(in_layer[1])),
            wall=wall,
            inclusions=tuple(inclusions) if all(is_meshed) else (),
        )

    def _shows(self, edge: Edge, role: Role) -> bool:
        """Tell whether the mesh must follow an edge."""
        differs = role.wall is not None or role.regions[0] != role.regions[1]
        differs |= bool(edge.owners[_FIRST_SHAPE:][self._is_stratum].any())
        return any(role.is_meshed) and bool(differs or edge.owners[:_FIRST_SHAPE].any())

    def _border(self, edge: Edge) -> Border:
        """Return an edge as a border. Behind a PML that is on all sides, it may be coarser."""
        role = self._role(edge)
        inner, outer = self.inner, self.outer
        is_drawn = bool(edge.owners[_FIRST_SHAPE:][~self._is_stratum].any())
        is_frame = inner is not None and not is_drawn
        is_behind = is_frame and role.wall == OUTSIDE
        if isinstance(inner, Rectangle) and isinstance(outer, Rectangle):
            is_behind &= bool((inner.points != outer.points).all())
        return Border(edge.piece, role, is_frame, is_drawn, _BEHIND_LAYER if is_behind else 1.0)

    def _passes_through(self, edges: Sequence[Edge]) -> bool:
        """Tell whether the edges of a shape that reach the layer cross it along its stretch."""
        frame = {z for e in self._edges if e.owners[:_FIRST_SHAPE].any() for z in e.ends}
        outer = {z for e in self._edges if e.owners[_OUTER] for z in e.ends}
        edges = [edge for edge in edges if edge.sides[:, _OUTER].any()]
        steps = [np.diff(edge.ends)[0] for edge in edges]
        return (
            isinstance(self.inner, Rectangle)
            and all(edge.source.is_straight for edge in edges)
            and all(min(abs(step.real), abs(step.imag)) <= self.outer.slack for step in steps)
            and all(edge.sides[:, _INNER].all() or frame >= set(edge.ends) for edge in edges)
            and any(outer & set(edge.ends) for edge in edges)
        )

    def _check_places(self) -> None:
        """Refuse shapes in the layer or outside the domain, and warn of those that do not show."""
        in_layer = [e for e in self._edges if (e.sides[:, _OUTER] & ~e.sides[:, _INNER]).any()]
        forbidden = {end for edge in in_layer for end in edge.ends}
        shown = {n for b in self.borders for n in (b.role.wall, *b.role.regions)}
        for number, shape in enumerate(self.shapes):
            label = f"The {'obstacle' if self._is_wall[number] else 'inclusion'} {shape!r}"
            outline = [edge for edge in self._edges if edge.owners[_FIRST_SHAPE + number]]
            is_away = not any(edge.sides[:, _INNER].any() for edge in outline)
            if self.inner is None and is_away:
                raise ValueError(
                    f"{label} reaches out of the domain, and no part of its outline lies in "
                    f"{self.outer!r}. Move it, or enlarge the domain."
                )
            reaching = [edge for edge in outline if forbidden & set(edge.ends)]
            if is_away or (reaching and not self._passes_through(reaching)):
                raise ValueError(
                    f"{label} reaches into the PML layer. It must lie strictly inside "
                    f"{self.inner!r}: move it, or enlarge the inner box of the PML. Only a "
                    "straight guide may pass right through the layer."
                )
            if number not in shown:
                warn(f"{label} is hidden by other shapes. A later shape covers an earlier one.")
        if not self.borders:
            raise ValueError("The obstacles cover the whole domain. Make them smaller.")

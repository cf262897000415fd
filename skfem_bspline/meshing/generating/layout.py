"""The arrangement of shapes in a domain: checking it, and listing the curves to mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Protocol, runtime_checkable

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ...runtime.arguments import point_text
from ..shapes.closed import Piece, Rectangle, Shape
from ..shapes.polygons import encloses, turning_angles

_BEHIND_LAYER = 1.3
"""No wave is left at the outer edge of a layer, so the edges there may be longer."""


@runtime_checkable
class Layer(Protocol):
    """A layer around the domain, between two rectangles or two disks."""

    def outlines(self) -> tuple[Shape, Shape]:
        """Return the inner and the outer shape."""


@dataclass(frozen=True)
class Outline:
    """Pieces of boundary that belong together."""

    pieces: list[Piece]
    is_loop: bool
    """Whether the pieces run counterclockwise around a shape, one after the other."""
    is_hole: bool = False
    coarsening: float = 1.0
    """How much longer than the mesh size its edges may be."""


def frame_outlines(inner: Shape | None, outer: Shape) -> list[Outline]:
    """Return the outer boundary, first, and the curves on which a layer's coefficients kink."""
    if inner is None:
        return [Outline(outer.pieces(), is_loop=True)]
    if not (isinstance(inner, Rectangle) and isinstance(outer, Rectangle)):
        behind = Outline(outer.pieces(), is_loop=True, coarsening=_BEHIND_LAYER)
        return [behind, Outline(inner.pieces(), is_loop=True)]
    xs, ys = map(np.unique, np.array([outer.lower, inner.lower, inner.upper, outer.upper]).T)
    ring = [(x, ys[0]) for x in xs] + [(xs[-1], y) for y in ys[1:]]
    ring += [(x, ys[-1]) for x in xs[-2::-1]] + [(xs[0], y) for y in ys[-2::-1]]
    lines = [pair for x in xs[1:-1] for pair in pairwise((x, y) for y in ys)]
    lines += [pair for y in ys[1:-1] for pair in pairwise((x, y) for x in xs)]
    border, grid = ([Piece.segment(*np.array(e)) for e in ends] for ends in (pairwise(ring), lines))
    coarsening = _BEHIND_LAYER if len(xs) == len(ys) == 4 else 1.0
    return [Outline(border, is_loop=True, coarsening=coarsening), Outline(grid, is_loop=False)]


def _crossing(first: ndarray, second: ndarray) -> ndarray | None:
    """Return a point where two closed polygons meet, or one meets itself, if there is any."""
    a, b = first[0] + 1j * first[1], second[0] + 1j * second[1]
    da, db = np.roll(a, -1) - a, np.roll(b, -1) - b
    trees = [KDTree(np.column_stack([z.real, z.imag])) for z in (a + da / 2, b + db / 2)]
    reach = 0.51 * (np.abs(da).max() + np.abs(db).max())
    near = trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray")
    i, j = near["i"], near["j"]
    if first is second:
        apart = ((i - j) % len(a) > 1) & ((j - i) % len(a) > 1)
        i, j = i[apart], j[apart]
    # In the frame of the first segment, it is the interval [0, 1] of the real axis.
    start, end = (b[j] - a[i]) / da[i], (b[j] + db[j] - a[i]) / da[i]
    slack = 1e-10
    is_along = np.maximum(np.abs(start.imag), np.abs(end.imag)) <= slack
    overlaps = np.abs(start.real + end.real - 1) <= 1 + np.abs(start.real - end.real) + slack
    rise = start.imag - end.imag
    fraction = start.imag / np.where(rise == 0, np.nan, rise)
    where = start.real + fraction * (end.real - start.real)
    crosses = np.maximum(np.abs(fraction - 0.5), np.abs(where - 0.5)) <= 0.5 + slack
    meets = np.flatnonzero(np.where(is_along, overlaps, crosses))
    if not len(meets):
        return None
    z = a[i[meets[0]]] + da[i[meets[0]]] * np.clip(np.nan_to_num(where[meets[0]]), 0, 1)
    return np.array([z.real, z.imag])


def is_within(shape: Shape, other: Shape) -> bool:
    """Tell whether a shape lies inside another, given that their boundaries do not meet."""
    return bool(encloses(other.outline, shape.outline[:, :1])[0])


def check_layout(
    obstacles: Sequence[Shape], inclusions: Sequence[Shape], container: Shape, has_layer: bool
) -> None:
    """Raise an error unless the shapes are simple, apart from each other, and in the container."""
    labelled = [(shape, f"The obstacle {shape!r}") for shape in obstacles]
    labelled += [(shape, f"The inclusion {shape!r}") for shape in inclusions]
    for shape, label in [*labelled, (container, "The outer boundary")]:
        outline = shape.outline
        if not np.hypot(*(outline - np.roll(outline, 1, axis=1))).all():
            raise ValueError(f"{label} stands still for a range of t. Let f(t) move steadily.")
        turns = np.abs(turning_angles(outline))
        point = outline[:, turns.argmax()] if turns.max() > np.pi - 1e-9 else None
        if point is not None or (point := _crossing(outline, outline)) is not None:
            raise ValueError(
                f"{label} crosses itself at {point_text(point)}. List its points in their order "
                "along the boundary, once round."
            )
    for shape, label in labelled:
        outside = _crossing(shape.outline, container.outline) is not None
        if outside or not is_within(shape, container):
            where = "into the PML layer" if has_layer else "out of the domain"
            raise ValueError(
                f"{label} reaches {where}. It must lie strictly inside {container!r}: move it, "
                f"or enlarge {'the inner box of the PML' if has_layer else 'the domain'}."
            )
    for (first, label), (second, _) in combinations(labelled, 2):
        a, b = first.outline, second.outline
        if (a.max(axis=1) < b.min(axis=1)).any() or (b.max(axis=1) < a.min(axis=1)).any():
            continue
        is_buried = is_within(second, first) and first in obstacles
        is_buried |= is_within(first, second) and second in obstacles
        if is_buried or _crossing(a, b) is not None:
            raise ValueError(
                f"{label} and {second!r} overlap or touch. Move them apart, or describe their "
                "union as one shape. Only an inclusion may have other shapes inside it."
            )

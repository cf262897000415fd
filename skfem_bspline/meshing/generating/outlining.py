"""The borders as chains of edges: their points, their arcs, and the polygons that they enclose."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import shapely
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander

from ..arcs import ARC_DEGREE, ARC_NODES, no_arcs
from ..shapes.pieces import Piece, as_complex, as_real
from .layout import Border

_CHEBYSHEV_TAIL = np.linalg.inv(chebvander(2 * ARC_NODES - 1, ARC_DEGREE))[-4:].T
"""Takes the points of an arc to its last Chebyshev coefficients."""
_FOLLOWS = 1e-13
"""An arc follows its curve if those coefficients are below this share of the coordinates."""
_UNEVEN = 0.15
"""How far along the chord, as a share of it, an arc's points may be from `ARC_NODES`."""


def _by_chord(piece: Piece, start: ndarray, stop: ndarray) -> ndarray:
    """Return the piece's points (n, nodes) that project onto `ARC_NODES` of n chords.

    The chords run from the parameters `start` to `stop`. Bisection finds the points, so the
    curve's speed does not matter.
    """
    first, last = piece.at(start)[:, None], piece.at(stop)[:, None]
    low, high = (np.outer(t, np.ones(len(ARC_NODES))) for t in (start, stop))
    for _ in range(60):
        middle = (low + high) / 2
        is_short = ((piece.at(middle) - first) / (last - first)).real < ARC_NODES
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.hstack([first, piece.at(low[:, 1:-1]), last])


def _arcs(piece: Piece, t: ndarray) -> tuple[ndarray, float]:
    """Return the arcs (2, n, nodes) between the parameters t, and about how far off they are."""
    z = piece.at(np.outer(t[:-1], 1 - ARC_NODES) + np.outer(t[1:], ARC_NODES))

    def in_chords() -> ndarray:
        """Return the points in coordinates in which each chord runs from 0 to 1."""
        return (z - z[:, :1]) / (z[:, -1:] - z[:, :1])

    is_poor = np.abs(z @ _CHEBYSHEV_TAIL).max(axis=1) > _FOLLOWS * np.abs(z).max()
    is_poor |= np.abs(in_chords().real - ARC_NODES).max(axis=1) > _UNEVEN
    if is_poor.any():
        z[is_poor] = _by_chord(piece, t[:-1][is_poor], t[1:][is_poor])
    offsets = np.abs(in_chords().imag @ _CHEBYSHEV_TAIL) * np.abs(z[:, -1:] - z[:, :1])
    return as_real(z), float(offsets.max())


class Surface(NamedTuple):
    """A connected part of a region. Edges have the shape (2, m)."""

    region: int
    loops: list[ndarray]
    """The edges, in order, of its outer boundary and then of each hole."""
    embedded: ndarray
    """Further edges that its mesh must have."""


class Outlines:
    """The nodes on all borders.

    Attributes
    ----------
    points
        Shape (2, n).
    edges
        For each border, the numbers of the points, shape (2, edges).
    arcs, deviation
        The curved edges, and the farthest that one is off its curve.
    """

    def __init__(
        self,
        borders: Sequence[Border],
        nodes: Sequence[ndarray],
        is_curved: Callable[[Border], bool],
    ) -> None:
        self._borders = borders
        self._numbers: dict[complex, int] = {}
        self.edges = []
        arcs = [(no_arcs(), 0.0)]
        for border, t in zip(borders, nodes):
            chain = [self._numbers.setdefault(z, len(self._numbers)) for z in border.piece.at(t)]
            self.edges.append(np.array([chain[:-1], chain[1:]]))
            if is_curved(border) and not border.piece.is_straight:
                arcs.append(_arcs(border.piece, t))
        self.points = as_real(np.array(list(self._numbers)))
        self.arcs = np.concatenate([points for points, _ in arcs], axis=1)
        self.deviation = max(deviation for _, deviation in arcs)

    def _lines(self, edges: ndarray) -> ndarray:
        return shapely.linestrings(self.points[:, edges].T)

    def tangle(self) -> ndarray | None:
        """Return a point near which two edges cross or coincide, if there is one."""
        edges = np.hstack(self.edges)
        lines = self._lines(edges)
        i, j = shapely.STRtree(lines).query(lines, "intersects")
        shared = (edges[:, None, i] == edges[:, j]).sum(axis=(0, 1))
        wrong = i[(i != j) & (shared != 1)]
        return self.points[:, edges[:, wrong[0]]].mean(axis=1) if len(wrong) else None

    def surfaces(self) -> list[Surface]:
        """Return the connected parts of all meshed regions."""
        # gmsh may leave the inside of an embedded loop unrefined, so each region is a surface.
        on_left: dict[tuple[int, ...], int] = {}  # the region left of each directed edge
        inner = [np.empty((2, 0), dtype=int)]  # edges with one region on both sides
        for border, edges in zip(self._borders, self.edges):
            sides = zip([edges, edges[::-1]], border.role.regions)
            if len(set(border.role.regions)) == 1:
                inner.append(edges)
            else:
                for directed, region in compress(sides, border.role.is_meshed):
                    on_left |= dict.fromkeys(map(tuple, directed.T), region)
        outline_edges = np.unique(np.sort(list(on_left)), axis=0).T
        inner_edges = np.hstack(inner)
        found = []
        for face in shapely.get_parts(shapely.polygonize(self._lines(outline_edges))):
            outer, *holes = map(self._loop, shapely.get_rings(face))
            face_region = on_left.get(tuple(outer[:, 0]))
            if face_region is not None:
                is_inside = shapely.contains_xy(face, *self.points[:, inner_edges].mean(axis=1))
                loops = [outer, *sorted(holes, key=np.min)]
                found.append(Surface(face_region, loops, inner_edges[:, is_inside]))
        return found

    def _loop(self, ring: shapely.LinearRing) -> ndarray:
        """Return a closed line's edges (2, m), counterclockwise from its lowest-numbered point."""
        z = as_complex(shapely.get_coordinates(ring).T)[:: 1 if ring.is_ccw else -1]
        numbers = np.array([self._numbers[point] for point in z[:-1]])
        numbers = np.roll(numbers, -numbers.argmin())
        return np.array([numbers, np.roll(numbers, -1)])

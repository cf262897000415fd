"""The boundaries of several shapes, cut where they meet, with what lies on either side."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
import shapely
from numpy import ndarray
from scipy.spatial import KDTree

from .contacts import curved_contacts
from .pieces import Piece, as_complex, as_real

_TOUCH_UNCERTAINTY = 2e4
"""In units of the slack: a point of tangency is known much less well than a crossing."""


class Figure(Protocol):
    """The members of a shape that `arrange` uses."""

    @property
    def is_open(self) -> bool:
        """Whether it is a curve without an inside."""

    @property
    def slack(self) -> float:
        """The distance within which points are one."""

    def pieces(self) -> list[Piece]:
        """Return the pieces of the boundary, which have the inside on their left."""

    def contains(self, x: ndarray) -> ndarray:
        """Tell which points (2, n) lie inside."""


@dataclass(frozen=True, eq=False)
class Edge:
    """The stretch of `source` from t = start to stop, which meets no other between its ends."""

    source: Piece
    start: float
    stop: float
    ends: ndarray
    """Its two end points; edges that meet have exactly the same complex number here."""
    owners: ndarray
    """Whether it is part of each shape's boundary; shape (shapes,)."""
    sides: ndarray
    """Whether each shape is on its left, and on its right; shape (2, shapes)."""

    @cached_property
    def piece(self) -> Piece:
        return self.source.part(self.start, self.stop, self.ends)

    def reversed(self) -> Piece:
        return self.source.part(self.stop, self.start, self.ends[::-1])


class _Network:
    """The pieces of all shapes, with the vertices that lie on each.

    By the number of a piece, `ends` holds the two end vertices of one that is not closed, and
    `cuts` maps each other vertex on it to its parameter.
    """

    def __init__(self, shapes: Sequence[Figure], marks: ndarray) -> None:
        self.pieces = [piece for shape in shapes for piece in shape.pieces()]
        self.owners = np.repeat(range(len(shapes)), [len(shape.pieces()) for shape in shapes])
        self.slacks = np.array([shape.slack for shape in shapes])[self.owners]
        self._tree = shapely.STRtree([piece.line for piece in self.pieces])
        self._reach = 2 * max(piece.sag for piece in self.pieces) + 4 * self.slacks.max()
        self.cuts: list[dict[complex, float]] = [{} for _ in self.pieces]

        chained = np.flatnonzero([not piece.is_closed for piece in self.pieces])
        ends = np.ravel([self.pieces[i].ends for i in chained]).astype(complex)
        # A closed piece that touches another of its shape starts there, and needs that vertex.
        uses = Counter(end for piece in self.pieces for end in piece.ends)
        starts = [piece.ends[0] for piece in self.pieces if piece.is_closed]
        marks = np.append(marks, [start for start in starts if uses[start] > 2])
        # The best known points come first, since the first of a cluster stands for it.
        found = [(ends, np.repeat(self.slacks[chained], 2), 1.0), (marks, self.slacks.max(), 1.0)]
        found += sorted(self._contacts(), key=lambda contact: contact[2])
        points = np.concatenate([z for z, _, _ in found])
        slacks = np.concatenate([np.broadcast_to(slack, len(z)) for z, slack, _ in found])
        uncertainties = np.concatenate([np.full(len(z), factor) for z, _, factor in found])
        first = _first_nearby(points, slacks * uncertainties)
        self.ends = dict(zip(chained.tolist(), points[first[: len(ends)]].reshape(-1, 2)))
        self._cut(points[np.unique(first)], slacks[np.unique(first)])
        for number, piece in enumerate(self.pieces):
            if piece.is_closed and not self.cuts[number]:
                self._cut(piece.ends[:1], self.slacks[[number]])
                self.cuts[number] = {piece.ends[0]: 0.0}

    def _contacts(self) -> list[tuple[ndarray, float, float]]:
        """Return groups of points where different shapes meet, as (points, slack, uncertainty).

        The uncertainty is in units of the slack.
        """
        lines = self._tree.geometries
        found = []
        pairs = self._tree.query(lines, "dwithin", self._reach)
        for i, j in pairs[:, self.owners[pairs[0]] < self.owners[pairs[1]]].T:
            a, b = self.pieces[i], self.pieces[j]
            slack = self.slacks[[i, j]].min()
            if not (a.is_straight and b.is_straight):
                crossings, touches = curved_contacts(a, b, slack)
                found += [(crossings, slack, 1.0), (touches, slack, _TOUCH_UNCERTAINTY)]
            elif lines[i].crosses(lines[j]):
                ends = shapely.points(*as_real(np.append(a.ends, b.ends)))
                # If an end lies on the other line, they meet there, or run together.
                if shapely.distance(ends, lines[[j, j, i, i]]).min() > slack:
                    crossing = shapely.get_coordinates(lines[i].intersection(lines[j]))
                    found.append((as_complex(crossing.T), slack, 1.0))
        return found

    def _cut(self, points: ndarray, slacks: ndarray) -> None:
        """Add each point to the cuts of the pieces that it lies on, unless it is their end."""
        near, pieces = self._tree.query(shapely.points(*as_real(points)), "dwithin", self._reach)
        for number in np.unique(pieces).tolist():
            piece = self.pieces[number]
            nearby = near[pieces == number]
            nearby = nearby[(points[nearby, None] != self.ends.get(number, [])).all(axis=1)]
            if len(nearby):
                t = piece.nearest(points[nearby])
                slack = 4 * np.minimum(slacks[nearby], self.slacks[number])
                is_on = np.abs(piece.at(t) - points[nearby]) <= slack
                self.cuts[number] |= dict(zip(points[nearby][is_on], t[is_on]))

    def stretches(self, number: int) -> list[tuple[float, float, ndarray]]:
        """Return the parameters and the ends of the stretches between a piece's vertices."""
        cuts = sorted(((t, z) for z, t in self.cuts[number].items()), key=lambda cut: cut[0])
        if self.pieces[number].is_closed:
            cuts.append((cuts[0][0] + 1, cuts[0][1]))
        else:
            cuts = [(0.0, self.ends[number][0]), *cuts, (1.0, self.ends[number][1])]
        return [(s, t, np.array([a, b])) for (s, a), (t, b) in pairwise(cuts)]


def _first_nearby(points: ndarray, radii: ndarray) -> ndarray:
    """Return, for each point, the number of the first point within its radius, transitively."""
    if not len(points):
        return np.empty(0, dtype=int)
    xy = as_real(points).T
    first = np.array([min(ball) for ball in KDTree(xy).query_ball_point(xy, radii)])
    while (first[first] != first).any():
        first = first[first]
    return first


def _direction_along(edge: Edge, other: Edge, slack: float) -> int:
    """Compare two edges with the same ends: 1 if they coincide, -1 if in reverse, and else 0."""
    z, other_velocity, _ = other.piece.motion(np.array([0.3, 0.6]))
    nearest, velocity, _ = edge.piece.motion(edge.piece.nearest(z))
    direction = int(np.sign((other_velocity / velocity)[0].real))
    return direction if np.abs(nearest - z).max() <= 8 * slack else 0


def arrange(shapes: Sequence[Figure], marks: Sequence[complex] = ()) -> list[Edge]:
    """Return the edges of all shapes, in their order; one that several share comes once.

    Edges also end at those of the points `marks` that lie on them.
    """
    network = _Network(shapes, np.array(marks, dtype=complex))
    edges = []
    by_ends: dict[frozenset[complex], list[Edge]] = defaultdict(list)
    for number, (piece, owner) in enumerate(zip(network.pieces, network.owners)):
        for start, stop, ends in network.stretches(number):
            if ends[0] == ends[1] and piece.is_straight:
                continue
            flags = np.zeros((3, len(shapes)), dtype=bool)
            edge = Edge(piece, start, stop, ends, flags[0], flags[1:])
            same_ends = by_ends[frozenset(ends)]
            slack = network.slacks[number]
            directions = (
                (other, _direction_along(other, edge, slack))
                for other in same_ends
                if not other.owners[owner]
            )
            kept, direction = next((pair for pair in directions if pair[1]), (edge, 1))
            if kept is edge:
                same_ends.append(edge)
                edges.append(edge)
            kept.owners[owner] = True
            kept.sides[int(direction < 0), owner] = not shapes[owner].is_open
    # An edge is wholly inside or outside each other shape, so one point of it decides.
    middles = as_real(np.array([edge.piece.at(np.array(0.47)) for edge in edges]))
    owners = np.array([edge.owners for edge in edges])
    for number, shape in enumerate(shapes):
        others = np.flatnonzero(~owners[:, number])
        for index in others[shape.contains(middles[:, others])]:
            edges[index].sides[:, number] = True
    return edges


def joined(
    edges: Sequence[Edge], label: Callable[[Edge], Hashable], marks: Sequence[complex] = ()
) -> list[Edge]:
    """Return the edges, with consecutive stretches of one piece joined again.

    A cut stays if a third edge ends there, if it is one of `marks`, or if `label` changes there.
    """
    uses = Counter([*marks, *(end for edge in edges for end in edge.ends)])

    def continues(first: Edge, second: Edge) -> bool:
        is_next = first.source is second.source and first.ends[1] == second.ends[0]
        is_smooth = first.source.is_closed or first.stop == second.start
        return is_next and is_smooth and uses[second.ends[0]] == 2 and label(first) == label(second)

    def both(first: Edge, second: Edge) -> Edge:
        stop = first.stop + second.stop - second.start
        return replace(first, stop=stop, ends=np.array([first.ends[0], second.ends[1]]))

    chains: dict[Piece, list[Edge]] = defaultdict(list)
    for edge in edges:
        chain = chains[edge.source]
        chain.append(both(chain.pop(), edge) if chain and continues(chain[-1], edge) else edge)
    for chain in chains.values():
        if len(chain) > 1 and continues(chain[-1], chain[0]):
            chain[0] = both(chain.pop(), chain[0])
    return [edge for chain in chains.values() for edge in chain]

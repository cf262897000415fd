"""Solving on one mesh at a few wavenumbers of a band, until the others can be interpolated."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy import ndarray

from ...runtime.memory import available_memory
from ...runtime.reporting import logger
from ..adaptive import calibration as fitted
from ..adaptive.field_study import Answer
from .interpolation import Interpolation, Snapshot
from .shared_trial import SharedTrial


class _Piece:
    """The part of a band between some snapshots, which one interpolant is to cover."""

    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        self.snapshots = sorted(snapshots, key=lambda snapshot: snapshot.k)
        self.nodes = np.array([snapshot.k for snapshot in self.snapshots])
        self.interpolation: Interpolation | None = None
        """Set once it should meet the tolerance."""

    def covers(self, k: ndarray | float) -> ndarray:
        return (self.nodes[0] < k) & (k < self.nodes[-1])


class Sampling:
    """The greedy choice of nodes among the wavenumbers of a band, as their answers are asked for.

    Parameters
    ----------
    wavenumbers
        Distinct and rising. They may be asked for in any order, each until it is released.
    anchor
        The one for which the mesh was made.

    Attributes
    ----------
    missed
        {node: its estimated error}, where the mesh does not meet the tolerance. The wavenumbers
        between such a node and its neighbours get no answer either.
    failed
        The wavenumbers at which solving raised an error. Their neighbours are still served.
    """

    def __init__(
        self,
        shared: SharedTrial,
        wavenumbers: Sequence[float],
        anchor: float,
        tolerance: float,
        memory_limit: float | None,
    ) -> None:
        self._shared, self._tolerance = shared, tolerance
        self._unsolved, self._answers = np.array(wavenumbers), dict[float, Answer]()
        self.missed: dict[float, float] = {}
        self.failed: set[float] = set()
        snapshots = [self._solved(anchor)]
        # Chebyshev's points make a good start, and tell where the mesh serves.
        spread = (1 - np.cos(np.linspace(0, np.pi, fitted.FEWEST_NODES))) / 2
        for target in wavenumbers[0] + (wavenumbers[-1] - wavenumbers[0]) * spread:
            for k in np.take(wavenumbers, np.abs(target - wavenumbers).argsort(kind="stable")):
                if k in self._unsolved and anchor not in self.missed:
                    snapshots += self._tried(float(k))
                if k not in self.failed:
                    break
        self._pieces = [_Piece(snapshots)]
        memory = fitted.SNAPSHOT_SHARE * (memory_limit or available_memory())
        self._most_nodes = np.clip(memory // snapshots[0].splines.nbytes, 2, fitted.MOST_NODES)

    def _solved(self, k: float) -> Snapshot:
        """Solve at a new node, and keep its answer."""
        snapshot, answer = self._shared.solved(k)
        self._unsolved = self._unsolved[self._unsolved != k]
        if answer.error <= self._tolerance:
            self._answers[k] = answer
        else:
            self.missed[k] = answer.error
        return snapshot

    def _tried(self, k: float) -> list[Snapshot]:
        """Return the snapshot at a new node; or none, if solving there raises an error."""
        try:
            return [self._solved(k)]
        except Exception as error:  # a separate solve will raise it for the user
            logger.info("k = %g is no node: %r", k, error)
            self.failed.add(k)
            self.release(k)
            return []

    def _served(self, piece: _Piece) -> ndarray:
        """Return a piece's unsolved points whose two neighbouring nodes meet the tolerance."""
        points = self._unsolved[piece.covers(self._unsolved)]
        is_met = ~np.isin(piece.nodes, list(self.missed))
        above = np.searchsorted(piece.nodes, points)
        return points[is_met[above - 1] & is_met[above]]

    def _with_node(self, piece: _Piece, k: float) -> list[_Piece]:
        return [_Piece([*piece.snapshots, *self._tried(float(k))])]

    def _improved(self, piece: _Piece) -> list[_Piece]:
        """Return a piece with one more node, or its two parts; or give it its interpolation."""
        snapshots, points = piece.snapshots, self._served(piece)
        for above, (first, second) in enumerate(pairwise(snapshots), 1):
            if first.kind != second.kind:  # bisect for the place where that changes
                between = points[(first.k < points) & (points < second.k)]
                if len(between):
                    return self._with_node(piece, between[len(between) // 2])
                return [_Piece(snapshots[:above]), _Piece(snapshots[above:])]
        if len(snapshots) > self._most_nodes:
            middle = len(snapshots) // 2
            return [_Piece(snapshots[: middle + 1]), _Piece(snapshots[middle:])]
        if len(snapshots) < fitted.FEWEST_NODES:
            gaps = np.abs(np.subtract.outer(points, piece.nodes)).min(axis=1)
            return self._with_node(piece, points[gaps.argmax()])
        interpolation = Interpolation(snapshots, points, self._tolerance)
        if (node := interpolation.next_node()) is not None:
            return self._with_node(piece, node)
        piece.interpolation = interpolation
        return [piece]

    def answer(self, k: float) -> Answer | None:
        """Return an answer that meets the tolerance; None if this mesh does not serve k."""
        while k not in self._answers:
            self._pieces = [piece for piece in self._pieces if len(self._served(piece))]
            piece = next((piece for piece in self._pieces if k in self._served(piece)), None)
            if piece is None:
                return None
            if piece.interpolation is None:
                successors = self._improved(piece)
            else:
                try:
                    answer = self._shared.between(k, piece.interpolation.at(k))
                    if answer is not None and answer.error <= self._tolerance:
                        return answer
                    node = piece.interpolation.node_beside(k, self._unsolved)
                except Exception as error:  # such as from a user's function of k
                    logger.info("k = %g is not interpolated: %r", k, error)
                    node = k
                successors = self._with_node(piece, node)
            self._pieces.remove(piece)
            self._pieces += successors
        return self._answers[k]

    def release(self, k: float) -> None:
        """Forget a wavenumber that will not be asked for again."""
        self._unsolved = self._unsolved[self._unsolved != k]
        self._answers.pop(k, None)

    def unserved(self) -> set[float]:
        """Return the wavenumbers that the mesh does not serve, as far as that is known."""
        served = np.concatenate([[], *map(self._served, self._pieces)])
        return {*self.missed, *np.setdiff1d(self._unsolved, served).tolist()}

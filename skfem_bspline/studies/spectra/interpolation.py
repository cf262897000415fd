"""Rational interpolation between solutions on one mesh: how wrong it is, and where to solve next.

The error has three parts.

interpolation
    How much the interpolant changes when a neighbouring node is left out.
mesh
    The estimate at the neighbouring nodes, or more where a resonance lies between them.
data
    What the interpolant misses of a user's functions of k, times the sensitivity of the field; and
    what it misses of the incoming mode of a port.

A sharp resonance that the waves hardly excite leaves no trace in their fields at the nodes. So the
response to a random load, the *probe*, is interpolated with them, by the same denominator. Its
norm, the *gain*, tells how much the problem amplifies any error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander

from ...numerics.rational import MinimalInterpolant
from ..adaptive import calibration as fitted

_TINY = 1e-150
"""A norm below this is that of a field that is zero."""
_DIRECTIONS = 4
"""So many leading combinations of the data have a say in the denominator."""
_NEGLIGIBLE_DATA = 1e-6
"""A datum that is this much smaller than the largest may be nothing but rounding."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The solutions at one node k."""

    k: float
    kind: object
    """Only snapshots of one kind can be combined; it changes where a mode is cut off."""
    groups: list[list[int]]
    """The numbers of the waves that share a matrix, and so their poles."""
    splines: ndarray
    """The coefficients (waves, N)."""
    sketches: ndarray
    """For each group, a short vector that stands for its splines."""
    probes: ndarray
    """For each group, one that stands for its probe."""
    data: ndarray
    """What the user's functions of k give."""
    feeds: dict[int, ndarray]
    """Samples of each incoming mode, by the number of its wave."""
    errors: ndarray
    """The estimated error of each field, shape (waves,)."""
    roughness: ndarray
    """The relative size of each field's missing degrees, shape (waves,)."""


def _compressed(samples: Sequence[ndarray]) -> ndarray:
    """Return n vectors of length n with the inner products of n samples, up to one factor."""
    rows = np.linalg.qr(np.transpose(samples)).R.T
    return rows / max(np.median(np.linalg.norm(rows, axis=1)), _TINY)


def _sizes(data: ndarray) -> ndarray:
    """Return the size (m,) of each datum at some wavenumbers, given the shape (wavenumbers, m)."""
    sizes = np.abs(data).max(axis=0)
    return sizes + _NEGLIGIBLE_DATA * sizes.max(initial=0.0) + _TINY


def _data_moments(snapshots: Sequence[Snapshot]) -> ndarray:
    """Return samples (n, m) of the data d(k) times falling multiples of Chebyshev's polynomials.

    A minimal interpolant finds only poles whose residues are linearly independent. A few numbers
    d(k), or the fields of a small body, span too few directions. The products add directions with
    the same poles.
    """
    nodes = np.array([snapshot.k for snapshot in snapshots])
    data = np.array([snapshot.data for snapshot in snapshots])
    directions, strengths, _ = np.linalg.svd(data / _sizes(data), full_matrices=False)
    leading = (directions * strengths / max(strengths.max(initial=0.0), _TINY))[:, :_DIRECTIONS]
    functions = np.column_stack([np.ones(len(nodes)), leading])
    polynomials = chebvander(2 * (nodes - nodes[0]) / np.ptp(nodes) - 1, len(nodes))
    polynomials *= fitted.MOMENT_WEIGHT * fitted.MOMENT_DECAY ** np.arange(len(nodes) + 1)
    return np.einsum("nf,np->nfp", functions, polynomials).reshape(len(nodes), -1)


def _relative(change: ndarray, whole: ndarray) -> ndarray:
    """Return the ratios of the norms of two arrays' rows."""
    return np.linalg.norm(change, axis=1) / np.maximum(np.linalg.norm(whole, axis=1), _TINY)


class _Fit:
    """The interpolant of one group of waves at p points, each between two of its n nodes.

    Attributes
    ----------
    cardinals, changes
        The factors (p, n) of the snapshots; and those for the error of the interpolation.
    misfits
        That error over what is allowed, shape (p,).
    priorities
        1 / |Q|, which is largest where another node gains most.
    growth
        The factor on the error of the mesh at the node below and above each point, shape (2, p).
    sensitivities
        1 + k |du/dk| / |u|, shape (p,).
    """

    def __init__(self, snapshots: Sequence[Snapshot], group: int, k: ndarray, aim: float) -> None:
        nodes = np.array([snapshot.k for snapshot in snapshots])
        fields = _compressed([snapshot.sketches[group] for snapshot in snapshots])
        probes = _compressed([snapshot.probes[group] for snapshot in snapshots])
        probe_aim = max(fitted.PROBE_ACCURACY, aim)
        samples = np.hstack([fields, aim / probe_aim * probes, _data_moments(snapshots)])
        interpolant = MinimalInterpolant(nodes, samples)
        self.cardinals = interpolant.cardinals(k)
        self.priorities = 1 / np.abs(interpolant.denominator(k))
        values, responses = self.cardinals @ fields, self.cardinals @ probes
        self.sensitivities = 1 + k * _relative(interpolant.slopes(k) @ fields, values)

        below = np.searchsorted(nodes, k) - 1
        neighbours = np.array([below, below + 1])
        changes = np.array([self.cardinals, self.cardinals])
        for node in np.unique(neighbours):
            is_kept, (sides, points) = nodes != nodes[node], np.nonzero(neighbours == node)
            rival = MinimalInterpolant(nodes[is_kept], samples[is_kept]).cardinals(k[points])
            changes[sides, points] -= np.insert(rival, node, 0, axis=1)
        changes *= fitted.INTERPOLATION_SAFETY
        misfits = [
            np.maximum(
                _relative(c @ fields, values) / aim, _relative(c @ probes, responses) / probe_aim
            )
            for c in changes
        ]
        # Leaving out the node next to a point overstates its error, so the smaller change counts.
        self.changes = changes[np.argmin(misfits, axis=0), np.arange(len(k))]
        self.misfits = np.min(misfits, axis=0)
        gains = np.linalg.norm(responses, axis=1)
        self.growth = _growth(gains, np.linalg.norm(probes, axis=1)[neighbours], below)


def _growth(gains: ndarray, at_nodes: ndarray, intervals: ndarray) -> ndarray:
    """Return the factors (2, p) from the mesh's errors at two neighbouring nodes to those between.

    The mesh shifts a pole a little, and the error from that goes as the square of the gain. Without
    a peak of the gain between the nodes, the error is largest at one of them.

    The `gains` (p,) are those at the points, in rising order; `at_nodes` (2, p) those at their
    neighbours; and `intervals` (p,) tell which points have the same neighbours.
    """
    is_first, is_last = (np.diff(intervals, **{end: -1}) != 0 for end in ("prepend", "append"))
    before = np.where(is_first, at_nodes[0], np.roll(gains, 1))
    after = np.where(is_last, at_nodes[1], np.roll(gains, -1))
    has_peak = np.isin(intervals, intervals[gains > np.maximum(before, after)])
    return np.where(has_peak, np.maximum(gains / at_nodes, 1) ** 2, 1.0)


class Combination(NamedTuple):
    """The factors that combine the snapshots at one wavenumber. `point` is its row in each fit."""

    snapshots: Sequence[Snapshot]
    fit_of: dict[int, _Fit]
    """The fit for each wave."""
    point: int
    neighbours: tuple[Snapshot, Snapshot]

    @property
    def kind(self) -> object:
        return self.snapshots[0].kind

    def spline_and_deviation(self, wave: int) -> ndarray:
        """Return the coefficients of a wave's field, and about their error; shape (2, N)."""
        fit, splines = self.fit_of[wave], [snapshot.splines[wave] for snapshot in self.snapshots]
        return np.array([fit.cardinals[self.point], fit.changes[self.point]]) @ splines

    def mesh_error(self, wave: int, roughness: float) -> float:
        """Return the error that the mesh leaves in a wave's field, which has this roughness."""
        errors = [snapshot.errors[wave] for snapshot in self.neighbours]
        usual = max(snapshot.roughness[wave] for snapshot in self.neighbours)
        growth = max(roughness / max(usual, fitted.ROUNDING), 1)
        return float(growth * np.max(errors * self.fit_of[wave].growth[:, self.point]))

    def feed_error(self, wave: int, feed: ndarray) -> float:
        """Return the relative error of a wave's incoming mode, given samples of the true one.

        The sign of a mode and its place in the list may jump with k, and its field then does too.
        """
        known = np.array([snapshot.feeds[wave] for snapshot in self.snapshots])
        missed = self.fit_of[wave].cardinals[self.point] @ known - feed
        return float(np.linalg.norm(missed) / np.linalg.norm(feed))

    def data_error(self, data: ndarray) -> float:
        """Return the relative error of the fields, from what is missed of the true data."""
        if not data.size:
            return 0.0
        known, errors = np.array([snapshot.data for snapshot in self.snapshots]), []
        sizes = _sizes(np.array([data, *(snapshot.data for snapshot in self.neighbours)]))
        for fit in dict.fromkeys(self.fit_of.values()):
            missed = np.abs(fit.cardinals[self.point] @ (known - data)) / sizes
            errors.append(fitted.DATA_SENSITIVITY * fit.sensitivities[self.point] * missed.max())
        return float(np.max(errors))


class Interpolation:
    """The interpolants of snapshots of one kind, at rising points k between their rising nodes."""

    def __init__(self, snapshots: Sequence[Snapshot], k: ndarray, tolerance: float) -> None:
        self._snapshots, self._k, self._tolerance = snapshots, k, tolerance
        self._below = np.searchsorted([snapshot.k for snapshot in snapshots], k) - 1
        groups, aim = snapshots[0].groups, fitted.INTERPOLATION_SHARE * tolerance
        self._fits = [_Fit(snapshots, number, k, aim) for number in range(len(groups))]
        self._fit_of = {wave: fit for fit, group in zip(self._fits, groups) for wave in group}

    def next_node(self) -> float | None:
        """Return the point at which to solve next; None if all should meet the tolerance."""
        worst = max(self._fits, key=lambda fit: np.max(fit.misfits))
        if not (worst.misfits <= 1).all():
            return float(self._k[np.argmax(np.where(worst.misfits <= 1, 0, worst.priorities))])
        neighbours, excess = np.array([self._below, self._below + 1]), []
        for fit, group in zip(self._fits, self._snapshots[0].groups):
            errors = np.array([snapshot.errors[group].max() for snapshot in self._snapshots])
            total = (errors[neighbours] * fit.growth).max(axis=0) / self._tolerance
            total += fitted.INTERPOLATION_SHARE * fit.misfits
            excess.append(np.where(total <= 1, 0, total))
        return float(self._k[np.max(excess, axis=0).argmax()]) if np.any(excess) else None

    def node_beside(self, k: float, unsolved: ndarray) -> float:
        """Return the unsolved point at which to solve, for a k that misses the tolerance."""
        is_beside = self._below == self._below[np.searchsorted(self._k, k)]
        is_candidate = is_beside & np.isin(self._k, unsolved)
        return float(self._k[is_candidate][self._fits[0].priorities[is_candidate].argmax()])

    def at(self, k: float) -> Combination:
        """Return the interpolant at one of the points."""
        point = int(np.searchsorted(self._k, k))
        below = self._below[point]
        neighbours = self._snapshots[below], self._snapshots[below + 1]
        return Combination(self._snapshots, self._fit_of, point, neighbours)

"""The modes that the ports on one channel list, as mixtures of its eigenmodes.

Where several ports share a channel, each gets the mixtures that lie under it: the eigenvectors of
the position s among the eigenmodes, whose eigenvalues are their centres (Kivelson, 1982). Those of
one port are then mixed back into the nearest that have one beta each. So a guide that couples to
no other has its own modes, and two equal ones have the sum and the difference of theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import legval
from numpy.typing import ArrayLike

from ...media.conditions import Opening
from ...media.incident import Feed
from ...numerics.panel_quadrature import PHASE_PER_PANEL, panel_rule
from ...runtime.arguments import as_points, point_text
from ...solvers.arrays import real_if_possible
from .channel import Channel
from .eigenmodes import eigenmodes_of, orthonormalized

DEGENERATE = 1e-6
"""Modes whose beta differ by less than this share count as degenerate."""
_MOST_OUTSIDE = 0.02
"""The share of a mode's power that may pass beside all ports without a warning."""
_MOST_SHARED = 0.25
"""The share of a mode's power that may pass through the other ports without a warning."""


@dataclass(frozen=True, eq=False)
class Mode:
    """A travelling mode of a port, profile(x) exp(i propagation_constant n) on its way out.

    Attributes
    ----------
    port
        The name of the port.
    propagation_constant, effective_index
        beta, and beta / k; complex if the guide is lossy, or leaks.
    """

    port: str
    propagation_constant: complex
    effective_index: complex
    _tangent: ndarray
    _spans: ndarray
    _series: ndarray
    _tails: tuple[tuple[int, ndarray, ndarray], ...] = ()
    """For each open end: its number, and the amplitudes and the rates of the tail beyond it."""

    def profile(self, x: ArrayLike) -> ndarray:
        """Return the mode at the feet on the port's line of points (2, ...); NaN behind a wall.

        The integral of beta profile^2 / (k density) is 1: the power, if there is no loss.
        """
        s, (starts, ends) = np.tensordot(self._tangent, as_points(x), 1), self._spans
        edges = np.clip(np.searchsorted(ends, s), 0, len(ends) - 1)
        t = (2 * s - (starts + ends)[edges]) / (ends - starts)[edges]
        values = legval(np.clip(t, -1, 1), self._series[:, edges], tensor=False)
        values = np.where(np.abs(t) <= 1 + 1e-6, values, np.nan)
        for end, amplitudes, rates in self._tails:
            distances = s - ends[-1] if end else starts[0] - s
            tail = np.exp(-np.multiply.outer(np.maximum(distances, 0), rates)) @ amplitudes
            values = np.where(distances > 0, tail, values)
        return values[()]

    def __repr__(self) -> str:
        return f"<Mode of the port {self.port!r}, effective_index={self.effective_index:.10g}>"


@dataclass(frozen=True)
class IncomingMode(Feed):
    """A mode on its way in with the amplitude 1, by the numbers of its channel and of itself."""

    channel: int
    number: int


def _eigenpairs(symmetric: ndarray) -> tuple[ndarray, ndarray]:
    """Return the eigenvalues of a symmetric matrix, by rising real part, and vectors V' V = I."""
    if not symmetric.imag.any():
        return np.linalg.eigh(symmetric.real)
    values, vectors = np.linalg.eig(symmetric)
    order = np.argsort(values.real)
    return values[order], orthonormalized(vectors[:, order], np.eye(len(values)))


def degenerate_runs(betas: ndarray) -> list[ndarray]:
    """Return the numbers of some sorted beta, in groups that are degenerate."""
    is_step = np.abs(np.diff(betas)) > DEGENERATE * np.abs(betas[1:])
    return np.split(np.arange(len(betas)), np.flatnonzero(is_step) + 1)


def _unmixed(mixtures: ndarray, betas: ndarray, positions: ndarray) -> ndarray:
    """Return the columns in the span of some that have one beta each, the lowest mode first.

    Degenerate ones are as far apart as they can be, and in their order along the line.
    """
    negated, vectors = _eigenpairs(-(mixtures.T * betas) @ mixtures)
    mixtures = mixtures @ vectors + 0j
    for run in degenerate_runs(negated):
        group = mixtures[:, run]
        mixtures[:, run] = group @ _eigenpairs(group.T @ positions @ group)[1]
    return real_if_possible(mixtures)


def _owner(openings: Sequence[Opening], s: float) -> int:
    """Return the number of the port that covers a point, the most centrally; -1 if none does."""
    offsets = {
        n: abs(o.start + o.stop - 2 * s) for n, o in enumerate(openings) if o.start <= s <= o.stop
    }
    return min(offsets, key=offsets.__getitem__, default=-1)


class PortModes:
    """The modes of the ports on one channel, at one wavenumber.

    Attributes
    ----------
    eigenmodes, scales
        Those of the channel, and the factors sqrt(k / beta) that give them unit power.
    modes
        Those that are listed: port by port, the lowest first.
    amplitudes
        For each of those as a column, the amplitudes on the channel's line of the eigenmodes of
        unit power, when it comes in with the amplitude 1 at its port. The same column takes the
        outgoing amplitudes on the line to its own at the port.
    """

    def __init__(self, channel: Channel, openings: Sequence[Opening], k: float) -> None:
        self.channel, self._openings, self._k = channel, openings, k
        self.eigenmodes = eigenmodes_of(channel, k)
        betas, positions = self.eigenmodes.betas, self.eigenmodes.positions()
        self.scales = np.sqrt(k / betas)
        centres, localized = _eigenpairs(positions)
        owners = np.array([_owner(openings, centre) for centre in centres.real], dtype=int)
        self._strays = centres.real[owners < 0]
        self._owners: list[Opening] = []
        parts = [np.empty((len(betas), 0))]
        for number, opening in enumerate(openings):
            is_under_port = owners == number
            if is_under_port.any():
                span = np.eye(len(betas)) if is_under_port.all() else localized[:, is_under_port]
                parts.append(_unmixed(span, betas, positions))
                self._owners += [opening] * is_under_port.sum()
        self._mixtures = np.hstack(parts)
        self._mixtures = self._mixtures * self._signs()
        depths = np.array([opening.depth for opening in self._owners])
        self.amplitudes = self._mixtures * np.exp(-1j * np.outer(betas, depths))
        self.modes = list(map(self._mode, self._owners, self._mixtures.T))

    def _profiles(self, s: ndarray) -> ndarray:
        """Return the listed modes at points (n,), shape (modes, n)."""
        return (self._mixtures.T * self.scales) @ self.eigenmodes.at(s)[0]

    def _signs(self) -> ndarray:
        """Return the signs that make the first lobe of each listed mode positive."""
        breaks = self.eigenmodes.breaks
        samples = self._profiles(np.linspace(breaks[:-1], breaks[1:], 40, axis=1).ravel())
        is_lobe = np.abs(samples) > 0.3 * np.abs(samples).max(axis=1, keepdims=True)
        return np.where(samples[np.arange(len(samples)), is_lobe.argmax(axis=1)].real < 0, -1, 1)

    def _mode(self, opening: Opening, mixture: ndarray) -> Mode:
        """Return the Mode sum_j mixture_j eigenmode_j, with beta = sum_j mixture_j^2 beta_j."""
        found, weights = self.eigenmodes, mixture * self.scales
        beta = (mixture**2 @ found.betas).item()
        tails = tuple(
            (end, found.tails[end] * weights, real_if_possible(found.rates[end]))
            for end, wall in enumerate(self.channel.walls)
            if wall is None
        )
        spans, tangent = np.array([found.breaks[:-1], found.breaks[1:]]), self.channel.line.tangent
        series = found.series @ weights
        return Mode(opening.name, beta, beta / self._k, tangent, spans, series, tails)

    def crosstalk(self) -> tuple[float, list[str]]:
        """Return the most amplitude that two guides exchange between their ports, and those."""
        depths = np.array([opening.depth for opening in self._owners])
        couplings = (self._mixtures.T * self.eigenmodes.betas) @ self._mixtures
        exchanged = np.abs(couplings * np.subtract.outer(depths, depths))
        if not exchanged.any():
            return 0.0, []
        pair = np.unravel_index(exchanged.argmax(), exchanged.shape)
        return float(exchanged.max()), [self._owners[number].name for number in pair]

    def _shares_within(self, openings: Sequence[Opening]) -> ndarray:
        """Return the share of each listed mode's power that passes through some ports.

        Of one that covers an end of the channel, only the part among the guides counts.
        """
        found, spans = self.eigenmodes, np.array([opening[1:3] for opening in openings])
        spans = np.where(np.isinf(spans), found.breaks[[0, -1]], spans)
        is_open = [wall is None for wall in self.channel.walls]
        spans = spans.clip(*np.where(is_open, [-np.inf, np.inf], found.breaks[[0, -1]]))
        longest = PHASE_PER_PANEL / 2 / np.abs(found.rates).max(initial=self._k)
        s, ds = panel_rule(np.union1d(spans, found.breaks), longest)
        ds *= ((s > spans[:, :1]) & (s < spans[:, 1:])).any(axis=0) * 1
        return (self._mixtures.T @ found.at(s)[0]) ** 2 @ (self.channel.coefficients(s)[0] * ds)

    def warnings(self) -> list[str]:
        """Return a sentence for each mode that is not listed, and for each port that is short."""
        k, name, found = self._k, self._openings[0].name, list[str]()
        for reason, betas in self.eigenmodes.left_out.items():
            index = betas[betas.real.argmax()] / k
            found.append(
                f"At the port {name!r}, a mode of the effective index {index:.4g} {reason}."
            )
        for centre in self._strays[:1]:
            place = point_text(self.channel.line.points(centre))
            found.append(
                f"Beside the port {name!r}, {len(self._strays)} guided modes lie under no port, "
                f"such as one around {place}. They are not listed; lengthen the port, or add one."
            )
        is_whole = np.isinf([opening.start for opening in self._openings]).any()
        within_ports = self._shares_within(self._openings)
        for mode, share in zip(self.modes, [] if is_whole else np.abs(1 - within_ports)):
            if share > _MOST_OUTSIDE:
                found.append(
                    f"The port {mode.port!r} is too short for its mode of the effective index "
                    f"{mode.effective_index:.6g}: {share:.0%} of the power passes beside it. The "
                    "whole mode is used; lengthen the port if that is meant."
                )
        for opening in self._openings if len(self._openings) > 1 else ():
            others = [other for other in self._openings if other is not opening]
            shares = within_ports - self._shares_within([opening])
            is_of_port = [owner is opening for owner in self._owners]
            if np.abs(shares[is_of_port]).max(initial=0.0) > _MOST_SHARED:
                found.append(
                    f"A mode of the port {opening.name!r} lies largely under another port, such as "
                    f"{others[0].name!r}. Give each guide one port, or give one port to them all."
                )
        return found

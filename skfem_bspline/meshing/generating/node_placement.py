"""The nodes on the borders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ...runtime.arguments import point_text
from ..arcs import ROUNDING
from ..shapes.pieces import Piece, as_real, extent, turning_angles
from .corners import Corner
from .gaps import Feet, Surroundings
from .layout import Border
from .sizing import SizeField

_SAMPLES_PER_EDGE, _MAX_SPLIT = 6, 8
_MAX_SAMPLES = 1_000_000
_SHORTEST_EDGE = 1e-9
"""Relative to the domain; gmsh merges nodes that are much closer."""
_THIN, _FACING = 0.3, 0.5
"""Borders closer than this share of an edge, at an angle with a smaller sine, get facing nodes."""
_CROWDED = 0.4
"""The share of an edge within which a node gives way to one that faces another."""
_CUSP_LENGTH = 0.04
"""The length of the last triangle between tangent curves, over their radius."""


@dataclass
class _Sampled:
    """A piece, with parameters that are made ever denser until they resolve the wanted size."""

    piece: Piece
    t: ndarray

    def __post_init__(self) -> None:
        self.z = self.piece.at(self.t)
        self.steps = np.abs(np.diff(self.z))
        z = np.r_[self.z[-2], self.z, self.z[1]] if self.piece.is_closed else self.z
        steps = np.abs(np.diff(z))
        bends = (
            np.abs(turning_angles(z)) * 2 / (steps[1:] + steps[:-1]) * (not self.piece.is_straight)
        )
        self.curvatures = bends if self.piece.is_closed else np.r_[bends[0], bends, bends[-1]]

    def shape_sizes(self, turn: float) -> ndarray:
        """Return the size that the piece's own length and curvature allow, at each sample."""
        return turn / np.maximum(self.curvatures, turn / (1.5 * self.steps.sum()))

    def denser(self, shares: ndarray) -> "_Sampled":
        """Return more samples, given the share of an edge that each step is."""
        if (counts := np.minimum(np.ceil(shares * _SAMPLES_PER_EDGE), _MAX_SPLIT)).max() <= 1:
            return self
        places = np.append(0, np.cumsum(counts))
        return _Sampled(self.piece, np.unique(np.interp(np.arange(places[-1] + 1), places, self.t)))


def _stacked(parameters: Sequence[ndarray]) -> tuple[ndarray, ndarray]:
    """Return the border and the parameter of each point."""
    owners = np.repeat(range(len(parameters)), [len(t) for t in parameters])
    return owners, np.concatenate(parameters)


class _Placer:
    """An edge turns by at most `turn` radians; see `place_nodes`."""

    def __init__(
        self, borders: Sequence[Border], corners: Sequence[Corner], size: SizeField, turn: float
    ) -> None:
        self._borders, self._size, self._turn = borders, size, turn
        self._around = Surroundings(borders)
        self._is_meshed = np.array([border.role.is_meshed for border in borders])
        self._cusps = [
            (corner.point, _CUSP_LENGTH / np.abs(corner.curvatures).max())
            for corner in corners
            if corner.is_cusp
        ]
        sharp = [corner for corner in corners if corner.is_sharp]
        reach = size.requested(as_real(np.array([c.point for c in sharp] or borders[0].piece.ends)))
        self._corner_sizes = {
            corner.point: 2 * self._around.clearance(corner, h / 2)
            for corner, h in zip(sharp, reach)
        }
        self.samples = [
            _Sampled(border.piece, np.union1d(border.piece.samples[0][::2], np.linspace(0, 1, 5)))
            for border in borders
        ]

    def _in_cusp(self, z: ndarray) -> ndarray:
        return np.any([np.abs(z - tip) < reach for tip, reach in [(0, 0), *self._cusps]], axis=0)

    def _gap_sizes(self, z: ndarray, sizes: ndarray) -> ndarray:
        """Return the longest edges for which a straight diagonal stays within a curved gap."""
        feet = self._around.feet(z, sizes / 2, *(own := _stacked([s.t for s in self.samples])))
        tangents = np.concatenate([np.gradient(sample.z) for sample in self.samples])[feet.points]
        bends = np.concatenate([sample.curvatures for sample in self.samples])[feet.points]
        bends, gaps = np.maximum(bends, np.abs(feet.curvatures)), np.abs(feet.offsets)
        is_right = (feet.offsets / tangents).imag < 0
        counts = self._is_meshed[own[0][feet.points], is_right.astype(int)] & (bends > 0)
        counts &= ~self._in_cusp(z[feet.points])
        sines = np.sin(np.angle(feet.velocities / tangents))[counts]
        longest = (
            2 * self._turn * np.sqrt(gaps[counts] * bends[counts] + sines**2 / 4) / bends[counts]
        )
        np.minimum.at(
            limits := np.full(len(z), np.inf),
            feet.points[counts],
            np.maximum(longest, 2 * gaps[counts]),
        )
        return limits

    def _sizes(self) -> list[ndarray]:
        """Return the size at each sample, and teach the size field the small features."""
        z, own = np.concatenate([s.z for s in self.samples]), []
        for sample, border in zip(self.samples, self._borders):
            wanted = self._size.on_border(border.role.regions, as_real(sample.z))
            own.append(np.minimum(sample.shape_sizes(self._turn), wanted))
            at_ends = [self._corner_sizes.get(end, np.inf) for end in sample.piece.ends]
            own[-1][[0, -1]] = np.minimum(own[-1][[0, -1]], at_ends)
        x, features = as_real(z), np.concatenate(own)
        features = np.minimum(
            features, self._gap_sizes(z, np.minimum(features, self._size.requested(x)))
        )
        self._size.set_features(x, np.maximum(features, ROUNDING * np.ptp(x)))
        sizes = np.minimum(self._size(x), features)
        if sizes.min() < _SHORTEST_EDGE * extent(z) or len(sizes) > _MAX_SAMPLES:
            raise ValueError(
                f"The mesh would need edges of length {sizes.min():.1e} near "
                f"{point_text(x[:, sizes.argmin()])}. If shapes nearly touch there, let them touch "
                "or move them apart; otherwise the mesh size is too small for this domain."
            )
        return np.split(sizes, np.cumsum([len(sample.t) for sample in self.samples])[:-1])

    def resolve(self, twins: Mapping[int, int]) -> None:
        """Sample until the sizes are known, and count the edges that each sample lies along."""
        while True:
            self.sizes, samples = self._sizes(), self.samples
            for first, second in twins.items():
                image = samples[second].piece.points(1 - samples[first].t)
                self.sizes[first] = np.minimum(self.sizes[first], self._size(image))
            self.samples = [
                sample.denser(sample.steps / np.minimum(h[:-1], h[1:]))
                for sample, h in zip(samples, self.sizes)
            ]
            if all(len(old.t) == len(new.t) for old, new in zip(samples, self.samples)):
                break
        self._progress = [
            np.append(0, np.cumsum(2 * sample.steps / (h[:-1] + h[1:]))) / border.coarsening
            for sample, h, border in zip(samples, self.sizes, self._borders)
        ]

    def _facing(self, nodes: Sequence[ndarray]) -> tuple[Feet, ndarray, ndarray]:
        """Return the feet of nodes across thin gaps, and the border and parameter of each node."""
        z, velocities, _ = map(
            np.concatenate, zip(*(s.piece.motion(t) for s, t in zip(self.samples, nodes)))
        )
        sizes = np.concatenate(
            [np.interp(t, s.t, h) for t, s, h in zip(nodes, self.samples, self.sizes)]
        )
        feet = self._around.feet(z, _THIN * sizes, *(own := _stacked(nodes)))
        faces = np.abs(np.sin(np.angle(feet.velocities / velocities[feet.points]))) < _FACING
        return Feet(*(values[faces] for values in feet)), *own

    def _progress_at(self, number: int, t: ndarray) -> ndarray:
        return np.interp(t, self.samples[number].t, self._progress[number])

    def _with_room(self, number: int, kept: ndarray, added: ndarray) -> ndarray:
        """Return the parameters `kept`, and those of `added` that crowd no other."""
        taken, found = list(self._progress_at(number, kept)), list(kept)
        for t, place in zip(added, self._progress_at(number, added)):
            if np.abs(np.subtract(taken, place)).min() > _CROWDED:
                taken.append(place)
                found.append(t)
        return np.sort(found)

    def _filled(self, number: int, fixed: ndarray, longest: float = 1.0) -> ndarray:
        """Return nodes at equal steps of progress between fixed ones."""
        places, nodes = self._progress_at(number, fixed), [fixed]
        for step in np.flatnonzero(np.diff(places) > longest):
            count = int(np.ceil(places[step + 1] - places[step] - 0.01))
            targets = np.linspace(places[step], places[step + 1], count + 1)[1:-1]
            nodes.append(np.interp(targets, self._progress[number], self.samples[number].t))
        t = np.unique(np.concatenate(nodes))
        return t[~self._in_cusp(self._borders[number].piece.at(t)) | (t == 0) | (t == 1)]

    def nodes(self) -> list[ndarray]:
        """Return the nodes. Of two borders that face each other, the first places them for both."""
        numbers, ends = range(len(self._borders)), np.array([0.0, 1.0])
        feet = self._facing([ends for _ in numbers])[0]
        fixed = [self._with_room(n, ends, feet.t[feet.borders == n]) for n in numbers]
        nodes = [self._filled(n, fixed[n]) for n in numbers]
        feet, owners, t = self._facing(nodes)
        is_earlier = feet.borders + feet.t / 2 < (owners + t / 2)[feet.points]
        follows = np.isin(np.arange(len(t)), feet.points[is_earlier])
        leads = ~follows[feet.points]
        for n in np.union1d(feet.borders[leads], owners[follows]):
            faced = self._with_room(n, fixed[n], feet.t[leads & (feet.borders == n)])
            nodes[n] = self._filled(n, self._with_room(n, faced, t[(owners == n) & ~follows]), 1.6)
        return nodes


def place_nodes(
    borders: Sequence[Border],
    corners: Sequence[Corner],
    size: SizeField,
    turn: float,
    twins: Mapping[int, int],
) -> list[ndarray]:
    """Return the parameters of the nodes on each border, and teach `size` the small features.

    An edge turns by at most `turn` radians. At a corner it is at most twice as long as the way to
    the next border. Along a film or a gap it stays long, and faces an edge on the other side.
    `twins` pairs straight borders that run opposite ways and get equal nodes.
    """
    placer = _Placer(borders, corners, size, turn)
    placer.resolve(twins)
    nodes = placer.nodes()
    for first, second in twins.items():
        nodes[second] = 1 - nodes[first][::-1]
    return nodes

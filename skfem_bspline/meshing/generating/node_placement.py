"""Placing the mesh's nodes on the borders, by the size, the curvature and the gaps between them.

Nodes lie at equal steps of a border's progress, the integral of ds / h for the local size h. One
unit of progress is one edge.
"""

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
"""The samples wanted along an edge, and the most parts into which one pass splits a step."""
_MAX_SAMPLES = 1_000_000
_QUARTERS = np.linspace(0, 1, 5)
"""The parameters at which every border is sampled."""
_SHORTEST_EDGE = 1e-9
"""Relative to the domain; gmsh merges nodes that are much closer."""
_THIN, _FACING = 0.3, 0.5
"""Borders closer than this share of an edge, at an angle with a smaller sine, get facing nodes."""
_CROWDED = 0.4
"""The share of an edge within which a node gives way to one that faces another."""
_CUSP_LENGTH = 0.04
"""The length of the last triangle between tangent curves, over their radius."""
_CROSSING = 1e-3
"""Curves that meet at a larger angle than this cross, and are not truly tangent."""


@dataclass
class _Sampled:
    """A piece, with parameters that are made ever denser until they resolve the wanted size."""

    piece: Piece
    t: ndarray

    def __post_init__(self) -> None:
        self.z = self.piece.at(self.t)
        self.steps = np.abs(self.z[1:] - self.z[:-1])
        self.curvatures = np.zeros(len(self.t)) if self.piece.is_straight else self._bends()

    def _bends(self) -> ndarray:
        """Return the modulus of the curvature at each sample, from the turns of the polyline."""
        z, is_closed = self.z, self.piece.is_closed
        z = np.concatenate([z[-2:-1], z, z[1:2]]) if is_closed else z
        steps = np.abs(np.diff(z))
        bends = np.abs(turning_angles(z)) * 2 / (steps[1:] + steps[:-1])
        return bends if is_closed else np.concatenate([bends[:1], bends, bends[-1:]])

    def shape_sizes(self, turn: float) -> ndarray:
        """Return min(turn / curvature, 1.5 * the piece's length) at each sample."""
        return turn / np.maximum(self.curvatures, turn / (1.5 * self.steps.sum()))

    def denser(self, shares: ndarray) -> "_Sampled":
        """Return more samples, given the share of an edge that each step is."""
        counts = np.minimum(np.ceil(shares * _SAMPLES_PER_EDGE), _MAX_SPLIT)
        if counts.max() <= 1:
            return self
        places = np.append(0, np.cumsum(counts))
        return _Sampled(self.piece, np.unique(np.interp(np.arange(places[-1] + 1), places, self.t)))


def _stacked(parameters: Sequence[ndarray]) -> tuple[ndarray, ndarray]:
    """Return the border and the parameter of each point, from the parameters on each border."""
    owners = np.repeat(range(len(parameters)), [len(t) for t in parameters])
    return owners, np.concatenate(parameters)


def _cusp_length(corner: Corner, size: SizeField) -> float:
    """Return the length of the last triangle in a cusp.

    Curves that cross at a small angle may be almost straight, and then get the usual size.
    """
    length = _CUSP_LENGTH / np.abs(corner.curvatures).max()
    if corner.openings[corner.is_meshed].min() < _CROSSING:
        return float(length)
    return float(min(length, size.requested(as_real(np.array([corner.point])))[0]))


class _Placer:
    """The state of `place_nodes`: `resolve` finds the sizes, and then `nodes` places the nodes."""

    def __init__(
        self, borders: Sequence[Border], corners: Sequence[Corner], size: SizeField, turn: float
    ) -> None:
        self._borders, self._size, self._turn = borders, size, turn
        self._around = Surroundings(borders)
        self._is_meshed = np.array([border.role.is_meshed for border in borders])
        self._cusps = [(c.point, _cusp_length(c, size)) for c in corners if c.is_cusp]
        sharp = [corner for corner in corners if corner.is_sharp]
        reach = size.requested(as_real(np.array([c.point for c in sharp] or borders[0].piece.ends)))
        self._corner_sizes = {
            corner.point: 2 * self._around.clearance(corner, h / 2)
            for corner, h in zip(sharp, reach)
        }
        self.samples = [
            _Sampled(border.piece, np.union1d(border.piece.samples[0][::2], _QUARTERS))
            for border in borders
        ]

    def _in_cusp(self, z: ndarray) -> ndarray:
        """Tell which points lie along the last triangle of a cusp, where no node may be."""
        is_in_cusp = np.zeros(len(z), dtype=bool)
        for tip, reach in self._cusps:
            is_in_cusp |= np.abs(z - tip) < reach
        return is_in_cusp

    def _gap_sizes(self, z: ndarray, sizes: ndarray) -> ndarray:
        """Return, at the samples z, the longest edge whose diagonal stays within a curved gap.

        For a gap of width g and curvature c, between borders at the angle a, that is

            max(2 turn sqrt(g c + sin(a)^2 / 4) / c, 2 g).

        It is infinite where no such gap is narrower than half of `sizes`.
        """
        owners, t = _stacked([sample.t for sample in self.samples])
        feet = self._around.feet(z, sizes / 2, owners, t)
        # Central differences, which are one-sided at the ends of a border.
        before, after = np.maximum(feet.points - 1, 0), np.minimum(feet.points + 1, len(z) - 1)
        before, after = (
            np.where(owners[i] == owners[feet.points], i, feet.points) for i in (before, after)
        )
        tangents = z[after] - z[before]
        bends = np.concatenate([sample.curvatures for sample in self.samples])[feet.points]
        bends = np.maximum(bends, np.abs(feet.curvatures))
        is_right = (feet.offsets / tangents).imag < 0
        is_gap = self._is_meshed[owners[feet.points], is_right.astype(int)] & (bends > 0)
        is_gap &= ~self._in_cusp(z[feet.points])
        gaps, bends = np.abs(feet.offsets)[is_gap], bends[is_gap]
        sines = np.sin(np.angle(feet.velocities / tangents))[is_gap]
        longest = 2 * self._turn * np.sqrt(gaps * bends + sines**2 / 4) / bends
        limits = np.full(len(z), np.inf)
        np.minimum.at(limits, feet.points[is_gap], np.maximum(longest, 2 * gaps))
        return limits

    def _sizes(self) -> list[ndarray]:
        """Return the sizes at each border's samples, and set the size field's small features."""
        by_border = []
        for sample, border in zip(self.samples, self._borders):
            bends = sample.curvatures * border.is_drawn  # the field does not bend with a PML
            wanted = self._size.on_border(border.role.regions, as_real(sample.z), bends)
            allowed = np.minimum(sample.shape_sizes(self._turn), wanted)
            at_ends = [self._corner_sizes.get(end, np.inf) for end in sample.piece.ends]
            allowed[0], allowed[-1] = min(allowed[0], at_ends[0]), min(allowed[-1], at_ends[1])
            by_border.append(allowed)
        z = np.concatenate([sample.z for sample in self.samples])
        x = as_real(z)
        features = np.concatenate(by_border)
        gap_sizes = self._gap_sizes(z, np.minimum(features, self._size.requested(x)))
        features = np.minimum(features, gap_sizes)
        self._size.set_features(x, np.maximum(features, ROUNDING * np.ptp(x)))
        sizes = np.minimum(self._size(x), features)
        if sizes.min() < _SHORTEST_EDGE * extent(z) or len(sizes) > _MAX_SAMPLES:
            raise ValueError(
                f"The mesh would need edges of length {sizes.min():.1e} near "
                f"{point_text(x[:, sizes.argmin()])}. If shapes nearly touch there, let them touch "
                "or move them apart; otherwise the mesh size is too small for this domain."
            )
        return np.split(sizes, np.cumsum([len(sample.t) for sample in self.samples])[:-1])

    def resolve(self, opposite_sides: Mapping[int, int]) -> None:
        """Refine the samples until they resolve the sizes, and integrate each border's progress."""
        while True:
            self.sizes = self._sizes()
            samples = self.samples
            for first, second in opposite_sides.items():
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
        motions = [sample.piece.motion(t) for sample, t in zip(self.samples, nodes)]
        z, velocities, _ = map(np.concatenate, zip(*motions))
        sizes = np.concatenate(
            [np.interp(t, s.t, h) for t, s, h in zip(nodes, self.samples, self.sizes)]
        )
        owners, parameters = _stacked(nodes)
        feet = self._around.feet(z, _THIN * sizes, owners, parameters)
        faces = np.abs(np.sin(np.angle(feet.velocities / velocities[feet.points]))) < _FACING
        return Feet(*(values[faces] for values in feet)), owners, parameters

    def _progress_at(self, number: int, t: ndarray) -> ndarray:
        return np.interp(t, self.samples[number].t, self._progress[number])

    def _with_room(self, number: int, kept: ndarray, added: ndarray) -> ndarray:
        """Return the parameters `kept`, and those of `added` that crowd no other."""
        if not len(added):
            return np.sort(kept)
        taken = list(self._progress_at(number, kept))
        found = list(kept)
        for t, place in zip(added, self._progress_at(number, added)):
            if np.abs(np.subtract(taken, place)).min() > _CROWDED:
                taken.append(place)
                found.append(t)
        return np.sort(found)

    def _filled(self, number: int, fixed: ndarray, longest: float = 1.0) -> ndarray:
        """Return the parameters `fixed`, with steps of over `longest` edges divided equally."""
        places = self._progress_at(number, fixed)
        nodes = [fixed]
        for step in np.flatnonzero(np.diff(places) > longest):
            count = int(np.ceil(places[step + 1] - places[step] - 0.01))
            targets = np.linspace(places[step], places[step + 1], count + 1)[1:-1]
            nodes.append(np.interp(targets, self._progress[number], self.samples[number].t))
        t = np.unique(np.concatenate(nodes))
        if not self._cusps:
            return t
        return t[~self._in_cusp(self._borders[number].piece.at(t)) | (t == 0) | (t == 1)]

    def nodes(self) -> list[ndarray]:
        """Return the parameters of the nodes on each border.

        Of two borders that face each other, the first leads: the second takes the feet of its
        nodes. A border that faces itself is led by its lower parameters.
        """
        numbers = range(len(self._borders))
        ends = np.array([0.0, 1.0])
        feet = self._facing([ends for _ in numbers])[0]
        fixed = [self._with_room(n, ends, feet.t[feet.borders == n]) for n in numbers]
        nodes = [self._filled(n, fixed[n]) for n in numbers]
        feet, owners, t = self._facing(nodes)
        is_earlier = feet.borders + feet.t / 2 < (owners + t / 2)[feet.points]
        follows = np.isin(np.arange(len(t)), feet.points[is_earlier])
        leads = ~follows[feet.points]
        for n in np.union1d(feet.borders[leads], owners[follows]):
            faced = self._with_room(n, fixed[n], feet.t[leads & (feet.borders == n)])
            kept = self._with_room(n, faced, t[(owners == n) & ~follows])
            nodes[n] = self._filled(n, kept, longest=1.6)
        return nodes


def place_nodes(
    borders: Sequence[Border],
    corners: Sequence[Corner],
    size: SizeField,
    turn: float,
    opposite_sides: Mapping[int, int],
) -> list[ndarray]:
    """Return the parameters of the nodes on each border, and set the small features of `size`.

    An edge turns by at most `turn` radians. At a corner it is at most twice the distance to the
    next border. Along a film or a gap it stays long, and faces an edge on the other side.
    `opposite_sides` pairs the straight borders of a periodic cell, which run opposite ways and
    get matching nodes.
    """
    placer = _Placer(borders, corners, size, turn)
    placer.resolve(opposite_sides)
    nodes = placer.nodes()
    for first, second in opposite_sides.items():
        nodes[second] = 1 - nodes[first][::-1]
    return nodes

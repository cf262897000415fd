"""The local mesh size, and the nodes that it puts on the boundaries."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...runtime.arguments import as_positive, point_text
from ..arcs import ROUNDING
from ..shapes.closed import Piece
from ..shapes.polygons import turning_angles
from .layout import Outline

Size = float | Callable[[ndarray], ndarray]

_GROWTH = 0.6
"""How fast the size may grow with the distance from a small feature."""
_SAMPLES_PER_EDGE = 6
_MAX_SAMPLES = 1_000_000
_SHORTEST_EDGE = 1e-9
"""Relative to the domain; gmsh merges nodes that are much closer."""


class SizeField:
    """The user's size, lowered near small features of the geometry."""

    def __init__(self, size: Size) -> None:
        self._size = size if callable(size) else as_positive(size, "The mesh size")
        self._features, self._feature_sizes = np.empty((0, 2)), np.empty(0)

    @property
    def constant(self) -> float | None:
        """The size, if it is the same everywhere."""
        return None if callable(self._size) or len(self._features) else self._size

    def requested(self, x: ndarray) -> ndarray:
        """Return the user's size at points (2, n)."""
        if not callable(self._size):
            return np.full(x.shape[1], self._size)
        sizes = np.broadcast_to(np.asarray(self._size(x), dtype=float), x.shape[1:])
        if not (valid := (sizes > 0) & (sizes < np.inf)).all():
            raise ValueError(
                f"The mesh size is {sizes[valid.argmin()]} at {point_text(x[:, valid.argmin()])}. "
                "It must be positive and finite everywhere; bound it with numpy.clip."
            )
        return sizes

    def set_features(self, x: ndarray, sizes: ndarray) -> None:
        """Ask for these sizes at the points (2, n), which follow each other along curves."""
        small = sizes < self.requested(x)
        x, sizes = x[:, small], sizes[small]
        # One point in each square of a third of its size is enough.
        scale = np.floor(np.log2(sizes / 3))
        order = np.argsort(sizes, kind="stable")
        cells = np.vstack([scale, np.floor((x - x[:, :1]) / 2**scale)])[:, order]
        kept = order[np.unique(cells, axis=1, return_index=True)[1]]
        self._features, self._feature_sizes = np.ascontiguousarray(x[:, kept].T), sizes[kept]

    def __call__(self, x: ndarray) -> ndarray:
        sizes = self.requested(x).copy()
        if len(self._features):
            for start in range(0, len(sizes), 1000):
                part = slice(start, start + 1000)
                grown = self._feature_sizes + _GROWTH * cdist(x[:, part].T, self._features)
                sizes[part] = np.minimum(sizes[part], grown.min(axis=1))
        return sizes


@dataclass
class _Sampled:
    """A piece, with parameters that are made ever denser until they resolve the wanted size."""

    piece: Piece
    outline: int
    number: int
    t: ndarray

    def __post_init__(self) -> None:
        self.x = self.piece.points(self.t)
        self.steps = np.hypot(*np.diff(self.x))

    def shape_sizes(self, turn: float) -> ndarray:
        """Return the size that the piece's own length and curvature allow, at each sample."""
        if self.piece.is_straight:
            return np.full(len(self.t), 1.5 * self.steps.sum())
        curvature = (
            np.abs(turning_angles(self.x[:, :-1])) * 2 / (self.steps + np.roll(self.steps, 1))
        )
        return turn / np.maximum(np.append(curvature, curvature[0]), turn / self.steps.sum())


def _gaps(
    samples: list[_Sampled], outlines: Sequence[Outline], x: ndarray, reach: float
) -> ndarray:
    """Return the distance from each sample, across the domain, to another stretch of boundary."""

    def spread(values: list) -> ndarray:
        return np.repeat(values, [len(sample.t) for sample in samples])

    owner = spread([sample.outline for sample in samples])
    number = spread([sample.number for sample in samples])
    count = spread([len(outlines[sample.outline].pieces) for sample in samples])
    length = spread([sample.steps.sum() for sample in samples])
    along = np.concatenate([np.append(0, np.cumsum(sample.steps)) for sample in samples])
    tangents = np.hstack([np.gradient(sample.x, axis=1) for sample in samples])
    is_hole = np.array([outline.is_hole for outline in outlines])[owner]
    is_grid = np.array([not outline.is_loop for outline in outlines])[owner]
    is_frame = is_grid | (owner == 0)

    distance, j = KDTree(x.T).query(x.T, 32, distance_upper_bound=reach)
    i, j = np.arange(len(owner))[:, None], np.minimum(j, len(owner) - 1)
    apart = np.abs(along[i] - along[j])
    is_far_along = np.where(
        count[i] == 1,
        np.minimum(apart, length[i] - apart) > 3 * distance,
        ((number[i] - number[j]) % count[i] > 1) & ((number[j] - number[i]) % count[i] > 1),
    )
    outward = tangents[1, i] * (x[0, j] - x[0, i]) - tangents[0, i] * (x[1, j] - x[1, i])
    faces = is_far_along & (distance > 0) & (~is_hole[i] | (outward > 0))
    counts = np.where(owner[i] == owner[j], faces, True)
    counts &= ~(is_frame[i] & is_frame[j] & is_grid.any())
    return np.where(counts, distance, np.inf).min(axis=1)


def place_nodes(
    outlines: Sequence[Outline], size: SizeField, turn: float, twins: Mapping[int, int]
) -> list[list[ndarray]]:
    """Return the parameters of the nodes on each piece, and teach `size` the small features.

    An edge turns by at most `turn` radians, and is at most twice as long as the gap beside it.
    `twins` pairs straight pieces of the first outline that run opposite ways and get equal nodes.
    """
    samples = [
        _Sampled(piece, owner, number, np.linspace(0, 1, 5 if piece.is_straight else 257))
        for owner, outline in enumerate(outlines)
        for number, piece in enumerate(outline.pieces)
    ]
    while True:
        x = np.hstack([sample.x for sample in samples])
        features = np.concatenate([sample.shape_sizes(turn) for sample in samples])
        gaps = _gaps(samples, outlines, x, size.requested(x).max() / 2)
        size.set_features(x, np.maximum(np.minimum(features, 2 * gaps), ROUNDING * np.ptp(x)))
        sizes = np.minimum(size(x), features)
        if sizes.min() < _SHORTEST_EDGE * np.ptp(x, axis=1).max() or len(sizes) > _MAX_SAMPLES:
            raise ValueError(
                f"The mesh would need edges of length {sizes.min():.1e} near "
                f"{point_text(x[:, sizes.argmin()])}. Either shapes touch there, or a Curve has a "
                "corner (use Polygon), or the mesh size is too small for this domain."
            )
        wanted = np.split(sizes, np.cumsum([len(sample.t) for sample in samples])[:-1])
        for first, second in twins.items():
            image = samples[second].piece.points(1 - samples[first].t)
            wanted[first] = np.minimum(wanted[first], size(image))
        edges = [s.steps / np.minimum(h[:-1], h[1:]) for s, h in zip(samples, wanted)]
        if max(share.max() for share in edges) * _SAMPLES_PER_EDGE <= 1:
            break
        for index, (sample, share) in enumerate(zip(samples, edges)):
            if (coarse := share * _SAMPLES_PER_EDGE > 1).any():
                t = np.union1d(sample.t, ((sample.t[:-1] + sample.t[1:]) / 2)[coarse])
                samples[index] = _Sampled(sample.piece, sample.outline, sample.number, t)

    nodes: list[list[ndarray]] = [[] for _ in outlines]
    for sample, h in zip(samples, wanted):
        progress = np.append(0, np.cumsum(2 * sample.steps / (h[:-1] + h[1:])))
        count = max(int(np.ceil(progress[-1] / outlines[sample.outline].coarsening - 0.01)), 1)
        targets = np.linspace(0, progress[-1], count + 1)
        nodes[sample.outline].append(np.interp(targets, progress, sample.t))
    for first, second in twins.items():
        nodes[0][second] = 1 - nodes[0][first][::-1]
    return nodes

"""The local mesh size."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy import ndarray
from scipy.spatial.distance import cdist

from ...runtime.arguments import as_positive, point_text

Size = float | Callable[[ndarray], ndarray]
RegionalSize = Callable[[int, ndarray, bool], ndarray | float]
"""A bound for the size, from a region, points in it, and whether they are on its border."""

GROWTH = 0.6
"""How fast the size may grow with the distance from a small feature."""
_LEAST_SHRINKING = 1.05
"""A size that bending would divide by less is kept, since gmsh is faster for a constant size."""


class SizeField:
    """The user's size, lowered near small features of the geometry.

    With features of the sizes h_i at the points x_i,

        h(x) = min(size(x), min_i (h_i + GROWTH |x - x_i|)).

    `at` and `on_border` also apply the bound `regional`, unless that is None. `on_border` shortens
    the edges that bend, so that none turns by more radians than `turn`.
    """

    def __init__(
        self, size: Size, regional: RegionalSize | None = None, turn: float = np.inf
    ) -> None:
        self._regional, self._turn = regional, turn
        self._size = size if callable(size) else as_positive(size, "The mesh size")
        self._features, self._feature_sizes = np.empty((0, 2)), np.empty(0)

    @property
    def is_function(self) -> bool:
        """Whether the user's size depends on the place."""
        return callable(self._size)

    @property
    def constant(self) -> float | None:
        """The size if it is the same everywhere, and otherwise None."""
        return None if callable(self._size) or self._regional or len(self._features) else self._size

    def requested(self, x: ndarray) -> ndarray:
        """Return the user's size at points (2, n)."""
        if not callable(self._size):
            return np.full(x.shape[1], self._size)
        sizes = np.broadcast_to(np.asarray(self._size(x), dtype=float), x.shape[1:])
        valid = (sizes > 0) & (sizes < np.inf)
        if not valid.all():
            raise ValueError(
                f"The mesh size is {sizes[valid.argmin()]} at {point_text(x[:, valid.argmin()])}. "
                "It must be positive and finite everywhere; bound it with numpy.clip."
            )
        return sizes

    def on_border(self, regions: Iterable[int], x: ndarray, curvatures: ndarray) -> ndarray:
        """Return the bound for the size at points (2, n) of a border, or infinity.

        The regions beside the border set one. Where it bends, the size h_0 of a straight border
        falls to the h with

            1 / h^2 = 1 / h_0^2 + (curvature / turn)^2.
        """
        bounds = np.full(x.shape[1], np.inf)
        if self._regional:
            for region in regions:
                bounds = np.minimum(bounds, self._regional(region, x, True))
        straight = np.minimum(bounds, self.requested(x))
        shrinking = np.hypot(1, straight * curvatures / self._turn)
        return np.where(shrinking > _LEAST_SHRINKING, straight / shrinking, bounds)

    def at(self, region: int, z: complex) -> float:
        """Return the size at one point of a region. It must be cheap: gmsh asks point by point."""
        x = np.array([[z.real], [z.imag]])
        size = self.requested(x)[0] if callable(self._size) else self._size
        if self._regional:
            size = min(size, np.ravel(self._regional(region, x, False))[0])
        if len(self._features):
            size = min(size, GROWTH * (np.abs(self._places - z) + self._head_starts).min())
        return size

    def set_features(self, x: ndarray, sizes: ndarray) -> None:
        """Ask for these sizes at the points (2, n), which follow each other along curves."""
        small = sizes < self.requested(x)
        x, sizes = x[:, small], sizes[small]
        # One point in each square of a third of its size is enough.
        scale = np.floor(np.log2(sizes / 3))
        order = np.argsort(sizes, kind="stable")
        cells = np.vstack([scale, np.floor((x - x[:, :1]) / 2**scale)])[:, order]
        by_cell = np.lexsort(cells[::-1])
        is_first = np.diff(cells[:, by_cell], prepend=np.inf).any(axis=0)
        kept = order[by_cell[is_first]]
        self._features = np.ascontiguousarray(x[:, kept].T)
        self._feature_sizes = sizes[kept]
        # The same features in the form that is fastest for `at`.
        self._places = x[0, kept] + 1j * x[1, kept]
        self._head_starts = sizes[kept] / GROWTH

    def __call__(self, x: ndarray) -> ndarray:
        """Return h at points (2, n), without the regional bound."""
        sizes = self.requested(x).copy()
        if len(self._features):
            for start in range(0, len(sizes), 1000):
                part = slice(start, start + 1000)
                grown = self._feature_sizes + GROWTH * cdist(x[:, part].T, self._features)
                sizes[part] = np.minimum(sizes[part], grown.min(axis=1))
        return sizes

"""A costly smooth function on a fine grid, from Chebyshev interpolation on tiles."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebpts1, chebvander

_NODES, _PHASE = 22, 14.0
"""The nodes along each side of a tile, and the radians of a wave that they resolve."""
_LEAST_GAIN = 1.5
"""A tile with fewer points than this multiple of its nodes is not interpolated."""
_STRAIGHT_BORDER = 0.2
"""A tile is cut along a line on which this share of the labels change."""
_RIM_STEP = 7
"""The interpolant of a tile is checked at every so many points of its rim."""

Tile = tuple[range, range]
"""The rows and the columns of a part of the grid."""


@cache
def _to_series() -> ndarray:
    return np.linalg.inv(chebvander(chebpts1(_NODES), _NODES - 1))


def _halves(tile: Tile, axis: int) -> list[Tile]:
    """Return a tile cut in two across an axis."""
    middle = len(tile[axis]) // 2
    parts = tile[axis][:middle], tile[axis][middle:]
    return [(part, tile[1]) if axis == 0 else (tile[0], part) for part in parts]


def _index(tile: Tile) -> tuple[slice, slice]:
    return slice(tile[0].start, tile[0].stop), slice(tile[1].start, tile[1].stop)


def _uniform_tiles(tile: Tile, labels: ndarray, longest: ndarray) -> list[Tile]:
    """Return parts of a tile that each have one label other than -1, and no side above `longest`.

    They are cut where the labels change, so that a straight border costs no points.
    """
    part = labels[_index(tile)]
    if part.size < _LEAST_GAIN * _NODES**2 or (part < 0).all():
        return []
    parts: list[Tile] = []
    for axis in (0, 1):
        changes = (np.diff(part, axis=axis) != 0).mean(axis=1 - axis)
        if not parts and changes.max(initial=0.0) > _STRAIGHT_BORDER:
            cut = changes.argmax() + 1
            sides = tile[axis][:cut], tile[axis][cut:]
            parts = [(side, tile[1]) if axis == 0 else (tile[0], side) for side in sides]
    if not parts and (np.ptp(part) or (part.shape > longest).any()):
        parts = _halves(tile, int(np.argmax(part.shape)))
    return (
        [found for p in parts for found in _uniform_tiles(p, labels, longest)] if parts else [tile]
    )


def _nodes(tile: Tile, x: ndarray) -> ndarray:
    """Return the Chebyshev points (2, _NODES^2) of a tile of the grid x, row by row."""
    first, last = (x[:, tile[0][end], tile[1][end], None] for end in (0, -1))
    return np.reshape(np.meshgrid(*(first + (last - first) * (chebpts1(_NODES) + 1) / 2)), (2, -1))


def _rim(tile: Tile) -> tuple[ndarray, ndarray]:
    """Return the rows and the columns, within a tile, of some points on its four sides."""
    is_checked = np.zeros((len(tile[0]), len(tile[1])), dtype=bool)
    is_checked[[0, -1], ::_RIM_STEP] = is_checked[::_RIM_STEP, [0, -1]] = True
    rows, columns = np.nonzero(is_checked)
    return rows, columns


def _interpolated(tile: Tile, samples: ndarray, tolerance: float) -> tuple[ndarray | None, int]:
    """Return the values on a tile, or None if they are too far off; and the axis that is rougher.

    The `samples` (components, m) are at `_nodes`, and then at `_rim`. The nodes stop short of the
    rim, so they can miss a field that decays from there, such as an evanescent order.
    """
    at_nodes, on_rim = np.split(samples, [_NODES**2], axis=1)
    series = _to_series() @ at_nodes.reshape(-1, _NODES, _NODES) @ _to_series().T
    tails = np.abs([series[:, -2:], series.mT[:, -2:]]).max(axis=(1, 2, 3))
    down, across = (chebvander(np.linspace(-1, 1, len(side)), _NODES - 1) for side in tile)
    values = down @ series @ across.T
    error = np.maximum(tails.max(), np.abs(values[:, *_rim(tile)] - on_rim).max())
    return values if error <= tolerance * np.abs(series).max() else None, int(tails.argmax())


def on_grid(
    function: Callable[[ndarray], ndarray],
    x: ndarray,
    labels: ndarray,
    wavenumber: float,
    tolerance: float,
) -> ndarray:
    """Return a function on a grid, in the shape (components, rows, columns).

    Parameters
    ----------
    function
        Takes points (2, m) to values (components, m). It is called a few times, with many points.
    x
        Equally spaced points (2, rows, columns): x changes with the column, and y with the row.
    labels
        Shape (rows, columns). The function is likely to be smooth among the points of one label.
        Those with -1 are evaluated themselves, and may be NaN.
    wavenumber
        About how fast the function turns.
    tolerance
        A tile is cut until its last coefficients, and its errors on its rim, are below this share
        of its largest coefficient.
    """
    rows, columns = labels.shape
    extents = np.nanmax(x, axis=(1, 2), initial=-np.inf) - np.nanmin(x, axis=(1, 2), initial=np.inf)
    longest = _PHASE * np.array([rows, columns]) / np.maximum(wavenumber * extents[::-1], _PHASE)
    tiles, accepted = _uniform_tiles((range(rows), range(columns)), labels, longest), []
    is_left = np.ones(labels.shape, dtype=bool)
    while tiles:
        points = [np.hstack([_nodes(t, x), x[:, *_index(t)][:, *_rim(t)]]) for t in tiles]
        ends = np.cumsum([part.shape[1] for part in points])
        rough = []
        for tile, samples in zip(tiles, np.split(function(np.hstack(points)), ends[:-1], axis=1)):
            on_tile, axis = _interpolated(tile, samples, tolerance)
            if on_tile is not None:
                accepted.append((tile, on_tile))
                is_left[_index(tile)] = False
            elif len(tile[axis]) > _NODES:
                rough += _halves(tile, axis)
        tiles = [tile for tile in rough if len(tile[0]) * len(tile[1]) >= _LEAST_GAIN * _NODES**2]
    rest = function(x[:, is_left])
    values = np.empty((len(rest), rows, columns), dtype=rest.dtype)
    values[:, is_left] = rest
    for tile, on_tile in accepted:
        values[:, *_index(tile)] = on_tile
    return values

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
        if not parts and changes.max(initial=0.0) > 0.2:
            cut = changes.argmax() + 1
            sides = tile[axis][:cut], tile[axis][cut:]
            parts = [(side, tile[1]) if axis == 0 else (tile[0], side) for side in sides]
    if not parts and (np.ptp(part) or (part.shape > longest).any()):
        parts = _halves(tile, int(np.argmax(part.shape)))
    return (
        [found for p in parts for found in _uniform_tiles(p, labels, longest)] if parts else [tile]
    )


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
        The grid (2, rows, columns), with x along the rows and y along the columns.
    labels
        Shape (rows, columns). The function is likely to be smooth among the points of one label.
        Those with -1 are evaluated themselves, and may be NaN.
    wavenumber
        About how fast the function turns.
    tolerance
        A tile is cut until its last coefficients are below this share of its largest.
    """
    rows, columns = labels.shape
    extents = np.nanmax(x, axis=(1, 2), initial=-np.inf) - np.nanmin(x, axis=(1, 2), initial=np.inf)
    longest = _PHASE * np.array([rows, columns]) / np.maximum(wavenumber * extents[::-1], _PHASE)
    tiles, known = _uniform_tiles((range(rows), range(columns)), labels, longest), []
    is_left = np.ones(labels.shape, dtype=bool)
    while tiles:
        grids = []
        for ys, xs in tiles:
            first, last = x[:, ys[0], xs[0], None], x[:, ys[-1], xs[-1], None]
            grids.append(np.meshgrid(*(first + (last - first) * (chebpts1(_NODES) + 1) / 2)))
        points: ndarray = np.array(grids).swapaxes(0, 1)
        samples = function(points.reshape(2, -1)).reshape(-1, *points.shape[1:])
        series, rough = _to_series() @ samples @ _to_series().T, []
        for tile, coefficients in zip(tiles, series.swapaxes(0, 1)):
            tails = np.abs([coefficients[:, -2:], coefficients.mT[:, -2:]]).max(axis=(1, 2, 3))
            if tails.max() <= tolerance * np.abs(coefficients).max():
                known.append((tile, coefficients))
                is_left[_index(tile)] = False
            elif len(tile[int(tails.argmax())]) > _NODES:
                rough += _halves(tile, int(tails.argmax()))
        tiles = [tile for tile in rough if len(tile[0]) * len(tile[1]) >= _LEAST_GAIN * _NODES**2]
    rest = function(x[:, is_left])
    values = np.empty((len(rest), rows, columns), dtype=rest.dtype)
    values[:, is_left] = rest
    for tile, coefficients in known:
        down, across = (chebvander(np.linspace(-1, 1, len(side)), _NODES - 1) for side in tile)
        values[:, *_index(tile)] = down @ coefficients @ across.T
    return values

"""How dense matrices of many sizes are stored in one array.

A triangle of order f is packed: its columns follow one another, so column j starts at
j f - j (j - 1) / 2. An array of matrices has the shape (halves, entries). Half 0 holds the lower
triangles. Half 1 holds those of the transposes, and is left out if the matrices are symmetric.

The compiled loops of this folder run over slices from index 0: the compiler vectorises that form.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy import ndarray

from ..runtime.compiling import compiled


def offsets(counts: ndarray) -> ndarray:
    """Return where n consecutive runs of these lengths start, and the last ends: shape (n + 1,)."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: ndarray, counts: ndarray) -> ndarray:
    """Return the concatenation of arange(start, start + count)."""
    return np.repeat(starts - offsets(counts)[:-1], counts) + np.arange(counts.sum())


def packed_size(order: ndarray) -> ndarray:
    """Return f (f + 1) / 2, the entries in a packed triangle, for each order f."""
    return order.astype(np.int64) * (order + 1) // 2


@compiled
def column_start(column: int, order: int) -> int:
    """Return where a column starts in a packed triangle; for column = order, the total size."""
    return column * order - column * (column - 1) // 2


@cache
def half_positions(order: int) -> ndarray:
    """Return the flat indices (2, entries) that pack a row-major matrix into its two halves."""
    column, row = np.triu_indices(order)
    return np.array([row * order + column, column * order + row])


def joined(arrays: Sequence[ndarray]) -> ndarray:
    """Concatenate packed arrays. If any has two halves, the symmetric ones get a second too."""
    halves = max(len(array) for array in arrays)
    return np.hstack([np.broadcast_to(array, (halves, array.shape[1])) for array in arrays])


def widened(array: ndarray, halves: int, dtype: np.dtype) -> ndarray:
    """Return a packed array with at least that many halves, and a type that also holds `dtype`.

    The result is the array itself if that has both already.
    """
    array = array.astype(np.result_type(array, dtype), copy=False)
    return array if len(array) >= halves else np.vstack([array, array])

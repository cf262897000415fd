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
    """Return where runs of these lengths start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: ndarray, counts: ndarray) -> ndarray:
    """Return the concatenation of arange(start, start + count)."""
    return np.repeat(starts - offsets(counts)[:-1], counts) + np.arange(counts.sum())


def packed_size(order: ndarray) -> ndarray:
    """Return the number of entries in the lower triangle of a matrix."""
    return order.astype(np.int64) * (order + 1) // 2


@compiled
def column_start(column: int, order: int) -> int:
    return column * order - column * (column - 1) // 2


@cache
def half_positions(order: int) -> ndarray:
    """Return where the entries of both halves stand in a matrix that is stored row by row."""
    column, row = np.triu_indices(order)
    return np.array([row * order + column, column * order + row])


def joined(arrays: Sequence[ndarray]) -> ndarray:
    """Return packed arrays one after the other; a symmetric one gets a second half if need be."""
    halves = max(len(array) for array in arrays)
    return np.hstack([np.broadcast_to(array, (halves, array.shape[1])) for array in arrays])


def widened(array: ndarray, halves: int, dtype: np.dtype) -> ndarray:
    """Return a packed array that can take the sum with one of that many halves and that type."""
    array = array.astype(np.result_type(array, dtype), copy=False)
    return array if len(array) >= halves else np.vstack([array, array])

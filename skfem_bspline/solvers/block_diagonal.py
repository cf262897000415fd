"""The dense blocks of a block-diagonal sparse matrix."""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray
from scipy import sparse

from .packing import offsets


def diagonal_blocks(
    matrix: sparse.spmatrix, row_groups: ndarray, column_groups: ndarray
) -> Iterator[tuple[ndarray, ndarray, ndarray]]:
    """Yield the blocks of a matrix that is block diagonal by groups, batched by shape.

    `row_groups` and `column_groups` give the group of each row and column. A batch of g blocks is
    (rows (g, m), columns (g, n), values (g, m, n)). Groups without rows are left out.
    """
    count = int(max(row_groups.max(initial=0), column_groups.max(initial=0))) + 1
    heights = np.bincount(row_groups, minlength=count)
    widths = np.bincount(column_groups, minlength=count)
    row_order = np.argsort(row_groups, kind="stable")
    column_order = np.argsort(column_groups, kind="stable")
    row_starts, column_starts = offsets(heights), offsets(widths)
    local_column = np.empty(len(column_groups), dtype=np.int64)
    local_column[column_order] = np.arange(len(column_order)) - np.repeat(
        column_starts[:-1], widths
    )
    for height, width in np.unique([heights[heights > 0], widths[heights > 0]], axis=1).T:
        groups = np.flatnonzero((heights == height) & (widths == width))
        rows = row_order[row_starts[groups, None] + np.arange(height)]
        entries = matrix[rows.ravel()].tocoo()
        values = np.zeros((rows.size, width), dtype=matrix.dtype)
        values[entries.row, local_column[entries.col]] = entries.data
        columns = column_order[column_starts[groups, None] + np.arange(width)]
        yield rows, columns, values.reshape(len(groups), height, width)

"""The dense blocks of a block-diagonal sparse matrix."""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray
from scipy import sparse

from .packing import offsets, ranges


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
    entries = matrix.tocsr()
    base = widths.max() + 1
    shapes = heights * base + widths
    for shape in np.unique(shapes[heights > 0]).tolist():
        height, width = divmod(shape, base)
        groups = np.flatnonzero(shapes == shape)
        rows = row_order[row_starts[groups, None] + np.arange(height)]
        starts = entries.indptr[rows.ravel()]
        counts = entries.indptr[rows.ravel() + 1] - starts
        stored = ranges(starts, counts)
        values = np.zeros((rows.size, width), dtype=matrix.dtype)
        local_rows = np.repeat(np.arange(rows.size), counts)
        values[local_rows, local_column[entries.indices[stored]]] = entries.data[stored]
        columns = column_order[column_starts[groups, None] + np.arange(width)]
        yield rows, columns, values.reshape(len(groups), height, width)

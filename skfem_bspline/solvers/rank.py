"""Ranks of sparse matrices, and the dense blocks of block-diagonal ones."""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .packing import offsets

_COLUMNS_PER_STEP = 400


def numerical_rank(matrix: sparse.spmatrix, tolerance: float) -> int:
    """Return the rank of a sparse matrix with rows of norm about 1.

    Orthogonal eliminations sweep along a band ordering, so only one front is ever dense.
    """
    if not matrix.nnz:
        return 0
    pattern = abs(sparse.csr_matrix(matrix))
    order = reverse_cuthill_mckee((pattern.T @ pattern).tocsr(), symmetric_mode=True)
    rows = sparse.csr_matrix(matrix)[np.diff(pattern.indptr) > 0][:, order].sorted_indices()
    step_of_row = rows.indices[rows.indptr[:-1]] // _COLUMNS_PER_STEP
    rank, front = 0, np.zeros((0, 0))
    for step, first in enumerate(range(0, rows.shape[1], _COLUMNS_PER_STEP)):
        new = rows[step_of_row == step]
        width = max(front.shape[1], new.indices.max(initial=first) + 1 - first)
        front = np.pad(front, ((0, 0), (0, width - front.shape[1])))
        front = np.vstack([front, new[:, first : first + width].toarray()])
        if len(front) > width:
            front = linalg.qr(front, mode="r")[0][:width]
        if not len(front):
            front = front[:, _COLUMNS_PER_STEP:]
            continue
        left, singular, _ = linalg.svd(front[:, :_COLUMNS_PER_STEP], lapack_driver="gesvd")
        found = int((singular > tolerance).sum())
        rank += found
        front = left[:, found:].T @ front[:, _COLUMNS_PER_STEP:]
    return rank


def diagonal_blocks(
    matrix: sparse.spmatrix, row_groups: ndarray, column_groups: ndarray
) -> Iterator[tuple[ndarray, ndarray, ndarray]]:
    """Yield the blocks of a matrix that is block diagonal by groups, batched by shape.

    Each batch is (rows (g, m), columns (g, n), values (g, m, n)). Groups without rows are left out.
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

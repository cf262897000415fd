"""The numerical rank of a sparse matrix."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

_COLUMNS_PER_STEP = 400


def numerical_rank(matrix: sparse.spmatrix, tolerance: float) -> int:
    """Return the rank of a sparse matrix with rows of norm about 1.

    The columns are taken in a band ordering, a few hundred at a time. The rows that touch them form
    a dense front. An SVD of those columns counts the singular values above `tolerance`, and the
    combinations of rows that vanish on them go on to the next front.
    """
    if not matrix.nnz:
        return 0
    pattern = abs(sparse.csr_matrix(matrix))
    order = reverse_cuthill_mckee((pattern.T @ pattern).tocsr(), symmetric_mode=True)
    rows = sparse.csr_matrix(matrix)[np.diff(pattern.indptr) > 0][:, order].sorted_indices()
    step_of_row = rows.indices[rows.indptr[:-1]] // _COLUMNS_PER_STEP
    rank = 0
    front = np.zeros((0, 0))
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

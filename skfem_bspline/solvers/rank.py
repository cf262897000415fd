"""The numerical rank of a sparse matrix."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

_COLUMNS_PER_STEP = 400
_CLEAR_PIVOT = 1e-2
"""Eliminating with a smaller singular value would make rounding look like rank in later fronts."""


def numerical_rank(matrix: sparse.spmatrix, tolerance: float) -> int:
    """Return the rank of a sparse matrix with rows of norm about 1.

    The columns are taken in a band ordering, a few hundred at a time. The rows that touch them form
    a dense front. An SVD of those columns counts the large singular values, and the other
    combinations of rows go on to the next front, with the columns of the doubtful singular values.
    At the end those above `tolerance` count too.
    """
    if not matrix.nnz:
        return 0
    pattern = abs(sparse.csr_matrix(matrix))
    order = reverse_cuthill_mckee((pattern.T @ pattern).tocsr(), symmetric_mode=True)
    rows = sparse.csr_matrix(matrix)[np.diff(pattern.indptr) > 0][:, order].sorted_indices()
    step_of_row = rows.indices[rows.indptr[:-1]] // _COLUMNS_PER_STEP
    rank = 0
    front, doubtful = np.zeros((0, 0)), 0  # the doubtful columns come first
    for step, first in enumerate(range(0, rows.shape[1], _COLUMNS_PER_STEP)):
        new = rows[step_of_row == step]
        width = max(front.shape[1] - doubtful, new.indices.max(initial=first) + 1 - first)
        front = np.pad(front, ((0, 0), (0, doubtful + width - front.shape[1])))
        added = np.pad(new[:, first : first + width].toarray(), ((0, 0), (doubtful, 0)))
        front = np.vstack([front, added])
        if len(front) > front.shape[1]:
            front = linalg.qr(front, mode="r")[0][: front.shape[1]]
        done, rest = np.split(front, [doubtful + _COLUMNS_PER_STEP], axis=1)
        if not len(front):
            front, doubtful = rest, 0
            continue
        left, singular, _ = linalg.svd(done, lapack_driver="gesvd")
        clear = int((singular > max(_CLEAR_PIVOT, tolerance)).sum())
        doubtful = int((singular > tolerance).sum()) - clear
        rank += clear
        columns = np.eye(len(front) - clear, doubtful) * singular[clear : clear + doubtful]
        front = np.hstack([columns, left[:, clear:].conj().T @ rest])
    return rank + int((linalg.svdvals(front) > tolerance).sum() if front.size else 0)

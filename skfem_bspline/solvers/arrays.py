"""Small helpers for arrays: arithmetic that stays real where it can, and selections."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from scipy import sparse


def real_if_possible(values: ndarray) -> ndarray:
    """Return the real part of an array whose imaginary part is zero, and any other as it is."""
    # One entry settles most complex arrays, without a pass over all of them.
    if not np.iscomplexobj(values) or (values.size and values.flat[-1].imag) or values.imag.any():
        return values
    return values.real.copy()


def real_product(matrix: ndarray | sparse.spmatrix, values: ndarray) -> ndarray:
    """Return matrix @ values for values (n, m), without making a real matrix complex."""
    if matrix.dtype.kind == "c" or not np.iscomplexobj(values):
        return matrix @ values
    return (matrix @ np.ascontiguousarray(values, dtype=complex).view(float)).view(complex)


def index_type(*sizes: int) -> type[np.signedinteger]:
    """Return the integers that SciPy gives a sparse matrix; it would scan and copy others."""
    return np.int32 if max(sizes) < 2**31 else np.int64


def selection(rows: ndarray, size: int) -> sparse.csr_matrix:
    """Return the columns `rows` of the identity."""
    indptr = np.zeros(size + 1, dtype=index_type(size, len(rows)))
    np.cumsum(np.bincount(rows, minlength=size), out=indptr[1:])
    columns = np.argsort(rows, kind="stable").astype(indptr.dtype)
    return sparse.csr_matrix((np.ones(len(rows)), columns, indptr), shape=(size, len(rows)))


def stacked(parts: Sequence[sparse.csr_matrix], width: int) -> sparse.csr_matrix:
    """Return matrices of one width, one below the other. The result may be one of them."""
    filled = [part for part in parts if part.shape[0]]
    if len(filled) > 1:
        return sparse.vstack(filled, format="csr")
    return (filled or parts)[0] if parts else sparse.csr_matrix((0, width))

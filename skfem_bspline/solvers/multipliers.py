"""Linear constraints L c = g, imposed by Lagrange multipliers. L may have dependent rows."""

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.sparse.linalg import splu

from .direct import LinearMap
from .sparse_blocks import canonical
from .sparse_systems import factorized_matrix

REGULARIZATION = 1e-13
"""The relative size of the multipliers' diagonal. Constraints with singular values below its square
root are treated as dependent."""
_CONSTRAINT_SCALE = 1e3
"""Large constraint rows make partial pivoting take them first, as a null-space method would."""
_PROJECTION_PASSES = 3
"""Each pass of a projection removes most of what rounding and the regularisation left."""
_BANDED_ENTRIES = 300_000
"""Up to this size L L' is no case for nested dissection; for conditions on a curve it is banded."""


def row_norms(matrix: sparse.spmatrix) -> ndarray:
    """Return the Euclidean norm of each row."""
    rows = canonical(matrix)
    squares = np.zeros(rows.shape[0])
    filled = np.flatnonzero(np.diff(rows.indptr))
    squares[filled] = np.add.reduceat(np.abs(rows.data) ** 2, rows.indptr[filled])
    return np.sqrt(squares)


def scaled_rows(factors: ndarray, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return diag(factors) @ matrix; like that product, it stores no zeros."""
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    result = sparse.csr_matrix((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    result.eliminate_zeros()
    return result


def unit_rows(matrix: sparse.spmatrix) -> sparse.csr_matrix:
    """Return the matrix with each nonzero row scaled to norm 1."""
    rows = canonical(matrix)
    if not rows.nnz:
        return rows
    norms = row_norms(rows)
    return scaled_rows(1 / np.where(norms > 0, norms, 1.0), rows)


def _stiffness_at(sizes: ndarray, constraints: sparse.spmatrix) -> ndarray:
    """Return, for each constraint, the mean of the row sizes `sizes` over its unknowns.

    Where that is zero, the largest size stands in, or else 1.
    """
    used = abs(constraints).sign()
    local = used @ sizes / np.maximum(used @ np.ones(len(sizes)), 1)
    return np.where(local > 0, local, sizes.max(initial=0.0) or 1.0)


def border(
    sizes: ndarray,
    constraints: sparse.spmatrix,
    tested: sparse.spmatrix,
    regularization: float = REGULARIZATION,
    scale: float = 1.0,
) -> tuple[sparse.csr_matrix, ndarray]:
    """Return [[0, T' W], [W L, -E]], and the row weights W that g must be multiplied by.

    L constrains the unknowns, and T the test functions; their rows have norm 1 or less. W makes
    them `scale` times as large as the rows of the matrix, which have the given sizes. The tiny
    diagonal E = regularization * scale * W keeps dependent rows harmless.
    """
    stiffness = _stiffness_at(sizes, constraints)
    weights = scale * stiffness
    rows = sparse.diags(weights) @ constraints
    columns = tested.T @ sparse.diags(weights)
    corner = sparse.diags(-regularization * weights**2 / stiffness)
    return sparse.bmat([[None, columns], [rows, corner]], format="csr"), weights


def saddle_point(
    matrix: sparse.spmatrix,
    constraints: sparse.spmatrix,
    tested: sparse.spmatrix,
    regularization: float,
) -> tuple[sparse.csr_matrix, ndarray]:
    """Return [[A, T' W], [W L, -E]] and the weights W, as in `border`, for the matrix A.

    Their scale suits a general solver with partial pivoting.
    """
    bordered, weights = border(
        row_norms(matrix), constraints, tested, regularization, _CONSTRAINT_SCALE
    )
    return bordered + padded(matrix, bordered.shape), weights


class Projector:
    """Removes from loads g what the constraints L y = 0 can bear: g - L'(conj(L) L')^-1 conj(L) g.

    The result is the shortest load that does the same work y'g on all those y. The rows of L have
    norm 1 or less, and may be dependent.
    """

    def __init__(self, constraints: sparse.csr_matrix) -> None:
        self._constraints = constraints
        gram = constraints.conj() @ constraints.T
        regular = gram + REGULARIZATION * sparse.identity(gram.shape[0])
        self._inverse: LinearMap
        if regular.nnz > _BANDED_ENTRIES:
            self._inverse = factorized_matrix(regular, is_regular=True)
        else:
            options = {"SymmetricMode": True}
            self._inverse = splu(regular.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).solve

    def _solve(self, rhs: ndarray) -> ndarray:
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self._constraints):
            return self._inverse(rhs.real) + 1j * self._inverse(rhs.imag)
        return self._inverse(rhs)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._constraints,)  # the factors do not pickle

    def __call__(self, loads: ndarray) -> ndarray:
        """Return the projection of loads, shape (unknowns,) or (unknowns, m)."""
        columns = loads.reshape(len(loads), -1)
        for _ in range(_PROJECTION_PASSES):
            multipliers = self._solve(self._constraints.conj() @ columns)
            columns = columns - self._constraints.T @ multipliers
        return columns.reshape(loads.shape)


def padded(matrix: sparse.spmatrix, shape: tuple[int, int]) -> sparse.csr_matrix:
    """Return a matrix with more rows and columns, which are empty. It shares the entries."""
    matrix = matrix.tocsr()
    indptr = np.pad(matrix.indptr, (0, shape[0] - matrix.shape[0]), mode="edge")
    return sparse.csr_matrix((matrix.data, matrix.indices, indptr), shape)


def constrained_iteration(
    matrix: sparse.spmatrix,
    rhs: ndarray,
    constraints: sparse.spmatrix,
    values: ndarray,
    *,
    penalty: float = 1e-6,
    tolerance: float = 1e-10,
    max_iterations: int = 100,
) -> tuple[ndarray, int]:
    """Solve A c + L' m = b, L c = g by the iteration of Awanou, Lai and Wenston (2006).

    With B = A + L'L / eps factored once, the iterates are ::

        B c_1 = b + L'g / eps,    B c_(n+1) = A c_n + L'g / eps.

    They are computed as corrections from the residual, so that rounding does not build up. Rows
    of L that contradict each other hold in the least-squares sense.

    Parameters
    ----------
    matrix, rhs
        A, shape (n, n), and b, shape (n,) or (n, m).
    constraints, values
        L, shape (l, n), and g, shape (l,) or (l, m). L need not have full rank.
    penalty
        eps, for rows of L that are scaled to the size of A.
    tolerance
        The iteration stops when a step changes L c by less than this, relative to c.
    max_iterations
        The most solves with B.

    Returns
    -------
    solution : numpy.ndarray
        c, in the shape of b.
    iterations : int
        The number of solves with B.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the iteration does not converge.
    """
    if not (penalty > 0 and tolerance > 0 and max_iterations >= 1):
        raise ValueError("penalty, tolerance and max_iterations must all be positive.")
    norms = row_norms(constraints)
    rows = unit_rows(constraints)
    data = (np.asarray(values).T / np.where(norms > 0, norms, 1.0)).T
    weighted = rows.T @ sparse.diags(_stiffness_at(row_norms(matrix), rows) / penalty)
    solve = factorized_matrix(matrix + weighted @ rows, is_regular=True)
    solution = np.zeros(rhs.shape, dtype=np.result_type(matrix.dtype, rhs, data, float))
    violation_sum = np.zeros(data.shape, dtype=solution.dtype)
    change = np.inf
    for iteration in range(1, max_iterations + 1):
        residual = rhs - matrix @ solution + weighted @ (violation_sum + data - rows @ solution)
        step = solve(residual.reshape(len(rhs), -1)).reshape(rhs.shape)
        solution += step
        violation_sum += data - rows @ solution
        change = np.abs(rows @ step).max(initial=0.0) / (np.abs(solution).max() or 1.0)
        if iteration > 1 and change <= tolerance:
            return solution, iteration
    raise LinAlgError(
        f"The constrained iteration did not converge in {max_iterations} iterations: the last "
        f"step changed the constraints by {change:.1e}, and the tolerance is {tolerance:.1e}. "
        "Allow more iterations, or check that the problem has a unique solution."
    )

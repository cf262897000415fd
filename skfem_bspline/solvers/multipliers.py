"""Linear constraints L c = g that are not eliminated. L may have dependent rows."""

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .dissection import bisect
from .refinement import LinearMap
from .sparse_systems import MeshMatrix, factorizations

# Constraints with singular values below the root of this are treated as dependent.
_REGULARIZATION = 1e-13
# Large constraint rows make partial pivoting eliminate them first, as a null-space method would.
_CONSTRAINT_SCALE = 1e3
_LARGEST_BLOCK = 1000


def row_norms(matrix: sparse.spmatrix) -> ndarray:
    """Return the Euclidean norm of each row."""
    return np.sqrt(np.asarray(abs(matrix).power(2).sum(axis=1)).ravel())


def unit_rows(matrix: sparse.spmatrix) -> sparse.csr_matrix:
    """Return the matrix with each nonzero row scaled to norm 1."""
    norms = row_norms(matrix)
    return sparse.csr_matrix(sparse.diags(1 / np.where(norms > 0, norms, 1.0)) @ matrix)


def _stiffness_at(matrix: sparse.spmatrix, constraints: sparse.spmatrix) -> ndarray:
    """Return the size of the matrix at the unknowns of each constraint."""
    sizes = row_norms(matrix)
    pattern = abs(constraints).sign()
    local = pattern @ sizes / np.maximum(pattern @ np.ones(len(sizes)), 1)
    return np.where(local > 0, local, sizes.max(initial=0.0) or 1.0)


def saddle_point(
    matrix: sparse.spmatrix, constraints: sparse.spmatrix
) -> tuple[sparse.csr_matrix, ndarray]:
    """Return [[A, L' W], [W L, -E]], and the row weights W that g must be multiplied by.

    The rows of L have norm 1 or less. The tiny diagonal E keeps dependent rows harmless.
    """
    stiffness = _stiffness_at(matrix, constraints)
    weights = _CONSTRAINT_SCALE * stiffness
    rows = sparse.diags(weights) @ constraints
    corner = sparse.diags(-_REGULARIZATION * weights**2 / stiffness)
    return sparse.bmat([[matrix, rows.T], [rows, corner]], format="csr"), weights


def _factor_penalized(
    matrix: sparse.spmatrix, rows: sparse.csr_matrix, penalized: sparse.spmatrix
) -> LinearMap:
    """Factor A + L'L / eps, by nested dissection where A falls into small blocks."""
    system, size = MeshMatrix(penalized), matrix.shape[0]
    count, block_of = connected_components(abs(matrix), directed=False)
    if np.bincount(block_of).max() <= _LARGEST_BLOCK:
        members = sparse.csr_matrix((np.ones(size), (block_of, np.arange(size))))
        # Each constraint joins the block of its first unknown.
        used = abs(rows[np.diff(rows.indptr) > 0])
        entries = (block_of[used.indices[used.indptr[:-1]]], np.arange(used.shape[0]))
        owners = sparse.csr_matrix((np.ones(used.shape[0]), entries), (count, used.shape[0]))
        system.cliques = members + owners @ used
        links = sparse.triu(system.cliques @ members.T + members @ system.cliques.T, k=1)
        system.leaves = bisect(sparse.csr_matrix(links + links.T).sign())
    probe = system @ np.random.default_rng(0).standard_normal((size, 1))
    for solve in factorizations(system):
        if np.abs(system @ solve(probe) - probe).max() <= 1e-8 * np.abs(probe).max():
            return solve
    raise LinAlgError("The matrix is singular on the functions that meet the constraints.")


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
    """Solve A c + L' m = b, L c = g by the iteration of Awanou, Lai and Wenston.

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
    solution
        c, in the shape of b.
    iterations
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
    weighted = rows.T @ sparse.diags(_stiffness_at(matrix, rows) / penalty)
    solve = _factor_penalized(matrix, rows, matrix + weighted @ rows)
    solution = np.zeros(rhs.shape, dtype=np.result_type(matrix.dtype, rhs, data, float))
    violation_sum, change = np.zeros(data.shape, dtype=solution.dtype), np.inf
    for iteration in range(1, max_iterations + 1):
        residual = rhs - matrix @ solution + weighted @ (violation_sum + data - rows @ solution)
        step = solve(residual.reshape(len(rhs), -1)).reshape(rhs.shape)
        step = step if np.iscomplexobj(solution) else step.real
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

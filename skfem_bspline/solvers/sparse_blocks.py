"""A sparse matrix as a sum of dense blocks, which is what the factorisation takes.

The unknowns of a block are its clique. `cliques` is a boolean CSR matrix (blocks, unknowns), whose
indptr and indices the kernels call `starts` and `members`. Blocks are packed as in `packing.py`.
"""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..runtime.compiling import Kernel, with_numpy_fallback
from . import numpy_fallbacks
from .arrays import real_if_possible
from .dissection import pattern
from .packing import column_start, packed_size, widened

ASYMMETRY = 1e-12
"""A matrix this close to its transpose, relatively, counts as symmetric. Iterative refinement makes
up for the difference."""


def canonical(matrix: sparse.spmatrix | ndarray) -> sparse.csr_matrix:
    """Return a floating-point CSR matrix with sorted indices and no duplicates.

    If it needs sorting, a copy is sorted; SciPy would do that to the caller's arrays.
    """
    dtype = np.result_type(matrix.dtype, float)
    if isinstance(matrix, sparse.csr_matrix) and matrix.dtype == dtype and not matrix.shape[0]:
        return matrix  # most spaces have no constraints, and SciPy's constructor is slow
    result = sparse.csr_matrix(matrix, dtype=dtype)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result


def is_symmetric(matrix: sparse.spmatrix) -> bool:
    """Tell whether A equals its transpose up to rounding, row by row, from one seeded product."""
    vector = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    asymmetry = np.abs(matrix @ vector - matrix.T @ vector)
    return bool(np.all(asymmetry <= ASYMMETRY * (abs(matrix) @ vector)))


@with_numpy_fallback(numpy_fallbacks.find_owners)
@Kernel
def _find_owners(indptr: ndarray, indices: ndarray, starts: ndarray, members: ndarray) -> ndarray:
    """Return, for each entry, the first block that has both its row and its column, or -1."""
    owners = np.empty(len(indices), np.int32)
    latest = np.empty(len(indptr) - 1, np.int32)  # the last block so far that has each unknown
    owners.fill(-1)
    latest.fill(-1)
    for block in range(len(starts) - 1):
        for member in members[starts[block] : starts[block + 1]]:
            latest[member] = block
        for member in members[starts[block] : starts[block + 1]]:
            for entry in range(indptr[member], indptr[member + 1]):
                if owners[entry] < 0 and latest[indices[entry]] == block:
                    owners[entry] = block
    return owners


@with_numpy_fallback(numpy_fallbacks.add_entries)
@Kernel
def _add_entries(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    owners: ndarray,
    starts: ndarray,
    members: ndarray,
    blocks: ndarray,
    packed: ndarray,
) -> None:
    """Add to each of `blocks`, consecutive in `packed`, the entries of a CSR matrix that it owns.

    `owners` comes from `_find_owners`. If `packed` has one half, only the entries on and above
    each block's diagonal are read.
    """
    local = np.empty(len(indptr) - 1, np.int32)
    target = 0
    for block in blocks:
        clique = members[starts[block] : starts[block + 1]]
        order = len(clique)
        for i in range(order):
            local[clique[i]] = i
        for i in range(order):
            for entry in range(indptr[clique[i]], indptr[clique[i] + 1]):
                if owners[entry] == block:
                    j = local[indices[entry]]
                    if j >= i:
                        packed[-1, target + column_start(i, order) + j - i] += data[entry]
                    if j <= i and len(packed) == 2:
                        packed[0, target + column_start(j, order) + i - j] += data[entry]
        target += column_start(order, order)


@with_numpy_fallback(numpy_fallbacks.independent_rows)
@Kernel
def _independent_rows(indptr: ndarray, indices: ndarray, candidates: ndarray) -> ndarray:
    """Return a mask of a greedy independent set in the graph of a CSR matrix.

    `candidates` orders all rows. Each is taken, unless an earlier taken row has an entry in its
    column.
    """
    is_taken, is_near = np.zeros(len(candidates), np.bool_), np.zeros(len(candidates), np.bool_)
    for row in candidates:
        if not is_near[row]:
            is_taken[row] = True
            for entry in range(indptr[row], indptr[row + 1]):
                is_near[indices[entry]] = True
    return is_taken


class SparseBlocks:
    """A CSR matrix as blocks on given cliques; each entry goes to the first that has its place.

    The order of the indices in a row of `cliques` is the order of the unknowns in that block.
    """

    def __init__(self, matrix: sparse.csr_matrix, cliques: sparse.csr_matrix) -> None:
        matrix = canonical(matrix)
        self._matrix, self._cliques = matrix, cliques
        self.dtype = matrix.dtype
        self._owners = _find_owners(matrix.indptr, matrix.indices, cliques.indptr, cliques.indices)

    @cached_property
    def halves(self) -> int:
        """1 if the matrix is symmetric, else 2."""
        return 1 if is_symmetric(self._matrix) else 2

    def leftover(self) -> sparse.coo_matrix:
        """Return the entries that no block has."""
        matrix = self._matrix
        entries = np.flatnonzero(self._owners < 0)
        rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
        return sparse.coo_matrix(
            (matrix.data[entries], (rows, matrix.indices[entries])), matrix.shape
        )

    def packed(self, blocks: ndarray, added_to: ndarray | None = None) -> ndarray:
        """Return some blocks as a packed array (halves, entries).

        Unless `added_to` is None, they are added to that packed array, which may be overwritten.
        """
        matrix, cliques = self._matrix, self._cliques
        if added_to is None:
            orders = cliques.indptr[blocks + 1] - cliques.indptr[blocks]
            added_to = np.zeros((self.halves, packed_size(orders).sum()), matrix.dtype)
        packed = widened(added_to, self.halves, matrix.dtype)
        _add_entries(
            *(matrix.indptr, matrix.indices, matrix.data, self._owners),
            *(cliques.indptr, cliques.indices, blocks, packed),
        )
        return real_if_possible(packed)


def covering(matrix: sparse.csr_matrix, cliques: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the cliques, enlarged to hold each entry. Every unknown must be in one already.

    An entry that is left over goes to a block of its row or its column, whichever is shorter.
    """
    rest = SparseBlocks(matrix, cliques).leftover()
    if not rest.nnz:
        return cliques
    columns = cliques.tocsc()
    lengths = np.diff(matrix.indptr)
    low, high = np.sort([rest.row, rest.col], axis=0)
    host, guest = np.where(lengths[low] <= lengths[high], [low, high], [high, low])
    host_blocks = columns.indices[columns.indptr[host]]
    entries = np.ones(rest.nnz, dtype=bool), (host_blocks, guest)
    return cliques + sparse.csr_matrix(entries, cliques.shape)


def element_cliques(matrix: sparse.csr_matrix, is_multiplier: ndarray) -> sparse.csr_matrix:
    """Return cliques that hold all entries of a matrix: its finite elements, if it has any.

    The shortest rows belong to the unknowns inside an element, and list all of its unknowns. Rows
    marked in `is_multiplier` are tried last.
    """
    candidates = np.lexsort([np.diff(matrix.indptr), is_multiplier])
    seeds = np.flatnonzero(_independent_rows(matrix.indptr, matrix.indices, candidates))
    diagonal = sparse.identity(matrix.shape[0], dtype=bool, format="csr")[seeds]
    return covering(matrix, pattern(matrix[seeds]) + diagonal)

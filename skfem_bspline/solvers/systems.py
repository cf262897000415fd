"""The two ways in which a matrix can be given to the factorisation."""

from typing import Protocol

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..runtime.process_group import ProcessGroup
from .arrays import real_product
from .bisection import bisect
from .dissection import Dissection, pattern
from .front_assembly import reduce_blocks
from .packing import offsets, packed_size, ranges, widened
from .sparse_blocks import SparseBlocks, canonical, element_cliques

_EMPTY_DIAGONAL = 1e-10
"""A diagonal entry below this share of its row is that of a multiplier or a pressure."""
_DENSE_ROW = 40
"""An unknown in more blocks than this, such as a mean value, tells nothing of their neighbours."""


class ElementMatrices(Protocol):
    """A matrix that is a sum of dense blocks, over more coefficients than there are unknowns."""

    dofs: sparse.csr_matrix
    """Row b lists the coefficients of block b, in its order."""

    def packed(self, blocks: ndarray) -> ndarray:
        """Return some blocks, packed."""

    def __matmul__(self, columns: ndarray) -> ndarray:
        """Return the product with columns of shape (coefficients, m)."""


def _in_fronts(matrix: sparse.csr_matrix, tree: Dissection) -> SparseBlocks:
    """Deal a matrix out to the fronts of level 0."""
    cliques = tree.cliques
    entries = cliques.data, tree.order[cliques.indices], cliques.indptr
    return SparseBlocks(matrix, sparse.csr_matrix(entries, cliques.shape))


def _on_one_pattern(*matrices: sparse.csr_matrix) -> tuple[sparse.csr_matrix, ...]:
    if matrices[0] is matrices[1]:
        return matrices
    both = pattern(matrices[0]) + pattern(matrices[1])
    where, dtype = both.nonzero(), np.result_type(*(matrix.dtype for matrix in matrices))
    entries = (np.asarray(matrix[where], dtype).ravel() for matrix in matrices)
    return tuple(sparse.csr_matrix((own, both.indices, both.indptr), both.shape) for own in entries)


class ReducedSystem:
    """T' A Z + B, where A exists only as its blocks and B is sparse.

    Parameters
    ----------
    matrices
        A. Each MPI rank holds its share.
    trial, test
        Z and T, with a column for each unknown; those of multipliers are empty.
    extra
        B, or None.
    dissection
        A tree whose cliques hold all entries of both.
    """

    def __init__(
        self,
        matrices: ElementMatrices,
        trial: sparse.csr_matrix,
        test: sparse.csr_matrix,
        extra: sparse.csr_matrix | None,
        dissection: Dissection,
        processes: ProcessGroup,
    ) -> None:
        self._matrices, self._extra, self._processes = matrices, extra, processes
        self.dissection, (self._trial, self._test) = dissection, _on_one_pattern(trial, test)
        self._ranks = dissection.rank[self._trial.indices]
        self._plain = np.ascontiguousarray(self._trial.data.real)
        self._is_twisted = np.zeros(trial.shape[0], dtype=bool)
        """Which coefficients have complex rows in Z, or others in T. Most blocks have none."""
        if test is not trial:
            differs = (self._trial.data != self._plain) | (self._test.data != self._plain)
            self._is_twisted[self._trial.tocoo().row[differs]] = True
        self._extra_fronts = None if extra is None else _in_fronts(extra, dissection)

    def fronts(self, which: range) -> ndarray:
        tree, dofs = self.dissection, self._matrices.dofs
        blocks = tree.blocks[which.start : which.stop]
        counts = dofs.indptr[blocks + 1] - dofs.indptr[blocks]
        starts = tree.cliques.indptr[which.start : which.stop + 1]
        own = dofs.indices[ranges(dofs.indptr[blocks], counts)]
        matrices, weights = self._matrices.packed(blocks), (self._plain, self._plain)
        if self._is_twisted[own].any():
            matrices = widened(matrices, 2, self._trial.dtype)
            weights = (self._trial.data, self._test.data)
        fronts = np.empty((len(matrices), packed_size(np.diff(starts)).sum()), matrices.dtype)
        reduce_blocks(
            *(matrices, offsets(counts), own),
            *(self._trial.indptr, self._ranks, *weights),
            *(starts, tree.cliques.indices, fronts),
        )
        if self._extra_fronts is None:
            return fronts
        return self._extra_fronts.packed(np.arange(which.start, which.stop), fronts)

    def __matmul__(self, columns: ndarray) -> ndarray:
        share = real_product(self._test.T, self._matrices @ real_product(self._trial, columns))
        product = self._processes.sum(share)
        return product if self._extra is None else product + real_product(self._extra, columns)


class SparseSystem:
    """An assembled matrix, whose elements are found from its pattern alone."""

    def __init__(self, matrix: sparse.spmatrix) -> None:
        self._matrix = canonical(matrix)
        sizes = abs(self._matrix) @ np.ones(matrix.shape[0])
        self.is_multiplier = np.abs(self._matrix.diagonal()) <= _EMPTY_DIAGONAL * sizes
        cliques = element_cliques(self._matrix, self.is_multiplier)
        local = cliques[:, np.bincount(cliques.indices) <= _DENSE_ROW].astype(np.int32)
        shared = sparse.triu(local @ local.T, k=1)
        self.dissection = Dissection(cliques, bisect(sparse.csr_matrix(shared + shared.T)))
        self._fronts = _in_fronts(self._matrix, self.dissection)
        self.halves = self._fronts.halves

    def fronts(self, which: range) -> ndarray:
        return self._fronts.packed(np.arange(which.start, which.stop))

    def __matmul__(self, columns: ndarray) -> ndarray:
        return real_product(self._matrix, columns)

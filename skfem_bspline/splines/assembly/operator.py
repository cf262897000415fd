"""A matrix over the discontinuous coefficients that is never assembled, but kept as dense blocks.

The solver takes blocks in the packed storage of `solvers.packing`: the lower triangle of each as
one half, and, unless the blocks are symmetric, that of its transpose as a second half.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from math import isqrt
from typing import cast

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import AbstractBasis

from ...runtime.threads import parallel_map
from ...solvers.arrays import real_if_possible, real_product
from ...solvers.direct import LinearMap
from ...solvers.front_assembly import add_rows
from ...solvers.packing import half_positions, offsets, packed_size
from ...solvers.sparse_blocks import SparseBlocks
from ..evaluation import chunks
from .blocks import Blocks, DenseBlocks
from .integrals import Integral, cells_of_basis
from .summands import MatrixSum


class BlockLayout:
    """The blocks of a matrix: one per cell, and then one per pair that a form couples.

    Attributes
    ----------
    pairs, pair_keys
        The coupled cells, shape (2, m), and a sorted key for each pair, shape (m,).
    coupled
        For each integral, the key of the pair at each of its elements; None if it couples none.
    dofs
        Row b lists the coefficients of block b, in its order.
    entries
        The entries of the sum's assembled matrix that lie in the blocks; None without that matrix.
    leftover
        The entries of that matrix that lie in no block; None if there are none.
    """

    def __init__(self, matrix: MatrixSum) -> None:
        self.matrix = matrix
        basis = cast(AbstractBasis, matrix.basis)
        self.element_dofs = basis.dofs.element_dofs.T
        count, n = self.element_dofs.shape
        self.coupled = [_pair_keys(integral) for integral in matrix.integrals]
        keys = [np.empty(0, dtype=int), *(k for k in self.coupled if k is not None)]
        self.pair_keys = np.unique(np.concatenate(keys))
        self.pairs = np.array(np.divmod(self.pair_keys, count))
        indices = np.append(self.element_dofs, self.element_dofs[self.pairs.T])
        indptr = offsets(np.repeat([n, 2 * n], [count, len(self.pair_keys)]))
        entries = np.ones(len(indices), dtype=bool), indices, indptr
        self.dofs = sparse.csr_matrix(entries, (len(indptr) - 1, basis.N))
        self.entries = None if matrix.matrix is None else SparseBlocks(matrix.matrix, self.dofs)
        rest = None if self.entries is None else self.entries.leftover()
        self.leftover = rest.tocsr() if rest is not None and rest.nnz else None


def _pair_keys(integral: Integral) -> ndarray | None:
    """Return low * cells + high for the two cells of u and v at each element of a form.

    Return None if u and v are on the same cell at every element.
    """
    if integral.test is integral.trial:
        return None
    low, high = np.sort([cells_of_basis(integral.test), cells_of_basis(integral.trial)], axis=0)
    return None if (low == high).all() else low.astype(int) * integral.test.mesh.nelements + high


@dataclass(frozen=True)
class _Part:
    """Matrices that add to the blocks `numbers`, shape (m,).

    `cells` has the cell of each, shape (1, m), or its coupled pair, shape (2, m).
    """

    blocks: Blocks
    numbers: ndarray
    cells: ndarray

    def packed(self, which: ndarray) -> ndarray:
        """Return the chosen matrices in packed storage, shape (halves, chosen, entries)."""
        if self.blocks.is_symmetric:
            return real_if_possible(self.blocks.matrices(which, True))[None]
        full = real_if_possible(self.blocks.matrices(which, False))
        return full[:, half_positions(isqrt(full.shape[1]))].swapaxes(0, 1)


class BlockOperator:
    """The sum of a layout's integrals and entries, without its `leftover`.

    Parameters
    ----------
    layout
        The matrix, with the numbering of its blocks.
    wanted
        The blocks that this process holds, in the order in which they will be asked for; by
        default, all.
    """

    def __init__(self, layout: BlockLayout, wanted: ndarray | None = None) -> None:
        self._layout, self.dofs = layout, layout.dofs
        count = self.dofs.shape[0]
        wanted = np.arange(count) if wanted is None else wanted
        self._position = np.full(count, -1)
        """The position of each block in `wanted`, or -1."""
        self._position[wanted] = np.arange(len(wanted))
        integrals = list(zip(layout.matrix.integrals, layout.coupled))
        self._parts = [p for i, keys in integrals if keys is None for p in self._cell_parts(i)]
        self._parts += self._pair_parts([(i, keys) for i, keys in integrals if keys is not None])
        self._starts = offsets(np.array([len(part.numbers) for part in self._parts], dtype=int))
        numbers = np.concatenate([np.empty(0, dtype=int), *(part.numbers for part in self._parts)])
        entries = (np.ones(len(numbers), dtype=bool), (numbers, np.arange(len(numbers))))
        self._summands = sparse.csr_matrix(entries, shape=(count, len(numbers)))
        """Row b lists the matrices that add to block b; those of part p start at `_starts[p]`."""

    def _cell_parts(self, integral: Integral) -> list[_Part]:
        """Return an integral's matrices on the wanted cells, if it couples no pairs."""
        cells = cells_of_basis(integral.trial)
        positions = self._position[cells]
        unwanted = (positions < 0).sum()
        rows = np.argsort(positions, kind="stable")[unwanted:]
        return [
            _Part(blocks, cells[group], cells[None, group])
            for group, blocks in integral.blocks(rows)
        ]

    def _pair_parts(self, integrals: list[tuple[Integral, ndarray]]) -> list[_Part]:
        """Return the matrices (2 n, 2 n) of the wanted pairs, as one part or none.

        The integrals are summed first, since a coupling of one side with the other is symmetric
        only together with its reverse.
        """
        layout = self._layout
        count, n = layout.element_dofs.shape
        wanted = np.flatnonzero(self._position[count:] >= 0)
        values = np.zeros((len(wanted), 2, 2, n, n))
        for integral, keys in integrals:
            matrices = integral.dense()
            pairs = np.searchsorted(layout.pair_keys, keys)
            rows = np.flatnonzero(np.isin(pairs, wanted))
            # Whether v, and u, is on the first (0) or the second (1) cell of its pair.
            test, trial = (
                (cells_of_basis(basis) != layout.pairs[0, pairs])[rows].astype(int)
                for basis in (integral.test, integral.trial)
            )
            values = values.astype(np.result_type(values, matrices), copy=False)
            np.add.at(values, (np.searchsorted(wanted, pairs[rows]), test, trial), matrices[rows])
        blocks = DenseBlocks(values.swapaxes(2, 3).reshape(-1, 2 * n, 2 * n))
        return [_Part(blocks, count + wanted, layout.pairs[:, wanted])] if len(wanted) else []

    @property
    def entry_bytes(self) -> int:
        """The bytes that the matrix's factors take for each entry on or below the diagonal."""
        dtypes = [part.blocks.dtype for part in self._parts]
        halves = [1 if part.blocks.is_symmetric else 2 for part in self._parts]
        entries = self._layout.entries
        if entries is not None:
            dtypes.append(entries.dtype)
            halves.append(entries.halves)
        return np.result_type(float, *dtypes).itemsize * max(halves, default=1)

    def packed(self, blocks: ndarray) -> ndarray:
        """Return the given blocks, packed, shape (halves, entries), and real if possible."""
        entries = self._layout.entries
        summands = self._summands[blocks].tocoo()
        if entries is not None and not summands.nnz:
            return entries.packed(blocks)
        owners = np.searchsorted(self._starts, summands.col, side="right") - 1
        found = []
        for owner in np.unique(owners):
            which = summands.col[owners == owner] - self._starts[owner]
            found.append((summands.row[owners == owner], self._parts[owner].packed(which)))
        if len(found) == 1 and np.array_equal(found[0][0], np.arange(len(blocks))):
            packed = np.ascontiguousarray(found[0][1]).reshape(len(found[0][1]), -1)
        else:
            packed = self._summed(blocks, found)
        return packed if entries is None else entries.packed(blocks, packed)

    def _summed(self, blocks: ndarray, found: list[tuple[ndarray, ndarray]]) -> ndarray:
        """Add up packed matrices, each batch given with its positions in `blocks`."""
        starts = offsets(packed_size(self.dofs.indptr[blocks + 1] - self.dofs.indptr[blocks]))
        halves = max((len(matrices) for _, matrices in found), default=1)
        packed = np.zeros((halves, starts[-1]), np.result_type(float, *(m for _, m in found)))
        for rows, matrices in found:
            add_rows(np.ascontiguousarray(matrices), starts[rows], packed)
        return packed

    @cached_property
    def _assembled(self) -> sparse.csr_matrix | None:
        """The assembled entries within the blocks; None without any, or if block 0 is not ours.

        Every process has these entries, and the products are summed, so only one may apply them.
        """
        matrix, leftover = self._layout.matrix.matrix, self._layout.leftover
        if matrix is None or self._position[0] < 0:
            return None
        return matrix if leftover is None else matrix - leftover

    def __matmul__(self, columns: ndarray) -> ndarray:
        """Return the product with coefficients of shape (N, m)."""
        products = [] if self._assembled is None else [real_product(self._assembled, columns)]
        if self._parts:
            products.append(np.column_stack([self._apply_parts(column) for column in columns.T]))
        return sum(products[1:], products[0]) if products else np.zeros_like(columns)

    @cached_property
    def _is_in_order(self) -> bool:
        """Whether the coefficients run cell by cell, as those of splines alone do."""
        dofs = self._layout.element_dofs
        return np.array_equal(dofs.ravel(), np.arange(dofs.size))

    def _apply_parts(self, coefficients: ndarray) -> ndarray:
        """Return the product of the integrals' matrices with one vector, shape (N,)."""
        dofs = self._layout.element_dofs
        shape, n = dofs.shape, dofs.shape[1]
        pieces = coefficients.reshape(shape) if self._is_in_order else coefficients[dofs]

        def run(task: tuple[_Part, slice]) -> ndarray:
            part, chunk = task
            local = np.vstack([pieces[cells].T for cells in part.cells[:, chunk]])
            return part.blocks.apply(chunk, np.ascontiguousarray(local))

        tasks = [(p, chunk) for p in self._parts for chunk in chunks(len(p.numbers), 8 * n)]
        products = parallel_map(run, tasks)
        total = np.zeros(shape, dtype=np.result_type(*{product.dtype for product in products}))
        for (part, chunk), product in zip(tasks, products):
            sides = product.reshape(-1, n, product.shape[1])
            for cells, values in zip(part.cells[:, chunk], sides):
                if len(np.unique(cells)) == len(cells):
                    total[cells] += values.T
                else:
                    np.add.at(total, cells, values.T)
        if self._is_in_order:
            return total.ravel()
        result = np.zeros(len(coefficients), total.dtype)
        np.add.at(result, dofs, total)
        return result


def product_with(matrix: MatrixSum) -> LinearMap:
    """Return the function that multiplies columns (N, m) by a matrix, without assembling it."""
    if not matrix.integrals:
        return partial(real_product, matrix.assembled())
    layout = BlockLayout(matrix)
    operator = BlockOperator(layout)
    rest = layout.leftover
    return lambda columns: operator @ columns + (0 if rest is None else rest @ columns)

"""A matrix over discontinuous coefficients that exists only as its blocks."""

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...runtime.threads import parallel_map
from ...solvers.arrays import real_if_possible, real_product
from ...solvers.direct import LinearMap
from ...solvers.front_assembly import add_rows
from ...solvers.packing import half_positions, offsets, packed_size
from ...solvers.sparse_blocks import SparseBlocks
from ..evaluation import chunks
from .blocks import Blocks, DenseBlocks
from .integrals import Integral, triangles_of
from .summands import MatrixSum


class BlockLayout:
    """The blocks of a matrix: one per triangle, and then one per pair that a form couples.

    Attributes
    ----------
    pairs
        Those triangles, shape (2, m).
    dofs
        Row b lists the coefficients of block b, in its order.
    entries
        The assembled summand, as far as it lies in the blocks, or None.
    leftover
        The rest of it, or None.
    """

    def __init__(self, matrix: MatrixSum) -> None:
        self.matrix, basis = matrix, matrix.basis
        self.element_dofs = basis.dofs.element_dofs.T
        count, n = self.element_dofs.shape
        self.coupled = [_coupled(integral) for integral in matrix.integrals]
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


def _coupled(integral: Integral) -> ndarray | None:
    """Return one number for each pair of triangles, if u and v are on different ones."""
    if integral.test is integral.trial:
        return None
    low, high = np.sort([triangles_of(integral.test), triangles_of(integral.trial)], axis=0)
    return None if (low == high).all() else low.astype(int) * integral.test.mesh.nelements + high


@dataclass(frozen=True)
class _Part:
    """Matrices that add to the blocks `numbers`, on the triangles in the columns of `triangles`."""

    blocks: Blocks
    numbers: ndarray
    triangles: ndarray

    def packed(self, which: ndarray) -> ndarray:
        """Return some of them, shape (halves, count, entries)."""
        if self.blocks.is_symmetric:
            return real_if_possible(self.blocks.matrices(which, True))[None]
        full = real_if_possible(self.blocks.matrices(which, False))
        return full[:, half_positions(isqrt(full.shape[1]))].swapaxes(0, 1)


class BlockOperator:
    """The sum of a layout's integrals and entries, without its `leftover`.

    Parameters
    ----------
    layout
        The matrix.
    wanted
        The blocks that this process holds, in the order in which they will be asked for; by
        default, all.
    """

    def __init__(self, layout: BlockLayout, wanted: ndarray | None = None) -> None:
        self._layout, self.dofs = layout, layout.dofs
        count = self.dofs.shape[0]
        wanted = np.arange(count) if wanted is None else wanted
        self._turn = np.full(count, -1)
        self._turn[wanted] = np.arange(len(wanted))
        integrals = list(zip(layout.matrix.integrals, layout.coupled))
        self._parts = [p for i, keys in integrals if keys is None for p in self._triangle_parts(i)]
        self._parts += self._pair_parts([(i, keys) for i, keys in integrals if keys is not None])
        self._starts = offsets(np.array([len(part.numbers) for part in self._parts], dtype=int))
        numbers = np.concatenate([np.empty(0, dtype=int), *(part.numbers for part in self._parts)])
        entries = (np.ones(len(numbers), dtype=bool), (numbers, np.arange(len(numbers))))
        self._summands = sparse.csr_matrix(entries, shape=(count, len(numbers)))

    def _triangle_parts(self, integral: Integral) -> list[_Part]:
        triangles = triangles_of(integral.trial)
        turns = self._turn[triangles]
        rows = np.argsort(turns, kind="stable")[(turns < 0).sum() :]
        return [
            _Part(blocks, triangles[own], triangles[None, own])
            for own, blocks in integral.blocks(rows)
        ]

    def _pair_parts(self, integrals: list[tuple[Integral, ndarray]]) -> list[_Part]:
        """Sum all couplings first: one side's with the other's is seldom symmetric by itself."""
        layout, (count, n) = self._layout, self._layout.element_dofs.shape
        own = np.flatnonzero(self._turn[count:] >= 0)
        values = np.zeros((len(own), 2, 2, n, n))
        for integral, keys in integrals:
            matrices, pairs = integral.dense(), np.searchsorted(layout.pair_keys, keys)
            rows = np.flatnonzero(np.isin(pairs, own))
            test, trial = (
                (triangles_of(basis) != layout.pairs[0, pairs])[rows].astype(int)
                for basis in (integral.test, integral.trial)
            )
            values = values.astype(np.result_type(values, matrices), copy=False)
            np.add.at(values, (np.searchsorted(own, pairs[rows]), test, trial), matrices[rows])
        blocks = DenseBlocks(values.swapaxes(2, 3).reshape(-1, 2 * n, 2 * n))
        return [_Part(blocks, count + own, layout.pairs[:, own])] if len(own) else []

    @property
    def entry_bytes(self) -> int:
        """The bytes that its factors take for each entry on or below the diagonal."""
        dtypes = [part.blocks.dtype for part in self._parts]
        halves = [2 - part.blocks.is_symmetric for part in self._parts]
        if (entries := self._layout.entries) is not None:
            dtypes, halves = [*dtypes, entries.dtype], [*halves, entries.halves]
        return np.result_type(float, *dtypes).itemsize * max(halves, default=1)

    def packed(self, blocks: ndarray) -> ndarray:
        """Return some blocks, packed. They are real and symmetric if they can be."""
        entries, summands = self._layout.entries, self._summands[blocks].tocoo()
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
        starts = offsets(packed_size(self.dofs.indptr[blocks + 1] - self.dofs.indptr[blocks]))
        halves = max((len(matrices) for _, matrices in found), default=1)
        packed = np.zeros((halves, starts[-1]), np.result_type(float, *(m for _, m in found)))
        for rows, matrices in found:
            add_rows(np.ascontiguousarray(matrices), starts[rows], packed)
        return packed

    @cached_property
    def _assembled(self) -> sparse.csr_matrix | None:
        """The entries within the blocks. Every process has them, so only one may apply them."""
        matrix, leftover = self._layout.matrix.matrix, self._layout.leftover
        if matrix is None or self._turn[0] < 0:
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
        """Whether the coefficients run triangle by triangle, as those of splines alone do."""
        dofs = self._layout.element_dofs
        return np.array_equal(dofs.ravel(), np.arange(dofs.size))

    def _apply_parts(self, coefficients: ndarray) -> ndarray:
        dofs = self._layout.element_dofs
        shape, n = dofs.shape, dofs.shape[1]
        pieces = coefficients.reshape(shape) if self._is_in_order else coefficients[dofs]

        def run(task: tuple[_Part, slice]) -> ndarray:
            part, chunk = task
            local = np.vstack([pieces[triangles].T for triangles in part.triangles[:, chunk]])
            return part.blocks.apply(chunk, np.ascontiguousarray(local))

        tasks = [(p, chunk) for p in self._parts for chunk in chunks(len(p.numbers), 8 * n)]
        products = parallel_map(run, tasks)
        total = np.zeros(shape, dtype=np.result_type(*{product.dtype for product in products}))
        for (part, chunk), product in zip(tasks, products):
            sides = product.reshape(-1, n, product.shape[1])
            for triangles, values in zip(part.triangles[:, chunk], sides):
                if len(np.unique(triangles)) == len(triangles):
                    total[triangles] += values.T
                else:
                    np.add.at(total, triangles, values.T)
        if self._is_in_order:
            return total.ravel()
        np.add.at(result := np.zeros(len(coefficients), total.dtype), dofs, total)
        return result


def product_with(matrix: MatrixSum) -> LinearMap:
    """Return the function that multiplies columns (N, m) by a matrix, without assembling it."""
    layout = BlockLayout(matrix)
    operator, rest = BlockOperator(layout), layout.leftover
    return lambda columns: operator @ columns + (0 if rest is None else rest @ columns)

"""A matrix over discontinuous coefficients that exists only as its blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...runtime.threads import parallel_map
from ...solvers.dissection import offsets, packed_size
from ..evaluation import chunks
from .assemble import scatter_blocks
from .blocks import Blocks, real_if_possible


@dataclass(frozen=True)
class Part:
    """Blocks, each on the coefficients of the triangles in one column of `triangles`.

    `numbers` says which blocks of the whole matrix they add to.
    """

    blocks: Blocks
    numbers: ndarray
    triangles: ndarray

    @classmethod
    def on_triangles(cls, blocks: Blocks, triangles: ndarray) -> "Part":
        """Return blocks that belong to one triangle each, and have its number."""
        return cls(blocks, triangles, triangles[None])


class BlockOperator:
    """The sum of some parts.

    Parameters
    ----------
    parts
        The summands.
    sizes
        The order of each block of the whole matrix.
    shape
        The number of triangles, and of coefficients on each.
    """

    def __init__(self, parts: Sequence[Part], sizes: ndarray, shape: tuple[int, int]) -> None:
        self._parts, self._sizes, self._shape = parts, sizes, shape
        self._starts = offsets(np.array([len(part.numbers) for part in parts], dtype=int))
        numbers = np.concatenate([np.empty(0, dtype=int), *(part.numbers for part in parts)])
        entries = (np.ones(len(numbers), dtype=bool), (numbers, np.arange(len(numbers))))
        self._summands = sparse.csr_matrix(entries, shape=(len(sizes), len(numbers)))

    def packed(self, numbers: ndarray) -> ndarray:
        """Return the upper triangles of some blocks in one vector, which is real if they are."""
        summands = self._summands[numbers].tocoo()
        owners = np.searchsorted(self._starts, summands.col, side="right") - 1
        found = []
        for owner in np.unique(owners):
            which = summands.col[owners == owner] - self._starts[owner]
            matrices = self._parts[owner].blocks.matrices(which, True)
            found.append((summands.row[owners == owner], matrices))
        if len(found) == 1 and np.array_equal(found[0][0], np.arange(len(numbers))):
            return real_if_possible(found[0][1]).ravel()
        found = [(rows, real_if_possible(matrices)) for rows, matrices in found]
        starts = offsets(packed_size(self._sizes[numbers]))
        packed = np.zeros(starts[-1], dtype=np.result_type(float, *(m for _, m in found)))
        for rows, matrices in found:
            for start, matrix in zip(starts[rows], matrices):
                packed[start : start + len(matrix)] += matrix
        return packed

    def apply(self, coefficients: ndarray) -> ndarray:
        """Return the complex product with coefficients of shape (N, m)."""
        n = self._shape[1]
        tasks = [(p, chunk) for p in self._parts for chunk in chunks(len(p.numbers), 8 * n)]
        result = np.zeros((coefficients.shape[1], *self._shape), dtype=complex)
        for column, total in zip(coefficients.T, result):
            pieces = column.reshape(self._shape)

            def run(task: tuple[Part, slice], pieces: ndarray = pieces) -> ndarray:
                part, chunk = task
                local = np.vstack([pieces[triangles].T for triangles in part.triangles[:, chunk]])
                return part.blocks.apply(chunk, np.ascontiguousarray(local, dtype=complex))

            for (part, chunk), product in zip(tasks, parallel_map(run, tasks)):
                for triangles, values in zip(
                    part.triangles[:, chunk], product.reshape(-1, n, product.shape[1])
                ):
                    if len(np.unique(triangles)) == len(triangles):
                        total[triangles] += values.T
                    else:
                        np.add.at(total, triangles, values.T)
        return result.reshape(len(result), -1).T

    def tocsr(self) -> sparse.csr_matrix:
        """Return the assembled matrix."""
        count, n = self._shape
        matrix = sparse.csr_matrix((count * n, count * n), dtype=complex)
        for part in self._parts:
            dofs = (part.triangles.T[:, :, None] * n + np.arange(n)).reshape(len(part.numbers), -1)
            values = part.blocks.matrices(slice(None), False)
            matrix += scatter_blocks(values, dofs, dofs, matrix.shape)
        return matrix

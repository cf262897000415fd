"""The elimination tree of a matrix Z' diag(K_1, K_2, ...) Z that is given by its blocks.

Level 0 has one front per block, which is static condensation. Level 1 joins a few blocks, and each
further level joins two fronts. An unknown is eliminated in the lowest front that holds all of its
blocks. Unknowns are renumbered by level and front, so a front's pivots come first in its sorted
list, and a child's lower triangle maps into its parent's lower triangle.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse

_BLOCKS_PER_LEAF = 4


def offsets(counts: ndarray) -> ndarray:
    """Return where runs of these lengths start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: ndarray, counts: ndarray) -> ndarray:
    """Return the concatenation of arange(start, start + count)."""
    return np.repeat(starts - offsets(counts)[:-1], counts) + np.arange(counts.sum())


def packed_size(order: ndarray) -> ndarray:
    """Return the number of entries in the lower triangle of a matrix."""
    return order * (order + 1) // 2


def bisect(adjacency: sparse.csr_matrix) -> ndarray:
    """Return each block's leaf; the binary digits of a leaf are its path from the root.

    The entries of the symmetric `adjacency` are positive integers, the cost of cutting a link.
    """
    import pymetis

    depth = int(np.log2(max(adjacency.shape[0] / _BLOCKS_PER_LEAF, 1)))
    if depth == 0 or adjacency.nnz == 0:
        return np.arange(adjacency.shape[0]) // _BLOCKS_PER_LEAF
    graph = pymetis.CSRAdjacency(adjacency.indptr, adjacency.indices)
    weights = adjacency.data.astype(np.int64)
    partition = pymetis.part_graph(2**depth, graph, eweights=weights, recursive=True)
    return np.asarray(partition.vertex_part, dtype=np.int64)


@dataclass(frozen=True)
class Level:
    """The fronts of one level."""

    pivots: ndarray
    """How many unknowns each front eliminates."""
    starts: ndarray
    """Where each front's unknowns start in `unknowns`."""
    unknowns: ndarray
    child_ranges: ndarray
    """Front i joins the fronts child_ranges[i] to child_ranges[i + 1] of the level below."""
    child_starts: ndarray
    """Where each child's remaining unknowns start in `places`."""
    places: ndarray
    """The position in the parent's front of each remaining unknown of a child."""

    @property
    def orders(self) -> ndarray:
        return np.diff(self.starts)

    def remaining(self, front: int) -> ndarray:
        """Return the unknowns that a front passes on."""
        return self.unknowns[self.starts[front] + self.pivots[front] : self.starts[front + 1]]


class Dissection:
    """The symbolic factorisation: everything that does not depend on the blocks' values.

    Parameters
    ----------
    gather
        Z, with the rows of one block after those of the other. Every column must be used.
    sizes
        The order of each block.
    leaves
        The leaf of each block, from `bisect`.
    """

    def __init__(self, gather: sparse.csr_matrix, sizes: ndarray, leaves: ndarray) -> None:
        self.size = gather.shape[1]
        self.blocks = np.argsort(leaves, kind="stable")
        self.sizes = sizes[self.blocks].astype(np.int64)
        leaves = leaves[self.blocks]
        depth = int(leaves.max()).bit_length()
        columns = gather[ranges(offsets(sizes)[self.blocks], self.sizes)].tocsc()
        block_of_row = np.repeat(np.arange(len(sizes), dtype=np.int32), self.sizes)

        first = block_of_row[columns.indices[columns.indptr[:-1]]]
        last = block_of_row[columns.indices[columns.indptr[1:] - 1]]
        height = np.frexp(leaves[first] ^ leaves[last])[1]
        level = np.where(first == last, 0, height + 1)
        counts = np.array([len(sizes), *(2**up for up in range(depth, -1, -1))])
        level_starts = offsets(counts)
        front = level_starts[level] + np.where(level == 0, first, leaves[first] >> height)
        self.order = np.argsort(front, kind="stable")
        pivots = np.split(np.bincount(front, minlength=counts.sum()), level_starts[1:-1])

        self.levels = [self._block_level(columns[:, self.order], block_of_row, pivots[0])]
        parents = leaves
        for level_pivots in pivots[1:]:
            self.levels.append(self._join(self.levels[-1], parents, level_pivots))
            parents = np.arange(len(level_pivots)) // 2

    def _block_level(
        self, columns: sparse.csc_matrix, block_of_row: ndarray, pivots: ndarray
    ) -> Level:
        """Return level 0, and keep each block's part of Z' in the order of its front."""
        blocks = block_of_row[columns.indices]
        unknowns = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(columns.indptr))
        # Converting CSC to CSR is a counting sort by block that keeps the unknowns rising.
        by_block = sparse.csc_matrix(
            (np.arange(columns.nnz), blocks, columns.indptr), shape=(len(pivots), self.size)
        ).tocsr()
        entries = by_block.data
        blocks, unknowns = blocks[entries], unknowns[entries]
        is_new = np.ones(len(entries), dtype=bool)
        is_new[1:] = (unknowns[1:] != unknowns[:-1]) | (blocks[1:] != blocks[:-1])
        rows = columns.indices[entries] - offsets(self.sizes)[blocks]
        self.local_gather = (
            np.append(np.flatnonzero(is_new), len(entries)),
            rows.astype(np.uint32),
            columns.data[entries],
        )
        orders = np.bincount(blocks[is_new], minlength=len(pivots))
        starts = offsets(orders)
        places = ranges(np.zeros_like(orders), orders).astype(np.int32)
        return Level(pivots, starts, unknowns[is_new], np.arange(len(pivots) + 1), starts, places)

    def _join(self, below: Level, parents: ndarray, pivots: ndarray) -> Level:
        counts = below.orders - below.pivots
        passed = below.unknowns[ranges(below.starts[:-1] + below.pivots, counts)]
        owners = np.repeat(parents, counts)
        keys, slots = np.unique(owners * self.size + passed, return_inverse=True)
        fronts = np.arange(len(pivots) + 1)
        starts = np.searchsorted(keys, fronts * self.size)
        return Level(
            pivots=pivots,
            starts=starts,
            unknowns=(keys % max(self.size, 1)).astype(np.int32),
            child_ranges=np.searchsorted(parents, fronts),
            child_starts=offsets(counts),
            places=(slots - starts[owners]).astype(np.int32),
        )

    def descendants(self, level: int, first: int, stop: int) -> list[tuple[int, int]]:
        """Return the range of fronts under the given ones, for each level from 0 to theirs."""
        spans = [(first, stop)]
        for above in self.levels[level:0:-1]:
            first, stop = int(above.child_ranges[first]), int(above.child_ranges[stop])
            spans.append((first, stop))
        return spans[::-1]

    def peak_entries(self) -> int:
        """Return a bound on the numbers that a factorisation holds at once."""
        updates = [packed_size(level.orders - level.pivots) for level in self.levels]
        factors = sum(
            (packed_size(level.orders) - update).sum()
            for level, update in zip(self.levels, updates)
        )
        return int(factors + 3 * max(update.sum() for update in updates[-4:]))

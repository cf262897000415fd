"""A multifrontal L D L' factorisation of real or complex symmetric matrices."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from tqdm import tqdm

from ..runtime.reporting import progress_bar
from ..runtime.threads import parallel_map, thread_count, thread_pool
from . import kernels
from .dissection import Dissection, packed_size
from .lapack import routines

PackedBlocks = Callable[[ndarray], ndarray]
"""Takes block numbers and returns those blocks, packed and joined into one vector."""

_ENTRIES_PER_TASK = 600_000


@dataclass(frozen=True)
class _Factors:
    """The factors of consecutive fronts of one level, as the substitution kernels take them."""

    pivots: ndarray
    starts: ndarray
    unknowns: ndarray
    values: ndarray
    permutations: ndarray
    couplings: ndarray

    def forward(self, vectors: ndarray, shared: ndarray) -> None:
        kernels.substitute_forward(
            self.pivots,
            self.starts,
            self.unknowns,
            self.values,
            self.permutations,
            self.couplings,
            vectors,
            shared,
        )

    def backward(self, vectors: ndarray) -> None:
        kernels.substitute_backward(
            self.pivots, self.starts, self.unknowns, self.values, self.permutations, vectors
        )


_Subtree = dict[tuple[int, int], _Factors]
"""Factors by level and first front. Sorted, they give the same sums whichever thread came first."""


class Subtrees:
    """The factors of some subtrees of a dissection, and the Schur complements at their roots.

    Blocks are asked for a few at a time and are not kept. A subtree of real blocks is factored in
    real arithmetic. Pivoting stays within a front, so the caller must check the residual.

    Parameters
    ----------
    dissection
        The tree.
    blocks
        The source of the blocks.
    level, roots
        The roots of the subtrees: a level, and fronts of it.
    """

    def __init__(
        self, dissection: Dissection, blocks: PackedBlocks, level: int, roots: Sequence[int]
    ) -> None:
        self.dissection = dissection
        self.shared_count = sum(int(above.pivots.sum()) for above in dissection.levels[level + 1 :])
        self._blocks = blocks
        self._factors: dict[int, _Subtree] = {root: {} for root in roots}
        leaf_entries = packed_size(dissection.sizes).sum() / len(dissection.levels[1].pivots)
        self._task_level = 1 + int(np.log2(max(_ENTRIES_PER_TASK / max(leaf_entries, 1), 1)))
        total = sum(
            self._work(below, *span)
            for root in roots
            for below, span in enumerate(dissection.descendants(level, root, root + 1))
        )
        self._task_level, self._level = min(self._task_level, level), level
        self._waiting: dict[tuple[int, int], ndarray] = {}
        self._lock, self._is_cancelled = threading.Lock(), False
        tasks = 2 ** (level - self._task_level)
        with progress_bar(total, "Factoring") as bar, thread_pool() as pool:
            try:
                fronts = [root * tasks + task for root in roots for task in range(tasks)]
                for future in [pool.submit(self._climb, front, bar) for front in fronts]:
                    future.result()
            finally:
                self._is_cancelled = True
        self.complements = [self._waiting.pop((level, root)) for root in roots]
        del self._blocks

    def _climb(self, front: int, bar: tqdm) -> None:
        """Factor a small subtree, and then each ancestor whose other child is already done."""
        level = self._task_level
        factors = self._factors[front >> (self._level - level)]
        updates = self._factor_from_blocks(level, front, factors, bar)
        while not self._is_cancelled:
            with self._lock:
                if level == self._level or (level, front ^ 1) not in self._waiting:
                    self._waiting[level, front] = updates
                    return
                pair = [updates, self._waiting.pop((level, front ^ 1))]
            updates = np.concatenate(pair[::-1] if front % 2 else pair)
            del pair
            level, front = level + 1, front // 2
            factors[level, front], updates = _eliminate(
                self.dissection, level, front, front + 1, updates
            )
            bar.update(self._work(level, front, front + 1))

    def _work(self, level: int, first: int, stop: int) -> float:
        fronts = self.dissection.levels[level]
        orders = np.diff(fronts.starts[first : stop + 1]).astype(float)
        return float(((fronts.pivots[first:stop] + 100) * orders**2).sum())

    def _factor_from_blocks(self, level: int, front: int, factors: _Subtree, bar: tqdm) -> ndarray:
        tree = self.dissection
        spans = tree.descendants(level, front, front + 1)
        first, stop = spans[0]
        if first == stop:
            return np.empty(0)
        blocks = self._blocks(tree.blocks[first:stop])
        starts = tree.levels[0].starts[first : stop + 1]
        updates = np.empty(packed_size(np.diff(starts)).sum(), dtype=blocks.dtype)
        kernels.reduce_blocks(blocks, tree.sizes[first:stop], starts, *tree.local_gather, updates)
        for below, span in enumerate(spans):
            factors[below, span[0]], updates = _eliminate(tree, below, *span, updates)
            bar.update(self._work(below, *span))
        return updates

    def forward(self, vectors: ndarray) -> ndarray:
        """Substitute forward in place; return what is due to the unknowns above the roots."""

        def run(subtree: _Subtree) -> ndarray:
            shared = np.zeros((len(vectors), self.shared_count), dtype=complex)
            for key in sorted(subtree):
                subtree[key].forward(vectors, shared)
            return shared

        total = np.zeros((len(vectors), self.shared_count), dtype=complex)
        return sum(parallel_map(run, self._factors.values()), total)

    def backward(self, vectors: ndarray) -> None:
        """Substitute backward in place, given the solution above the roots."""

        def run(subtree: _Subtree) -> None:
            for key in sorted(subtree, reverse=True):
                subtree[key].backward(vectors)

        parallel_map(run, self._factors.values())


def _eliminate(
    dissection: Dissection, level: int, first: int, stop: int, children: ndarray
) -> tuple[_Factors, ndarray]:
    """Return the factors and the updates of consecutive fronts, from their children's updates."""
    fronts, dtype = dissection.levels[level], children.dtype
    pivots, starts = fronts.pivots[first:stop], fronts.starts[first : stop + 1]
    orders = np.diff(starts)
    updates = np.empty(packed_size(orders - pivots).sum(), dtype=dtype)
    values = np.empty(packed_size(orders).sum() - len(updates), dtype=dtype)
    permutations, couplings = np.empty(pivots.sum(), np.int32), np.empty(pivots.sum(), dtype)
    succeeded = kernels.eliminate_fronts(
        pivots,
        orders,
        fronts.child_ranges[first : stop + 1],
        fronts.child_starts,
        fronts.places,
        children,
        values,
        updates,
        permutations,
        couplings,
        np.empty(kernels.workspace_size(pivots, orders), dtype=dtype),
        np.empty(8 + pivots.max(initial=0), dtype=np.int32),
        np.array([1, 0], dtype=dtype),
        routines(dtype),
    )
    if not succeeded:
        raise LinAlgError("A front has a zero pivot.")
    return _Factors(pivots, starts, fronts.unknowns, values, permutations, couplings), updates


class Factorization:
    """The whole factorisation: subtrees one per thread, the fronts above them with all threads."""

    def __init__(self, dissection: Dissection, blocks: PackedBlocks) -> None:
        height = len(dissection.levels) - 1
        split = max(height - int(np.ceil(np.log2(thread_count()))) - 1, 1)
        roots = range(len(dissection.levels[split].pivots))
        self._subtrees = Subtrees(dissection, blocks, split, roots)
        self._top = []
        updates = self._subtrees.complements
        for level in range(split + 1, height + 1):
            for front in range(len(dissection.levels[level].pivots)):
                children = np.concatenate([updates.pop(0), updates.pop(0)])
                factors, update = _eliminate(dissection, level, front, front + 1, children)
                self._top.append(factors)
                updates.append(update)

    def solve(self, rhs: ndarray) -> ndarray:
        """Return the complex solutions for right-hand sides of shape (unknowns, m)."""
        order = self._subtrees.dissection.order
        vectors = np.ascontiguousarray(rhs[order].T, dtype=complex)
        shared = self._subtrees.forward(vectors)
        vectors[:, len(order) - shared.shape[1] :] += shared
        for factors in self._top:
            factors.forward(vectors, np.empty((len(vectors), 0), dtype=complex))
        for factors in reversed(self._top):
            factors.backward(vectors)
        self._subtrees.backward(vectors)
        solution = np.empty(rhs.shape, dtype=complex)
        solution[order] = vectors.T
        return solution

"""A multifrontal L D U factorisation, which is L D L' wherever the matrix is symmetric."""

import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError

from ..runtime.compiling import compile_from_now_on
from ..runtime.reporting import progress_bar
from ..runtime.threads import Result, parallel_map, thread_count, thread_pool
from .dissection import Dissection
from .front_assembly import row_sizes
from .fronts import LevelFactors, Updates, eliminate
from .numpy_fallbacks import unpacked
from .packing import packed_size

_ENTRIES_PER_TASK = 600_000
_WORTH_COMPILING = 2e7
"""With this many entries in its blocks, a problem would lose seconds without the kernels."""
_THREADED_SUBSTITUTION = 3_000_000
"""With fewer products than this, starting threads takes longer than substituting."""


class BlockSystem(Protocol):
    """A square matrix that is a sum of dense blocks."""

    dissection: Dissection

    def fronts(self, which: range) -> ndarray:
        """Return some fronts of level 0, packed."""

    def __matmul__(self, columns: ndarray) -> ndarray:
        """Return the product with columns of shape (unknowns, m)."""


_Subtree = dict[tuple[int, int], LevelFactors]
"""Factors by level and first front. Sorted, they give the same sums whichever thread came first."""


class Subtrees:
    """The factors of some subtrees of a dissection, and the Schur complements at their roots.

    Blocks are asked for a few at a time and are not kept. Each subtree is factored in real
    arithmetic if its own blocks are real, and as L D L' if they are symmetric.

    Parameters
    ----------
    system
        The matrix.
    level, roots
        The roots of the subtrees: a level, and fronts of it.
    """

    def __init__(self, system: BlockSystem, level: int, roots: range) -> None:
        self._system, self._level, tree = system, level, system.dissection
        self.shared_count = int(tree.size - tree.level_ends[level])
        self._factors: dict[int, _Subtree] = {root: {} for root in roots}
        self._sizes = np.zeros(tree.cliques.nnz)
        leaf_entries = packed_size(np.diff(tree.cliques.indptr)).sum() / tree.front_count(1)
        if leaf_entries * tree.front_count(1) > _WORTH_COMPILING:
            compile_from_now_on()
        task_level = 1 + int(np.log2(max(_ENTRIES_PER_TASK / max(leaf_entries, 1), 1)))
        self._task_level = min(task_level, level)
        self._waiting: dict[tuple[int, int], Updates] = {}
        self._lock, self._is_cancelled = threading.Lock(), False
        tasks = tree.descendants(level, roots)[self._task_level]
        with progress_bar(len(tasks), "Factoring") as bar, thread_pool() as pool:
            try:
                for future in [pool.submit(self._climb, front, bar.update) for front in tasks]:
                    future.result()
            finally:
                self._is_cancelled = True
        self.complements = [self._waiting.pop((level, root)) for root in roots]
        self.row_sizes = np.bincount(tree.cliques.indices, self._sizes, tree.size)[tree.rank]
        self.all_factors = [f for subtree in self._factors.values() for f in subtree.values()]
        self._bytes = sum(factors.nbytes for factors in self.all_factors)
        del self._sizes

    def _climb(self, front: int, report: Callable[[], object]) -> None:
        """Factor a small subtree, and then each ancestor whose other child is already done."""
        tree, level = self._system.dissection, self._task_level
        factors = self._factors[front >> (self._level - level)]
        spans = tree.descendants(level, range(front, front + 1))
        updates = self._blocks(spans[0])
        for below, span in enumerate(spans):
            factors[below, span.start], updates = eliminate(tree, below, span, updates)
        report()
        while not self._is_cancelled:
            with self._lock:
                if level == self._level or (level, front ^ 1) not in self._waiting:
                    self._waiting[level, front] = updates
                    return
                pair = [updates, self._waiting.pop((level, front ^ 1))]
            updates = Updates.join(pair[::-1] if front % 2 else pair)
            del pair
            level, front = level + 1, front // 2
            span = range(front, front + 1)
            factors[level, front], updates = eliminate(tree, level, span, updates)

    def _blocks(self, which: range) -> Updates:
        cliques = self._system.dissection.cliques
        bounds = cliques.indptr[which.start : which.stop + 1].astype(np.int64)
        own, starts = slice(bounds[0], bounds[-1]), bounds - bounds[0]
        values = self._system.fronts(which) if which else np.empty((1, 0))
        self._sizes[own] = row_sizes(starts, values)
        return Updates(starts, cliques.indices[own].astype(np.int32), self._sizes[own], values)

    def _for_subtrees(self, run: Callable[[_Subtree], Result], sides: int) -> list[Result]:
        if self._bytes * sides < 8 * _THREADED_SUBSTITUTION:
            return [run(subtree) for subtree in self._factors.values()]
        return parallel_map(run, self._factors.values())

    def forward(self, vectors: ndarray) -> ndarray:
        """Substitute forward in place; return what is due to the unknowns above the roots."""
        total = np.zeros((len(vectors), self.shared_count), dtype=vectors.dtype)

        def run(subtree: _Subtree) -> ndarray:
            shared = np.zeros_like(total)
            for key in sorted(subtree):
                subtree[key].forward(vectors, shared)
            return shared

        return sum(self._for_subtrees(run, len(vectors)), total)

    def backward(self, vectors: ndarray) -> None:
        """Substitute backward in place, given the solution above the roots."""

        def run(subtree: _Subtree) -> None:
            for key in sorted(subtree, reverse=True):
                subtree[key].backward(vectors)

        self._for_subtrees(run, len(vectors))


class Factorization:
    """The whole factorisation: subtrees one per thread, the fronts above them with all threads.

    Attributes
    ----------
    row_sizes
        For each row, about the sum of the moduli of its entries.
    delayed
        How many times a pivot was delayed.
    """

    def __init__(self, system: BlockSystem) -> None:
        self._tree = tree = system.dissection
        split = max(tree.height - int(np.ceil(np.log2(thread_count()))) - 1, 1)
        self._subtrees = Subtrees(system, split, range(tree.front_count(split)))
        self._top = []
        updates = self._subtrees.complements
        for level in range(split + 1, tree.height + 1):
            for front in range(tree.front_count(level)):
                children = Updates.join([updates.pop(0), updates.pop(0)])
                factors, update = eliminate(tree, level, range(front, front + 1), children)
                self._top.append(factors)
                updates.append(update)
        root = updates.pop()
        if len(root.unknowns) and tree.level_ends[tree.height] == tree.size:
            raise LinAlgError("The root has a zero pivot.")
        self._root = root
        self._dtype, self.row_sizes = root.values.dtype, self._subtrees.row_sizes
        self.delayed = sum(factors.delayed for factors in self._subtrees.all_factors + self._top)

    def remainder(self) -> tuple[ndarray, ndarray]:
        """Return the unknowns that wait beyond the root, and their dense Schur complement."""
        unknowns = self._tree.order[self._root.unknowns]
        return unknowns, unpacked(self._root.used_values(), len(unknowns))

    def solve(self, rhs: ndarray, last: Callable[[ndarray], ndarray] | None = None) -> ndarray:
        """Return the solutions for right-hand sides (unknowns, m); `last` solves the remainder."""
        vectors = np.ascontiguousarray(rhs[self._tree.order].T, np.result_type(rhs, self._dtype))
        shared = self._subtrees.forward(vectors)
        vectors[:, self._tree.size - shared.shape[1] :] += shared
        for factors in self._top:
            factors.forward(vectors, np.empty((len(vectors), 0), dtype=vectors.dtype))
        if last is not None:
            vectors[:, self._root.unknowns] = last(vectors[:, self._root.unknowns].T).T
        for factors in reversed(self._top):
            factors.backward(vectors)
        self._subtrees.backward(vectors)
        return vectors.T[self._tree.rank]

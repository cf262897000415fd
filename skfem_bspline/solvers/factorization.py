"""A multifrontal L D U factorisation, which is L D L' wherever the matrix is symmetric.

`dissection.py` defines the fronts and their levels. In this module, `vectors` have the shape
(unknowns, right-hand sides), with the unknowns in the order of elimination.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError

from ..runtime.compiling import compile_from_now_on
from ..runtime.reporting import progress_bar
from ..runtime.threads import Result, blas_threads_for, parallel_map, thread_count
from .dissection import Dissection
from .front_assembly import row_sizes
from .fronts import LevelFactors, Updates, eliminate
from .numpy_fallbacks import unpacked
from .packing import packed_size

_ENTRIES_PER_TASK = 600_000
"""A thread takes one small subtree at a time, whose blocks have up to about this many entries."""
_WORTH_COMPILING = 2e7
"""With this many entries in its blocks, a problem would lose seconds without the kernels."""
_THREADED_SUBSTITUTION = 3_000_000
"""With fewer products than this, starting threads takes longer than substituting."""


class BlockSystem(Protocol):
    """A square matrix that is a sum of dense blocks."""

    dissection: Dissection

    def fronts(self, which: range) -> ndarray:
        """Return consecutive fronts of level 0, as a packed array (halves, entries)."""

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

    Attributes
    ----------
    complements
        The Schur complement at each root.
    shared_count
        How many unknowns belong to fronts above the roots. They are the last to be eliminated.
    row_sizes
        The share of these subtrees' blocks in the sum of the moduli of each row, shape (unknowns,).
    all_factors
        The `LevelFactors` of all subtrees.
    """

    def __init__(self, system: BlockSystem, level: int, roots: range) -> None:
        tree = system.dissection
        self._system = system
        self._level = level
        self.shared_count = int(tree.size - tree.level_ends[level])
        self._factors: dict[int, _Subtree] = {root: {} for root in roots}
        self._block_row_sizes = np.zeros(tree.cliques.nnz)
        leaf_entries = packed_size(np.diff(tree.cliques.indptr)).sum() / tree.front_count(1)
        if leaf_entries * tree.front_count(1) > _WORTH_COMPILING:
            compile_from_now_on()
        task_level = 1 + int(np.log2(max(_ENTRIES_PER_TASK / max(leaf_entries, 1), 1)))
        self._task_level = min(task_level, level)
        self._unpaired: dict[tuple[int, int], Updates] = {}
        """By level and front, the updates of roots, and of fronts whose sibling is not done."""
        self._lock = threading.Lock()
        self._cancelled = threading.Event()
        tasks = tree.descendants(level, roots)[self._task_level]
        with progress_bar(len(tasks), "Factoring") as bar:
            parallel_map(partial(self._climb, report=bar.update), tasks, self._cancelled.set)
        self.complements = [self._unpaired.pop((level, root)) for root in roots]
        sizes_by_rank = np.bincount(tree.cliques.indices, self._block_row_sizes, tree.size)
        self.row_sizes = sizes_by_rank[tree.rank]
        self.all_factors = [f for subtree in self._factors.values() for f in subtree.values()]
        self._bytes = sum(factors.nbytes for factors in self.all_factors)
        del self._block_row_sizes

    def _climb(self, front: int, report: Callable[[], object]) -> None:
        """Factor a small subtree, and then each ancestor whose other child is already done."""
        tree = self._system.dissection
        level = self._task_level
        factors = self._factors[front >> (self._level - level)]
        spans = tree.descendants(level, range(front, front + 1))
        updates = self._blocks(spans[0])
        for below, span in enumerate(spans):
            factors[below, span.start], updates = eliminate(tree, below, span, updates)
        report()
        while not self._cancelled.is_set():
            sibling = front ^ 1
            with self._lock:
                if level == self._level or (level, sibling) not in self._unpaired:
                    self._unpaired[level, front] = updates
                    return
                pair = [updates, self._unpaired.pop((level, sibling))]
            updates = Updates.join(pair[::-1] if front % 2 else pair)
            del pair  # frees the children's memory before the parent takes its own
            level, front = level + 1, front // 2
            span = range(front, front + 1)
            factors[level, front], updates = eliminate(tree, level, span, updates)

    def _blocks(self, which: range) -> Updates:
        """Return the blocks of some fronts of level 0 as `Updates`, and record their row sizes."""
        cliques = self._system.dissection.cliques
        bounds = cliques.indptr[which.start : which.stop + 1].astype(np.int64)
        rows = slice(bounds[0], bounds[-1])
        starts = bounds - bounds[0]
        values = self._system.fronts(which) if which else np.empty((1, 0))
        self._block_row_sizes[rows] = row_sizes(starts, values)
        unknowns = cliques.indices[rows].astype(np.int32)
        return Updates(starts, unknowns, self._block_row_sizes[rows], values)

    def _for_subtrees(self, run: Callable[[_Subtree], Result], rhs_count: int) -> list[Result]:
        """Return `run` of each subtree, on threads if there is enough to substitute."""
        if self._bytes * rhs_count < 8 * _THREADED_SUBSTITUTION:
            return [run(subtree) for subtree in self._factors.values()]
        return parallel_map(run, self._factors.values())

    def forward(self, vectors: ndarray) -> ndarray:
        """Substitute forward in place, in the unknowns that the subtrees eliminate.

        Returns what must be added to the last `shared_count` rows of `vectors`.
        """
        total = np.zeros((self.shared_count, vectors.shape[1]), dtype=vectors.dtype)

        def run(subtree: _Subtree) -> ndarray:
            shared = np.zeros_like(total)
            for key in sorted(subtree):
                subtree[key].forward(vectors, shared)
            return shared

        return sum(self._for_subtrees(run, vectors.shape[1]), total)

    def backward(self, vectors: ndarray) -> None:
        """Substitute backward in place, given the solution above the roots."""

        def run(subtree: _Subtree) -> None:
            for key in sorted(subtree, reverse=True):
                subtree[key].backward(vectors)

        self._for_subtrees(run, vectors.shape[1])


class Factorization:
    """The whole factorisation: subtrees one per thread, the fronts above them with all threads.

    Attributes
    ----------
    row_sizes
        For each row, about the sum of the moduli of its entries.
    delayed
        How many times a pivot was delayed to a parent front.
    """

    def __init__(self, system: BlockSystem) -> None:
        self._tree = tree = system.dissection
        # The level that has at least two fronts for each thread, if the tree is high enough.
        split = max(tree.height - int(np.ceil(np.log2(thread_count()))) - 1, 1)
        self._subtrees = Subtrees(system, split, range(tree.front_count(split)))
        self._top = []
        updates = self._subtrees.complements
        for level in range(split + 1, tree.height + 1):
            for front in range(tree.front_count(level)):
                children = Updates.join([updates.pop(0), updates.pop(0)])
                with blas_threads_for(len(children.unknowns)):
                    factors, update = eliminate(tree, level, range(front, front + 1), children)
                self._top.append(factors)
                updates.append(update)
        root = updates.pop()
        is_none_retained = tree.level_ends[tree.height] == tree.size
        if len(root.unknowns) and is_none_retained:
            raise LinAlgError("The root has a zero pivot.")
        self._root = root
        self._dtype = root.values.dtype
        self.row_sizes = self._subtrees.row_sizes
        self.delayed = sum(factors.delayed for factors in self._subtrees.all_factors + self._top)

    def schur_complement(self) -> tuple[ndarray, ndarray]:
        """Return the r unknowns that were not eliminated, and their Schur complement (r, r).

        They are the retained unknowns of the dissection, and any pivots that the root delayed.
        """
        unknowns = self._tree.order[self._root.unknowns]
        return unknowns, unpacked(self._root.used_values(), len(unknowns))

    def solve(
        self, rhs: ndarray, solve_complement: Callable[[ndarray], ndarray] | None = None
    ) -> ndarray:
        """Return the solutions for right-hand sides (unknowns, m).

        `solve_complement` solves with the `schur_complement`, for columns (r, m). It is None if all
        unknowns were eliminated.
        """
        vectors = rhs.take(self._tree.order, axis=0)
        vectors = np.ascontiguousarray(vectors, np.result_type(rhs, self._dtype))
        shared = self._subtrees.forward(vectors)
        vectors[self._tree.size - len(shared) :] += shared
        for factors in self._top:
            factors.forward(vectors, shared[:0])
        if solve_complement is not None:
            retained = self._root.unknowns
            vectors[retained] = solve_complement(vectors[retained])
        for factors in reversed(self._top):
            factors.backward(vectors)
        self._subtrees.backward(vectors)
        return vectors.take(self._tree.rank, axis=0)

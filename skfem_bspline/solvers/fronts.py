"""Eliminating the fronts of one level: by the kernels, or by their NumPy fallback with dense L U.

A front is the sum of its children's updates. With its pivots first it is [[P, R], [C, S]], and it
passes the update S - C P^-1 R, a Schur complement, to its parent. `dissection.py` defines the tree,
and `packing.py` the storage. Unknowns are numbered in the order of elimination.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy import ndarray
from scipy import linalg

from ..runtime.compiling import with_numpy_fallback
from . import numpy_fallbacks
from .arrays import real_product
from .dissection import Dissection
from .front_assembly import merge_unknowns
from .front_elimination import LARGEST_GROWTH, eliminate_fronts, integer_workspace, workspace_size
from .lapack import has_32_bit_integers, routines
from .packing import joined, offsets, packed_size, ranges
from .substitution import substitute_backward, substitute_forward


@dataclass(frozen=True)
class Updates:
    """The update matrices that consecutive fronts pass to their parents.

    Matrix i lies on the rising `unknowns[starts[i] : starts[i + 1]]`.
    """

    starts: ndarray
    unknowns: ndarray
    sizes: ndarray
    """For each of `unknowns`, about the sum of the moduli of its row in the blocks below."""
    values: ndarray
    """The matrices, as a packed array (halves, entries)."""

    @classmethod
    def join(cls, parts: "Sequence[Updates]") -> "Updates":
        """Return the matrices of all parts, one after the other."""
        return cls(
            offsets(np.concatenate([np.diff(part.starts) for part in parts])),
            np.concatenate([part.unknowns for part in parts]),
            np.concatenate([part.sizes for part in parts]),
            joined([part.used_values() for part in parts]),
        )

    def used_values(self) -> ndarray:
        """Return `values` without the room that was left for delayed pivots."""
        return self.values[:, : packed_size(np.diff(self.starts)).sum()]


class LevelFactors(Protocol):
    """The factors of consecutive fronts of one level."""

    @property
    def unknowns(self) -> ndarray:
        """The unknowns of all the fronts, pivots or not; one may occur several times."""

    @property
    def delayed(self) -> int:
        """How many pivots the fronts delayed to their parents."""

    @property
    def nbytes(self) -> int:
        """The bytes of L, which decide whether a substitution is worth threads."""

    def forward(self, vectors: ndarray, shared: ndarray) -> None:
        """Substitute forward in place, in `vectors` of shape (unknowns, right-hand sides).

        What would be added to the last `len(shared)` unknowns is added to `shared` instead,
        since other threads add to them too.
        """

    def backward(self, vectors: ndarray) -> None:
        """Substitute backward in place, in `vectors` of shape (unknowns, right-hand sides)."""


@dataclass(frozen=True)
class _PackedFactors:
    """The `LevelFactors` of the kernels. `eliminate_fronts` describes the arrays."""

    pivots: ndarray
    starts: ndarray
    unknowns: ndarray
    values: ndarray
    equations: ndarray
    couplings: ndarray
    delayed: int

    @property
    def nbytes(self) -> int:
        return self.values[0].nbytes

    def forward(self, vectors: ndarray, shared: ndarray) -> None:
        fronts = self.pivots, self.starts, self.unknowns, self.values[0]
        substitute_forward(*fronts, self.equations, self.couplings, vectors, shared)

    def backward(self, vectors: ndarray) -> None:
        substitute_backward(self.pivots, self.starts, self.unknowns, self.values[-1], vectors)


_solve_upper = partial(linalg.solve_triangular, check_finite=False)
_solve_lower = partial(_solve_upper, lower=True, unit_diagonal=True)


class _DenseFront(NamedTuple):
    """A front [[P, R], [C, S]] that the NumPy fallback has eliminated."""

    pivots: ndarray
    """The unknowns of P."""
    rest: ndarray
    """The unknowns of S."""
    equations: ndarray
    """The equations of P, in the order of the rows of L."""
    lower_upper: ndarray
    """L, without its unit diagonal, and U. With those rows, P = L U."""
    below: ndarray
    """C U^-1."""
    beside: ndarray
    """L^-1 R."""


@dataclass(frozen=True)
class _DenseFactors:
    """The `LevelFactors` of the NumPy fallback."""

    fronts: list[_DenseFront]
    unknowns: ndarray
    delayed: int
    nbytes: int = 0
    """Zero, so that no threads are started: they would only wait for the GIL."""

    def forward(self, vectors: ndarray, shared: ndarray) -> None:
        """In each front, set x_P = L^-1 x_P and then x_S -= C U^-1 x_P."""
        first_shared = len(vectors) - len(shared)
        for pivots, rest, equations, lower_upper, below, _ in self.fronts:
            vectors[pivots] = solved = _solve_lower(lower_upper, vectors[equations])
            change = real_product(below, solved)
            split = np.searchsorted(rest, first_shared)
            vectors[rest[:split]] -= change[:split]
            shared[rest[split:] - first_shared] -= change[split:]

    def backward(self, vectors: ndarray) -> None:
        for pivots, rest, _, lower_upper, _, beside in self.fronts:
            known = vectors[pivots] - real_product(beside, vectors[rest])
            vectors[pivots] = _solve_upper(lower_upper, known)


def _factored_front(matrix: ndarray, unknowns: ndarray, is_pivot: ndarray) -> _DenseFront:
    """Return the factors of a front; where P is singular, U has a zero and the panels are NaN."""
    pivots, rest = unknowns[is_pivot], unknowns[~is_pivot]
    P, R = matrix[is_pivot][:, is_pivot], matrix[is_pivot][:, ~is_pivot]
    C = matrix[~is_pivot][:, is_pivot]
    lower_upper, swaps, info = linalg.get_lapack_funcs("getrf", (P,))(P)
    if info:
        return _DenseFront(pivots, rest, pivots, lower_upper, C * np.nan, R * np.nan)
    order = np.arange(len(swaps))
    for row, other in enumerate(swaps.tolist()):
        order[row], order[other] = order[other], order[row]
    below = _solve_upper(lower_upper, C.T, trans="T").T
    beside = _solve_lower(lower_upper, R[order])
    return _DenseFront(pivots, rest, pivots[order], lower_upper, below, beside)


def _dense_front(
    matrix: ndarray, unknowns: ndarray, sizes: ndarray, count: int
) -> tuple[_DenseFront | None, ndarray, ndarray]:
    """Eliminate as many of a front's first `count` unknowns as is stable.

    While P is singular, or |C U^-1| |L^-1 R| has an entry (i, j) above
    LARGEST_GROWTH sqrt(size_i size_j), the pivot that is smallest relative to its row is delayed.

    Returns the factors (None if nothing was eliminated), the update, and a mask of its unknowns.
    """
    is_pivot = np.arange(len(matrix)) < count
    while is_pivot.any():
        scales = np.sqrt(sizes[~is_pivot])
        with np.errstate(all="ignore"):
            front = _factored_front(matrix, unknowns, is_pivot)
            # Large terms may cancel in the product, but their rounding stays.
            growth = np.abs(front.below) @ np.abs(front.beside)
        diagonal = np.abs(front.lower_upper.diagonal())
        if (diagonal > 0).all() and (growth <= LARGEST_GROWTH * np.outer(scales, scales)).all():
            return front, matrix[~is_pivot][:, ~is_pivot] - front.below @ front.beside, ~is_pivot
        weakest = (diagonal / np.where(sizes[is_pivot] > 0, sizes[is_pivot], 1)).argmin()
        is_pivot[np.flatnonzero(is_pivot)[weakest]] = False
    return None, matrix, ~is_pivot


def _eliminate_densely(
    tree: Dissection, level: int, fronts: range, children: Updates
) -> tuple[LevelFactors, Updates]:
    """Carry out `eliminate` in NumPy, one front at a time, by L U even if it is symmetric.

    The updates have both triangles. Those differ by cond(P) roundings, so with only one of them
    the factors would not be those of a matrix near the given one.
    """
    child_ranges = tree.child_ranges(level, fronts)
    bounds = children.starts
    sources = offsets(packed_size(np.diff(bounds)))
    factored = []
    delayed = 0
    # An empty first part lets `join` work where there are no fronts.
    parts = [Updates(bounds[:1], children.unknowns[:0], children.sizes[:0], children.values[:, :0])]
    for first, stop in pairwise(child_ranges - child_ranges[0]):
        span = slice(bounds[first], bounds[stop])
        unknowns, places = np.unique(children.unknowns[span], return_inverse=True)
        sizes = np.bincount(places, children.sizes[span], len(unknowns))
        matrix = np.zeros((len(unknowns),) * 2, dtype=children.values.dtype)
        for child in range(first, stop):
            where = places[bounds[child] - span.start : bounds[child + 1] - span.start]
            values = numpy_fallbacks.unpacked(children.values[:, sources[child] :], len(where))
            matrix.ravel()[(where[:, None] * len(matrix) + where).ravel()] += values.ravel()
        count = int(np.searchsorted(unknowns, tree.level_ends[level]))
        front, update, is_passed = _dense_front(matrix, unknowns, sizes, count)
        if front is not None:
            factored.append(front)
        delayed += int(is_passed[:count].sum())
        parts.append(
            Updates(
                np.array([0, len(update)]),
                unknowns[is_passed],
                sizes[is_passed],
                numpy_fallbacks.packed(update, 2),
            )
        )
    return _DenseFactors(factored, children.unknowns, delayed), Updates.join(parts)


@with_numpy_fallback(_eliminate_densely)
def _eliminate_packed(
    tree: Dissection, level: int, fronts: range, children: Updates
) -> tuple[LevelFactors, Updates]:
    """Carry out `eliminate` by the kernels, in packed storage."""
    child_ranges = tree.child_ranges(level, fronts)
    child_ranges = child_ranges - child_ranges[0]
    starts, unknowns, places = merge_unknowns(child_ranges, children.starts, children.unknowns)
    parent_starts = np.repeat(starts[:-1], np.diff(children.starts[child_ranges]))
    sizes = np.bincount(parent_starts + places, children.sizes, len(unknowns)).astype(float)
    orders = np.diff(starts)
    pivots = np.diff(offsets(unknowns < tree.level_ends[level])[starts])  # a count for each front
    planned = pivots.sum()

    halves, dtype = len(children.values), children.values.dtype
    updates = np.empty((halves, packed_size(orders - pivots).sum()), dtype)
    values = np.empty((halves, packed_size(orders).sum() - updates.shape[1]), dtype)
    equations = np.empty(planned, np.int32)
    couplings = np.empty(planned, dtype)
    updates = eliminate_fronts(
        *(pivots, starts, unknowns, sizes, child_ranges, children.starts, places, children.values),
        *(values, updates, equations, couplings),
        np.empty(workspace_size(halves, pivots, orders), dtype),
        integer_workspace(pivots),
        np.array([1, 0], dtype=dtype),
        routines(dtype),
    )
    # The kernel has lowered `pivots` by those that it delayed.
    delayed = int(planned - pivots.sum())
    passed = ranges(starts[:-1] + pivots, orders - pivots)
    return (
        _PackedFactors(pivots, starts, unknowns, values, equations, couplings, delayed),
        Updates(offsets(orders - pivots), unknowns[passed], sizes[passed], updates),
    )


def eliminate(
    tree: Dissection, level: int, fronts: range, children: Updates
) -> tuple[LevelFactors, Updates]:
    """Return the factors and the updates of consecutive fronts, from their children's updates."""
    if has_32_bit_integers():  # the kernels can call no other LAPACK
        return _eliminate_packed(tree, level, fronts, children)
    return _eliminate_densely(tree, level, fronts, children)

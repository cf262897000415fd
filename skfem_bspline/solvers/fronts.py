"""Eliminating the fronts of one level: by the kernels, or by their twin with dense L U."""

from collections.abc import Sequence
from dataclasses import dataclass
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
    """Packed matrices, each on rising unknowns, as consecutive fronts pass them on."""

    starts: ndarray
    unknowns: ndarray
    sizes: ndarray
    """For each of `unknowns`, the size of its row in the blocks below."""
    values: ndarray

    @classmethod
    def join(cls, parts: "Sequence[Updates]") -> "Updates":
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
        """Those of all its fronts."""

    @property
    def delayed(self) -> int:
        """How many pivots it passed on."""

    @property
    def nbytes(self) -> int:
        """The size of L."""

    def forward(self, vectors: ndarray, shared: ndarray) -> None:
        """Substitute in the rows of `vectors`. What its last unknowns are due goes to `shared`."""

    def backward(self, vectors: ndarray) -> None:
        """Substitute back in the rows of `vectors`."""


@dataclass(frozen=True)
class _PackedFactors:
    """The factors of consecutive fronts of one level, as the substitution kernels take them."""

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


class _DenseFront(NamedTuple):
    """[[P, R], [C, S]] as the factors of P, with C and P^-1 R."""

    pivots: ndarray
    rest: ndarray
    factors: tuple[ndarray, ndarray]
    below: ndarray
    beside: ndarray


@dataclass(frozen=True)
class _DenseFactors:
    fronts: list[_DenseFront]
    unknowns: ndarray
    delayed: int
    nbytes: int = 0
    """Threads would only wait for each other in Python."""

    def forward(self, vectors: ndarray, shared: ndarray) -> None:
        first_shared = vectors.shape[1] - shared.shape[1]
        for pivots, rest, factors, below, _ in self.fronts:
            solved = linalg.lu_solve(factors, vectors[:, pivots].T, check_finite=False)
            vectors[:, pivots], due = solved.T, real_product(below, solved).T
            own = np.searchsorted(rest, first_shared)
            vectors[:, rest[:own]] -= due[:, :own]
            shared[:, rest[own:] - first_shared] -= due[:, own:]

    def backward(self, vectors: ndarray) -> None:
        for pivots, rest, _, _, beside in self.fronts:
            vectors[:, pivots] -= real_product(beside, vectors[:, rest].T).T


def _dense_front(
    matrix: ndarray, unknowns: ndarray, sizes: ndarray, count: int
) -> tuple[_DenseFront | None, ndarray, ndarray]:
    """Eliminate the stable ones of the first pivots; also return the update, and its places."""
    is_pivot = np.arange(len(matrix)) < count
    while is_pivot.any():
        rows, others = matrix[is_pivot], matrix[~is_pivot]
        lower_upper, swaps, _ = linalg.get_lapack_funcs("getrf", (matrix,))(rows[:, is_pivot])
        below, scales = others[:, is_pivot], np.sqrt(sizes[~is_pivot])
        with np.errstate(all="ignore"):
            beside = linalg.lu_solve((lower_upper, swaps), rows[:, ~is_pivot], check_finite=False)
            change = below @ beside
            is_stable = (np.abs(change) <= LARGEST_GROWTH * np.outer(scales, scales)).all()
        diagonal = np.abs(lower_upper.diagonal())
        if is_stable and (diagonal > 0).all():
            front = _DenseFront(
                unknowns[is_pivot], unknowns[~is_pivot], (lower_upper, swaps), below, beside
            )
            return front, others[:, ~is_pivot] - change, ~is_pivot
        weakest = (diagonal / np.where(sizes[is_pivot] > 0, sizes[is_pivot], 1)).argmin()
        is_pivot[np.flatnonzero(is_pivot)[weakest]] = False
    return None, matrix, ~is_pivot


def _eliminate_densely(
    tree: Dissection, level: int, fronts: range, children: Updates
) -> tuple[LevelFactors, Updates]:
    child_ranges, bounds = tree.child_ranges(level, fronts), children.starts
    sources, halves = offsets(packed_size(np.diff(bounds))), len(children.values)
    factored, delayed = [], 0
    parts = [Updates(bounds[:1], children.unknowns[:0], children.sizes[:0], children.values[:, :0])]
    for first, stop in pairwise(child_ranges - child_ranges[0]):
        own = slice(bounds[first], bounds[stop])
        unknowns, places = np.unique(children.unknowns[own], return_inverse=True)
        sizes = np.bincount(places, children.sizes[own], len(unknowns))
        matrix = np.zeros((len(unknowns),) * 2, dtype=children.values.dtype)
        for child in range(first, stop):
            where = places[bounds[child] - own.start : bounds[child + 1] - own.start]
            values = numpy_fallbacks.unpacked(children.values[:, sources[child] :], len(where))
            matrix.ravel()[(where[:, None] * len(matrix) + where).ravel()] += values.ravel()
        count = int(np.searchsorted(unknowns, tree.level_ends[level]))
        front, update, rest = _dense_front(matrix, unknowns, sizes, count)
        factored += [] if front is None else [front]
        delayed += int(rest[:count].sum())
        parts.append(
            Updates(
                np.array([0, len(update)]),
                unknowns[rest],
                sizes[rest],
                numpy_fallbacks.packed(update, halves),
            )
        )
    return _DenseFactors(factored, children.unknowns, delayed), Updates.join(parts)


@with_numpy_fallback(_eliminate_densely)
def _eliminate_packed(
    tree: Dissection, level: int, fronts: range, children: Updates
) -> tuple[LevelFactors, Updates]:
    child_ranges = tree.child_ranges(level, fronts)
    child_ranges = child_ranges - child_ranges[0]
    starts, unknowns, places = merge_unknowns(child_ranges, children.starts, children.unknowns)
    owners = np.repeat(starts[:-1], np.diff(children.starts[child_ranges]))
    sizes = np.bincount(owners + places, children.sizes, len(unknowns)).astype(float)
    orders, pivots = np.diff(starts), np.diff(offsets(unknowns < tree.level_ends[level])[starts])

    halves, dtype, planned = len(children.values), children.values.dtype, pivots.sum()
    updates = np.empty((halves, packed_size(orders - pivots).sum()), dtype)
    values = np.empty((halves, packed_size(orders).sum() - updates.shape[1]), dtype)
    equations, couplings = np.empty(planned, np.int32), np.empty(planned, dtype)
    updates = eliminate_fronts(
        *(pivots, starts, unknowns, sizes, child_ranges, children.starts, places, children.values),
        *(values, updates, equations, couplings),
        np.empty(workspace_size(halves, pivots, orders), dtype),
        integer_workspace(pivots),
        np.array([1, 0], dtype=dtype),
        routines(dtype),
    )
    delayed, passed = int(planned - pivots.sum()), ranges(starts[:-1] + pivots, orders - pivots)
    return (
        _PackedFactors(pivots, starts, unknowns, values, equations, couplings, delayed),
        Updates(offsets(orders - pivots), unknowns[passed], sizes[passed], updates),
    )


def eliminate(
    tree: Dissection, level: int, fronts: range, children: Updates
) -> tuple[LevelFactors, Updates]:
    """Return the factors and the updates of consecutive fronts, from their children's updates."""
    way = _eliminate_packed if has_32_bit_integers() else _eliminate_densely
    return way(tree, level, fronts, children)

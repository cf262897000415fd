"""The compiled loops of the multifrontal solver.

A symmetric matrix of order f is packed: the columns of its lower triangle follow one another, so
column j starts at j f - j (j - 1) / 2. A front with n pivots splits there into its factor, the
first n columns, and its update, which is the packed Schur complement on the other unknowns.

Inner loops run over slices from index 0: that is the form which the compiler vectorises.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numpy import ndarray

from ..runtime.compiling import compiled
from .lapack import GEMM, SYCONV, SYTRF, TRSM, call

TILE = 128
"""Columns of a Schur complement per matrix product; only the diagonal tiles are done in full."""
_ROWS = 2048
_FLAGS = np.frombuffer(b"LCRTUN", dtype=np.uint8)


@compiled
def column_start(column: int, order: int) -> int:
    return column * order - column * (column - 1) // 2


def _scaled(weight: float, value: Any) -> Any:
    """Return weight * value; numba would make a real weight complex first, at twice the cost."""
    return weight * value


@overload(_scaled, inline="always")
def _compile_scaled(weight, value):  # type: ignore[no-untyped-def]  # numba compares signatures
    if isinstance(value, types.Complex):
        return lambda weight, value: complex(weight * value.real, weight * value.imag)
    return lambda weight, value: weight * value


@compiled
def reduce_blocks(
    blocks: ndarray,
    sizes: ndarray,
    front_starts: ndarray,
    indptr: ndarray,
    indices: ndarray,
    weights: ndarray,
    fronts: ndarray,
) -> None:
    """Write Z' K Z for each packed block K; the rows of Z' are given in CSR form."""
    mixed = np.empty(sizes.max(), dtype=blocks.dtype)
    source = target = 0
    for block in range(len(sizes)):
        size, matrix = sizes[block], blocks[source:]
        starts = indptr[front_starts[block] : front_starts[block + 1] + 1]
        order = len(starts) - 1
        # Most unknowns are one coefficient, so the first entry of each has a loop of its own.
        first_indices, first_weights = indices[starts[:-1]], weights[starts[:-1]]
        longer = np.flatnonzero(starts[1:] - starts[:-1] > 1)
        for column in range(order):
            for i in range(size):
                mixed[i] = 0
            for entry in range(starts[column], starts[column + 1]):
                weight, row = weights[entry], np.int64(indices[entry])
                place = row
                for i in range(row):
                    mixed[i] += _scaled(weight, matrix[np.uint64(place)])
                    place += size - i - 1
                into, values = mixed[row:], matrix[place:]
                for i in range(size - row):
                    into[i] += _scaled(weight, values[i])
            into, rows, scales = fronts[target:], first_indices[column:], first_weights[column:]
            for i in range(order - column):
                into[i] = _scaled(scales[i], mixed[rows[i]])
            for slot in longer:
                if slot >= column:
                    total = into[slot - column]
                    for other in range(np.uint64(starts[slot] + 1), np.uint64(starts[slot + 1])):
                        total += _scaled(weights[other], mixed[indices[other]])
                    into[slot - column] = total
            target += order - column
        source += column_start(size, size)


@compiled
def _extend_add(
    child: ndarray, places: ndarray, factor: ndarray, update: ndarray, pivots: int, order: int
) -> None:
    """Add a child's update into a front, in which its unknowns have the rising `places`."""
    size = len(places)
    for j in range(size):
        column = places[j]
        start = column_start(column, order)
        target = factor[start:] if column < pivots else update[start - len(factor) :]
        source, rows = child[column_start(j, size) :], places[j:]
        for i in range(size - j):
            target[np.uint64(rows[i] - column)] += source[i]


@compiled
def _eliminate(
    factor: ndarray,
    update: ndarray,
    order: int,
    permutation: ndarray,
    coupling: ndarray,
    work: ndarray,
    integers: ndarray,
    scalars: ndarray,
    lapack: ndarray,
) -> bool:
    """Eliminate a front's pivots by P' F P = L D L'; return False at an exactly zero pivot.

    `factor` leaves with L below the diagonal and the diagonal of D^-1 on it. `coupling` gets the
    subdiagonal of D^-1, which is nonzero at the 2 x 2 pivots of Bunch and Kaufman.
    """
    n = len(permutation)
    m = order - n
    square, solved, scaled = work, work[n * n :], work[n * order :]
    tile = work[n * (order + m) :]
    swaps = integers[8:]
    flags, item = np.int64(_FLAGS.ctypes.data), work.itemsize
    lower, convert, right, transposed = flags, flags + 1, flags + 2, flags + 3
    unit, plain = flags + 4, flags + 5
    p_n = np.int64(integers.ctypes.data)
    p_m, p_size, p_info, p_rows, p_columns = p_n + 4, p_n + 8, p_n + 12, p_n + 16, p_n + 20
    p_swaps, p_one = p_n + 32, np.int64(scalars.ctypes.data)
    p_zero, p_square = p_one + item, np.int64(work.ctypes.data)
    p_solved, p_scaled = p_square + n * n * item, p_square + n * order * item
    p_tile = p_scaled + n * m * item
    integers[0], integers[1], integers[2] = n, m, 64 * n

    for j in range(n):
        source, target = factor[column_start(j, order) :], square[j * n + j :]
        for i in range(n - j):
            target[i] = source[i]
    call(lapack[SYTRF], (lower, p_n, p_square, p_n, p_swaps, p_tile, p_size, p_info))
    if integers[3] != 0:
        return False
    p_coupling = np.int64(coupling.ctypes.data)
    call(lapack[SYCONV], (lower, convert, p_n, p_square, p_n, p_swaps, p_coupling, p_info))

    for j in range(n):
        permutation[j] = j
    j = 0
    while j < n:
        if swaps[j] > 0:
            square[j * n + j] = 1 / square[j * n + j]
        else:
            a, b, c = square[j * n + j], coupling[j], square[(j + 1) * (n + 1)]
            determinant = b * ((a / b) * (c / b) - 1)
            square[j * n + j] = (c / b) / determinant
            square[(j + 1) * (n + 1)] = (a / b) / determinant
            coupling[j] = -1 / determinant
            j += 1
        other = abs(swaps[j]) - 1
        permutation[j], permutation[other] = permutation[other], permutation[j]
        j += 1

    for j in range(n):
        column = permutation[j]
        source, target = factor[column_start(column, order) + n - column :], solved[j * m :]
        for i in range(m):
            target[i] = source[i]
    if m > 0:
        call(
            lapack[TRSM],
            (right, lower, transposed, unit, p_m, p_n, p_one, p_square, p_n, p_solved, p_m),
        )
    for j in range(n):
        source, target, weight = solved[j * m :], scaled[j * m :], square[j * n + j]
        for i in range(m):
            target[i] = weight * source[i]
        if swaps[j] < 0:
            partner = j + 1 if coupling[j] != 0 else j - 1
            source, weight = solved[partner * m :], coupling[min(j, partner)]
            for i in range(m):
                target[i] += weight * source[i]
        stored, source = factor[column_start(j, order) :], square[j * n + j :]
        for i in range(n - j):
            stored[i] = source[i]
        stored = stored[n - j :]
        for i in range(m):
            stored[i] = target[i]

    width = TILE if m > 4 * TILE else TILE // 4
    for first in range(0, m, width):
        columns = min(width, m - first)
        for top in range(first, m, _ROWS):
            rows = min(_ROWS, m - top)
            integers[4], integers[5] = rows, columns
            p_left, p_right = p_scaled + top * item, p_solved + first * item
            call(
                lapack[GEMM],
                (plain, transposed, p_rows, p_columns, p_n, p_one,
                 p_left, p_m, p_right, p_m, p_zero, p_tile, p_rows),
            )  # fmt: skip
            for j in range(first, first + columns):
                row = max(top, j)
                source = tile[(j - first) * rows + row - top :]
                target = update[column_start(j, m) + row - j :]
                for i in range(top + rows - row):
                    target[i] -= source[i]
    return True


def workspace_size(pivots: ndarray, orders: ndarray) -> int:
    """Return the numbers that `eliminate_fronts` needs as scratch for these fronts."""
    rest = orders - pivots
    tile = np.maximum(64 * pivots, TILE * np.minimum(rest, _ROWS))
    return int((pivots * (orders + rest) + tile).max(initial=0))


@compiled
def eliminate_fronts(
    pivots: ndarray,
    orders: ndarray,
    child_ranges: ndarray,
    child_starts: ndarray,
    places: ndarray,
    children: ndarray,
    factors: ndarray,
    updates: ndarray,
    permutations: ndarray,
    couplings: ndarray,
    work: ndarray,
    integers: ndarray,
    scalars: ndarray,
    lapack: ndarray,
) -> bool:
    """Assemble and eliminate consecutive fronts of one level; return False at a zero pivot."""
    source = stored = passed = done = 0
    for node in range(len(pivots)):
        n, order = pivots[node], orders[node]
        factor = factors[stored : stored + column_start(n, order)]
        update = updates[passed : passed + column_start(order - n, order - n)]
        for i in range(len(factor)):
            factor[i] = 0
        for i in range(len(update)):
            update[i] = 0
        for child in range(child_ranges[node], child_ranges[node + 1]):
            where = places[child_starts[child] : child_starts[child + 1]]
            _extend_add(children[source:], where, factor, update, n, order)
            source += column_start(len(where), len(where))
        permutation, coupling = permutations[done : done + n], couplings[done : done + n]
        if n > 0 and not _eliminate(
            factor, update, order, permutation, coupling, work, integers, scalars, lapack
        ):
            return False
        stored, passed, done = stored + len(factor), passed + len(update), done + n
    return True


@compiled
def substitute_forward(
    pivots: ndarray,
    starts: ndarray,
    unknowns: ndarray,
    factors: ndarray,
    permutations: ndarray,
    couplings: ndarray,
    vectors: ndarray,
    shared: ndarray,
) -> None:
    """Apply D^-1 L^-1 of consecutive fronts to the rows of `vectors`.

    What is due to the last `shared.shape[1]` unknowns goes to `shared`, which no other thread has.
    """
    first_shared = vectors.shape[1] - shared.shape[1]
    stored = done = 0
    for node in range(len(pivots)):
        n, front = pivots[node], unknowns[starts[node] : starts[node + 1]]
        order = len(front)
        for side in range(len(vectors)):
            vector, local = vectors[side], np.zeros(order, dtype=vectors.dtype)
            for j in range(n):
                local[j] = vector[front[permutations[done + j]]]
            for j in range(n):
                column = factors[stored + column_start(j, order) + 1 :]
                value, below = local[j], local[j + 1 :]
                for i in range(order - j - 1):
                    below[i] -= column[i] * value
            for j in range(n):
                value = factors[stored + column_start(j, order)] * local[j]
                if j + 1 < n:
                    value += couplings[done + j] * local[j + 1]
                if j > 0:
                    value += couplings[done + j - 1] * local[j - 1]
                vector[front[j]] = value
            for j in range(n, order):
                if front[j] < first_shared:
                    vector[front[j]] += local[j]
                else:
                    shared[side, front[j] - first_shared] += local[j]
        stored, done = stored + column_start(n, order), done + n


@compiled
def substitute_backward(
    pivots: ndarray,
    starts: ndarray,
    unknowns: ndarray,
    factors: ndarray,
    permutations: ndarray,
    vectors: ndarray,
) -> None:
    """Apply L'^-1 of consecutive fronts to the rows of `vectors`."""
    stored = done = 0
    for node in range(len(pivots)):
        n, front = pivots[node], unknowns[starts[node] : starts[node + 1]]
        order = len(front)
        local = np.empty(order, dtype=vectors.dtype)
        for vector in vectors:
            for j in range(order):
                local[j] = vector[front[j]]
            for j in range(n - 1, -1, -1):
                column = factors[stored + column_start(j, order) + 1 :]
                value, below = local[j], local[j + 1 :]
                for i in range(order - j - 1):
                    value -= column[i] * below[i]
                local[j] = value
            for j in range(n):
                vector[front[permutations[done + j]]] = local[j]
        stored, done = stored + column_start(n, order), done + n


@compiled
def take_blocks(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    starts: ndarray,
    unknowns: ndarray,
    blocks: ndarray,
) -> None:
    """Move each entry of a symmetric CSR matrix into the first packed block that has its place."""
    local = np.full(len(indptr) - 1, -1)
    target = 0
    for block in range(len(starts) - 1):
        members = unknowns[starts[block] : starts[block + 1]]
        size = len(members)
        for j in range(size):
            local[members[j]] = j
        for j in range(size):
            for entry in range(indptr[members[j]], indptr[members[j] + 1]):
                i = local[indices[entry]]
                if i >= j:
                    blocks[target + i - j] = data[entry]
                if i >= 0:
                    data[entry] = 0
            target += size - j
        for j in range(size):
            local[members[j]] = -1

"""The compiled loops that fill fronts: from element matrices, and from the fronts below.

Matrices are packed as `packing.py` describes. Indices are cast to unsigned integers in the inner
loops, so that numba leaves out its test for negative ones.
"""

from collections.abc import Callable

import numpy as np
from numba import types
from numba.extending import overload
from numpy import ndarray

from ..runtime.compiling import Kernel, compiled, with_numpy_fallback
from . import numpy_fallbacks
from .packing import column_start


def scaled(weight: complex, value: complex) -> complex:
    """Return weight * value; numba would make a real weight complex first, at twice the cost."""
    return weight * value


@overload(scaled, inline="always", strict=False)
def _compile_scaled(weight: types.Type, value: types.Type) -> Callable[..., complex]:
    """Give numba a `scaled` in real arithmetic, for each combination of real and complex."""
    if isinstance(value, types.Complex) and isinstance(weight, types.Complex):
        return lambda weight, value: complex(
            weight.real * value.real - weight.imag * value.imag,
            weight.real * value.imag + weight.imag * value.real,
        )
    if isinstance(value, types.Complex):
        return lambda weight, value: complex(weight * value.real, weight * value.imag)
    return lambda weight, value: weight * value


@compiled
def _place_of(unknown: int, members: ndarray) -> int:
    """Return the index of an unknown in the sorted `members`, which must have it."""
    low, high = 0, len(members) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if members[middle] < unknown else (low, middle)
    return low


@compiled
def _local_columns(
    dofs: ndarray, indptr: ndarray, indices: ndarray, members: ndarray
) -> tuple[ndarray, ndarray, ndarray]:
    """Return the submatrix [dofs, members] of a CSR matrix, by columns and with local indices.

    The result is (starts, rows, entries). Column j has the slots starts[j] : starts[j + 1], and
    `entries` tells where each slot's value is in the CSR data.
    """
    count = 0
    for dof in dofs:
        count += indptr[dof + 1] - indptr[dof]
    # A counting sort. The counts are stored two ahead, so that filling leaves `starts` right.
    starts = np.zeros(len(members) + 2, np.int64)
    places = np.empty(count, np.int64)
    rows, entries = np.empty(count, np.uint32), np.empty(count, np.int64)
    count = 0
    for dof in dofs:
        for entry in range(indptr[dof], indptr[dof + 1]):
            places[count] = _place_of(indices[entry], members)
            starts[places[count] + 2] += 1
            count += 1
    for place in range(2, len(starts)):
        starts[place] += starts[place - 1]
    count = 0
    for row in range(len(dofs)):
        for entry in range(indptr[dofs[row]], indptr[dofs[row] + 1]):
            slot = starts[places[count] + 1]
            rows[slot], entries[slot] = row, entry
            starts[places[count] + 1] += 1
            count += 1
    return starts[:-1], rows, entries


@compiled
def _unpack(lower: ndarray, upper: ndarray, square: ndarray) -> None:
    """Write the columns of a packed matrix into the rows of `square`."""
    size, start = len(square), 0
    for j in range(size):
        column, row, into = lower[start:], upper[start:], square[j, j:]
        for i in range(size - j):
            into[i] = column[i]
        for i in range(1, size - j):
            square[np.uint64(j + i), np.uint64(j)] = row[i]
        start += size - j


@compiled
def _reduce_half(
    square: ndarray, starts: ndarray, rows: ndarray, left: ndarray, right: ndarray, front: ndarray
) -> None:
    """Write the packed lower triangle of T' K Z into `front`.

    The rows of `square` are the columns of K. T and Z share the pattern (starts, rows) of
    `_local_columns`, and have the values `left` and `right`.
    """
    size, order = len(square), len(starts) - 1
    total_column = np.empty(size, square.dtype)
    # Most columns of T have one entry, so the first entries get a loop of their own.
    first_rows, first_weights = np.zeros(order, np.uint32), np.zeros(order, left.dtype)
    longer = np.empty(order, np.int64)  # the columns with further entries
    count = 0
    for column in range(order):
        if starts[column + 1] > starts[column]:
            first_rows[column], first_weights[column] = rows[starts[column]], left[starts[column]]
        if starts[column + 1] > starts[column] + 1:
            longer[count] = column
            count += 1
    for column in range(order):
        if starts[column + 1] == starts[column] + 1 and right[starts[column]] == 1:
            kz_column = square[rows[starts[column]]]
        else:
            kz_column = total_column
            for i in range(size):
                kz_column[i] = 0
            for entry in range(starts[column], starts[column + 1]):
                weight, values = right[entry], square[rows[entry]]
                for i in range(size):
                    kz_column[i] += scaled(weight, values[i])
        into = front[column_start(column, order) :]
        below, scales = first_rows[column:], first_weights[column:]
        for i in range(order - column):
            into[i] = scaled(scales[i], kz_column[below[i]])
        for slot in longer[:count]:
            if slot >= column:
                total = into[slot - column]
                for other in range(np.uint64(starts[slot] + 1), np.uint64(starts[slot + 1])):
                    total += scaled(left[other], kz_column[rows[other]])
                into[slot - column] = total


@compiled
def _reorder(block: ndarray, size: int, rows: ndarray, front: ndarray) -> None:
    """Write the packed submatrix [rows, rows] of a packed symmetric block into `front`."""
    # Entry (i, j), with i >= j, is at origins[j] + i.
    origins = np.empty(len(rows), np.uint32)
    for j in range(len(rows)):
        origins[j] = column_start(np.int64(rows[j]), size) - rows[j]
    for j in range(len(rows)):
        row, origin = rows[j], origins[j]
        into, others, other_origins = front[column_start(j, len(rows)) :], rows[j:], origins[j:]
        for i in range(len(others)):
            into[i] = block[min(origin, other_origins[i]) + max(row, others[i])]


@with_numpy_fallback(numpy_fallbacks.reduce_blocks)
@Kernel
def reduce_blocks(
    blocks: ndarray,
    dof_starts: ndarray,
    dofs: ndarray,
    indptr: ndarray,
    indices: ndarray,
    trial: ndarray,
    test: ndarray,
    starts: ndarray,
    unknowns: ndarray,
    fronts: ndarray,
) -> None:
    """Write T' K Z into `fronts` for each packed element matrix K of `blocks`.

    T and Z are CSR matrices with one pattern (indptr, indices), and the values `test` and `trial`.
    Block b lies on their rows `dofs[dof_starts[b] : dof_starts[b + 1]]`, and its front on their
    rising columns `unknowns[starts[b] : starts[b + 1]]`.
    """
    source = target = 0
    for block in range(len(starts) - 1):
        block_dofs = dofs[dof_starts[block] : dof_starts[block + 1]]
        members = unknowns[starts[block] : starts[block + 1]]
        columns, rows, entries = _local_columns(block_dofs, indptr, indices, members)
        local = np.empty((2, len(entries)), trial.dtype)
        # Under continuity alone, most blocks only have their coefficients renumbered.
        is_selection = len(fronts) == 1 and len(entries) == len(members)
        for i in range(len(entries)):
            local[0, i], local[1, i] = test[entries[i]], trial[entries[i]]
            is_selection = is_selection and columns[i] == i and local[0, i] == local[1, i] == 1
        if is_selection:
            _reorder(blocks[0, source:], len(block_dofs), rows, fronts[0, target:])
        else:
            square = np.empty((len(block_dofs), len(block_dofs)), fronts.dtype)
            # Half 1 is the lower triangle of the transpose, Z' K' T.
            for half in range(len(fronts)):
                _unpack(blocks[half, source:], blocks[len(fronts) - 1 - half, source:], square)
                _reduce_half(
                    square, columns, rows, local[half], local[1 - half], fronts[half, target:]
                )
        source += column_start(len(block_dofs), len(block_dofs))
        target += column_start(len(members), len(members))


@with_numpy_fallback(numpy_fallbacks.row_sizes)
@Kernel
def row_sizes(starts: ndarray, fronts: ndarray) -> ndarray:
    """Return the sum of |real| + |imag| over each row of each packed matrix.

    The rows of matrix i are `starts[i] : starts[i + 1]` of the result.
    """
    sizes = np.zeros(starts[-1])
    source = 0
    for node in range(len(starts) - 1):
        order = starts[node + 1] - starts[node]
        for j in range(order):
            column, row = fronts[0, source + 1 :], fronts[-1, source:]
            below = sizes[starts[node] + j + 1 :]
            total = 0.0
            for i in range(order - j - 1):
                below[i] += abs(column[i].real) + abs(column[i].imag)
            for i in range(order - j):
                total += abs(row[i].real) + abs(row[i].imag)
            sizes[starts[node] + j] += total
            source += order - j
    return sizes


@Kernel
def merge_unknowns(
    child_ranges: ndarray, child_starts: ndarray, child_unknowns: ndarray
) -> tuple[ndarray, ndarray, ndarray]:
    """Unite the rising unknowns of each front's children.

    Returns where each front's unknowns start, those unknowns, and the place of each of
    `child_unknowns` in its front.
    """
    starts = np.zeros(len(child_ranges), np.int64)
    heads = child_starts[:-1].copy()  # each child's next unknown that is not merged yet
    unknowns, places = np.empty_like(child_unknowns), np.empty_like(child_unknowns)
    count = 0
    none = np.iinfo(np.int64).max
    for node in range(len(child_ranges) - 1):
        while True:
            lowest = none
            for child in range(child_ranges[node], child_ranges[node + 1]):
                if heads[child] < child_starts[child + 1]:
                    lowest = min(lowest, child_unknowns[heads[child]])
            if lowest == none:
                break
            for child in range(child_ranges[node], child_ranges[node + 1]):
                head = heads[child]
                if head < child_starts[child + 1] and child_unknowns[head] == lowest:
                    places[head] = count - starts[node]
                    heads[child] = head + 1
            unknowns[count] = lowest
            count += 1
        starts[node + 1] = count
    return starts, unknowns[:count], places


@compiled
def extend_add(
    child: ndarray, places: ndarray, factor: ndarray, update: ndarray, pivots: int, order: int
) -> None:
    """Add a child's packed triangle, whose unknowns have the rising `places`, to half a front.

    The front's first `pivots` columns are in `factor`, and the others in `update`.
    """
    size = len(places)
    split = column_start(pivots, order)
    for j in range(size):
        column = places[j]
        start = column_start(column, order)
        target = factor[start:] if column < pivots else update[start - split :]
        source, rows = child[column_start(j, size) :], places[j:]
        for i in range(size - j):
            target[np.uint64(rows[i] - column)] += source[i]


@with_numpy_fallback(numpy_fallbacks.add_rows)
@Kernel
def add_rows(matrices: ndarray, starts: ndarray, packed: ndarray) -> None:
    """Add packed matrices of one size, shape (halves, count, entries), into `packed`.

    Matrix i is added from `packed[:, starts[i]]` on. A single half is added to both of `packed`.
    """
    for half in range(len(packed)):
        for row in range(len(starts)):
            source = matrices[min(half, len(matrices) - 1), row]
            target = packed[half, starts[row] :]
            for i in range(len(source)):
                target[i] += source[i]

"""The compiled loops that eliminate the pivots of fronts.

A packed front with n pivots splits into its factor, the first n columns, and its update, which is
the packed Schur complement on the other unknowns. The factor becomes L D U, with L in half 0 and
U' in the last half, both with D^-1 in place of their unit diagonal. `packing.py` describes that
storage. Throughout, a front has order = n + m unknowns, of which n are pivots. Its factor starts at
`factors[:, stored]`, and its update at `updates[:, passed]`.

LAPACK pivots among the unknowns that a front may eliminate. If a pivot would still make the update
much larger than the matrix, it is delayed: its unknown goes on to the parent (Duff and Reid, 1983).
That is what happens to a pressure or a multiplier that nothing determines yet, and to the mode of
a part of the mesh that resonates. A small symmetric front is first tried without interchanges, by
`small_fronts.py`.
"""

import numpy as np
from numpy import ndarray

from ..runtime.compiling import Kernel, compiled
from .front_assembly import extend_add
from .lapack import GEMM, GETRF, SYCONV, SYTRF, TRSM, call
from .packing import column_start
from .small_fronts import LARGEST_PANEL, eliminate_in_order, small_workspace_size

LARGEST_GROWTH = 1e5
"""The most that one pivot may add to the update, relative to the sizes of the rows. That costs five
digits of the factors, which one step of refinement restores."""
_CAREFUL_ROUNDS = 8
"""In L U a bad pivot spoils the later ones, so for this many rounds only the first is delayed."""
_TILE, _TILE_ROWS = 128, 2048
"""An update is computed in tiles of up to this many columns and rows, on and below its diagonal."""
_BLOCKING = 64
"""LAPACK's workspace for L D L', per pivot."""
_FLAGS = np.frombuffer(b"LCRTUN", dtype=np.uint8)
_LOWER, _CONVERT, _RIGHT, _TRANSPOSED, _UNIT, _PLAIN = range(6)
"""The places in `_FLAGS` of LAPACK's character arguments."""
_SWAPS = 8
"""Where LAPACK's interchanges start in the scratch integers, after its scalar arguments.

Fortran takes every argument by address. Names p_... are addresses, so if p_n is that of the 32-bit
`integers[0]`, then p_n + 4 is that of `integers[1]`.
"""


@compiled
def _address(array: ndarray) -> np.int64:
    return np.int64(array.ctypes.data)


@compiled
def _copy(source: ndarray, target: ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@compiled
def _factor_symmetric(
    square: ndarray, n: int, coupling: ndarray, spare: ndarray, integers: ndarray, lapack: ndarray
) -> None:
    """Factor a symmetric block as L D L', with the pivoting of Bunch and Kaufman (1977).

    The lower triangle of the column-major `square` becomes L, with the diagonal of D^-1; a zero
    pivot stays zero. `coupling` gets the subdiagonal of D^-1, which is nonzero at the 2 x 2 pivots.
    `integers[_SWAPS:]` gets the interchanges, in the form that getrf gives them.
    """
    integers[0], integers[1] = n, _BLOCKING * n
    swaps = integers[_SWAPS:]
    flags, p_n = _address(_FLAGS), _address(integers)
    p_square, p_swaps = _address(square), _address(swaps)
    p_size, p_info = p_n + 4, p_n + 8
    lower, convert = flags + _LOWER, flags + _CONVERT
    call(lapack[SYTRF], (lower, p_n, p_square, p_n, p_swaps, _address(spare), p_size, p_info))
    call(lapack[SYCONV], (lower, convert, p_n, p_square, p_n, p_swaps, _address(coupling), p_info))
    j = 0
    while j < n:
        a = square[j * (n + 1)]
        if swaps[j] > 0:
            square[j * (n + 1)] = 1 / a if a != 0 else a
        else:
            # Invert the pivot [[a, b], [b, c]]. All is divided by b, against overflow.
            b, c = coupling[j], square[(j + 1) * (n + 1)]
            det_over_b = b * ((a / b) * (c / b) - 1)
            square[j * (n + 1)] = (c / b) / det_over_b
            square[(j + 1) * (n + 1)] = (a / b) / det_over_b
            coupling[j] = -1 / det_over_b
            swaps[j], swaps[j + 1] = j + 1, -swaps[j + 1]
            j += 1
        j += 1


@compiled
def _factor_general(
    squares: ndarray, n: int, coupling: ndarray, integers: ndarray, lapack: ndarray
) -> None:
    """Factor an unsymmetric block as L D U, with partial pivoting.

    `squares` holds two column-major squares, with the lower triangles of the block and of its
    transpose. Those become L and U', each with D^-1 on the diagonal; a zero pivot stays zero.
    `coupling` is set to zero, and `integers[_SWAPS:]` gets the interchanges of rows.
    """
    first, second = squares, squares[n * n :]
    for j in range(n):
        for i in range(j + 1, n):
            first[i * n + j] = second[j * n + i]
    integers[0] = n
    p_n = _address(integers)
    call(lapack[GETRF], (p_n, p_n, _address(first), p_n, _address(integers[_SWAPS:]), p_n + 8))
    for j in range(n):
        pivot = first[j * (n + 1)]
        inverse = 1 / pivot if pivot != 0 else pivot
        first[j * (n + 1)] = second[j * (n + 1)] = inverse
        coupling[j] = 0
        for i in range(j + 1, n):
            second[j * n + i] = first[i * n + j] * inverse


@compiled
def _factor_pivots(
    factors: ndarray,
    stored: int,
    order: int,
    permutation: ndarray,
    coupling: ndarray,
    work: ndarray,
    integers: ndarray,
    scalars: ndarray,
    lapack: ndarray,
) -> None:
    """Factor the pivot block P = L D U of a front [[P, R], [C, S]], and solve for its panels.

    The front stays as it is. `work` gets one square (n, n) per half, with L or U', and then one
    panel (m, n) per half, with C U^-1 or R' L'^-1. `permutation` gets the order of the pivot rows;
    these formulas are for the front with its pivots in that order.
    """
    halves, n = len(factors), len(permutation)
    m = order - n
    panels = work[halves * n * n :]
    for half in range(halves):
        for j in range(n):
            column = factors[half, stored + column_start(j, order) :]
            _copy(column, work[(half * n + j) * n + j :], n - j)
    if halves == 1:
        _factor_symmetric(work, n, coupling, panels, integers, lapack)
    else:
        _factor_general(work, n, coupling, integers, lapack)
    for j in range(n):
        permutation[j] = j
    for j in range(n):
        other = integers[_SWAPS + j] - 1
        permutation[j], permutation[other] = permutation[other], permutation[j]

    integers[1] = m
    flags, p_n = _address(_FLAGS), _address(integers)
    for half in range(halves if m else 0):
        panel, triangle = panels[half * n * m :], work[(halves - 1 - half) * n * n :]
        for j in range(n):
            # L U interchanges rows only, which are the columns of the last half.
            old = permutation[j] if half == halves - 1 else j
            _copy(factors[half, stored + column_start(old, order) + n - old :], panel[j * m :], m)
        call(
            lapack[TRSM],
            (flags + _RIGHT, flags + _LOWER, flags + _TRANSPOSED, flags + _UNIT, p_n + 4, p_n,
             _address(scalars), _address(triangle), p_n, _address(panel), p_n + 4),
        )  # fmt: skip


@compiled
def _unstable_pivots(
    work: ndarray, halves: int, coupling: ndarray, sizes: ndarray, is_bad: ndarray
) -> int:
    """Mark in `is_bad`, and count, the pivots that are zero or make the update grow too much.

    `work` comes from `_factor_pivots`, and `sizes` are those of the update's rows. Pivot j, with
    the columns c and r of the two panels, subtracts c r' / d_j from the update. Its growth is
    |c| |r| / |d_j|, in the norm |c|^2 = sum_i |c_i|^2 / sizes_i. A 2 x 2 pivot adds a cross term.
    """
    n, m = len(coupling), len(sizes)
    weights, norms = np.empty(m), np.ones(n)
    for i in range(m):
        weights[i] = 1 / sizes[i] if sizes[i] > 0 else 0.0
    for half in range(halves):
        for j in range(n):
            column = work[halves * n * n + (half * n + j) * m :]
            total = 0.0
            for i in range(m):
                total += (column[i].real ** 2 + column[i].imag ** 2) * weights[i]
            norms[j] *= total if halves == 1 else np.sqrt(total)
    count = 0
    for j in range(n):
        inverse = abs(work[j * (n + 1)])
        growth = inverse * norms[j]
        for pair in range(max(j - 1, 0), min(j + 1, n - 1)):
            inverse += abs(coupling[pair])
            growth += abs(coupling[pair]) * np.sqrt(norms[pair] * norms[pair + 1])
        is_bad[j] = not (inverse > 0 and growth <= LARGEST_GROWTH)
        count += is_bad[j]
    return count


@compiled
def _store_and_update(
    factors: ndarray,
    stored: int,
    updates: ndarray,
    passed: int,
    m: int,
    coupling: ndarray,
    work: ndarray,
    integers: ndarray,
    scalars: ndarray,
    lapack: ndarray,
) -> None:
    """Write the factor from `work`, and subtract C P^-1 R from the update.

    With the panels X = C U^-1 and Y = R' L'^-1 of `_factor_pivots`, that product is (X D^-1) Y'.
    """
    halves, n = len(factors), len(coupling)
    item = work.itemsize
    scaled = work[halves * n * (n + m) :]  # a panel times D^-1
    tile = work[halves * n * (n + m) + n * m :]
    flags, p_n, p_one = _address(_FLAGS), _address(integers), _address(scalars)
    p_m, p_rows, p_columns = p_n + 4, p_n + 8, p_n + 12
    integers[0], integers[1] = n, m
    width = _TILE if m > 4 * _TILE else _TILE // 4
    for half in range(halves):
        panel = work[halves * n * n + half * n * m :]
        for j in range(n):
            source, target = panel[j * m :], scaled[j * m :]
            weight = work[j * (n + 1)]
            for i in range(m):
                target[i] = weight * source[i]
            for pair in range(max(j - 1, 0), min(j + 1, n - 1)):
                if coupling[pair] != 0:
                    source = panel[(2 * pair + 1 - j) * m :]  # the 2 x 2 pivot's other column
                    weight = coupling[pair]
                    for i in range(m):
                        target[i] += weight * source[i]
            column = factors[half, stored + column_start(j, n + m) :]
            _copy(work[(half * n + j) * n + j :], column, n - j)
            _copy(target, column[n - j :], m)

        p_other = _address(work[halves * n * n + (halves - 1 - half) * n * m :])
        for first in range(0, m, width):
            columns = min(width, m - first)
            for top in range(first, m, _TILE_ROWS):
                rows = min(_TILE_ROWS, m - top)
                integers[2], integers[3] = rows, columns
                call(
                    lapack[GEMM],
                    (flags + _PLAIN, flags + _TRANSPOSED, p_rows, p_columns, p_n, p_one,
                     _address(scaled) + top * item, p_m, p_other + first * item, p_m,
                     p_one + item, _address(tile), p_rows),
                )  # fmt: skip
                for j in range(first, first + columns):
                    row = max(top, j)
                    source = tile[(j - first) * rows + row - top :]
                    target = updates[half, passed + column_start(j, m) + row - j :]
                    for i in range(top + rows - row):
                        target[i] -= source[i]


@compiled
def _delay(
    factors: ndarray,
    stored: int,
    updates: ndarray,
    passed: int,
    front: ndarray,
    sizes: ndarray,
    is_delayed: ndarray,
) -> None:
    """Move the pivots marked in `is_delayed` to the unknowns of the update, which stay sorted.

    The assembled front, its unknowns `front` and their `sizes` are permuted in place.
    """
    halves, n, order = len(factors), len(is_delayed), len(front)
    # old[j] is the place that new unknown j had: the kept pivots, then the rest by insertion sort.
    old = np.empty(order, np.int64)
    kept = 0
    for j in range(n):
        if not is_delayed[j]:
            old[kept] = j
            kept += 1
    end = kept
    for j in range(order):
        if j >= n or is_delayed[j]:
            slot = end
            while slot > kept and front[old[slot - 1]] > front[j]:
                old[slot] = old[slot - 1]
                slot -= 1
            old[slot] = j
            end += 1
    whole = np.empty((halves, column_start(order, order)), factors.dtype)
    split = column_start(n, order)
    for half in range(halves):
        _copy(factors[half, stored:], whole[half], split)
        _copy(updates[half, passed:], whole[half, split:], whole.shape[1] - split)
    old_front, old_sizes = front.copy(), sizes.copy()
    split = column_start(kept, order)
    for j in range(order):
        front[j], sizes[j] = old_front[old[j]], old_sizes[old[j]]
        for half in range(halves):
            start = column_start(j, order)
            target = (
                factors[half, stored + start :]
                if j < kept
                else updates[half, passed + start - split :]
            )
            for i in range(j, order):
                low, high = min(old[i], old[j]), max(old[i], old[j])
                old_half = half if old[i] >= old[j] else halves - 1 - half
                target[i - j] = whole[old_half, column_start(low, order) + high - low]


@compiled
def _with_room(updates: ndarray, needed: int) -> ndarray:
    """Return `updates`, or a longer copy if it has fewer than `needed` entries in each half."""
    if needed <= updates.shape[1]:
        return updates
    larger = np.empty((len(updates), needed + needed // 4), updates.dtype)
    for half in range(len(updates)):
        _copy(updates[half], larger[half], updates.shape[1])
    return larger


def workspace_size(halves: int, pivots: ndarray, orders: ndarray) -> int:
    """Return the length of `work` for `eliminate_fronts`, whichever pivots are delayed."""
    tile = np.maximum(_BLOCKING * pivots, _TILE * np.minimum(orders, _TILE_ROWS))
    with_lapack = (halves + 1) * pivots * orders + tile
    return int(np.maximum(with_lapack, small_workspace_size(pivots, orders)).max(initial=0))


def integer_workspace(pivots: ndarray) -> ndarray:
    """Return the scratch integers for `eliminate_fronts`."""
    return np.empty(_SWAPS + pivots.max(initial=0), dtype=np.int32)


@Kernel
def eliminate_fronts(
    pivots: ndarray,
    starts: ndarray,
    unknowns: ndarray,
    sizes: ndarray,
    child_ranges: ndarray,
    child_starts: ndarray,
    places: ndarray,
    children: ndarray,
    factors: ndarray,
    updates: ndarray,
    equations: ndarray,
    couplings: ndarray,
    work: ndarray,
    integers: ndarray,
    scalars: ndarray,
    lapack: ndarray,
) -> ndarray:
    """Assemble and eliminate consecutive fronts of one level, and return their updates.

    Those are in `updates`, or in a longer array if pivots were delayed.

    Parameters
    ----------
    pivots
        How many unknowns each front may eliminate. It is overwritten by how many it did.
    starts, unknowns, sizes
        Front i has `unknowns[starts[i] : starts[i + 1]]`, whose rows have those `sizes`. The
        eliminated unknowns are moved to the start, in the order of the columns of U. The others
        follow in rising order, and their sizes move with them.
    child_ranges, child_starts, places, children
        Front i sums the packed matrices `child_ranges[i] : child_ranges[i + 1]` of `children`. The
        unknowns of child c have `places[child_starts[c] : child_starts[c + 1]]` in that front.
    factors, updates
        Packed arrays (halves, entries) for the results.
    equations, couplings
        For each pivot, they get the unknown whose row it took, and the subdiagonal of D^-1.
    work, integers
        Scratch, from `workspace_size` and `integer_workspace`.
    scalars, lapack
        [1, 0] in the type of the fronts, and the `routines` for that type.
    """
    halves = len(children)
    # Where the current front starts in `children`, `factors`, `updates` and `equations`.
    source = stored = passed = done = 0
    spare = 0  # the entries that delayed pivots have added to the updates
    is_bad, is_delayed = np.empty(len(integers), np.bool_), np.empty(len(integers), np.bool_)
    planned = updates.shape[1]
    for node in range(len(pivots)):
        n = pivots[node]
        front = unknowns[starts[node] : starts[node + 1]]
        front_sizes = sizes[starts[node] : starts[node + 1]]
        order = len(front)
        for half in range(halves):
            factor, update = factors[half, stored:], updates[half, passed:]
            at = source
            for i in range(column_start(n, order)):
                factor[i] = 0
            for i in range(column_start(order - n, order - n)):
                update[i] = 0
            for child in range(child_ranges[node], child_ranges[node + 1]):
                where = places[child_starts[child] : child_starts[child + 1]]
                extend_add(children[half, at:], where, factor, update, n, order)
                at += column_start(len(where), len(where))
            source = at if half == halves - 1 else source

        is_small = halves == 1 and 0 < n * order <= LARGEST_PANEL
        is_done = is_small and eliminate_in_order(
            factors[0, stored:], updates[0, passed:], n, front_sizes, work
        )
        if is_done:
            for j in range(n):
                equations[done + j], couplings[done + j] = front[j], 0

        # Factor the pivots; while some are unstable, delay those and start again.
        rounds = 0
        while n > 0 and not is_done:
            m = order - n
            permutation, coupling = equations[done:][:n], couplings[done:][:n]
            _factor_pivots(
                factors, stored, order, permutation, coupling, work, integers, scalars, lapack
            )
            if not _unstable_pivots(work, halves, coupling, front_sizes[n:], is_bad):
                _store_and_update(
                    factors, stored, updates, passed, m, coupling, work, integers, scalars, lapack
                )
                for j in range(n):
                    permutation[j] = front[permutation[j]]
                if halves == 1:  # L D L' interchanges the columns with the rows
                    _copy(permutation, front, n)
                break
            count = 0
            most = 1 if halves == 2 and rounds < _CAREFUL_ROUNDS else n
            for j in range(n):
                is_chosen = is_bad[j] and count < most
                is_delayed[permutation[j] if halves == 1 else j] = is_chosen
                count += is_chosen
            spare += column_start(m + count, m + count) - column_start(m, m)
            updates = _with_room(updates, planned + spare)
            _delay(factors, stored, updates, passed, front, front_sizes, is_delayed[:n])
            n -= count
            rounds += 1
        pivots[node] = n
        stored += column_start(n, order)
        passed += column_start(order - n, order - n)
        done += n
    return updates

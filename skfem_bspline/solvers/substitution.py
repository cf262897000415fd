"""The compiled loops of forward and backward substitution, for consecutive fronts.

The arguments that describe the factors are those that `eliminate_fronts` leaves; `factors` is the
half with L or with U'. `vectors` has the shape (unknowns, right-hand sides), and changes in place.
"""

from numpy import ndarray

from ..runtime.compiling import Kernel
from .front_assembly import scaled
from .packing import column_start
from .triangular_solves import new_block, solve_lower, solve_upper


@Kernel
def substitute_forward(
    pivots: ndarray,
    starts: ndarray,
    unknowns: ndarray,
    factors: ndarray,
    equations: ndarray,
    couplings: ndarray,
    vectors: ndarray,
    shared: ndarray,
) -> None:
    """Apply D^-1 L^-1 to the columns of `vectors`.

    What would be added to the last `len(shared)` unknowns is added to `shared` instead, since
    other threads add to them too.
    """
    first_shared = len(vectors) - len(shared)
    block, width = new_block(starts[-1], vectors)
    stored = done = 0  # where the current front starts in `factors`, and in `equations`
    for node in range(len(pivots)):
        n = pivots[node]
        front = unknowns[starts[node] : starts[node + 1]]
        order = len(front)
        for first in range(0, vectors.shape[1] if n else 0, width):
            count = min(width, vectors.shape[1] - first)
            for c in range(width):
                for j in range(order):
                    is_given = j < n and c < count
                    block[j * width + c] = (
                        vectors[equations[done + j], first + c] if is_given else 0
                    )
            solve_lower(factors, stored, n, order, block, width)
            for c in range(count):
                for j in range(n):
                    value = scaled(factors[stored + column_start(j, order)], block[j * width + c])
                    if j + 1 < n and couplings[done + j]:
                        value += couplings[done + j] * block[(j + 1) * width + c]
                    if j > 0 and couplings[done + j - 1]:
                        value += couplings[done + j - 1] * block[(j - 1) * width + c]
                    vectors[front[j], first + c] = value
                for j in range(n, order):
                    if front[j] < first_shared:
                        vectors[front[j], first + c] += block[j * width + c]
                    else:
                        shared[front[j] - first_shared, first + c] += block[j * width + c]
        stored += column_start(n, order)
        done += n


@Kernel
def substitute_backward(
    pivots: ndarray, starts: ndarray, unknowns: ndarray, factors: ndarray, vectors: ndarray
) -> None:
    """Apply U^-1 to the columns of `vectors`."""
    block, width = new_block(starts[-1], vectors)
    stored = 0
    for node in range(len(pivots)):
        n = pivots[node]
        front = unknowns[starts[node] : starts[node + 1]]
        order = len(front)
        for first in range(0, vectors.shape[1] if n else 0, width):
            count = min(width, vectors.shape[1] - first)
            for c in range(width):
                for j in range(order):
                    block[j * width + c] = vectors[front[j], first + c] if c < count else 0
            # Later right-hand sides find the front in the cache.
            solve_upper(factors, stored, n, order, block, width, first == 0)
            for c in range(count):
                for j in range(n):
                    vectors[front[j], first + c] = block[j * width + c]
        stored += column_start(n, order)

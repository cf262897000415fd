"""The kernels again in NumPy, for small problems that should not wait for the compiler.

Each takes the arguments of the kernel of the same name, which tells what they mean.
"""

from itertools import pairwise

import numpy as np
from numpy import ndarray
from scipy import sparse

from .arrays import real_product
from .packing import offsets, packed_size, ranges


def unpacked(halves: ndarray, order: int) -> ndarray:
    """Return the matrix that a packed array starts with."""
    is_upper, size = ~np.tri(order, k=-1, dtype=bool), order * (order + 1) // 2
    matrix = np.empty((order, order), dtype=halves.dtype)
    matrix.T[is_upper], matrix[is_upper] = halves[0, :size], halves[-1, :size]
    return matrix


def packed(matrix: ndarray, halves: int) -> ndarray:
    """Return one or both halves of a matrix."""
    is_upper = ~np.tri(len(matrix), k=-1, dtype=bool)
    return np.array([half[is_upper] for half in (matrix.T, matrix)[:halves]])


def add_rows(matrices: ndarray, starts: ndarray, total: ndarray) -> None:
    for start, matrix in zip(starts, matrices.swapaxes(0, 1)):
        total[:, start : start + matrix.shape[1]] += matrix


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
    sizes, orders = np.diff(dof_starts), np.diff(starts)
    sources, targets = offsets(packed_size(sizes)), offsets(packed_size(orders))
    counts = indptr[dofs + 1] - indptr[dofs]
    entries, rows = ranges(indptr[dofs], counts), np.repeat(ranges(0 * sizes, sizes), counts)
    for block, (first, stop) in enumerate(pairwise(offsets(counts)[dof_starts])):
        own, weights = entries[first:stop], np.zeros((2, orders[block], sizes[block]), trial.dtype)
        columns = np.searchsorted(unknowns[starts[block] : starts[block + 1]], indices[own])
        weights[:, columns, rows[first:stop]] = test[own], trial[own]
        mixed = real_product(weights[0], unpacked(blocks[:, sources[block] :], sizes[block]))
        front = real_product(weights[1], mixed.T).T
        fronts[:, targets[block] : targets[block + 1]] = packed(front, len(fronts))


def row_sizes(starts: ndarray, fronts: ndarray) -> ndarray:
    moduli, orders = np.abs(fronts.real) + np.abs(fronts.imag), np.diff(starts)
    places = zip(offsets(packed_size(orders)), orders)
    return np.concatenate(
        [[], *(unpacked(moduli[:, at:], order).sum(axis=1) for at, order in places)]
    )


def _block_entries(indptr: ndarray, members: ndarray) -> tuple[ndarray, ndarray]:
    """Return the entries in some rows of a CSR matrix, and which of those rows each is in."""
    counts = indptr[members + 1] - indptr[members]
    return ranges(indptr[members], counts), np.repeat(np.arange(len(members)), counts)


def find_owners(indptr: ndarray, indices: ndarray, starts: ndarray, members: ndarray) -> ndarray:
    owners, latest = np.full(len(indices), -1, np.int32), np.full(len(indptr) - 1, -1)
    for block in reversed(range(len(starts) - 1)):
        own = members[starts[block] : starts[block + 1]]
        latest[own], entries = block, _block_entries(indptr, own)[0]
        owners[entries[latest[indices[entries]] == block]] = block
    return owners


def add_entries(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    owners: ndarray,
    starts: ndarray,
    members: ndarray,
    blocks: ndarray,
    total: ndarray,
) -> None:
    local = np.empty(len(indptr) - 1, dtype=int)
    targets = offsets(packed_size(np.diff(starts)[blocks]))
    for block, (first, stop) in zip(blocks, pairwise(targets)):
        own = members[starts[block] : starts[block + 1]]
        local[own], (entries, rows) = np.arange(len(own)), _block_entries(indptr, own)
        is_owned, matrix = owners[entries] == block, np.zeros((len(own),) * 2, data.dtype)
        matrix[rows[is_owned], local[indices[entries[is_owned]]]] = data[entries[is_owned]]
        total[:, first:stop] += packed(matrix, len(total))


def independent_rows(indptr: ndarray, indices: ndarray, candidates: ndarray) -> ndarray:
    is_taken, is_near = np.zeros((2, len(candidates)), dtype=bool)
    for row in candidates.tolist():
        if not is_near[row]:
            is_taken[row] = is_near[indices[indptr[row] : indptr[row + 1]]] = True
    return is_taken


def mixed_products(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    columns: int,
    sources: ndarray,
    copies: ndarray,
    weights: ndarray,
    parts: int,
    result: ndarray,
) -> None:
    mixed = np.zeros((columns, sources.shape[1]))
    for (target, source, length), scales in zip(copies, np.repeat(weights, parts, axis=1)):
        mixed[target : target + length] += scales * sources[source : source + length]
    products = sparse.csr_matrix((data, indices, indptr), (len(indptr) - 1, columns)) @ mixed
    result[:] = products.reshape(len(products), -1, parts).swapaxes(0, 1).reshape(result.shape)

"""NumPy fallbacks of the compiled kernels, for small problems that should not wait for numba.

Each takes the arguments of the kernel of the same name, whose docstring describes them. The
fallback of the elimination itself is in `fronts.py`.
"""

from itertools import pairwise

import numpy as np
from numpy import ndarray
from scipy import sparse

from .arrays import real_product
from .packing import offsets, packed_size, ranges


def unpacked(halves: ndarray, order: int) -> ndarray:
    """Return the first matrix of a packed array (halves, entries), in the shape (order, order)."""
    is_upper = ~np.tri(order, k=-1, dtype=bool)
    size = order * (order + 1) // 2
    matrix = np.empty((order, order), dtype=halves.dtype)
    matrix.T[is_upper] = halves[0, :size]
    matrix[is_upper] = halves[-1, :size]
    return matrix


def packed(matrix: ndarray, halves: int) -> ndarray:
    """Return a square matrix as a packed array (halves, entries); one half if it is symmetric."""
    is_upper = ~np.tri(len(matrix), k=-1, dtype=bool)
    return np.array([half[is_upper] for half in (matrix.T, matrix)[:halves]])


def add_rows(matrices: ndarray, starts: ndarray, total: ndarray) -> None:
    """Add packed matrices into `total`, like `front_assembly.add_rows`."""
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
    """Write T' K Z for each packed block K, like `front_assembly.reduce_blocks`."""
    sizes, orders = np.diff(dof_starts), np.diff(starts)
    sources, targets = offsets(packed_size(sizes)), offsets(packed_size(orders))
    counts = indptr[dofs + 1] - indptr[dofs]
    entries = ranges(indptr[dofs], counts)
    rows = np.repeat(ranges(np.zeros_like(sizes), sizes), counts)  # counted within each block
    for block, (first, stop) in enumerate(pairwise(offsets(counts)[dof_starts])):
        used = entries[first:stop]
        columns = np.searchsorted(unknowns[starts[block] : starts[block + 1]], indices[used])
        weights = np.zeros((2, orders[block], sizes[block]), trial.dtype)  # T' and Z'
        weights[:, columns, rows[first:stop]] = test[used], trial[used]
        tested = real_product(weights[0], unpacked(blocks[:, sources[block] :], sizes[block]))
        front = real_product(weights[1], tested.T).T
        fronts[:, targets[block] : targets[block + 1]] = packed(front, len(fronts))


def row_sizes(starts: ndarray, fronts: ndarray) -> ndarray:
    """Return the sum of |real| + |imag| over each row, like `front_assembly.row_sizes`."""
    moduli = np.abs(fronts.real) + np.abs(fronts.imag)
    orders = np.diff(starts)
    places = zip(offsets(packed_size(orders)), orders)
    return np.concatenate(
        [[], *(unpacked(moduli[:, at:], order).sum(axis=1) for at, order in places)]
    )


def _block_entries(indptr: ndarray, members: ndarray) -> tuple[ndarray, ndarray]:
    """Return the entries in some rows of a CSR matrix, and which of those rows each is in."""
    counts = indptr[members + 1] - indptr[members]
    return ranges(indptr[members], counts), np.repeat(np.arange(len(members)), counts)


def find_owners(indptr: ndarray, indices: ndarray, starts: ndarray, members: ndarray) -> ndarray:
    """Return the first block that holds each entry, like `sparse_blocks._find_owners`."""
    owners = np.full(len(indices), -1, np.int32)
    latest = np.full(len(indptr) - 1, -1)
    for block in reversed(range(len(starts) - 1)):
        clique = members[starts[block] : starts[block + 1]]
        latest[clique] = block
        entries = _block_entries(indptr, clique)[0]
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
    """Add to packed blocks the entries that they own, like `sparse_blocks._add_entries`."""
    local = np.empty(len(indptr) - 1, dtype=int)
    targets = offsets(packed_size(np.diff(starts)[blocks]))
    for block, (first, stop) in zip(blocks, pairwise(targets)):
        clique = members[starts[block] : starts[block + 1]]
        local[clique] = np.arange(len(clique))
        entries, rows = _block_entries(indptr, clique)
        is_owned = owners[entries] == block
        matrix = np.zeros((len(clique),) * 2, data.dtype)
        matrix[rows[is_owned], local[indices[entries[is_owned]]]] = data[entries[is_owned]]
        total[:, first:stop] += packed(matrix, len(total))


def independent_rows(indptr: ndarray, indices: ndarray, candidates: ndarray) -> ndarray:
    """Return a mask of a greedy independent set, like `sparse_blocks._independent_rows`."""
    is_taken, is_near = np.zeros((2, len(candidates)), dtype=bool)
    for row in candidates.tolist():
        if not is_near[row]:
            is_taken[row] = True
            is_near[indices[indptr[row] : indptr[row + 1]]] = True
    return is_taken


def symmetric_products(matrices: ndarray, vectors: ndarray, products: ndarray) -> None:
    """Add each packed matrix times its vector, like `packed_products.symmetric_products`."""
    for matrix, vector, product in zip(matrices, vectors, products):
        product += unpacked(matrix[None], len(vector)) @ vector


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
    """Write S x_e for each element e, like `sparse_product.mixed_products`."""
    mixed = np.zeros((columns, sources.shape[1]))
    for (target, source, length), scales in zip(copies, np.repeat(weights, parts, axis=1)):
        mixed[target : target + length] += scales * sources[source : source + length]
    products = sparse.csr_matrix((data, indices, indptr), (len(indptr) - 1, columns)) @ mixed
    result[:] = products.reshape(len(products), -1, parts).swapaxes(0, 1).reshape(result.shape)

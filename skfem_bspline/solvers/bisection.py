"""Recursive bisection of the graph of a matrix's blocks, for nested dissection.

The blocks are sorted by each of a few keys, such as their coordinate along a direction. Every part
is cut near its middle, in the order and at the place where that is cheapest.
"""

from itertools import combinations, product

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from .packing import offsets

_BLOCKS_PER_LEAF = 4
_DIRECTIONS = 12
_IMBALANCE = 0.1
"""How far from the middle a cut may lie, as a share of the part. With that freedom a cut can follow
lines of the mesh, which is much cheaper."""
_LANDMARKS = 5
"""Without coordinates, the keys come from the graph distances to this many blocks."""
_PLACES_AT_ONCE = 20_000
"""Keys are tried in batches whose number of keys times blocks is at most this."""
_SMOOTHING_PASSES = 2
"""How often those keys are averaged over neighbours, which breaks the ties of integer distances."""


def _best_cuts(
    orders: ndarray, ends: ndarray, weights: ndarray, sizes: ndarray
) -> tuple[ndarray, ndarray]:
    """Return the cost of each part's cheapest cut, and the last place before it; (keys, parts).

    A row of `orders` lists the blocks by part, and by one key within a part. The links have the
    `ends` (2, links) and the `weights`, and `sizes` has the number of blocks in each part. A cut
    that leaves the share s of a part before it costs the weight of the links that it crosses,
    divided by (s (1 - s))^2.
    """
    keys, count = orders.shape
    row_starts = count * np.arange(keys)[:, None]
    ranks = np.empty(orders.size, dtype=np.int64)
    ranks[(orders + row_starts).ravel()] = np.arange(orders.size)
    first, last = (ranks.reshape(orders.shape).take(end, axis=1).ravel() for end in ends)
    # A cut crosses the links that have begun before it, but not ended.
    signed = (np.sign(last - first).reshape(keys, -1) * weights).ravel()
    changes = np.bincount(first, signed, orders.size) - np.bincount(last, signed, orders.size)
    crossed = np.cumsum(changes.reshape(orders.shape), axis=1)

    part_at = np.repeat(np.arange(len(sizes)), sizes)
    shares = (np.arange(1, count + 1) - offsets(sizes)[part_at]) / sizes[part_at]
    allowed = np.flatnonzero(np.abs(shares - 0.5) <= _IMBALANCE + 0.5 / sizes[part_at])
    shares, part_at = shares[allowed], part_at[allowed]
    # Among cuts that cross nothing, the 1e-3 favours the middle one.
    costs = (crossed[:, allowed] + 1e-3) / (shares * (1 - shares) + 1e-9) ** 2
    filled = np.flatnonzero(sizes)
    starts = np.searchsorted(part_at, filled)
    cheapest = np.full((keys, len(sizes)), np.inf)
    cheapest[:, filled] = np.minimum.reduceat(costs, starts, axis=1)
    places = np.zeros(cheapest.shape, dtype=np.int64)
    is_cheapest = costs == cheapest[:, part_at]
    places[:, filled] = np.maximum.reduceat(is_cheapest * allowed, starts, axis=1)
    return cheapest, places


def _graph_keys(adjacency: sparse.csr_matrix) -> ndarray:
    """Return sort keys (keys, blocks) for a graph without coordinates.

    They are the graph distances from a few landmarks, each the block farthest from the earlier
    ones, and the differences of those distances.
    """
    count = adjacency.shape[0]
    distances = []
    nearest = dijkstra(adjacency, indices=0, unweighted=True)
    # Each connected component has its own landmarks.
    components = connected_components(adjacency, directed=False)[1]
    for _ in range(_LANDMARKS):
        order = np.lexsort([nearest, components])
        landmarks = order[np.cumsum(np.bincount(components)) - 1]
        distances.append(dijkstra(adjacency, indices=landmarks, unweighted=True, min_only=True))
        nearest = np.min(distances, axis=0)
    keys = np.array([*distances, *(a - b for a, b in combinations(distances, 2))]).T
    mean = sparse.diags(1 / (adjacency @ np.ones(count) + 1)) @ (adjacency + sparse.identity(count))
    for _ in range(_SMOOTHING_PASSES):
        keys = mean @ keys
    # The offset is larger than the range of a key, so the components do not mingle.
    return keys.T + 3.0 * count * components


def _directions(dim: int) -> ndarray:
    """Return the normals (count, dim) of the cuts to try: a fan in a plane, 13 in space."""
    if dim == 2:
        angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        return np.column_stack([np.cos(angles), np.sin(angles)])
    steps = product((-1, 0, 1), repeat=dim)
    return np.array([step for step in steps if step > (0,) * dim], dtype=float)


def bisect(adjacency: sparse.csr_matrix, points: ndarray | None = None) -> ndarray:
    """Return each block's leaf; the binary digits of a leaf are its path from the root.

    Parameters
    ----------
    adjacency
        Shape (blocks, blocks), symmetric; each entry is the cost of cutting a link.
    points
        Where the blocks lie, shape (dim, blocks). With None, distances in the graph serve instead.
    """
    count = adjacency.shape[0]
    depth = int(np.log2(max(count / _BLOCKS_PER_LEAF, 1)))
    parts = np.zeros(count, dtype=np.int64)
    if points is None:
        keys = _graph_keys(adjacency)
    else:
        keys = (_directions(len(points))[..., None] * points).sum(axis=1)
    keys_per_batch = max(_PLACES_AT_ONCE // count, 1)
    orders = np.argsort(keys, kind="stable")
    batches = np.split(orders, range(keys_per_batch, len(orders), keys_per_batch))
    links = sparse.triu(adjacency, k=1, format="coo")
    ends, weights = np.array([links.row, links.col], dtype=np.int64), links.data
    places = np.arange(count)
    for level in range(depth):
        sizes = np.bincount(parts, minlength=2**level)
        cuts = [_best_cuts(batch, ends, weights, sizes) for batch in batches]
        costs, last_places = map(np.vstack, zip(*cuts))
        part_at = parts[orders[0]]
        key_at = costs.argmin(axis=0)[part_at]
        parts[orders[key_at, places]] = 2 * part_at + (places > last_places[key_at, part_at])
        is_kept = parts[ends[0]] == parts[ends[1]]
        ends, weights = ends.compress(is_kept, axis=1), weights[is_kept]
        # Group each order by the new parts. NumPy sorts short integers in linear time.
        short = parts.astype(np.min_scalar_type(2 ** (level + 1)))
        for batch in batches:
            batch[:] = np.take_along_axis(batch, np.argsort(short[batch], kind="stable"), axis=1)
    return parts

"""Recursive bisection of the graph of a matrix's blocks, for nested dissection.

The blocks are sorted by each of a few keys, such as their coordinate along a direction. Every part
is cut near its middle, in the order and at the place where that is cheapest.
"""

from itertools import combinations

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
_SMOOTHING_PASSES = 2
"""How often those keys are averaged over neighbours, which breaks the ties of integer distances."""


def _best_cuts(
    order: ndarray, links: sparse.coo_matrix, parts: ndarray, sizes: ndarray
) -> tuple[ndarray, ndarray]:
    """Return the cost of each part's cheapest cut, and a mask of the blocks that come after it.

    `order` lists the blocks by part, and by one key within a part. `parts` has the part of each
    block, and `sizes` the number of blocks in each part. A cut that leaves the share s of a part
    before it costs the weight of the links that it crosses, divided by (s (1 - s))^2.
    """
    count = len(order)
    starts = offsets(sizes)
    part_at = parts[order]
    rank = np.empty(count, dtype=np.int64)
    rank[order] = np.arange(count)
    first, last = rank[links.row], rank[links.col]
    # A cut crosses the links that have begun before it, but not ended.
    begun = np.bincount(np.minimum(first, last), links.data, count)
    ended = np.bincount(np.maximum(first, last), links.data, count)
    crossed = np.cumsum(begun - ended)
    share = (np.arange(1, count + 1) - starts[part_at]) / sizes[part_at]
    is_allowed = np.abs(share - 0.5) <= _IMBALANCE + 0.5 / sizes[part_at]
    # Among cuts that cross nothing, the 1e-3 favours the middle one.
    costs = np.where(is_allowed, (crossed + 1e-3) / (share * (1 - share) + 1e-9) ** 2, np.inf)
    cheapest = np.full(len(sizes), np.inf)
    cheapest[sizes > 0] = np.minimum.reduceat(costs, starts[:-1][sizes > 0])
    best = np.flatnonzero(costs == cheapest[part_at])
    cut_after = np.zeros(len(sizes), dtype=np.int64)
    cut_after[part_at[best]] = best
    return cheapest, rank > cut_after[parts]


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


def bisect(adjacency: sparse.csr_matrix, points: ndarray | None = None) -> ndarray:
    """Return each block's leaf; the binary digits of a leaf are its path from the root.

    Parameters
    ----------
    adjacency
        Shape (blocks, blocks), symmetric; each entry is the cost of cutting a link.
    points
        Where the blocks lie, shape (2, blocks). With None, distances in the graph serve instead.
    """
    count = adjacency.shape[0]
    depth = int(np.log2(max(count / _BLOCKS_PER_LEAF, 1)))
    parts = np.zeros(count, dtype=np.int64)
    if points is None:
        keys = _graph_keys(adjacency)
    else:
        angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        keys = np.outer(np.cos(angles), points[0]) + np.outer(np.sin(angles), points[1])
    orders = list(np.argsort(keys, kind="stable"))
    links = sparse.triu(adjacency, k=1, format="coo")
    for level in range(depth):
        sizes = np.bincount(parts, minlength=2**level)
        costs, sides = zip(*(_best_cuts(order, links, parts, sizes) for order in orders))
        best_key = np.argmin(costs, axis=0)
        parts = 2 * parts + np.array(sides)[best_key[parts], np.arange(count)]
        kept = parts[links.row] == parts[links.col]
        links = sparse.coo_matrix(
            (links.data[kept], (links.row[kept], links.col[kept])), links.shape
        )
        # Group each order by the new parts. NumPy sorts short integers in linear time.
        short = parts.astype(np.min_scalar_type(2 ** (level + 1)))
        orders = [order[np.argsort(short[order], kind="stable")] for order in orders]
    return parts

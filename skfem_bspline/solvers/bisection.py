"""Cutting a graph in two, again and again, along the best of a few straight lines."""

from itertools import combinations

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from .packing import offsets

_BLOCKS_PER_LEAF = 4
_DIRECTIONS = 12
_IMBALANCE = 0.1
"""How far from the middle a cut may lie. Lines that follow the mesh are much shorter."""
_LANDMARKS, _SMOOTHING_PASSES = 5, 2


def _best_cuts(
    order: ndarray, links: sparse.coo_matrix, parts: ndarray, sizes: ndarray
) -> tuple[ndarray, ndarray]:
    """Return each part's cheapest cut of an order by parts, and which blocks come after that."""
    count, starts, in_order = len(order), offsets(sizes), parts[order]
    rank = np.empty(count, dtype=np.int64)
    rank[order] = np.arange(count)
    first, last = rank[links.row], rank[links.col]
    opened = np.bincount(np.minimum(first, last), links.data, count)
    cut = np.cumsum(opened - np.bincount(np.maximum(first, last), links.data, count))
    share = (np.arange(1, count + 1) - starts[in_order]) / sizes[in_order]
    is_allowed = np.abs(share - 0.5) <= _IMBALANCE + 0.5 / sizes[in_order]
    costs = np.where(is_allowed, (cut + 1e-3) / (share * (1 - share) + 1e-9) ** 2, np.inf)
    cheapest, places = np.full(len(sizes), np.inf), np.zeros(len(sizes), dtype=np.int64)
    cheapest[sizes > 0] = np.minimum.reduceat(costs, starts[:-1][sizes > 0])
    found = np.flatnonzero(costs == cheapest[in_order])
    places[in_order[found]] = found
    return cheapest, rank > places[parts]


def _graph_keys(adjacency: sparse.csr_matrix) -> ndarray:
    """Return stand-ins for coordinates: distances from blocks far apart, and their differences."""
    count, distances = adjacency.shape[0], []
    nearest = dijkstra(adjacency, indices=0, unweighted=True)
    # Each piece of the graph is measured from a landmark of its own.
    pieces = connected_components(adjacency, directed=False)[1]
    for _ in range(_LANDMARKS):
        order = np.lexsort([nearest, pieces])
        landmarks = order[np.cumsum(np.bincount(pieces)) - 1]
        distances.append(dijkstra(adjacency, indices=landmarks, unweighted=True, min_only=True))
        nearest = np.min(distances, axis=0)
    keys = np.array([*distances, *(a - b for a, b in combinations(distances, 2))]).T
    mean = sparse.diags(1 / (adjacency @ np.ones(count) + 1)) @ (adjacency + sparse.identity(count))
    for _ in range(_SMOOTHING_PASSES):
        keys = mean @ keys
    return keys.T + 3.0 * count * pieces


def bisect(adjacency: sparse.csr_matrix, points: ndarray | None = None) -> ndarray:
    """Return each block's leaf; the binary digits of a leaf are its path from the root.

    Parameters
    ----------
    adjacency
        Symmetric; each entry is the cost of cutting a link.
    points
        Where the blocks lie, shape (2, blocks), if that is known.
    """
    count = adjacency.shape[0]
    depth, parts = int(np.log2(max(count / _BLOCKS_PER_LEAF, 1))), np.zeros(count, dtype=np.int64)
    if points is None:
        keys = _graph_keys(adjacency)
    else:
        angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        keys = np.outer(np.cos(angles), points[0]) + np.outer(np.sin(angles), points[1])
    orders, links = list(np.argsort(keys, kind="stable")), sparse.triu(adjacency, k=1, format="coo")
    for level in range(depth):
        sizes = np.bincount(parts, minlength=2**level)
        costs, sides = zip(*(_best_cuts(order, links, parts, sizes) for order in orders))
        parts = 2 * parts + np.array(sides)[np.argmin(costs, axis=0)[parts], np.arange(count)]
        kept = parts[links.row] == parts[links.col]
        links = sparse.coo_matrix(
            (links.data[kept], (links.row[kept], links.col[kept])), links.shape
        )
        # NumPy sorts short integers by counting.
        short = parts.astype(np.min_scalar_type(2 ** (level + 1)))
        orders = [order[np.argsort(short[order], kind="stable")] for order in orders]
    return parts

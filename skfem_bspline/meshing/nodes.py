"""The order of the nodes of a high-order triangle, which gmsh and VTK share."""

import numpy as np
from numpy import ndarray


def lagrange_nodes(order: int) -> ndarray:
    """Return points (2, n): the vertices, the edges 01, 12 and 20, and then the same inside."""
    nodes: list[tuple[int, int]] = []
    for low, size in enumerate(range(order, -1, -3)):
        high, steps = low + size, range(1, size)
        nodes += [(low, low), (high, low), (low, high)] if size else [(low, low)]
        nodes += [(low + i, low) for i in steps] + [(high - i, low + i) for i in steps]
        nodes += [(low, high - i) for i in steps]
    return np.array(nodes).T / order

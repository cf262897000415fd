"""The order of the nodes of a high-order triangle, which gmsh and VTK share."""

import numpy as np
from numpy import ndarray


def lagrange_nodes(order: int) -> ndarray:
    """Return the equispaced nodes (2, n) of the reference triangle.

    The vertices come first, then the edges 01, 12 and 20, then the inner nodes in the same order,
    as a triangle of `order` - 3.
    """
    nodes: list[tuple[int, int]] = []
    for low, size in enumerate(range(order, -1, -3)):
        high = low + size
        steps = range(1, size)
        nodes += [(low, low), (high, low), (low, high)] if size else [(low, low)]
        nodes += [(low + i, low) for i in steps] + [(high - i, low + i) for i in steps]
        nodes += [(low, high - i) for i in steps]
    return np.array(nodes).T / order

"""The order in which gmsh and VTK list the nodes of a high-order triangle or tetrahedron."""

from typing import Literal

import numpy as np
from numpy import ndarray

_EDGES = {
    "gmsh": [[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]],
    "vtk": [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]],
}
_FACES = {
    "gmsh": [[0, 2, 1], [0, 1, 3], [0, 3, 2], [3, 1, 2]],
    "vtk": [[0, 1, 3], [2, 3, 1], [0, 3, 2], [0, 2, 1]],
}


def _triangle_indices(order: int) -> ndarray:
    """Return the multi-indices (n, 3) of `lagrange_nodes`; there are none for a negative order."""
    nodes: list[tuple[int, int]] = []
    for low, size in enumerate(range(order, -1, -3)):
        high = low + size
        steps = range(1, size)
        nodes += [(low, low), (high, low), (low, high)] if size else [(low, low)]
        nodes += [(low + i, low) for i in steps] + [(high - i, low + i) for i in steps]
        nodes += [(low, high - i) for i in steps]
    return np.array([(order - i - j, i, j) for i, j in nodes], dtype=np.int64).reshape(-1, 3)


def lagrange_nodes(order: int) -> ndarray:
    """Return the equispaced nodes (2, n) of the reference triangle, for both gmsh and VTK.

    The vertices come first, then the edges 01, 12 and 20, then the inner nodes in the same order,
    as a triangle of `order` - 3.
    """
    return _triangle_indices(order)[:, 1:].T / order


def tetrahedron_indices(order: int, program: Literal["gmsh", "vtk"]) -> ndarray:
    """Return the barycentric coordinates (n, 4) of a tetrahedron's nodes, times `order`.

    The vertices come first, then the edges, then the inside of each face as a triangle of
    `order` - 3, then the inner nodes as a tetrahedron of `order` - 4. The two programs differ in
    the sequence and the direction of the edges and the faces.
    """
    if order <= 0:
        return np.zeros((int(order == 0), 4), dtype=np.int64)
    vertices = np.eye(4, dtype=np.int64)
    steps = np.arange(1, order)
    in_edge, in_face = np.column_stack([order - steps, steps]), _triangle_indices(order - 3) + 1
    return np.vstack(
        [
            order * vertices,
            *(in_edge @ vertices[edge] for edge in _EDGES[program]),
            *(in_face @ vertices[face] for face in _FACES[program]),
            tetrahedron_indices(order - 4, program) + 1,
        ]
    )

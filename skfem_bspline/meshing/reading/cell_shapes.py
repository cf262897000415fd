"""The shapes of the cells that are read, and the order that a number of nodes stands for."""

from typing import NamedTuple

import numpy as np


class Shape(NamedTuple):
    """A kind of cell, of any order."""

    dim: int
    corners: int


VERTEX, LINE, TRIANGLE = Shape(0, 1), Shape(1, 2), Shape(2, 3)
QUAD, TETRAHEDRON = Shape(2, 4), Shape(3, 4)


def other_solids(kind: str) -> ValueError:
    """Return the error for volume cells that are no tetrahedra, as the file calls them."""
    return ValueError(
        f"it has volume cells that are no tetrahedra ({kind}). In 3D only tetrahedra can be used, "
        "not hexahedra, prisms or pyramids. Mesh it with tetrahedra; in gmsh, leave out Recombine."
    )


def order_from_nodes(shape: Shape, count: int) -> int:
    """Return the order of a cell that has `count` nodes."""
    if shape == TETRAHEDRON:
        order = round((6 * count) ** (1 / 3)) - 2
        if order < 1 or (order + 1) * (order + 2) * (order + 3) != 6 * count:
            raise ValueError(
                f"its tetrahedra have {count} nodes, but only complete ones can be used, with 4, "
                "10, 20, 35 and so on. In gmsh, set Mesh.SecondOrderIncomplete = 0."
            )
        return order
    # A plane cell of order p has all its nodes, (p + 1)(p + 2) / 2 for a triangle and (p + 1)^2 for
    # a quadrilateral, or only the corners * p on its edges.
    if_full = {
        VERTEX: 1,
        LINE: count - 1,
        TRIANGLE: (np.sqrt(8 * count + 1) - 3) / 2,
        QUAD: np.sqrt(count) - 1,
    }[shape]
    return int(if_full if if_full % 1 == 0 else count // shape.corners)

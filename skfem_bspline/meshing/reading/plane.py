"""What only plane meshes need: two coordinates, halves of quadrilaterals, and arcs."""

import numpy as np
from numpy import ndarray

from ..arcs import ROUNDING, arcs_through, is_bent, no_arcs
from ..curved_cells import curved_without_folds
from ..curved_mesh import MeshTriCurved
from ..geometry import signed_areas
from ..topology import find_facets, group_facets
from .cell_blocks import Block
from .cell_shapes import TRIANGLE

_IN_AXIS_PLANE = 1e-9
"""A mesh lies in a coordinate plane if its thickness is below this share of its extent."""
_IN_TILTED_PLANE = 1e-6
"""The thickness for any other plane, where the file's rounding adds to it."""


def plane_coordinates(points: ndarray, used: ndarray) -> ndarray:
    """Return points (n, dimension) as (2, n), less an axis on which those `used` are constant."""
    if points.shape[1] < 3:
        return np.pad(points, ((0, 0), (0, 2 - points.shape[1]))).T
    extents = np.ptp(points[used], axis=0)
    for axis in (2, 1, 0):
        rounding = ROUNDING * np.abs(points[used, axis]).max()
        if extents[axis] <= _IN_AXIS_PLANE * extents.max() + rounding:
            return np.delete(points, axis, axis=1).T
    spread = np.linalg.svd(points[used] - points[used].mean(axis=0), compute_uv=False)
    if spread[-1] < _IN_TILTED_PLANE * spread[0]:
        raise ValueError(
            "it lies in a tilted plane, and dropping a coordinate would distort it. Rotate it "
            "parallel to the xy, xz or yz plane."
        )
    raise ValueError(
        "it is a curved surface in 3D, neither a plane mesh nor a solid. For a solid, fill it with "
        "tetrahedra: in gmsh, make a Volume of its Surface Loop, put that in a Physical Volume if "
        "there are groups, and mesh in 3D."
    )


def triangles_of(block: Block, points: ndarray) -> ndarray:
    """Return a block's triangles (3, n); of quadrilaterals, the first halves come first."""
    corners = block.nodes[:, : block.shape.corners].T
    if block.shape == TRIANGLE:
        return corners
    a, b, c, d = points[:, corners].swapaxes(0, 1)
    # Take the diagonal whose smaller triangle is larger. In a nonconvex cell the other is outside.
    turn = np.sign(signed_areas(a, b, c) + signed_areas(a, c, d))
    first = np.minimum(turn * signed_areas(a, b, c), turn * signed_areas(a, c, d))
    second = np.minimum(turn * signed_areas(b, c, d), turn * signed_areas(b, d, a))
    corners = np.where(first * (1 + 1e-6) >= second, corners, np.roll(corners, -1, axis=0))
    return np.hstack([corners[[0, 1, 2]], corners[[0, 2, 3]]])


def _edge_nodes(block: Block) -> ndarray:
    """Return the nodes along every edge of a block's cells, shape (edges, order + 1)."""
    count, inner = block.shape.corners, block.order - 1
    columns = [
        [i, *range(count + i * inner, count + (i + 1) * inner), (i + 1) % count]
        for i in range(count)
    ]
    return block.nodes[:, columns].reshape(-1, block.order + 1)


def with_arcs(
    mesh: MeshTriCurved,
    blocks: list[Block],
    points: ndarray,
    vertex_of_node: ndarray,
    rounding: float,
) -> MeshTriCurved:
    """Return the mesh with the arcs of its boundaries and interfaces.

    Other curved edges are straightened, unless a triangle would then fold.
    """
    facets, arcs = [np.empty(0, dtype=int)], [no_arcs()]
    for block in (block for block in blocks if block.order > 1):
        nodes = _edge_nodes(block)
        nodes = nodes[is_bent(points[:, nodes], rounding)]
        along = points[:, nodes]
        along[..., [0, -1]] = mesh.p[:, vertex_of_node[nodes[:, [0, -1]]]]
        facets.append(find_facets(mesh, vertex_of_node[nodes[:, [0, -1]]].T))
        arcs.append(arcs_through(along))
    bent, first = np.unique(np.concatenate(facets), return_index=True)
    bent_arcs = np.concatenate(arcs, axis=1)[:, first]
    return curved_without_folds(mesh, "arcs", bent, bent_arcs, group_facets(mesh)[bent])

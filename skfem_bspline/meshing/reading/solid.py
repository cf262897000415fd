"""What only meshes of tetrahedra need: the meaning of their nodes, and curved faces."""

import numpy as np
from numpy import ndarray
from skfem.refdom import RefTet

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import domain_points, multi_indices, position, positions_on
from ...bernstein.interpolation import from_domain_points
from ..nodes import tetrahedron_indices
from ..tetrahedra.curved_mesh import MeshTetCurved, through_nodes
from ..tetrahedra.patches import flat_weights
from .cell_blocks import Block
from .cell_shapes import TETRAHEDRON


def _nodes_by_index(block: Block, points: ndarray) -> ndarray:
    """Return the nodes (cells, n) of a block in the order of `multi_indices`.

    The type of a cell with ten nodes does not tell their order: meshio gives gmsh's cells VTK's,
    and pygmsh does not. The last two nodes, on the edges 13 and 23, show it by where they lie.
    """
    is_vtk = False
    if block.order == 2:
        corner_1, corner_2, ninth, tenth = points[:, block.nodes[:, [1, 2, 8, 9]].T].swapaxes(0, 1)
        is_vtk = np.sign(((ninth - tenth) * (corner_1 - corner_2)).sum(axis=0)).sum() > 0
    indices = tetrahedron_indices(block.order, "vtk" if is_vtk else "gmsh")
    return block.nodes[:, np.argsort(position(indices))]


def _bulges(block: Block, points: ndarray, order: int) -> ndarray:
    """Return how far the cells are from straight at the nodes of `order`, shape (3, cells, n)."""
    straight = points[:, block.nodes[:, :4]] @ flat_weights(block.order, 3)
    bulges = points[:, _nodes_by_index(block, points)] - straight
    if block.order == order:
        return bulges
    lagrange = from_domain_points(block.order, 3, np.eye(bulges.shape[-1]))
    return bulges @ lagrange.T @ bernstein_values(block.order, domain_points(order, 3))


def _agreeing(mesh: MeshTetCurved, bulges: ndarray, order: int) -> ndarray:
    """Return the bulges (3, cells, n) with that of the first cell at each node that cells share."""
    indices = multi_indices(order, 3)
    weighted_vertices = mesh.t.T[:, None].astype(np.int64) * (order + 1) + indices
    keys = np.sort(np.where(indices > 0, weighted_vertices, -1)).reshape(-1, 4)
    _, first, node = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return bulges.reshape(3, -1)[:, first[node.ravel()]].reshape(bulges.shape)


def with_curved_faces(
    mesh: MeshTetCurved, blocks: list[Block], points: ndarray, new_cell: ndarray, rounding: float
) -> MeshTetCurved:
    """Return the mesh through the nodes of the blocks, which come by falling order.

    `new_cell` is the mesh's number for each cell of the blocks. Where cells of different orders
    meet, the higher one gives the shape.
    """
    order = blocks[0].order
    if order == 1:
        return mesh
    first_copies = np.unique(new_cell, return_index=True)[1]
    bulges = np.hstack([_bulges(block, points, order) for block in blocks])[:, first_copies]
    if blocks[-1].order < order:
        bulges = _agreeing(mesh, bulges, order)
    straight = mesh.p[:, mesh.t.T] @ flat_weights(order, 3)
    return through_nodes(mesh, straight + bulges, rounding)


def faces_lacking_nodes(blocks: list[Block], points: ndarray, members: ndarray) -> ndarray:
    """Return the corners (3, n) of the faces that lack some of their nodes in a node set.

    All corners of a face can lie on the rim of a surface that it is no part of. Its other nodes
    tell that, unless the set lists only corners; then no face is returned.
    """
    lacking = [np.empty((0, 3), dtype=np.int64)]
    for block in blocks:
        if block.shape == TETRAHEDRON and np.isin(block.nodes[:, 4:], members).any():
            is_member = np.isin(_nodes_by_index(block, points), members)
            for face in RefTet.facets:
                on_face = positions_on(block.order, 3, np.array(face))
                lacking.append(block.nodes[~is_member[:, on_face].all(axis=1)][:, face])
    return np.vstack(lacking).T

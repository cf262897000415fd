"""From cells of any order to a checked mesh of curved triangles."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ..arcs import ROUNDING, arcs_through, is_bent, no_arcs
from ..curved_mesh import MeshTriCurved
from ..geometry import geometry_of, signed_areas
from ..topology import components, find_facets, group_facets
from .cell_blocks import Block, Cells

COINCIDENT = 1e-4
"""Nodes coincide if they are closer than this, in units of the shortest edge at them."""
_SINGLE_PRECISION = 2e-7
"""The relative rounding of coordinates in single precision, which files often hold."""
_IN_AXIS_PLANE = 1e-9
"""A mesh lies in a coordinate plane if its thickness is below this share of its extent."""
_IN_TILTED_PLANE = 1e-6
"""The thickness for any other plane, where the file's rounding adds to it."""

"""The relative thickness of a mesh in a coordinate plane, and of one in any plane, as rounded."""

_Groups = dict[str, list[ndarray]]


def _plane_coordinates(points: ndarray, used: ndarray) -> ndarray:
    """Return points (n, dimension) as (2, n), less an axis on which those `used` are constant."""
    if not np.isfinite(points[used]).all():
        raise ValueError("some of its coordinates are NaN or infinite.")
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
    raise ValueError("it is a curved surface in 3D, not a plane mesh.")


def _triangles(block: Block, points: ndarray) -> ndarray:
    """Return a block's triangles (3, n); of quadrilaterals, the first halves come first."""
    corners = block.nodes[:, : block.corners].T
    if block.corners == 3:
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
    count, inner = block.corners, block.order - 1
    columns = [
        [i, *range(count + i * inner, count + (i + 1) * inner), (i + 1) % count]
        for i in range(count)
    ]
    return block.nodes[:, columns].reshape(-1, block.order + 1)


def _merged(points: ndarray, triangles: ndarray) -> ndarray:
    """Return, for each node, the lowest number among the nodes that coincide with it."""
    lengths = np.hypot(*(points[:, triangles] - points[:, np.roll(triangles, 1, axis=0)]))
    shortest = np.full(points.shape[1], np.inf)
    np.minimum.at(shortest, triangles.ravel(), np.tile(lengths.min(axis=0), 3))
    used = np.unique(triangles)
    tree = KDTree(points[:, used].T)
    pairs = used[tree.query_pairs(COINCIDENT * lengths.max(), output_type="ndarray").T]
    distances = np.hypot(*(points[:, pairs[0]] - points[:, pairs[1]]))
    is_close = distances <= COINCIDENT * shortest[pairs].min(axis=0)
    cluster = components(points.shape[1], pairs[:, is_close])
    return np.unique(cluster, return_index=True)[1][cluster]


def _curved(
    mesh: MeshTriCurved, blocks: list[Block], points: ndarray, vertex_of_node: ndarray
) -> MeshTriCurved:
    """Return the mesh with the arcs of its boundaries and interfaces.

    Other curved edges are straightened, unless a triangle would then fold.
    """
    facets, arcs = [np.empty(0, dtype=int)], [no_arcs()]
    for block in (block for block in blocks if block.order > 1 and block.dim == 2):
        nodes = _edge_nodes(block)
        nodes = nodes[is_bent(points[:, nodes], _SINGLE_PRECISION)]
        along = points[:, nodes]
        along[..., [0, -1]] = mesh.p[:, vertex_of_node[nodes[:, [0, -1]]]]
        facets.append(find_facets(mesh, vertex_of_node[nodes[:, [0, -1]]].T))
        arcs.append(arcs_through(along))
    bent, first = np.unique(np.concatenate(facets), return_index=True)
    bent_arcs = np.concatenate(arcs, axis=1)[:, first]
    is_kept = group_facets(mesh)[bent]
    while True:
        curved = replace(mesh, arcs=bent_arcs[:, is_kept])
        needed = np.isin(bent, mesh.t2f[:, curved.mapping().folded_cells]) & ~is_kept
        if not needed.any():
            return curved
        is_kept |= needed


def _plain_mesh(
    points: ndarray, surfaces: list[Block], parts: list[ndarray], merge: bool
) -> tuple[MeshTriCurved, ndarray, ndarray]:
    """Return the straight mesh, and the new number of each node and of each triangle.

    `parts` holds the triangles (3, n) of each block of `surfaces`. A node that is no vertex gets
    the number of vertices, and a collapsed half of a quadrilateral gets -1.
    """
    triangles = np.hstack(parts)
    standing_for = _merged(points, triangles) if merge else np.arange(points.shape[1])
    triangles = np.sort(standing_for[triangles], axis=0)
    # A quadrilateral with a repeated corner is a triangle.
    is_quad_half = np.repeat([b.corners == 4 for b in surfaces], [part.shape[1] for part in parts])
    is_void = is_quad_half & (np.diff(triangles, axis=0) == 0).any(axis=0)
    _, first, copy_of = np.unique(triangles, axis=1, return_index=True, return_inverse=True)
    kept = np.sort(first[~is_void[first]])
    new_triangle = np.where(is_void, -1, np.searchsorted(kept, first[copy_of.ravel()]))
    vertices = np.unique(triangles[:, kept])
    number = np.full(points.shape[1], len(vertices))
    number[vertices] = np.arange(len(vertices))
    number = number[standing_for]
    mesh = MeshTriCurved(
        np.ascontiguousarray(points[:, vertices]), np.ascontiguousarray(number[triangles[:, kept]])
    )
    return mesh, number, new_triangle


def _subdomains(surfaces: list[Block], parts: list[ndarray], new_triangle: ndarray) -> _Groups:
    """Return the new triangles of each group of cells; a quadrilateral gives both its halves."""
    subdomains = defaultdict(list)
    start = 0
    for block, part in zip(surfaces, parts):
        by_cell = new_triangle[start : start + part.shape[1]].reshape(-1, len(block.nodes))
        start += part.shape[1]
        for name, members in block.groups.items():
            subdomains[name].append(by_cell[:, members].ravel())
    return subdomains


def _boundaries(
    mesh: MeshTriCurved, cells: Cells, vertex_of_node: ndarray
) -> tuple[_Groups, list[str]]:
    """Return the facets of each group of lines or nodes, and notes on lines that are no facets."""
    boundaries = defaultdict(list)
    for block in (block for block in cells.blocks if block.dim == 1):
        facets = find_facets(mesh, vertex_of_node[block.nodes[:, :2]].T)
        for name, members in block.groups.items():
            boundaries[name].append(facets[members])
    outline = mesh.boundary_facets()
    for name, members in cells.point_sets.items():
        members = np.asarray(members, dtype=int)
        vertices = vertex_of_node[members[members < len(vertex_of_node)]]
        found = outline[np.isin(mesh.facets[:, outline], vertices).all(axis=0)]
        if len(found) and name not in boundaries:
            boundaries[name].append(found)
    strays = {name: int((np.concatenate(found) < 0).sum()) for name, found in boundaries.items()}
    notes = [
        f"{stray} lines of the group {name!r} are no edges of triangles, and are left out. "
        "In gmsh, embed the curve in its surface."
        for name, stray in strays.items()
        if stray
    ]
    return boundaries, notes


def _joined(groups: _Groups) -> dict[str, ndarray]:
    """Return the union of each group's parts, without the entry -1 and without empty groups."""
    merged = {name: np.setdiff1d(np.concatenate(found), [-1]) for name, found in groups.items()}
    return {name: members for name, members in merged.items() if len(members)}


def build_mesh(cells: Cells, merge: bool) -> tuple[MeshTriCurved, list[str]]:
    """Return the mesh, and notes on what it could not keep."""
    surfaces = [block for block in cells.blocks if block.dim == 2]
    if not surfaces:
        raise ValueError(
            "it has no triangles or quadrilaterals. Mesh it in 2D; if it has physical groups, gmsh "
            "saves only those, so put the surfaces in one too."
        )
    nodes = np.concatenate([block.nodes.ravel() for block in cells.blocks])
    if nodes.min() < 0 or nodes.max() >= len(cells.points):
        raise ValueError("its cells refer to nodes that it does not have, so it is damaged.")
    points = _plane_coordinates(cells.points, np.concatenate([b.nodes.ravel() for b in surfaces]))

    parts = [_triangles(block, points) for block in surfaces]
    mesh, vertex_of_node, new_triangle = _plain_mesh(points, surfaces, parts, merge)
    geometry_of(mesh)  # refuses flat and overlapping triangles
    boundaries, notes = _boundaries(mesh, cells, vertex_of_node)
    subdomains = _subdomains(surfaces, parts, new_triangle)
    mesh = mesh.with_boundaries(_joined(boundaries)).with_subdomains(_joined(subdomains))
    mesh = _curved(mesh, surfaces, points, vertex_of_node)
    geometry_of(mesh)  # refuses arcs that fold a triangle
    return mesh, cells.notes + notes

"""From cells of any order to a checked mesh of curved triangles or tetrahedra."""

from collections import defaultdict
from itertools import combinations

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ..curved_mesh import MeshTriCurved
from ..geometry import geometry_of
from ..tetrahedra.curved_mesh import MeshTetCurved
from ..topology import PRINTED_ROUNDING, components, find_facets
from .cell_blocks import Block, Cells
from .cell_shapes import QUAD
from .plane import plane_coordinates, triangles_of, with_arcs
from .solid import faces_lacking_nodes, with_curved_faces

COINCIDENT = 1e-4
"""Nodes coincide if they are closer than this, in units of the shortest edge at them."""
_SINGLE_PRECISION = 2e-7
"""The relative rounding of coordinates in single precision, which files often hold."""
_STRAYS = {
    2: "{} lines of the group {!r} are no edges of triangles, and are left out. In gmsh, embed the "
    "curve in its surface.",
    3: "{} surface cells of the group {!r} are no faces of tetrahedra, and are left out. In gmsh, "
    "embed the surface in its volume.",
}
"""The note on members of a group that are no facets, by the mesh's dimension."""

CurvedMesh = MeshTriCurved | MeshTetCurved
_Groups = dict[str, list[ndarray]]


def _merged(points: ndarray, simplices: ndarray) -> ndarray:
    """Return, for each node, the lowest number among the nodes that coincide with it."""
    lengths = np.array(
        [np.linalg.norm(points[:, a] - points[:, b], axis=0) for a, b in combinations(simplices, 2)]
    )
    shortest = np.full(points.shape[1], np.inf)
    np.minimum.at(shortest, simplices.ravel(), np.tile(lengths.min(axis=0), len(simplices)))
    used = np.unique(simplices)
    tree = KDTree(points[:, used].T)
    pairs = used[tree.query_pairs(COINCIDENT * lengths.max(), output_type="ndarray").T]
    distances = np.linalg.norm(points[:, pairs[0]] - points[:, pairs[1]], axis=0)
    is_close = distances <= COINCIDENT * shortest[pairs].min(axis=0)
    cluster = components(points.shape[1], pairs[:, is_close])
    return np.unique(cluster, return_index=True)[1][cluster]


def _plain_mesh(
    points: ndarray, blocks: list[Block], parts: list[ndarray], merge: bool
) -> tuple[CurvedMesh, ndarray, ndarray]:
    """Return the straight mesh, and the new number of each node and of each simplex.

    `parts` holds the triangles (3, n) or tetrahedra (4, n) of each block. A node that is no vertex
    gets the number of vertices, and a collapsed half of a quadrilateral gets -1.
    """
    simplices = np.hstack(parts)
    standing_for = _merged(points, simplices) if merge else np.arange(points.shape[1])
    simplices = standing_for[simplices]
    ascending = np.sort(simplices, axis=0)
    # A quadrilateral with a repeated corner is a triangle.
    is_quad_half = np.repeat([b.shape == QUAD for b in blocks], [part.shape[1] for part in parts])
    is_void = is_quad_half & (np.diff(ascending, axis=0) == 0).any(axis=0)
    _, first, copy_of = np.unique(ascending, axis=1, return_index=True, return_inverse=True)
    kept = np.sort(first[~is_void[first]])
    new_simplex = np.where(is_void, -1, np.searchsorted(kept, first[copy_of.ravel()]))
    vertices = np.unique(simplices[:, kept])
    number = np.full(points.shape[1], len(vertices))
    number[vertices] = np.arange(len(vertices))
    number = number[standing_for]
    mesh_class, t = (MeshTriCurved, ascending) if len(points) == 2 else (MeshTetCurved, simplices)
    mesh = mesh_class(
        np.ascontiguousarray(points[:, vertices]), np.ascontiguousarray(number[t[:, kept]])
    )
    return mesh, number, new_simplex


def _subdomains(blocks: list[Block], parts: list[ndarray], new_simplex: ndarray) -> _Groups:
    """Return the new simplices of each group of cells; a quadrilateral gives both its halves."""
    subdomains = defaultdict(list)
    start = 0
    for block, part in zip(blocks, parts):
        by_cell = new_simplex[start : start + part.shape[1]].reshape(-1, len(block.nodes))
        start += part.shape[1]
        for name, members in block.groups.items():
            subdomains[name].append(by_cell[:, members].ravel())
    return subdomains


def _boundaries(
    mesh: CurvedMesh, cells: Cells, vertex_of_node: ndarray
) -> tuple[_Groups, list[str]]:
    """Return the facets of each group of lines, faces or nodes, and notes on those left out."""
    dim = len(mesh.p)
    boundaries = defaultdict(list)
    for block in (block for block in cells.blocks if block.dim == dim - 1):
        if block.shape == QUAD:
            facets = np.full(len(block.nodes), -1)
        else:
            facets = find_facets(mesh, vertex_of_node[block.nodes[:, :dim]].T)
        for name, members in block.groups.items():
            boundaries[name].append(facets[members])
    outline = mesh.boundary_facets()
    for name, members in cells.point_sets.items():
        members = np.asarray(members, dtype=int)
        members = members[members < len(vertex_of_node)]
        found = outline[np.isin(mesh.facets[:, outline], vertex_of_node[members]).all(axis=0)]
        if dim == 3 and len(found):
            lacking = faces_lacking_nodes(cells.blocks, cells.points.T, members)
            found = np.setdiff1d(found, find_facets(mesh, vertex_of_node[lacking]))
        if len(found) and name not in boundaries:
            boundaries[name].append(found)
    strays = {name: int((np.concatenate(found) < 0).sum()) for name, found in boundaries.items()}
    return boundaries, [_STRAYS[dim].format(stray, name) for name, stray in strays.items() if stray]


def _joined(groups: _Groups) -> dict[str, ndarray]:
    """Return the union of each group's parts, without the entry -1 and without empty groups."""
    merged = {name: np.setdiff1d(np.concatenate(found), [-1]) for name, found in groups.items()}
    return {name: members for name, members in merged.items() if len(members)}


def _rounding_of(points: ndarray) -> float:
    """Return the relative error of coordinates: more if they have seven digits or fewer."""
    sizes = np.abs(points[np.isfinite(points) & (np.abs(points) > 1e-100)])
    digits = sizes / 10 ** (np.floor(np.log10(sizes)) - 6)
    is_short = np.abs(digits - digits.round()).max(initial=0.0) < 1e-6
    return PRINTED_ROUNDING if is_short else _SINGLE_PRECISION


def build_mesh(cells: Cells, merge: bool) -> tuple[CurvedMesh, list[str]]:
    """Return the mesh of the cells of the highest dimension, and notes on what it leaves out."""
    dim = max((block.dim for block in cells.blocks), default=0)
    if dim < 2:
        raise ValueError(
            "it has no triangles, quadrilaterals or tetrahedra. Mesh it in 2D or 3D; if it has "
            "physical groups, gmsh saves only those, so put the surfaces or volumes in one too."
        )
    nodes = np.concatenate([block.nodes.ravel() for block in cells.blocks])
    if nodes.min() < 0 or nodes.max() >= len(cells.points):
        raise ValueError("its cells refer to nodes that it does not have, so it is damaged.")
    blocks = [block for block in cells.blocks if block.dim == dim]
    used = np.concatenate([block.nodes.ravel() for block in blocks])
    if not np.isfinite(cells.points[used]).all():
        raise ValueError("some of its coordinates are NaN or infinite.")
    if dim == 2:
        points = plane_coordinates(cells.points, used)
        parts = [triangles_of(block, points) for block in blocks]
    elif cells.points.shape[1] == 3:
        blocks.sort(key=lambda block: -block.order)
        points, parts = cells.points.T, [block.nodes[:, :4].T for block in blocks]
    else:
        raise ValueError(
            f"it has tetrahedra, but its points have {cells.points.shape[1]} coordinates, not 3."
        )

    mesh, vertex_of_node, new_simplex = _plain_mesh(points, blocks, parts, merge)
    geometry_of(mesh)  # refuses flat and overlapping cells
    boundaries, notes = _boundaries(mesh, cells, vertex_of_node)
    subdomains = _subdomains(blocks, parts, new_simplex)
    mesh = mesh.with_boundaries(_joined(boundaries)).with_subdomains(_joined(subdomains))
    if dim == 2:
        mesh = with_arcs(mesh, blocks, points, vertex_of_node, _SINGLE_PRECISION)
    else:
        mesh = with_curved_faces(mesh, blocks, points, new_simplex, _rounding_of(points))
    try:
        geometry_of(mesh)  # refuses curves that fold a cell
    except ValueError as error:
        if dim == 2:
            raise
        raise ValueError(
            f"{error} In gmsh, Mesh.HighOrderOptimize = 1 often unfolds it. With pygmsh, set "
            "Mesh.ElementOrder too, in place of order=; with periodic sides, "
            "Mesh.HighOrderPeriodic = 1."
        ) from None
    return mesh, cells.notes + notes

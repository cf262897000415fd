"""Finding places where a mesh looks connected but is not."""

from itertools import combinations

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ...runtime.arguments import point_text
from ..locate import Locator
from ..sides import SidePoints, Sides
from ..topology import facet_lengths
from .build import COINCIDENT, CurvedMesh

_NOUNS = {2: ("triangles", "edges", "surfaces"), 3: ("tetrahedra", "faces", "volumes")}
"""What a mesh of each dimension calls its cells, its facets and the parts of its geometry."""


def _extent(mesh: CurvedMesh, facets: ndarray) -> str:
    """Return "from ... to ..." for the facets' extreme vertices along their longest axis."""
    points = mesh.p[:, mesh.facets[:, facets].ravel()]
    along = points[np.ptp(points, axis=1).argmax()]
    return (
        f"from {point_text(points[:, along.argmin()])} to {point_text(points[:, along.argmax()])}"
    )


def describe_nonconforming(mesh: CurvedMesh) -> list[str]:
    """Return a warning for doubled boundary facets, and one for hanging nodes, if there are any.

    A boundary facet that is not doubled, but has a cell right behind it, shows a hanging node.
    """
    facets = mesh.boundary_facets()
    mapping = mesh.mapping()
    dim = len(mesh.p)
    centre = np.array([0.5]) if dim == 2 else np.full((2, 1), 1 / 3)
    middle = SidePoints(mapping, Sides.of(mesh, facets), centre)
    lengths = facet_lengths(mesh)[facets]
    behind = middle.x[..., 0] + 10 * COINCIDENT * lengths * middle.normals[..., 0]
    touches = Locator(mapping).find(behind) >= 0

    ends = mesh.p[:, mesh.facets[:, facets]]
    centres = ends.mean(axis=1).T
    distance, pair = KDTree(centres).query(centres, 2)
    mismatch = np.maximum(distance[:, 1], np.ptp(lengths[pair], axis=1))
    is_doubled = mismatch <= 2 * COINCIDENT * lengths
    seam = facets[is_doubled]
    hanging = facets[touches & ~is_doubled]

    cells, sides, parts = _NOUNS[dim]
    messages = []
    if len(seam):
        messages.append(
            f"{cells} touch but share no nodes, along a seam of {len(seam) // 2} {sides} "
            f"{_extent(mesh, seam)}, which will act as a wall. Pass merge=True to join the "
            "coincident nodes, or merge=False if the slit is meant."
        )
    if len(hanging):
        where = point_text(_hanging_node(mesh, hanging))
        messages.append(
            f"there are hanging nodes, as at {where}: {cells} touch or overlap without matching "
            f"{sides} {_extent(mesh, hanging)}. Merging cannot mend that: mesh the {parts} "
            "together (in gmsh, with BooleanFragments or Coherence), or pass merge=False if it is "
            "a slit."
        )
    return messages


def _hanging_node(mesh: CurvedMesh, facets: ndarray) -> ndarray:
    """Return the vertex of one of these facets that is closest to the middle of an edge of one."""
    vertices = mesh.p[:, np.unique(mesh.facets[:, facets])]
    start, end = mesh.p[:, np.hstack([*combinations(mesh.facets[:, facets], 2)])].swapaxes(0, 1)
    distance, nearest = KDTree(vertices.T).query((start + end).T / 2)
    return vertices[:, nearest[(distance / np.linalg.norm(end - start, axis=0)).argmin()]]

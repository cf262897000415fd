"""Finding places where a mesh looks connected but is not."""

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from ...runtime.arguments import point_text
from ..curved_mesh import MeshTriCurved
from ..locate import Locator
from ..sides import SidePoints, Sides
from ..topology import facet_lengths
from .build import COINCIDENT


def _extent(mesh: MeshTriCurved, facets: ndarray) -> str:
    """Return "from ... to ..." for the facets' extreme vertices along their longer axis."""
    points = mesh.p[:, mesh.facets[:, facets].ravel()]
    along = points[np.ptp(points, axis=1).argmax()]
    return (
        f"from {point_text(points[:, along.argmin()])} to {point_text(points[:, along.argmax()])}"
    )


def describe_nonconforming(mesh: MeshTriCurved) -> list[str]:
    """Return a warning for doubled boundary edges, and one for hanging nodes, if there are any.

    A boundary edge that is not doubled, but has a triangle right behind it, shows a hanging node.
    """
    facets = mesh.boundary_facets()
    mapping = mesh.mapping()
    middle = SidePoints(mapping, Sides.of(mesh, facets), np.array([0.5]))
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

    messages = []
    if len(seam):
        messages.append(
            f"triangles touch but share no nodes, along a seam of {len(seam) // 2} edges "
            f"{_extent(mesh, seam)}, which will act as a wall. Pass merge=True to join the "
            "coincident nodes, or merge=False if the slit is meant."
        )
    if len(hanging):
        where = point_text(_hanging_node(mesh, hanging))
        messages.append(
            f"there are hanging nodes, as at {where}: triangles touch or overlap without matching "
            f"edges {_extent(mesh, hanging)}. Merging cannot mend that: mesh the surfaces together "
            "(in gmsh, with BooleanFragments or Coherence), or pass merge=False if it is a slit."
        )
    return messages


def _hanging_node(mesh: MeshTriCurved, facets: ndarray) -> ndarray:
    """Return the end of one of these facets that is closest to the middle of another."""
    ends = mesh.p[:, np.unique(mesh.facets[:, facets])]
    distance, nearest = KDTree(ends.T).query(mesh.p[:, mesh.facets[:, facets]].mean(axis=1).T)
    return ends[:, nearest[(distance / facet_lengths(mesh)[facets]).argmin()]]

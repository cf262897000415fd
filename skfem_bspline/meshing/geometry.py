"""The checked geometry of any triangular mesh that splines can live on."""

import numpy as np
from numpy import ndarray
from skfem import ElementTriP1, ElementTriP1DG, ElementTriP2, Mesh, MeshTri1

from ..runtime.arguments import point_text
from .curved_mesh import MeshTriCurved, quadratic_arcs
from .mapping import BlendedMapping, folded_cells
from .topology import centroids
from .unfolding import UnfoldedMesh

_ZERO_AREA = 1e-13
"""An area below this share of the longest edge squared is rounding."""


def geometry_of(mesh: Mesh) -> BlendedMapping:
    """Return the mapping of a mesh, or raise an error that says why splines cannot use it.

    A `MeshTri2` keeps the curvature of its boundary, its named facets and the borders of its
    subdomains. Its other edges are no part of the geometry, and are straightened. The mapping of
    a periodic mesh is on its `UnfoldedMesh`.
    """
    if isinstance(mesh, MeshTri1) and mesh.elem is ElementTriP1DG:
        mesh = UnfoldedMesh.of(mesh)
    if not isinstance(mesh, MeshTri1) or mesh.elem not in (ElementTriP1, ElementTriP2):
        raise TypeError(
            f"Splines need a mesh of triangles (MeshTri or MeshTri2), not {type(mesh).__name__}. "
            "Split quadrilaterals with mesh.to_meshtri(), and open files with read_mesh()."
        )
    if len(mesh.p) != 2 or not mesh.nelements or not np.isfinite(mesh.p).all():
        raise ValueError(
            "The mesh must have triangles, and points of shape (2, n) without NaN or infinity."
        )
    if isinstance(mesh, MeshTriCurved):
        mapping = mesh.mapping()
    else:
        mapping = BlendedMapping(mesh, *quadratic_arcs(mesh))
    _check_straight_triangles(mesh)
    folded = folded_cells(mapping)
    if mesh.elem is ElementTriP2 and not len(folded):
        folded = folded_cells(BlendedMapping(mesh, *quadratic_arcs(mesh, every=True)))
    if len(folded):
        raise ValueError(
            f"{_triangle_text(mesh, folded[0])} folds over: a curved edge crosses another of its "
            "edges. Mesh again with a smaller size along the curve."
        )
    return mapping


def _triangle_text(mesh: MeshTri1, triangle: int) -> str:
    return f"Triangle {triangle} at {point_text(centroids(mesh)[:, triangle])}"


def signed_areas(a: ndarray, b: ndarray, c: ndarray) -> ndarray:
    """Return the areas of the triangles with these corners (2, n), positive if counterclockwise."""
    return ((b - a)[0] * (c - a)[1] - (b - a)[1] * (c - a)[0]) / 2


def _check_straight_triangles(mesh: MeshTri1) -> None:
    """Refuse a triangle of zero area, and neighbours that lie on the same side of their edge."""
    longest = mesh.params()
    flat = np.abs(signed_areas(*mesh.p[:, mesh.t].swapaxes(0, 1))) <= _ZERO_AREA * longest**2
    if flat.any():
        raise ValueError(
            f"{_triangle_text(mesh, flat.argmax())} has zero area. Remove it, or mesh again."
        )
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    start, end = mesh.p[:, mesh.facets[:, inner]].swapaxes(0, 1)
    opposite = mesh.t.sum(axis=0)[mesh.f2t[:, inner]] - mesh.facets[:, inner].sum(axis=0)
    first, second = (np.sign(signed_areas(start, end, mesh.p[:, apexes])) for apexes in opposite)
    overlapping = (first == second) | (np.bincount(mesh.t2f.ravel())[inner] > 2)
    if overlapping.any():
        raise ValueError(
            f"{_triangle_text(mesh, mesh.f2t[0, inner[overlapping.argmax()]])} overlaps a "
            "neighbour: the mesh folds over there. Remove doubled surfaces, or mesh again."
        )

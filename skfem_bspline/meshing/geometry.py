"""The checked geometry of any mesh that splines can live on."""

import numpy as np
from numpy import ndarray
from skfem import (
    ElementTetP1,
    ElementTetP2,
    ElementTriP1,
    ElementTriP1DG,
    ElementTriP2,
    Mesh,
    MeshTet1,
    MeshTri1,
)

from ..numerics.small_matrices import determinant, lengths
from ..runtime.arguments import point_text
from .curved_cells import CurvedCells
from .curved_mesh import quadratic_arcs
from .mapping import BlendedMapping
from .simplex_mapping import SimplexMapping
from .tetrahedra.curved_mesh import patches_of
from .tetrahedra.mapping import IsoparametricMapping
from .topology import centroids
from .unfolding import UnfoldedMesh

_FLAT = 1e-13
"""A volume below this share of the longest edge to the power dim is rounding."""


def geometry_of(mesh: Mesh) -> SimplexMapping:
    """Return the mapping of a mesh, or raise an error that says why splines cannot use it."""
    if isinstance(mesh, MeshTet1) and mesh.elem in (ElementTetP1, ElementTetP2):
        _check_points(mesh)
        is_curved_class = isinstance(mesh, CurvedCells)
        mapping = (
            mesh.mapping() if is_curved_class else IsoparametricMapping(mesh, patches_of(mesh))
        )
        _check_straight_cells(mapping)
        _check_folds(mapping)
        return mapping
    if not isinstance(mesh, MeshTri1):
        raise TypeError(
            f"Splines need a mesh of triangles or tetrahedra, not {type(mesh).__name__}. Split "
            "quadrilaterals with mesh.to_meshtri() and hexahedra with mesh.to_meshtet(), and open "
            "files with read_mesh()."
        )
    return plane_geometry_of(mesh)


def plane_geometry_of(mesh: Mesh) -> BlendedMapping:
    """Return the mapping of a mesh of triangles, or raise an error that says what is wrong.

    A `MeshTri2` keeps the curvature of its boundary, its named facets and the borders of its
    subdomains. Its other edges are no part of the geometry, and are straightened. The mapping of
    a periodic mesh is on its `UnfoldedMesh`.
    """
    if isinstance(mesh, MeshTri1) and mesh.elem is ElementTriP1DG:
        mesh = UnfoldedMesh.of(mesh)
    if not isinstance(mesh, MeshTri1) or mesh.elem not in (ElementTriP1, ElementTriP2):
        raise TypeError(
            f"This needs a mesh of triangles (MeshTri or MeshTri2), not {type(mesh).__name__}. "
            "Split quadrilaterals with mesh.to_meshtri(), and open files with read_mesh(). On "
            "tetrahedra, write the forms yourself, for a SplineBasis of ElementTetSpline."
        )
    _check_points(mesh)
    if isinstance(mesh, CurvedCells):
        mapping = mesh.mapping()
    else:
        mapping = BlendedMapping(mesh, *quadratic_arcs(mesh))
    _check_straight_cells(mapping)
    _check_folds(mapping)
    if mesh.elem is ElementTriP2:
        _check_folds(BlendedMapping(mesh, *quadratic_arcs(mesh, every=True)))
    return mapping


def _check_points(mesh: Mesh) -> None:
    if len(mesh.p) != mesh.dim() or not mesh.nelements or not np.isfinite(mesh.p).all():
        raise ValueError(
            f"The mesh must have cells, and points of shape ({mesh.dim()}, n) without NaN or "
            "infinity."
        )


def _cell_text(mapping: SimplexMapping, cell: int) -> str:
    where = point_text(centroids(mapping.mesh)[:, cell])
    return f"{mapping.cell_name.capitalize()} {cell} at {where}"


def _check_folds(mapping: SimplexMapping) -> None:
    """Refuse a curved cell whose Jacobian changes sign."""
    if len(mapping.folded_cells):
        side = "edge" if mapping.dim == 2 else "face"
        raise ValueError(
            f"{_cell_text(mapping, mapping.folded_cells[0])} folds over: a curved {side} crosses "
            f"another of its {side}s. Mesh again with a smaller size where the boundary is curved."
        )


def signed_areas(a: ndarray, b: ndarray, c: ndarray) -> ndarray:
    """Return the areas of the triangles with these corners (2, n), positive if counterclockwise."""
    return ((b - a)[0] * (c - a)[1] - (b - a)[1] * (c - a)[0]) / 2


def _determinants(mesh: Mesh, vertices: ndarray) -> ndarray:
    """Return dim! times the signed volumes of the simplices with these vertices (dim + 1, n)."""
    return determinant(mesh.p[:, vertices[1:]] - mesh.p[:, vertices[:1]])


def _check_straight_cells(mapping: SimplexMapping) -> None:
    """Refuse a flat cell, and neighbours that lie on the same side of their facet."""
    mesh = mapping.mesh
    starts, ends = mesh.t[np.array(np.triu_indices(len(mesh.t), 1))]
    longest = lengths(mesh.p[:, ends] - mesh.p[:, starts]).max(axis=0)
    is_flat = np.abs(_determinants(mesh, mesh.t)) <= 2 * _FLAT * longest**mapping.dim
    if is_flat.any():
        measure = "area" if mapping.dim == 2 else "volume"
        raise ValueError(
            f"{_cell_text(mapping, is_flat.argmax())} is flat: it has zero {measure}. Remove it, "
            "or mesh again."
        )
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    corners = mesh.facets[:, inner]
    apexes = mesh.t.sum(axis=0)[mesh.f2t[:, inner]] - corners.sum(axis=0)
    first, second = (np.sign(_determinants(mesh, np.vstack([corners, apex]))) for apex in apexes)
    overlapping = inner[(first == second) | (np.bincount(mesh.t2f.ravel())[inner] > 2)]
    if len(overlapping):
        # An inverted cell overlaps all its neighbours, and each of them only that one.
        cell = int(np.bincount(mesh.f2t[:, overlapping].ravel()).argmax())
        raise ValueError(
            f"{_cell_text(mapping, cell)} overlaps a neighbour: it is inverted, or the mesh folds "
            "over there. Remove doubled surfaces or volumes, or mesh again."
        )

"""A scikit-fem mesh of tetrahedra whose faces can be curved to any order."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy import ndarray
from skfem import ElementTetP1, ElementTetP2, Mesh, MeshTet1, MeshTet2
from skfem.refdom import RefTet, RefTri

from ...bernstein.evaluation import barycentric
from ...bernstein.indices import degree_of, domain_points, multi_indices, positions_on
from ..arcs import ROUNDING
from ..curved_cells import CurvedCells, curved_without_folds
from ..topology import group_facets
from .mapping import IsoparametricMapping
from .patches import (
    bulges_of,
    corners_of,
    flat_weights,
    has_patch,
    is_bulging,
    no_patches,
    order_of,
    raised,
)
from .subdivision import Subdivision, bisect_marked, cut_in_eight

_ON_FACE = 1e-6
"""A new vertex lies on a face of its parent if its barycentric coordinate is below this."""


def _face_patches(mesh: Mesh, nodes: ndarray, rounding: float) -> tuple[ndarray, ndarray]:
    """Return the faces that bulge, and their patches, from the nodes (3, cells, n) of all cells."""
    order = degree_of(nodes.shape[-1], 3)
    cells = mesh.f2t[0]
    local = (mesh.t2f[:, cells] == np.arange(mesh.nfacets)).argmax(axis=0)
    vertices = np.array(RefTet.facets)[local]
    patches = nodes[:, cells[:, None], positions_on(order, 3, vertices)]
    facets = np.flatnonzero(is_bulging(patches, 2, rounding))
    patches, bulges = patches[:, facets], bulges_of(patches[:, facets], 2)
    # Rounding along a straight edge must not curve all the cells around it.
    for along in positions_on(order, 2, np.array(RefTri.facets)):
        bulges[..., along] *= is_bulging(patches[..., along], 1, rounding)[:, None]
    corners = mesh.p[:, mesh.t[vertices[facets], cells[facets, None]]]
    return facets, corners @ flat_weights(order, 2) + bulges


def patches_of(mesh: MeshTet1) -> ndarray:
    """Return the patches that give a `MeshTet`, `MeshTet2` or `MeshTetCurved` its own geometry."""
    if mesh.elem is not ElementTetP2:
        return getattr(mesh, "patches", no_patches())
    if mesh.p.shape[1] < mesh.dofs.N:
        raise ValueError(
            "This MeshTet2 lacks the nodes of its edges, as after restrict(). Convert it first, "
            "with MeshTetCurved.from_mesh(mesh)."
        )
    ends = np.array([*np.tile(np.arange(4), (2, 1)).T, *RefTet.edges])
    nodes = np.empty((3, mesh.nelements, len(ends)))
    # The middle of the three coefficients from one end to the other.
    nodes[..., positions_on(2, 3, ends)[:, 1]] = mesh.p[:, mesh.dofs.element_dofs.T]
    return _face_patches(mesh, nodes, ROUNDING)[1]


def through_nodes(
    mesh: "MeshTetCurved", nodes: ndarray, rounding: float, is_wanted: ndarray | bool = False
) -> "MeshTetCurved":
    """Curve the boundary, the named faces and the interfaces of a straight mesh through nodes.

    The other faces follow from their edges, which converges better than a mesher's inner nodes.
    They keep the given shape only where a cell would fold otherwise.

    Parameters
    ----------
    nodes
        The points of each cell at the domain points of some order, shape (3, cells, n).
    rounding
        The error of those coordinates, relative to their size.
    is_wanted
        Which other facets keep their shape in any case.
    """
    facets, patches = _face_patches(mesh, nodes, rounding)
    is_kept = (group_facets(mesh) | is_wanted)[facets]
    return curved_without_folds(mesh, "patches", facets, patches, is_kept)


@dataclass(repr=False)
class MeshTetCurved(CurvedCells, MeshTet1):
    """A `skfem.MeshTet` with curved faces, as `read_mesh` returns it.

    Every scikit-fem element integrates over the curved tetrahedra. The faces and the named groups
    are kept by `refined` (uniform or adaptive), `restrict`, `scaled`, `translated`, `mirrored`,
    `morphed`, `smoothed`, `to_dict`, `save_npz` and pickling. `save` writes tetrahedra of order 2.

    Attributes
    ----------
    patches
        The points of each curved face at its (q + 1)(q + 2) / 2 domain points, shape (3, n, nodes),
        for a geometry of the order q. A patch belongs to the facet that has the same corners, so
        renumbering the mesh does not affect it.
    """

    patches: ndarray = field(default_factory=no_patches)

    _curved_field = "patches"
    _straight_class, _quadratic_class = MeshTet1, MeshTet2

    def __post_init__(self) -> None:
        super().__post_init__()
        patches = np.asarray(self.patches, dtype=float)
        self.patches = patches if patches.size else no_patches()
        nodes = len(multi_indices(order_of(self.patches), 2))
        if self.patches.ndim != 3 or self.patches.shape[::2] != (3, nodes) or nodes < 3:
            raise ValueError(
                f"patches must have the shape (3, n, (q + 1)(q + 2) / 2), not {patches.shape}."
            )
        self.affine = not self.patches.size

    @classmethod
    def from_mesh(cls, mesh: MeshTet1) -> "MeshTetCurved":
        """Return a `MeshTet` or `MeshTet2` as a mesh that keeps faces and names when refined.

        Parameters
        ----------
        mesh
            Its vertices, and the numbers of its cells and facets, stay as they are.
        """
        if mesh.elem not in (ElementTetP1, ElementTetP2):
            raise TypeError(
                f"from_mesh takes a MeshTet or a MeshTet2, not a {type(mesh).__name__}."
            )
        vertices = mesh.p[:, : mesh.nvertices].copy()
        return cls(vertices, mesh.t, mesh.boundaries, mesh.subdomains, patches=patches_of(mesh))

    @cached_property
    def _geometry(self) -> IsoparametricMapping:
        return IsoparametricMapping(self, self.patches)

    def _subdivided(self, cut: Subdivision) -> "MeshTetCurved":
        """Return the mesh after a subdivision, with new vertices on the faces and groups kept."""
        mapping, parents = self._geometry, cut.parents
        corners = cut.points[:, cut.cells.T] - mapping.b[:, parents, None]
        X = np.einsum("ijn,jnv->inv", mapping.invA[:, :, parents], corners)
        nodes = mapping.F(X @ flat_weights(mapping.order, 3), parents)
        points, is_moved = cut.points.copy(), mapping.is_curved[parents]
        points[:, cut.cells.T[is_moved]] = corners_of(nodes[:, is_moved], 3)
        points[:, : self.p.shape[1]] = self.p
        mesh = type(self)(points, np.ascontiguousarray(cut.cells))

        # The facet of the parent that each new facet lies in, or -1. Facet i faces vertex 3 - i.
        is_on = (barycentric(X)[::-1] < _ON_FACE)[:, :, RefTet.facets].all(axis=-1)
        old_local, children, new_local = np.nonzero(is_on)
        old = np.full(mesh.nfacets, -1)
        old[mesh.t2f[new_local, children]] = self.t2f[old_local, parents[children]]

        mesh = self._with_groups(mesh, old, parents)
        if self.affine:
            return mesh
        return through_nodes(mesh, nodes, ROUNDING, has_patch(self, self.patches)[old] & (old >= 0))

    def _uniform(self) -> "MeshTetCurved":
        return self._subdivided(cut_in_eight(self))

    def _adaptive(self, marked: ndarray) -> "MeshTetCurved":
        return self._subdivided(bisect_marked(self, np.arange(self.nelements)[marked]))

    def _with_vertices(self, vertices: ndarray) -> "MeshTetCurved":
        """Return the mesh with moved vertices, and faces that follow them.

        A bulge is turned and stretched by the deformation gradient, which is linear between the
        vertices. So affine motions are exact.
        """
        mapping = self._geometry
        gradients = self._deformation_gradients(vertices)[self.t.T]
        weights = flat_weights(mapping.order, 3)
        bulges = bulges_of(mapping.F(domain_points(mapping.order, 3)), 3)
        nodes = vertices[:, self.t.T] @ weights
        nodes += np.einsum("tvij,vn,jtn->itn", gradients, weights, bulges, optimize=True)
        straight = type(self)(vertices, self.t, self.boundaries, self.subdomains)
        return through_nodes(straight, nodes, ROUNDING, has_patch(self, self.patches))

    def _joined(self, plain: Mesh, vertices: ndarray, sources: list[Mesh]) -> "MeshTetCurved":
        parts = list(map(patches_of, sources))
        order = max(map(order_of, parts))
        patches = np.concatenate([raised(part, order) for part in parts], axis=1)
        return MeshTetCurved(vertices, plain.t, patches=patches)

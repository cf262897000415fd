"""A scikit-fem mesh whose edges can follow curves to rounding error."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from skfem import Basis, ElementTriP1, ElementTriP2, Mesh, MeshTri1, MeshTri2
from skfem.generic_utils import OrientedBoundary

from ..runtime.arguments import as_positive, point_text
from .arcs import ARC_NODES, ROUNDING, VERTEX_MATCH, arcs_through, is_bent, no_arcs
from .curved_cells import CurvedCells
from .mapping import BlendedMapping
from .subdivision import Subdivision, bisect_marked, grade, quarter, split
from .topology import centroids, facet_lengths, find_facets, group_facets, paired_ends


def quadratic_arcs(mesh: MeshTri1, every: bool = False) -> tuple[ndarray, ndarray]:
    """Return the curved facets (n,) of a `MeshTri2` and their arcs (2, n, nodes); of others, none.

    Only facets on the boundary, in a group or around a subdomain count, unless `every` is set.
    """
    if mesh.elem is not ElementTriP2:
        return np.empty(0, dtype=int), no_arcs()
    nodes = mesh.p[:, [mesh.facets[0], mesh.dofs.facet_dofs[0], mesh.facets[1]]].swapaxes(1, 2)
    facets = np.flatnonzero((every | group_facets(mesh)) & is_bent(nodes))
    return facets, arcs_through(nodes[:, facets])


def _with_fitted_arcs(mesh: "MeshTriCurved", corner_angle: float) -> "MeshTriCurved":
    """Return the mesh with curves fitted to its straight boundaries and interfaces."""
    from .curve_fitting import fitted_arcs  # SciPy's interpolation is slow to import

    if not as_positive(corner_angle, "corner_angle") < np.pi / 2:
        raise ValueError(
            f"corner_angle is in radians, and must be below pi / 2, not {corner_angle}."
        )
    facets = np.flatnonzero(group_facets(mesh) & (mesh.mapping().arc_of_facet < 0))
    if not len(facets):
        return mesh
    fitted = fitted_arcs(mesh, facets, corner_angle)
    mesh = replace(mesh, arcs=np.concatenate([mesh.arcs, fitted], axis=1))
    folded = mesh.mapping().folded_cells
    if len(folded):
        raise ValueError(
            f"The fitted curve folds the triangle at {point_text(centroids(mesh)[:, folded[0]])}. "
            "If the polygon has a corner there, lower corner_angle; otherwise mesh it more finely."
        )
    return mesh


@dataclass(repr=False)
class MeshTriCurved(CurvedCells, MeshTri1):
    """A `skfem.MeshTri` with curved edges, as `scattering_mesh` and `read_mesh` return it.

    Every scikit-fem element integrates over the curved triangles. The curves and the named groups
    are kept by `refined` (uniform or adaptive), `graded`, `restrict`, `scaled`, `translated`,
    `mirrored`, `morphed`, `smoothed`, `to_dict`, `save_npz` and pickling. `save` writes triangles
    of order 2.

    Attributes
    ----------
    arcs
        The points of each curved edge at 25 Chebyshev nodes, shape (2, n, 25). An arc belongs to
        the facet that has the same end points, so renumbering the mesh does not affect it.
    """

    doflocs: ndarray = field(default_factory=lambda: MeshTri1().p)
    arcs: ndarray = field(default_factory=no_arcs)

    _curved_field = "arcs"
    _straight_class, _quadratic_class = MeshTri1, MeshTri2

    def __post_init__(self) -> None:
        super().__post_init__()
        self.arcs = np.asarray(self.arcs, dtype=float).reshape(2, -1, no_arcs().shape[-1])
        self.affine = not self.arcs.size

    @classmethod
    def from_mesh(cls, mesh: MeshTri1, *, corner_angle: float | None = None) -> "MeshTriCurved":
        """Return a `MeshTri` or `MeshTri2` as a mesh that keeps curves and names when refined.

        Parameters
        ----------
        mesh
            Its vertices, and the numbers of its triangles and facets, stay as they are.
        corner_angle
            If given, the polygons of the boundary, of named facets and around subdomains become
            smooth curves through each vertex that turns by less than this, in radians. Corners,
            straight runs and edges that are curved already stay.
        """
        if mesh.elem not in (ElementTriP1, ElementTriP2):
            raise TypeError(
                f"from_mesh takes a MeshTri or a MeshTri2, not a {type(mesh).__name__}."
            )
        arcs = mesh.arcs if isinstance(mesh, cls) else quadratic_arcs(mesh)[1]
        curved = replace(cls(mesh.p[:, : mesh.nvertices].copy(), mesh.t), arcs=arcs)
        # Sorting the vertices of a triangle can change which side of a facet comes first.
        boundaries = {
            name: OrientedBoundary(f, curved.f2t[0, f] != mesh.f2t[f.ori, f])
            if isinstance(f, OrientedBoundary)
            else f
            for name, f in (mesh.boundaries or {}).items()
        }
        curved = curved.with_boundaries(boundaries).with_subdomains(mesh.subdomains or {})
        return curved if corner_angle is None else _with_fitted_arcs(curved, corner_angle)

    @cached_property
    def _geometry(self) -> BlendedMapping:
        """The mapping, with each arc matched to the facet that has its end points."""
        if self.affine:
            return BlendedMapping(self, np.empty(0, dtype=int), self.arcs)
        both_ways = np.concatenate([self.arcs, self.arcs[..., ::-1]], axis=1)
        ends = np.vstack([both_ways[..., 0], both_ways[..., -1]]).T
        facet_ends = np.vstack([self.p[:, self.facets[0]], self.p[:, self.facets[1]]]).T
        reach = VERTEX_MATCH * facet_lengths(self) + ROUNDING * np.abs(facet_ends).max(axis=1)
        distance, nearest = KDTree(ends).query(facet_ends, distance_upper_bound=2 * reach.max())
        facets = np.flatnonzero(distance <= reach)
        return BlendedMapping(self, facets, both_ways[:, nearest[facets]])

    def _subdivided(self, cut: Subdivision) -> "MeshTriCurved":
        """Return the mesh after a subdivision, with new vertices on the curves and groups kept."""
        mapping = self._geometry
        new_points = mapping.along_facets(cut.parameters, cut.facets)[0].reshape(2, -1)
        points = np.hstack([self.p, new_points])
        mesh = type(self)(points, np.ascontiguousarray(cut.triangles))

        # Every old facet becomes a chain of pieces, each with two vertices and two parameters.
        order = np.argsort(cut.parameters, axis=1)
        inner = self.p.shape[1] + order.shape[1] * np.arange(len(order))[:, None] + order
        chains = np.column_stack([self.facets[0, cut.facets], inner, self.facets[1, cut.facets]])
        steps = np.pad(np.sort(cut.parameters, axis=1), ((0, 0), (1, 1)), constant_values=(0, 1))
        whole = np.setdiff1d(np.arange(self.nfacets), cut.facets)
        old = np.concatenate([whole, np.repeat(cut.facets, order.shape[1] + 1)])
        ends = np.hstack([self.facets[:, whole], [chains[:, :-1].ravel(), chains[:, 1:].ravel()]])
        start = np.concatenate([np.zeros(len(whole)), steps[:, :-1].ravel()])
        end = np.concatenate([np.ones(len(whole)), steps[:, 1:].ravel()])
        # Piece i is the facet new[i], and covers the facet old[i] from start[i] to end[i].
        new = find_facets(mesh, ends)

        old_of_new = np.full(mesh.nfacets, -1)
        old_of_new[new] = old
        curved = mapping.arc_of_facet[old] >= 0
        mesh = replace(mesh, arcs=mapping.sub_arcs(old[curved], start[curved], end[curved]))
        return self._with_groups(mesh, old_of_new, cut.parents)

    def _uniform(self) -> "MeshTriCurved":
        return self._subdivided(quarter(self))

    def _adaptive(self, marked: ndarray) -> "MeshTriCurved":
        marked = np.arange(self.nelements)[marked]
        return self._subdivided(bisect_marked(self, marked, self._geometry.curved_facets))

    def graded(self, corners: ArrayLike, *, layers: int = 6) -> "MeshTriCurved":
        """Return the mesh graded geometrically, in rings of triangles around some vertices.

        Parameters
        ----------
        corners
            The coordinates of the vertices, shape (2,) or (2, n).
        layers
            The number of rings. Each is a quarter the size of the one around it.
        """
        points = np.asarray(corners, dtype=float)
        if points.ndim not in (1, 2) or len(points) != 2:
            raise ValueError(f"corners must have the shape (2,) or (2, n), not {points.shape}.")
        if not (isinstance(layers, int | np.integer) and 0 <= layers <= 20):
            raise ValueError(f"layers must be a whole number from 0 to 20, not {layers!r}.")
        points = points.reshape(2, -1)
        distance, vertices = KDTree(self.p.T).query(points.T)
        stray = distance > VERTEX_MATCH * np.ptp(self.p, axis=1).max()
        if stray.any():
            raise ValueError(
                f"The corner {point_text(points[:, stray.argmax()])} is no vertex of the mesh. "
                "Grade toward a vertex, or pass a mesh size that is small at that point."
            )
        mesh = self
        pending = np.unique(vertices)
        while layers and len(pending):
            # Of two neighbouring corners, the one with the higher number waits.
            waiting = mesh.facets[1, np.isin(mesh.facets, pending).all(axis=0)]
            cut = grade(mesh, np.setdiff1d(pending, waiting), layers, mesh._geometry.curved_facets)
            mesh = mesh._subdivided(cut)
            pending = np.unique(waiting)
        return mesh

    def _with_vertices(self, vertices: ndarray) -> "MeshTriCurved":
        """Return the mesh with moved vertices, and arcs that follow them.

        Near a vertex v the motion is x -> v' + G (x - v), with the deformation gradient G. An arc
        blends the motions of its two ends, so smooth curves stay smooth.
        """
        mapping = self._geometry
        G = self._deformation_gradients(vertices)

        # A mean over the triangles at v is one-sided. Along a curve, central differences serve.
        ends = self.facets[:, mapping.curved_facets]
        first, second = paired_ends(ends.ravel())
        far_ends = ends[::-1].ravel()
        middle, before, after = ends.ravel()[first], far_ends[first], far_ends[second]
        chords, moved = ((p[:, after] - p[:, before]).T[..., None] for p in (self.p, vertices))
        G[middle] += (moved - G[middle] @ chords) @ np.linalg.pinv(chords)

        start, end = (
            vertices[:, v, None]
            + np.einsum("nij,jnm->inm", G[v], mapping.arcs - self.p[:, v, None])
            for v in ends
        )
        # A linear blend, and the cubic that restores the tangents at both ends.
        t, gap = ARC_NODES, end - start
        arcs = start + t * gap + t * (1 - t) * (t * gap[..., -1:] - (1 - t) * gap[..., :1])
        return replace(self, doflocs=vertices, arcs=arcs)

    def _joined(self, plain: Mesh, vertices: ndarray, sources: list[Mesh]) -> "MeshTriCurved":
        arcs = np.concatenate([getattr(mesh, "arcs", no_arcs()) for mesh in sources], axis=1)
        return MeshTriCurved(vertices, plain.t, arcs=arcs)

    def draw(self, *args: object, **kwargs: object) -> object:
        if self.affine or {"boundaries", "boundaries_only", "subdomain"} & kwargs.keys():
            return super().draw(*args, **kwargs)
        return Basis(self, ElementTriP1()).draw(*args, **{"nrefs": 3, **kwargs})


def split_facets(mesh: MeshTriCurved, facets: ndarray, t: ndarray) -> MeshTriCurved:
    """Return the mesh with new vertices at the parameters of facets, which share no triangle."""
    return mesh._subdivided(split(mesh, facets, t))  # noqa: SLF001  # a mesh's members are public

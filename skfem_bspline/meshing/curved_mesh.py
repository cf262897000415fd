"""A scikit-fem mesh whose edges can follow curves to rounding error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from skfem import Basis, ElementTriP1, ElementTriP2, Mesh, MeshTri1, MeshTri2
from skfem.generic_utils import OrientedBoundary
from skfem.mapping import MappingAffine

from ..runtime.arguments import as_positive, point_text
from .arcs import ARC_NODES, ROUNDING, arcs_through, is_bent, no_arcs
from .locate import Locator
from .mapping import BlendedMapping, folded_cells
from .subdivision import Subdivision, bisect_marked, grade, quarter, split
from .topology import centroids, facet_lengths, find_facets, group_facets, paired_ends

_VERTEX_MATCH = 1e-6
"""Points this close, relative to an edge or the mesh, differ by the rounding of a file."""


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
    folded = folded_cells(mesh.mapping())
    if len(folded):
        raise ValueError(
            f"The fitted curve folds the triangle at {point_text(centroids(mesh)[:, folded[0]])}. "
            "If the polygon has a corner there, lower corner_angle; otherwise mesh it more finely."
        )
    return mesh


def _rejoined(plain: MeshTri1, sources: Sequence[MeshTri1]) -> "MeshTriCurved":
    """Return `plain`, which scikit-fem joined from the straight `sources`, with their arcs."""
    points = np.hstack([mesh.p for mesh in sources])
    # scikit-fem rounds the vertices that it joins, but the arcs end at the exact ones.
    exact = points[:, KDTree(points.T).query(plain.p.T)[1]]
    arcs = np.concatenate([getattr(mesh, "arcs", no_arcs()) for mesh in sources], axis=1)
    return MeshTriCurved(np.ascontiguousarray(exact), plain.t, arcs=arcs)


@dataclass(repr=False)
class MeshTriCurved(MeshTri1):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        self.arcs = np.asarray(self.arcs, dtype=float).reshape(2, -1, no_arcs().shape[-1])
        self.affine = not self.arcs.size

    def _init_facets(self) -> None:
        """Find the facets in scikit-fem's order, but by sorting integers, which is much faster."""
        ends = np.hstack([self.t[pair] for pair in self.elem.refdom.facets])
        low, high = np.minimum(*ends), np.maximum(*ends)
        keys = low * np.int64(self.p.shape[1]) + high
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        self._facets, self._t2f = np.array([low[first], high[first]]), numbers.reshape(3, -1)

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
    def _blended(self) -> BlendedMapping:
        """The mapping, with each arc matched to the facet that has its end points."""
        if self.affine:
            return BlendedMapping(self, np.empty(0, dtype=int), self.arcs)
        both_ways = np.concatenate([self.arcs, self.arcs[..., ::-1]], axis=1)
        ends = np.vstack([both_ways[..., 0], both_ways[..., -1]]).T
        facet_ends = np.vstack([self.p[:, self.facets[0]], self.p[:, self.facets[1]]]).T
        reach = _VERTEX_MATCH * facet_lengths(self) + ROUNDING * np.abs(facet_ends).max(axis=1)
        distance, nearest = KDTree(ends).query(facet_ends, distance_upper_bound=2 * reach.max())
        facets = np.flatnonzero(distance <= reach)
        return BlendedMapping(self, facets, both_ways[:, nearest[facets]])

    def _mapping(self) -> BlendedMapping:
        return self._blended

    def __getstate__(self) -> dict[str, object]:
        """Pickle the fields alone: the caches are large, and are no part of the stored format."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def element_finder(
        self, mapping: MappingAffine | None = None
    ) -> Callable[[ndarray, ndarray], ndarray]:
        """Return a function of x and y that gives the triangle of each point."""
        locator = Locator(self._blended)
        return lambda x, y: locator.require(np.array([x, y], dtype=float).reshape(2, -1))

    def _subdivided(self, cut: Subdivision) -> "MeshTriCurved":
        """Return the mesh after a subdivision, with new vertices on the curves and groups kept."""
        mapping = self._blended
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

        def carry(facets: ndarray) -> ndarray:
            """Return the new facets of a group of old ones, oriented as these were."""
            pieces = np.flatnonzero(np.isin(old, facets))
            pieces = pieces[np.argsort(new[pieces])]
            if not isinstance(facets, OrientedBoundary):
                return new[pieces]
            side = np.empty(self.nfacets, dtype=int)
            side[facets] = self.f2t[facets.ori, facets]
            flipped = cut.parents[mesh.f2t[0, new[pieces]]] != side[old[pieces]]
            return OrientedBoundary(new[pieces], flipped)

        curved = mapping.arc_of_facet[old] >= 0
        mesh = replace(mesh, arcs=mapping.sub_arcs(old[curved], start[curved], end[curved]))
        if self.boundaries is not None:
            mesh = mesh.with_boundaries({name: carry(f) for name, f in self.boundaries.items()})
        for name, triangles in (self.subdomains or {}).items():
            mesh = mesh.with_subdomains({name: np.flatnonzero(np.isin(cut.parents, triangles))})
        return mesh

    def _uniform(self) -> "MeshTriCurved":
        return self._subdivided(quarter(self))

    def _adaptive(self, marked: ndarray) -> "MeshTriCurved":
        marked = np.arange(self.nelements)[marked]
        return self._subdivided(bisect_marked(self, marked, self._blended.curved_facets))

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
        stray = distance > _VERTEX_MATCH * np.ptp(self.p, axis=1).max()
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
            cut = grade(mesh, np.setdiff1d(pending, waiting), layers, mesh._blended.curved_facets)
            mesh = mesh._subdivided(cut)
            pending = np.unique(waiting)
        return mesh

    def _moved(self, method: str, *arguments: object) -> "MeshTriCurved":
        """Apply one of scikit-fem's point transformations to the vertices and to the arcs."""

        def move(points: ndarray) -> ndarray:
            return getattr(MeshTri1(points, self.t, validate=False), method)(*arguments).p

        try:
            move(np.hstack([self.p, self.p[:, :1]]))
        except (ValueError, IndexError):
            # The arguments hold an array with an entry for each vertex, and none for the arcs.
            return self._with_vertices(move(self.p))
        points = move(np.hstack([self.p, self.arcs.reshape(2, -1)]))
        vertices, arcs = np.split(points, [self.p.shape[1]], axis=1)
        return replace(self, doflocs=vertices.copy(), arcs=arcs)

    def _with_vertices(self, vertices: ndarray) -> "MeshTriCurved":
        """Return the mesh with moved vertices, and arcs that follow them.

        Near a vertex v the motion is x -> v' + G (x - v), with the deformation gradient G. An arc
        blends the motions of its two ends, so smooth curves stay smooth.
        """
        mapping = self._blended
        edges = vertices[:, self.t[1:]] - vertices[:, None, self.t[0]]
        G = np.zeros((self.p.shape[1], 2, 2))
        np.add.at(G, self.t, np.einsum("ikt,kjt->tij", edges, mapping.invA))
        G /= np.maximum(np.bincount(self.t.ravel(), minlength=len(G)), 1)[:, None, None]

        # That mean over the triangles at v is one-sided. Along a curve, central differences serve.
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

    def scaled(self, factors: ArrayLike) -> "MeshTriCurved":
        """Return the mesh scaled about the origin, by a number or a pair."""
        return self._moved("scaled", np.broadcast_to(factors, (2, *np.shape(factors)[1:])))

    def translated(self, diffs: ArrayLike) -> "MeshTriCurved":
        """Return the mesh moved by diffs = (x, y), or each vertex by its column of (2, n)."""
        return self._moved("translated", diffs)

    def mirrored(self, normal: ArrayLike, point: ArrayLike | None = None) -> "MeshTriCurved":
        """Return the mirror image in the line through a point, by default the origin."""
        return self._moved("mirrored", normal, point)

    def morphed(self, *args: object) -> "MeshTriCurved":
        """Return the mesh with new x and y, each from a function of points (2, n)."""
        return self._moved("morphed", *args)

    def smoothed(self, fixed_nodes: ndarray | None = None) -> "MeshTriCurved":
        """Return the mesh after Laplacian smoothing; the ends of curved edges never move."""
        fixed = self.boundary_nodes() if fixed_nodes is None else fixed_nodes
        return super().smoothed(np.union1d(fixed, self.facets[:, self._blended.curved_facets]))

    def __add__(self, other: MeshTri1) -> "MeshTriCurved":
        second = self.from_mesh(other)
        return _rejoined(MeshTri1(self.p, self.t) + MeshTri1(second.p, second.t), [self, second])

    def __radd__(self, other: MeshTri1) -> "MeshTriCurved":
        return self.from_mesh(other) + self

    def __matmul__(self, other: Mesh | list[Mesh]) -> list[Mesh]:
        meshes = [self, *(other if isinstance(other, list) else [other])]
        joined = MeshTri1(self.p, self.t) @ meshes[1:]
        return [_rejoined(new, meshes) if new.elem is ElementTriP1 else new for new in joined]

    def __rmatmul__(self, other: Mesh) -> list[Mesh]:
        return (self @ other)[::-1]

    def draw(self, *args: object, **kwargs: object) -> object:
        if self.affine or {"boundaries", "boundaries_only", "subdomain"} & kwargs.keys():
            return super().draw(*args, **kwargs)
        return Basis(self, ElementTriP1()).draw(*args, **{"nrefs": 3, **kwargs})

    def save(self, *args: object, **kwargs: object) -> None:
        """Write a file as `skfem.Mesh.save` does; a curved mesh gets triangles of order 2."""
        mesh_class = MeshTri1 if self.affine else MeshTri2
        groups = {"_boundaries": self.boundaries, "_subdomains": self.subdomains}
        replace(mesh_class.from_mesh(self), **groups).save(*args, **kwargs)

    def to_dict(self) -> dict[str, object]:
        """Return scikit-fem's dict of the mesh, with the arcs too."""
        return {**super().to_dict(), "arcs": self.arcs.tolist()}

    def save_npz(self, filename: str) -> None:
        """Write the mesh, with its groups and its exact arcs, for `load_npz`."""
        groups = {f"b_{name}": facets for name, facets in (self.boundaries or {}).items()}
        groups |= {f"s_{name}": triangles for name, triangles in (self.subdomains or {}).items()}
        np.savez(filename, doflocs=self.doflocs, t=self.t, arcs=self.arcs, **groups)

    @classmethod
    def load_npz(cls, filename: str) -> "MeshTriCurved":
        """Return the mesh that `save_npz` wrote."""
        with np.load(filename) as stored:
            return replace(super().load_npz(filename), arcs=stored.get("arcs", no_arcs()))


def split_facets(mesh: MeshTriCurved, facets: ndarray, t: ndarray) -> MeshTriCurved:
    """Return the mesh with new vertices at the parameters of facets, which share no triangle."""
    return mesh._subdivided(split(mesh, facets, t))  # noqa: SLF001  # a mesh's members are public

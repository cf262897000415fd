"""What the meshes of curved triangles and of curved tetrahedra share: moving, joining, storing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from skfem import Mesh
from skfem.generic_utils import OrientedBoundary
from skfem.mapping import MappingAffine

from .locate import Locator
from .simplex_mapping import SimplexMapping

if TYPE_CHECKING:
    from skfem import Mesh as _Mesh
else:  # as a base, Mesh would hide the defaults of the dataclass that this is mixed with
    _Mesh = object


class CurvedCells(_Mesh):
    """A mixin for a mesh with a field of points on its curved facets, and a map `_geometry`."""

    _curved_field: ClassVar[str]
    """The name of that field, whose shape is (dim, curved facets, points)."""
    _straight_class: ClassVar[type[Mesh]]
    _quadratic_class: ClassVar[type[Mesh]]
    """scikit-fem's meshes of the orders 1 and 2 with the same cells."""

    def _with_vertices(self, vertices: ndarray) -> Self:
        """Return the mesh with moved vertices, and curved facets that follow them."""
        raise NotImplementedError

    def _joined(self, plain: Mesh, vertices: ndarray, sources: list[Mesh]) -> Mesh:
        """Return the cells of `plain` on these vertices, with the curved facets of all sources."""
        raise NotImplementedError

    def _mapping(self) -> SimplexMapping:
        return self._geometry

    def _init_facets(self) -> None:
        """Find the facets in scikit-fem's order, but by sorting integers, which is much faster."""
        corners = np.sort(np.hstack([self.t[local] for local in self.elem.refdom.facets]), axis=0)
        numbers = corners[0]
        for vertices in corners[1:]:
            keys = numbers * np.int64(self.p.shape[1]) + vertices
            _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        self._facets = np.ascontiguousarray(corners[:, first])
        self._t2f = numbers.reshape(len(self.t), -1)

    def __getstate__(self) -> dict[str, object]:
        """Pickle the fields alone: the caches are large, and are no part of the stored format."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return fields | {"orientations": self._orientations()}

    def __setstate__(self, state: dict[str, object]) -> None:
        for name in state.keys() - {"orientations"}:
            setattr(self, name, state[name])
        self._orient(cast(Mapping[str, ArrayLike], state.get("orientations", {})))

    def element_finder(self, mapping: MappingAffine | None = None) -> Callable[..., ndarray]:
        """Return a function of x, y and, in space, z that gives the cell of each point."""
        locator, dim = Locator(self._geometry), len(self.p)

        def finder(x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> ndarray:
            return locator.require(np.array([x, y, z][:dim], dtype=float).reshape(dim, -1))

        return finder

    def _with_groups(self, fine: Self, old_facets: ndarray, parents: ndarray) -> Self:
        """Return a refinement with our groups, from the old facet (or -1) and cell of each new."""

        def pieces_of(facets: ndarray) -> ndarray:
            """Return the new facets of a group of old ones, oriented as these were."""
            new = np.flatnonzero(np.isin(old_facets, facets))
            if not isinstance(facets, OrientedBoundary):
                return new
            side = np.empty(self.nfacets, dtype=int)
            side[facets] = self.f2t[facets.ori, facets]
            return OrientedBoundary(new, parents[fine.f2t[0, new]] != side[old_facets[new]])

        if self.boundaries is not None:
            fine = fine.with_boundaries({name: pieces_of(f) for name, f in self.boundaries.items()})
        for name, cells in (self.subdomains or {}).items():
            fine = fine.with_subdomains({name: np.flatnonzero(np.isin(parents, cells))})
        return fine

    def _orientations(self) -> dict[str, ndarray]:
        """Return the side of each facet of the oriented groups, which no array format keeps."""
        groups = (self.boundaries or {}).items()
        return {name: f.ori for name, f in groups if getattr(f, "ori", None) is not None}

    def _orient(self, orientations: Mapping[str, ArrayLike]) -> None:
        """Give stored groups their `_orientations` back."""
        for name, sides in orientations.items():
            self._boundaries[name] = OrientedBoundary(self._boundaries[name], sides)

    def _deformation_gradients(self, vertices: ndarray) -> ndarray:
        """Return dx'/dx, (vertices, dim, dim), of a motion to these: the mean over their cells."""
        edges = vertices[:, self.t[1:]] - vertices[:, None, self.t[0]]
        total = np.zeros((self.p.shape[1], len(self.p), len(self.p)))
        np.add.at(total, self.t, np.einsum("ikt,kjt->tij", edges, self._geometry.invA))
        return (
            total / np.maximum(np.bincount(self.t.ravel(), minlength=len(total)), 1)[:, None, None]
        )

    def _moved(self, method: str, *arguments: object) -> Self:
        """Apply one of scikit-fem's point transformations to the vertices and the curved facets."""

        def move(points: ndarray) -> ndarray:
            plain = self._straight_class(points, self.t, validate=False)
            return getattr(plain, method)(*arguments).p

        try:
            move(np.hstack([self.p, self.p[:, :1]]))
        except (ValueError, IndexError):
            # The arguments hold an array with an entry for each vertex, and none for other points.
            return self._with_vertices(move(self.p))
        curved = getattr(self, self._curved_field)
        points = move(np.hstack([self.p, curved.reshape(len(self.p), -1)]))
        vertices, moved = np.split(points, [self.p.shape[1]], axis=1)
        fields = {"doflocs": vertices.copy(), self._curved_field: moved.reshape(curved.shape)}
        return replace(self, **fields)

    def scaled(self, factors: ArrayLike) -> Self:
        """Return the mesh scaled about the origin, by a number or by one for each axis."""
        return self._moved(
            "scaled", np.broadcast_to(factors, (len(self.p), *np.shape(factors)[1:]))
        )

    def translated(self, diffs: ArrayLike) -> Self:
        """Return the mesh moved by a vector, or each vertex by its column of an array (dim, n)."""
        return self._moved("translated", diffs)

    def mirrored(self, normal: ArrayLike, point: ArrayLike | None = None) -> Self:
        """Return the mirror image in the line or plane through a point, by default the origin."""
        return self._moved("mirrored", normal, point)

    def morphed(self, *args: object) -> Self:
        """Return the mesh with new coordinates, each from a function of points (dim, n)."""
        return self._moved("morphed", *args)

    def smoothed(self, fixed_nodes: ndarray | None = None) -> Self:
        """Return the mesh after Laplacian smoothing; the vertices of curved facets never move."""
        fixed = self.boundary_nodes() if fixed_nodes is None else fixed_nodes
        return super().smoothed(np.union1d(fixed, self.facets[:, self._geometry.curved_facets]))

    def _rejoined(self, plain: Mesh, sources: Sequence[Mesh]) -> Mesh:
        """Return `plain`, which scikit-fem joined from the straight sources, curved like them."""
        points = np.hstack([mesh.p for mesh in sources])
        # scikit-fem rounds the vertices that it joins, but the curved facets have the exact ones.
        exact = np.ascontiguousarray(points[:, KDTree(points.T).query(plain.p.T)[1]])
        return self._joined(plain, exact, [mesh for mesh in sources if mesh.elem is self.elem])

    def __add__(self, other: Mesh) -> Self:
        second, straight = self.from_mesh(other), self._straight_class
        plain = straight(self.p, self.t) + straight(second.p, second.t)
        return self._rejoined(plain, [self, second])

    def __radd__(self, other: Mesh) -> Self:
        return self.from_mesh(other) + self

    def __matmul__(self, other: Mesh | list[Mesh]) -> list[Mesh]:
        meshes = [self, *(other if isinstance(other, list) else [other])]
        joined = self._straight_class(self.p, self.t) @ meshes[1:]
        return [self._rejoined(new, meshes) if new.elem is self.elem else new for new in joined]

    def __rmatmul__(self, other: Mesh) -> list[Mesh]:
        return (self @ other)[::-1]

    def save(self, *args: object, **kwargs: object) -> None:
        """Write a file as `skfem.Mesh.save` does; a curved mesh gets cells of order 2."""
        mesh_class = self._straight_class if self.affine else self._quadratic_class
        groups = {"_boundaries": self.boundaries, "_subdomains": self.subdomains}
        replace(mesh_class.from_mesh(self), **groups).save(*args, **kwargs)

    def to_dict(self) -> dict[str, object]:
        """Return scikit-fem's dict of the mesh, with the curved facets too."""
        data = {**super().to_dict(), self._curved_field: getattr(self, self._curved_field).tolist()}
        orientations = {name: sides.tolist() for name, sides in self._orientations().items()}
        return data | ({"orientations": orientations} if orientations else {})

    @classmethod
    def from_dict(cls, data: dict[str, object]) -> Self:
        """Return the mesh of a dict from `to_dict`."""
        fields = dict(data)
        orientations = cast(Mapping[str, ArrayLike], fields.pop("orientations", {}))
        mesh = super().from_dict(fields)
        cls._orient(mesh, orientations)
        return mesh

    def save_npz(self, filename: str) -> None:
        """Write the mesh, with its groups and its exact curved facets, for `load_npz`."""
        arrays = {name: getattr(self, name) for name in ("doflocs", "t", self._curved_field)}
        arrays |= {f"b_{name}": facets for name, facets in (self.boundaries or {}).items()}
        arrays |= {f"s_{name}": cells for name, cells in (self.subdomains or {}).items()}
        arrays |= {f"o_{name}": sides for name, sides in self._orientations().items()}
        np.savez(filename, **arrays)

    @classmethod
    def load_npz(cls, filename: str) -> Self:
        """Return the mesh that `save_npz` wrote."""
        with np.load(filename) as stored:
            curved = {name: stored[name] for name in stored.keys() & {cls._curved_field}}
            orientations = {key[2:]: stored[key] for key in stored if key.startswith("o_")}
        mesh = replace(super().load_npz(filename), **curved)
        cls._orient(mesh, orientations)
        return mesh


_Curved = TypeVar("_Curved", bound=CurvedCells)


def curved_without_folds(
    mesh: _Curved, field: str, facets: ndarray, shapes: ndarray, is_wanted: ndarray
) -> _Curved:
    """Curve the wanted facets, and those others whose cells would fold if they stayed flat.

    `shapes`, (dim, facets, points), holds the points on each of the `facets`. Those that are kept
    become the `field` of the mesh: its arcs or its patches.
    """
    is_kept = is_wanted
    while True:
        curved = replace(mesh, **{field: shapes[:, is_kept]})
        is_needed = np.isin(facets, mesh.t2f[:, curved.mapping().folded_cells]) & ~is_kept
        if not is_needed.any():
            return curved
        is_kept = is_kept | is_needed

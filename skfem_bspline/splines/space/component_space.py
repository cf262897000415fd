"""One component of a basis on its own triangles, and the data that users give it."""

import reprlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import CellBasis

from ...bernstein.evaluation import bernstein_values
from ...meshing.curved_mesh import MeshTriCurved, quadratic_arcs
from ...meshing.geometry import geometry_of
from ...meshing.locate import Locator
from ...meshing.mapping import BlendedMapping
from ...meshing.periodic import Periodic, Seams, seams_of
from ...meshing.topology import assign_groups, selected_facets
from ...runtime.arguments import Data, check_datum, entry_of, evaluate
from ...solvers.arrays import real_product
from ..assembly.integrals import triangles_of
from ..components import Component, components_of, field_shapes, has_splines, splines_in
from ..element import MAX_DEGREE
from .boundary import BoundaryData, facets_of
from .scalar import ScalarSpace

Given: TypeAlias = Data | Mapping[Hashable, Data] | Sequence["Given"]
"""Data for the whole boundary, or by boundary and by point; for several fields, a list of those."""

KINDS = ("dirichlet", "normal_derivative")
_SAMPLE_POINTS = np.array([[0.21, 0.57, 0.16], [0.18, 0.24, 0.63]])
"""They lie on no line of symmetry, where a mode could vanish."""


def mapping_of(basis: CellBasis) -> BlendedMapping:
    """Return the geometry of any basis over triangles."""
    if isinstance(basis.mapping, BlendedMapping):
        return basis.mapping
    mapping = geometry_of(basis.mesh)
    if len(quadratic_arcs(basis.mesh, every=True)[0]) > len(mapping.curved_facets):
        raise TypeError(
            "This MeshTri2 has bent edges inside, along which polynomials cannot be joined. Use "
            "SplineBasis, which straightens them, in place of skfem.Basis."
        )
    return mapping


@dataclass(frozen=True)
class Patch:
    """The triangles of a basis, as a mesh of their own with its seams."""

    whole: BlendedMapping
    mapping: BlendedMapping
    triangles: ndarray
    facets: ndarray
    """The numbers of its triangles and facets in the whole mesh."""
    seams: Seams

    @classmethod
    def of(cls, basis: CellBasis, periodic: Periodic | None) -> "Patch":
        whole, triangles = mapping_of(basis), np.unique(triangles_of(basis))
        mesh, seams = whole.mesh, seams_of(whole, periodic)
        if len(triangles) == mesh.nelements:
            return cls(whole, whole, triangles, np.arange(mesh.nfacets), seams)
        part = MeshTriCurved(mesh.p, mesh.t, sort_t=False, arcs=whole.arcs).restrict(triangles)
        facets = np.unique(mesh.t2f[:, triangles])
        seams = seams[np.flatnonzero(np.isin(seams.facets, facets).all(axis=0))]
        seams = replace(seams, facets=np.searchsorted(facets, seams.facets))
        return cls(whole, part.mapping(), triangles, facets, seams)

    def boundary(self) -> ndarray:
        """Return the facets on the boundary, other than seams."""
        return np.setdiff1d(self.mapping.mesh.boundary_facets(), self.seams.facets)

    def select(self, key: Hashable) -> ndarray:
        """Return its share of the facets that a user names."""
        return np.flatnonzero(np.isin(self.facets, selected_facets(self.whole.mesh, key)))

    def point(self, key: Hashable) -> tuple[float, float] | None:
        """Return the point that a user's key is, if it is one and not a set of facets."""
        if not (isinstance(key, tuple) and len(key) == 2 and all(isinstance(x, Real) for x in key)):
            return None
        point = float(key[0]), float(key[1])
        if key[0] == key[1] or not all(isinstance(x, Integral) for x in key):
            return point
        if isinstance(key[0], int) and Locator(self.mapping).find(np.array(point)[:, None]) >= 0:
            raise ValueError(
                f"{key} could be a point or two facets. Write {point} for the point, or "
                f"frozenset({key}) for the facets."
            )
        return None


class ComponentData(NamedTuple):
    """The conditions on one component."""

    values: BoundaryData
    normals: BoundaryData
    points: Mapping[tuple[float, float], Callable[[ndarray], ndarray]]


@dataclass(frozen=True)
class ComponentSpace:
    """One component of a basis, with coefficients of its own.

    Attributes
    ----------
    field, total
        Its field, and the number of coefficients, among those of all bases.
    element_dofs
        Those of its functions, shape (triangles of the patch, functions).
    splines
        None for an element of scikit-fem.
    shape
        That of the vector or tensor that it is an entry of.
    """

    component: Component
    patch: Patch
    splines: ScalarSpace | None
    element_dofs: ndarray
    field: int
    total: int
    shape: tuple[int, ...]

    @cached_property
    def dofs(self) -> ndarray:
        """The number among all coefficients of each of its own."""
        return self.element_dofs.ravel() if self.splines else np.unique(self.element_dofs)

    def own_dofs(self, triangles: ndarray | slice = slice(None)) -> ndarray:
        """Return `element_dofs` in its own numbering."""
        if self.splines is None:
            return np.searchsorted(self.dofs, self.element_dofs[triangles])
        return np.arange(self.element_dofs.size).reshape(self.element_dofs.shape)[triangles]

    def embed(self, matrix: sparse.spmatrix) -> sparse.csr_matrix:
        """Take a matrix with a row for each of its own coefficients to one with all."""
        if len(self.dofs) == self.total:
            return sparse.csr_matrix(matrix)
        entries, shape = matrix.tocoo(), (self.total, matrix.shape[1])
        return sparse.csr_matrix((entries.data, (self.dofs[entries.row], entries.col)), shape)

    def reciprocal(self) -> "ComponentSpace":
        """Return the same with the reciprocals of its periodic factors."""
        seams = replace(self.patch.seams, factors=1 / self.patch.seams.factors)
        splines = None if self.splines is None else replace(self.splines, seams=seams)
        return replace(self, patch=replace(self.patch, seams=seams), splines=splines)

    def samples(self, coefficients: ndarray) -> ndarray:
        """Return a few values on each triangle: Bernstein coefficients round much worse."""
        if self.splines is None:
            return coefficients
        table = bernstein_values(self.splines.degree, _SAMPLE_POINTS).T
        pieces = coefficients.reshape(len(self.element_dofs), table.shape[1], -1)
        return real_product(table, pieces).reshape(-1, coefficients.shape[1])

    def data(
        self, values: Given, normals: Given, old: ComponentData | None = None
    ) -> ComponentData:
        """Return this component's share of a field's data, or put that in place of the old."""
        first, points = self._read(values, KINDS[0], None if old is None else old.values)
        second, stray = self._read(normals, KINDS[1], None if old is None else old.normals)
        if stray or (self.patch.mapping.mesh.f2t[1, facets_of(second)] >= 0).any():
            raise ValueError(
                "normal_derivative names points, or facets inside the mesh, which have no outward "
                "normal. Give it on the boundary only."
            )
        if second and (self.splines is None or self.splines.smoothness < 1):
            raise ValueError("A normal derivative can be imposed only with smoothness >= 1.")
        if old is not None and not points.keys() <= old.points.keys():
            raise _other_boundaries(KINDS[0])
        return ComponentData(first, second, points if old is None else {**old.points, **points})

    def _read(
        self, given: Given, what: str, old: BoundaryData | None
    ) -> tuple[BoundaryData, dict[tuple[float, float], Callable[[ndarray], ndarray]]]:
        anywhere = self.patch.boundary() if old is None else facets_of(old)
        groups, data, functions = {}, {}, {}
        points: dict[tuple[float, float], Callable[[ndarray], ndarray]] = {}
        for key, whole in (given if isinstance(given, Mapping) else {"": given}).items():
            label = f"{what}[{reprlib.repr(key)}]" if key != "" else what
            point = self.patch.point(key)
            facets = anywhere if key == "" or point is not None else self.patch.select(key)
            if (
                datum := entry_of(cast(Data, whole), self.component.entry, self.shape, label)
            ) is None:
                continue
            check_datum(datum, label)
            if point is not None:
                points[point] = partial(evaluate, datum, what=label)
            elif len(facets):
                groups[key] = facets
                data[key] = datum
                functions[key] = partial(evaluate, datum, what=label)
        new = [
            (f, functions[key])
            for key, f in assign_groups(len(self.patch.facets), groups, data).items()
        ]
        if old is not None and not np.isin(facets_of(new), anywhere).all():
            raise _other_boundaries(what)
        return [*((np.setdiff1d(f, facets_of(new)), datum) for f, datum in old or ()), *new], points


def _other_boundaries(what: str) -> ValueError:
    return ValueError(
        f"{what} names a place where the space has no such condition. Factors serve other data on "
        "the same boundaries; for other boundaries, make another SplineSpace."
    )


def component_spaces(
    bases: Sequence[CellBasis], periodic: Periodic | None = None
) -> list[ComponentSpace]:
    """Return the components of bases that follow one another; equal splines are built once."""
    patches = [Patch.of(basis, periodic) for basis in bases]
    if not any(has_splines(basis.elem) for basis in bases):
        splines_in(bases[0].elem)
    spaces: list[ComponentSpace] = []
    total, start = sum(basis.N for basis in bases), 0
    for basis, patch in zip(bases, patches):
        first, shapes = spaces[-1].field + 1 if spaces else 0, field_shapes(basis.elem)
        cap = getattr(basis, "facet_smoothness", np.full(patch.whole.mesh.nfacets, MAX_DEGREE))
        built: dict[tuple[int, int], ScalarSpace] = {}
        for own in components_of(basis.elem):
            splines = None
            if own.is_spline:
                degree, r = own.element.degree, own.element.smoothness
                orders = np.minimum(cap[patch.facets], r)
                splines = built.setdefault(
                    (degree, r), ScalarSpace(patch.mapping, degree, r, orders, patch.seams)
                )
            dofs = start + basis.dofs.element_dofs.T[np.ix_(patch.triangles, own.local)]
            shape = shapes[own.field]["value"][: len(own.entry)]
            spaces.append(
                ComponentSpace(own, patch, splines, dofs, first + own.field, total, shape)
            )
        start += basis.N
    return spaces

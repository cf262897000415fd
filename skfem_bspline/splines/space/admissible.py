"""The coefficients of a basis that are smooth and meet the boundary conditions."""

import reprlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import CellBasis

from ...bernstein.evaluation import bernstein_values
from ...meshing.curved_mesh import MeshTriCurved, quadratic_arcs
from ...meshing.geometry import geometry_of
from ...meshing.mapping import BlendedMapping
from ...meshing.topology import assign_groups, selected_facets
from ...runtime.arguments import Data, check_datum, component, evaluate
from ...runtime.reporting import timed
from ...solvers.arrays import real_product
from ..assembly.integrals import triangles_of
from ..components import Component, components_of
from .boundary import BoundaryData, HeldSplines, facets_of
from .scalar import ScalarSpace

Given = Data | Mapping[Hashable, Data]
"""Data for the whole boundary, or by boundary."""

KINDS = ("dirichlet", "normal_derivative")


def _mapping_of(basis: CellBasis) -> BlendedMapping:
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
class ComponentSpace:
    """One component of a basis, as scalar splines on a mesh of the basis's own triangles."""

    basis: CellBasis
    component: Component
    splines: ScalarSpace
    triangles: ndarray
    facets: ndarray
    """The numbers in the basis's mesh of the triangles and the facets of `splines`."""

    @cached_property
    def dofs(self) -> ndarray:
        """The coefficient of the basis for each one of `splines`."""
        return self.basis.dofs.element_dofs.T[np.ix_(self.triangles, self.component.local)].ravel()

    def embed(self, matrix: sparse.spmatrix) -> sparse.csr_matrix:
        """Take a matrix with a row per coefficient of `splines` to one for the whole basis."""
        if self.splines.size == self.basis.N:
            return sparse.csr_matrix(matrix)
        entries, shape = matrix.tocoo(), (self.basis.N, matrix.shape[1])
        return sparse.csr_matrix((entries.data, (self.dofs[entries.row], entries.col)), shape)

    def data(self, given: Given, what: str, anywhere: ndarray | None = None) -> BoundaryData:
        """Return this component's data. Unnamed ones hold `anywhere`, or on the boundary."""
        if isinstance(given, Mapping):
            named = {key: selected_facets(self.basis.mesh, key) for key in given}
            groups = {key: np.flatnonzero(np.isin(self.facets, named[key])) for key in given}
        else:
            whole = self.splines.mesh.boundary_facets() if anywhere is None else anywhere
            groups, given = {"": whole}, {"": given}
        labels = {key: f"{what}[{reprlib.repr(key)}]" if key != "" else what for key in given}
        own = {key: self._entry(datum, labels[key]) for key, datum in given.items()}
        groups = {key: facets for key, facets in groups.items() if own[key] is not None}
        for key in groups:
            check_datum(own[key], labels[key])
        return [
            (facets, partial(evaluate, own[key], what=labels[key]))
            for key, facets in assign_groups(len(self.facets), groups, own).items()
        ]

    def _entry(self, datum: Data, what: str) -> Data:
        for index in self.component.entry:
            datum = component(datum, index, self.basis.elem.dim, what)
        return datum


def component_spaces(basis: CellBasis) -> list[ComponentSpace]:
    """Return the components of a basis; those with one element share their splines."""
    if not isinstance(basis, CellBasis):
        raise TypeError(
            f"This needs the SplineBasis over the triangles, not a {type(basis).__name__}."
        )
    components, mesh = components_of(basis.elem), basis.mesh
    mapping, triangles = _mapping_of(basis), np.unique(triangles_of(basis))
    facets = np.arange(mesh.nfacets)
    if len(triangles) < mesh.nelements:
        whole = MeshTriCurved(mesh.p, mesh.t, sort_t=False, arcs=mapping.arcs)
        mapping, facets = whole.restrict(triangles).mapping(), np.unique(mesh.t2f[:, triangles])
    element = components[0].element
    orders = getattr(basis, "facet_smoothness", np.full(mesh.nfacets, element.smoothness))
    splines = ScalarSpace(mapping, element.degree, element.smoothness, orders[facets])
    return [ComponentSpace(basis, own, splines, triangles, facets) for own in components]


@dataclass(frozen=True)
class Lift:
    """What boundary data come to: c = offset + Z y, with C Z y = targets."""

    offset: ndarray
    targets: ndarray

    def __bool__(self) -> bool:
        return bool(self.offset.any() or self.targets.any())


class Admissible:
    """The coefficients c = offset + Z y with C Z y = targets. Z and C are built on demand."""

    def __init__(self, basis: CellBasis, dirichlet: Given, normal_derivative: Given) -> None:
        self.spaces, self._size = component_spaces(basis), basis.N
        self._data = [
            [own.data(given, what) for given, what in zip((dirichlet, normal_derivative), KINDS)]
            for own in self.spaces
        ]
        for own, (_, normals) in zip(self.spaces, self._data):
            if normals and own.splines.smoothness < 1:
                raise ValueError("A normal derivative can be imposed only with smoothness >= 1.")
            if (own.splines.mesh.f2t[1, facets_of(normals)] >= 0).any():
                raise ValueError(
                    "normal_derivative names facets inside the mesh, which have no outward "
                    "normal. Give it on the boundary only."
                )

    @cached_property
    def _held(self) -> list[HeldSplines]:
        with timed("spline space"):
            return [
                HeldSplines(own.splines, *map(facets_of, data))
                for own, data in zip(self.spaces, self._data)
            ]

    @cached_property
    def basis(self) -> sparse.csr_matrix:
        """Z, shape (N, unknowns)."""
        parts = [own.embed(held.basis) for own, held in zip(self.spaces, self._held)]
        return sparse.hstack(parts, format="csr") if len(parts) > 1 else parts[0]

    @cached_property
    def rows(self) -> sparse.csr_matrix:
        """C, shape (multipliers, N), with rows of norm 1."""
        parts = [own.embed(held.rows.T).T for own, held in zip(self.spaces, self._held)]
        return sparse.vstack(parts, format="csr")

    @cached_property
    def constraints(self) -> sparse.csr_matrix:
        """C Z."""
        return self.rows @ self.basis

    @cached_property
    def _own_lift(self) -> Lift:
        return self._lift(self._data)

    def lift(self, dirichlet: Given = None, normal_derivative: Given = None) -> Lift:
        """Return the lift of the space's data, with these in their place where given."""
        if dirichlet is None and normal_derivative is None:
            return self._own_lift
        return self._lift(
            [
                [_replaced(own, *each) for each in zip(data, (dirichlet, normal_derivative), KINDS)]
                for own, data in zip(self.spaces, self._data)
            ]
        )

    def _lift(self, data: list[list[BoundaryData]]) -> Lift:
        offsets, targets = zip(*(held.lift(*own) for held, own in zip(self._held, data)))
        offset = np.zeros(self._size, dtype=np.result_type(*offsets))
        for own, values in zip(self.spaces, offsets):
            offset[own.dofs] = values
        return Lift(offset, np.concatenate(targets))

    def samples(self, unknowns: ndarray) -> ndarray:
        """Return a few values on each triangle, for columns y. Coefficients round worse."""
        coefficients, found = real_product(self.basis, unknowns[: self.basis.shape[1]]), []
        for own in self.spaces:
            table = bernstein_values(own.splines.degree, _SAMPLE_POINTS).T
            pieces = coefficients[own.dofs].reshape(len(own.triangles), table.shape[1], -1)
            found.append(real_product(table, pieces).reshape(-1, unknowns.shape[1]))
        return np.vstack(found)


_SAMPLE_POINTS = np.array([[0.21, 0.57, 0.16], [0.18, 0.24, 0.63]])
"""They lie on no line of symmetry, where a mode could vanish."""


def _replaced(space: ComponentSpace, old: BoundaryData, given: Given, what: str) -> BoundaryData:
    """Return the old data with the given ones in their place."""
    held = facets_of(old)
    new = space.data(given, what, anywhere=held)
    if not np.isin(changed := facets_of(new), held).all():
        raise ValueError(
            f"{what} names facets on which the space has no such condition. Factors serve other "
            "data on the same boundaries; for other boundaries, make another SplineSpace."
        )
    return [*((np.setdiff1d(facets, changed), function) for facets, function in old), *new]

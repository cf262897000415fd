"""The space of one component of a vector or mixed basis, and that component's boundary data."""

import reprlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.evaluation import bernstein_values
from ...meshing.periodic import Periodic
from ...meshing.topology import assign_groups
from ...runtime.arguments import Data, check_datum, entry_of, evaluate
from ...solvers.arrays import real_product
from ..block_basis import Block
from ..components import Component, components_of, field_shapes, has_splines, splines_in
from ..element import MAX_DEGREE
from .boundary import BoundaryData, facets_of
from .patch import Patch
from .scalar import ScalarSpace

Given: TypeAlias = Data | Mapping[Hashable, Data] | Sequence["Given"]
"""Data for the whole boundary, or by boundary and by point; for several fields, a list by field."""

CONDITION_NAMES = ("dirichlet", "normal_derivative")
_SAMPLE_POINTS = np.array([[0.21, 0.57, 0.16], [0.18, 0.24, 0.63], [0.43, 0.07, 0.12]])
"""Three reference points off the cell's planes of symmetry, on which a mode could vanish. Triangles
take the first two coordinates."""


class ComponentData(NamedTuple):
    """The Dirichlet data of one component: values, normal derivatives, and values at points."""

    values: BoundaryData
    normals: BoundaryData
    points: Mapping[tuple[float, ...], Callable[[ndarray], ndarray]]


@dataclass(frozen=True)
class ComponentSpace:
    """A component of a basis on its patch, with a local numbering of its coefficients.

    Attributes
    ----------
    splines
        The spline space; None for an element of scikit-fem.
    element_dofs
        The global numbers of its coefficients, shape (cells of the patch, functions).
    field, total
        The number of its field, and the count of all coefficients, over all the bases.
    shape
        The shape of the vector or tensor that it is an entry of; () for a scalar.
    """

    component: Component
    patch: Patch
    splines: ScalarSpace | None
    element_dofs: ndarray
    field: int
    total: int
    shape: tuple[int, ...]

    @property
    def is_vector(self) -> bool:
        """Whether its field has one component for each axis."""
        return self.shape == (len(self.patch.mapping.mesh.p),)

    @cached_property
    def dofs(self) -> ndarray:
        """The global number of each coefficient, in the local order."""
        return self.element_dofs.ravel() if self.splines else np.unique(self.element_dofs)

    def local_dofs(self, cells: ndarray | slice = slice(None)) -> ndarray:
        """Return `element_dofs` on some cells of the patch, in the local numbering."""
        if self.splines is None:
            return np.searchsorted(self.dofs, self.element_dofs[cells])
        return np.arange(self.element_dofs.size).reshape(self.element_dofs.shape)[cells]

    def embed(self, matrix: sparse.spmatrix) -> sparse.csr_matrix:
        """Return a matrix with its rows taken from the local numbering to the global one."""
        if len(self.dofs) == self.total:
            return sparse.csr_matrix(matrix)
        entries = matrix.tocoo()
        shape = (self.total, matrix.shape[1])
        return sparse.csr_matrix((entries.data, (self.dofs[entries.row], entries.col)), shape)

    def reciprocal(self) -> "ComponentSpace":
        """Return this space with the reciprocals of its periodic factors."""
        seams = replace(self.patch.seams, factors=1 / self.patch.seams.factors)
        splines = None if self.splines is None else replace(self.splines, seams=seams)
        return replace(self, patch=replace(self.patch, seams=seams), splines=splines)

    def samples(self, coefficients: ndarray) -> ndarray:
        """Return a spline's values at three points of each cell, for columns of coefficients.

        Rounding changes values much less than Bernstein coefficients. The coefficients of an
        element of scikit-fem are returned as they are.
        """
        if self.splines is None:
            return coefficients
        table = bernstein_values(self.splines.degree, _SAMPLE_POINTS[: self.splines.mapping.dim]).T
        pieces = coefficients.reshape(len(self.element_dofs), table.shape[1], -1)
        return real_product(table, pieces).reshape(-1, coefficients.shape[1])

    def data(
        self, values: Given, normals: Given, old: ComponentData | None = None
    ) -> ComponentData:
        """Return this component's share of a field's values and normal derivatives.

        With `old`, the result is those data updated; the new ones may name no other facet or point.
        """
        value_data, points = self.read(
            values, CONDITION_NAMES[0], None if old is None else old.values
        )
        normal_data, normal_points = self.read(
            normals, CONDITION_NAMES[1], None if old is None else old.normals
        )
        if normal_points or (self.patch.mapping.mesh.f2t[1, facets_of(normal_data)] >= 0).any():
            raise ValueError(
                "normal_derivative names points, or facets inside the mesh, which have no outward "
                "normal. Give it on the boundary only."
            )
        if normal_data and self.splines is not None and self.splines.smoothness < 1:
            raise ValueError("A normal derivative can be imposed only with smoothness >= 1.")
        if old is not None and not points.keys() <= old.points.keys():
            raise _other_boundaries(CONDITION_NAMES[0])
        return ComponentData(
            value_data, normal_data, points if old is None else {**old.points, **points}
        )

    def read(
        self, given: Given, what: str, old: BoundaryData | None
    ) -> tuple[BoundaryData, dict[tuple[float, ...], Callable[[ndarray], ndarray]]]:
        """Return this component's data on facets, and at points, from one argument of a user.

        A datum without a key covers the whole boundary. If `old` is not None, it covers the old
        facets instead, and facets that get no new datum keep the old one.
        """
        default_facets = self.patch.boundary() if old is None else facets_of(old)
        groups, data, functions = {}, {}, {}
        points: dict[tuple[float, ...], Callable[[ndarray], ndarray]] = {}
        for key, field_datum in (given if isinstance(given, Mapping) else {"": given}).items():
            label = f"{what}[{reprlib.repr(key)}]" if key != "" else what
            datum = entry_of(cast(Data, field_datum), self.component.entry, self.shape, label)
            if datum is None:
                continue  # the key may name a boundary of another field's mesh
            point = self.patch.point(key)
            facets = default_facets if key == "" or point is not None else self.patch.select(key)
            if self.component.parts["value"] and not np.isscalar(datum):
                name = type(self.component.element).__name__
                raise TypeError(f"{name} has no nodal values, so {label} must be 0.0 or None.")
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
        if old is not None and not np.isin(facets_of(new), default_facets).all():
            raise _other_boundaries(what)
        kept = [(np.setdiff1d(f, facets_of(new)), function) for f, function in old or ()]
        return [*kept, *new], points


def _other_boundaries(what: str) -> ValueError:
    """Return the error for new data on facets or at points that had none."""
    return ValueError(
        f"{what} names a place where the space has no such condition. Factors serve other data on "
        "the same boundaries; for other boundaries, make another SplineSpace."
    )


def component_spaces(
    blocks: Sequence[Block], periodic: Periodic | None = None
) -> list[ComponentSpace]:
    """Return the space of each component of some bases, which are numbered one after the other.

    An integer among the `blocks` takes so many numbers, but is no field. Components of one basis
    with the same degree and smoothness share their `ScalarSpace`.
    """
    bases = [block for block in blocks if not isinstance(block, int)]
    patches = [Patch.of(basis, periodic) for basis in bases]
    if not any(has_splines(basis.elem) for basis in bases):
        splines_in(bases[0].elem)  # raises the error for an element without splines
    spaces: list[ComponentSpace] = []
    *starts, total = np.cumsum([0, *(b if isinstance(b, int) else b.N for b in blocks)]).tolist()
    starts = [start for start, block in zip(starts, blocks) if not isinstance(block, int)]
    for basis, patch, start in zip(bases, patches, starts):
        first_field = spaces[-1].field + 1 if spaces else 0
        shapes = field_shapes(basis.elem)
        cap = getattr(basis, "facet_smoothness", np.full(patch.whole.mesh.nfacets, MAX_DEGREE))
        built: dict[tuple[int, int], ScalarSpace] = {}
        for component in components_of(basis.elem):
            splines = None
            if component.is_spline:
                degree, r = component.element.degree, component.element.smoothness
                orders = np.minimum(cap[patch.facets], np.where(patch.is_kink, min(r, 0), r))
                splines = built.setdefault(
                    (degree, r), ScalarSpace(patch.mapping, degree, r, orders, patch.seams)
                )
            dofs = start + basis.dofs.element_dofs.T[np.ix_(patch.cells, component.local)]
            shape = shapes[component.field]["value"][: len(component.entry)]
            spaces.append(
                ComponentSpace(
                    component, patch, splines, dofs, first_field + component.field, total, shape
                )
            )
    return spaces

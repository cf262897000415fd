"""The coefficients of a basis that are smooth and meet the boundary conditions.

They are c = offset + Z y with C Z y = targets. The columns of Z meet the conditions that can be
eliminated; the rows of C are the others, for Lagrange multipliers. Boundary data change only the
offset and the targets.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...runtime.reporting import timed
from ...solvers.arrays import real_product, selection, stacked
from ...solvers.multipliers import Projector
from ...solvers.packing import offsets
from .boundary import BoundaryData, facets_of
from .by_field import by_field, for_vectors, without_plain
from .component_space import ComponentData, ComponentSpace, Given
from .dirichlet import DirichletComponent
from .normal_component import NormalComponent, read_normal_component

_UNIT_MODULUS = 1e-14
"""A periodic factor counts as having the modulus 1 if its modulus is this close to 1."""


@dataclass(frozen=True)
class Lift:
    """The offset (N,) and the targets (multipliers,) of some boundary data; false if all zero."""

    offset: ndarray
    targets: ndarray

    def __bool__(self) -> bool:
        return bool(self.offset.any() or self.targets.any())


@dataclass(frozen=True)
class Span:
    """The homogeneous space: the coefficients Z y with C Z y = 0."""

    basis: sparse.csr_matrix
    """Z, shape (N, unknowns)."""
    rows: sparse.csr_matrix
    """C, shape (multipliers, N), with rows of norm 1."""
    regularization: float
    """The relative size of the multipliers' diagonal."""

    @cached_property
    def constraints(self) -> sparse.csr_matrix:
        """L = C Z, the conditions on the unknowns y."""
        return self.rows @ self.basis

    @cached_property
    def projector(self) -> Projector:
        """The factors of L L', for a span that has constraints."""
        return Projector(self.constraints)

    def tested(self, loads: ndarray) -> ndarray:
        """Return Z'b for loads b (N, ...), less the part that no y with L y = 0 feels."""
        forces = self.basis.T @ loads
        return self.projector(forces) if self.rows.shape[0] and forces.any() else forces

    def conjugate(self) -> "Span":
        """Return the span of the complex conjugates."""
        is_real = self.basis.dtype.kind != "c" and self.rows.dtype.kind != "c"
        return self if is_real else replace(self, basis=self.basis.conj(), rows=self.rows.conj())


class BoundaryConditions(NamedTuple):
    """A user's boundary data, by the names of the arguments."""

    dirichlet: Given = None
    normal_derivative: Given = None
    normal_component: Given = None


class SpaceData(NamedTuple):
    """The data of a space: the Dirichlet data of each component, and u . n of each field."""

    components: list[ComponentData]
    normal_components: list[BoundaryData]


class Admissible:
    """The trial and test spaces of some components, and lifts of their data, built on demand.

    `plain` has the numbers in each block of plain unknowns, by its position among the fields.
    """

    def __init__(
        self, spaces: list[ComponentSpace], given: BoundaryConditions, plain: Mapping[int, ndarray]
    ) -> None:
        self.spaces, self._given, self._plain = spaces, given, plain
        ends = offsets(np.bincount([space.field for space in spaces]))
        self._fields = list(map(slice, ends, ends[1:]))
        """The components of each field."""
        self.data = self._read(given, None)

    def _read(self, given: BoundaryConditions, old: SpaceData | None) -> SpaceData:
        """Return the data that a user gives; unless `old` is None, as an update of those."""
        spaces = self.spaces
        values, normals, walls = (
            without_plain(spaces, data, list(self._plain), what)
            for what, data in zip(given._fields, given)
        )
        values, normals, walls = (
            by_field(spaces, data, what, is_shared=old is not None)
            for what, data in zip(given._fields, (values, normals, for_vectors(spaces, walls)))
        )
        components = [
            space.data(
                values[space.field],
                normals[space.field],
                None if old is None else old.components[i],
            )
            for i, space in enumerate(spaces)
        ]
        normal_components = [
            read_normal_component(
                spaces[field],
                components[field],
                walls[i],
                None if old is None else old.normal_components[i],
            )
            for i, field in enumerate(self._fields)
        ]
        return SpaceData(components, normal_components)

    @property
    def is_exact(self) -> bool:
        """Whether all smoothness conditions are eliminated, but for those across arcs."""
        return all(space.splines.smooth.is_exact for space in self.spaces if space.splines)

    @cached_property
    def _constrained(self) -> list[DirichletComponent]:
        with timed("spline space"):
            return list(map(DirichletComponent, self.spaces, self.data.components))

    @cached_property
    def _by_components(self) -> Span:
        """The functions that meet the conditions of each component, and the plain unknowns."""
        pairs = list(zip(self.spaces, self._constrained))
        bases = [space.embed(constrained.basis) for space, constrained in pairs]
        bases += [selection(numbers, self.spaces[0].total) for numbers in self._plain.values()]
        rows = [space.embed(c.rows.T).T.tocsr() for space, c in pairs if c.rows.shape[0]]
        basis = sparse.hstack(bases, format="csr") if len(bases) > 1 else bases[0]
        splines = [space.splines for space in self.spaces if space.splines]
        regularization = max(space.regularization for space in splines)
        return Span(basis, stacked(rows, basis.shape[0]), regularization)

    @cached_property
    def _walls(self) -> dict[int, NormalComponent]:
        """The condition on u . n of each field that has one; each restricts the basis before it."""
        walls, basis = {}, self._by_components.basis
        for i, (field, given) in enumerate(zip(self._fields, self.data.normal_components)):
            if given:
                parts = self.spaces[field], self._constrained[field], self.data.components[field]
                walls[i] = NormalComponent(*parts, facets_of(given), basis)
                basis = walls[i].basis
        return walls

    @cached_property
    def trial(self) -> Span:
        """The trial functions: the admissible ones for zero data."""
        walls = list(self._walls.values())
        if not walls:
            return self._by_components
        rows = [self._by_components.rows, *(wall.rows for wall in walls)]
        return replace(self._by_components, basis=walls[-1].basis, rows=sparse.vstack(rows, "csr"))

    @cached_property
    def test(self) -> Span:
        """The test functions. Their periodic factors are the reciprocals, so that fluxes cancel."""
        factors = np.concatenate([space.patch.seams.factors for space in self.spaces])
        if (np.abs(np.abs(factors) - 1) < _UNIT_MODULUS).all():
            return self.trial.conjugate()
        reciprocals = [space.reciprocal() for space in self.spaces]
        return Admissible(reciprocals, self._given, self._plain).trial

    @cached_property
    def default_lift(self) -> Lift:
        """The lift of the data that the space was made with."""
        return self._lift(self.data)

    def lift(self, given: BoundaryConditions) -> Lift:
        """Return the lift of the given data; whatever they leave out keeps the space's data."""
        return self._lift(self._read(given, self.data))

    def _lift(self, data: SpaceData) -> Lift:
        """Return the lift of the data of all fields."""
        lifts, targets = zip(*map(DirichletComponent.lift, self._constrained, data.components))
        before = np.zeros(self.spaces[0].total, dtype=np.result_type(*lifts))
        for space, values in zip(self.spaces, lifts):
            before[space.dofs] = values
        if not self._walls:
            return Lift(before, np.concatenate(targets))
        offset, on_walls = before, []
        for i, wall in self._walls.items():
            dirichlet = data.components[self._fields[i]]
            offset, wanted = wall.lift(offset, dirichlet, data.normal_components[i])
            on_walls.append(wanted)
        shifted = np.concatenate(targets) - self._by_components.rows @ (offset - before)
        return Lift(offset, np.concatenate([shifted, *on_walls]))

    def samples(self, unknowns: ndarray) -> list[ndarray]:
        """Return a few values on each cell, for columns y (unknowns, m): (values, m) by field.

        The solver uses them to tell whether the equations determine each field.
        """
        basis = self.trial.basis
        coefficients = real_product(basis, unknowns[: basis.shape[1]])
        fields = [
            np.vstack([space.samples(coefficients[space.dofs]) for space in self.spaces[field]])
            for field in self._fields
        ]
        for position, numbers in self._plain.items():
            fields.insert(position, coefficients[numbers])
        return fields

"""The condition u . n = g on a vector of splines, as at a slip wall or a plane of symmetry.

On a flat facet it holds exactly: n . c = g for the Bernstein coefficients c of the traces. Each
such row ties only a few unknowns, so small SVDs eliminate them. On a curved facet it holds weakly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Protocol

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...runtime.arguments import point_text
from ...solvers.arrays import selection, stacked
from ...solvers.multipliers import row_norms, unit_rows
from .boundary import BoundaryData, facets_of
from .component_space import ComponentData, ComponentSpace, Given
from .dirichlet import DirichletComponent
from .edge_wall import EdgeWall
from .elimination import solved_locally
from .face_wall import FaceWall
from .point_values import PointValues
from .smooth_fit import SmoothFit

NAME = "normal_component"


def read_normal_component(
    spaces: Sequence[ComponentSpace],
    data: Sequence[ComponentData],
    given: Given,
    old: BoundaryData | None = None,
) -> BoundaryData:
    """Return u . n by facets, for one field with its components' `spaces` and Dirichlet `data`.

    Facets with Dirichlet data keep those. With `old`, the result is those data updated.
    """
    members = given.values() if isinstance(given, Mapping) else [given]
    if all(member is None for member in members):
        return old or []
    if not all(space.splines and space.is_vector for space in spaces):
        raise TypeError(
            f"{NAME} needs a vector of two splines, ElementVector(ElementTriSpline(d, r)), or of "
            "three on tetrahedra. Give None for other fields. On an H(div) element, dirichlet=0.0 "
            "sets it to zero."
        )
    scalar = replace(spaces[0], component=replace(spaces[0].component, entry=()), shape=())
    groups, points = scalar.read(given, NAME, old)
    mesh = scalar.patch.mapping.mesh
    if points or (mesh.f2t[1, facets_of(groups)] >= 0).any():
        raise ValueError(
            f"{NAME} names points, or facets inside the mesh, which have no outward normal. Give "
            "it on the boundary only."
        )
    fixed = [facets_of(component.values) for component in data]
    walls = [(np.setdiff1d(facets, reduce(np.intersect1d, fixed)), g) for facets, g in groups]
    for (named, _), (facets, _) in zip(groups, walls):
        # Dirichlet data may take a part of a wall. All of it, or one component, is a mistake.
        clash = np.intersect1d(facets, np.concatenate(fixed)) if len(facets) else named
        if len(clash):
            where = point_text(mesh.p[:, mesh.facets[:, clash[0]]].mean(axis=1))
            raise ValueError(
                f"The facet at {where} has both dirichlet data and a {NAME}. Give dirichlet as a "
                "dict that leaves this boundary out, or give all components there by dirichlet."
            )
    return walls


class Wall(Protocol):
    """The rows and the data of u . n on some facets. Rows come as a list, by component of u."""

    def exact_points(self, points: PointValues) -> ndarray:
        """Return the numbers of those points that lie on the flat facets."""

    def exact_rows(self) -> list[sparse.csr_matrix]:
        """Return the rows of the Bernstein coefficients of u . n on the flat facets."""

    def exact_stages(self) -> ndarray:
        """Return the stage at which each exact row is eliminated, so that groups stay small."""

    def exact_data(self, given: BoundaryData) -> ndarray:
        """Return the values that those rows must have."""

    def weak_rows(self, bases: Sequence[sparse.csr_matrix]) -> list[sparse.csr_matrix]:
        """Return the rows of the moments on curved facets, given each component's rows of Z."""

    def weak_data(self, given: BoundaryData) -> ndarray:
        """Return the values that the rows from `weak_rows` must have."""


def _solved_in_stages(
    rows: sparse.csr_matrix, stages: ndarray, basis: sparse.csr_matrix
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return N and P for which c = P g + N y solves rows @ c = g, among the c = basis @ x."""
    lift = sparse.csr_matrix(rows.shape[::-1])
    for stage in np.unique(stages):
        chosen = selection(np.flatnonzero(stages == stage), len(stages)).T
        kernel, pseudoinverse = solved_locally(sparse.csr_matrix(chosen @ rows @ basis))
        lift = lift + basis @ pseudoinverse @ (chosen - chosen @ rows @ lift)
        basis = sparse.csr_matrix(basis @ kernel)
    return basis, lift


class NormalComponent:
    """Restricts the coefficients c = offset + Z y further, to those with u . n given on `facets`.

    Parameters
    ----------
    spaces, components, data
        The components of u, their Dirichlet conditions, and the data of those.
    basis
        Z, over the coefficients of all fields.

    Attributes
    ----------
    basis
        The new Z.
    rows
        The weak conditions on curved facets, with rows of norm 1, for multipliers.
    """

    def __init__(
        self,
        spaces: Sequence[ComponentSpace],
        components: Sequence[DirichletComponent],
        data: Sequence[ComponentData],
        facets: ndarray,
        basis: sparse.csr_matrix,
    ) -> None:
        splines = spaces[0].splines
        assert splines is not None
        self._spaces, self._components = spaces, components
        self._wall: Wall
        if splines.mapping.dim == 2:
            fixed = np.concatenate([facets_of(given.values) for given in data])
            self._wall = EdgeWall(splines, facets, fixed, [c.points for c in components])
        else:
            self._wall = FaceWall(splines, facets)

        # Values at points on the flat facets are eliminated first, so that they win.
        self._on_facets = [self._wall.exact_points(c.points) for c in components]
        probes = [c.points.probes[rows] for c, rows in zip(components, self._on_facets)]
        at_points = sparse.vstack(self._embedded(probes), "csr")
        leftover, roughness = (
            stacked(self._embedded([rows] * len(spaces)), basis.shape[0])
            for rows in splines.fit_conditions(facets)
        )
        self._fits: list[tuple[sparse.csr_matrix, Callable[[ndarray], ndarray]]] = []
        for rows, stages in [
            (at_points, np.zeros(at_points.shape[0], dtype=int)),
            (self._sum(self._wall.exact_rows()), self._wall.exact_stages()),
        ]:
            kernel, lift = _solved_in_stages(rows, stages, basis)
            # A local lift would break the smoothness conditions that Z does not meet by itself.
            fit = SmoothFit(rows, basis, leftover, roughness) if leftover.shape[0] else lift.dot
            self._fits.append((rows, fit))
            basis = kernel
        self.basis = basis

        moments = self._sum(self._wall.weak_rows([basis[space.dofs] for space in spaces]))
        self._norms = row_norms(moments)
        self.rows = unit_rows(moments)

    def _embedded(self, rows: Sequence[sparse.spmatrix]) -> list[sparse.csr_matrix]:
        """Return rows over each component's coefficients as rows over those of all fields."""
        return [space.embed(part.T).T.tocsr() for space, part in zip(self._spaces, rows)]

    def _sum(self, rows: Sequence[sparse.spmatrix]) -> sparse.csr_matrix:
        """Return the sum of the components' rows, over the coefficients of all fields."""
        first, *others = self._embedded(rows)
        return sum(others, first)

    def lift(
        self, offset: ndarray, data: Sequence[ComponentData], given: BoundaryData
    ) -> tuple[ndarray, ndarray]:
        """Return an offset of all fields changed to have u . n, and the targets of `rows`."""
        at_points = [
            component.at_points(values)[rows]
            for component, values, rows in zip(self._components, data, self._on_facets)
        ]
        wanted = np.concatenate(at_points), self._wall.exact_data(given)
        for (rows, fit), values in zip(self._fits, wanted):
            offset = offset + fit(values - rows @ offset)
        return offset, self._wall.weak_data(given) / self._norms - self.rows @ offset

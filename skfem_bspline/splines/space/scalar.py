"""The spline space of a basis, and its subspaces with boundary conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.indices import dimension
from ...bernstein.interpolation import line_fit
from ...bernstein.quadrature import line_quadrature, lobatto_points
from ...meshing.mapping import BlendedMapping
from ...meshing.sides import Sides
from ...meshing.topology import named_facets
from ...runtime.reporting import warn
from ...solvers.multipliers import row_norms, saddle_point, unit_rows
from ...solvers.rank import numerical_rank
from ...solvers.sparse_systems import superlu
from .conditions import (
    normal_conditions,
    smoothness_conditions,
    straightened_chords,
    value_conditions,
)
from .elimination import BoundaryElimination, SmoothSpace
from .mortar import Mortar

_EXTRA_SAMPLES = 6


def facet_smoothness(mesh: Any, smoothness: int, lowered: Mapping[Any, int] | None) -> ndarray:
    """Return r for each facet: the element's, or less across the named facets."""
    if not isinstance(lowered, Mapping | None):
        raise TypeError(
            "The smoothness of a basis is a dict {boundary name: lower smoothness}. The smoothness "
            "of the whole space belongs to the element: ElementTriSpline(degree, smoothness)."
        )
    orders = np.full(mesh.nfacets, smoothness)
    for name, order in (lowered or {}).items():
        if not (isinstance(order, int | np.integer) and -1 <= order <= smoothness):
            raise ValueError(
                f"The smoothness across {name!r} must be an integer from -1 to the element's "
                f"smoothness {smoothness}, not {order!r}."
            )
        facets = named_facets(mesh, name)
        orders[facets] = np.minimum(orders[facets], order)
    return orders


class SplineSpace:
    """S^r_d on a mesh, with r given facet by facet."""

    def __init__(self, mapping: BlendedMapping, degree: int, smoothness: int, orders: ndarray):
        self.mapping, self.mesh = mapping, mapping.mesh
        self.degree, self.smoothness = degree, smoothness
        self.size = dimension(degree) * self.mesh.nelements
        self.orders = np.where(self.mesh.f2t[1] >= 0, orders, -1)
        self.is_arc = mapping.arc_of_facet >= 0
        self.exact_orders = np.where(self.is_arc, -1, self.orders)
        """Pieces that meet on an arc cannot agree there exactly, so H leaves arcs out."""

    @cached_property
    def smooth(self) -> SmoothSpace:
        """The splines that are smooth across all straight facets."""
        return SmoothSpace(self.mapping, self.degree, self.exact_orders, self.smoothness)

    def warn_of_low_degree(self) -> None:
        """Warn where the space is known to lose approximation order (de Boor and Jia, 1993)."""
        r, d = int(self.exact_orders.max()), self.degree
        if r > 0 and d < 3 * r + 2:
            warn(
                f"Splines of degree {d} and smoothness {r} lose approximation order on many "
                f"meshes, and can lock. The full order {d + 1} is certain from degree 3 r + 2 = "
                f"{3 * r + 2} on: raise the degree, or lower the smoothness."
            )

    def straight_rows(self) -> sparse.csr_matrix:
        """Return the smoothness conditions across straight facets, order by order."""
        rows = [
            smoothness_conditions(
                self.mapping, self.degree, np.flatnonzero(self.exact_orders >= order), order
            ).matrix
            for order in range(self.smoothness + 1)
        ]
        return sparse.vstack([sparse.csr_matrix((0, self.size)), *rows], format="csr")

    @cached_property
    def arc_rows(self) -> sparse.csr_matrix:
        """The weak continuity of the value and of the normal derivative across curved facets."""
        rows = [sparse.csr_matrix((0, self.size))]
        for order in (0, 1):
            facets = np.flatnonzero(self.is_arc & (self.orders >= order))
            if len(facets):
                near, far = (Sides.of(self.mesh, facets, side) for side in (0, 1))
                mortar = self.mortar(near, order, self.mesh.boundary_nodes(), is_jump=True)
                rows.append(unit_rows(mortar.rows() - mortar.rows(far)))
        return sparse.vstack(rows, format="csr")

    def mortar(self, sides: Sides, order: int, pinned: ndarray, is_jump: bool = False) -> Mortar:
        return Mortar(self.mapping, sides, self.degree, self.smoothness, order, pinned, is_jump)

    def dimension(self) -> int:
        """Return the dimension of the space."""
        rows = unit_rows(sparse.vstack([self.smooth.leftover, self.arc_rows])) @ self.smooth.basis
        return int(self.smooth.basis.shape[1] - numerical_rank(rows, 1e-10))


@dataclass(frozen=True)
class Subspace:
    """The splines c = offset + Z y with L y = g."""

    basis: sparse.csr_matrix
    offset: ndarray
    constraints: sparse.csr_matrix
    values: ndarray


class StraightBoundary:
    """Values and normal derivatives imposed exactly on straight sides.

    Data are sampled at `value_points` and `normal_points`, both of shape (2, samples, sides).
    """

    def __init__(self, space: SplineSpace, valued: Sides, sloped: Sides) -> None:
        degree, smooth = space.degree, space.smooth
        # With accurate derivatives at the vertices, smooth data hardly contradict H c = 0.
        matched = min(space.smoothness, smooth.radius) + 1
        value_nodes = lobatto_points(degree + _EXTRA_SAMPLES)
        if degree <= 4 and space.smoothness <= 0:
            value_nodes = np.linspace(0, 1, degree + 1)  # as scikit-fem's Lagrange elements do
        # The normal jumps at a corner, so its data are sampled away from the ends.
        normal_nodes = line_quadrature(2 * (degree + _EXTRA_SAMPLES))[0]
        self._fit_values = line_fit(degree, value_nodes, max(matched, 1))
        self._fit_normals = line_fit(degree - 1, normal_nodes, max(matched - 1, 0))
        along = space.mapping.along_facets
        self.value_points = along(value_nodes, valued.facets)[0].swapaxes(1, 2)
        self.normal_points = along(normal_nodes, sloped.facets)[0].swapaxes(1, 2)

        facets = np.concatenate([valued.facets, sloped.facets])
        both = Sides(space.mesh, facets, np.concatenate([valued.triangles, sloped.triangles]))
        value_chords, normal_chords = np.split(straightened_chords(both), [len(valued)], axis=2)
        values = value_conditions(valued, degree, value_chords, smooth.radius)
        normals = normal_conditions(sloped, degree, normal_chords, smooth.radius)
        self._smooth = smooth
        self._rows = sparse.vstack([values.matrix, normals.matrix], format="csr")
        self._elimination = BoundaryElimination(smooth, values, normals)
        self.basis = sparse.csr_matrix(smooth.basis @ self._elimination.null_space)
        leftover = [smooth.leftover, self._rows[self._elimination.is_leftover]]
        self.leftover = unit_rows(sparse.vstack(leftover))
        """Conditions on c - offset that `basis` does not meet by itself."""

    def offset(self, values: ndarray, normals: ndarray | None = None) -> ndarray:
        """Return an exactly smooth spline that fits the samples, of shape (samples, sides)."""
        data = (self._fit_values @ values).ravel()
        if normals is not None:
            data = np.append(data, self._fit_normals @ normals)
        if self.leftover.shape[0] and data.any():
            return self._smooth.basis @ self._fit(data)
        return self._smooth.basis @ (self._elimination.lift @ data)

    def _fit(self, data: ndarray) -> ndarray:
        """Fit the data by least squares over the whole mesh, where no local basis exists."""
        weights = 1 / row_norms(self._rows)
        rows = sparse.diags(weights) @ self._rows @ self._smooth.basis
        size = rows.shape[1]
        matrix = rows.T @ rows + 1e-8 * sparse.identity(size)
        constraints = unit_rows(self._smooth.leftover) @ self._smooth.basis
        system = saddle_point(matrix, constraints)[0]
        solve, fit = superlu(system), np.zeros(size, dtype=data.dtype)
        # The small multiple of the identity picks one of many fits; each pass removes its bias.
        for _ in range(4):
            misfit = rows.T @ (weights * data - rows @ fit)
            fit += solve(np.pad(misfit, (0, constraints.shape[0])))[:size]
        return fit


BoundaryData = Sequence[tuple[ndarray, Any]]
"""Pairs of disjoint facets and a function that takes points (2, ...) to the data there."""


def _sample(data: BoundaryData, sides: Sides, x: ndarray) -> ndarray:
    """Return the data at points (2, sides, samples)."""
    parts = [(np.isin(sides.facets, facets), function) for facets, function in data]
    found = [(rows, function(x[:, rows])) for rows, function in parts]
    samples = np.zeros(x.shape[1:], dtype=np.result_type(float, *(v for _, v in found)))
    for rows, values in found:
        samples[rows] = values
    return samples


def subspace(space: SplineSpace, values: BoundaryData, normals: BoundaryData) -> Subspace:
    """Return the splines with given values and outward normal derivatives on some facets."""
    facets = [
        np.concatenate([np.empty(0, dtype=int), *(facets for facets, _ in data)])
        for data in (values, normals)
    ]
    valued, sloped = (Sides.of(space.mesh, f[~space.is_arc[f]]) for f in facets)
    straight = StraightBoundary(space, valued, sloped)
    offset = straight.offset(
        _sample(values, valued, straight.value_points.swapaxes(1, 2)).T,
        _sample(normals, sloped, straight.normal_points.swapaxes(1, 2)).T,
    )
    rows = [straight.leftover, space.arc_rows]
    targets = [np.zeros(straight.leftover.shape[0]), -space.arc_rows @ offset]
    for order, (data, held) in enumerate(zip((values, normals), facets)):
        if len(arcs := held[space.is_arc[held]]):
            sides = Sides.of(space.mesh, arcs)
            # Where the spline is continuous across the arc, one side holds the other.
            is_first = sides.triangles == space.mesh.f2t[0, sides.facets]
            sides = sides[is_first | (space.orders[sides.facets] < 0)]
            mortar = space.mortar(sides, order, (valued, sloped)[order].vertices[:2])
            moments = mortar.rows()
            wanted = mortar.moments @ _sample(data, sides, mortar.points.x).ravel()
            rows.append(unit_rows(moments))
            targets.append((wanted - moments @ offset) / row_norms(moments))
    constraints = sparse.csr_matrix(sparse.vstack(rows) @ straight.basis)
    return Subspace(straight.basis, offset, constraints, np.concatenate(targets))

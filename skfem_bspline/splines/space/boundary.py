"""Values and normal derivatives of a scalar spline on edges: exact if straight, weak on arcs."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy import ndarray

from ...bernstein.interpolation import line_fit, line_values
from ...bernstein.quadrature import line_quadrature, lobatto_points
from ...meshing.sides import Sides
from ...solvers.arrays import stacked
from ...solvers.multipliers import row_norms, unit_rows
from .edge_conditions import normal_conditions, straightened_chords, value_conditions
from .elimination import BoundaryElimination, SmoothSpace
from .mortar import Mortar
from .point_values import Incidences, PointValues
from .scalar import ScalarSpace
from .smooth_fit import SmoothFit

BoundaryData = Sequence[tuple[ndarray, Callable[[ndarray], ndarray]]]
"""Pairs of disjoint facets and a function that takes points (dim, ...) to the data there."""

_EXTRA_SAMPLES = 6
"""Data are sampled as for a polynomial of this many degrees more, and then fitted."""


def trace_fit(space: ScalarSpace, order: int, has_normal: bool) -> tuple[ndarray, ndarray]:
    """Return parameters of a side, and the matrix from data there to Bernstein coefficients.

    The data are values for the order 0, and derivatives for the order 1. `has_normal` tells that
    they are taken along the normal.
    """
    # The fit keeps this many Taylor coefficients of the data at both ends of a side. Smooth
    # data then hardly contradict the smoothness conditions at the vertices.
    matched = max(min(space.smoothness, space.smooth.radius), 0) + 1 - order
    return _trace_fit(space.degree, order, matched, has_normal, space.smoothness > 0)


@cache
def _trace_fit(
    degree: int, order: int, matched: int, has_normal: bool, is_smooth: bool
) -> tuple[ndarray, ndarray]:
    """Return the result of `trace_fit`, which all spaces of one kind share."""
    if has_normal:
        # The normal jumps at a corner, so such data are sampled away from the ends.
        nodes = line_quadrature(2 * (degree + _EXTRA_SAMPLES))[0]
    elif degree <= 4 and not is_smooth:
        nodes = np.linspace(0, 1, degree + 1)  # as scikit-fem's Lagrange elements do
    else:
        nodes = lobatto_points(degree + _EXTRA_SAMPLES)
    return nodes, line_fit(degree - order, nodes, matched)


class StraightBoundary:
    """Values and normal derivatives imposed exactly on straight sides: c = offset + Z y.

    Attributes
    ----------
    basis
        Z, whose columns are the splines with zero data, but for the conditions in `leftover`.
    value_points, normal_points
        The points at which `offset` needs the data, each of shape (2, samples, sides).
    is_fixed
        At which of the `points` the sides decide the value, so that `offset` must have it.
    """

    def __init__(
        self, space: ScalarSpace, value_sides: Sides, normal_sides: Sides, points: PointValues
    ) -> None:
        degree, smooth = space.degree, space.smooth
        assert isinstance(smooth, SmoothSpace)
        value_nodes, self._fit_values = trace_fit(space, 0, has_normal=False)
        normal_nodes, self._fit_normals = trace_fit(space, 1, has_normal=True)
        along = space.mapping.along_facets
        self.value_points = along(value_nodes, value_sides.facets)[0].swapaxes(1, 2)
        self.normal_points = along(normal_nodes, normal_sides.facets)[0].swapaxes(1, 2)

        both = value_sides + normal_sides
        value_chords, normal_chords = np.split(
            straightened_chords(both, space.masters), [len(value_sides)], axis=2
        )
        values = value_conditions(value_sides, degree, value_chords, smooth.radius)
        normals = normal_conditions(normal_sides, degree, normal_chords, smooth.radius)
        self._smooth = smooth
        rows = stacked([values.matrix, normals.matrix], space.size)
        self._fit = SmoothFit(rows, smooth.basis, *space.fit_conditions(both.facets))
        self._elimination = BoundaryElimination(smooth, values, normals)
        self.basis = smooth.basis @ self._elimination.null_space
        leftover = [smooth.leftover]
        if self._elimination.is_leftover.any():
            leftover.append(unit_rows(rows[self._elimination.is_leftover]))
        self.leftover = stacked(leftover, space.size)
        """Conditions on c - offset that `basis` does not meet by itself."""

        self._points = points
        on_sides = points.on(space.mapping, value_sides.facets)
        self.is_fixed = points.fixed_by(self.basis, on_sides.points)
        self._pins = Incidences(*(array[self.is_fixed[on_sides.points]] for array in on_sides))

    def offset(self, values: ndarray, normals: ndarray, at_points: ndarray) -> ndarray:
        """Return an exactly smooth spline that fits the samples, of shape (samples, sides).

        A value at a point bends the trace of each side through it. Smoothness may then blur that,
        so at last a multiple of each point's bump restores its value.
        """
        traces = self._fit_values @ values
        traces = traces.astype(np.result_type(traces, at_points))
        for point, side, t in zip(*self._pins):
            row, bump = self._bump(t)
            traces[:, side] += (at_points[point] - row @ traces[:, side]) * bump
        slopes = self._fit_normals @ normals

        def bumps() -> ndarray:
            unit_traces = np.zeros((len(at_points), *traces.shape))
            for point, side, t in zip(*self._pins):
                unit_traces[point, :, side] = self._bump(t)[1]
            return np.transpose([self._spline(b, 0 * slopes) for b in unit_traces[self.is_fixed]])

        return self._points.enforced(self._spline(traces, slopes), at_points, self.is_fixed, bumps)

    def _bump(self, t: float) -> tuple[ndarray, ndarray]:
        """Return the Bernstein polynomials at a parameter of a side, and a trace that is 1 there.

        At an end of the side the trace is flat within the disk, so it contradicts no other side.
        """
        degree, fit = self._smooth.degree, self._fit_values
        row = line_values(degree, np.array([t]))[0]
        if fit.shape[0] == fit.shape[1]:
            bump = fit @ (row @ fit)  # the least change of the nodal values
        elif t in (0, 1):
            bump = 1.0 * (np.abs(np.arange(degree + 1) - t * degree) <= self._smooth.radius)
        else:
            bump = row
        return row, bump / (row @ bump)

    def _spline(self, traces: ndarray, slopes: ndarray) -> ndarray:
        """Return a smooth spline that fits the Bernstein coefficients of the data on the sides."""
        data = np.append(traces, slopes)
        if self.leftover.shape[0]:
            return self._fit(data)
        return self._smooth.basis @ (self._elimination.lift @ data)


def facets_of(data: BoundaryData) -> ndarray:
    """Return all facets that have data."""
    return np.concatenate([np.empty(0, dtype=int), *(facets for facets, _ in data)])


def sampled(data: BoundaryData, facets: ndarray, x: ndarray) -> ndarray:
    """Return the data (facets, samples) at points x (dim, facets, samples); 0 on other facets."""
    parts = [(np.isin(facets, group), function) for group, function in data]
    found = [(rows, function(x[:, rows])) for rows, function in parts if rows.any()]
    samples = np.zeros(x.shape[1:], dtype=np.result_type(float, *(v for _, v in found)))
    for rows, values in found:
        samples[rows] = values
    return samples


class DirichletEdges:
    """The splines c = offset + Z y with C c = g, which meet Dirichlet data on given facets.

    Parameters
    ----------
    value_facets, normal_facets
        The facets on which the value, and the outward normal derivative, is given.
    points
        The points at which the value is given.

    Attributes
    ----------
    basis
        Z, shape (coefficients, unknowns).
    rows
        C, with rows of norm 1, for multipliers: the conditions that Z does not eliminate, and the
        weak ones on arcs.
    is_fixed
        At which points the offset has the value; the others need a multiplier.
    """

    def __init__(
        self, space: ScalarSpace, value_facets: ndarray, normal_facets: ndarray, points: PointValues
    ) -> None:
        self._space, self._points = space, points
        by_order = (value_facets, normal_facets)
        self._sides = [Sides.of(space.mesh, facets[~space.is_arc[facets]]) for facets in by_order]
        self._straight = StraightBoundary(space, self._sides[0], self._sides[1], points)
        self.is_fixed = self._straight.is_fixed
        curved = [facets[space.is_arc[facets]] for facets in by_order]
        self._mortars = {
            order: self._mortar(arcs, order) for order, arcs in enumerate(curved) if len(arcs)
        }
        moments = [mortar.rows() for mortar in self._mortars.values()]
        self._norms = [row_norms(rows) for rows in moments]
        self._weak_rows = stacked([space.arc_rows, *map(unit_rows, moments)], space.size)
        self.basis = self._straight.basis
        self.rows = stacked([self._straight.leftover, self._weak_rows], space.size)

    def _mortar(self, arcs: ndarray, order: int) -> Mortar:
        """Return the mortar for the value (order 0) or the normal derivative (1) on some arcs."""
        space = self._space
        sides = Sides.of(space.mesh, arcs)
        # Where the spline is continuous across the arc, data on one side fix the other too.
        is_first = sides.cells == space.mesh.f2t[0, sides.facets]
        sides = sides[is_first | (space.orders[sides.facets] < 0)]
        cuts = self._points.nearest_vertices(space.mapping, arcs) if order == 0 else ()
        return space.mortar(sides, order, self._sides[order].vertices[:2], cuts=cuts)

    def lift(
        self, values: BoundaryData, normals: BoundaryData, at_points: ndarray
    ) -> tuple[ndarray, ndarray]:
        """Return the offset for some data, and the targets g - C offset of C Z y.

        The leftover conditions on straight sides get the target 0: the offset has fitted them.
        """
        straight = self._straight
        data = (values, normals)
        points = straight.value_points, straight.normal_points
        on_values, on_normals = (
            sampled(given, sides.facets, x.swapaxes(1, 2)).T
            for given, sides, x in zip(data, self._sides, points)
        )
        offset = straight.offset(on_values, on_normals, at_points)
        wanted = [np.zeros(self._space.arc_rows.shape[0])]
        for (order, mortar), norms in zip(self._mortars.items(), self._norms):
            samples = sampled(data[order], mortar.points.sides.facets, mortar.points.x)
            if not order:
                samples = samples + self._bumps_on_arcs(mortar, values, at_points)
            wanted.append(mortar.moments @ samples.ravel() / norms)
        targets = np.concatenate(wanted) - self._weak_rows @ offset
        return offset, np.append(np.zeros(straight.leftover.shape[0]), targets)

    def _bumps_on_arcs(self, mortar: Mortar, values: BoundaryData, at_points: ndarray) -> ndarray:
        """Return what takes the data at a mortar's points to the values at points on its arcs.

        Left to its constraint alone, such a value would make the spline overshoot beside it. So a
        Gaussian takes most of the difference: one that is about as wide as the arc, or, for a point
        at a vertex, half of one on each arc that ends there.
        """
        x, facets = mortar.points.x, mortar.points.sides.facets
        total = np.zeros(x.shape[1:])
        for point, arc, t in zip(*self._points.on(self._space.mapping, facets)):
            centre = self._points.x[:, point, None, None]
            gap = at_points[point] - sampled(values, facets[[arc]], centre)
            distances = np.hypot(*(x - centre)) / mortar.points.ds[arc].sum()
            bump = np.exp(-((2.5 * distances) ** 2))
            total = total + gap * bump * (0 < t < 1 or (facets == facets[arc])[:, None])
        return total

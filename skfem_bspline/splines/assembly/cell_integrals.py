"""Element matrices and loads on cells and their sides, from the coefficients of a form.

A bilinear form is sum_ab C_ab (D_a v) (D_b u), and a linear one sum_a C_a D_a v. Between splines
the integrals come from the moments of C against Bernstein polynomials, as `moment_matrices.py`
explains; with scikit-fem's own elements they come from tables of the functions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import differentiate_transposed
from ...bernstein.quadrature import is_exact
from ...meshing.simplex_mapping import ChainRule, SimplexMapping, Term
from ...solvers.arrays import real_if_possible
from ..components import Component
from ..evaluation import chunks
from ..fields import Channel
from ..side_basis import SideBasis
from ..tabulation import EvaluationPoints
from .blocks import (
    Blocks,
    ConstantBlocks,
    DenseBlocks,
    ElementBlocks,
    Matrices,
    VariableBlocks,
    is_close,
    matrices_at_points,
    table_products,
)
from .moment_matrices import point_moments, shared_moments

Weights = dict[tuple[Channel, ...], ndarray]
"""The coefficients C between two components, by the channels (value or derivative) of v and u."""
ComponentTerms = dict[tuple[Component, ...], Weights]
"""All coefficients of a form, grouped by the components of v and u."""


def _is_symmetric(terms: ComponentTerms) -> bool:
    """Tell whether exchanging u and v leaves the coefficients the same, up to rounding."""
    for components, weights in terms.items():
        for term, values in weights.items():
            mirror = terms.get(components[::-1], {}).get(term[::-1], 0.0)
            if mirror is not values and not is_close(values, mirror):
                return False
    return True


def _by_derivative(weights: Weights) -> dict[Term, ndarray]:
    """Key the coefficients between scalar splines by their derivatives, in place of channels."""
    return {tuple(channel.entry for channel in term): C for term, C in weights.items()}


def _loads_from_moments(degree: int, slopes: ndarray, moments: dict[Term, ndarray]) -> ndarray:
    """Return the integrals (n, cells) of sum_a C_a D_a v, from the moments of each C_a."""
    parts = (differentiate_transposed(degree, m, slopes, a) for (a,), m in moments.items())
    return reduce(np.add, parts)


@dataclass(frozen=True)
class CellRule:
    """Some cells with a quadrature rule. Coefficients broadcast to (cells, points)."""

    mapping: SimplexMapping
    cells: ndarray
    X: ndarray
    W: ndarray

    @cached_property
    def dx(self) -> ndarray:
        """The quadrature weights times the Jacobian, shape (cells, points)."""
        return np.abs(self.mapping.detDF(self.X, self.cells)) * self.W

    @cached_property
    def points(self) -> ndarray:
        """Where the polynomials are evaluated: (dim, points), or (dim, cells, points)."""
        return self.mapping.polynomial_points(self.X, self.cells)

    @cached_property
    def _chain_rule(self) -> ChainRule:
        return self.mapping.chain_rule(self.X, self.cells)

    def weighted(self, terms: Mapping[Term, ndarray]) -> Mapping[Term, ndarray]:
        """Return the coefficients for the cells' polynomials, times `dx`, from the splines'."""
        return self._chain_rule.pulled_back({term: C * self.dx for term, C in terms.items()})

    def moments(self, degree: int, terms: dict[Term, ndarray]) -> dict[Term, ndarray]:
        """Return the integrals of each coefficient times the Bernstein polynomials, (n, cells).

        The polynomials have the given degree, less one for each derivative in the term.
        """
        weighted = self.weighted(terms)
        if self.points.ndim == 2:
            return {t: shared_moments(degree, t, self.points, C) for t, C in weighted.items()}
        return point_moments(degree, self.points, weighted)

    def blocks(self, terms: ComponentTerms, shape: tuple[int, int]) -> list[tuple[ndarray, Blocks]]:
        """Return the element matrices, of the given shape, as pairs (rows of `cells`, blocks).

        There is a pair for each group that occurs: straight cells with constant coefficients,
        other straight ones, and curved ones.
        """
        if not terms:
            return []
        is_curved = self.mapping.is_curved[self.cells]
        # A rule that is too weak to be exact is applied as it is, as scikit-fem would.
        degree = max(test.element.maxdeg + trial.element.maxdeg for test, trial in terms)
        is_constant = ~is_curved & is_exact((self.X, self.W), degree)
        for weights in terms.values():
            for C in weights.values():
                if C.ndim and C.shape[-1] > 1:
                    is_constant &= (C[..., :1] == C).all(axis=-1)

        found: list[tuple[ndarray, Blocks]] = []
        full = (len(self.cells), len(self.W))
        is_symmetric = _is_symmetric(terms)
        for is_chosen in (is_constant, ~is_constant & ~is_curved, is_curved):
            rows = np.flatnonzero(is_chosen)
            if not len(rows):
                continue
            is_constant_group = is_chosen is is_constant
            where = rows if len(rows) < len(is_chosen) else slice(None)  # a slice copies nothing
            points = slice(1) if is_constant_group else slice(None)
            rule, pieces = replace(self, cells=self.cells[rows]), []
            for (test, trial), weights in terms.items():
                chosen = {t: np.broadcast_to(C, full)[where, points] for t, C in weights.items()}
                between = _matrices(rule, test, trial, chosen, is_constant_group, is_symmetric)
                pieces.append((test.local, trial.local, between))
            found.append((rows, ElementBlocks(shape, pieces, is_symmetric)))
        return found

    def loads(self, component: Component, weights: Weights) -> ndarray:
        """Return the integrals of sum_a C_a D_a v for each function v, shape (n, cells)."""
        if not component.is_spline:
            points = EvaluationPoints(self.mapping, self.cells, self.X)
            parts = (
                np.einsum("tnq,tq->nt", points.table(component, a), C * self.dx)
                for (a,), C in weights.items()
            )
            return reduce(np.add, parts)
        degree = component.element.degree
        moments = self.moments(degree, _by_derivative(weights))
        return _loads_from_moments(degree, self.mapping.slopes[..., self.cells], moments)


def _matrices(
    rule: CellRule,
    test: Component,
    trial: Component,
    weights: Weights,
    is_constant: bool,
    is_symmetric: bool,
) -> Matrices:
    """Return the matrices between two components; the cells are all straight or all curved.

    `is_constant` tells that the coefficients are constant on each, and `is_symmetric` that the
    whole form is symmetric.
    """
    mapping, cells = rule.mapping, rule.cells
    if not (test.is_spline and trial.is_spline):
        return _from_tables(rule, test, trial, weights)
    degrees = (test.element.degree, trial.element.degree)
    slopes = mapping.slopes[..., cells]
    volumes = mapping.volumes[cells]
    terms = _by_derivative(weights)
    if is_constant:
        return ConstantBlocks(degrees, slopes, {t: C[:, 0] * volumes for t, C in terms.items()})
    weighted = rule.weighted(terms)
    if rule.points.ndim == 2:
        return VariableBlocks(degrees, slopes, rule.points, weighted)
    return matrices_at_points(
        degrees, slopes, rule.points, weighted, is_symmetric and test == trial
    )


def _weighted_on_sides(basis: SideBasis, weights: Weights) -> Mapping[Term, ndarray]:
    """Return the coefficients for the cells' polynomials, times the weights of a facet basis."""
    weighted = {term: C * basis.dx for term, C in _by_derivative(weights).items()}
    return basis.places.chain_rule.pulled_back(weighted)


def side_blocks(basis: SideBasis, terms: ComponentTerms, rows: ndarray) -> Blocks:
    """Return the matrices of scalar splines on the sides `rows`, from coefficients on all sides."""
    (((test, trial), weights),) = terms.items()
    degrees = (test.element.degree, trial.element.degree)
    weighted = {term: C[rows] for term, C in _weighted_on_sides(basis, weights).items()}
    is_symmetric = _is_symmetric(terms)
    points, slopes = basis.places.coordinates[:, rows], basis.places.slopes[..., rows]
    matrices = matrices_at_points(degrees, slopes, points, weighted, is_symmetric)
    shape = (len(test.local), len(trial.local))
    return ElementBlocks(shape, [(test.local, trial.local, matrices)], is_symmetric)


def side_loads(basis: SideBasis, weights: Weights) -> ndarray:
    """Return the integrals of sum_a C_a D_a v for scalar splines v on sides, shape (n, sides)."""
    degree, places = basis.elem.degree, basis.places
    moments = point_moments(degree, places.coordinates, _weighted_on_sides(basis, weights))
    return _loads_from_moments(degree, places.slopes, moments)


def _from_tables(rule: CellRule, test: Component, trial: Component, weights: Weights) -> Matrices:
    """Return the matrices by direct quadrature, for a pair with an element of scikit-fem in it."""
    found = []
    for part in chunks(len(rule.cells), len(test.local) * len(rule.W)):
        points = EvaluationPoints(rule.mapping, rule.cells[part], rule.X)
        scaled = {term: real_if_possible(C[part] * rule.dx[part]) for term, C in weights.items()}
        found.append(
            table_products(partial(points.table, test), scaled, partial(points.table, trial))
        )
    return DenseBlocks(np.concatenate(found))

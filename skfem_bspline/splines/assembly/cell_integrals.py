"""Integrals over the triangles of a basis of splines, from the coefficients of a form."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import bernstein_moments, differentiate_transposed
from ...bernstein.quadrature import is_exact
from ...meshing.mapping import BlendedMapping
from ...solvers.arrays import real_if_possible
from ..components import Component
from ..evaluation import chunks
from ..fields import Channel
from ..tabulation import EvaluationPoints
from .blocks import (
    Blocks,
    ConstantBlocks,
    DenseBlocks,
    ElementBlocks,
    Matrices,
    Term,
    VariableBlocks,
    is_close,
    matrices_from_moments,
    straight_moments,
    table_products,
)

Weights = dict[tuple[Channel, ...], ndarray]
"""Coefficients by the channels of v and u, each within its component."""
ComponentTerms = dict[tuple[Component, ...], Weights]
"""The same by the components of v and u."""


def _is_symmetric(terms: ComponentTerms) -> bool:
    for components, own in terms.items():
        for term, values in own.items():
            mirror = terms.get(components[::-1], {}).get(term[::-1], 0.0)
            if mirror is not values and not is_close(values, mirror):
                return False
    return True


def _by_derivative(weights: Weights) -> dict[Term, ndarray]:
    return {tuple(channel.entry for channel in term): C for term, C in weights.items()}


@dataclass(frozen=True)
class CellRule:
    """Some triangles with a quadrature rule. Coefficients broadcast to (triangles, points)."""

    mapping: BlendedMapping
    triangles: ndarray
    X: ndarray
    W: ndarray

    @cached_property
    def dx(self) -> ndarray:
        return np.abs(self.mapping.detDF(self.X, self.triangles)) * self.W

    def moments(self, degree: int, terms: dict[Term, ndarray]) -> dict[Term, ndarray]:
        """Return each coefficient's integrals against the polynomials of its term's degree."""
        if not self.mapping.is_curved[self.triangles].any():
            shared = self.X.tobytes()
            return {t: straight_moments(degree, t, shared, C * self.dx) for t, C in terms.items()}
        by_degree = defaultdict(list)
        for term in terms:
            by_degree[degree - sum(map(len, term))].append(term)
        found: dict[Term, ndarray] = {}
        points = self.mapping.straight_coordinates(self.X, self.triangles)
        for own, its_terms in by_degree.items():
            weights = real_if_possible(np.array([terms[term] * self.dx for term in its_terms]))
            found |= dict(zip(its_terms, bernstein_moments(own, points, weights)))
        return found

    def blocks(self, terms: ComponentTerms, shape: tuple[int, int]) -> list[tuple[ndarray, Blocks]]:
        """Return element matrices of that shape in groups, each with its places in `triangles`."""
        if not terms:
            return []
        is_curved = self.mapping.is_curved[self.triangles]
        # A rule that is too weak to be exact is applied as it is, as scikit-fem would.
        degree = max(test.element.maxdeg + trial.element.maxdeg for test, trial in terms)
        is_constant = ~is_curved & is_exact((self.X, self.W), degree)
        for C in (C for own in terms.values() for C in own.values() if C.ndim and C.shape[-1] > 1):
            is_constant &= (C[..., :1] == C).all(axis=-1)

        found: list[tuple[ndarray, Blocks]] = []
        full, is_symmetric = (len(self.triangles), len(self.W)), _is_symmetric(terms)
        for is_chosen in (is_constant, ~is_constant & ~is_curved, is_curved):
            if len(rows := np.flatnonzero(is_chosen)):
                points, pieces = slice(1 if is_chosen is is_constant else None), []
                for (test, trial), own in terms.items():
                    weights = {t: np.broadcast_to(C, full)[rows, points] for t, C in own.items()}
                    between = _matrices(
                        replace(self, triangles=self.triangles[rows]),
                        test,
                        trial,
                        weights,
                        is_chosen is is_constant,
                    )
                    pieces.append((test.local, trial.local, between))
                found.append((rows, ElementBlocks(shape, pieces, is_symmetric)))
        return found

    def loads(self, component: Component, weights: Weights) -> ndarray:
        """Return the integrals of sum_a C_a D_a v for each function v, shape (n, triangles)."""
        if not component.is_spline:
            places = EvaluationPoints(self.mapping, self.triangles, self.X)
            parts = (
                np.einsum("tnq,tq->nt", places.table(component, a), C * self.dx)
                for (a,), C in weights.items()
            )
            return reduce(np.add, parts)
        degree, slopes = component.element.degree, self.mapping.slopes[..., self.triangles]
        moments = self.moments(degree, _by_derivative(weights)).items()
        return reduce(
            np.add, (differentiate_transposed(degree, m, slopes, a) for (a,), m in moments)
        )


def _matrices(
    cells: CellRule, test: Component, trial: Component, weights: Weights, is_constant: bool
) -> Matrices:
    """Return the matrices between two components, on triangles that are all straight or curved."""
    mapping, triangles = cells.mapping, cells.triangles
    if not (test.is_spline and trial.is_spline):
        return _from_tables(cells, test, trial, weights)
    degrees, slopes = (test.element.degree, trial.element.degree), mapping.slopes[..., triangles]
    areas, terms = mapping.areas[triangles], _by_derivative(weights)
    if mapping.is_curved[triangles[0]]:
        matrices = matrices_from_moments(degrees, slopes, cells.moments(sum(degrees), terms), False)
        return DenseBlocks(matrices.reshape(len(triangles), len(test.local), -1))
    if is_constant:
        return ConstantBlocks(degrees, slopes, {term: C[:, 0] * areas for term, C in terms.items()})
    dx = np.outer(2 * areas, cells.W)
    return VariableBlocks(degrees, slopes, cells.X, {term: C * dx for term, C in terms.items()})


def _from_tables(cells: CellRule, test: Component, trial: Component, weights: Weights) -> Matrices:
    """Sum the products directly, for scikit-fem's own elements."""
    found = []
    for part in chunks(len(cells.triangles), len(test.local) * len(cells.W)):
        places = EvaluationPoints(cells.mapping, cells.triangles[part], cells.X)
        own = {term: real_if_possible(C[part] * cells.dx[part]) for term, C in weights.items()}
        found.append(table_products(partial(places.table, test), own, partial(places.table, trial)))
    return DenseBlocks(np.concatenate(found))

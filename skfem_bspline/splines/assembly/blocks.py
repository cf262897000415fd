"""Element matrices, held in whichever form is cheapest to keep, to expand and to apply.

A term (a, b) with the coefficient C stands for the integral of C (D_a v) (D_b u). Coefficient
arrays have the layout (n, blocks), with the polynomial first.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Protocol

import numpy as np
from numpy import ndarray
from scipy.linalg import block_diag

from ...bernstein.evaluation import (
    Derivative,
    bernstein_values,
    chain_rule,
    derivative_values,
    differentiate,
    differentiate_transposed,
)
from ...bernstein.indices import dimension
from ...bernstein.products import gram_matrix, moments_to_matrix, unit_moments
from ...meshing.mapping import BlendedMapping
from ...solvers.dissection import offsets
from ...solvers.sparse_systems import real_product
from ..evaluation import chunks

Term = tuple[Derivative, Derivative]


class Blocks(Protocol):
    """A batch of equally large element matrices."""

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        """Return one row per block: its n * n entries, or those of its upper triangle."""

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        """Return the products with one column (n, blocks) each."""


@cache
def _upper_triangle(size: int) -> ndarray:
    return np.flatnonzero(np.triu(np.ones((size, size))))


def real_if_possible(values: ndarray) -> ndarray:
    """Drop an imaginary part that is zero."""
    if not np.iscomplexobj(values) or (values.size and values.flat[-1].imag) or values.imag.any():
        return values
    return values.real


@dataclass(frozen=True)
class DenseBlocks:
    """Matrices that are stored in full, shape (blocks, n, n)."""

    values: ndarray

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        rows = self.values[which].reshape(-1, self.values.shape[1] ** 2)
        return rows[:, _upper_triangle(self.values.shape[1])] if packed else rows

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        return np.einsum("tij,jt->it", self.values[which], coefficients)


def weighted_products(test: ndarray, weights: ndarray, trial: ndarray) -> ndarray:
    """Return sum_q test[t, i, q] weights[t, q] trial[t, j, q], shape (t, i, j)."""
    return real_product(test, weights[:, :, None] * trial.mT)


def _mixing(slopes: ndarray, term: Term) -> ndarray:
    """Return a term's weights on pairs of barycentric derivatives, shape (pairs, triangles)."""
    test, trial = (chain_rule(slopes, derivative) for derivative in term)
    return (test[:, None] * trial).reshape(len(test) * len(trial), -1)


def _orders(terms: Mapping[Term, ndarray]) -> tuple[tuple[int, int], ...]:
    return tuple(sorted({(len(a), len(b)) for a, b in terms}))


@lru_cache(maxsize=8)
def _reference_matrices(degree: int, orders: tuple[tuple[int, int], ...], packed: bool) -> ndarray:
    """Return the matrix of each pair of barycentric derivatives on a triangle of area 1."""
    moments = [
        unit_moments(2 * degree - p - q)[:, None]
        for p, q in orders
        for _ in range(dimension(p) * dimension(q))
    ]
    return np.ascontiguousarray(
        (moments_to_matrix(degree, orders, packed) @ block_diag(*moments)).T
    )


@dataclass(frozen=True)
class ConstantBlocks:
    """Straight triangles with constant coefficients: combinations of a few reference matrices."""

    degree: int
    slopes: ndarray
    terms: dict[Term, ndarray]
    """Each coefficient times the area, shape (triangles,)."""

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        orders, slopes = _orders(self.terms), self.slopes[..., which]
        weights = [
            sum(
                _mixing(slopes, term) * values[which]
                for term, values in self.terms.items()
                if (len(term[0]), len(term[1])) == order
            )
            for order in orders
        ]
        return real_if_possible(np.vstack(weights)).T @ _reference_matrices(
            self.degree, orders, packed
        )

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        d, slopes = self.degree, self.slopes[..., which]
        result = np.zeros(coefficients.shape, dtype=complex)
        for (a, b), values in self.terms.items():
            trial = differentiate(d, coefficients, slopes, b) * values[which]
            moments = real_product(gram_matrix(d - len(a), d - len(b)), trial)
            result += differentiate_transposed(d, moments, slopes, a)
        return result


class VariableBlocks:
    """Straight triangles with coefficients at quadrature points; matrices come from moments.

    Parameters
    ----------
    terms
        Each coefficient times the quadrature weight and the Jacobian, shape (triangles, points).
    """

    def __init__(self, degree: int, slopes: ndarray, X: ndarray, terms: dict[Term, ndarray]):
        self.degree, self.slopes, self.terms = degree, slopes, terms
        self._points = X.tobytes()

    def _table(self, degree: int) -> ndarray:
        return _shared_table(degree, self._points)

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        moments = {
            (a, b): real_product(self._table(2 * self.degree - len(a + b)), values[which].T)
            for (a, b), values in self.terms.items()
        }
        return matrices_from_moments(self.degree, self.slopes[..., which], moments, packed)

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        d, slopes = self.degree, self.slopes[..., which]
        trials = {
            b: real_product(self._table(d - len(b)).T, differentiate(d, coefficients, slopes, b))
            for b in {b for _, b in self.terms}
        }
        result = np.zeros(coefficients.shape, dtype=complex)
        for a in {a for a, _ in self.terms}:
            flux = sum(C[which].T * trials[b] for (test, b), C in self.terms.items() if test == a)
            moments = real_product(self._table(d - len(a)), np.asarray(flux))
            result += differentiate_transposed(d, moments, slopes, a)
        return result


@lru_cache(maxsize=16)
def _shared_table(degree: int, points: bytes) -> ndarray:
    return bernstein_values(degree, np.frombuffer(points).reshape(2, -1))


def matrices_from_moments(
    degree: int, slopes: ndarray, moments: Mapping[Term, ndarray], packed: bool
) -> ndarray:
    """Return element matrices, one per row, from each term's moments (n', triangles).

    The moments are the integrals of the coefficient against the Bernstein polynomials whose degree
    is that of the product of the two derivatives.
    """
    from ...solvers.sparse_product import mixed_products

    orders = _orders(moments)
    widths = [dimension(p) * dimension(q) * dimension(2 * degree - p - q) for p, q in orders]
    targets = dict(zip(orders, offsets(np.array(widths))))
    copies, weights, source = [], [], 0
    for (a, b), values in moments.items():
        weights.append(_mixing(slopes, (a, b)))
        first, length = targets[len(a), len(b)], len(values)
        copies += [(first + pair * length, source, length) for pair in range(len(weights[-1]))]
        source += length
    sources = np.ascontiguousarray(real_if_possible(np.vstack(list(moments.values()))))
    matrix = moments_to_matrix(degree, orders, packed)
    result = np.empty((slopes.shape[-1], matrix.shape[0]), dtype=sources.dtype)
    mixed_products(
        matrix.indptr,
        matrix.indices,
        matrix.data,
        matrix.shape[1],
        sources.view(float),
        np.array(copies),
        np.ascontiguousarray(np.vstack(weights)),
        sources.itemsize // 8,
        result.view(float),
    )
    return result


def curved_blocks(
    mapping: BlendedMapping, degree: int, triangles: ndarray, X: ndarray, terms: dict[Term, ndarray]
) -> DenseBlocks:
    """Integrate over curved triangles, each of which has quadrature points of its own.

    Their moments would lose digits where the triangle bulges, so the products are summed directly.
    """
    n = dimension(degree)
    values = np.zeros((len(triangles), n, n), dtype=np.result_type(*terms.values()))
    points = mapping.straight_coordinates(X, triangles)
    for part in chunks(len(triangles), n * X.shape[1]):
        slopes = mapping.slopes[..., triangles[part], None]
        tables = {
            derivative: derivative_values(degree, points[:, part], slopes, derivative).swapaxes(
                0, 1
            )
            for derivative in {derivative for term in terms for derivative in term}
        }
        for (a, b), weights in terms.items():
            values[part] += weighted_products(tables[a], real_if_possible(weights[part]), tables[b])
    return DenseBlocks(real_if_possible(values))


def cell_blocks(
    mapping: BlendedMapping,
    degree: int,
    triangles: ndarray,
    quadrature: tuple[ndarray, ndarray],
    terms: Mapping[Term, ndarray],
) -> list[tuple[ndarray, Blocks]]:
    """Return the element matrices of some terms, as pairs of positions in `triangles` and blocks.

    Each coefficient broadcasts to the shape (triangles, points).
    """
    X, W = quadrature
    terms = {(a, b): C for (a, b), C in terms.items() if max(len(a), len(b)) <= degree}
    if not terms:
        return []
    full = {term: np.broadcast_to(C, (len(triangles), len(W))) for term, C in terms.items()}
    is_curved = mapping.is_curved[triangles]
    # A rule that is too weak to be exact is applied as it is, as scikit-fem would.
    exact = np.allclose(
        _shared_table(2 * degree, X.tobytes()) @ W * dimension(2 * degree), 0.5, 1e-12, 0
    )
    is_constant = ~is_curved & exact
    for C in terms.values():
        if np.ndim(C) and C.shape[-1] > 1:
            is_constant &= (C[..., :1] == C).all(axis=-1)

    found: list[tuple[ndarray, Blocks]] = []
    if len(rows := np.flatnonzero(is_constant)):
        own = triangles[rows]
        weights = {term: C[rows, 0] * mapping.areas[own] for term, C in full.items()}
        found.append((rows, ConstantBlocks(degree, mapping.slopes[..., own], weights)))
    if len(rows := np.flatnonzero(~is_constant & ~is_curved)):
        own = triangles[rows]
        dx = np.outer(2 * mapping.areas[own], W)
        weights = {term: C[rows] * dx for term, C in full.items()}
        found.append((rows, VariableBlocks(degree, mapping.slopes[..., own], X, weights)))
    if len(rows := np.flatnonzero(is_curved)):
        dx = np.abs(mapping.detDF(X, triangles[rows])) * W
        weights = {term: C[rows] * dx for term, C in full.items()}
        found.append((rows, curved_blocks(mapping, degree, triangles[rows], X, weights)))
    return found


def cell_loads(
    mapping: BlendedMapping,
    degree: int,
    triangles: ndarray,
    quadrature: tuple[ndarray, ndarray],
    terms: Mapping[Derivative, ndarray],
) -> ndarray:
    """Return the integrals of sum_a C_a D_a v for every polynomial v, shape (n, triangles)."""
    X, W = quadrature
    dx = np.abs(mapping.detDF(X, triangles)) * W
    loads = np.zeros((dimension(degree), len(triangles)), np.result_type(float, *terms.values()))
    curved = np.flatnonzero(mapping.is_curved[triangles])
    points = mapping.straight_coordinates(X, triangles[curved])
    for derivative, coefficient in terms.items():
        weights, lower = coefficient * dx, degree - len(derivative)
        if lower < 0:
            continue
        moments = real_product(bernstein_values(lower, X), weights.T)
        for part in chunks(len(curved), len(loads) * len(W)):
            tables = bernstein_values(lower, points[:, part])
            moments[:, curved[part]] = np.einsum("ntq,tq->nt", tables, weights[curved[part]])
        loads += differentiate_transposed(
            degree, moments, mapping.slopes[..., triangles], derivative
        )
    return loads

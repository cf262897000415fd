"""Element matrices from the Bernstein moments of a form's coefficients.

A term (a, b) with the coefficient C stands for the integral of C (D_a v) (D_b u), where v is a
test polynomial of degree d and u a trial polynomial of degree e. Since the product of two Bernstein
polynomials is a multiple of a third, ::

    B_i B_j = binom(d, i) binom(e, j) / binom(d + e, i + j) B_(i+j),

with multi-indices i and j and multinomial coefficients, each entry is a short sum of the moments of
C: its integrals against the Bernstein polynomials of degree d + e - |a| - |b| (Ainsworth,
Andriamaro and Davydov, 2011).

`slopes` holds the gradients of the barycentric coordinates, shape (dim, dim + 1, cells).
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np
from numpy import ndarray
from scipy.linalg import block_diag

from ...bernstein.evaluation import (
    chain_rule,
    shared_table,
)
from ...bernstein.indices import polynomial_count
from ...bernstein.moments import bernstein_moments
from ...bernstein.products import moments_to_matrix, unit_moments
from ...meshing.simplex_mapping import Term
from ...solvers.arrays import real_if_possible, real_product
from ...solvers.packing import offsets
from ...solvers.sparse_product import mixed_products


def _barycentric_weights(slopes: ndarray, term: Term) -> ndarray:
    """Return the chain rule's weights, shape (pairs, cells).

    They write (D_a v) (D_b u) as a sum over pairs of derivatives along the barycentric coordinates.
    """
    test, trial = (chain_rule(slopes, derivative) for derivative in term)
    return (test[:, None] * trial).reshape(len(test) * len(trial), -1)


def _orders(terms: Iterable[Term]) -> tuple[tuple[int, int], ...]:
    """Return the distinct orders of derivative (|a|, |b|) among the terms, sorted."""
    return tuple(sorted({(len(a), len(b)) for a, b in terms}))


@lru_cache(maxsize=32)
def _reference_matrices(
    degrees: tuple[int, int], orders: tuple[tuple[int, int], ...], packed: bool, dim: int
) -> ndarray:
    """Return the matrix of each pair of barycentric derivatives on a cell of volume 1.

    The shape is (pairs, entries), with the pairs of each of the `orders` in turn.
    """
    moments = [
        unit_moments(sum(degrees) - p - q, dim)[:, None]
        for p, q in orders
        for _ in range(polynomial_count(p, dim) * polynomial_count(q, dim))
    ]
    return np.ascontiguousarray(
        (moments_to_matrix(degrees, orders, packed, dim) @ block_diag(*moments)).T
    )


def constant_matrices(
    degrees: tuple[int, int], slopes: ndarray, terms: Mapping[Term, ndarray], packed: bool
) -> ndarray:
    """Return element matrices, one per row: the chain rule's weights times reference matrices.

    `terms` has each constant coefficient times the volume of a straight cell, shape (cells,).
    """
    orders = _orders(terms)
    weights = [
        sum(
            _barycentric_weights(slopes, term) * values
            for term, values in terms.items()
            if (len(term[0]), len(term[1])) == order
        )
        for order in orders
    ]
    references = _reference_matrices(degrees, orders, packed, len(slopes))
    return real_if_possible(np.vstack(weights)).T @ references


def shared_moments(degree: int, term: Term, points: ndarray, weights: ndarray) -> ndarray:
    """Return a term's moments sum_q weights[t, q] B_i(X_q) for shared points X, shape (i, t).

    The B_i have the given degree, less one for each derivative in the term.
    """
    return real_product(shared_table(degree - sum(map(len, term)), points), weights.T)


def point_moments(
    degree: int, points: ndarray, terms: Mapping[Term, ndarray]
) -> dict[Term, ndarray]:
    """Return each term's moments sum_q weights[t, q] B_i(points[:, t, q]), shape (i, t).

    The B_i have the given degree, less one for each derivative in the term.
    """
    degrees = [degree - sum(map(len, term)) for term in terms]
    weights = list(map(real_if_possible, terms.values()))
    return dict(zip(terms, bernstein_moments(degrees, points, weights)))


@lru_cache(maxsize=32)
def _copies(
    degrees: tuple[int, int], terms: tuple[Term, ...], packed: bool, dim: int
) -> tuple[ndarray, ndarray]:
    """Return how each term's moments add to those of the pairs of barycentric derivatives.

    The first result has a row (target, source, length) for each term and pair. The second is a
    mask of the rows that the matrices need.
    """
    orders = _orders(terms)
    widths = [
        polynomial_count(p, dim)
        * polynomial_count(q, dim)
        * polynomial_count(sum(degrees) - p - q, dim)
        for p, q in orders
    ]
    targets = dict(zip(orders, offsets(np.array(widths))))
    copies = []
    source = 0
    for a, b in terms:
        p, q = len(a), len(b)
        length = polynomial_count(sum(degrees) - p - q, dim)
        pairs = range(polynomial_count(p, dim) * polynomial_count(q, dim))
        copies += [(targets[p, q] + pair * length, source, length) for pair in pairs]
        source += length
    read = moments_to_matrix(degrees, orders, packed, dim).indices
    return np.array(copies), np.isin([target for target, _, _ in copies], read)


def matrices_from_moments(
    degrees: tuple[int, int], slopes: ndarray, moments: Mapping[Term, ndarray], packed: bool
) -> ndarray:
    """Return element matrices, one per row, from each term's moments (n', cells).

    For a term (a, b), the moments are the integrals of its coefficient against the n' Bernstein
    polynomials of degree d + e - |a| - |b|. The chain rule turns them into moments for each pair of
    barycentric derivatives, and one sparse matrix, the same for all cells, takes those to the
    entries. If `packed`, the form must be symmetric, and only the upper triangles are returned.
    """
    dim = len(slopes)
    copies, is_read = _copies(degrees, tuple(moments), packed, dim)
    weights = np.vstack([_barycentric_weights(slopes, term) for term in moments])
    sources = np.ascontiguousarray(real_if_possible(np.vstack(list(moments.values()))))
    matrix = moments_to_matrix(degrees, _orders(moments), packed, dim)
    result = np.empty((slopes.shape[-1], matrix.shape[0]), dtype=sources.dtype)
    mixed_products(
        matrix.indptr,
        matrix.indices,
        matrix.data,
        matrix.shape[1],
        sources.view(float),
        copies[is_read],
        np.ascontiguousarray(weights[is_read]),
        sources.itemsize // 8,  # the floats in each number: 2 if it is complex
        result.view(float),
    )
    return result

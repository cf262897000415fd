"""Element matrices, stored in whichever form is cheapest to keep, to expand and to apply.

A term (a, b) with the coefficient C stands for the integral of C (D_a v) (D_b u), where v is a
test polynomial of degree d and u a trial polynomial of degree e. Since the product of two Bernstein
polynomials is a multiple of a third, ::

    B_i B_j = binom(d, i) binom(e, j) / binom(d + e, i + j) B_(i+j),

with multi-indices i and j and multinomial coefficients, each entry is a short sum of the moments of
C: its integrals against the Bernstein polynomials of degree d + e - |a| - |b| (Ainsworth,
Andriamaro and Davydov, 2011).

Arrays of Bernstein coefficients have the shape (n, blocks). `slopes` holds the gradients of the
barycentric coordinates, shape (2, 3, triangles).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Protocol, TypeVar

import numpy as np
from numpy import ndarray
from scipy.linalg import block_diag

from ...bernstein.evaluation import (
    Derivative,
    chain_rule,
    differentiate,
    differentiate_transposed,
    shared_table,
)
from ...bernstein.indices import dimension
from ...bernstein.moments import bernstein_moments
from ...bernstein.products import gram_matrix, moments_to_matrix, unit_moments
from ...solvers.arrays import real_if_possible, real_product
from ...solvers.packed_products import symmetric_products
from ...solvers.packing import half_positions, offsets
from ...solvers.sparse_blocks import ASYMMETRY
from ...solvers.sparse_product import mixed_products

Term = tuple[Derivative, ...]
"""The derivatives (a, b) of v and of u; in a linear form, only (a,)."""
Key = TypeVar("Key")


class Matrices(Protocol):
    """A batch of equally large matrices."""

    @property
    def dtype(self) -> np.dtype: ...

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        """Return the chosen matrices, each flattened to a row: shape (chosen, m * n).

        If `packed`, a row holds only the upper triangle, n (n + 1) / 2 entries.
        """

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        """Return each chosen matrix times its column of `coefficients`, shape (n, chosen)."""


class Blocks(Matrices, Protocol):
    """The matrices of whole elements."""

    @property
    def is_symmetric(self) -> bool: ...


def is_close(first: ndarray, second: ndarray | float) -> bool:
    """Tell whether two arrays differ by rounding only, along their last axis."""
    sizes = np.abs(np.atleast_1d(first)).max(axis=-1, keepdims=True)
    return bool((np.abs(first - second) <= ASYMMETRY * sizes).all())


@dataclass(frozen=True)
class DenseBlocks:
    """Matrices that are stored in full, shape (blocks, m, n)."""

    values: ndarray

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @cached_property
    def is_symmetric(self) -> bool:
        return is_close(self.values, self.values.mT)

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        _, m, n = self.values.shape
        rows = self.values[which].reshape(-1, m * n)
        return rows[:, half_positions(n)[1]] if packed else rows

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        return real_product(self.values[which], coefficients.T[..., None])[..., 0].T


@dataclass(frozen=True)
class SymmetricBlocks:
    """Symmetric matrices of one order, stored as their upper triangles, shape (blocks, entries)."""

    order: int
    values: ndarray

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        if packed:
            return self.values[which]
        entry_at = np.empty(self.order**2, dtype=np.intp)
        entry_at[half_positions(self.order)] = np.arange(self.values.shape[1])
        return self.values[which].take(entry_at, axis=1)

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        vectors = np.ascontiguousarray(coefficients.T, np.result_type(coefficients, self.dtype))
        products = np.zeros_like(vectors)
        symmetric_products(self.values[which], vectors, products)
        return products.T


@dataclass(frozen=True)
class ElementBlocks:
    """The matrices of a whole element, put together from those between its components."""

    shape: tuple[int, int]
    pieces: list[tuple[ndarray, ndarray, Matrices]]
    """For each pair of components: their test functions, trial functions, and matrices."""
    is_symmetric: bool

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(piece.dtype for _, _, piece in self.pieces))

    @property
    def _sole_piece(self) -> Matrices | None:
        """The piece that fills the whole element matrix, or None if no piece does."""
        test, trial, piece = self.pieces[0]
        return piece if (len(test), len(trial)) == self.shape else None

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        """Return the chosen matrices as rows, with each piece in its place and zeros elsewhere."""
        if self._sole_piece is not None:
            return self._sole_piece.matrices(which, packed)
        found = [piece.matrices(which, False) for _, _, piece in self.pieces]
        rows = np.zeros((len(found[0]), self.shape[0] * self.shape[1]), np.result_type(*found))
        for (test, trial, _), values in zip(self.pieces, found):
            rows[:, (test[:, None] * self.shape[1] + trial).ravel()] = values
        return rows[:, half_positions(self.shape[1])[1]] if packed else rows

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        """Return the products (n, chosen), summed over the pieces."""
        if self._sole_piece is not None:
            return self._sole_piece.apply(which, coefficients)
        result = np.zeros(coefficients.shape, np.result_type(coefficients, self.dtype))
        for test, trial, piece in self.pieces:
            result[test] += piece.apply(which, coefficients[trial])
        return result


def table_products(
    test: Callable[[Key], ndarray],
    weights: Mapping[tuple[Key, ...], ndarray],
    trial: Callable[[Key], ndarray],
) -> ndarray:
    """Return element matrices by direct quadrature, shape (t, i, j).

    They are the sum over the terms (a, b) and the points q of
    test(a)[t, i, q] weights[a, b][t, q] trial(b)[t, j, q].
    """
    trials = {b: trial(b).mT for _, b in weights}
    fluxes: dict[Key, ndarray] = {}
    for (a, b), values in weights.items():
        term = values[:, :, None] * trials[b]
        fluxes[a] = fluxes[a] + term if a in fluxes else term
    return reduce(np.add, (real_product(test(a), flux) for a, flux in fluxes.items()))


def _barycentric_weights(slopes: ndarray, term: Term) -> ndarray:
    """Return the chain rule's weights, shape (pairs, triangles).

    They write (D_a v) (D_b u) as a sum over pairs of derivatives along the barycentric coordinates.
    """
    test, trial = (chain_rule(slopes, derivative) for derivative in term)
    return (test[:, None] * trial).reshape(len(test) * len(trial), -1)


def _orders(terms: Iterable[Term]) -> tuple[tuple[int, int], ...]:
    """Return the distinct orders of derivative (|a|, |b|) among the terms, sorted."""
    return tuple(sorted({(len(a), len(b)) for a, b in terms}))


@lru_cache(maxsize=32)
def _reference_matrices(
    degrees: tuple[int, int], orders: tuple[tuple[int, int], ...], packed: bool
) -> ndarray:
    """Return the matrix of each pair of barycentric derivatives on a triangle of area 1.

    The shape is (pairs, entries), with the pairs of each of the `orders` in turn.
    """
    moments = [
        unit_moments(sum(degrees) - p - q)[:, None]
        for p, q in orders
        for _ in range(dimension(p) * dimension(q))
    ]
    return np.ascontiguousarray(
        (moments_to_matrix(degrees, orders, packed) @ block_diag(*moments)).T
    )


@dataclass(frozen=True)
class ConstantBlocks:
    """Straight triangles with constant coefficients: combinations of a few reference matrices."""

    degrees: tuple[int, int]
    """The degrees d and e of the test and the trial polynomials."""
    slopes: ndarray
    terms: dict[Term, ndarray]
    """Each coefficient times the area, shape (triangles,)."""

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*self.terms.values())

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        """Return the chosen matrices as rows: the chain rule's weights times reference matrices."""
        orders = _orders(self.terms)
        slopes = self.slopes[..., which]
        weights = [
            sum(
                _barycentric_weights(slopes, term) * values[which]
                for term, values in self.terms.items()
                if (len(term[0]), len(term[1])) == order
            )
            for order in orders
        ]
        return real_if_possible(np.vstack(weights)).T @ _reference_matrices(
            self.degrees, orders, packed
        )

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        """Return the sum of C D_a' G D_b c, with the Gram matrix G of the two lowered degrees."""
        d, e = self.degrees
        slopes = self.slopes[..., which]
        result = np.zeros(
            (dimension(d), coefficients.shape[1]), np.result_type(coefficients, self.dtype)
        )
        for (a, b), values in self.terms.items():
            trial = differentiate(e, coefficients, slopes, b) * values[which]
            moments = real_product(gram_matrix(d - len(a), e - len(b)), trial)
            result += differentiate_transposed(d, moments, slopes, a)
        return result


def _distinct(terms: Mapping[Term, ndarray], is_symmetric: bool) -> list[Term]:
    """Return the terms; of a symmetric form, only one of each (a, b) and its reverse (b, a)."""
    return [t for t in terms if not (is_symmetric and t[::-1] < t and t[::-1] in terms)]


def _with_reverses(moments: Mapping[Term, ndarray], terms: Iterable[Term]) -> dict[Term, ndarray]:
    """Return the moments of all terms, from those of the `_distinct` ones."""
    return {term: moments[term if term in moments else term[::-1]] for term in terms}


class VariableBlocks:
    """Straight triangles with coefficients at quadrature points; matrices come from moments.

    Parameters
    ----------
    X
        The reference points of the quadrature, shape (2, points).
    terms
        Each coefficient times the quadrature weight and the Jacobian, shape (triangles, points).
    """

    def __init__(
        self, degrees: tuple[int, int], slopes: ndarray, X: ndarray, terms: dict[Term, ndarray]
    ):
        self.degrees, self.slopes, self.terms = degrees, slopes, terms
        self._points = X.tobytes()

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*self.terms.values())

    def _table(self, degree: int) -> ndarray:
        return shared_table(degree, self._points)

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        """Return the chosen matrices as rows, from the moments of the coefficients."""
        degree = sum(self.degrees)
        moments = {
            term: straight_moments(degree, term, self._points, self.terms[term][which])
            for term in _distinct(self.terms, packed)
        }
        moments = _with_reverses(moments, self.terms)
        return matrices_from_moments(self.degrees, self.slopes[..., which], moments, packed)

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        """Return the products by quadrature: evaluate D_b u, multiply by C, test with D_a v."""
        d, e = self.degrees
        slopes = self.slopes[..., which]
        trials = {
            b: real_product(self._table(e - len(b)).T, differentiate(e, coefficients, slopes, b))
            for b in {b for _, b in self.terms}
        }
        result = np.zeros(
            (dimension(d), coefficients.shape[1]), np.result_type(coefficients, self.dtype)
        )
        for a in {a for a, _ in self.terms}:
            flux = sum(C[which].T * trials[b] for (test, b), C in self.terms.items() if test == a)
            moments = real_product(self._table(d - len(a)), np.asarray(flux))
            result += differentiate_transposed(d, moments, slopes, a)
        return result


def straight_moments(degree: int, term: Term, points: bytes, weights: ndarray) -> ndarray:
    """Return a term's moments sum_q weights[t, q] B_i(X_q) on straight triangles, shape (i, t).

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


def matrices_at_points(
    degrees: tuple[int, int],
    slopes: ndarray,
    points: ndarray,
    terms: Mapping[Term, ndarray],
    is_symmetric: bool,
) -> Matrices:
    """Return the matrices of a rule that differs between triangles: curved ones, or their sides.

    `points` (2, t, m) are in the coordinates of the straight triangles, and `terms` has each
    coefficient times the weights of the rule, shape (t, m).
    """
    distinct = {term: terms[term] for term in _distinct(terms, is_symmetric)}
    moments = _with_reverses(point_moments(sum(degrees), points, distinct), terms)
    rows = matrices_from_moments(degrees, slopes, moments, is_symmetric)
    if is_symmetric:
        return SymmetricBlocks(dimension(degrees[0]), rows)
    return DenseBlocks(rows.reshape(len(rows), dimension(degrees[0]), -1))


@lru_cache(maxsize=32)
def _copies(
    degrees: tuple[int, int], terms: tuple[Term, ...], packed: bool
) -> tuple[ndarray, ndarray]:
    """Return the `copies` of `mixed_products`, and a mask of those that the sparse matrix reads.

    A copy (target, source, length) adds one term's moments to those of one barycentric pair.
    """
    orders = _orders(terms)
    widths = [dimension(p) * dimension(q) * dimension(sum(degrees) - p - q) for p, q in orders]
    targets = dict(zip(orders, offsets(np.array(widths))))
    copies = []
    source = 0
    for a, b in terms:
        p, q = len(a), len(b)
        length = dimension(sum(degrees) - p - q)
        pairs = range(dimension(p) * dimension(q))
        copies += [(targets[p, q] + pair * length, source, length) for pair in pairs]
        source += length
    read = moments_to_matrix(degrees, orders, packed).indices
    return np.array(copies), np.isin([target for target, _, _ in copies], read)


def matrices_from_moments(
    degrees: tuple[int, int], slopes: ndarray, moments: Mapping[Term, ndarray], packed: bool
) -> ndarray:
    """Return element matrices, one per row, from each term's moments (n', triangles).

    For a term (a, b), the moments are the integrals of its coefficient against the n' Bernstein
    polynomials of degree d + e - |a| - |b|. The chain rule turns them into moments for each pair of
    barycentric derivatives, and one sparse matrix, the same for all triangles, takes those to the
    entries. If `packed`, the form must be symmetric, and only the upper triangles are returned.
    """
    copies, is_read = _copies(degrees, tuple(moments), packed)
    weights = np.vstack([_barycentric_weights(slopes, term) for term in moments])
    sources = np.ascontiguousarray(real_if_possible(np.vstack(list(moments.values()))))
    matrix = moments_to_matrix(degrees, _orders(moments), packed)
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

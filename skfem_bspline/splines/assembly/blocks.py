"""Element matrices, stored in whichever form is cheapest to keep, to expand and to apply.

`moment_matrices.py` explains terms, and how their matrices are made.

Arrays of Bernstein coefficients have the shape (n, blocks). `slopes` holds the gradients of the
barycentric coordinates, shape (dim, dim + 1, cells).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol, TypeVar

import numpy as np
from numpy import ndarray

from ...bernstein.evaluation import (
    differentiate,
    differentiate_transposed,
    shared_table,
)
from ...bernstein.indices import polynomial_count
from ...bernstein.products import gram_matrix
from ...meshing.simplex_mapping import Term
from ...solvers.arrays import real_product
from ...solvers.packed_products import symmetric_products
from ...solvers.packing import half_positions
from ...solvers.sparse_blocks import ASYMMETRY
from .moment_matrices import (
    constant_matrices,
    matrices_from_moments,
    point_moments,
    shared_moments,
)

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


@dataclass(frozen=True)
class ConstantBlocks:
    """Straight cells with constant coefficients: combinations of a few reference matrices."""

    degrees: tuple[int, int]
    """The degrees d and e of the test and the trial polynomials."""
    slopes: ndarray
    terms: dict[Term, ndarray]
    """Each coefficient times the volume, shape (cells,)."""

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*self.terms.values())

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        terms = {term: values[which] for term, values in self.terms.items()}
        return constant_matrices(self.degrees, self.slopes[..., which], terms, packed)

    def apply(self, which: slice, coefficients: ndarray) -> ndarray:
        """Return the sum of C D_a' G D_b c, with the Gram matrix G of the two lowered degrees."""
        d, e = self.degrees
        slopes = self.slopes[..., which]
        result = np.zeros(
            (polynomial_count(d, len(slopes)), coefficients.shape[1]),
            np.result_type(coefficients, self.dtype),
        )
        for (a, b), values in self.terms.items():
            trial = differentiate(e, coefficients, slopes, b) * values[which]
            moments = real_product(gram_matrix(d - len(a), e - len(b), len(slopes)), trial)
            result += differentiate_transposed(d, moments, slopes, a)
        return result


def _distinct(terms: Mapping[Term, ndarray], is_symmetric: bool) -> list[Term]:
    """Return the terms; of a symmetric form, only one of each (a, b) and its reverse (b, a)."""
    return [t for t in terms if not (is_symmetric and t[::-1] < t and t[::-1] in terms)]


def _with_reverses(moments: Mapping[Term, ndarray], terms: Iterable[Term]) -> dict[Term, ndarray]:
    """Return the moments of all terms, from those of the `_distinct` ones."""
    return {term: moments[term if term in moments else term[::-1]] for term in terms}


class VariableBlocks:
    """Cells with coefficients at points that they share; matrices come from moments.

    Parameters
    ----------
    X
        The reference points of the quadrature, shape (dim, points).
    terms
        Each coefficient times the quadrature weight and the Jacobian, shape (cells, points).
    """

    def __init__(
        self, degrees: tuple[int, int], slopes: ndarray, X: ndarray, terms: Mapping[Term, ndarray]
    ):
        self.degrees, self.slopes, self.terms = degrees, slopes, terms
        self._points = X

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*self.terms.values())

    def _table(self, degree: int) -> ndarray:
        return shared_table(degree, self._points)

    def matrices(self, which: ndarray | slice, packed: bool) -> ndarray:
        """Return the chosen matrices as rows, from the moments of the coefficients."""
        degree = sum(self.degrees)
        moments = {
            term: shared_moments(degree, term, self._points, self.terms[term][which])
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
            (polynomial_count(d, len(slopes)), coefficients.shape[1]),
            np.result_type(coefficients, self.dtype),
        )
        for a in {a for a, _ in self.terms}:
            flux = sum(C[which].T * trials[b] for (test, b), C in self.terms.items() if test == a)
            moments = real_product(self._table(d - len(a)), np.asarray(flux))
            result += differentiate_transposed(d, moments, slopes, a)
        return result


def matrices_at_points(
    degrees: tuple[int, int],
    slopes: ndarray,
    points: ndarray,
    terms: Mapping[Term, ndarray],
    is_symmetric: bool,
) -> Matrices:
    """Return the matrices of a rule that differs between cells: curved triangles, or sides.

    `points` (dim, t, m) are those at which the polynomials are evaluated, and `terms` has each
    coefficient times the weights of the rule, shape (t, m).
    """
    distinct = {term: terms[term] for term in _distinct(terms, is_symmetric)}
    moments = _with_reverses(point_moments(sum(degrees), points, distinct), terms)
    rows = matrices_from_moments(degrees, slopes, moments, is_symmetric)
    if is_symmetric:
        return SymmetricBlocks(polynomial_count(degrees[0], len(slopes)), rows)
    return DenseBlocks(rows.reshape(len(rows), polynomial_count(degrees[0], len(slopes)), -1))

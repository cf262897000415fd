"""The principal part of an assembled matrix, from its commutators with linear functions.

Moving a factor f from v to u lowers the order of a form: a(f u, v) - a(u, f v) has one derivative
less than a. Done twice to a form of second order, it leaves only the tensor A::

    a(f g, v) - a(f, g v) - a(g, f v) + a(1, f g v) = -2 integral of v grad(f) . A grad(g),

whatever the terms of lower order, on the cell or its facets. Done three or four times, it
leaves nothing; but of a plate with the stiffness D, four times leave 24 D |grad(f)|^4.

Spline coefficients belong to one cell each, so one product of the matrix with a few columns
gives these sums on all cells.
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from ....bernstein.indices import polynomial_count
from ....bernstein.orthogonal import centred_coordinates, orthonormal_polynomials, product_of
from ....solvers.arrays import real_product
from ..component_space import ComponentSpace
from .principal_part import PrincipalPart, moment_degree, tensor_entries

_SLANT = np.array([0.8, 0.35, 0.58])
"""f = 0.8 X + 0.35 Y + 0.58 Z is constant along no edge of the reference cell."""
_ROUNDING = 100 * np.finfo(float).eps
"""The error of an assembled row's product with a column, relative to the largest such product."""
_NEGLIGIBLE = 1e-8
"""A commutator below this share of the second one counts as zero."""
_BENDING_RATIO = 6.0
"""Up to second order, a(q, q) for a quadratic q is at most about 4 times the largest a(b_i, b_j)
for barycentric coordinates. A form with more than this must bend."""
_STRONG_FORM = 0.1
"""A form is not in divergence form if a(X, X) is below this share of its term of second order."""

Factors = list[ndarray]
"""A polynomial, as a product of polynomials in Bernstein form; the empty one is 1."""


class _Sums(NamedTuple):
    """Sums of a(u, v), each (sums, cells). X, Y, ... are the centred reference coordinates."""

    moments: ndarray
    """The integrals of v grad(f) . A grad(g), for f g = X X, X Y, ... and each orthonormal v."""
    second: ndarray
    """The moments for X X, Y Y, ... with v = 1: the size of the terms of second order."""
    gradients: ndarray
    """a(X, X), a(Y, Y), ..."""
    higher: ndarray
    """The third and the fourth commutator with f, as far as the degree allows them."""
    constant: ndarray
    """a(1, 1), which only terms without derivatives have."""
    linear: ndarray
    """a(b_i, b_j) for the barycentric coordinates."""
    quadratic: ndarray
    """a(b_i^2, b_i^2)."""


class _Probes:
    """The polynomials u that the matrix is applied to, and the way from the products to `_Sums`.

    Attributes
    ----------
    columns
        The coefficients (n, m) of the u: monomials up to degree 2, f^3, f^4, and a rough one.
    """

    def __init__(self, degree: int, moments: int, dim: int) -> None:
        self._degree, self._dim = degree, dim
        self._f = _SLANT[:dim] @ centred_coordinates(dim)
        axes = [[x] for x in centred_coordinates(dim)]
        pairs = [(axes[i], axes[j]) for i, j in zip(*tensor_entries(dim))]
        quadratics: list[Factors] = [[], *axes, *(f + g for f, g in pairs)]
        self._quadratic_count = len(quadratics)
        powers = [power for power in (3, 4) if power <= degree]
        trials = quadratics + [[self._f] * power for power in powers]
        rough = np.random.default_rng(0).choice([-1.0, 1.0], polynomial_count(degree, dim))
        self.columns = np.column_stack([*(product_of(u, degree, dim) for u in trials), rough])
        tests = orthonormal_polynomials(moments, dim) if moments >= 0 else np.empty((0, 0))
        barycentric = [[b] for b in np.eye(dim + 1)]
        groups = [  # in the order of `_Sums`
            [self._second(f, g, [v]) for f, g in pairs for v in tests],
            [self._second(f, f, []) for f in axes],
            [self._pair(f, f) for f in axes],
            [self._repeated(power) for power in powers],
            [self._pair([], [])],
            [self._pair(u, v) for u in barycentric for v in barycentric],
            [self._pair(b + b, b + b) for b in barycentric],
        ]
        self._weights = np.array([weights.ravel() for group in groups for weights in group])
        self._splits = np.cumsum([len(group) for group in groups])[:-1]
        reaches = np.split(np.abs(self._weights).sum(axis=1), self._splits)
        self._rounding = [_ROUNDING * reach.max(initial=0.0) for reach in reaches]
        self.identity = self.sums(self.columns[None])
        """The sums for the identity matrix."""

    def sums(self, products: ndarray) -> _Sums:
        """Return the sums from the products (t, n, m) of a matrix with the `columns`."""
        found = real_product(self._weights, products.reshape(len(products), -1).T)
        return _Sums(*np.split(found, self._splits))

    def errors(self, products: ndarray) -> _Sums:
        """Return a bound (t,) on the rounding in each kind of sum.

        The products with the constant and with the rough polynomial tell the size of the rows.
        """
        sizes = np.abs(products[..., 0]).max(axis=1) + np.abs(products[..., -1]).max(axis=1)
        return _Sums(*(rounding * sizes for rounding in self._rounding))

    def _pair(self, u: Factors, v: Factors) -> ndarray:
        """Return the weights (n, m) of a(u, v), for a u that is quadratic or a power of f."""
        trial = product_of(u, self._degree, self._dim)
        share = np.zeros(self.columns.shape[1])
        count = self._quadratic_count
        if len(u) <= 2:
            share[:count] = np.linalg.lstsq(self.columns[:, :count], trial)[0]
        else:
            share[count + len(u) - 3] = 1.0  # the column of f^3 or f^4
        return np.outer(product_of(v, self._degree, self._dim), share)

    def _second(self, f: Factors, g: Factors, v: Factors) -> ndarray:
        """Return the weights of the integral of v grad(f) . A grad(g)."""
        pair = self._pair
        return (pair(f, g + v) + pair(g, f + v) - pair(f + g, v) - pair([], f + g + v)) / 2

    def _repeated(self, times: int) -> ndarray:
        """Return the weights of sum_j (-1)^j C(times, j) a(f^(times - j), f^j)."""
        terms = [
            (-1) ** j * comb(times, j) * self._pair([self._f] * (times - j), [self._f] * j)
            for j in range(times + 1)
        ]
        return np.sum(terms, axis=0)


_probes = cache(_Probes)


def add_matrix(part: PrincipalPart, matrix: sparse.csr_matrix, space: ComponentSpace) -> None:
    """Add the principal part of an assembled matrix for one component."""
    assert space.splines is not None
    if space.splines.degree < 2:
        return
    mapping, dofs = space.patch.mapping, space.element_dofs
    probes = _probes(space.splines.degree, moment_degree(space), mapping.dim)
    blocks = _full_blocks(matrix, dofs)
    products = _products(matrix, blocks, dofs, probes.columns)
    errors = probes.errors(products)
    sums = _without_lumped_mass(probes.sums(products), errors, probes.identity)
    bends = _bends(sums, errors, probes.identity)
    if not (part.moments.size or part.derivatives.any() or bends.any()):
        return  # C^0 suits it

    is_coupled = np.zeros(len(dofs), dtype=bool)
    if blocks is None:
        is_coupled = _coupled(matrix, dofs, probes.columns[:, -1], products[..., -1])
    is_higher = (np.abs(sums.higher) > _negligible(sums, errors)).any(axis=0)
    # In -A : hess(u) v, whose solutions have no kinks, a(X, X) lacks the term of second order.
    is_strong = _largest(sums.gradients) < _STRONG_FORM * _largest(sums.second) - errors.second
    part.is_coupled |= is_coupled
    part.is_unclear |= is_coupled | bends | is_higher | is_strong
    part.derivatives[:] = np.maximum(part.derivatives, 2 * (bends & ~is_coupled))
    if part.moments.size:
        # The sums are those of J^-1 A J^-T, with the Jacobian J of the straight cell.
        J, (i, j) = mapping.A, tensor_entries(mapping.dim)
        turn = J[i][:, i] * J[j][:, j] + (i != j)[:, None] * J[i][:, j] * J[j][:, i]
        moments = sums.moments.T.reshape(part.moments.shape)
        part.add_moments(slice(None), turn.transpose(2, 0, 1) @ moments)
        part.rounding += errors.moments * (J**2).sum(axis=(0, 1))


def _largest(sums: ndarray) -> ndarray:
    return np.abs(sums).max(axis=0)


def _negligible(sums: _Sums, errors: _Sums) -> ndarray:
    """Return the size (t,) below which a higher commutator counts as zero."""
    return errors.higher + _NEGLIGIBLE * _largest(sums.second)


def _without_lumped_mass(sums: _Sums, errors: _Sums, identity: _Sums) -> _Sums:
    """Return the sums less those of a lumped mass, on the cells that have one.

    That is a multiple of the identity, which is no form and has commutators of every order. It is
    known by this: the multiple that explains a(1, 1) explains the fourth commutator too.
    """
    if len(sums.higher) < 2:
        return sums
    multiple = sums.constant[0] / identity.constant[0]
    lumped = multiple * identity.higher[1]
    negligible = _negligible(sums, errors)
    is_lumped = (np.abs(sums.higher[1] - lumped) <= negligible) & (np.abs(lumped) > 2 * negligible)
    if not is_lumped.any():
        return sums
    return _Sums(*(ours - is_lumped * multiple * unit for ours, unit in zip(sums, identity)))


def _bends(sums: _Sums, errors: _Sums, identity: _Sums) -> ndarray:
    """Tell on which cells the matrix surely has second derivatives of both u and v."""
    bends = _largest(sums.quadratic) > _BENDING_RATIO * _largest(sums.linear) + errors.quadratic
    if len(sums.higher) < 2:
        return bends
    # Any diagonal mass with this a(1, 1) has a fourth commutator of about this size.
    lumped = np.abs(identity.higher[1] / identity.constant[0] * sums.constant[0])
    return bends | (sums.higher[1].real > _negligible(sums, errors) + 2 * lumped)


def _full_blocks(matrix: sparse.csr_matrix, dofs: ndarray) -> ndarray | None:
    """Return the entries as a dense array (N, size), if there is one full block per cell.

    That is how `assemble` stores a matrix. For any other, return None.
    """
    size = matrix.shape[0] // len(dofs)
    starts = size * np.arange(len(dofs))[:, None]
    if matrix.nnz != len(dofs) * size**2 or (np.diff(matrix.indptr) != size).any():
        return None
    ends = matrix.indices.reshape(len(dofs), size, size)[..., [0, -1]]  # the indices are sorted
    is_diagonal = (ends == starts[..., None] + [0, size - 1]).all()
    return (
        matrix.data.reshape(-1, size) if is_diagonal and (dofs == dofs[0] + starts).all() else None
    )


def _products(
    matrix: sparse.csr_matrix, blocks: ndarray | None, dofs: ndarray, columns: ndarray
) -> ndarray:
    """Return the products (t, n, m) with the columns (n, m), put on the coefficients (t, n)."""
    if blocks is None:
        tiled = np.zeros((matrix.shape[1], columns.shape[1]))
        tiled[dofs] = columns
        return (matrix @ tiled)[dofs]
    spread = np.zeros((blocks.shape[1], columns.shape[1]))
    spread[dofs[0]] = columns
    return (blocks @ spread)[dofs]


def _coupled(
    matrix: sparse.csr_matrix, dofs: ndarray, column: ndarray, product: ndarray
) -> ndarray:
    """Tell which cells have rows that reach another, from a column (n,) and its product (t, n).

    The column is applied again, with a random factor on each cell. On a cell that is not
    coupled, the product gets that same factor.
    """
    factors = np.random.default_rng(0).uniform(1, 2, (len(dofs), 1))
    scaled = np.zeros(matrix.shape[1])
    scaled[dofs] = factors * column
    misfit = np.abs((matrix @ scaled)[dofs] - factors * product).max(axis=1)
    return misfit > _NEGLIGIBLE * np.abs(product).max(axis=1)
